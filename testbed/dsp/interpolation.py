"""Evaluates a filtered signal between its samples: pulse shaping, clock error and retiming."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import i0

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled

_PHASES = 1024  # Rounding a position to this grid adds errors near −65 dB.


class Interpolator:
    """y(t) = Σ x[n]·kernel(t − n), with x zero beyond its ends and t in samples of x."""

    def __init__(self, kernel: Callable[[Floats], Floats], half_width: int) -> None:
        self.half_width = half_width
        offsets = np.arange(_PHASES)[:, None] / _PHASES
        offsets = offsets + np.arange(half_width - 1, -half_width - 1, -1)
        # Padded to a width that fills vector registers.
        self._table = np.pad(kernel(offsets), ((0, 0), (0, -2 * half_width % 8))).astype(np.float32)
        # Output power for white input of unit power.
        self.noise_gain = float(np.sum(self._table**2) / _PHASES)

    def __call__(self, samples: Complexes, first: float, step: float, count: int) -> Complexes:
        """At `count` evenly spaced positions along the last axis, of one row or several."""
        width, rows = self._table.shape[1], samples if samples.ndim > 1 else samples[np.newaxis]
        planes = np.zeros((2, len(rows), rows.shape[1] + 2 * width), np.float32)
        planes[0, :, width:-width], planes[1, :, width:-width] = rows.real, rows.imag
        start = float(first) + width - self.half_width + 1
        result = np.empty((len(rows), count), np.complex64)
        for row in range(len(rows)):
            _interpolate(
                planes[0, row], planes[1, row], self._table, start, float(step), result[row]
            )
        return result if samples.ndim > 1 else result[0]


@compiled
def _interpolate(
    real: Floats, imaginary: Floats, table: Floats, first: float, step: float, result: Complexes
) -> None:
    width = table.shape[1]
    for n in range(len(result)):
        whole, phase = divmod(int(np.floor((first + step * n) * _PHASES + 0.5)), _PHASES)
        # Unsigned, so that the loop needs no test for a negative index and can be vectorised.
        start = np.uint64(min(max(whole, 0), len(real) - width))
        i = q = np.float32(0)
        for k in range(width):
            i += table[phase, k] * real[start + np.uint64(k)]
            q += table[phase, k] * imaginary[start + np.uint64(k)]
        result[n] = complex(i, q)


@cache
def lowpass(pass_cycles: float, stop_cycles: float) -> Interpolator:
    """A Kaiser filter, flat to `pass_cycles` a sample and 60 dB down from `stop_cycles`."""
    half_width = int(np.ceil(1.85 / (stop_cycles - pass_cycles)))
    bandwidth = pass_cycles + stop_cycles

    def kernel(offsets: Floats) -> Floats:
        window = i0(5.65 * np.sqrt(1 - (offsets / half_width) ** 2)) / i0(5.65)
        values: Floats = bandwidth * np.sinc(bandwidth * offsets) * window
        return values

    return Interpolator(kernel, half_width)
