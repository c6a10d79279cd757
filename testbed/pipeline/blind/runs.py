"""Finds stretches of a sequence, such as bursts, and sums within them."""

from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Floats, Integers, Mask


def likeliest_states(llr: Floats, switch_cost: float) -> Mask:
    """The Viterbi path between two states. `llr` favours True, and both are in nats."""
    least, most = -float(switch_cost), float(switch_cost)  # NumPy's scalars are far slower here.

    def step(before: float, now: float) -> float:
        return now + (most if before > most else before if before > least else least)

    forward = np.fromiter(accumulate(llr.tolist(), step), float)
    backward = np.fromiter(accumulate(llr[::-1].tolist(), step), float)[::-1]
    states: Mask = forward + backward > llr
    return states


def runs_of(mask: Mask) -> Integers:
    """(runs, 2): where each stretch of True starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


class Bursts:
    """Shares a sequence out among its bursts. Each takes half of the gaps beside it."""

    def __init__(self, is_on: Mask) -> None:
        self.is_on, self.runs = is_on, runs_of(is_on)
        self.edges = np.array([0, *(self.runs[:-1, 1] + self.runs[1:, 0]) // 2, len(is_on)])
        self.numbers = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        self._bounds = self.edges[self.numbers], self.edges[self.numbers + 1]

    def moving_sum(self, values: NDArray[Any], width: int) -> NDArray[Any]:
        """It never reaches into another burst, which has a gain and phases of its own."""
        sums, places = np.concatenate([np.zeros(1), values]).cumsum(), np.arange(len(values))
        low = np.maximum(places - width // 2, self._bounds[0])
        high = np.minimum(places + width // 2 + 1, self._bounds[1])
        within: NDArray[Any] = sums[high] - sums[low]
        return within
