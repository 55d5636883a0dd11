"""Joins sessions to the estimators and the fit in `cellcycler.soc`."""

from cellcycler.session.analysis.comparing import check_device_soc, compare_soc
from cellcycler.session.analysis.estimating import estimate_soc, train_soc
from cellcycler.session.analysis.fitting import fit_cell, fit_cells
from cellcycler.session.analysis.health import state_of_health

__all__ = ["check_device_soc", "compare_soc", "estimate_soc", "fit_cell", "fit_cells", "state_of_health", "train_soc"]
