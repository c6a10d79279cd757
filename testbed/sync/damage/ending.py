"""Finds a frame that falls silent before its end, as it does where samples were dropped."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.dsp.spatial import mixed
from testbed.link.block import Block
from testbed.sync.alignment import Alignment
from testbed.sync.damage.steadiness import REACH_SYMBOLS, is_steady
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.measurements import Measurements

# Many transmitters cut the pulses of their last symbols off, so fewer than this prove nothing,
# unless the frame before had all of its own.
TAIL_SYMBOLS = 16
# A fade falls gradually. Here the level must hold up to the edge, against the longer stretch before
# it, and then fall by 6 dB within the shorter one, to near the noise.
_EDGE_SYMBOLS, _STEADY_SYMBOLS = 32, 128
_HOLDS, _FALLS, _NEAR_NOISE = 0.6, 0.25, 3
# A log-likelihood ratio. Through a narrow channel, a sound signal's level swings as if it faded.
_BEYOND_CHANCE = 10
_FLOOR = 0.01  # The last pulses' tails and echoes leave this much of the level, even without noise.
_LEAST_VARIANCE = 0.02  # The last symbols meet the next frame, and are less sure than the others.


def symbol_powers(alignment: Alignment, symbols: range) -> Floats:
    """As captured, without the gain that tracking may have put in."""
    span = slice(ROWS * symbols.start, ROWS * symbols.stop)
    heard = alignment.resampled[:, span] - np.outer(alignment.dc_offset, alignment.dc_shape[span])
    by_sample = power(mixed(alignment.mixing, heard)).sum(axis=0)
    powers: Floats = by_sample.reshape(-1, ROWS).mean(axis=1, dtype=float)
    return powers


def ends_early(alignment: Alignment, sent: range, measured: Measurements) -> bool:
    """`sent` spans the symbol periods that should hold signal."""
    span = slice(ROWS * sent.start, ROWS * sent.stop)
    heard = alignment.resampled[:, span]
    last = mixed(alignment.mixing, heard[:, -ROWS * TAIL_SYMBOLS :])
    is_short = len(sent) < TAIL_SYMBOLS + _EDGE_SYMBOLS
    opening = mixed(alignment.mixing, heard[:, : ROWS * _STEADY_SYMBOLS])
    if is_short or energy(last) / last.size > 2 * _FALLS * energy(opening) / opening.size:
        return False
    powers = symbol_powers(alignment, sent)
    if alignment.weights is not None:  # A burst's end is not the frame's.
        powers *= alignment.weights.repeat(KNOT_SAMPLES // ROWS)[sent.start : sent.stop]
    edge = _likeliest_edge(powers)
    before, after = powers[:edge], powers[edge:]
    level = float(before[-_EDGE_SYMBOLS:].mean())
    noise = level / (1 + measured.snr / (ROWS * alignment.antennas * alignment.noise_share))
    fall = float(after.mean()) / (level + 1e-30) + 1e-30
    return bool(
        len(after) >= TAIL_SYMBOLS
        and measured.flatness * len(after) * (fall - 1 - math.log(fall)) > _BEYOND_CHANCE
        and level > _HOLDS * before[-_STEADY_SYMBOLS:].mean()
        and is_steady(before[-REACH_SYMBOLS:])
        and max(after[:_EDGE_SYMBOLS].mean(), after.mean()) < _FALLS * level
        and after.mean()
        < max(_NEAR_NOISE * min(noise, _power_after(alignment, sent)), _FLOOR * level)
    )


def _power_after(alignment: Alignment, sent: range) -> float:
    """An AGC that steps down takes the noise with it, which shows once the echoes have passed."""
    quiet = alignment.between(sent.stop + TAIL_SYMBOLS + _EDGE_SYMBOLS, TAIL_SYMBOLS)
    return energy(quiet) / quiet.shape[1] if quiet.all() else math.inf


def silent_tail(block: Block, soft: Complexes) -> float:
    """The log-likelihood ratio that up to a few of the last symbols are silence, and not data."""
    if block.is_known[-TAIL_SYMBOLS - _EDGE_SYMBOLS :].any() or len(block) <= TAIL_SYMBOLS:
        return 0.0
    nearest, soft = block.constellation.slice, block.descrambled(soft)
    tail, before = soft[-TAIL_SYMBOLS:], soft[-TAIL_SYMBOLS - _EDGE_SYMBOLS : -TAIL_SYMBOLS]
    variance = energy(before - nearest(before)) / len(before) + _LEAST_VARIANCE
    ratios = np.cumsum((power(tail - nearest(tail)) - power(tail))[::-1]) / variance
    return float(ratios.max())


def _likeliest_edge(powers: Floats) -> int:
    """Where a Gaussian signal's power steps down."""
    counts = np.arange(1, len(powers))
    sums = np.cumsum(powers)[:-1]
    early, late = sums / counts, (powers.sum() - sums) / counts[::-1]
    floor = 1e-6 * float(powers.mean()) + math.ulp(0)
    costs = counts * np.log(early + floor) + counts[::-1] * np.log(np.maximum(late, 0) + floor)
    return _EDGE_SYMBOLS + int(np.argmin(costs[_EDGE_SYMBOLS - 1 :]))
