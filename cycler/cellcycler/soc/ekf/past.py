"""What a cell did before its record began.

A record that opens under load finds the RC pairs already charged, by a current that nobody logged. That current is
taken to be like the one that follows: the state DUTY, plus swings that come and go.
"""

import numpy as np

from cellcycler.soc.coulomb import REST_RATE, Mask
from cellcycler.soc.ekf.guesses import DUTY, Guesses
from cellcycler.soc.ekf.stretch import END, STORED, Stretch
from cellcycler.spec.cell_model import CellModel, Floats

DUTY_RATE, DUTY_DEVIATION = 0.6, 0.25
SWINGS = ((0.8, 3.0), (0.3, 60.0))  # the size of each as a C-rate, and the seconds that it lasts

# The chances of a discharge, a rest and a charge before the record: if its load is restless, and if it is steady and
# opens with a discharge, with nothing, or with a charge.
RESTLESS_CHANCES = np.array([0.996, 0.001, 0.003])
STEADY_CHANCES = np.array([[0.48, 0.48, 0.04], [0.15, 0.8, 0.05], [0.04, 0.48, 0.48]])
# The odds on a steady load at the first reading, and what each later one does to them: without load, and with.
FIRST_ODDS, UNCHANGED_ODDS, CHANGED_ODDS = (2.0, 0.1), (1.2, 5.0), (1.0, 0.2)
LEAST_ODDS, MOST_ODDS = 1e-3, 10.0  # from the least they do not recover, since a duty may cruise for a while

_EDGES_S = np.r_[0, np.geomspace(0.1, 1e5, 60)]


class Past:
    """Weighs the three pasts by the first minutes of current. A rest may open a test; a pause in a duty does not."""

    def __init__(self, count: int) -> None:
        self.odds, self.first_rates, self.chances = np.full(count, np.nan), np.zeros(count), np.ones((count, 3))

    def forget(self, cells: Mask) -> None:
        self.odds[cells], self.chances[cells] = np.nan, 1.0

    def judge(self, guesses: Guesses, rates: Floats, steps: Floats) -> None:
        """Takes each cell's C-rates, and the steps up to them."""
        is_new, was_loaded = np.isnan(self.odds), (np.abs(rates - steps) > REST_RATE).astype(np.intp)
        changed = np.abs(steps) > REST_RATE
        against = np.where(changed, np.take(CHANGED_ODDS, was_loaded), 1.0).prod(axis=1)
        favour = np.where(changed, 1.0, np.take(UNCHANGED_ODDS, was_loaded)).prod(axis=1)
        later = self.odds * np.where((against < 1) | (self.odds <= LEAST_ODDS), against, favour)
        self.first_rates = np.where(is_new, rates[:, 0], self.first_rates)
        first_odds = np.where(np.abs(self.first_rates) <= REST_RATE, *FIRST_ODDS)
        self.odds = np.where(is_new, first_odds, later.clip(LEAST_ODDS, MOST_ODDS))
        steady = STEADY_CHANCES[np.searchsorted([-REST_RATE, REST_RATE], self.first_rates)]
        before, self.chances = self.chances, (RESTLESS_CHANCES + self.odds[:, None] * steady) / (1 + self.odds[:, None])
        guesses.evidence += np.log(self.chances / before)[guesses.cell, guesses.past]


def observe_duty(guesses: Guesses, stretch: Stretch) -> None:
    """A stretch's mean current is a reading of the duty, the surer the longer it is."""
    variance = sum(2 * size**2 * lasting_s for size, lasting_s in SWINGS) / stretch.duration_s
    guesses.observe(DUTY, stretch.values[STORED, :, END] * 3600 / stretch.duration_s, variance)


def past_loads(model: CellModel, heading: Floats, room: Floats) -> tuple[Floats, Floats, Floats]:
    """The duty and each pair's current, after a load of this sign that cannot have moved more than `room`.

    Returns their means if the first current is 0, their change with that current, and their covariance.
    """
    lasted_s = np.minimum(_EDGES_S, (np.abs(heading) * room * 3600 / DUTY_RATE)[:, None])
    into_pairs = -np.diff(np.exp(-lasted_s[:, None] / np.array(model.time_constants_s)[:, None]))
    ago_s = (_EDGES_S[1:] + _EDGES_S[:-1]) / 2
    # The rows are the duty, each pair, and the first current; the columns are the duty and the swing at each time.
    weights = np.zeros((len(heading), into_pairs.shape[1] + 2, len(ago_s) + 1))
    weights[:, 1:-1, 0], weights[:, 1:-1, 1:] = into_pairs.sum(axis=2), into_pairs
    weights[:, 0, 0] = weights[:, -1, 0] = weights[:, -1, 1] = 1.0
    causes = np.zeros((len(ago_s) + 1,) * 2)
    causes[0, 0] = DUTY_DEVIATION**2
    for size, lasting_s in SWINGS:
        causes[1:, 1:] += size**2 * np.exp(-np.minimum(np.abs(ago_s - ago_s[:, None]) / lasting_s, 100))
    joint = weights @ causes @ weights.transpose(0, 2, 1)
    follows = joint[:, :-1, -1] / joint[:, -1:, -1]
    duty = np.where(heading > 0, DUTY_RATE, -DUTY_RATE)[:, None]
    return (weights[:, :-1, 0] - follows) * duty, follows, joint[:, :-1, :-1] - follows[:, :, None] * joint[:, -1:, :-1]
