"""Names for the kinds of array that pass between modules."""

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.lanes import COMPLEX_LANES, by_parts, complex_zeros, load, store

Complexes = NDArray[np.complexfloating[Any, Any]]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]
# No signal is stored at such a level; it comes of damaged bytes, as NaN and infinity do.
DAMAGED_LEVEL = 1e35
_FINE_STEPS = 64


def energy(values: Complexes) -> float:
    """The sum of squared magnitudes."""
    return complex(np.vdot(values, values)).real


def without_part(values: Complexes, part: Complexes) -> Complexes:
    """Less their projection on it."""
    rest: Complexes = values - np.vdot(part, values) / np.float32(energy(part) + 1e-30) * part
    return rest


def mean_of(values: Floats) -> float:
    """Of them all, without the microseconds that `np.mean` takes to start."""
    return float(values.item() if values.size == 1 else np.add.reduce(values, None) / values.size)


def median_of(values: Floats) -> float:
    """Of them all. On a few thousand, `np.median` takes several times as long as sorting."""
    ordered, count = np.sort(values, axis=None), values.size
    return float(ordered.item((count - 1) // 2) + ordered.item(count // 2)) / 2


def power(values: Complexes) -> Floats:
    """Each value's squared magnitude."""
    if values.dtype.char == "F" and values.flags.c_contiguous and values.ndim:
        return _powers(values.ravel()).reshape(values.shape)
    return (values * values.conj()).real


@compiled
def _powers(values: Complexes) -> Floats:
    powers = np.empty(len(values), np.float32)
    for n in range(len(values)):
        powers[n] = squared(values[n])
    return powers


def block_powers(values: Complexes, size: int) -> Floats:
    """The mean power in each whole block of `size` samples, summed over the rows."""
    return _block_powers(single(values), size)


@compiled
def _block_powers(values: Complexes, size: int) -> Floats:
    powers, whole = np.zeros(values.shape[1] // size, np.float32), size - size % COMPLEX_LANES
    for index in range(len(values)):
        row = values[index]
        if size == 1:
            for n in range(len(powers)):
                powers[n] += squared(row[n])
            continue
        for block in range(len(powers)):
            start, squares = block * size, complex_zeros()
            for n in range(start, start + whole, COMPLEX_LANES):
                squares += by_parts(load(row, n), load(row, n))
            powers[block] += (squares.sum().real + squares.sum().imag) / np.float32(size)
        for block in range(len(powers) if whole < size else 0):
            for n in range(block * size + whole, block * size + size):
                powers[block] += squared(row[n]) / np.float32(size)
    return powers


@compiled
def evenness(powers: Floats) -> float:
    """The share of their places that they fill: 1 if all are equal, and 1/N if one holds all."""
    total = squares = 0.0
    for n in range(len(powers)):
        total, squares = total + powers[n], squares + np.float64(powers[n]) ** 2
    return total * total / (len(powers) * squares) if squares > 0 else 1.0


def past_peak(values: Floats, index: int) -> float:
    """How far past this highest point the top of a parabola through its neighbours lies."""
    if not 0 < index < len(values) - 1:
        return 0.0
    before, top, after = values[index - 1 : index + 2].tolist()
    return float((after - before) / (2 * (2 * top - before - after) + 1e-30))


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
    values = np.empty(-(-count // _FINE_STEPS) * _FINE_STEPS, np.complex64)
    fine = np.empty(_FINE_STEPS, np.complex64)
    step, turn = cmath.exp(1j * step_rad), 1 + 0j
    for n in range(_FINE_STEPS):
        fine[n], turn = turn, turn * step
    coarse = cmath.exp(1j * first_rad)
    for start in range(0, count, _FINE_STEPS):
        factor, coarse = np.complex64(coarse), coarse * turn
        for n in range(0, _FINE_STEPS, COMPLEX_LANES):
            store(values, start + n, load(fine, n) * factor)
    return values[:count]


def picked(values: NDArray[Any], places: Integers) -> NDArray[Any]:
    """values[..., places], for places known to exist. Not checking them halves the time."""
    return values.take(places, axis=-1, mode="wrap")


def permuted(values: Complexes, places: Integers) -> Complexes:
    """The same for places that are not negative, and twice as fast on one row of samples."""
    if values.dtype.char == "F" and values.ndim == 1:
        return _gather(values, places)
    if values.dtype.char == "F" and values.shape[:-1] == (1,):
        return _gather(values[0], places)[np.newaxis]
    return picked(values, places)


@compiled
def _gather(values: Complexes, places: Integers) -> Complexes:
    result = np.empty(len(places), np.complex64)
    for n in range(len(places)):
        result[n] = values[np.uint64(places[n])]
    return result


def single(values: NDArray[Any]) -> Complexes:
    """Contiguous and in single precision, as compiled loops take them. It may be the same array."""
    return np.ascontiguousarray(values, np.complex64)


def parts_of(values: Complexes) -> Floats:
    """I and Q in turn along the last axis, in single precision. It may share their memory."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def padded(values: NDArray[Any], before: int, after: int, fill: float = 0) -> NDArray[Any]:
    """Along the last axis. On short arrays, `np.pad` takes ten times as long."""
    count = values.shape[-1]
    result = np.empty((*values.shape[:-1], before + count + after), values.dtype)
    result.fill(fill)
    result[..., before : before + count] = values
    return result


def largest_part(samples: Complexes) -> float:
    """The greatest size of any I or Q value, which is NaN if one of them is."""
    return _largest_part(single(samples).ravel())


@compiled
def _largest_part(samples: Complexes) -> float:
    """Without its sign, a float's bits sort as its size does, and NaN's come last."""
    most, codes = np.int32(0), samples.view(np.int32)
    for n in range(len(codes)):
        most = max(most, np.int32(codes[n] & 0x7FFFFFFF))
    return float(np.int32(most).view(np.float32))


def is_undamaged(samples: Complexes) -> Mask:
    with np.errstate(invalid="ignore"):
        mask: Mask = (np.abs(samples.real) < DAMAGED_LEVEL) & (np.abs(samples.imag) < DAMAGED_LEVEL)
    return mask
