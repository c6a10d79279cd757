"""Tells where else in the band to search, for frames whose carrier has drifted out of reach."""

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers
from testbed.dsp.transforms import idft
from testbed.sync.knots import ROWS

# In cycles a symbol. Each search reaches half a step to either side, and past the last the signal's
# edge would leave the band that is sampled.
_STEP, _MOST_STEPS = 0.12, 2
_PART_SYMBOLS = 512  # Fewer show too little of their spectrum.
_DEVIATIONS = 4  # Of the power in the part of the band that two filters do not share.


def other_centres(spectrum: Complexes, matched: Complexes, spans: list[range]) -> list[int]:
    """In bins: those near any signal in a stretch that lies outside these `spans` of its samples.

    A signal lies near the centre on which the `matched` filter gathers most of it. Echoes tilt its
    spectrum, so the centres beside that one count too.
    """
    size = ROWS * _PART_SYMBOLS
    is_free = np.ones(len(matched) // size, bool)
    for span in spans:
        is_free[max(span.start, 0) // size : -(-span.stop // size)] = False
    if not is_free.any():
        return []
    steps, bins = np.arange(-_MOST_STEPS, _MOST_STEPS + 1), round(_STEP * len(matched) / ROWS)
    shifted = (np.roll(spectrum, -bins * each, axis=1) for each in steps)
    powers = np.array([block_powers(idft(each * matched), size) for each in shifted])[:, is_free]
    chance = _DEVIATIONS * (2 * _MOST_STEPS * _STEP / _PART_SYMBOLS) ** 0.5
    is_signal = powers.max(axis=0) > (1 + chance) * powers.min(axis=0)
    is_near = np.abs(steps[:, np.newaxis] - steps[powers.argmax(axis=0)[is_signal]]) <= 1
    return [bins * each for each in steps[is_near.any(axis=1)].tolist() if each]
