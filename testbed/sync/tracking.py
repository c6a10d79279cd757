"""Refines phase, gain, DC offset and clock against what the receiver expects to have arrived."""

from dataclasses import dataclass, replace

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, energy
from testbed.dsp.compiled import compiled
from testbed.dsp.phase_smoothing import smooth_phase
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment

_MOST_SEGMENTS = 64
_SEGMENT_SYMBOLS = 128
_STRAIGHT_RAD = 0.15
_MOST_STEPS = 12
_CLOCK_DEVIATION = 200e-6
# A seven-point derivative. Five fall short at the band's edges, and overstate the clock's error.
_DIFFERENCE = (3 / 4, -3 / 20, 1 / 60)
# A correction that would take less than this share off the noise, 0.01 dB, is not worth making.
_TOLERATED_NOISE = 0.003


@dataclass(frozen=True, eq=False)
class Expectation:
    """What should have arrived, and the same over the covariance of everything else."""

    samples: Complexes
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
        response = dft(taps.T.ravel().astype(np.complex64), ROWS * bins)
        spectra = _shaped(
            response, dft(sent.astype(np.complex64), bins), np.float32(noise), np.float32(variance)
        )
        if variance * energy(taps) > noise / 2:
            samples, weighted = idft(spectra)[:, :count]
        else:  # The noise is nearly all the rest, and it is white.
            samples = idft(spectra[0])[:count]
            weighted = samples * (1 / (noise + variance * energy(taps)))
        sure = ROWS * sure_symbols
        weighted[:sure] = samples[:sure] * (1 / noise)
        return Expectation(
            samples, weighted, (1 / noise, 1 / (noise + variance * energy(taps))), sure
        )


@compiled
def _shaped(
    response: Complexes, sent: Complexes, noise: np.float32, variance: np.float32
) -> Complexes:
    """At two samples a symbol, bins k and k + N hold the same symbols, and so the same error."""
    count = len(sent)
    spectra = np.empty((2, 2 * count), np.complex64)
    low, high = response[:count], response[count:]
    precision = np.empty(count, np.float32)
    for k in range(count):
        a, b = low[k], high[k]
        gain = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag
        precision[k] = np.float32(1) / (noise + variance * np.float32(0.5) * gain)
    for start in (0, count):
        half, plain, weighted = response[start:], spectra[0, start:], spectra[1, start:]
        for k in range(count):
            plain[k] = half[k] * sent[k]
        for k in range(count):
            weighted[k] = complex(plain[k].real * precision[k], plain[k].imag * precision[k])
    return spectra


def track(
    alignment: Alignment, expected: Expectation, symbols: range, *, follow_gain: bool = False
) -> tuple[Alignment, float]:
    """Judged on these symbol periods. Also gives the share of the noise that this took away."""
    knots = range(
        -(-ROWS * symbols.start // KNOT_SAMPLES),
        min(ROWS * symbols.stop, len(expected.samples)) // KNOT_SAMPLES,
    )
    size = _SEGMENT_SYMBOLS // (1 + follow_gain) * ROWS // KNOT_SAMPLES
    count = min(max(len(knots) // size, 3 + follow_gain), _MOST_SEGMENTS, len(knots))
    edges = knots.start + np.arange(count + 1) * len(knots) // count
    centres, starts = (edges[:-1] + edges[1:] - 1) / 2, edges * KNOT_SAMPLES
    sums = _segment_sums(
        alignment.samples,
        expected.samples,
        expected.weighted,
        alignment.dc_shape,
        alignment.correction,
        starts,
    )
    heard, aligned, slope_heard, slope_aligned, curvature = sums[:5]
    strength = np.maximum(aligned.real, 1e-6 * aligned.real.max() + 1e-20)
    indices = np.arange(len(alignment.phase_rad), dtype=float)

    present: Floats = np.interp(centres, indices, alignment.phase_rad)
    fitted = present
    # Linearised, since the angle of a weak segment is wild. More steps undo the sine's bend.
    for _ in range(_MOST_STEPS):
        error = (heard * np.exp(1j * (present - fitted)) - aligned) / strength
        fitted, last = smooth_phase(fitted + error.imag, 2 * strength), fitted
        if np.abs(fitted - last).max() < _STRAIGHT_RAD:
            break
    turn, gained = np.exp(1j * (present - fitted)), float(strength @ (fitted - present) ** 2)
    slope = (fitted[-1] - fitted[0]) / (centres[-1] - centres[0])
    phase_rad = _joined(centres, fitted, slope, len(indices))

    gain = alignment.gain
    if follow_gain:
        before = np.log(np.interp(centres, indices, gain))
        nepers = smooth_phase(before + np.log(np.clip(1 + error.real, 0.7, 1.4)), 2 * strength)
        gain = np.exp(np.interp(indices, centres, nepers.clip(-5, 5))).astype(np.float32)
        turn, gained = (
            turn * np.exp(before - nepers),
            gained + float(strength @ (nepers - before) ** 2),
        )

    # On a lopsided channel a delay looks partly like a phase, which was already removed.
    rad_per_symbol = -float(slope_aligned.imag.sum() / strength.sum())
    pull = slope_heard * turn - slope_aligned + 1j * rad_per_symbol * (heard * turn - aligned)
    precision = np.maximum(curvature.real - rad_per_symbol**2 * strength, 0)
    late, retiming_gain = _clock_error(
        centres * (KNOT_SAMPLES / ROWS), 2 * pull.real, 2 * precision
    )

    dc_offset = alignment.dc_offset + _dc_change(expected, sums[5:], turn, starts)
    moved = replace(
        alignment, phase_rad=phase_rad, gain=gain, dc_offset=dc_offset, late_per_symbol=late[1]
    )
    samples = KNOT_SAMPLES * len(knots)
    if retiming_gain < _TOLERATED_NOISE * samples:
        return moved, gained / samples
    phase_rad -= rad_per_symbol * (late[0] + late[1] * KNOT_SAMPLES / ROWS * indices)
    return moved.retimed(*late), (gained + retiming_gain / 2) / samples


@compiled
def _joined(places: Floats, values: Floats, outer_slope: float, count: int) -> Floats:
    """Straight lines between the values, at 0 to count − 1, with `outer_slope` beyond the ends."""
    joined, k = np.empty(count), 0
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


def _clock_error(
    times: Floats, pull: Floats, precision: Floats
) -> tuple[tuple[float, float], float]:
    """The lateness at time 0 and its growth, and what removing them would gain."""
    a, b, c = float(precision.sum()), float(precision @ times), float(precision @ times**2)
    first, second = float(pull.sum()), float(pull @ times)
    held_a, held_c = a + 1, c + _CLOCK_DEVIATION**-2
    determinant = held_a * held_c - b * b
    late, growth = (
        (held_c * first - b * second) / determinant,
        (held_a * second - b * first) / determinant,
    )
    return (late, growth), a * late**2 + 2 * b * late * growth + c * growth**2


def _dc_change(
    expected: Expectation, sums: Complexes, turn: Complexes, starts: Integers
) -> complex:
    heard, aligned, strength = sums
    precision = np.where(starts[1:] <= expected.sure_samples, *expected.precisions)
    return complex(precision @ (heard - aligned / turn) / (precision @ strength.real))
