"""Finds a slip in a packet's lead, which would spoil the taps that the block is read with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, power
from testbed.sync.alignment import ROWS

_WINDOW_SAMPLES, _STEP_SAMPLES = 64 * ROWS, 8 * ROWS  # A tenth of a cycle of the fastest fading.
_LEAST_LIKENESS = 0.8  # Of the sound half. In more noise, a window could seem to vanish.
_STILL = 0.95  # Fading makes even that half's ends less like its taps than its middle is.
# Against that likeness, and against the level after the break.
_PRESENT, _ABSENT, _STILL_LOUD = 0.9, 0.4, 0.5


def lead_breaks(samples: Complexes, by_preamble: Complexes, by_header: Complexes) -> bool:
    """All are (antennas, time). The last two are the whole lead through each half's taps."""
    return _breaks_off(samples, by_header) or _breaks_off(samples[:, ::-1], by_preamble[:, ::-1])


def _breaks_off(samples: Complexes, expected: Complexes) -> bool:
    """Whether, going back from the second half, something else as loud suddenly takes its place."""
    steps, count = samples.shape[1] // _STEP_SAMPLES, _WINDOW_SAMPLES // _STEP_SAMPLES

    def windowed(values: NDArray[Any]) -> NDArray[Any]:
        by_step = (
            values[:, : steps * _STEP_SAMPLES].reshape(len(values), steps, -1).sum(axis=(0, 2))
        )
        return np.convolve(by_step, np.ones(count), "valid")

    levels = windowed(power(samples))
    likeness = np.abs(windowed(samples * expected.conj())) / np.sqrt(
        levels * windowed(power(expected)) + 1e-30
    )
    least, usual = np.quantile(likeness[steps // 2 + count // 2 :], [0.1, 0.5]).tolist()
    apart = count + 2  # The echoes of a break take a while to pass.
    is_break = (
        (likeness[apart:] > _PRESENT * usual)
        & (likeness[:-apart] < _ABSENT * usual)
        & (levels[:-apart] > _STILL_LOUD * levels[apart:])
        # An interferer would hide the lead too, but by being louder.
        & (_STILL_LOUD * levels[:-apart] < levels[apart:])
    )
    return usual > _LEAST_LIKENESS and least > _STILL * usual and bool(is_break.any())
