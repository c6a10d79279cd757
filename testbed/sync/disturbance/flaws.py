"""Fits the radios' own flaws to what the expected signal leaves unexplained.

The receiver's image and DC stand still in the capture, and the transmitter's image and leak stand
still in the signal. A carrier offset, or echoes, tell them apart.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Mask, energy, single, tone
from testbed.dsp.compiled import compiled
from testbed.dsp.convolution import inner
from testbed.dsp.elementary import squared
from testbed.dsp.lanes import COMPLEX_LANES, load, store
from testbed.sync.alignment import Alignment
from testbed.sync.disturbance.findings import Estimate, Flaws
from testbed.sync.knots import KNOT_SAMPLES, ROWS

# The last is the receiver's mixer at the third harmonic of its oscillator, which meets the same
# in the transmitter: a copy of the signal, four carrier offsets away.
# A real preamble is its own image, so a level of its own must not pass for one.
_TERMS = 7
_SIGNAL, _PREAMBLE, _DC, _LEAK, _RX_IMAGE, _TX_IMAGE, _HARMONIC = range(_TERMS)
# Most radios are clean, so only this much is fitted at first. It shows what adds 2% to the noise.
GLANCE_SAMPLES = 2048
_SIGNIFICANT = 14.0  # Of a squared estimate over its variance, which chance reaches once in 10⁵.
_LEAST_NEW_SHARE = 0.1  # A term that the earlier ones foretell better than this cannot be told.
# How far the receiver's image lies from the signal, in cycles a symbol. Past the first, the receive
# filter takes some of it. Past the second, too little is left, as in any capture of real samples.
_FILTERED_SHIFT, _MOST_SHIFT = 0.15, 0.9
_MOST_IMAGE = 0.5  # No radio is worse; the samples are then not what they were said to be.


class _Solution(NamedTuple):
    terms: Complexes  # (terms, time)
    weights: Complexes  # 0 for a term that cannot be told.
    variances: Floats  # Infinite for those.
    images_alike: bool

    is_significant: bool


def leak_cycles(alignment: Alignment) -> float:
    """Where the transmitter's oscillator lies, a sample, once the carrier is removed."""
    return -alignment.waveform.center_offset_hz / alignment.waveform.symbol_rate_hz / ROWS


