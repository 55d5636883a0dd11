"""Picks and groups cells for a pack."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellcycler.analysis.grading.partition import best_groups
from cellcycler.analysis.grading.results import GradedCell, Group, Pack
from cellcycler.spec.errors import InputError, Where, quoted
from cellcycler.wording import counted

MAX_SERIES = 250
MAX_PARALLEL = 100
RANDOM_PICKS = 2000

_WHERE = Where("--pack")


class Layout(NamedTuple):
    series: int
    parallel: int

    def __str__(self) -> str:
        return f"{self.series}s{self.parallel}p"

    @classmethod
    def read(cls, text: str) -> "Layout":
        compact = "".join(text.lower().split())
        parts = re.findall(r"([0-9]{1,6})([sp])", compact)
        numbers = {letter: int(digits) for digits, letter in parts}
        if not parts or len(numbers) != len(parts) or "".join(map("".join, parts)) != compact:
            raise InputError(f"{quoted(text)} is no layout. Write 4s2p for 4 groups in series of 2 cells each.", _WHERE)
        layout = cls(numbers.get("s", 1), numbers.get("p", 1))
        if not (1 <= layout.series <= MAX_SERIES and 1 <= layout.parallel <= MAX_PARALLEL):
            raise InputError(f"{layout} is out of range. Use 1s1p to {MAX_SERIES}s{MAX_PARALLEL}p.", _WHERE)
        return layout


def build_pack(usable: Sequence[GradedCell], layout: Layout, warnings: list[str]) -> Pack:
    """Cells with odd resistance or self-discharge go in only if the pack cannot do without them."""
    needed = layout.series * layout.parallel
    if len(usable) < needed:
        raise InputError(
            f"{layout} needs {counted(needed, 'cell')}, but only {len(usable)} finished and did not fail. "
            "Choose a smaller pack, add cells, or run without --pack to see the grades.",
            _WHERE,
        )
    ranked = sorted(usable, key=lambda cell: (_is_doubtful(cell), -(cell.capacity_ah or 0.0)))
    sound = sum(not _is_doubtful(cell) for cell in usable)
    pool = ranked[: max(sound, needed)]
    if sound < needed:
        doubtful = counted(needed - sound, "outlier")
        warnings.append(f"The pack holds {doubtful} in resistance or self-discharge, for want of other cells.")

    values = np.array([cell.capacity_ah for cell in pool], dtype=float)
    indices, bound_ah = best_groups(values, *layout)
    groups = [_group([pool[index] for index in sorted(row)]) for row in indices]
    sums_ah = [group.capacity_ah for group in groups]
    random = np.random.default_rng(0)
    picks_ah = np.array([random.choice(values, layout, replace=False).sum(axis=1) for _ in range(RANDOM_PICKS)])
    random_ah = float(picks_ah.min(axis=1).mean())
    taken = {id(cell) for group in groups for cell in group.cells}
    return Pack(
        layout=str(layout),
        groups=groups,
        spares=[cell for cell in usable if id(cell) not in taken],
        capacity_ah=min(sums_ah),
        spread_ah=max(sums_ah) - min(sums_ah),
        random_capacity_ah=random_ah,
        random_spread_ah=float(np.ptp(picks_ah, axis=1).mean()),
        gain_percent=100 * (min(sums_ah) / random_ah - 1) if random_ah else 0.0,
        upper_bound_ah=max(bound_ah, min(sums_ah)),
    )


def _is_doubtful(cell: GradedCell) -> bool:
    return "high resistance" in cell.outliers or "high self-discharge" in cell.outliers


def _group(cells: list[GradedCell]) -> Group:
    conductances = [1 / cell.resistance_ohm for cell in cells if cell.resistance_ohm and cell.resistance_ohm > 0]
    resistance_ohm = 1 / sum(conductances) if len(conductances) == len(cells) else None
    return Group(cells, sum(cell.capacity_ah or 0.0 for cell in cells), resistance_ohm)
