"""Makes a bench ready for tests: checks its wiring, and calibrates its current."""

from cellcycler.run.commissioning.calibrate import calibrate_bench
from cellcycler.run.commissioning.check import check_bench

__all__ = ["calibrate_bench", "check_bench"]
