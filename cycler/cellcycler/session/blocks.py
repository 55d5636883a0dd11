"""Scans as arrays: one row per scan, and in per-cell arrays one column per cell."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellcycler.session.format import SOC_TYPE, TEMPERATURE_TYPE, VOLTAGE_TYPE

Array = NDArray[np.float64]

COLUMNS = (
    "scan, time_s, unix_s, cycle, step, current_a, in_string, before_ah, after_ah, gap, "
    "voltage_v, temperature_c, soc, electrode_v, ambient_c"
)
COUNTING_COLUMNS = "scan, time_s, current_a, in_string, before_ah, after_ah, voltage_v, temperature_c"
"""Enough for the counts, and read in half the time."""


class Part(NamedTuple):
    """Of what moved between two scans: each cell's signed amounts, and the time in which they did."""

    ah: Array
    wh: Array
    seconds: Array


class Readings:
    """What some scans read. Each array is made when first used. NaN means not measured."""

    def __init__(self, rows: Sequence[Sequence[Any]], cells: int, columns: str = COLUMNS) -> None:
        names = columns.split(", ")
        self._columns = dict(zip(names, list(zip(*rows, strict=True)) or [()] * len(names), strict=True))
        self._cells = cells

    def __len__(self) -> int:
        return len(self._columns["time_s"])

    @cached_property
    def scan(self) -> NDArray[np.int64]:
        return self._whole("scan")

    @cached_property
    def time_s(self) -> Array:
        return self._real("time_s")

    @cached_property
    def unix_s(self) -> Array:
        return self._real("unix_s")

    @cached_property
    def cycle(self) -> NDArray[np.int64]:
        return self._whole("cycle")

    @cached_property
    def step(self) -> NDArray[np.int64]:
        """The `count` of the step's event."""
        return self._whole("step")

    @cached_property
    def gap(self) -> NDArray[np.bool_]:
        """Whether the time since the scan before went unobserved."""
        return self._whole("gap").astype(bool)

    @cached_property
    def string_current_a(self) -> Array:
        return self._real("current_a")

    @cached_property
    def electrode_v(self) -> Array:
        return self._real("electrode_v")

    @cached_property
    def ambient_c(self) -> Array:
        return self._real("ambient_c")

    @cached_property
    def in_string(self) -> NDArray[np.bool_]:
        return (self._whole("in_string")[:, None] >> np.arange(self._cells) & 1).astype(bool)

    @cached_property
    def current_a(self) -> Array:
        """Each cell's own current: zero while it is bypassed."""
        return np.where(self.in_string, self.string_current_a[:, None], 0.0)

    @cached_property
    def voltage_v(self) -> Array:
        return self._per_cell("voltage_v", VOLTAGE_TYPE)

    @cached_property
    def string_voltage_v(self) -> Array:
        """The sum of the cells in the string. NaN while there is none."""
        total_v = np.where(self.in_string, self.voltage_v, 0.0).sum(axis=1)
        return np.where(self.in_string.any(axis=1), total_v, np.nan)

    @cached_property
    def temperature_c(self) -> Array:
        return self._per_cell("temperature_c", TEMPERATURE_TYPE).round(4)

    @cached_property
    def soc(self) -> Array:
        """The live estimate, 0 to 1."""
        return self._per_cell("soc", SOC_TYPE).round(4)

    def _whole(self, name: str) -> NDArray[np.int64]:
        return np.array(self._columns[name], dtype=np.int64)

    def _real(self, name: str) -> Array:
        return np.array(self._columns[name], dtype=np.float64)

    def _per_cell(self, name: str, stored_type: str) -> Array:
        blobs = self._columns[name]
        if None in blobs:
            blank = np.full(self._cells, np.nan, dtype=stored_type).tobytes()
            blobs = tuple(blob or blank for blob in blobs)
        return np.frombuffer(b"".join(blobs), dtype=stored_type).reshape(len(blobs), self._cells).astype(np.float64)


class Block(Readings):
    """Consecutive scans, with what each cell moved since the scan before: unsigned, and summing to its counts."""

    def __init__(
        self,
        rows: Sequence[Sequence[Any]],
        cells: int,
        previous: Sequence[Any] | None,
        good_v: Array | None = None,
        columns: str = COLUMNS,
    ) -> None:
        """`good_v` is the `last_good_v` of the block before."""
        super().__init__(rows, cells, columns)
        self._previous = Readings([previous or rows[0]], cells, columns)
        self._earlier_v = self._previous.voltage_v if good_v is None else good_v

    @property
    def last_good_v(self) -> Array:
        return self._good_voltage_v[-1:].copy()

    @cached_property
    def interval_s(self) -> Array:
        return np.diff(self.time_s, prepend=self._previous.time_s)

    @cached_property
    def carried(self) -> NDArray[np.bool_]:
        """Which cells were in the string since the scan before."""
        return np.vstack([self._previous.in_string, self.in_string[:-1]])

    @property
    def earlier_part(self) -> Part:
        """What moved at the voltage of the scan before, and so in that scan's step."""
        return self._part("before_ah", self._good_voltage_v[:-1], 1 - self._later_share)

    @property
    def later_part(self) -> Part:
        return self._part("after_ah", self._good_voltage_v[1:], self._later_share)

    @cached_property
    def charge_ah(self) -> Array:
        return self._moved(+1, 1.0, 1.0)

    @cached_property
    def discharge_ah(self) -> Array:
        return self._moved(-1, 1.0, 1.0)

    @cached_property
    def charge_wh(self) -> Array:
        return self._moved(+1, self._good_voltage_v[:-1], self._good_voltage_v[1:])

    @cached_property
    def discharge_wh(self) -> Array:
        return self._moved(-1, self._good_voltage_v[:-1], self._good_voltage_v[1:])

    @cached_property
    def _good_voltage_v(self) -> Array:
        """From the scan before the block on, with the last good reading standing in for a lost one."""
        voltage_v = np.vstack([self._earlier_v, self.voltage_v])
        lost = np.isnan(voltage_v)
        if lost.any():
            latest = np.maximum.accumulate(np.where(lost, 0, np.arange(len(voltage_v))[:, None]))
            voltage_v = np.nan_to_num(np.take_along_axis(voltage_v, latest, axis=0))
        return voltage_v

    def _moved(self, sign: int, before_weight: Array | float, after_weight: Array | float) -> Array:
        before, after = (np.maximum(sign * self._real(name), 0.0)[:, None] for name in ("before_ah", "after_ah"))
        return np.where(self.carried, before * before_weight + after * after_weight, 0.0)

    @cached_property
    def _later_share(self) -> Array:
        """Of each interval's time. An end without current gets none of it, unless the other has none either."""
        before, after = np.abs(self._real("before_ah")), np.abs(self._real("after_ah"))
        return np.where((before > 0) == (after > 0), 0.5, np.where(after > 0, 1.0, 0.0))

    def _part(self, name: str, voltage_v: Array, share: Array) -> Part:
        moved_ah = np.where(self.carried, self._real(name)[:, None], 0.0)
        return Part(moved_ah, moved_ah * voltage_v, self.interval_s * share)
