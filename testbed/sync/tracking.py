"""Refines phase, gain, DC offset and clock against what the receiver expects to have arrived."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, energy
from testbed.dsp.compiled import compiled
from testbed.dsp.phase_smoothing import smooth_phase
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment, in_order

# The phase is measured in segments this long, or half as long where the gain moves too. That is
# short against an oscillator's wander, and their number is held down for speed.
_SEGMENT_SYMBOLS, _MOST_SEGMENTS = 128, 64
_LINEAR_RAD, _MOST_STEPS = 0.15, 12  # Up to this step, the sine is straight to 0.4%.
_GAIN_STEP = 0.7, 1.4  # 3 dB each way, so that one wild segment cannot swing the gain.
CLOCK_DEVIATION = 200e-6  # A loose prior, which only keeps a short stretch from a wild slope.
# A seven-point derivative. Five fall short at the band's edges, and overstate the clock's error.
_DIFFERENCE = (3 / 4, -3 / 20, 1 / 60)
# A correction that would take less than this share off the noise, 0.01 dB, is not worth making.
_TOLERATED_NOISE = 0.003
# Thin training shows only a little of what a slide costs the data. So a correction is also made
# whenever it is this sure, as a chi-square, which matters only beyond the default packet's length.
_SURE_RETIMING = 32


@dataclass(frozen=True, eq=False)
class Expectation:
    """What should have arrived, and the same over the covariance of everything else."""

    samples: Complexes  # (antennas, time), after the mixing.
    weighted: Complexes
    # The precision of a sample up to `sure_samples`, and after.
    precisions: tuple[float, float]
    sure_samples: int

    @staticmethod
    def of(
        taps: Complexes, sent: Complexes, noise: float, variance: float, sure_symbols: int = 0
    ) -> "Expectation":
        """`sent` errs by `variance`, except in its first `sure_symbols`.

        That error passes through the channel too, so it is strongest where the signal is.
        """
        bins, count = fast_length(len(sent) + taps.shape[1]), ROWS * len(sent)
        response = dft(in_order(taps).astype(np.complex64), ROWS * bins)
        spectra = _shaped(
            response, dft(sent.astype(np.complex64), bins), np.float32(noise), np.float32(variance)
        )
        if variance * energy(taps) > noise / 2:
            samples, weighted = idft(spectra)[..., :count]
        else:  # The noise is nearly all the rest, and it is white.
            samples = idft(spectra[0])[:, :count]
            weighted = samples * (1 / (noise + variance * energy(taps)))
        sure = ROWS * sure_symbols
        weighted[:, :sure] = samples[:, :sure] * (1 / noise)
        return Expectation(
            samples, weighted, (1 / noise, 1 / (noise + variance * energy(taps))), sure
        )

    @staticmethod
    def through(
        channel: ChannelEstimate, sent: Complexes, variance: float, sure: int = 0, start: int = 0
    ) -> "Expectation":
        """The same for a channel that may move, whose first knot lies at `sent[start]`."""
        noise, length = channel.n0, channel.taps.shape[3]
        if channel.motion is None:
            return Expectation.of(channel.still_taps[:, 0], sent, noise, variance, sure)
        covered = (len(channel.taps) - 1) * channel.motion.spacing
        rows = channel.echoed(np.pad(sent, (length - 1, 0))[start:][: covered + length - 1])
        samples = in_order(np.pad(rows, ((0, 0), (start, len(sent) - start - rows.shape[1]))))
        precisions = 1 / noise, 1 / (noise + variance * channel.mean_energy)
        weighted = samples * precisions[1]
        weighted[:, : ROWS * sure] *= precisions[0] / precisions[1]
        return Expectation(samples, weighted, precisions, ROWS * sure)

    def within(self, alignment: Alignment) -> "Expectation":
        """Samples that were weighed down have as little say."""
        if alignment.weights is None:
            return self
        weights = alignment.weights.repeat(KNOT_SAMPLES)[: self.samples.shape[1]]
        return replace(self, weighted=self.weighted * weights**2)


@compiled
def _shaped(
    response: Complexes, sent: Complexes, noise: np.float32, variance: np.float32
) -> Complexes:
    """At two samples a symbol, bins k and k + N hold the same symbols, and so the same error."""
    count = len(sent)
    halves = response.reshape(-1, count)
    spectra = np.empty((2, len(halves), count), np.complex64)
    precision = np.zeros(count, np.float32)
    for row in range(len(halves)):
        for k in range(count):
            a = halves[row, k]
            precision[k] += a.real * a.real + a.imag * a.imag
    for k in range(count):
        precision[k] = np.float32(1) / (noise + variance * np.float32(0.5) * precision[k])
    for row in range(len(halves)):
        half, plain, weighted = halves[row], spectra[0, row], spectra[1, row]
        for k in range(count):
            plain[k] = half[k] * sent[k]
        for k in range(count):
            weighted[k] = complex(plain[k].real * precision[k], plain[k].imag * precision[k])
    return spectra.reshape(2, len(response), 2 * count)


class _Segments(NamedTuple):
    """For each segment: its middle in knots, and the first five of `_segment_sums`."""

    centres: Floats
    heard: Complexes
    aligned: Complexes
    slope_heard: Complexes
    slope_aligned: Complexes
    curvature: Complexes
    strength: Floats  # `aligned`, kept above zero. It is half the precision of a phase.


def track(
    alignment: Alignment, expected: Expectation, symbols: range, *, follow_gain: bool = False
) -> tuple[Alignment, float]:
    """Judged on these symbol periods. Also gives the share of the noise that this took away."""
    expected = expected.within(alignment)
    edges = _segment_edges(symbols, expected.samples.shape[1], follow_gain)
    starts, knots = edges * KNOT_SAMPLES, np.arange(len(alignment.phase_rad), dtype=float)
    by_antenna = np.empty((alignment.antennas, 8, len(starts) - 1), complex)
    for antenna in range(alignment.antennas):
        compared = alignment.samples[antenna], expected.samples[antenna], expected.weighted[antenna]
        by_antenna[antenna] = _segment_sums(
            *compared, alignment.dc_shape, alignment.correction, starts
        )
    sums = np.add.reduce(by_antenna)
    strength = np.maximum(sums[1].real, 1e-6 * sums[1].real.max() + 1e-20)
    segments = _Segments._make([(edges[:-1] + edges[1:] - 1) / 2, *sums[:5], strength])

    present: Floats = np.interp(segments.centres, knots, alignment.phase_rad)
    fitted, error = _fit_phase(segments, present)
    turn, gained = np.exp(1j * (present - fitted)), float(strength @ (fitted - present) ** 2)
    phase_rad, gain = _joined(segments.centres, fitted, len(knots)), alignment.gain
    if follow_gain:
        gain, nepers = _fit_gain(segments, error, knots, gain)
        turn, gained = turn * np.exp(-nepers), gained + float(strength @ nepers**2)
    (late, growth), retiming_gain, rad_per_symbol = _fit_clock(segments, turn)

    dc_offset = alignment.dc_offset + alignment.unmixing @ _dc_change(
        expected, by_antenna, turn, starts
    )
    # A reading that has lost the signal would feed on its own offset. The samples' peak is 1.
    dc_offset = dc_offset / np.maximum(np.abs(dc_offset), 1)
    moved = replace(
        alignment, phase_rad=phase_rad, gain=gain, dc_offset=dc_offset, late_per_symbol=growth
    )
    samples = int(starts[-1] - starts[0])
    if retiming_gain < min(_TOLERATED_NOISE * samples, _SURE_RETIMING):
        return moved, gained / samples
    phase_rad -= rad_per_symbol * (late + growth * KNOT_SAMPLES / ROWS * knots)
    return moved.retimed(late, growth), (gained + retiming_gain / 2) / samples


def _segment_edges(symbols: range, expected_samples: int, follow_gain: bool) -> Integers:
    """In knots. A line and a walk about it need three segments, and a gain one more."""
    first = -(-ROWS * symbols.start // KNOT_SAMPLES)
    knots = min(ROWS * symbols.stop, expected_samples) // KNOT_SAMPLES - first
    size = _SEGMENT_SYMBOLS // (1 + follow_gain) * ROWS // KNOT_SAMPLES
    count = min(max(knots // size, 3 + follow_gain), _MOST_SEGMENTS, knots)
    return first + np.arange(count + 1) * knots // count


def _fit_phase(segments: _Segments, present: Floats) -> tuple[Floats, Complexes]:
    """Linearised, since the angle of a weak segment is wild. Also gives the last step's error."""
    fitted, strength = present, segments.strength
    for _ in range(_MOST_STEPS):
        error = (segments.heard * np.exp(1j * (present - fitted)) - segments.aligned) / strength
        fitted, last = smooth_phase(fitted + error.imag, 2 * strength), fitted
        if np.abs(fitted - last).max() < _LINEAR_RAD:
            break
    return fitted, error


