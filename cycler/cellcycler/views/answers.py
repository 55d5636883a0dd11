"""The answer to a test's own question, in words and figures. The report and `cycler summary` both open with it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cellcycler.analysis.conditions import capacity_at_25c
from cellcycler.analysis.question import Question
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables import table_of
from cellcycler.analysis.tables.cycles import looks_like_an_anode
from cellcycler.analysis.tables.pulses import like_pulses
from cellcycler.spec.quantities import format_duration
from cellcycler.wording import BLANK, amp_hours, amperes, c_rate, counted, listed, ohms, significant, unit_for

Rows = list[dict[str, str]]


@dataclass
class Answer:
    headline: str
    findings: list[str] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)
    rows: Rows = field(default_factory=list)
    """A small table, ready to print."""
    method: str = ""


def answer_of(study: Study, question: Question) -> Answer:
    """Where there are several cells, each figure is their median."""
    return _ANSWERS[question](study)


def _capacity(study: Study) -> Answer:
    graded = {column: own[-1] for column in range(len(study.info.cells)) if (own := study.graded(column))}
    answer = Answer("No full discharge, so no capacity")
    if looks_like_an_anode(study) and not study.is_anode:
        answer.findings.append("Its voltages are those of an anode half cell. If it is one, give --anode.")
    if not graded or study.grading is None:
        return answer
    ah, wh = np.median([(each.ah, each.wh) for each in graded.values()], axis=0)
    answer.headline = f"{amp_hours(ah)} at {study.grading.words(study.rated_ah)}"
    answer.figures["Energy"] = _watt_hours(wh)
    if study.active_mass_g:
        answer.figures["Specific capacity"] = f"{1e3 * ah / study.active_mass_g:.1f} mAh/g"
    if (corrected_ah := capacity_at_25c(ah, study.grading, study.definition)) and abs(corrected_ah / ah - 1) > 0.01:
        answer.figures["Corrected to 25 °C"] = amp_hours(corrected_ah)
    cycles = table_of(study, "cycles").dropna(subset="efficiency")
    if len(cycles := cycles if study.is_anode else cycles[cycles["like"]]):
        by_cycle = cycles.groupby("cycle")["efficiency"].median()
        for cycle in dict.fromkeys(by_cycle.index[[0, -1]]):
            answer.figures[f"Efficiency, cycle {cycle}"] = f"{100 * by_cycle[cycle]:.2f} %"
    changes = [own[-1].ah / own[-2].ah - 1 for column in graded if len(own := study.graded(column)) > 1]
    if changes:
        change = f"{100 * max(changes, key=abs):+z.2f} %" + (
            ", in the cell that changed most" if len(changes) > 1 else ""
        )
        answer.findings.append(f"The last cycle changed the capacity by {change}.")
    if others := max(len(study.discharges[column]) - len(study.graded(column)) for column in graded):
        answer.findings.append(f"Left out for another rate or temperature: {counted(others, 'full discharge')}.")
    return answer


def _life(study: Study) -> Answer:
    frame = table_of(study, "life")
    reached, trends = frame["cycles_to_80"].dropna(), frame.dropna(subset="trend_cycles_to_80")
    last_cycle, retained = frame["last_cycle"].max(), frame["retained_percent"].median()
    answer = Answer(f"{retained:.1f} % of the first capacity at cycle {last_cycle:,}", method=frame.attrs["notes"][0])
    if len(reached) == len(frame):
        answer.headline = f"{_span(reached, ',.0f')} cycles to 80 %"
    elif len(reached):
        answer.headline = f"{len(reached)} of {len(frame)} cells fell to 80 %, in {_span(reached, ',.0f')} cycles"
    elif len(trends) < len(frame):
        answer.findings.append("Cycles to 80 %: not reached, and too far off to project.")
    if len(trends):
        between = f"{trends['trend_earliest'].min():,} to {trends['trend_latest'].max():,}"
        subject = "it" if len(frame) == 1 else _cells(trends["cell"]).lower()
        answer.findings.append(f"Trend, not a measurement: {subject} would reach 80 % in cycles {between}.")
    if len(knees := frame["knee_cycle"].dropna()):
        answer.findings.append(f"The fade steepens at a knee, at cycle {_span(knees, ',.0f')}.")
    answer.figures = {
        "First capacity": amp_hours(frame["first_ah"].median()),
        "Last capacity": amp_hours(frame["last_ah"].median()),
        "Retained": f"{retained:.1f} %",
        "Like cycles": f"{frame['like_cycles'].max():,}",
    }
    answer.rows = [
        {
            "Cell": str(row["cell"]),
            "First": amp_hours(row["first_ah"]),
            "Last": amp_hours(row["last_ah"]),
            "Retained, %": f"{row['retained_percent']:.1f}",
            "Cycles to 80 %": "not reached" if row["cycles_to_80"] is None else f"{row['cycles_to_80']:,}",
            "Knee": _text(row["knee_cycle"], "{:,}".format),
            "Trend to 80 %": BLANK
            if row["trend_latest"] is None
            else f"{row['trend_earliest']} to {row['trend_latest']}",
        }
        for row in frame.to_dict("records")
    ]
    return answer


def _rate(study: Study) -> Answer:
    frame = table_of(study, "rate")
    rates = (
        frame.assign(band=np.log(frame["current_a"]).round(1))
        .groupby(["cycle", "band"], sort=False)
        .median()
        .reset_index()
    )
    first = frame[frame["peukert_exponent"] == frame["peukert_exponent"].iloc[0]]
    slowest, fastest = (rates[rates["cycle"] == first["cycle"].iloc[end]].iloc[end] for end in (0, -1))
    slow, fast = c_rate(slowest["c_rate"]), c_rate(fastest["c_rate"])
    headline = f"{fastest['percent_of_slowest']:.1f} % of the {slow} capacity at {fast}"
    if pd.notna(slowest["temperature_c"]):
        headline += f" and {slowest['temperature_c']:z.0f} °C"
    figures = {f"At {c_rate(row['c_rate'])}": amp_hours(row["capacity_ah"]) for row in (slowest, fastest)}
    rows = [
        {
            "Rate": c_rate(row["c_rate"]),
            "Current": amperes(row["current_a"]),
            "°C": _text(row["temperature_c"], "{:z.0f}".format),
            "Capacity": amp_hours(row["capacity_ah"]),
            "% of slowest": f"{row['percent_of_slowest']:.1f}",
            "Energy": _watt_hours(row["energy_wh"]),
            "Mean voltage": f"{row['mean_voltage_v']:.3f} V",
        }
        for row in rates.to_dict("records")
    ]
    figures["Peukert's exponent"] = f"{slowest['peukert_exponent']:.3f}"
    return Answer(headline, [], figures, rows, " ".join(frame.attrs["notes"]))


def _pulse(study: Study) -> Answer:
    frame = table_of(study, "pulses")
    main = like_pulses(frame)[0]
    points = main.groupby("time_s").median().reset_index()
    has_soc = points["soc"].notna().all()
    middle = points.iloc[int((points["soc"] - 0.5).abs().argmin()) if has_soc else len(points) // 2]
    key, when = "resistance_10s_ohm", "at 10 s"
    if pd.isna(middle[key]):
        key, when = "resistance_ohm", f"at {significant(middle['first_reading_s'], 2)} s"
    headline = f"{_text(middle[key], ohms)} {when}"
    if has_soc:
        headline += f" and {100 * middle['soc']:.0f} % state of charge"
    kind = "charge" if middle["current_a"] > 0 else "discharge"
    finding = f"From {counted(len(points), kind + ' pulse')} of {amperes(abs(middle['current_a']))}"
    finding += f" for {format_duration(middle['duration_s'])}"
    if pd.notna(middle["temperature_c"]):
        finding += f", at {middle['temperature_c']:z.0f} °C"
    finding += f". Over the test it runs from {_text(points[key].min(), ohms)} to {_text(points[key].max(), ohms)}."
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "State of charge": ("soc", "{:.0%}".format),
        "Rested voltage": ("rest_voltage_v", "{:.3f} V".format),
        "First reading": ("resistance_ohm", ohms),
        "At 10 s": ("resistance_10s_ohm", ohms),
        "At the end": ("resistance_end_ohm", ohms),
        "Pulse power": ("power_w", lambda watts: f"{significant(watts, 3)} W"),
    }
    rows = [{title: _text(row[name], write) for title, (name, write) in columns.items()} for row in _some(points)]
    figures = {title: _text(middle[name], write) for title, (name, write) in list(columns.items())[2:]}
    return Answer(headline, [finding], figures, rows, " ".join(frame.attrs["notes"]))


def _ici(study: Study) -> Answer:
    frame = table_of(study, "ici")
    headline = f"{ohms(frame['resistance_ohm'].median())} at the median of {frame['time_s'].nunique()} interruptions"
    figures = {"Lowest": ohms(frame["resistance_ohm"].min()), "Highest": ohms(frame["resistance_ohm"].max())}
    figures["D/r²"] = _text(frame["diffusion_rate_per_s"].median(), "{:.2e} /s".format)
    return Answer(headline, [], figures, method=frame.attrs["notes"][0])


def _open_circuit(study: Study) -> Answer:
    frame = table_of(study, "ocv")
    headline = f"Open-circuit voltage from {frame['voltage_v'].min():.3f} V to {frame['voltage_v'].max():.3f} V"
    answer = Answer(headline, method=" ".join(frame.attrs["notes"]))
    socs, branches = np.arange(10, -1, -1) / 10, {}
    for branch, rows in frame.dropna(subset=["soc", "voltage_v"]).sort_values("soc").groupby("branch"):
        of_cells = [np.interp(socs, own["soc"], own["voltage_v"], np.nan, np.nan) for _, own in rows.groupby("cell")]
        branches[f"After {branch}"] = np.median(of_cells, axis=0)
    for place, soc in enumerate(socs if branches else ()):
        if any(np.isfinite(volts[place]) for volts in branches.values()):
            voltages = {title: _text(volts[place], "{:.3f} V".format) for title, volts in branches.items()}
            answer.rows.append({"State of charge": f"{soc:.0%}"} | voltages)
    answer.figures = {f"{title}, at 50 %": _text(volts[5], "{:.3f} V".format) for title, volts in branches.items()}
    if len(branches) == 2:
        apart_v = branches["After charge"][5] - branches["After discharge"][5]
        answer.figures["Hysteresis at 50 %"] = _text(1e3 * apart_v, "{:.1f} mV".format)
    rests_s = frame["rest_s"]
    answer.findings.append(f"Rests lasted {format_duration(rests_s.min())} to {format_duration(rests_s.max())}.")
    return answer


def _self_discharge(study: Study) -> Answer:
    frame = table_of(study, "self-discharge")
    if frame.empty:
        return _capacity(study)
    middle = frame.median()
    drift = _text(middle["drift_mv_per_day"], "{:z.2f} mV a day".format)
    stood = f"Stood for {format_duration(middle['rest_s'])}"
    stood += "." if pd.isna(middle["temperature_c"]) else f" at {middle['temperature_c']:z.0f} °C."
    headline = f"The voltage falls by {drift}"
    if pd.notna(middle["loss_percent_per_month"]):
        headline = f"Self-discharge of {middle['loss_percent_per_month']:z.1f} % a month"
        stood += " The loss is scaled in a straight line to 30 days, and includes any wear."
    figures = {"Before": _text(middle["before_ah"], amp_hours), "After": _text(middle["after_ah"], amp_hours)}
    return Answer(headline, [stood, *frame.attrs["notes"]], figures | {"Drift": drift})


def _orbit(study: Study) -> Answer:
    of_cells = [[each.half for each in own if each.half.kind == "discharge"] for own in study.passages]
    of_cells = [own for own in of_cells if own]
    first_v, last_v, first_ah, last_ah = np.median([(o[0].end_v, o[-1].end_v, o[0].ah, o[-1].ah) for o in of_cells], 0)
    cycles = counted(max(map(len, of_cells)), "shallow cycle")
    answer = Answer(f"End-of-discharge voltage {first_v:.3f} V to {last_v:.3f} V over {cycles}")
    timed = [own for own in of_cells if own[0].last.data["reason"] in ("time", "capacity")]
    cut = {own[0].last.cell: [half.cycle for half in own if half.last.data["reason"] == "voltage"] for own in timed}
    if cut := {cell: cycles for cell, cycles in cut.items() if cycles}:
        first = min(cycles[0] for cycles in cut.values())
        answer.findings.append(f"{_cells(cut)} ran down to the cutoff voltage, first in cycle {first}.")
    returned = pd.Series(
        [
            later.half.ah / earlier.half.ah
            for own in study.passages
            for earlier, later in pairwise(own)
            if earlier.half.kind == "discharge" and earlier.half.ah > 0
        ],
        dtype=float,
    ).median()
    answer.figures = {"First discharge": amp_hours(first_ah), "Last discharge": amp_hours(last_ah)}
    answer.figures["Recharge"] = _text(100 * returned, "{:.1f} %".format)
    if study.rated_ah:
        answer.figures["Depth of discharge"] = f"{100 * first_ah / study.rated_ah:.0f} %"
    return answer


_ANSWERS: dict[Question, Callable[[Study], Answer]] = {
    "formation": _capacity,
    "capacity": _capacity,
    "life": _life,
    "rate": _rate,
    "pulse": _pulse,
    "ici": _ici,
    "open-circuit": _open_circuit,
    "self-discharge": _self_discharge,
    "orbit": _orbit,
}


def _text(value: Any, write: Callable[[Any], str]) -> str:
    return BLANK if pd.isna(value) else write(value)


def _span(values: "pd.Series[Any]", form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def _cells(numbers: Iterable[object]) -> str:
    numbers = list(numbers)
    return f"{'Cell' if len(numbers) == 1 else 'Cells'} {listed(numbers)}"


def _some(frame: pd.DataFrame, most: int = 21) -> list[dict[Any, Any]]:
    return frame.iloc[:: -(-len(frame) // most)].to_dict("records")


def _watt_hours(wh: float) -> str:
    unit = unit_for(wh, "Wh")
    return f"{significant(wh * unit.scale, 4)} {unit.name}"
