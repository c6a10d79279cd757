"""Follows phase and gain ahead of the trusted symbols, on a linear equalizer's output.

It is a decision-directed Kalman filter of the phase and its rate. It only has to keep the data from
slipping, since `track` then fits the phase to the decisions from both sides.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite import hermgauss

from testbed.dsp.arrays import Complexes, Floats, Mask, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import decay, phasor, squared
from testbed.link.block import Block
from testbed.link.constellation import Constellation
from testbed.link.demapping import Demapper
from testbed.records import replace
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment

_KNOT_SYMBOLS = KNOT_SAMPLES // ROWS
# A phase is good enough to decide by while its deviation moves a point by this share of the least
# distance. A wrong decision then takes four deviations.
_TOLERATED_SHARE = 1 / 8
# The loop is as quick as it can be with half that deviation, but averages at least so many symbols.
_LEAST_MEMORY_SYMBOLS = 20
_LEAST_WALK = 6e-6  # In rad² a symbol: a linewidth of a millionth of the symbol rate.


class Foresight(NamedTuple):
    """What the trusted symbols leave unsure, at their middle."""

    middle_symbol: float
    phase_variance: float
    rate_variance: float  # Of radians a symbol.


def tolerated_variance(constellation: Constellation) -> float:
    """Of the phase, or of any other error as a share of the signal."""
    return (_TOLERATED_SHARE * constellation.least_distance) ** 2


def phase_information(constellation: Constellation, variance: float) -> float:
    """Fisher's, of a data symbol in noise of this variance. A known one has 2/variance."""
    return 2 / variance * _information_share(constellation, round(10 * math.log10(variance)))


@lru_cache(maxsize=256)
def _information_share(constellation: Constellation, variance_db: int) -> float:
    variance, (places, weights) = 10 ** (max(variance_db, -50) / 10), hermgauss(12)
    noise = variance**0.5 * (places + 1j * places[:, np.newaxis]).ravel()
    heard = (constellation.points[:, np.newaxis] + noise).ravel()
    mean, _ = Demapper(constellation, heard, variance).posterior()
    scores = (heard * mean.conj()).imag.reshape(-1, len(noise))
    return float(2 / variance * np.mean(scores**2 @ np.outer(weights, weights).ravel()) / np.pi)


def followed_ahead(
    alignment: Alignment,
    block: Block,
    soft: Complexes,
    variance: float,
    start: Foresight,
    furthest: range,
    tolerated: float,
    delay_symbols: int,
) -> tuple[Alignment, range]:
    """With the phase and gain that `soft` shows, and those of the `furthest` symbols that are sure.

    The block starts with the alignment, and arrives `delay_symbols` later.
    """
    information = phase_information(block.constellation, variance)
    share = min(tolerated / 4 * information, 1 / _LEAST_MEMORY_SYMBOLS)
    phase_rad, gain = alignment.phase_rad.copy(), alignment.gain.copy()
    symbols = single(block.descrambled(soft)), single(block.descrambled(block.known[0]))
    walk = max(share**2 / (information + 1e-30), _LEAST_WALK)
    model = variance, information, walk, tolerated, share
    given = *symbols, block.is_known, single(block.constellation.points), *model, *start
    first, last = (
        _follow(*given, end, delay_symbols, phase_rad, gain)
        for end in (furthest.start - 1, furthest.stop)
    )
    return replace(alignment, phase_rad=phase_rad, gain=gain), range(first + 1, last)


@compiled
def _follow(
    soft: Complexes,
    known: Complexes,
    is_known: Mask,
    points: Complexes,
    variance: float,
    information: float,
    walk: float,
    tolerated: float,
    gain_share: float,
    middle: float,
    phase_variance: float,
    rate_variance: float,
    end: int,
    delay: int,
    phase_rad: Floats,
    gain: Floats,
) -> int:
    """Adds to each knot's phase and gain, from the middle on towards `end`.

    It returns the first symbol that it did not reach. Past that, it holds its rate.
    """
    step = 1 if end > middle else -1
    knot, phase, rate, level, shared = int(middle + delay) // _KNOT_SYMBOLS, 0.0, 0.0, 1.0, 0.0
    knot, rate_variance = knot + min(step, 0), rate_variance * _KNOT_SYMBOLS**2
    while 0 <= knot < len(gain):
        first = _KNOT_SYMBOLS * knot - delay
        nearest = first if step > 0 else first + _KNOT_SYMBOLS - 1
        if phase_variance > tolerated and (end - nearest) * step > 0:
            end = nearest
        turn, pull, learnt = phasor(-phase) * np.float32(1 / level), 0j, 0.0
        for n in range(first, first + _KNOT_SYMBOLS):
            if (end - n) * step > 0 and 0 <= n < len(soft):
                heard = soft[n] * turn
                if is_known[n]:
                    pull += (heard - known[n]) * known[n].conjugate()
                    learnt += 2 / variance * squared(known[n])
                else:
                    pull += _pull(heard, points, np.float32(1 / (variance + phase_variance)))
                    learnt += information
        miss = 1 / (1 + phase_variance * learnt)
        phase += phase_variance * miss * 2 / variance * pull.imag
        rate += shared * miss * 2 / variance * pull.imag
        level *= 1 + gain_share * min(max(pull.real, -_KNOT_SYMBOLS / 2), _KNOT_SYMBOLS / 2)
        phase_rad[knot] += phase
        gain[knot] *= level
        rate_variance -= shared * shared * learnt * miss
        phase_variance = (phase_variance + 2 * shared) * miss + rate_variance + walk * _KNOT_SYMBOLS
        knot, phase, shared = knot + step, phase + rate, shared * miss + rate_variance
    return end


@compiled
def _pull(heard: complex, points: Complexes, precision: np.float32) -> complex:
    """The posterior mean of (heard − point)·conj(point)."""
    least = np.float32(np.inf)
    for point in points:
        least = min(least, squared(heard - point))
    along = across = total = np.float32(0)
    for point in points:
        chance = decay(abs(squared(heard - point) - least) * precision)
        product = (heard - point) * point.conjugate()
        along, across = along + product.real * chance, across + product.imag * chance
        total += chance
    return complex(along / total, across / total)
