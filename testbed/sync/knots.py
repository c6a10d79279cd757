"""The compiled loops that correct a frame's samples, a knot at a time."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import phasor
from testbed.dsp.lanes import COMPLEX_LANES, evens, load, odds, store

ROWS = 2  # Samples a symbol. One would lose energy on multipath.
KNOT_SAMPLES = 8  # They share one phase and gain. That is two vectors, and short against any drift.


@compiled
def fastest_turn_rad(phase_rad: Floats) -> float:
    """In a knot, as a mean over a few, since a loop's own jitter is no turn."""
    most, later = 0.0, phase_rad[KNOT_SAMPLES:]
    for knot in range(len(later)):
        step = abs(later[knot] - phase_rad[knot])
        most = step if step > most else most
    return most / KNOT_SAMPLES


@compiled
def twists_of(phase_rad: Floats) -> Complexes:
    """They undo each knot's slope, about its middle."""
    count = len(phase_rad)
    turns_rad, twists = (
        np.empty(KNOT_SAMPLES * count, np.float32),
        np.empty(KNOT_SAMPLES * count, np.complex64),
    )
    for knot in range(count):
        before, after = max(knot - 1, 0), min(knot + 1, count - 1)
        slope = (phase_rad[after] - phase_rad[before]) / ((after - before) * KNOT_SAMPLES)
        for n in range(KNOT_SAMPLES):
            turns_rad[KNOT_SAMPLES * knot + n] = slope * ((KNOT_SAMPLES - 1) / 2 - n)
    for n in range(len(twists)):
        twists[n] = phasor(turns_rad[n])
    return twists


@compiled
def undoing_of(phase_rad: Floats, gain: Floats) -> Complexes:
    """exp(−j·phase)/gain."""
    values = np.empty(len(gain), np.complex64)
    for knot in range(len(gain)):
        turn = phasor(phase_rad[knot])
        values[knot] = complex(turn.real / gain[knot], -turn.imag / gain[knot])
    return values


@compiled
def corrected(
    resampled: Complexes,
    dc_shape: Complexes,
    dc_offset: Complexes,
    correction: Complexes,
    mixing: Complexes,
) -> Complexes:
    """mixing @ (resampled − dc_offset·dc_shape)·correction"""
    samples = np.empty((len(mixing), resampled.shape[1]), np.complex64)
    for live in range(len(mixing)):
        for antenna in range(len(resampled)):
            line, heard, offset = samples[live], resampled[antenna], dc_offset[antenna]
            share = mixing[live, antenna]
            for knot in range(len(correction)):
                factor = correction[knot] * share
                for step in range(0, KNOT_SAMPLES, COMPLEX_LANES):
                    n = KNOT_SAMPLES * knot + step
                    part = (load(heard, n) - load(dc_shape, n) * offset) * factor
                    store(line, n, load(line, n) + part if antenna else part)
    return samples


@compiled
def as_rows(samples: Complexes) -> Complexes:
    """Only for whole knots, since it writes whole lanes."""
    periods = samples.shape[1] // ROWS
    rows = np.empty((ROWS * len(samples), periods), np.complex64)
    for antenna in range(len(samples)):
        line, early, late = samples[antenna], rows[ROWS * antenna], rows[ROWS * antenna + 1]
        for n in range(0, periods, COMPLEX_LANES):
            first, second = load(line, ROWS * n), load(line, ROWS * n + COMPLEX_LANES)
            store(early, n, evens(first, second))
            store(late, n, odds(first, second))
    return rows
