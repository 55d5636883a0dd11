"""The Battery Data Format (ontology 1.3.0): one file per cell, with its metadata beside it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from cellcycler.analysis.study import Study
from cellcycler.formats.exporting.folder import Folder, name_part
from cellcycler.formats.exporting.metadata import describe, write_json
from cellcycler.formats.exporting.tables import blocks_of
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError, Where

_REQUIRED = {"Test Time / s": "time_s", "Voltage / V": "voltage_v", "Current / A": "current_a"}
_IF_MEASURED = {
    "Unix Time / s": "unix_s",
    "Ambient Temperature / degC": "ambient_c",
    "Surface Temperature / degC": "temperature_c",
    "Third Electrode Signal / V": "electrode_v",  # BDF has no label for it, and allows columns of one's own
}
_COUNTS = {
    "Charging Capacity / Ah": "charge_ah",
    "Discharging Capacity / Ah": "discharge_ah",
    "Charging Energy / Wh": "charge_wh",
    "Discharging Energy / Wh": "discharge_wh",
}
_ROWS_ONLY = csv.WriteOptions(include_header=False, quoting_style="none")


def write_bdf(study: Study, names: Sequence[str], folder: Folder) -> None:
    """The format holds readings alone, so no table of `names` goes into it."""
    session = study.session
    about, until = describe(study), session.scan_count()
    if not until:
        raise InputError("this session has no scans yet. Export it once it has.", Where(str(session.path)))
    paths = [_claim(folder, about, cell) for cell in about["cells"]]
    unmeasured = _unmeasured(session, until)
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for index, columns in enumerate(_columns(session, until)):
            for cell, file in enumerate(files):
                own = {label: values for label, values in columns.items() if label not in unmeasured[cell]}
                if index == 0:
                    file.write(f"{','.join(own)}\n".encode())
                arrays = [pa.array(v[:, cell] if v.ndim == 2 else v, from_pandas=True) for v in own.values()]
                csv.write_csv(pa.table(arrays, list(own)), file, _ROWS_ONLY)


def _claim(folder: Folder, about: dict[str, Any], cell: dict[str, Any]) -> Path:
    """The cell's number keeps names apart and in order, whatever its serial number."""
    digits = max(2, *(len(str(other["cell"])) for other in about["cells"]))
    serial = name_part(cell["id"]) if cell["id"] != str(cell["cell"]) else ""
    name = f"__cell{cell['cell']:0{digits}}" + (f"__{serial}" if serial else "")
    path = folder.claim(f"{name}.bdf.csv")
    extras = {key: value for key, value in about.items() if key != "cells"} | {"cell": cell}
    write_json(folder.claim(f"{name}.bdf.metadata.json"), {"extras": extras})
    return path


def _unmeasured(session: Session, until: int) -> list[set[str]]:
    """For each cell, the labels that have no reading at all."""
    seen = {label: np.zeros(len(session.info.cells), dtype=bool) for label in _IF_MEASURED}
    for block in blocks_of(session, until):
        for label, name in _IF_MEASURED.items():
            seen[label] |= ~np.isnan(getattr(block, name)).all(axis=0)
    return [{label for label in seen if not seen[label][cell]} for cell in range(len(session.info.cells))]


def _columns(session: Session, until: int) -> Iterator[dict[str, np.ndarray]]:
    """By label, for each block: one value per scan, or one per scan and cell."""
    steps = {event.data["count"]: event.data for event in session.log(kinds=["step"])}
    totals = {label: np.zeros(len(session.info.cells)) for label in _COUNTS}
    cycle = count = 0
    step = -1
    for block in blocks_of(session, until):
        columns = {label: getattr(block, name) for label, name in (_REQUIRED | _IF_MEASURED).items()}
        cycles = columns["Cycle Count / 1"] = np.maximum.accumulate(np.maximum(block.cycle, cycle))
        counts = columns["Step Count / 1"] = count + np.cumsum(np.diff(block.step, prepend=step) != 0)
        cycle, count, step = cycles[-1], counts[-1], block.step[-1]
        if steps:
            present, which = np.unique(block.step, return_inverse=True)
            ids, types = (_words([steps.get(n, {}).get(key) for n in present.tolist()]) for key in ("id", "type"))
            columns["Step ID"] = ids[which]
            columns["Step Type"] = np.where(block.in_string, types[which][:, None], "REST")
        for label, name in _COUNTS.items():
            columns[label] = totals[label] + getattr(block, name).cumsum(axis=0)
            totals[label] = columns[label][-1]
        columns["Net Capacity / Ah"] = columns["Charging Capacity / Ah"] - columns["Discharging Capacity / Ah"]
        yield columns


def _words(values: list[object]) -> np.ndarray:
    return np.array([None if value is None else re.sub(r"[^\w.]", "_", str(value)) for value in values], dtype=object)
