"""How much of the charge that flows a cell stores. Near full, a nickel cell turns more and more of it into oxygen."""

import numpy as np

from cellcycler.spec.cell_model import CellModel, Floats

FULL = 0.9995
"""A nickel cell only ever approaches full; from here it is called full."""

_ZERO, _ONE = np.array(0.0), np.array(1.0)  # numpy takes these faster than floats


def after_losses(model: CellModel, share: Floats) -> Floats:
    """A signed share of capacity, less what a charge loses to the cell's efficiency."""
    return np.minimum(share, share * model.charge_efficiency)


def accepted(soc: Floats | float, spans: Floats, span: float) -> tuple[Floats, Floats]:
    """A nickel cell's state of charge after it is offered this many spans, and the odds that it stores any more."""
    odds = np.expm1((1 - soc) / span) * np.exp(-spans)
    return 1 - span * np.log1p(odds), odds


def gas_share(soc: Floats, span: float) -> Floats:
    """The share of a charging current that makes oxygen."""
    return np.exp(np.minimum(soc - 1, 0) / span)


def gas_rise(rate: Floats) -> Floats:
    """What a nickel cell's `voltage_rise` is multiplied by at this C-rate: 1 at C/10."""
    return np.asarray(np.log1p(50 * np.abs(rate)) / np.log(6))


def counted(model: CellModel, soc: Floats, share: Floats) -> Floats:
    """The state of charge after this signed share of capacity has flowed."""
    stored = after_losses(model, share)
    moved = soc + stored
    if (gas := model.overcharge) and max(stored.ravel().tolist()) > 0:
        filled, _ = accepted(soc, np.abs(stored) / gas.span, gas.span)
        filled[filled > FULL] = 1.0
        np.copyto(moved, filled, where=stored > _ZERO)
    return np.asarray(np.minimum(np.maximum(moved, _ZERO), _ONE))
