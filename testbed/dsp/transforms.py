"""DFTs along the last axis.

`stockham` takes single precision at the lengths that `fast_length` gives, in about half of ducc0's
time. ducc0 takes the rest; it vectorises within one transform, which triples SciPy's speed.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from testbed.dsp.arrays import Complexes
from testbed.dsp.stockham import LEAST_FACTOR, Plan, plan, transform

try:
    from ducc0.fft import c2c
except ImportError:  # It is installed only where it has a wheel.

    def c2c(values: Any, axes: Any, forward: bool = True, inorm: int = 0, out: Any = None) -> Any:
        return fft.fft(values) if forward else fft.ifft(values)


def dft(values: NDArray[Any], bins: int | None = None) -> Complexes:
    """Padded with zeros, or cut, to `bins`. Single precision stays single."""
    count = values.shape[-1]
    if values.dtype.char in "Ff" and (stages := plan(bins or count, -1, count)):
        return _by_stages(values, bins or count, bins or count, stages, -1)
    return library_dft(values, bins)


def library_dft(values: NDArray[Any], bins: int | None = None) -> Complexes:
    """It never waits for the compiler, as what the window shows before a first packet must not."""
    count, padded = values.shape[-1], None
    if values.dtype.kind != "c" or bins not in (None, count):
        dtype = np.promote_types(values.dtype, np.complex64)
        padded = np.empty((*values.shape[:-1], bins or count), dtype)
        padded[..., :count], padded[..., count:] = values[..., :bins], 0
        values = padded
    spectrum: Complexes = c2c(values, (values.ndim - 1,), True, 0, padded)  # In place, if copied.
    return spectrum


def idft(spectrum: NDArray[Any], kept: int | None = None) -> Complexes:
    """Or only its first `kept` values, which is quicker where they are few."""
    bins = spectrum.shape[-1]
    if spectrum.dtype.char in "Ff" and (stages := plan(bins, 1, bins)):
        values = _by_stages(spectrum, bins, kept or bins, stages, 1)
    else:
        values = library_idft(spectrum)
    return values if kept is None else values[..., :kept]


def library_idft(spectrum: NDArray[Any]) -> Complexes:
    if spectrum.dtype.kind != "c":
        spectrum = spectrum.astype(np.result_type(spectrum, np.complex64))
    values: Complexes = c2c(spectrum, (spectrum.ndim - 1,), False, 2)
    return values


def _by_stages(values: NDArray[Any], bins: int, kept: int, stages: Plan, sign: int) -> Complexes:
    rows, (radices, twiddles) = np.ascontiguousarray(values, np.complex64), stages
    if rows.ndim == 2:
        return transform(rows, bins, kept, radices, twiddles, sign)
    if rows.ndim == 1:
        row: Complexes = transform(rows[np.newaxis], bins, kept, radices, twiddles, sign)[0]
        return row
    *shape, count = rows.shape
    result = transform(rows.reshape(math.prod(shape), count), bins, kept, radices, twiddles, sign)
    return result.reshape(*shape, result.shape[1])


@cache
def fast_length(least: int) -> int:
    """With small factors, and enough of them 2 to fill the vector registers."""
    step = 64 if least > 1024 else LEAST_FACTOR if least > 4 * LEAST_FACTOR else 4
    blocks = int(fft.next_fast_len(-(-least // step)))
    return step * (blocks if blocks % 11 else int(fft.next_fast_len(blocks, real=True)))


def convolved(one: Complexes, other: Complexes) -> Complexes:
    """The full linear convolution. scipy.signal would add half a second to every start."""
    count = one.shape[-1] + other.shape[-1] - 1
    bins = fast_length(count)
    return idft(dft(one, bins) * dft(other, bins))[..., :count]


def minimum_phase(gain: NDArray[Any]) -> Complexes:
    """The causal and causally invertible response with this power gain, by the cepstrum."""
    bins = gain.shape[-1]
    cepstrum = idft(np.log(gain))[..., : bins // 2 + 1]
    cepstrum[..., :: -(-bins // 2)] /= 2  # The first, and any middle one, are their own mirrors.
    response: Complexes = np.exp(dft(cepstrum, bins))
    return response
