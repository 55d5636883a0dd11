"""Carries every guess through a stretch, by the current alone."""

import numpy as np

from cellcycler.soc.acceptance import FULL, accepted
from cellcycler.soc.coulomb import Mask
from cellcycler.soc.ekf import stretch as s
from cellcycler.soc.ekf.guesses import BRANCH, ERRORS, GAIN, OFFSET, PAIRS, SOC, Guesses
from cellcycler.soc.ekf.stretch import END, Stretch
from cellcycler.soc.hysteresis import turned, unturned
from cellcycler.spec.cell_model import ROOM_C, SELF_DISCHARGE_DOUBLING_C, CellModel, Floats

OFFSET_WANDER_RATE_PER_DAY = 1 / 5000
COUNT_NOISE, CAPACITY_WANDER = 0.008, 0.002  # per full discharge
GAINS = (0.2, 5.0)
# No cell holds more, and no more doubt means anything. Beyond these, rounding would swamp the covariance.
MOST_SHARE, MOST_HOURS, MOST_VARIANCE = 10.0, 1000.0, 0.25
LEAST_VARIANCE = 1e-14  # keeps rounding from making one negative, and a faded one from the slow subnormal numbers
LEAST_KEPT, MOST_SPANS = np.exp(-30), 100  # likewise

# Each of the model's errors is a new one after this share of capacity, or after this long.
ERROR_SPANS = np.array([1.0, 0.04, np.inf, 0.3, 0.3])
ERRORS_LAST_S = np.array([6 * 3600, 6 * 3600, 100, np.inf, np.inf])


class Course:
    """Each guess at the MEAN and the END of a stretch. A `by_` array is the derivative of `soc` by a first state."""

    def __init__(self, model: CellModel, guesses: Guesses, stretch: Stretch) -> None:
        self._model, self._guesses, self._stretch = model, guesses, stretch
        first, values = guesses.state.T[..., None], stretch.values
        net = values[s.STORED] - first[OFFSET] * values[s.SENSED_H]
        net, first_soc = np.minimum(np.maximum(net, -MOST_SHARE), MOST_SHARE), np.minimum(np.maximum(first[SOC], 0), 1)
        self.soc = first_soc + first[GAIN] * net
        self.by_soc, self.by_gain = np.ones(net.shape), net
        self.by_offset = -first[GAIN] * np.minimum(values[s.SENSED_H], MOST_HOURS)
        if model.overcharge and net.max() > 0:
            self._overcharge(first_soc, net > 0, model.overcharge.span)
        doublings = (stretch.temperature_c[:, None] - ROOM_C) / SELF_DISCHARGE_DOUBLING_C
        self.soc *= np.exp(-model.self_discharge_per_s * np.exp2(doublings) * values[s.TIME_S])
        self.pairs = first[PAIRS] * values[s.PAIRS_KEPT] + values[s.PAIRS_ADDED]

        # The state is the branch at the farthest point so far.
        self._heading = np.where(guesses.heading, guesses.heading, np.sign(net[:, END]))
        self._back = guesses.back[:, None] - self._heading[:, None] * net
        toward = self._heading[:, None] * np.copysign(1, -self._back)
        self.branch_kept = np.maximum(unturned(self._back, model.hysteresis_span), LEAST_KEPT)
        self.branch = turned(first[BRANCH], toward, self.branch_kept)

    def finish(self, change: Floats) -> None:
        """Moves the guesses to the last reading, with `change` made to their first state."""
        guesses, state, duration_s = self._guesses, self._guesses.state, self._stretch.duration_s
        last, back = self._stretch.values[..., END], self._back[:, END]
        moved = np.minimum(last[s.MOVED], MOST_SHARE)
        turns = back > self._model.hysteresis_span
        retraced = (back > 0) ^ turns
        guesses.heading, guesses.back = np.where(turns, -self._heading, self._heading), back * retraced

        kept = np.ones(state.shape)
        errors_kept = np.exp(np.maximum(moved[:, None] / -ERROR_SPANS - duration_s / ERRORS_LAST_S, -30))
        kept[:, SOC], kept[:, ERRORS], kept[:, PAIRS] = self.by_soc[:, END], errors_kept, last[s.PAIRS_KEPT].T
        kept[:, BRANCH] = np.where(retraced, 1.0, self.branch_kept[:, END])
        moves = kept[:, None] * np.eye(state.shape[1])
        moves[:, SOC, OFFSET], moves[:, SOC, GAIN] = self.by_offset[:, END], self.by_gain[:, END]

        state[:, SOC], state[:, PAIRS] = self.soc[:, END], self.pairs[..., END].T
        state[:, BRANCH] = np.where(retraced, state[:, BRANCH], self.branch[:, END])
        state[:, ERRORS] *= errors_kept
        state += (moves @ change[..., None])[..., 0]
        state[:, SOC] = np.minimum(np.maximum(state[:, SOC], 0), 1)
        state[:, GAIN] = np.minimum(np.maximum(state[:, GAIN], GAINS[0]), GAINS[1])

        covariance = moves @ guesses.covariance @ moves.transpose(0, 2, 1)
        guesses.covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        variances, lost = guesses.variances, (1 - self._model.charge_efficiency) / 3
        variances += LEAST_VARIANCE
        variances[:, SOC] += COUNT_NOISE**2 * moved + lost**2 * np.minimum(np.maximum(last[s.STORED], 0), moved)
        variances[:, SOC] += last[s.UNSURE_SQUARED]
        variances[:, OFFSET] += OFFSET_WANDER_RATE_PER_DAY**2 * duration_s / 86400
        variances[:, GAIN] += CAPACITY_WANDER**2 * moved
        variances[:, ERRORS] += 1 - errors_kept * errors_kept
        if variances[:, SOC].max() > MOST_VARIANCE:
            shrink = np.sqrt(MOST_VARIANCE / np.maximum(variances[:, SOC, None], MOST_VARIANCE))
            guesses.covariance[:, SOC] *= shrink
            guesses.covariance[:, :, SOC] *= shrink

    def _overcharge(self, first: Floats, filling: Mask, span: float) -> None:
        """Near full, a nickel cell stores less and less of what it is offered."""
        spans = np.minimum(np.maximum(self.soc - first, 0) / span, MOST_SPANS)
        filled, odds = accepted(first, spans, span)
        self.soc = np.where(filling, np.where(filled > FULL, 1.0, filled), self.soc)
        self.by_soc = (np.exp(-spans) + odds) / (1 + odds)
        stored = np.where(filling, odds / (1 + odds), 1.0)
        self.by_offset, self.by_gain = self.by_offset * stored, self.by_gain * stored
