"""Finds which cell each relay moves."""

import numpy as np

from cellcycler.run.commissioning.cold import Findings, Survey
from cellcycler.run.commissioning.probe import Probe
from cellcycler.spec.quantities import Quantity

MOST_PULSES = 40
FEW_PULSES = 3
OWN_SIGMAS = 4.5
OTHER_SIGMAS = 6.0
"""Many other cells could stand out by chance, and only one is the relay's own."""
MOST_UNSURE = 2


def match_relays(probe: Probe, survey: Survey, found: Findings, current_a: float) -> dict[int, int]:
    """The cell that each usable cell's relay moves, where that can be told."""
    moved: dict[int, int] = {}
    unsure: list[int] = []
    for index in survey.usable:
        cell = _cell_moved_by(probe, survey, index, current_a) if len(unsure) < MOST_UNSURE else None
        if cell is None:
            unsure.append(index)
        else:
            moved[index] = cell
    holders, channels = probe.rig.holders, probe.rig.wiring.relay_channels
    for index, cell in moved.items():
        own, other = holders[index], holders[cell]
        if cell != index and moved.get(cell) != index:
            cause = f"{probe.name(index)}'s relay channel {channels[own - 1]} moves cell {other} instead"
            found.add("relays_swapped", f"{cause}: the channels are swapped. Rewire, or reorder them.", own, other)
        elif cell > index:
            cause = (
                f"{probe.name(index)} and cell {other} have their relay channels swapped: {channels[own - 1]} moves "
                f"cell {other}, and {channels[other - 1]} moves cell {own}"
            )
            remedy = "Swap the two coils' wires, or the two channels in the bench file"
            found.add("relays_swapped", f"{cause}. {remedy}.", own, other)
    if unsure:
        numbers = [holders[index] for index in unsure]
        cause = f"At {Quantity(abs(current_a), 'A')} no voltage stands out from the noise"
        unproven = f"{'these cells' if len(unsure) > 1 else 'this cell'} could not be matched to a relay"
        remedy = "Give a larger --current, or look for a stuck or welded relay or a loose sense wire"
        found.add("unproven", f"{cause}, so {unproven}: {', '.join(map(str, numbers))}. {remedy}.", *numbers)
    return moved


def _cell_moved_by(probe: Probe, survey: Survey, index: int, current_a: float) -> int | None:
    """The voltage that the relay adds narrows the choice; the cell that steps under current settles it."""
    adds_v = survey.adds_v.get(index)
    alike = [cell for cell in probe.watched if adds_v and abs(survey.voltage_v[cell] - adds_v) < 0.03 + 0.005 * adds_v]
    noise_v = np.fmax(survey.spread_v, survey.noise_v)
    probe.switch(1 << index)
    for response in probe.pulses(current_a, FEW_PULSES if len(alike) == 1 else MOST_PULSES):
        sigmas = response.step_v * (1 if current_a > 0 else -1) / (noise_v * response.error)
        best = max(probe.watched, key=lambda cell: sigmas[cell])
        if sigmas[best] > (OWN_SIGMAS if best == index else OTHER_SIGMAS):
            return best
    return alike[0] if len(alike) == 1 else None
