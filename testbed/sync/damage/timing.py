"""Finds a sudden step in the symbol timing, which needs no known symbols and no decisions."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.dsp.arrays import Complexes, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.alignment import ROWS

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
        dft(each, ROWS * bins).reshape(-1, ROWS, bins).swapaxes(0, 1)
        for each in (samples, response)
    )
    # Each is filtered by the other's channel, and so delayed once more.
    strongest = int(np.argmax(power(response).sum(axis=0))) // ROWS
    edges = np.roll(idft(heard * channel[::-1]), -strongest, axis=2)[..., : steps * _STEP_SYMBOLS]
    by_step = (
        np.array([edges[0] * edges[1].conj(), *power(edges)])
        .reshape(3, -1, steps, _STEP_SYMBOLS)
        .sum(axis=(1, 3))
    )
    lines, upper, lower = sliding_window_view(by_step, _WINDOW_STEPS, axis=1).sum(axis=2)
    levels = np.sqrt(upper.real * lower.real) + 1e-30
    coherence = np.abs(lines) / levels * (levels > _LOUD_SHARE * levels.mean())
    starts = np.cumsum([0, _WINDOW_STEPS, _WINDOW_STEPS + _GAP_STEPS, _WINDOW_STEPS])
    windows = starts[:, np.newaxis] + np.arange(steps - reach + 1)
    first, second, third, fourth = lines[windows]
    step_rad = np.abs(np.angle((third + fourth) * (first + second).conj()))
    drift_rad = np.abs(np.angle([second * first.conj(), fourth * third.conj()])).max(axis=0)
    least = coherence[windows].min(axis=0).clip(1e-3, 1)
    deviation_rad = np.sqrt((1 / least**2 - 1) / (2 * _FREE_SHARE * _STEP_SYMBOLS * _WINDOW_STEPS))
    is_large = step_rad > np.maximum(_LEAST_RAD, _LEAST_DEVIATIONS * deviation_rad)
    is_step = (least > _COHERENT) & is_large & (drift_rad < _STEADY_SHARE * step_rad)
    return [_STEP_SYMBOLS * (n + reach // 2) for n in np.flatnonzero(is_step).tolist()]
