"""Restores what a receiver's converter has clipped.

A value at the rail says only that the true one lay beyond. Its expectation is that of a Gaussian
about the expected signal, cut off there. That needs no model of the channel.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from testbed.dsp.arrays import Complexes, Floats, energy, parts_of, tone
from testbed.dsp.interpolation import BETWEEN_SAMPLES
from testbed.sync.alignment import Alignment
from testbed.sync.knots import KNOT_SAMPLES, ROWS

_ROUNDING = 2e-3  # Of the peak: what turning the samples there and back may have changed.
_LEAST_SHARE = 2e-3  # Of the values. Unclipped ones seldom put so many at their very peak.
_LEAST_LEVEL = 1e-4  # Of the signal. Samples without noise have a few levels, and lose less.
_ROUNDS = 4  # Each realignment goes on from the last one's taps.


class Clipping(NamedTuple):
    waveform: Complexes  # What the rails took.
    kept_share: float  # Of the residual. The rest now only repeats what was expected.


def clipped_off(alignment: Alignment, span: slice, expected: Complexes) -> Clipping | None:
    """What the rails took from these samples, if that counts.

    Arrays hold the live antennas' samples in `span`, corrected and not mixed.
    """
    count, period = alignment.baseband.shape[1], alignment.symbol_period_samples
    carrier = tone(2 * np.pi * alignment.carrier_cycles, count, 0.0)
    others = 0 if alignment.taken is None else alignment.taken
    captured = parts_of((alignment.baseband + others) * carrier)
    is_clipped = (captured > captured.max() - _ROUNDING) | (captured < captured.min() + _ROUNDING)
    if np.count_nonzero(is_clipped) < _LEAST_SHARE * is_clipped.size:
        return None
    correction, due = alignment.fine_correction[span], np.zeros_like(alignment.baseband)
    symbols = (np.arange(count) - alignment.origin_sample) / period
    if alignment.wander is not None:
        symbols += alignment.wander.take((symbols * (ROWS / KNOT_SAMPLES)).astype(int), mode="clip")
    due[alignment.is_live] = BETWEEN_SAMPLES.at(expected / correction, ROWS * symbols - span.start)
    is_inside = (span.start <= ROWS * symbols) & (ROWS * symbols < span.stop)
    is_judged = np.outer(alignment.is_live, is_inside.repeat(2))
    rest = parts_of(others * carrier + alignment.dc_offset[:, np.newaxis] + 0 * due)
    signs, taken = (np.sign(captured) * is_clipped)[is_judged], np.zeros_like(due)
    parts_of(taken)[is_judged], lost = _beyond(
        (captured - rest)[is_judged], parts_of(due * carrier)[is_judged], signs
    )
    restored: Complexes = alignment.resample(taken * carrier.conj())[alignment.is_live, span]
    restored *= correction
    counts = energy(restored) > _LEAST_LEVEL * energy(expected)
    return Clipping(restored, 1 - lost) if counts else None


def _beyond(heard: Floats, due: Floats, signs: Floats) -> tuple[Floats, float]:
    """How far each value lay beyond the rail of its sign, by expectation maximisation.

    The gain of what is `due` is fitted too, since it was learnt from clipped samples. Last is the
    share of the values' variance that stays unknown.
    """
    places, taken = np.flatnonzero(signs), np.zeros_like(heard)
    for _ in range(_ROUNDS):
        whole = heard + taken
        fitted = due * (due @ whole / (due @ due + 1e-30))
        # Times √2, as the error function takes it.
        deviation = (2 * np.mean((whole - fitted) ** 2)) ** 0.5 + 1e-9
        short = signs[places] * (heard - fitted)[places] / deviation
        hazard = np.pi**-0.5 / erfcx(short)
        taken[places] = signs[places] * deviation * (hazard - short)
    return taken, float(np.sum(1 - 2 * hazard * (hazard - short))) / len(heard)
