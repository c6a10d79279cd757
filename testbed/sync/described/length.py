"""Finds where a frame of varying length falls silent."""

import math

import numpy as np

from testbed.dsp.arrays import Floats, power
from testbed.link.block import Block
from testbed.sync.described.reading import Reading

_SURE_SILENCE = 15  # A log-likelihood ratio. Four symbols give it at 20 dB.
# A fade falls gradually. Before a true end, these symbols still have this share of the level.
_EDGE_SYMBOLS, _HOLDS = 8, 0.3
_LEAST_NOISE, _MOST_NOISE = 0.01, 0.7  # Of the level. The pulses' tails leave the first.
_LEAST_VARIANCE = 2e-3  # The last symbols are less sure than the others.


def loud_symbols(powers: Floats, least: int, snr: float) -> int:
    """Roughly, from each symbol period's power. The first `least` hold signal at this Es/N0."""
    powers = powers / (powers[:least].mean() + 1e-30)
    # Twice the share that noise has in a period, since the preamble gives that only roughly.
    noise = float(np.clip(2 / (1 + snr), _LEAST_NOISE, _MOST_NOISE))
    ratios = np.cumsum(np.pad(powers[least:] * (1 / noise - 1) + math.log(noise), (1, 0)))
    highest = np.maximum.accumulate(ratios)
    # Whatever follows a sure silence is another signal.
    for end in least + np.unique(
        np.searchsorted(highest, highest[highest - ratios > _SURE_SILENCE])
    ):
        if powers[max(0, end - _EDGE_SYMBOLS) : end].mean() > _HOLDS:
            return int(end)
    return least + int(np.argmax(ratios))


def last_symbol(longest: Block, reading: Reading, least: int) -> int:
    """The frame's exact length, from a reading of about that length and the symbols after it."""
    heard = np.append(reading.soft, reading.symbols_after)
    block = longest.first(min(len(heard), len(longest)))
    soft = heard[np.newaxis, : len(block)]
    variance = float(np.median(reading.estimates.variance)) + _LEAST_VARIANCE
    # The nearest point's chance stands for that of all.
    choice = math.log(len(block.constellation.points)) * ~block.is_known
    ratios = (power(soft) - power(soft - block.slice(soft)))[0] / variance
    ratios -= np.minimum(choice, 0.5 * block.constellation.least_distance**2 / 4 / variance)
    return least + int(np.argmax(np.cumsum(np.pad(ratios[least:], (1, 0)))))
