"""Follows phase and gain ahead of the trusted symbols, on a linear equalizer's output.

It is a decision-directed Kalman filter of the phase and its rate. It only has to keep the data from
slipping, since `track` then fits the phase to the decisions from both sides.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite import hermgauss

from testbed.dsp.arrays import Complexes, Floats, Mask, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import decay, phasor, squared
from testbed.link.block import Block
from testbed.link.constellation import Constellation
from testbed.link.demapping import Demapper
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.tracking.outward import Foresight

_KNOT_SYMBOLS = KNOT_SAMPLES // ROWS
# The loop is as quick as it can be with half the tolerated deviation, but averages so many symbols.
_LEAST_MEMORY_SYMBOLS = 20
# Natural frequencies, a symbol, of the loops that follow a rate which changes. A ramp leaves a lag
# of its acceleration over their square. Each must gain this log-likelihood over the one before.
_LOOP_RAD, _LOOP_COST = (0.0, 0.03, 0.1), 10
_LEAST_WALK = 6e-6  # In rad² a symbol: a linewidth of a millionth of the symbol rate.
# The estimates, the known symbols and their places, and the block's alphabet.
_Symbols = tuple[Complexes, Complexes, Mask, Complexes]
# An estimate's variance and its information, the phase's walk, and the gain's share of an error.
_Model = tuple[float, float, float, float]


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
    plain = single(block.descrambled(soft)), single(block.descrambled(block.known[0]))
    symbols = *plain, block.is_known, block.alphabet
    walk = max(share**2 / (information + 1e-30), _LEAST_WALK)
    given = symbols, (variance, information, walk, share), (*start,), tolerated
    phase_rad, gain = alignment.phase_rad.copy(), alignment.gain.copy()
    first, last = (
        _follow_best(*given, end, delay_symbols, phase_rad, gain)
        for end in (furthest.start - 1, furthest.stop)
    )
    return replace(alignment, phase_rad=phase_rad, gain=gain), range(first + 1, last)


@compiled
def _follow_best(
    symbols: _Symbols,
    model: _Model,
    start: tuple[float, float, float],
    tolerated: float,
    end: int,
    delay: int,
    phase_rad: Floats,
    gain: Floats,
) -> int:
    """Adds to each knot's phase and gain, by the loop that foretells the symbols best.

    A steady carrier's loop goes as far as it is sure, and the quicker ones are tried that far.
    """
    tracks, best, least = np.zeros((len(_LOOP_RAD), 2, len(gain))), 0, math.inf
    # At a low SNR the data tells next to nothing, and the known symbols must hold the loop.
    information = model[1] + 1 / (model[0] * symbols[3].shape[1])
    for loop, natural_rad in enumerate(_LOOP_RAD):
        rate_walk, most = natural_rad**4 / information, math.inf if loop else tolerated
        end, misses, count = _follow(
            symbols, model, rate_walk, start, most, end, delay, tracks[loop]
        )
        cost = count * math.log(misses + 1e-30) + _LOOP_COST * loop
        best, least = (loop, cost) if cost < least else (best, least)
    for knot in range(len(gain)):
        phase_rad[knot] += tracks[best, 0, knot]
        gain[knot] *= 1 + tracks[best, 1, knot]
    return end


@compiled
def _follow(
    symbols: _Symbols,
    model: _Model,
    rate_walk: float,
    start: tuple[float, float, float],
    tolerated: float,
    end: int,
    delay: int,
    track: Floats,
) -> tuple[int, float, int]:
    """Fills in each knot's phase and its gain less 1, from the middle on towards `end`.

    It returns the first symbol that it did not reach; past that, it holds its rate. Also the energy
    by which it missed the nearest points, and their number.
    """
    (soft, known, is_known, points), (variance, information, walk, gain_share) = symbols, model
    middle, phase_variance, rate_variance = start
    step = 1 if end > middle else -1
    knot, phase, rate, level, shared = int(middle + delay) // _KNOT_SYMBOLS, 0.0, 0.0, 1.0, 0.0
    knot, rate_variance = knot + min(step, 0), rate_variance * _KNOT_SYMBOLS**2
    misses, count = 0.0, 0
    while 0 <= knot < track.shape[1]:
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
                    misses += squared(heard - known[n])
                else:
                    precision = np.float32(1 / (variance + phase_variance))
                    more, least = _pull(heard, points[n % len(points)], precision)
                    pull, learnt, misses = pull + more, learnt + information, misses + least
                count += 1
        miss = 1 / (1 + phase_variance * learnt)
        phase += phase_variance * miss * 2 / variance * pull.imag
        rate += shared * miss * 2 / variance * pull.imag
        level *= 1 + gain_share * min(max(pull.real, -_KNOT_SYMBOLS / 2), _KNOT_SYMBOLS / 2)
        track[0, knot], track[1, knot] = phase, level - 1
        rate_variance -= shared * shared * learnt * miss
        phase_variance = (phase_variance + 2 * shared) * miss + rate_variance + walk * _KNOT_SYMBOLS
        knot, phase, shared = knot + step, phase + rate, shared * miss + rate_variance
        rate_variance += rate_walk * _KNOT_SYMBOLS**3
    return end, misses, count


@compiled
def _pull(heard: complex, points: Complexes, precision: np.float32) -> tuple[complex, float]:
    """The posterior mean of (heard − point)·conj(point), and the least |heard − point|²."""
    least = np.float32(np.inf)
    for point in points:
        least = min(least, squared(heard - point))
    along = across = total = np.float32(0)
    for point in points:
        chance = decay(abs(squared(heard - point) - least) * precision)
        product = (heard - point) * point.conjugate()
        along, across = along + product.real * chance, across + product.imag * chance
        total += chance
    return complex(along / total, across / total), float(least)
