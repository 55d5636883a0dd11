"""The state-of-charge methods, by name."""

from collections.abc import Callable

from cellcycler.soc.coulomb import Coulomb
from cellcycler.soc.ekf.filter import Ekf
from cellcycler.soc.gauge import Gauge
from cellcycler.soc.hybrid import Hybrid
from cellcycler.soc.interface import Estimator
from cellcycler.soc.learned import Learned, Network
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError, quoted, suggest

_FROM_A_CELL: dict[str, Callable[[Cell, int, float | None], Estimator]] = {
    "coulomb": Coulomb,
    "gauge": Gauge,
    "hybrid": Hybrid,
    "ekf": Ekf,
}
LIVE_METHODS = tuple(_FROM_A_CELL)
"""The methods that need nothing but a cell definition."""
METHODS = (*LIVE_METHODS, "learned")


def make_estimator(
    method: str, cell: Cell, count: int, initial: float | None = None, *, network: Network | None = None
) -> Estimator:
    """An estimator for `count` cells. It starts from their voltages, unless `initial` (0 to 1) is given."""
    if method not in METHODS:
        raise InputError(f"{quoted(method)} is no state-of-charge method. {suggest(method, METHODS)}")
    if method in _FROM_A_CELL:
        return _FROM_A_CELL[method](cell, count, None if initial is None else float(initial))
    if network is None:
        raise InputError("the learned method needs a trained model. Make one with --train, and name it with --model.")
    return Learned(network, cell, count)