def radio_flaws(
    alignment: Alignment,
    span: slice,
    residual: Complexes,
    expected: Complexes,
    mirrored: Callable[[int], Complexes],
    leak_gains: Complexes,
    weights: Floats | None,
    signal_power: float,
    real_samples: int,
) -> tuple[Flaws, Complexes | None]:
    """The flaws, and their waveform if they stand out of the noise.

    Arrays hold the live antennas' samples in `span`, corrected and not mixed. `mirrored` gives so
    many of what the conjugate of the sent symbols would have become. `leak_gains` are the
    channel's, by knot. The receiver's image is that of the first antenna. The first
    `real_samples` are of symbols that lie on one line.
    """
    shift = abs(2 * alignment.carrier_cycles * alignment.symbol_period_samples)
    edge_cycles = alignment.waveform.pulse_shape.edge_cycles / ROWS
    allowed, leak_at = np.array([True] * _TERMS), leak_cycles(alignment)
    allowed[_RX_IMAGE] = allowed[_HARMONIC] = shift < _MOST_SHIFT
    allowed[_LEAK] = abs(leak_at) < edge_cycles
    # Off centre, it meets a part of the channel that the signal does not measure.
    allowed[_TX_IMAGE] = not leak_at

    def solved(count: int) -> list[_Solution]:
        leak = tone(2 * np.pi * leak_at, count, 0.0)
        leaks = leak * single(leak_gains[:, : count // KNOT_SAMPLES]).repeat(KNOT_SAMPLES, axis=1)
        turns = alignment.dc_shape[span], alignment.correction[span.start // KNOT_SAMPLES :]
        rows = zip(single(residual), single(expected), single(mirrored(count)), leaks, strict=True)
        return [
            _solve(_terms(*each, *turns, real_samples), weights, allowed, alignment.noise_share)
            for each in rows
        ]

    whole = residual.shape[1]
    is_filtered = _FILTERED_SHIFT < shift < _MOST_SHIFT
    solutions = solved(count := whole if is_filtered else min(whole, GLANCE_SAMPLES))
    is_found = any(each.is_significant for each in solutions)
    if is_found and count < whole:
        solutions = solved(whole)
        is_found = any(each.is_significant for each in solutions)
    if allowed[_RX_IMAGE] and (is_found or is_filtered):
        images = alignment.receiver_image(alignment.baseband)[alignment.is_live, span]
        solutions = list(map(_with_true_image, solutions, images))
        if alignment.taken is not None:  # Other signals have images too.
            images = alignment.receiver_image(alignment.taken)[alignment.is_live, span]
            for each, image in zip(solutions, images, strict=True):
                each.terms[_RX_IMAGE] += image
    flaws = _flaws(solutions, signal_power)
    if not is_found:
        return flaws, None
    parts = [each.weights[_DC:].astype(np.complex64) @ each.terms[_DC:-1] for each in solutions]
    return flaws, np.array(parts)


@compiled
def _terms(
    residual: Complexes,
    expected: Complexes,
    mirrored: Complexes,
    leak: Complexes,
    dc_shape: Complexes,
    correction: Complexes,
    real_samples: int,
) -> Complexes:
    """The waveform of each term, and last the residual, for as long as `leak` lasts."""
    count = len(leak)
    terms = np.empty((_TERMS + 1, count), np.complex64)
    for n in range(0, count, COMPLEX_LANES):
        undoing, signal, dc = correction[n // KNOT_SAMPLES], load(expected, n), load(dc_shape, n)
        turn = dc * dc * (undoing * undoing * (np.float32(1) / squared(undoing)))
        store(terms, _SIGNAL * count + n, signal)
        store(terms, _PREAMBLE * count + n, signal * np.float32(n < real_samples))
        store(terms, _DC * count + n, dc * undoing)
        store(terms, _LEAK * count + n, load(leak, n))
        store(terms, _RX_IMAGE * count + n, signal.conjugate() * turn)
        store(terms, _TX_IMAGE * count + n, load(mirrored, n))
        store(terms, _HARMONIC * count + n, signal * turn * turn)
        store(terms, _TERMS * count + n, load(residual, n))
    return terms


def _solve(terms: Complexes, weights: Floats | None, allowed: Mask, share: float) -> _Solution:
    """`share` is that of the band which the noise fills."""
    weighed = terms if weights is None else terms * weights[: terms.shape[1]]
    return _Solution(terms, *_least_squares(weighed, allowed, share))


@compiled
def _least_squares(
    terms: Complexes, allowed: Mask, share: float
) -> tuple[Complexes, Floats, bool, bool]:
    """Sweeps out one term after another, and skips those that bring nothing new."""
    size = len(terms)
    table, whole = np.empty((size, size), np.complex128), np.empty(size)
    for row in range(size):
        for column in range(row + 1):
            table[row, column] = inner(terms[row], 0, terms[column], 0, terms.shape[1])
            table[column, row] = table[row, column].conjugate()
        whole[row] = table[row, row].real
    is_used, are_alike = np.zeros(size - 1, np.bool_), False
    for term in range(size - 1):
        if term == _RX_IMAGE:
            are_alike = table[_TX_IMAGE, _TX_IMAGE].real > _LEAST_NEW_SHARE * whole[_TX_IMAGE]
        pivot = table[term, term].real
        is_used[term] = allowed[term] and pivot > _LEAST_NEW_SHARE * whole[term]
        if is_used[term]:
            table[term, term] = 1
            for column in range(size):
                table[term, column] *= 1 / pivot
            for row in range(size):
                if row != term:
                    factor, table[row, term] = table[row, term], 0
                    for column in range(size):
                        table[row, column] -= factor * table[term, column]
    noise = max(table[-1, -1].real, 1e-6 * whole[-1], 1e-30) / max(terms.shape[1] - size, 1)
    values, variances = np.zeros(size - 1, np.complex128), np.empty(size - 1)
    is_significant = False
    for term in range(size - 1):
        values[term] = table[term, -1] * is_used[term]
        variances[term] = noise * table[term, term].real / share if is_used[term] else np.inf
        is_significant |= term >= _LEAK and squared(values[term]) > _SIGNIFICANT * variances[term]
    are_alike = are_alike and allowed[_TX_IMAGE] and not is_used[_TX_IMAGE]
    return values, variances, are_alike, is_significant


def _with_true_image(solution: _Solution, image: Complexes) -> _Solution:
    """The capture's own conjugate needs no decisions, and has passed through the receive filter."""
    terms, values, variances, *_ = solution
    passed = float(np.vdot(terms[_RX_IMAGE], image).real) / (energy(terms[_RX_IMAGE]) + 1e-30)
    if abs(values[_RX_IMAGE]) < _MOST_IMAGE * passed:
        terms[_RX_IMAGE] = image
        values[_RX_IMAGE] /= passed
        variances[_RX_IMAGE] /= passed**2
    else:
        values[_RX_IMAGE], variances[_RX_IMAGE] = 0, np.inf
    return solution


def _flaws(solutions: list[_Solution], signal_power: float) -> Flaws:
    """The transmitter's flaws are pooled over the antennas."""
    weighted, precision, leak_power, leak_variance = 0j, 0.0, 0.0, 0.0
    for each in reversed(solutions):
        weights, variances = each.weights.tolist(), each.variances.tolist()
        weighted += weights[_TX_IMAGE] / variances[_TX_IMAGE]
        precision += 1 / variances[_TX_IMAGE]
        leak_power += abs(weights[_LEAK]) ** 2 / signal_power
        leak_variance += variances[_LEAK] / signal_power
    rx_image = _told(weights[_RX_IMAGE], variances[_RX_IMAGE])
    leak = _told(leak_power**0.5, leak_variance)
    if solutions[0].images_alike:
        return Flaws(either_image=rx_image, leak=leak)
    return Flaws(
        rx_image, _told(weighted / precision, 1 / precision) if precision else None, leak=leak
    )


def _told(value: complex, variance: float) -> Estimate | None:
    return Estimate(value, variance) if 0 < variance < math.inf else None
