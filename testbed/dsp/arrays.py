"""Names for the kinds of array that pass between modules."""

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.compiled import compiled

Complexes = NDArray[np.complexfloating[Any, Any]]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]
# No signal is stored at such a level; it comes of damaged bytes, as NaN and infinity do.
DAMAGED_LEVEL = 1e35


def energy(values: Complexes) -> float:
    """The sum of squared magnitudes."""
    return float(np.vdot(values, values).real)


def power(values: Complexes) -> Floats:
    """Each value's squared magnitude."""
    return (values * values.conj()).real


def block_powers(values: Complexes, size: int) -> Floats:
    """The mean power in each whole block of `size` samples, summed over the rows."""
    return _block_powers(parts_of(values), 2 * size)


@compiled
def _block_powers(parts: Floats, size: int) -> Floats:
    powers = np.zeros(parts.shape[1] // size, np.float32)
    for row in parts:
        for block in range(len(powers)):
            total, start = np.float32(0), np.uint64(block * size)
            for n in range(size):
                total += row[start + np.uint64(n)] * row[start + np.uint64(n)]
            powers[block] += total * np.float32(2 / size)
    return powers


def local_mean(values: Floats, width: int) -> Floats:
    """Along the last axis, under a triangle of this mean width. None is negative."""
    from scipy.ndimage import uniform_filter1d

    means: Floats = uniform_filter1d(uniform_filter1d(values.astype(float), width + 1), width + 1)
    return means.clip(0)


def phasors(phase_rad: Floats) -> Complexes:
    """exp(j·phase) as complex64, accurate for phases of many turns."""
    turns = phase_rad / (2 * np.pi)
    wrapped_rad = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    result = np.empty(wrapped_rad.shape, np.complex64)
    result.real = np.cos(wrapped_rad)
    result.imag = np.sin(wrapped_rad)
    return result


@compiled
def tone(step_rad: float, count: int, first_rad: float) -> Complexes:
    """exp(j·(first + step·n)), as the outer product of two short ones."""
    values, fine = np.empty(count, np.complex64), np.empty(128, np.complex64)
    step, turn = cmath.exp(1j * step_rad), 1 + 0j
    for n in range(len(fine)):
        fine[n], turn = turn, turn * step
    for start in range(0, count, len(fine)):
        row = values[start : start + len(fine)]
        coarse = np.complex64(cmath.exp(1j * (first_rad + step_rad * start)))
        for n in range(len(row)):
            row[n] = coarse * fine[n]
    return values


def picked(values: NDArray[Any], places: Integers) -> NDArray[Any]:
    """values[..., places], for places known to exist. Not checking them halves the time."""
    return values.take(places, axis=-1, mode="wrap")


def parts_of(values: Complexes) -> Floats:
    """I and Q in turn along the last axis, in single precision. It may share their memory."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def is_undamaged(samples: Complexes) -> Mask:
    with np.errstate(invalid="ignore"):
        mask: Mask = (np.abs(samples.real) < DAMAGED_LEVEL) & (np.abs(samples.imag) < DAMAGED_LEVEL)
    return mask