def _fit_gain(
    segments: _Segments, error: Complexes, knots: Floats, gain: Floats
) -> tuple[Floats, Floats]:
    """The gain at each knot, within ±43 dB, and each segment's change in nepers."""
    before = np.log(np.interp(segments.centres, knots, gain))
    measured = before + np.log(np.clip(1 + error.real, *_GAIN_STEP))
    nepers = smooth_phase(measured, 2 * segments.strength).clip(-5, 5)
    gain = np.exp(np.interp(knots, segments.centres, nepers)).astype(np.float32)
    return gain, nepers - before


def _fit_clock(segments: _Segments, turn: Complexes) -> tuple[tuple[float, float], float, float]:
    """The lateness at time 0 and its growth, what removing them would gain, and the phase that a
    symbol of delay looks like. On a lopsided channel that part was already removed.
    """
    centres, heard, aligned, slope_heard, slope_aligned, curvature, strength = segments
    rad_per_symbol = -float(slope_aligned.imag.sum() / strength.sum())
    pull = slope_heard * turn - slope_aligned + 1j * rad_per_symbol * (heard * turn - aligned)
    precision = 2 * np.maximum(curvature.real - rad_per_symbol**2 * strength, 0)
    times, pulls = centres * (KNOT_SAMPLES / ROWS), 2 * pull.real
    a, b, c = float(precision.sum()), float(precision @ times), float(precision @ times**2)
    first, second = float(pulls.sum()), float(pulls @ times)
    held_a, held_c = a + 1, c + CLOCK_DEVIATION**-2
    late = (held_c * first - b * second) / (held_a * held_c - b * b)
    growth = (held_a * second - b * first) / (held_a * held_c - b * b)
    return (late, growth), a * late**2 + 2 * b * late * growth + c * growth**2, rad_per_symbol


