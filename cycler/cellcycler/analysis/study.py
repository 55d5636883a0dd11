"""A session with its one segmentation, from which every table, grade and chart is made. Each part is found once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from cellcycler.analysis import capacity
from cellcycler.analysis.capacity import Discharge, Landmarks, Passage
from cellcycler.analysis.conditions import Conditions, commonest, for_grading, places_like
from cellcycler.analysis.inputs import Definition, Source, cell_for, definition_of, setting
from cellcycler.analysis.levels import Levels
from cellcycler.analysis.segments import Segment, find_rests, read_steps
from cellcycler.analysis.self_discharge import LONG_REST_S, stored_s
from cellcycler.engine.events import Event
from cellcycler.session.half_cycles import half_cycles_by_cell
from cellcycler.session.reader import open_session
from cellcycler.spec import quantities as q
from cellcycler.spec.base import Measured
from cellcycler.spec.errors import InputError, Where

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Given:
    """What a user says of the cell, where the session does not. Quantities are written with their units."""

    cell: Definition = None
    rated: str | None = None
    active_mass: str | None = None
    anode: bool = False
    radius: str | None = None
    min_voltage: str | None = None
    max_voltage: str | None = None


class Study:
    def __init__(self, source: Source, given: Given | None = None, *, opening_cycle: int | None = None) -> None:
        """If the test begins with a discharge in `opening_cycle`, the cells are taken to have come charged."""
        given = given or Given()
        self.session = open_session(source)
        self.info, self.progress = self.session.info, self.session.progress()
        self.definition = cell = cell_for(self.session, given.cell) if given.cell else definition_of(self.session)
        self.rated_ah = _read("--rated", given.rated, q.CHARGE, cell.capacity_ah if cell else None)
        self.active_mass_g = _read("--active-mass", given.active_mass, q.MASS, cell.active_mass_g if cell else None)
        self.is_anode = given.anode or bool(cell and cell.anode)
        self.radius_m = _read("--radius", given.radius, q.LENGTH, None)
        self.min_v = _read("--min-voltage", given.min_voltage, q.VOLTAGE, cell.limits.min_voltage_v if cell else None)
        self.max_v = _read("--max-voltage", given.max_voltage, q.VOLTAGE, cell.limits.max_voltage_v if cell else None)
        if self.min_v is not None and self.max_v is not None and self.min_v >= self.max_v:
            raise InputError("the lowest voltage is not below the highest. Check both.", Where("--min-voltage"))
        self.chosen_cycles: Collection[int] | None = None
        """The only cycles whose curves are wanted."""
        self.tables: dict[str, DataFrame] = {}
        self._opening_cycle = opening_cycle

    @cached_property
    def steps(self) -> list[Segment]:
        return read_steps(self.session, self.progress)

    @cached_property
    def long_rests(self) -> list[Segment]:
        return find_rests(self.steps, LONG_REST_S)

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.session, self.progress.scans)

    @cached_property
    def removals(self) -> list[Event]:
        found = [event for event in self.session.log(kinds=["removal"]) if event.scan <= self.progress.scans]
        return sorted(found, key=lambda event: event.time_s)

    @cached_property
    def passages(self) -> list[list[Passage]]:
        """Each cell's charges and discharges."""
        of_cell, first = half_cycles_by_cell(self.removals), self.session.readings_at([1])
        met_the_floor = any(event.data["reason"] == "load_floor" for event in self.removals)
        cutoffs_v = capacity.step_cutoffs_v(self.session) if met_the_floor else {}
        found = []
        for column, cell in enumerate(self.info.cells):
            halves, first_v = of_cell.get(cell, []), float(first.voltage_v[0, column]) if len(first) else None
            landmarks = Landmarks(self.definition, halves, cutoffs_v)
            found.append(list(capacity.find_passages(halves, self.steps, landmarks, first_v, self._opening_cycle)))
        return found

    @cached_property
    def discharges(self) -> list[list[Discharge]]:
        """Each cell's full discharges."""
        return capacity.full_discharges(self.session, self.passages)

    @cached_property
    def fresh_discharges(self) -> list[list[Discharge]]:
        """Without those that followed storage, unless a cell has no other."""
        return [[each for each in own if not stored_s(each, self.long_rests)] or own for own in self.discharges]

    @cached_property
    def cycling(self) -> Conditions | None:
        """The conditions of most full discharges."""
        return commonest([each.conditions for own in self.fresh_discharges for each in own])

    @cached_property
    def grading(self) -> Conditions | None:
        """The conditions under which its cells are graded. `align` sets them for several sessions."""
        return for_grading([[each.conditions for each in own] for own in self.fresh_discharges])

    def like(self, column: int, conditions: Conditions | None) -> list[Discharge]:
        own = self.fresh_discharges[column]
        return (
            [own[place] for place in places_like(conditions, [each.conditions for each in own])] if conditions else []
        )

    def graded(self, column: int) -> list[Discharge]:
        """A cell's discharges under the conditions of grading, or failing those under the best that it has."""
        own = [each.conditions for each in self.fresh_discharges[column]]
        return self.like(column, self.grading) or self.like(column, for_grading([own]))

    @cached_property
    def largest_ah(self) -> float:
        """The most that any cell moved in one charge or discharge, finished or not."""
        finished_ah = [passage.half.ah for own in self.passages for passage in own]
        return max(finished_ah or [max(cell.charge_ah, cell.discharge_ah) for cell in self.progress.cells])


def align(studies: Sequence[Study]) -> None:
    """Makes sessions that are compared use the same conditions, where they have any in common."""
    of_cells = [[each.conditions for each in own] for study in studies for own in study.fresh_discharges]
    shared = for_grading(of_cells)
    for study in studies:
        if any(study.like(column, shared) for column in range(len(study.info.cells))):
            study.grading = shared


def _read(flag: str, text: str | None, kind: q.Kind, default: float | None) -> float | None:
    return default if text is None else setting(flag, text, kind.unit, Measured(kind))
