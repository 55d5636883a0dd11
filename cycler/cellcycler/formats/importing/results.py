"""The events and totals of an imported log."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from cellcycler.engine.events import Event, EventKind
from cellcycler.engine.progress import CellProgress, CycleResult, Progress
from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.counting import Moved, integrate, read_counter
from cellcycler.formats.importing.log import Log, Mask, before, change, counted, held
from cellcycler.formats.importing.steps import divide
from cellcycler.session.blocks import Array
from cellcycler.spec.quantities import format_duration

MAX_GAP_EVENTS = 1000
_KINDS = {1: ("charge", "CHG"), -1: ("discharge", "DCH"), 0: ("rest", "REST")}


class Results:
    def __init__(self, log: Log, flags: Flags, gaps: Mask, ids: list[str]) -> None:
        self.log, self._ids = log, ids
        self._time_s, self._current_a = log.data["time"], log.data["current"]
        self.gaps = gaps
        self._integrated = integrate(log, self.gaps)
        by_counter = read_counter(log, flags, self._integrated, gaps)
        self.has_counter = by_counter is not None
        moved = by_counter or self._integrated
        self.before_ah, self.after_ah = _split(moved, self._current_a)
        self.steps = divide(log, moved)
        rows = np.diff(self.steps.starts, append=len(self._time_s))
        self.step = np.repeat(np.arange(len(rows)) + 1, rows)
        self._ah = {1: moved.charge_ah, -1: moved.discharge_ah}
        self._wh = lru_cache(maxsize=1)(self._watt_hours)
        self._cycle_starts = np.append(0, np.flatnonzero(np.diff(self.steps.cycle)) + 1)
        self._unseen_ah = self._bound_gaps()

    def events(self) -> list[Event]:
        last = len(self._time_s) - 1
        events = [
            self._event(0, "start", f"Imported from {self.log.maker.name}."),
            *self._gap_events(),
            *(self._event(self._row_of(line), "warning", text) for line, text in self._warnings()),
            *self._step_events(),
            *self._removals(),
            *self._cycles(),
            self._event(last, "end", "The log ends.", status="completed"),
        ]
        return sorted(events, key=lambda event: event.scan)

    def progress(self) -> Progress:
        data, whole = self.log.data, np.array([0])
        last = {role: _optional(data[role][-1]) for role in ("voltage", "temperature") if role in data}
        totals = {name: rows[0] for name, rows in self._totals(whole).items()}
        shared: dict[str, Any] = {
            "gap_charge_ah": float(self._unseen_ah[1].sum()),
            "gap_discharge_ah": float(np.abs(self._unseen_ah[0]).sum()),
            "integrated_charge_ah": self._integrated.totals()[0],
            "integrated_discharge_ah": self._integrated.totals()[1],
        }
        cells = [
            CellProgress(
                index + 1,
                name,
                voltage_v=last["voltage"][index],
                temperature_c=last["temperature"][index] if "temperature" in last else None,
                **{key: values[index] for key, values in totals.items()},
                **shared,
            )
            for index, name in enumerate(self._ids)
        ]
        return Progress(
            "completed",
            cells,
            time_s=float(self._time_s[-1]),
            unix_s=_optional(data["clock"][-1]) if "clock" in data else None,
            scans=len(self._time_s),
            step_count=len(self.steps.starts),
            cycle=int(self.steps.cycle[-1]),
            warnings=[text for _, text in self._warnings()],
        )

    def _event(self, row: int, kind: EventKind, message: str, cell: int | None = None, /, **data: Any) -> Event:
        return Event(float(self._time_s[row]), kind, message, cell=cell, data=data, scan=int(row) + 1)

    def _warnings(self) -> list[tuple[int | None, str]]:
        return [
            (line, text if line is None else f"Line {self.log.place(line)}: {text}") for line, text in self.log.warnings
        ]

    def _row_of(self, line: int | None) -> int:
        return 0 if line is None else int(np.abs(self.log.lines - line).argmin())

    def _bound_gaps(self) -> tuple[Array, Array]:
        """The least and most that each gap may have added to the counts, had the current at either end held."""
        rows = np.flatnonzero(self.gaps)
        wait_s = self._time_s[rows] - self._time_s[rows - 1]
        if wait_s.any():
            count, total = counted(int((wait_s > 0).sum()), "gap"), format_duration(wait_s.sum())
            outcome = "The file's counter was used" if self.has_counter else "Nothing was counted"
            self.log.warn(f"The log has {count}, {total} in all. {outcome} there.", self.log.lines[rows[wait_s > 0][0]])
        ends_a = np.array([self._current_a[rows - 1], self._current_a[rows], np.zeros(len(rows))])
        hours = np.zeros(len(rows)) if self.has_counter else wait_s / 3600
        return ends_a.min(axis=0) * hours + 0.0, ends_a.max(axis=0) * hours

    def _gap_events(self) -> Iterator[Event]:
        cells = len(self._ids)
        for row, low_ah, high_ah in zip(np.flatnonzero(self.gaps)[:MAX_GAP_EVENTS], *self._unseen_ah, strict=False):
            wait_s, line = float(self._time_s[row] - self._time_s[row - 1]), self.log.place(self.log.lines[row])
            what = "The clock starts again" if self.log.restarts[row] else f"{format_duration(wait_s)} went unlogged"
            bounds = {"low_ah": [float(low_ah)] * cells, "high_ah": [float(high_ah)] * cells}
            yield self._event(row, "gap", f"{what} before line {line}.", duration_s=wait_s, **bounds)

    def _step_events(self) -> Iterator[Event]:
        steps, stated = self.steps, self.log.data.get("step")
        ids = held(stated)[steps.starts] if stated is not None else np.arange(len(steps.starts)) + 1
        for index, row in enumerate(steps.starts.tolist()):
            kind, label = ("table", "DYNAMIC") if steps.is_mixed[index] else _KINDS[int(steps.direction[index])]
            data = {"count": index + 1, "id": int(ids[index]), "kind": kind, "type": label}
            yield self._event(row, "step", f"Step {index + 1}: {kind}.", cycle=int(steps.cycle[row]), **data)

    def _removals(self) -> Iterator[Event]:
        steps, rows = self.steps, len(self._time_s)
        if not steps.phases:
            return
        first, last = np.array(steps.phases).T
        edges, direction = np.append(steps.starts, rows), steps.direction[first]
        start, stop = edges[first], edges[last + 1]
        # What moved up to the next step's first row still belongs here, unless that step goes the same way.
        goes_on = np.append(steps.direction, 0)[last + 1] == direction
        counted_to = np.minimum(np.where(goes_on, stop, stop + 1), rows)
        is_mixed = _between(steps.is_mixed, first, last + 1) > 0

        def amount(moved: dict[int, Array]) -> list[float]:
            along = np.where(direction > 0, *(_between(moved[sign], start, counted_to) for sign in (1, -1)))
            if not is_mixed.any():
                return list(np.abs(along).tolist())
            against = np.where(direction > 0, *(_between(moved[sign], start + 1, stop) for sign in (-1, 1)))
            return list(np.abs(np.where(is_mixed, along - against, along)).tolist())

        gap_rows = np.flatnonzero(self.gaps)
        ah, has_gap = amount(self._ah), np.searchsorted(gap_rows, stop) > np.searchsorted(gap_rows, start + 1)
        for column, name in enumerate(self._ids):
            wh, voltage_v = amount(self._wh(column)), _optional(self.log.data["voltage"][stop - 1, column])
            for index, row in enumerate((stop - 1).tolist()):
                kind = _KINDS[int(direction[index])][0]
                data = {"id": name, "cycle": int(steps.cycle[row]), "step": int(last[index]) + 1, "kind": kind}
                data |= {"reason": "log", "voltage_v": voltage_v[index], "ah": ah[index], "wh": wh[index]}
                message = f"Cell {column + 1} ended a {kind} of {ah[index]:.4g} Ah."
                yield self._event(row, "removal", message, column + 1, flags=["gap"] if has_gap[index] else [], **data)

    def _cycles(self) -> Iterator[Event]:
        starts, data, nothing = self._cycle_starts, self.log.data, [None] * len(self._ids)
        totals = self._totals(starts)
        string_peak_v = _optional(self._charging_peak(data["voltage"].sum(axis=1), starts))
        warmest = _optional(np.fmax.reduceat(data["temperature"], starts)) if "temperature" in data else None
        for index, (start, stop) in enumerate(zip(starts, [*starts[1:], len(self._time_s)], strict=True)):
            result = CycleResult(
                int(self.steps.cycle[start]),
                float(self._time_s[max(start - 1, 0)]),
                float(self._time_s[stop - 1]),
                resistance_ohm=list(nothing),
                max_temperature_c=warmest[index] if warmest else list(nothing),
                string_peak_v=string_peak_v[index],
                **{name: rows[index] for name, rows in totals.items()},
            )
            yield self._event(stop - 1, "cycle", f"Cycle {result.cycle} ended.", **vars(result))

    def _totals(self, starts: np.ndarray) -> dict[str, Any]:
        """Lists by stretch and then by cell, for the stretches that begin at these rows."""
        columns: dict[str, list[Array]] = {}
        for column, voltage_v in enumerate(self.log.data["voltage"].T):
            for unit, moved in (("ah", self._ah), ("wh", self._wh(column))):
                for sign in (1, -1):
                    columns.setdefault(f"{_KINDS[sign][0]}_{unit}", []).append(np.add.reduceat(moved[sign], starts))
            columns.setdefault("peak_voltage_v", []).append(self._charging_peak(voltage_v, starts))
        return {name: _optional(np.column_stack(values)) for name, values in columns.items()}

    def _charging_peak(self, voltage_v: Array, starts: np.ndarray) -> Array:
        is_charging = (self._current_a > 0) & ((self.steps.direction > 0) | self.steps.is_mixed)[self.step - 1]
        return np.fmax.reduceat(np.where(is_charging, voltage_v, np.nan), starts)

    def _watt_hours(self, column: int) -> dict[int, Array]:
        voltage_v = held(self.log.data["voltage"][:, column])
        return {
            sign: np.maximum(sign * self.before_ah, 0) * before(voltage_v)
            + np.maximum(sign * self.after_ah, 0) * voltage_v
            for sign in (1, -1)
        }


def _split(moved: Moved, current_a: Array) -> tuple[Array, Array]:
    """Shares each interval's count between its two ends, as their currents do."""
    net_ah = moved.charge_ah - moved.discharge_ah
    earlier, later = (np.maximum(np.sign(net_ah) * end_a, 0) for end_a in (before(current_a), current_a))
    before_ah = net_ah * np.divide(earlier, earlier + later, out=np.full(len(net_ah), 0.5), where=earlier + later > 0)
    both_ways = (moved.charge_ah > 0) & (moved.discharge_ah > 0)
    charged_first = change(current_a) < 0
    return (
        np.where(both_ways, np.where(charged_first, moved.charge_ah, -moved.discharge_ah), before_ah),
        np.where(both_ways, np.where(charged_first, -moved.discharge_ah, moved.charge_ah), net_ah - before_ah),
    )


def _between(column: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Array:
    running = np.zeros(len(column) + 1)
    np.cumsum(column, out=running[1:])
    return np.asarray(running[stop] - running[start])


def _optional(values: Array) -> Any:
    """As plain floats and lists, with None for NaN."""
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
