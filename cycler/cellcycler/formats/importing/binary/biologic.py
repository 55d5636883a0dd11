"""BioLogic's .mpr files, through galvani. That library is under the GPL, so only this process ever loads it."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcycler.formats.importing.binary.kinds import Page

_KEPT = ("time/s", "Ns", "cycle number", "(Q-Qo)/mA.h", "(Q-Qo)/C", "Temperature/°C")
_MODE_BITS, _CONSTANT_CURRENT, _REST = 3, 1, 3

Column = NDArray[Any]


def decode(path: Path) -> Iterator[Page]:
    from galvani.BioLogic import MPRfile

    with path.open("rb") as file:
        test = MPRfile(file)
    yield page(test.data, getattr(test, "timestamp", None))


def page(data: Column, began: datetime | None = None) -> Page:
    stored = {name: data[name] for name in data.dtype.names or ()}
    columns = {name: stored[name] for name in _KEPT if name in stored}
    columns["Ecell/V"] = _voltage_v(stored)
    moved_mah = _moved_mah(stored)
    columns["I/mA"] = _current_ma(stored, moved_mah)
    if moved_mah is not None and not {"(Q-Qo)/mA.h", "(Q-Qo)/C"} & stored.keys():
        columns["(Q-Qo)/mA.h"] = np.cumsum(moved_mah)
    if began:
        columns["Date"] = np.array([str(began + timedelta(seconds=round(s))) for s in stored["time/s"].tolist()])
    texts = (column.astype(str).tolist() for column in columns.values())
    return Page("", chain([list(columns)], zip(*texts, strict=True)))


def _first(stored: dict[str, Column], *names: str) -> Column | None:
    return next((stored[name] for name in names if name in stored), None)


def _voltage_v(stored: dict[str, Column]) -> Column:
    """Between the two electrodes, as EC-Lab exports it."""
    working = _first(stored, "Ewe/V", "<Ewe>/V", "<Ewe/V>")
    counter = _first(stored, "Ece/V", "<Ece>/V")
    if (whole := _first(stored, "Ecell/V", "Ewe-Ece/V")) is not None:
        return whole
    if working is None:
        raise ValueError("it has no column of voltage")
    return working if counter is None else working - counter


def _moved_mah(stored: dict[str, Column]) -> Column | None:
    """Since the row before."""
    if (moved_mah := _first(stored, "dq/mA.h", "dQ/mA.h")) is not None:
        return moved_mah
    if "dQ/C" in stored:
        return stored["dQ/C"] / 3.6
    if "(Q-Qo)/mA.h" in stored:
        return np.diff(stored["(Q-Qo)/mA.h"], prepend=stored["(Q-Qo)/mA.h"][:1])
    return None


def _current_ma(stored: dict[str, Column], moved_mah: Column | None) -> Column:
    """Galvanostatic cycling stores no current. As in EC-Lab's export, it is then the mean since the last row."""
    if (current_ma := _first(stored, "I/mA", "<I>/mA")) is not None:
        return current_ma
    time_s = stored["time/s"]
    mode = stored["flags"] & _MODE_BITS if "flags" in stored else np.zeros(len(time_s))
    if moved_mah is None:
        if (mode != _REST).any():
            raise ValueError("it has no column of current or charge")
        return np.zeros(len(time_s))
    wait_h = np.diff(time_s, prepend=time_s[:1]) / 3600
    demanded_ma = np.where(mode == _CONSTANT_CURRENT, stored.get("control/V/mA", 0.0), 0.0)
    return np.asarray(np.divide(moved_mah, wait_h, out=demanded_ma.astype(float), where=wait_h > 0))
