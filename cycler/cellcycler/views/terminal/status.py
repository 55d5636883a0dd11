"""A test at a glance. Twenty cells fit 80 columns by 30 rows."""

from collections.abc import Sequence
from math import isnan
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from cellcycler.engine.events import Event
from cellcycler.session.reader import Session
from cellcycler.spec.quantities import Quantity, format_duration
from cellcycler.views.terminal.parts import STATUS_STYLES, number, plain, table_of
from cellcycler.wording import unit_for

BAR_WIDTH = 14
_READINGS = {
    "string_voltage_v": "String {:.3f} V",
    "string_monitor_v": "Peak {:.3f} V",
    "electrode_v": "Electrode {:.3f} V",
    "ambient_c": "Chamber {:.1f} °C",
}
_STATE_STYLES = {"in": "green", "bypassed": "dim", "out": "bold red"}
_EVENT_STYLES = {"limit": "red", "fault": "bold red", "guard": "bold red", "warning": "yellow", "gap": "yellow"}


def bench_readings(session: Session) -> dict[str, Any]:
    """What the last scan read of the bench as a whole. None is not measured."""
    last = session.sample(1)
    found = {key: getattr(last, key).tolist() for key in ("string_voltage_v", "electrode_v", "ambient_c")}
    return {key: values[0] if values and not isnan(values[0]) else None for key, values in found.items()}


def status_view(
    status: dict[str, Any], events: Sequence[Event] = (), *, peaks: bool = False, ascii_only: bool = False
) -> RenderableType:
    """`status` is `read_status` with `bench_readings`. `peaks` puts the peak monitor in place of the progress bars."""
    lines = [*_heading(status), _cells(status["cells"], peaks, ascii_only)]
    if peaks and status["string_monitor_v"] is not None:
        code = status["string_monitor_code"]
        lines.append(plain(f"Peak of the string: {status['string_monitor_v']:.3f} V, word {code} ({code:08b})"))
    return Group(*lines, *(_one_line(event_line(event)) for event in events))


def event_line(event: Event) -> Text:
    return plain(f"{format_duration(event.time_s):>11}  {event.message}", _EVENT_STYLES.get(event.kind, "dim"))


def _one_line(text: Text) -> Text:
    text.no_wrap, text.overflow = True, "ellipsis"
    return text


def _heading(status: dict[str, Any]) -> list[RenderableType]:
    title = Text.assemble(
        (status["status"].upper(), STATUS_STYLES[status["status"]]),
        "  ",
        plain(status["name"], "bold"),
        ("  (simulated)" if status["simulated"] else "", "cyan"),
    )
    facts = [f"Cycle {status['cycle']}" + (f" of {status['cycles']}" if status["cycles"] else "")]
    facts += [str(Quantity(status["current_a"], "A")), f"{format_duration(status['time_s'])} gone"]
    if status["remaining_s"] is not None and status["status"] not in ("completed", "stopped"):
        facts.append(f"about {format_duration(status['remaining_s'])} left")
    lines: list[RenderableType] = [_one_line(title), _one_line(plain("   ".join(facts)))]
    readings = [
        form.format(status[key])
        for key, form in _READINGS.items()
        if status.get(key) is not None and (len(status["cells"]) > 1 or not key.startswith("string"))
    ]
    if readings:
        lines.append(_one_line(plain("   ".join(readings))))
    if status["step_label"]:
        step = f"Step {status['step_count']}: {status['step_label']}  ({format_duration(status['step_time_s'])})"
        lines.append(_one_line(plain(step)))
    if status["reason"] and status["reason"] != status["step_label"]:
        lines.append(plain(status["reason"], STATUS_STYLES[status["status"]]))
    return lines


def _cells(cells: list[dict[str, Any]], peaks: bool, ascii_only: bool) -> RenderableType:
    unit, scale = unit_for(max(max(cell["charge_ah"], cell["discharge_ah"]) for cell in cells), "Ah")
    middle = ("Peak V", "Done") if peaks else ("To cutoff",)
    table = table_of("Cell", "ID", "Volts", "°C", unit, "SOC", *middle, "String", left=("ID", "To cutoff", "String"))
    table.columns[1].max_width, table.columns[-1].max_width = 10, 19
    for cell in cells:
        share = cell["share_done"]
        done = "-" if share is None else f"{int(share * 100)} %"
        filled = int((share or 0) * BAR_WIDTH)
        full, empty = "#." if ascii_only else "━╌"
        bar = Text.assemble(
            (full * filled, "cyan" if cell["state"] == "in" else "dim"),
            (empty * (BAR_WIDTH - filled), "dim"),
            f" {done:>5}",
        )
        table.add_row(
            str(cell["cell"]),
            plain(cell["id"]),
            number(cell["voltage_v"], 4),
            number(cell["temperature_c"], 1),
            number(cell["step_ah"], 3, scale),
            "-" if cell["soc"] is None else f"{cell['soc'] * 100:.0f} %",
            *((number(cell["monitor_v"], 4), done) if peaks else (bar,)),
            plain(_state(cell), _STATE_STYLES[cell["state"]]),
        )
    return table


def _state(cell: dict[str, Any]) -> str:
    word = "OUT" if cell["state"] == "out" else str(cell["state"])
    return f"{word} {cell['note']}" if cell["note"] and cell["state"] != "in" else word
