"""Draws charts with matplotlib, as PNG, SVG or PDF. It needs no browser and no display."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from cellcycler.views.pages.chart import Chart, Series

MAKER = "cellcycler plot"
HUES = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#30343b")  # as in base.css
PATTERNS = ("solid", "dashed", "dotted", "dashdot")
MARKERS = ("o", "s", "^", "v")
GREY = "#555b63"
MOST_KEYS = 12
DPI = 300

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # users' text stays text
    "text.usetex": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def draw(charts: Sequence[Chart], format: str, caption: str) -> bytes:
    """Each chart's last view, one above the other."""
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(6.5, 2.9 + len(charts)), layout="constrained")
        heights = [2, *[1] * (len(charts) - 1)]
        panels = figure.subplots(len(charts), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for axes, chart in zip(panels, charts, strict=True):
            _panel(axes, chart)
            axes.label_outer()
        if keys := _keys(charts[0].shown):
            figure.legend(*zip(*keys, strict=True), loc="outside right upper", fontsize=8, ncols=1 + len(keys) // 23)
        panels[0].set_title(caption, loc="right", fontsize=7, color=GREY)
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=DPI, metadata={"Software" if format == "png" else "Creator": MAKER})
    return file.getvalue()


def _panel(axes: Axes, chart: Chart) -> None:
    for item in chart.shown:
        y = np.array(item["y"], dtype=float)
        if item["shape"] in ("bar", "failed bar"):
            hatch = "//" if item["shape"] == "failed bar" else None
            axes.bar(item["x"], y, 0.7, color=_colour(item), edgecolor="white", hatch=hatch)
        else:
            axes.plot(np.array(item["x"], dtype=float), y, **_style(item))
    for level, text in chart.levels:
        axes.axhline(level, color=GREY, linewidth=0.7, linestyle="dashed")
        axes.annotate(text, (1, level), (2, 0), ("axes fraction", "data"), "offset points", va="center", size=8)
    for start, end in chart.gaps:
        axes.axvspan(start, end, color="#fdf0cd", linewidth=0)
    axes.set(xlabel=chart.x_label, ylabel=chart.shown_y_label)
    if chart.x_kind == "count":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif chart.x_kind == "log":
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter())
    if chart.y_is_log:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=FuncFormatter(lambda y, _: f"{y:.0e}"), minor_formatter=NullFormatter())
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    low, high = axes.get_ylim()
    if high - low < chart.min_y_span:
        axes.set_ylim((low + high - chart.min_y_span) / 2, (low + high + chart.min_y_span) / 2)


def _colour(item: Series) -> Any:
    if "shade" in item:
        return colormaps["viridis"](0.88 * item["shade"])
    return GREY if item["pick"] is None else HUES[item["pick"] % len(HUES)]


def _style(item: Series) -> dict[str, Any]:
    """Where the colour tells cycles apart, the pattern tells cells."""
    pick = item["pick"] or 0
    variant = (pick if "shade" in item else pick // len(HUES)) % len(PATTERNS)
    style = {"color": _colour(item), "linewidth": 1.1, "markersize": 3.5, "marker": MARKERS[variant]}
    style["linestyle"] = (0, (5, 2)) if item.get("dashed") else PATTERNS[variant]
    if item.get("dashed"):
        style["markerfacecolor"] = "white"
    of_shape: dict[str, dict[str, Any]] = {
        "line": {"marker": ""} if len(item["y"]) > 1 else {},
        "points": {},
        "limits": {"linestyle": "", "marker": "x", "markersize": 7, "color": "#b3261e"},
        "others": {"linestyle": "", "marker": "D", "markerfacecolor": "white"},
        "knee": {"linestyle": "", "marker": "v", "markersize": 7, "markeredgecolor": "black"},
    }
    return style | of_shape.get(item["shape"], {"linestyle": ""})


def _keys(view: Sequence[Series]) -> list[tuple[Line2D, str]]:
    """Each cell, if there are several, and then each kind of line."""
    cells: dict[int, Series] = {}
    kinds: dict[str, Series] = {}
    for item in view:
        if item["pick"] is not None and item["shape"] in ("line", "points"):
            cells.setdefault(item["pick"], item)
        if "legend" in item:
            kinds.setdefault(item["legend"], item)
    keys = []
    for item in cells.values() if len(cells) > 1 else ():
        style = _style(item | {"dashed": False})
        if "shade" in item:
            style["color"] = GREY
        keys.append((Line2D([], [], **style), item["name"]))
    shown = {round(place) for place in np.linspace(0, len(kinds) - 1, MOST_KEYS)}
    for place, (legend, item) in enumerate(kinds.items()):
        if place in shown:
            plain = item | {"pick": None if len(cells) > 1 else item["pick"]}
            keys.append((Line2D([], [], **_style(plain)), legend))
    return keys
