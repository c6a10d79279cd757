"""Fits phase, gain and clock to a frame, from sums over its segments. It is all compiled."""

import cmath
import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.lanes import COMPLEX_LANES, Lanes, by_parts, complex_zeros, load
from testbed.dsp.phase_smoothing import smooth_phase
from testbed.sync.knots import KNOT_SAMPLES, ROWS

CLOCK_DEVIATION = 200e-6  # A loose prior, which only keeps a short stretch from a wild slope.
_LINEAR_RAD, _MOST_STEPS = 0.15, 12  # Up to this step, the sine is straight to 0.4%.
_LEAST_GAIN_STEP, _MOST_GAIN_STEP = (
    0.7,
    1.4,
)  # 3 dB, so that one wild segment cannot swing the gain.
_SLOPE_SEGMENTS = 8  # A curve goes on as it last went. Fewer would follow the noise.
_MOST_NEPERS = 5.0  # 43 dB.
# A seven-point derivative. Five fall short at the band's edges, and overstate the clock's error.
_NEAR, _MIDDLE, _FAR = (np.float32(ROWS * each) for each in (3 / 4, -3 / 20, 1 / 60))
# With w for the weighted expectation e, h for what was heard, ′ for the derivative a symbol, and d
# for a DC offset as it shows in h, the sums are of: w̄·h, w̄·e, w̄′·h, w̄′·e, w̄′·e′, d̄·h, d̄·e and d̄·d.
SUMS = 8
_HEARD, _ALIGNED, _SLOPE_HEARD, _SLOPE_ALIGNED, _CURVATURE, _DC_HEARD, _DC_ALIGNED, _DC = range(
    SUMS
)

_ClockFit = tuple[float, float, float, float, Floats]


