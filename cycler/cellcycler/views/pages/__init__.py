"""The templates, styles and scripts of the report and the dashboard."""

import base64
import hashlib
import json
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cellcycler import wording
from cellcycler.spec.quantities import format_duration
from cellcycler.views.pages.chart import Chart


def render(template: str, **values: object) -> str:
    """Every value is escaped, so users' text stays text."""
    return _environment().get_template(template).render(values)


def render_with_charts(template: str, charts: Mapping[str, Chart], **values: object) -> str:
    """A page that holds its own styles, scripts and charts, and may run no other script."""
    data = json.dumps({key: chart.plain() for key, chart in charts.items()}, separators=(",", ":"), allow_nan=False)
    scripts = [asset(name) for name in ("plotly.js", "charts.js", "report.js")]
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    return render(
        template,
        charts=charts,
        styles=Markup(asset("base.css") + asset("report.css")),
        data=Markup(data.replace("<", "\\u003c")),
        scripts=[Markup(script) for script in scripts],
        script_hashes=" ".join(f"'sha256-{digest}'" for digest in digests),
        **values,
    )


@cache
def asset(name: str) -> str:
    if name == "plotly.js":
        return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return (files(__name__) / "static" / name).read_text(encoding="utf-8")


def _local_time(unix_s: float | None) -> str:
    try:
        return wording.BLANK if unix_s is None else f"{datetime.fromtimestamp(unix_s).astimezone():%Y-%m-%d %H:%M %Z}"
    except (OverflowError, OSError, ValueError):
        return wording.BLANK


def _clock(time_s: float) -> str:
    """Time into the test, such as 26:04:09."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "figure": wording.figure,
        "amp_hours": wording.amp_hours,
        "counted": wording.counted,
        "duration": lambda seconds: wording.BLANK if seconds is None else format_duration(seconds),
        "clock": _clock,
        "local_time": _local_time,
    }
    return environment
