"""A small neural network from voltage, current, temperature and their moving averages to state of charge."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from cellcycler.soc.interface import OneByOne, Saved
from cellcycler.soc.record import Record, lagged
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, Floats
from cellcycler.spec.errors import InputError

AVERAGES_S = np.array([20.0, 100.0, 500.0])
FEATURES = 3 + 2 * len(AVERAGES_S)
HIDDEN = (16, 16)
MAX_WIDTH = 512
TRAINING_ROWS = 6000
TRAINING_STEPS = 600

_Row = Annotated[list[float], Field(min_length=1, max_length=MAX_WIDTH)]


class Layer(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    weights: list[_Row] = Field(max_length=MAX_WIDTH)
    biases: _Row


class Network(BaseModel):
    """Plain numbers, so that a saved model is JSON and loading one runs no code. Hidden layers use tanh."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    format: Literal["cellcycler-soc-network-1"]
    layers: list[Layer] = Field(min_length=1, max_length=8)

    @model_validator(mode="after")
    def _layers_fit(self) -> Self:
        width = FEATURES
        for layer in self.layers:
            if len(layer.weights) != width or any(len(row) != len(layer.biases) for row in layer.weights):
                raise ValueError("its layers do not fit together")
            width = len(layer.biases)
        if width != 1:
            raise ValueError("its last layer must have one output")
        return self


class Learned(OneByOne, Saved):
    """Counts nothing, so it needs no start and has no bound."""

    _state = ("soc", "_readings", "_averages")

    def __init__(self, network: Network, cell: Cell, count: int) -> None:
        self._layers = [(np.array(layer.weights), np.array(layer.biases)) for layer in network.layers]
        self.capacity_ah = np.full(count, cell.capacity_ah)
        self.soc: Floats = np.full(count, 0.5)
        self.bound = np.full(count, np.nan)
        self._readings = np.repeat([[np.nan], [0.0], [ROOM_C]], count, axis=1)
        self._averages = np.full((len(AVERAGES_S), 2, count), np.nan)

    def update(
        self, dt_s: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats | None
    ) -> None:
        readings = np.array([voltage_v, current_a, self._readings[2] if temperature_c is None else temperature_c])
        np.copyto(self._readings, readings, where=np.isfinite(readings))
        now = self._readings[:2]
        averages = now + (self._averages - now) * np.exp(-dt_s / AVERAGES_S)[:, None, None]
        self._averages = np.where(np.isnan(averages), now, averages)
        values = np.concatenate([self._readings, *self._averages]).T
        for weights, biases in self._layers[:-1]:
            values = np.tanh(values @ weights + biases)
        soc = (values @ self._layers[-1][0] + self._layers[-1][1])[:, 0]
        self.soc = np.where(np.isnan(soc), self.soc, np.minimum(np.maximum(soc, 0.0), 1.0))

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        self._averages[:] = np.nan


def train(records: Sequence[Record], socs: Sequence[Floats]) -> Network:
    """A network that gives `socs` from `records`."""
    try:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor
    except ImportError:
        raise InputError("training needs scikit-learn. Install it: pip install scikit-learn") from None

    features, wanted = np.concatenate([_features(record) for record in records]), np.concatenate(socs)
    rows = np.random.default_rng(0).permutation(len(wanted))[:TRAINING_ROWS]
    centre, scale = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-9)
    scale[2] = max(scale[2], 20.0)  # a degree of self-heating must not stand in for the time since the start
    regressor = MLPRegressor(
        hidden_layer_sizes=HIDDEN,
        activation="tanh",
        solver="lbfgs",
        alpha=0.01,
        max_iter=TRAINING_STEPS,
        tol=1e-7,
        random_state=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        regressor.fit((features[rows] - centre) / scale, wanted[rows])
    weights, biases = list(regressor.coefs_), list(regressor.intercepts_)
    weights[0], biases[0] = weights[0] / scale[:, None], biases[0] - centre / scale @ weights[0]
    layers = [Layer(weights=w.tolist(), biases=b.tolist()) for w, b in zip(weights, biases, strict=True)]
    return Network(format="cellcycler-soc-network-1", layers=layers)


def _features(record: Record) -> Floats:
    def filled(values: Floats, otherwise: float) -> Floats:
        known = np.isfinite(values)
        return (
            np.interp(record.time_s, record.time_s[known], values[known])
            if known.any()
            else np.full(len(values), otherwise)
        )

    now = [filled(record.voltage_v, 0.0), record.current_a, filled(record.temperature_c, ROOM_C)]
    averages = [lagged(values, record.dt_s / tau_s, values[0]) for tau_s in AVERAGES_S for values in now[:2]]
    return np.column_stack(now + averages)
