"""The named tables of a session. A new one is a function of a `Study` that returns a frame, and a line in `TABLES`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cellcycler.analysis.choosing import choose_cells, choose_cycles
from cellcycler.analysis.inputs import Source
from cellcycler.analysis.study import Given
from cellcycler.analysis.study import Study as Study
from cellcycler.analysis.tables import cycles, differential, diffusion, life, ocv, pulses, rate, steps, storage
from cellcycler.spec.errors import InputError, Where, quoted, suggest


class Table(NamedTuple):
    make: Callable[[Study], pd.DataFrame]
    """Gives no rows where the session has none. Its `attrs["notes"]` say what a reader must know."""
    about: str
    needs: str
    """Why a session may lack it, and the test that gives it."""
    glance: Callable[[Study], bool] | None = None
    """Whether the session has it, where making it would take long."""


_A_SWEEP = "it has no long charge or discharge at one current. A slow cycle gives it, as in coulombic-efficiency"
TABLES = {
    "steps": Table(
        steps.table,
        "Charge, energy, current and temperature of each step",
        "it has no readings yet. Any test gives it",
        steps.exists,
    ),
    "cycles": Table(
        cycles.table, "Capacity, efficiency and mean voltages by cycle", "no charge has moved yet. Any cycling gives it"
    ),
    "pulses": Table(
        pulses.table,
        "Resistance and power of each pulse",
        "it has no pulse of current of up to 10 min. The hppc profile gives it",
    ),
    "rate": Table(
        rate.table,
        "Capacity against rate, with Peukert's exponent",
        "it has no steady full discharges at two rates and one temperature. The rate-test profile gives it",
    ),
    "ocv": Table(
        ocv.table,
        "Open-circuit voltage after discharge and after charge",
        "it has neither three rests of 10 min within a charge or discharge, nor a sweep of 9 h. "
        "The ocv-table profile gives it",
    ),
    "gitt": Table(
        diffusion.gitt,
        "Overpotential and diffusion, from steps between long rests",
        "it has no steps of one current between rests of 10 min. The ocv-table profile gives it",
    ),
    "ici": Table(
        diffusion.ici,
        "Resistance and diffusion, from brief interruptions",
        "its current is not interrupted briefly. "
        "A slow sweep with a rest of 10 s every 5 min, read each second or faster, gives it",
    ),
    "self-discharge": Table(
        storage.table,
        "Capacity and voltage lost while standing",
        "it has no rest of 12 h other than after a discharge. The self-discharge profile gives it",
    ),
    "dqdv": Table(differential.dqdv, "dQ/dV against voltage, by cycle", _A_SWEEP, differential.exists),
    "peaks": Table(differential.dqdv_peaks, "The peaks of dQ/dV", f"its dQ/dV has no peak, or {_A_SWEEP}"),
    "dvdq": Table(differential.dvdq, "dV/dQ against charge, by cycle", _A_SWEEP, differential.exists),
    "dvdq-peaks": Table(differential.dvdq_peaks, "The peaks of dV/dQ", f"its dV/dQ has no peak, or {_A_SWEEP}"),
    "life": Table(
        life.table,
        "Cycles to 80 %, the knee and the trend",
        "it has no two full discharges at one rate and temperature. The cycle-life profile gives it",
    ),
}


def analyse(
    session: Source,
    table: str | None = None,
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
) -> pd.DataFrame:
    """A table of the session, or without a name the list of those that it has. `attrs["notes"]` go with the numbers.

    `cells` and `cycles` choose rows, as in "1-3,7". The rest say what an imported log does not: its definition `cell`
    or `rated` capacity, its `active_mass`, that it is an `anode` half cell, its particles' `radius`, and the voltage
    limits for pulse power. Quantities are written with their units.
    """
    study = Study(session, Given(cell, rated, active_mass, anode, radius, min_voltage, max_voltage))
    if table is None:
        return pd.DataFrame([(name, TABLES[name].about) for name in available(study)], columns=["table", "about"])
    name = table_name(table)
    numbers = [study.info.cells[column] for column in choose_cells(study.session, cells)]
    study.chosen_cycles = choose_cycles([study], cycles)
    frame = require(study, name)
    if study.chosen_cycles is not None:
        if "cycle" not in frame:
            raise InputError(f"the {name} table is of the whole test. Leave this out.", Where("--cycles"))
        frame = frame[frame["cycle"].isin(study.chosen_cycles)]
    if cells is not None or cycles is not None:
        frame = frame[frame["cell"].isin(numbers)].reset_index(drop=True)
    if frame.empty:
        raise InputError(f"the {name} table has no row for this choice. Choose others.", Where("--cells, --cycles"))
    return frame


def table_name(written: str) -> str:
    name = written.strip().lower().replace("_", "-").replace("/", "")
    if name not in TABLES:
        raise InputError(f"there is no table {quoted(written)}. {suggest(name, TABLES)}")
    return name


def table_of(study: Study, name: str) -> pd.DataFrame:
    """It may have no rows."""
    if name not in study.tables:
        study.tables[name] = TABLES[name].make(study)
    return study.tables[name]


def require(study: Study, name: str) -> pd.DataFrame:
    if (frame := table_of(study, name)).empty:
        subject = "this session" if study.chosen_cycles is None else "this part of the session"
        raise InputError(f"{subject} has no {name} table: {TABLES[name].needs}.", Where(str(study.session.path)))
    return frame


def available(study: Study) -> list[str]:
    return [
        name
        for name, table in TABLES.items()
        if (table.glance(study) if table.glance else not table_of(study, name).empty)
    ]
