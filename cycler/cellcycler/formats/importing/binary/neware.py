"""Neware's .nda and .ndax files, through fastnda."""

import re
import struct
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import fastnda

from cellcycler.formats.importing.binary.kinds import Page

_NAMES = {
    "index": "DataPoint",
    "cycle_count": "Cycle Index",
    "step_count": "Step Index",
    "step_type": "Step Type",
    "step_time_s": "Step Time (s)",
    "total_time_s": "Total Time (s)",
    "unix_time_s": "Unix Time (s)",
    "current_mA": "Current (mA)",
    "voltage_V": "Voltage (V)",
    "capacity_mAh": "Capacity (mAh)",
}


def _check_length(path: Path) -> list[str]:
    """fastnda reads a cut file as a shorter test, but its source shows where the header states the records' extent."""
    with path.open("rb") as file:
        head = file.read(100)
    is_bts9 = head[14] >= 129
    begin, length = struct.unpack_from("<QQ", head, 82) if is_bts9 else struct.unpack_from("<II", head, 64)
    size = path.stat().st_size
    if begin >= size or begin + length <= size:
        return []
    if is_bts9:
        raise ValueError(f"it lacks {begin + length - size:,} bytes of its records")
    return ["The file is shorter than its header says, so the end of the test may be missing."]


def decode(path: Path) -> Iterator[Page]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        records = fastnda.read(path)
    notes = _check_length(path) if path.suffix == ".nda" else []
    if any(warning.category.__name__ == "UnverifiedFormatWarning" for warning in caught):
        notes.append("fastnda is not sure of this version of Neware's format. Compare the totals with BTSDA's.")
    numbers = records["index"].to_numpy()
    if missing := int(numbers.max()) - int(numbers.min()) + 1 - len(numbers):
        notes.append(f"By their numbers, {missing:,} of the file's records are missing. It may be damaged.")
    names = {column: _NAMES[column] for column in records.columns if column in _NAMES}
    for quantity, ending in (("Temperature", "temperature_degC"), ("Voltage", "voltage_V")):
        inputs = [column for column in records.columns if re.fullmatch(rf"aux-?\d*_(\w+_)?{ending}", column)]
        names |= {
            column: f"Aux {quantity} {number} ({ending.split('_')[1]})" for number, column in enumerate(inputs, 1)
        }
    # As text, a 32-bit 3.4666 stays 3.4666.
    texts = (part.select(list(names)).cast(str).iter_rows() for part in records.iter_slices(50_000))
    yield Page("", chain([list(names.values())], chain.from_iterable(texts)), notes)
