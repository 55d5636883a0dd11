"""One chart of chosen sessions, cells and cycles, as a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from cellcycler.analysis.choosing import choose_cells, choose_cycles
from cellcycler.analysis.inputs import Source, open_all
from cellcycler.analysis.outputs import write_whole
from cellcycler.analysis.study import Given, Study, align
from cellcycler.spec.errors import InputError, Where, quoted, suggest
from cellcycler.views.charts import CHARTS, PANELS
from cellcycler.views.charts.scope import Detail, Scope
from cellcycler.views.pages import render_with_charts
from cellcycler.views.pages.chart import Chart, Series, session_names
from cellcycler.wording import listed, one_line

FORMATS = ("png", "svg", "pdf", "html")
DETAIL = Detail(buckets=3000, cycles=6, curve_points=800, marks=0)
_MARK = b"cellcycler plot"


def plot(
    sessions: Source | Iterable[Source],
    chart: str,
    out: str | Path,
    *,
    cells: str | Iterable[int | str] | None = None,
    cycles: str | Iterable[int] | None = None,
    cell: str | Path | None = None,
    rated: str | None = None,
    active_mass: str | None = None,
    anode: bool = False,
    radius: str | None = None,
    min_voltage: str | None = None,
    max_voltage: str | None = None,
) -> Path:
    """Writes a chart as PNG, SVG, PDF or HTML, by the ending of `out`, and returns that path.

    It replaces only an earlier plot. The other arguments are those of `analyse`.
    """
    name = chart.strip().lower().replace("_", "-").replace("/", "")
    if name not in (*CHARTS, *PANELS):
        raise InputError(f"there is no chart {quoted(chart)}. {suggest(name, [*CHARTS, *PANELS])}")
    path, format = _claim(Path(out))
    given = Given(cell, rated, active_mass, anode, radius, min_voltage, max_voltage)
    studies = [Study(session, given) for session in open_all(sessions)]
    chosen = choose_cycles(studies, cycles)
    for study in studies:
        study.chosen_cycles = chosen
    align(studies)
    scopes = [Scope(study, studies, DETAIL, columns=choose_cells(study.session, cells)) for study in studies]
    for scope in scopes:
        scope.overlays = len(scopes) == 1 or chosen is not None
    charts = [_joined(scopes, part) for part in PANELS.get(name, (name,))]
    caption = " ".join(_cautions(studies, name))
    if format == "html":
        page = render_with_charts("plot.html", {f"plot-{at}": each for at, each in enumerate(charts)}, caption=caption)
        write_whole(path, [page])
    else:
        from cellcycler.views.charts.static import draw

        write_whole(path, draw(charts, format, caption))
    return path


def _claim(path: Path) -> tuple[Path, str]:
    format = path.suffix.lower().removeprefix(".")
    if format not in FORMATS or path.is_dir():
        raise InputError("name a file that ends in .png, .svg, .pdf or .html.", Where(str(path)))
    if path.exists() and not (path.is_file() and _is_plot(path)):
        raise InputError("this file exists, and is not an earlier plot. Choose another name.", Where(str(path)))
    return path, format


def _is_plot(path: Path) -> bool:
    """Its maker is named near the start, or in a PDF near the end."""
    with path.open("rb") as file:
        start = file.read(4000)
        file.seek(max(path.stat().st_size - 200_000, 0))
        return not start or _MARK in start or (start.startswith(b"%PDF") and b"(%b)" % _MARK in file.read())


def _cautions(studies: Sequence[Study], name: str) -> Iterable[str]:
    if any(study.info.simulated for study in studies):
        yield "Simulated data."
    if name in ("life", "capacity"):
        found = [(study, study.cycling if name == "life" else study.grading) for study in studies]
        if words := list(dict.fromkeys(each.words(study.rated_ah) for study, each in found if each)):
            yield f"At {words[0]}." if len(words) == 1 else f"At {listed(words, 2).replace(' and ', ', ')}."


def _joined(scopes: Sequence[Scope], name: str) -> Chart:
    """The sessions on one pair of axes, with each cell in a colour of its own."""
    charts = [CHARTS[name].draw(scope) for scope in scopes]
    view: list[Series] = []
    first_pick = 0
    for scope, chart, session in zip(
        scopes, charts, session_names([s.study.session.path for s in scopes]), strict=True
    ):
        where = Where(str(scope.study.session.path))
        if not any(y is not None for item in chart.shown for y in item["y"]):
            subject = "this session" if scope.study.chosen_cycles is None else "this part of the session"
            raise InputError(f"{subject} has no {name} chart: {CHARTS[name].needs}.", where)
        if (chart.x_label, chart.shown_y_label) != (charts[0].x_label, charts[0].shown_y_label):
            axes = f"{chart.shown_y_label} against {chart.x_label}"
            raise InputError(f"its chart is of {axes}, unlike the first session's. Plot it apart.", where)
        for item in chart.shown:
            own: Series = {} if item["pick"] is None else {"pick": first_pick + list(scope.columns).index(item["pick"])}
            if len(scopes) > 1:
                is_alone = item["pick"] is None or len(scope.names) == 1
                label = one_line(session, 30) + ("" if is_alone else f": {item['name']}")
                own = {"pick": first_pick, **own, "name": label, **({"x": [label]} if chart.x_kind == "name" else {})}
            view.append(item | own)
        first_pick += len(scope.columns)
    levels = charts[0].levels if all(chart.levels == charts[0].levels for chart in charts) else []
    joined = replace(charts[0], views={"": view}, y_label=charts[0].shown_y_label, names_view=False, levels=levels)
    joined.wide = joined.names_cells = True
    if len(scopes) > 1:
        joined.note, joined.gaps = "", []
    return joined