@compiled
def segment_sums(
    heard: Complexes,
    expected: Complexes,
    weighted: Complexes,
    dc_shape: Complexes,
    correction: Complexes,
    edges: Integers,
    sums: Complexes,
) -> None:
    """Fills (sums, segments) for one antenna. Each segment lies between two `edges`, in knots."""
    for k in range(len(edges) - 1):
        wh = we = slope_h = slope_e = slopes = dh = de = dd = complex_zeros()
        for n in range(KNOT_SAMPLES * edges[k], KNOT_SAMPLES * edges[k + 1], COMPLEX_LANES):
            h, e, w = load(heard, n), load(expected, n), load(weighted, n).conjugate()
            wh, we = wh + h * w, we + e * w
            d = load(dc_shape, n) * correction[n // KNOT_SAMPLES]
            dh, de, dd = dh + h * d.conjugate(), de + e * d.conjugate(), dd + by_parts(d, d)
            if COMPLEX_LANES <= n <= len(expected) - 2 * COMPLEX_LANES:
                slope = _slope(weighted, n)
                slope_h, slope_e = slope_h + h * slope.conjugate(), slope_e + e * slope.conjugate()
                slopes += by_parts(slope, _slope(expected, n))
        for row, lanes in enumerate((wh, we, slope_h, slope_e, slopes, dh, de, dd)):
            total = lanes.sum()
            sums[row, k] = total.real + total.imag if row in (_CURVATURE, _DC) else total


@compiled
def _slope(values: Complexes, n: int) -> Lanes:
    slope: Lanes = (
        (load(values, n + 1) - load(values, n - 1)) * _NEAR
        + (load(values, n + 2) - load(values, n - 2)) * _MIDDLE
        + (load(values, n + 3) - load(values, n - 3)) * _FAR
    )
    return slope


def segment_snr(sums: Complexes) -> float:
    """The mean, from (antennas, sums, segments)."""
    return float(sums[:, _ALIGNED].real.sum(axis=0).mean())


@compiled
def fit_segments(
    by_antenna: Complexes, edges: Integers, old_rad: Floats, old_gain: Floats, follow_gain: bool
) -> tuple[Floats, Floats, Complexes, tuple[float, float, float, float], _ClockFit]:
    """From (antennas, sums, segments), and the phase and gain at each knot so far.

    It gives the new ones, and the factor by which they change each segment. Then come the noise
    that this takes away, the shares that the phase's walk and the gain's add to it within a
    segment, and the phase's bend. Last is what `_fit_clock` gives.
    """
    count = len(edges) - 1
    sums, turn = np.zeros((SUMS, count), np.complex128), np.empty(count, np.complex128)
    centres, precision, strongest, total = np.empty(count), np.empty(count), 0.0, 0.0
    for k in range(count):
        for antenna in range(len(by_antenna)):
            for row in range(SUMS):
                sums[row, k] += by_antenna[antenna, row, k]
        centres[k] = (edges[k] + edges[k + 1] - 1) / 2
        strongest = max(strongest, sums[_ALIGNED, k].real)
    for k in range(count):  # Of each segment's phase, kept above zero.
        precision[k] = 2 * max(sums[_ALIGNED, k].real, 1e-6 * strongest + 1e-20)
        total += precision[k]
    error, gain, gain_walk = np.empty(count, np.complex128), old_gain, 0.0
    phase_rad, gained, bend, walk = _fit_phase(
        sums, edges, centres, precision, old_rad, turn, error
    )
    if follow_gain:
        gain, more, gain_walk = _fit_gain(error, edges, centres, precision, old_gain, turn)
        gained += more
    # A walk between straight lines leaves a sixth of its step's variance.
    share = 1 / 6 * total / 2 / (KNOT_SAMPLES * (edges[-1] - edges[0]))
    return (
        phase_rad,
        gain,
        turn,
        (gained, walk * share, gain_walk * share, bend),
        _fit_clock(sums, centres, precision, turn),
    )


@compiled
def refitted_dc(
    before: Complexes,
    unmixing: Complexes,
    by_antenna: Complexes,
    turn: Complexes,
    edges: Integers,
    sure_knots: int,
    sure_precision: float,
    later_precision: float,
) -> Complexes:
    """The offset of each of the capture's antennas."""
    offsets = np.empty(len(before), np.complex64)
    for antenna in range(len(before)):
        offset = complex(before[antenna])
        for live in range(len(by_antenna)):
            sums, pull, strength = by_antenna[live], 0j, 0.0
            for k in range(len(turn)):
                precision = sure_precision if edges[k + 1] <= sure_knots else later_precision
                undone = turn[k].conjugate() * (1 / squared(turn[k]))
                pull += (sums[_DC_HEARD, k] - sums[_DC_ALIGNED, k] * undone) * precision
                strength += sums[_DC, k].real * precision
            offset += unmixing[antenna, live] * pull * (1 / strength)
        # A reading that has lost the signal would feed on its own offset. The samples' peak is 1.
        offsets[antenna] = offset * (1 / max(abs(offset), 1.0))
    return offsets


@compiled
def _fit_phase(
    sums: Complexes,
    edges: Integers,
    centres: Floats,
    precision: Floats,
    phase_rad: Floats,
    turn: Complexes,
    error: Complexes,
) -> tuple[Floats, float, float, float]:
    """Linearised, since the angle of a weak segment is wild.

    It fills each segment's `turn`, and its `error` before the last step.
    """
    present, fitted, measured = (
        segment_means(phase_rad, edges),
        np.empty(len(turn)),
        np.empty(len(turn)),
    )
    for k in range(len(turn)):
        fitted[k], turn[k] = present[k], 1
    for _ in range(_MOST_STEPS):
        for k in range(len(turn)):
            error[k] = (sums[_HEARD, k] * turn[k] - sums[_ALIGNED, k]) * (2 / precision[k])
            measured[k] = fitted[k] + error[k].imag
        (smooth, bend, walk), largest_rad = smooth_phase(measured, precision, centres, 2), 0.0
        for k in range(len(turn)):
            largest_rad = max(largest_rad, abs(smooth[k] - fitted[k]))
            fitted[k], turn[k] = smooth[k], cmath.rect(1.0, present[k] - smooth[k])
        if largest_rad < _LINEAR_RAD:
            break
    gained = 0.0
    for k in range(len(turn)):
        gained += precision[k] / 2 * (fitted[k] - present[k]) ** 2
    return _curve(fitted, bend, edges, centres, len(phase_rad)), gained, bend, walk


@compiled
def _curve(means: Floats, bend: float, edges: Integers, centres: Floats, knots: int) -> Floats:
    """At each knot, from the segments' means and the weight of the knot's square in them."""
    straight = np.empty(len(means))
    for k in range(len(means)):
        straight[k] = means[k] - bend * (
            centres[k] ** 2 + ((edges[k + 1] - edges[k]) ** 2 - 1) / 12
        )
    first = len(means) - 1 - max(len(means) // 4, min(len(means) - 1, _SLOPE_SEGMENTS))
    slope = (straight[-1] - straight[first]) / (centres[-1] - centres[first])
    joined = join(centres, straight, slope, knots)
    for knot in range(knots if bend else 0):
        joined[knot] += bend * knot**2
    return joined


@compiled
def smooth_curve(measured: Floats, precision: Floats, edges: Integers, knots: int) -> Floats:
    """At each knot, of any values that the segments show, smoothed as a phase is."""
    centres = (edges[1:] + edges[:-1] - 1) / 2
    smooth, bend, _ = smooth_phase(measured, precision, centres, 2)
    return _curve(smooth, bend, edges, centres, knots)


@compiled
def _fit_gain(
    error: Complexes,
    edges: Integers,
    centres: Floats,
    precision: Floats,
    gain: Floats,
    turn: Complexes,
) -> tuple[Floats, float, float]:
    """Its logarithm is smoothed as a phase is. Each segment's `turn` is scaled to match.

    The level that all segments share is left to the taps, since unsure symbols misstate it.
    """
    shared = total = 0.0
    for k in range(len(turn)):
        shared, total = shared + precision[k] * error[k].real, total + precision[k]
    before, measured, gained = segment_means(gain, edges), np.empty(len(turn)), 0.0
    for k in range(len(turn)):
        before[k] = math.log(before[k])
        step = min(max(1 + error[k].real - shared / total, _LEAST_GAIN_STEP), _MOST_GAIN_STEP)
        measured[k] = before[k] + math.log(step)
    (nepers, _, walk), fitted = (
        smooth_phase(measured, precision, centres, 0),
        np.empty(len(gain), np.float32),
    )
    for k in range(len(turn)):
        nepers[k] = min(max(nepers[k], -_MOST_NEPERS), _MOST_NEPERS)
        turn[k] *= math.exp(before[k] - nepers[k])
        gained += precision[k] / 2 * (nepers[k] - before[k]) ** 2
    by_knot = join(centres, nepers, 0.0, len(gain))
    for knot in range(len(gain)):
        fitted[knot] = math.exp(by_knot[knot])
    return fitted, gained, walk


@compiled
def segment_means(by_knot: Floats, edges: Integers) -> Floats:
    means = np.zeros(len(edges) - 1)
    for k in range(len(means)):
        for knot in range(edges[k], edges[k + 1]):
            means[k] += by_knot[knot]
        means[k] /= edges[k + 1] - edges[k]
    return means


@compiled
def _fit_clock(sums: Complexes, centres: Floats, precision: Floats, turn: Complexes) -> _ClockFit:
    """The lateness at time 0 and its growth, what removing them would gain, and the phase that a
    symbol of delay looks like. On a lopsided channel that part was already removed.

    Last are each segment's own lateness and its precision.
    """
    timings = np.empty((2, len(turn)))
    leaning = total = a = b = c = first = second = 0.0
    for k in range(len(turn)):
        leaning, total = leaning + sums[_SLOPE_ALIGNED, k].imag, total + precision[k]
    rad_per_symbol = -2 * leaning / total
    for k in range(len(turn)):
        missed = sums[_HEARD, k] * turn[k] - sums[_ALIGNED, k]
        slope_missed = sums[_SLOPE_HEARD, k] * turn[k] - sums[_SLOPE_ALIGNED, k]
        pull = 2 * (slope_missed.real - rad_per_symbol * missed.imag)
        weight = max(2 * sums[_CURVATURE, k].real - rad_per_symbol**2 * precision[k], 0.0)
        timings[0, k], timings[1, k] = pull / (weight + 1), weight + 1
        time = centres[k] * (KNOT_SAMPLES / ROWS)
        a, b, c = a + weight, b + weight * time, c + weight * time**2
        first, second = first + pull, second + pull * time
    held_a, held_c = a + 1, c + CLOCK_DEVIATION**-2
    late = (held_c * first - b * second) / (held_a * held_c - b * b)
    growth = (held_a * second - b * first) / (held_a * held_c - b * b)
    gained = a * late**2 + 2 * b * late * growth + c * growth**2
    return late, growth, gained, rad_per_symbol, timings


@compiled
def join(places: Floats, values: Floats, outer_slope: float, count: int) -> Floats:
    """Straight lines between the values, at 0 to count − 1, and with this slope past the ends."""
    joined, start = np.empty(count), 0
    for after in range(len(places) + 1):
        k, slope, stop = max(after - 1, 0), outer_slope, len(joined)
        if after < len(places):
            stop = min(math.ceil(places[after]), stop)
            slope = (values[after] - values[k]) / (places[after] - places[k]) if after else slope
        line, first = joined[start:stop], values[k] + slope * (start - places[k])
        for n in range(len(line)):
            line[n] = first + slope * np.int32(n)
        start = stop
    return joined
