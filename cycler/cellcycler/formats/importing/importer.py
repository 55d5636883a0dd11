"""Makes a session of another cycler's log."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.finding import find_logs
from cellcycler.formats.importing.headers import CLOCK_UNITS, UNITS, Role, unit_key
from cellcycler.formats.importing.joining import join_parts
from cellcycler.formats.importing.reading import read_log
from cellcycler.formats.importing.results import Results
from cellcycler.formats.importing.sense import check_sense
from cellcycler.formats.importing.sign import settle_sign
from cellcycler.formats.importing.timeline import find_gaps, straighten
from cellcycler.session.format import TEMPERATURE_TYPE, VOLTAGE_TYPE, Info
from cellcycler.session.reader import Session
from cellcycler.session.writer import SessionWriter, refuse_existing
from cellcycler.spec.errors import InputError, quoted, suggest
from cellcycler.spec.version import version

if TYPE_CHECKING:
    from cellcycler.spec.cell import Cell

SIGNS = {"charge-positive": True, "discharge-positive": False}
MAX_ID_LENGTH = 100
_BATCH = 50_000


def import_log(
    log: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    cell: str | Path | None = None,
    id: str | None = None,
    time: str | None = None,
    current: str | None = None,
    voltage: str | Sequence[str] | None = None,
    temperature: str | Sequence[str] | None = None,
    counter: str | None = None,
    state: str | None = None,
    time_unit: str | None = None,
    current_unit: str | None = None,
    voltage_unit: str | None = None,
    counter_unit: str | None = None,
    sign: str | None = None,
    sheet: str | None = None,
    join: bool = False,
) -> Session:
    """Reads a cycler's export, or any table of time, current and voltage, into a new session at `out`.

    `cell` is a definition to store with it, and `id` the cell's serial number. The other arguments are needed only
    for what the file does not show: a column's name or number (a list of them for several cells), a unit, a `sign` of
    "charge-positive" or "discharge-positive", or the `sheet` of a workbook that holds several tests.

    With `join`, `log` may be a list of files, a folder or a pattern: the parts of one test, in any order.
    """
    names, out = [Path(name) for name in ([log] if isinstance(log, str | PathLike) else log)], Path(out)
    if not names or (len(names) > 1 and not join):
        raise InputError("a session holds one test. Name one log, or pass join=True for the parts of one.")
    columns: dict[Role, str | Sequence[str] | None] = {"time": time, "current": current, "voltage": voltage}
    columns |= {"temperature": temperature, "counter": counter, "state": state}
    units: dict[Role, str | None] = {"time": time_unit, "current": current_unit}
    units |= {"voltage": voltage_unit, "counter": counter_unit}
    flags = _flags(columns, units, sign, sheet)
    if id is not None and not (0 < len(id.strip()) <= MAX_ID_LENGTH and id.isprintable()):
        raise InputError(f"--id is {quoted(id)}. Use 1 to {MAX_ID_LENGTH} printable characters.")
    refuse_existing(out)
    results, info = analyse(find_logs(names) if join else names, flags, id, _definition(cell))
    _write(out, info, results)
    return Session(out)


def analyse(
    paths: Sequence[Path], flags: Flags, id: str | None = None, cell: "Cell | None" = None
) -> tuple[Results, Info]:
    """Several paths are the parts of one test."""
    parts = [read_log(path, flags) for path in paths]
    for part in parts:
        straighten(part)
    log = join_parts(parts)
    gaps = find_gaps(log)
    sign = settle_sign(log, gaps, flags.charge_positive)
    numbers = list(range(1, log.data["voltage"].shape[1] + 1))
    ids = _ids(id, numbers)
    results = Results(log, flags, gaps, ids)
    check_sense(results, flags, cell)
    file = Path(log.where.source).name.encode(errors="replace").decode()
    source = {"file": file, "format": log.maker.name, "columns": log.names, "left_out": log.left_out, "sign": sign}
    if log.parts:
        source["parts"] = log.parts
    source["count"] = "counter" if results.has_counter else "integration"
    started_unix = float(log.data["clock"][0]) if np.isfinite(log.data.get("clock", [np.nan])[0]) else None
    info = Info(
        name=Path(file).stem,
        origin="import",
        simulated=False,
        version=version(),
        cells=numbers,
        ids=ids,
        started_unix=started_unix,
        cell=cell.written() if cell else None,
        source=source,
    )
    return results, info


def _ids(id: str | None, numbers: list[int]) -> list[str]:
    if not id:
        return [str(number) for number in numbers]
    return [id] if len(numbers) == 1 else [f"{id}-{number}" for number in numbers]


def _flags(
    columns: dict[Role, str | Sequence[str] | None], units: dict[Role, str | None], sign: str | None, sheet: str | None
) -> Flags:
    if sign is not None and sign.lower() not in SIGNS:
        raise InputError(f"--sign is {quoted(sign)}. {suggest(sign, SIGNS)}")
    for role, unit in units.items():
        if unit is not None and unit_key(unit) not in (*UNITS[role], *(CLOCK_UNITS if role == "time" else ())):
            examples = {
                "time": "s, ms, min, h, h:min or min:s",
                "current": "A or mA",
                "voltage": "V or mV",
                "counter": "Ah or mAh",
            }
            raise InputError(f"--{role}-unit is {quoted(unit)}, which is no such unit. Use {examples[role]}.")
    return Flags(
        {role: [given] if isinstance(given, str) else list(given) for role, given in columns.items() if given},
        {role: unit_key(unit) for role, unit in units.items() if unit},
        None if sign is None else SIGNS[sign.lower()],
        sheet,
    )


def _definition(cell: str | Path | None) -> "Cell | None":
    if cell is None:
        return None
    from cellcycler.spec.cell import load_cell

    return load_cell(cell)


def _write(out: Path, info: Info, results: Results) -> None:
    events, progress = results.events(), results.progress()
    writer = SessionWriter.create(out, info, durable=False)
    try:
        for columns in _batches(results):
            writer.write_columns(columns)
        for event in events:
            writer.add_event(event)
        writer.set_state("progress", progress.plain())
        writer.commit()
    except BaseException:
        writer.discard()
        raise
    writer.close()


def _batches(results: Results) -> Iterator[dict[str, Any]]:
    data = results.log.data
    rows, cells = data["voltage"].shape
    arrays: dict[str, Any] = {
        "time_s": data["time"],
        "unix_s": data.get("clock"),
        "cycle": results.steps.cycle,
        "step": results.step,
        "current_a": data["current"],
        "in_string": np.broadcast_to(np.int64(2**cells - 1), rows),
        "before_ah": results.before_ah,
        "after_ah": results.after_ah,
        "gap": results.gaps.astype(np.int8),
        "voltage_v": data["voltage"].astype(VOLTAGE_TYPE, copy=False),
        "temperature_c": data["temperature"].astype(TEMPERATURE_TYPE) if "temperature" in data else None,
        "ambient_c": data.get("ambient"),
    }
    for start in range(0, rows, _BATCH):
        yield {name: array[start : start + _BATCH] for name, array in arrays.items() if array is not None}
