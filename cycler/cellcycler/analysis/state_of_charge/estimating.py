"""Runs an estimator over a recorded session."""

import io
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from pydantic import ValidationError

from cellcycler.analysis.inputs import Definition, Source, cell_for, open_all, require_scans, setting
from cellcycler.analysis.outputs import claim, write_whole
from cellcycler.analysis.records import measurements, records_of
from cellcycler.analysis.state_of_charge.cautions import Cautions
from cellcycler.engine.events import Event
from cellcycler.session.blocks import Array
from cellcycler.session.reader import open_session
from cellcycler.soc.estimators import make_estimator
from cellcycler.soc.fitting.fit import check_records, check_voltage
from cellcycler.soc.fitting.placing import locate
from cellcycler.soc.learned import Network, train
from cellcycler.spec import quantities as q
from cellcycler.spec.base import Measured
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.text import read_text

CSV_HEADER = "time_s,cell,soc_percent,bound_percent\n"
MAX_MODEL_BYTES = 5_000_000
_MODEL_START = '{"format":"cellcycler-soc-network'

Model = str | Path | Network | None
PERCENT = Measured(q.SHARE, low=0, high=1)


def estimate_soc(
    session: Source,
    cell: Definition = None,
    method: str = "hybrid",
    *,
    initial: str | float | None = None,
    bias: str | float = 0.0,
    model: Model = None,
    out: str | Path | None = None,
) -> pd.DataFrame:
    """Each cell's state of charge at every scan: `time_s`, `cell`, `soc_percent` and `bound_percent`.

    `initial` ("70%" or 0.7) replaces the start read from the voltage. `bias` ("25mA" or 0.025) is added to the measured
    current, to test a method. `model` is for the method `learned`. `out` names a CSV file to write. The frame's
    `attrs["capacity_ah"]` holds the capacity that the method ended with, for each cell, and `attrs["notes"]` says
    what to check.
    """
    opened = open_session(session)
    definition, cells, scans = cell_for(opened, cell), opened.info.cells, require_scans(opened)
    start = None if initial is None else setting("--initial", initial, "%", PERCENT)
    bias_a = setting("--bias", bias, "A", Measured(q.CURRENT, q.C_RATE, low=-1000, high=1000), definition.capacity_ah)
    estimator = make_estimator(method.strip().lower(), definition, len(cells), start, network=_network(model))
    path = None if out is None else claim(out, CSV_HEADER)
    check_voltage(opened.sample(min(scans, 500)).voltage_v, definition, str(opened.path), least=0)

    gaps = [] if opened.info.origin == "import" else opened.log(kinds=["gap"])
    cautions = Cautions(definition, len(cells))
    parts: list[tuple[Array, ...]] = []
    for each in measurements(opened):
        block = each.block
        cautions.add(each)
        charge_ah = each.measured_ah + bias_a * each.carried * each.dt_s[:, None] / 3600
        current_a = each.current_a + bias_a * block.in_string
        readings = np.stack([charge_ah, current_a, block.voltage_v, block.temperature_c], axis=1)
        dt_s, (soc, bound) = each.dt_s.copy(), np.empty((2, *current_a.shape))
        for first, last in pairwise([0, *np.flatnonzero(block.gap[1:]) + 1, len(block)]):
            if block.gap[first] and (parts or first):
                low_ah, high_ah = _unobserved_ah(gaps, definition, block.time_s[first], dt_s[first])
                estimator.gap(float(dt_s[first]), each.measured_ah[first] + low_ah, each.measured_ah[first] + high_ah)
                dt_s[first] = readings[first, 0] = 0.0
            soc[first:last], bound[first:last] = estimator.follow(dt_s[first:last], readings[first:last])
        parts.append((np.repeat(block.time_s, len(cells)), np.tile(cells, len(block)), soc * 100, bound * 100))
    columns = (np.concatenate(column, axis=None) for column in zip(*parts, strict=True))
    frame = pd.DataFrame(dict(zip(CSV_HEADER.strip().split(","), columns, strict=True)))
    frame.attrs["capacity_ah"] = dict(zip(cells, estimator.capacity_ah.tolist(), strict=True))
    frame.attrs["notes"] = cautions.notes()
    if path:
        write_whole(path, _csv(frame))
    return frame


def train_soc(
    sessions: Source | Iterable[Source], cell: Definition = None, *, out: str | Path | None = None
) -> Network:
    """Trains the method `learned` on these sessions' amp-hour counts, and saves it as JSON if `out` is given."""
    opened = open_all(sessions)
    definition = cell_for(opened[0], cell)
    path = None if out is None else claim(out, _MODEL_START)
    records = [record for session in opened for record in records_of(session)]
    check_records(records, definition)
    network = train(records, [locate(record, definition) for record in records])
    if path:
        write_whole(path, [network.model_dump_json(), "\n"])
    return network


def _network(model: Model) -> Network | None:
    if model is None or isinstance(model, Network):
        return model
    try:
        return Network.model_validate_json(read_text(Path(model), MAX_MODEL_BYTES))
    except ValidationError:
        raise InputError(
            "this is not a trained model, or it is damaged. Make one with --train.", Where(str(model))
        ) from None


def _unobserved_ah(
    gaps: list[Event], cell: Cell, end_s: float, duration_s: float
) -> tuple[Array | float, Array | float]:
    """The least and the most that may have flowed. A run recorded that; in another cycler's log it may be anything."""
    if inside := [event.data for event in gaps if end_s - duration_s <= event.time_s <= end_s]:
        return np.sum([gap["low_ah"] for gap in inside], axis=0), np.sum([gap["high_ah"] for gap in inside], axis=0)
    most_ah = min(cell.max_discharge_current_a * duration_s / 3600 or np.inf, cell.capacity_ah)
    return -most_ah, most_ah


def _csv(frame: pd.DataFrame) -> Iterator[str]:
    yield CSV_HEADER
    for first in range(0, len(frame), 100_000):
        rounded = frame.iloc[first : first + 100_000].round({"time_s": 6, "soc_percent": 4, "bound_percent": 4})
        text = io.BytesIO()
        csv.write_csv(pa.Table.from_pandas(rounded), text, csv.WriteOptions(include_header=False))
        yield text.getvalue().decode()
