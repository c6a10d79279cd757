"""Finds a slip in a described frame by known symbols that turn up in the wrong place."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, energy, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block

_GROUP_SYMBOLS, _MOST_GROUPS = 16, 24
# Squared correlations. A slip of half a symbol shares one between two lags, so those are added.
_IN_PLACE, _SHIFTED = 0.5, 0.7
_CERTAIN = 12.0  # A log-likelihood ratio, beyond what the choice of a lag gives.
# One path gives way to another over hundreds of symbols, with the eye closed. A slip closes it only
# while the phase recovers.
_WINDOW_SYMBOLS, _MOST_CLOSED_WINDOWS = 32, 4
_CLOSED_EYE = 1 / 10  # Of the squared distance between points.


def pilot_slip(block: Block, soft: Complexes, channel_length: int) -> int:
    """How many symbols late some known ones arrive; 0 unless that is sure.

    `soft` is the output of a linear equalizer with still taps.
    """
    positions = np.flatnonzero(block.known[0])
    groups = np.array_split(positions, max(1, len(positions) // _GROUP_SYMBOLS))
    firsts = np.cumsum([0, *map(len, groups[:-1])])
    heard, known = soft[positions], block.known[0, positions]
    sums = (np.add.reduceat(v, firsts) for v in (heard * known.conj(), power(heard), power(known)))
    in_place = power(next(sums)) / (next(sums) * next(sums) + 1e-30)
    astray = [group for group, each in zip(groups, in_place, strict=True) if each < _IN_PLACE]
    if len(astray) in (0, len(groups)):  # With none in place, the lock itself is wrong.
        return 0
    # Known symbols often repeat, and those that are in place must not stand for the others.
    others = soft.copy()
    others[np.setdiff1d(positions, np.concatenate(astray))] = 0
    astray = astray[:_MOST_GROUPS]
    bins = fast_length(2 * len(block))
    likeness = np.array([_likeness(others, block.known[0], group, bins) for group in astray])
    # Those that the slip carried out of the frame can show nowhere, so half of them will do.
    paired = likeness + np.maximum(np.roll(likeness, 1, axis=1), np.roll(likeness, -1, axis=1))
    weight = _GROUP_SYMBOLS * (1 if np.abs((known**2).sum()) < 0.9 * energy(known) else 0.5)
    evidence = weight * np.where(paired > _SHIFTED, np.minimum(paired, 1) - _IN_PLACE / 2, 0).sum(0)
    evidence[np.mean(paired > _SHIFTED, axis=0) < 0.5] = 0
    best = int(np.argmax(evidence * (1 + 1e-3 * likeness.mean(axis=0))))
    late = best - bins * (best > bins // 2)
    if evidence[best] < _CERTAIN + math.log(bins):
        return 0
    return late if abs(late) > channel_length or _is_sudden(block, soft) else 0


def _likeness(soft: Complexes, known: Complexes, group: Integers, bins: int) -> Floats:
    """The squared correlation of one group at each lag."""
    pattern = np.zeros(bins, np.complex64)
    pattern[group] = known[group]
    matched = power(idft(dft(soft, bins) * dft(pattern).conj()))
    energies = idft(dft(power(soft) + 0j, bins) * dft((pattern != 0) + 0j).conj()).real
    likeness: Floats = matched / (energy(pattern) * np.maximum(energies, 0.3 * energy(pattern)))
    return likeness


def _is_sudden(block: Block, soft: Complexes) -> bool:
    data, points = block.descrambled(soft)[block.data_positions], block.constellation
    distances = power(data - points.slice(data))[: len(data) // _WINDOW_SYMBOLS * _WINDOW_SYMBOLS]
    by_window = distances.reshape(-1, _WINDOW_SYMBOLS).mean(axis=1)
    closed = np.count_nonzero(by_window > _CLOSED_EYE * points.least_distance**2)
    return bool(closed <= min(_MOST_CLOSED_WINDOWS, len(by_window) // 3))
