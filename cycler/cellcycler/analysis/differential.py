"""Differential capacity, dQ/dV."""

import numpy as np

from cellcycler.analysis.curves import Curve
from cellcycler.session.blocks import Array

STEADY_CURRENT = 0.1
SMOOTHING_BINS = 1.5


def dq_dv(curve: Curve, bins: int) -> tuple[Array, Array]:
    """Voltage and dQ/dV at the main current: the amp-hours that passed in each band of voltage, smoothed.

    Counting needs no division by a voltage step, so a flat plateau or a noisy meter gives no spike.
    """
    moved_ah, current_a = np.diff(curve.ah), curve.current_a
    if len(moved_ah) < 10 or moved_ah.sum() <= 0:
        return np.empty(0), np.empty(0)
    order = current_a[1:].argsort()
    main_a = current_a[1:][order][np.searchsorted(moved_ah[order].cumsum(), moved_ah.sum() / 2)]
    steady = np.abs(current_a - main_a) <= STEADY_CURRENT * main_a
    pairs = steady[:-1] & steady[1:]
    start_v, end_v = curve.voltage_v[:-1][pairs], curve.voltage_v[1:][pairs]
    if pairs.sum() < 10 or np.ptp(end_v) < 0.005:
        return np.empty(0), np.empty(0)
    shares = (np.arange(16) + 0.5) / 16  # each interval's charge is spread over the voltages that it crossed
    crossed_v = start_v[:, None] + (end_v - start_v)[:, None] * shares
    counts_ah, edges_v = np.histogram(crossed_v.ravel(), bins, weights=np.repeat(moved_ah[pairs] / 16, 16))
    kernel = np.exp(-0.5 * (np.arange(-5, 6) / SMOOTHING_BINS) ** 2)
    smooth_ah = np.convolve(np.pad(counts_ah, 5, mode="symmetric"), kernel / kernel.sum(), "valid")
    return (edges_v[:-1] + edges_v[1:]) / 2, smooth_ah / np.diff(edges_v)
