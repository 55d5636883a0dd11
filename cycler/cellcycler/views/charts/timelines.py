"""Readings thinned for drawing, in one pass with flat memory. Every point kept is a real reading."""

from dataclasses import dataclass

import numpy as np

from cellcycler.session.blocks import Array, Block
from cellcycler.session.reader import Session

BLOCK_SCANS = 4000


@dataclass
class Timeline:
    """One column per cell in both arrays, since each cell has its peaks at its own times."""

    time_s: Array
    values: Array


def extremes(x: Array, values: Array, bucket: int) -> tuple[Array, Array]:
    """The lowest and the highest of each column in every `bucket` rows, in the order in which they came."""
    if bucket <= 2:
        return np.broadcast_to(x[:, None], values.shape), values
    rows, columns = values.shape
    padded = np.pad(values, ((0, -rows % bucket), (0, 0)), mode="edge") if rows % bucket else values
    low = high = padded.reshape(-1, bucket, columns)
    if (lost := np.isnan(low)).any():
        low, high = np.where(lost, np.inf, low), np.where(lost, -np.inf, high)
    within = np.sort(np.stack([low.argmin(axis=1), high.argmax(axis=1)], axis=1), axis=1)
    kept = (within + bucket * np.arange(len(within))[:, None, None]).reshape(-1, columns)
    return x[kept], np.take_along_axis(values, kept, axis=0)


def envelope(x: Array, values: Array, stretches: int) -> list[tuple[Array, Array]]:
    """Two lines: through the lowest value of each stretch, and through the highest."""
    pairs_x, pairs = (side.reshape(-1, 2) for side in extremes(x, values[:, None], max(4, -(-len(x) // stretches))))
    order = pairs.argsort(axis=1)
    return list(zip(np.take_along_axis(pairs_x, order, 1).T, np.take_along_axis(pairs, order, 1).T, strict=True))


def thinned(x: Array, y: Array, points: int) -> tuple[Array, Array]:
    """Readings spaced evenly along the drawn line, so that the steep ends keep their shape."""
    if len(x) <= points:
        return x, y
    moves = [np.abs(np.diff(axis, prepend=axis[0])) / (np.ptp(axis) or 1.0) for axis in (x, y)]
    length = np.hypot(*moves).cumsum()
    even = np.searchsorted(length, np.linspace(0, length[-1], points)).clip(max=len(length) - 1)
    kept = np.unique([*even, len(length) - 1, y.argmin(), y.argmax()])
    return x[kept], y[kept]


def read_timelines(session: Session, first: int, last: int, buckets: int) -> dict[str, Timeline]:
    """Every reading, with SOC or else the net charge, in the scans above `first`. Two points a bucket at most."""
    bucket = max(1, -(-(last - first) // buckets))
    has_soc = bool(np.isfinite(session.sample(50).soc).any())
    parts: dict[str, list[tuple[Array, Array]]] = {}
    net_ah = np.zeros(len(session.info.cells))
    size = bucket * max(1, BLOCK_SCANS // bucket)
    for block in session.traces(first, last, size) if has_soc else session.blocks(first, last, size):
        readings = {
            "voltage_v": block.voltage_v,
            "current_a": block.string_current_a[:, None],
            "temperature_c": block.temperature_c,
            **{name: getattr(block, name)[:, None] for name in ("string_voltage_v", "electrode_v", "ambient_c")},
        }
        if not isinstance(block, Block):
            readings["soc"] = block.soc
        else:
            readings["net_ah"] = net_ah + (block.charge_ah - block.discharge_ah).cumsum(axis=0)
            net_ah = readings["net_ah"][-1]
        for name, values in readings.items():
            parts.setdefault(name, []).append(extremes(block.time_s, values, bucket))
    return {name: Timeline(*(np.vstack(side) for side in zip(*found, strict=True))) for name, found in parts.items()}
