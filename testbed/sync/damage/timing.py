"""Finds a sudden step in the symbol timing, which needs no known symbols and no decisions."""

import cmath
import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Mask, power, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.knots import ROWS

# Two windows on each side of a gap, which leaves room for the step's own echoes.
_STEP_SYMBOLS, _WINDOW_STEPS, _GAP_STEPS = 8, 5, 2
_COHERENT = 0.8
_LEAST_RAD, _LEAST_DEVIATIONS = 0.6, 5  # A tenth of a symbol. Less does no harm.
_STEADY_SHARE = 0.25  # Of the step: how far the two windows on one side may differ.
_LOUD_SHARE = 0.3  # Of the frame's mean. In a fade, close paths can swing the timing quickly.
_FREE_SHARE = 0.12  # Of a window's symbols, as independent values, at the least usual roll-off.


def timing_steps(samples: Complexes, response: Complexes) -> list[int]:
    """The symbols near which it steps. Samples and response are (antennas, time), `ROWS` a symbol.

    The band's two edges carry the same symbols, and a delay turns one against the other.
    """
    symbols = samples.shape[1] // ROWS
    bins, steps = fast_length(symbols + response.shape[1]), symbols // _STEP_SYMBOLS
    reach = 4 * _WINDOW_STEPS + _GAP_STEPS
    if steps < reach:
        return []
    heard, channel = (
        dft(single(each), ROWS * bins).reshape(-1, ROWS, bins).swapaxes(0, 1)
        for each in (samples, response)
    )
    # Each is filtered by the other's channel, and so delayed once more.
    strongest = int(np.argmax(power(response).sum(axis=0))) // ROWS
    lines, levels = _window_sums(idft(heard * channel[::-1]), strongest, steps)
    return [
        _STEP_SYMBOLS * (n + reach // 2) for n in np.flatnonzero(_is_step(lines, levels)).tolist()
    ]


@compiled
def _window_sums(edges: Complexes, first: int, steps: int) -> tuple[Complexes, Floats]:
    """Of the product of the two `edges`, (2, antennas, time), and of their mean level.

    Time counts from `first`, in a circle, and a window starts at each step.
    """
    count = steps - _WINDOW_STEPS + 1
    lines, powers, levels = np.zeros(count, np.complex128), np.zeros((2, count)), np.zeros(count)
    for step in range(steps):
        line, upper, lower = 0j, 0.0, 0.0
        for antenna in range(edges.shape[1]):
            for n in range(first + step * _STEP_SYMBOLS, first + (step + 1) * _STEP_SYMBOLS):
                a, b = edges[0, antenna, n % edges.shape[2]], edges[1, antenna, n % edges.shape[2]]
                line, upper, lower = (
                    line + a * b.conjugate(),
                    upper + squared(a),
                    lower + squared(b),
                )
        for window in range(max(step - _WINDOW_STEPS + 1, 0), min(step + 1, count)):
            lines[window] += line
            powers[0, window] += upper
            powers[1, window] += lower
    for window in range(count):
        levels[window] = math.sqrt(powers[0, window] * powers[1, window]) + 1e-30
    return lines, levels


@compiled
def _is_step(lines: Complexes, levels: Floats) -> Mask:
    """For each place of the four windows."""
    late, mean_level = 2 * _WINDOW_STEPS + _GAP_STEPS, 0.0
    is_step = np.zeros(len(lines) - late - _WINDOW_STEPS, np.bool_)
    for level in levels:
        mean_level += level / len(levels)
    for n in range(len(is_step)):
        least = 1.0
        for window in (n, n + _WINDOW_STEPS, n + late, n + late + _WINDOW_STEPS):
            is_loud = levels[window] > _LOUD_SHARE * mean_level
            least = min(least, abs(lines[window]) / levels[window] * is_loud)
        if least > _COHERENT:
            first, second = lines[n], lines[n + _WINDOW_STEPS]
            third, fourth = lines[n + late], lines[n + late + _WINDOW_STEPS]
            step_rad = _apart_rad(third + fourth, first + second)
            drift_rad = max(_apart_rad(second, first), _apart_rad(fourth, third))
            variance = (1 / least**2 - 1) / (2 * _FREE_SHARE * _STEP_SYMBOLS * _WINDOW_STEPS)
            is_large = step_rad > max(_LEAST_RAD, _LEAST_DEVIATIONS * math.sqrt(variance))
            is_step[n] = is_large and drift_rad < _STEADY_SHARE * step_rad
    return is_step


@compiled
def _apart_rad(one: complex, other: complex) -> float:
    return abs(cmath.phase(one * other.conjugate()))
