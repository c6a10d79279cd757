"""Evaluates a filtered signal between its samples: pulse shaping, clock error and retiming."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import i0

from testbed.dsp.arrays import Complexes, Floats, padded, single
from testbed.dsp.compiled import compiled
from testbed.dsp.lanes import COMPLEX_LANES, by_parts, complex_zeros, load, store

_PHASES = 1024  # Rounding a position to this grid adds errors near −65 dB.
_RUN = 4 * COMPLEX_LANES


class Interpolator:
    """y(t) = Σ x[n]·kernel(t − n), with x zero beyond its ends and t in samples of x."""

    def __init__(self, kernel: Callable[[Floats], Floats], half_width: int) -> None:
        self.half_width = half_width
        offsets = np.arange(_PHASES)[:, None] / _PHASES
        offsets = offsets + np.arange(half_width - 1, -half_width - 1, -1)
        table = padded(kernel(offsets), 0, -2 * half_width % COMPLEX_LANES)
        self._table = (table * (1 + 1j)).astype(np.complex64)  # A weight for I, and one for Q.
        # Output power for white input of unit power.
        self.noise_gain = float(np.sum(table**2) / _PHASES)

    def __call__(self, samples: Complexes, first: float, step: float, count: int) -> Complexes:
        """At `count` evenly spaced positions along the last axis, of one row or several."""
        rows = single(samples if samples.ndim > 1 else samples[np.newaxis])
        result = np.empty((len(rows), count), np.complex64)
        _interpolate(rows, self._table, float(first) - self.half_width + 1, float(step), result)
        return result if samples.ndim > 1 else result[0]

    def at(self, samples: Complexes, positions: Floats) -> Complexes:
        """At any positions along (rows, time)."""
        return _interpolate_at(single(samples), self._table, positions - self.half_width + 1)


@compiled
def _interpolate(
    rows: Complexes, table: Complexes, first: float, step: float, result: Complexes
) -> None:
    """Output n is row `phase` of the table times the samples from `start` on."""
    width, count, last_start = table.shape[1], result.shape[1], rows.shape[1] - table.shape[1]
    is_unit_step = abs(step - 1) * _RUN * _PHASES < 1
    for row in range(len(rows)):
        line, outputs, n = rows[row], result[row], 0
        while n < count:
            start, phase = _place(first + step * n)
            weights = table[phase]
            if start < 0 or start > last_start:
                outputs[n], n = _one_output(line, start, weights), n + 1
            elif (
                is_unit_step
                and _place(first + step * (n + _RUN - 1)) == (start + _RUN - 1, phase)
                and n + _RUN <= count
                and start + _RUN - 1 <= last_start
            ):
                _run_of_one_phase(line, start, weights, outputs, n)
                n += _RUN
            else:
                parts = complex_zeros()
                for k in range(0, width, COMPLEX_LANES):
                    parts += by_parts(load(weights, k), load(line, start + k))
                outputs[n], n = parts.sum(), n + 1


@compiled
def _interpolate_at(rows: Complexes, table: Complexes, firsts: Floats) -> Complexes:
    result = np.empty((len(rows), len(firsts)), np.complex64)
    for row in range(len(rows)):
        for n in range(len(firsts)):
            start, phase = _place(firsts[n])
            result[row, n] = _one_output(rows[row], start, table[phase])
    return result


@compiled
def _one_output(line: Complexes, start: int, weights: Complexes) -> np.complex64:
    total = np.complex64(0)
    for k in range(max(-start, 0), min(len(weights), len(line) - start)):
        total += line[start + k] * weights[k].real
    return total


@compiled
def _place(position: float) -> tuple[int, int]:
    return divmod(int(np.floor(position * _PHASES + 0.5)), _PHASES)


@compiled
def _run_of_one_phase(
    line: Complexes, start: int, weights: Complexes, outputs: Complexes, n: int
) -> None:
    """At a step near 1 the outputs share their weights, and so can share the lanes."""
    a = b = c = d = complex_zeros()
    for k in range(len(weights)):
        weight, at = weights[k].real, start + k
        a, b = a + load(line, at) * weight, b + load(line, at + 4) * weight
        c, d = c + load(line, at + 8) * weight, d + load(line, at + 12) * weight
    for k, lanes in enumerate((a, b, c, d)):
        store(outputs, n + COMPLEX_LANES * k, lanes)


@cache
def lowpass(pass_cycles: float, stop_cycles: float) -> Interpolator:
    """A Kaiser filter, flat to `pass_cycles` a sample and 60 dB down from `stop_cycles`."""
    half_width = int(np.ceil(1.85 / (stop_cycles - pass_cycles)))
    return Interpolator(
        lambda offsets: kaiser_lowpass(offsets, pass_cycles + stop_cycles, half_width), half_width
    )


def kaiser_lowpass(offsets: Floats, bandwidth_cycles: float, half_width: int) -> Floats:
    window = i0(5.65 * np.sqrt(1 - (offsets / half_width) ** 2)) / i0(5.65)
    values: Floats = bandwidth_cycles * np.sinc(bandwidth_cycles * offsets) * window
    return values


BETWEEN_SAMPLES = lowpass(0.45, 0.55)
