"""DFTs along the last axis. ducc0 vectorises within one transform, which triples SciPy's speed."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from testbed.dsp.arrays import Complexes

try:
    from ducc0.fft import c2c
except ImportError:  # It is installed only where it has a wheel.

    def c2c(values: Any, axes: Any, forward: bool = True, inorm: int = 0, out: Any = None) -> Any:
        return fft.fft(values) if forward else fft.ifft(values)


def dft(values: NDArray[Any], bins: int | None = None) -> Complexes:
    """Padded with zeros, or cut, to `bins`. Single precision stays single."""
    count, padded = values.shape[-1], None
    if values.dtype.kind != "c" or bins not in (None, count):
        dtype = np.promote_types(values.dtype, np.complex64)
        padded = np.empty((*values.shape[:-1], bins or count), dtype)
        padded[..., :count], padded[..., count:] = values[..., :bins], 0
        values = padded
    spectrum: Complexes = c2c(values, (values.ndim - 1,), True, 0, padded)  # In place, if copied.
    return spectrum


def idft(spectrum: NDArray[Any]) -> Complexes:
    if spectrum.dtype.kind != "c":
        spectrum = spectrum.astype(np.result_type(spectrum, np.complex64))
    values: Complexes = c2c(spectrum, (spectrum.ndim - 1,), False, 2)
    return values


@cache
def fast_length(least: int) -> int:
    """With small factors, and enough of them 2 to fill the vector registers."""
    step = 64 if least > 1024 else 4
    blocks = int(fft.next_fast_len(-(-least // step)))
    return step * (blocks if blocks % 11 else int(fft.next_fast_len(blocks, real=True)))


def convolved(one: Complexes, other: Complexes) -> Complexes:
    """The full linear convolution. scipy.signal would add half a second to every start."""
    count = one.shape[-1] + other.shape[-1] - 1
    bins = fast_length(count)
    return idft(dft(one, bins) * dft(other, bins))[..., :count]
