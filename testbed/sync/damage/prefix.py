"""Finds a slip anywhere in a block by its cyclic prefix, which needs no training."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.sync.alignment import ROWS, Alignment

_EARLY_SYMBOLS, _LATE_SYMBOLS = 96, 24  # A longer slip shows in other ways.
_ALIKE = 0.5  # The squared correlation of a copy, down to an SNR of 4 dB.
_CERTAIN = 20.0  # A log-likelihood ratio that noise does not reach at any of the lags.


def prefix_slip(alignment: Alignment, prefix: range, block_symbols: int, flatness: float) -> int:
    """How many samples late the block's end arrives, at `ROWS` a symbol; 0 unless that is sure."""
    opening = alignment.between(prefix.start, len(prefix))
    closing = alignment.between(prefix.start + block_symbols, len(prefix))
    in_place = abs(np.vdot(opening, closing)) ** 2 / (energy(opening) * energy(closing) + 1e-30)
    if in_place > 1.5 * _ALIKE:
        return 0
    early = min(_EARLY_SYMBOLS, block_symbols // 2)
    around = alignment.between(
        prefix.start + block_symbols - early, early + len(prefix) + _LATE_SYMBOLS
    )
    likeness = _likeness(around, opening)
    best = int(np.argmax(likeness))
    evidence = flatness * len(prefix) * math.log((1 - in_place) / (1 - min(likeness[best], 0.99)))
    return best - ROWS * early if likeness[best] > _ALIKE and evidence > _CERTAIN else 0


def _likeness(samples: Complexes, pattern: Complexes) -> Floats:
    energies = np.convolve(power(samples).sum(axis=0), np.ones(pattern.shape[1]), "valid")
    matched = np.sum(list(map(np.correlate, samples, pattern)), axis=0)
    likeness: Floats = power(matched) / (energies * energy(pattern) + 1e-30)
    return likeness