@compiled
def _joined(places: Floats, values: Floats, count: int) -> Floats:
    """Straight lines between the values, at 0 to count − 1, with their mean slope past the ends."""
    joined, k = np.empty(count), 0
    outer_slope = (values[-1] - values[0]) / (places[-1] - places[0])
    for n in range(count):
        while k + 1 < len(places) and places[k + 1] <= n:
            k += 1
        slope = outer_slope
        if n >= places[0] and k + 1 < len(places):
            slope = (values[k + 1] - values[k]) / (places[k + 1] - places[k])
        joined[n] = values[k] + slope * (n - places[k])
    return joined


@compiled
def _segment_sums(
    heard: Complexes,
    expected: Complexes,
    weighted: Complexes,
    dc_shape: Complexes,
    correction: Complexes,
    starts: Integers,
) -> Complexes:
    """With w for `weighted` and ′ for the derivative a symbol: Σ of w̄·heard, w̄·expected,
    w̄′·heard, w̄′·expected and w̄′·expected′ over each segment. Then, with d for a DC offset as
    it shows in `heard`: Σ of d̄·heard, d̄·expected and d̄·d.
    """
    slopes = np.zeros((2, len(expected)), np.complex64)
    for row, values in enumerate((weighted, expected)):
        parts, slope = values.view(np.float32), slopes[row, 3:-3].view(np.float32)
        for n in range(len(slope)):
            slope[n] = (
                np.float32(ROWS * _DIFFERENCE[0]) * (parts[n + 8] - parts[n + 4])
                + np.float32(ROWS * _DIFFERENCE[1]) * (parts[n + 10] - parts[n + 2])
                + np.float32(ROWS * _DIFFERENCE[2]) * (parts[n + 12] - parts[n])
            )
    dc = np.empty(starts[-1], np.complex64)
    for knot in range(starts[0] // KNOT_SAMPLES, starts[-1] // KNOT_SAMPLES):
        given, turned = dc_shape[knot * KNOT_SAMPLES :], dc[knot * KNOT_SAMPLES :]
        for n in range(KNOT_SAMPLES):
            turned[n] = given[n] * correction[knot]
    sums = np.empty((8, len(starts) - 1), np.complex128)
    for k in range(len(starts) - 1):
        span = slice(starts[k], starts[k + 1])
        sums[0, k] = np.vdot(weighted[span], heard[span])
        sums[1, k] = np.vdot(weighted[span], expected[span])
        sums[2, k] = np.vdot(slopes[0][span], heard[span])
        sums[3, k] = np.vdot(slopes[0][span], expected[span])
        sums[4, k] = np.vdot(slopes[0][span], slopes[1][span])
        sums[5, k] = np.vdot(dc[span], heard[span])
        sums[6, k] = np.vdot(dc[span], expected[span])
        sums[7, k] = np.vdot(dc[span], dc[span])
    return sums


def _dc_change(
    expected: Expectation, sums: Complexes, turn: Complexes, starts: Integers
) -> Complexes:
    """For each antenna, from its `_segment_sums`."""
    heard, aligned, strength = sums[:, 5], sums[:, 6], sums[0, 7]
    precision = np.where(starts[1:] <= expected.sure_samples, *expected.precisions)
    change: Complexes = (heard - aligned / turn) @ precision / (precision @ strength.real)
    return change.astype(np.complex64)
