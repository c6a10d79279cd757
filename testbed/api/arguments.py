"""Checks the arrays and numbers that `equalize` and `detect` are given."""

import math
from contextlib import suppress
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from testbed.dsp.arrays import Complexes, energy
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import constellation
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.estimators.true_channel import TrueChannel

# Against the received power; it keeps a spectral null from dividing by zero.
_LEAST_NOISE = 1e-9


def checked_array(name: str, values: object, dimensions: int = 1) -> Complexes:
    """A row or a column passes for a vector, and a vector for a matrix of one column."""
    try:
        array = np.asarray(values, np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if dimensions == 1:
        array = np.atleast_1d(np.squeeze(array))
    elif array.ndim == 1:
        array = array[:, np.newaxis]
    if array.ndim != dimensions:
        kind = "vector" if dimensions == 1 else "matrix"
        raise InputError(f"{name} must be a {kind}, not of shape {array.shape}")
    if not np.isfinite(array.ravel().view(float)).all():
        raise InputError(f"{name} holds NaN or infinity")
    if not array.any():
        raise InputError(f"{name} is empty or all zeros")
    return array


def check_count(name: str, value: object, most: int) -> None:
    if not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")


def scale_of(samples: Complexes) -> float:
    """Their RMS, found without overflow."""
    parts = samples.ravel().view(float)
    peak = max(float(parts.max()), -float(parts.min()), 1e-300)
    return peak * math.sqrt(energy(samples * (1 / peak)) / samples.size)


def estimator_for(taps: Complexes | None, noise_variance: object, scale: float) -> ChannelEstimator:
    """It is handed what the caller knows. `taps` is (rows, users, delays)."""
    noise = None
    if noise_variance is not None:
        if not (isinstance(noise_variance, Real) and 0 <= float(noise_variance) < math.inf):
            raise InputError(f"noise_variance must be a number from 0 up, not {noise_variance!r}")
        noise = max(float(noise_variance) / scale / scale, _LEAST_NOISE)
    if taps is None:
        return LeastSquares(noise_variance=noise)
    return TrueChannel(taps[np.newaxis] / scale, noise_variance=noise)


def checked_block(
    shape: tuple[int, int], modulation: str, positions: ArrayLike | None, symbols: Complexes | None
) -> Block:
    length = shape[-1]
    known, is_known = np.zeros(shape, np.complex64), np.zeros(length, bool)
    try:
        where = np.ravel([] if positions is None else positions)
    except ValueError:
        raise InputError("training_positions must be one list of integers") from None
    count = 0 if symbols is None else symbols.shape[-1]
    if len(where) != count:
        raise InputError(f"there are {len(where)} training_positions but {count} training_symbols")
    if symbols is not None:
        if where.dtype.kind not in "iu" or where.min() < 0 or where.max() >= length:
            raise InputError(f"training_positions must be integers from 0 to {length - 1}")
        known[:, where], is_known[where] = symbols, True
        if is_known.sum() != count:
            raise InputError("training_positions names a position twice")
        if is_known.all():
            raise InputError("every symbol is training, so there is nothing to decide")
    return Block(constellation(modulation), known, is_known)


def checked_training(symbols: ArrayLike | None, dimensions: int) -> Complexes | None:
    with suppress(ValueError):  # Rows of unequal length are refused below.
        if symbols is None or np.shape(symbols)[-1:] == (0,):
            return None
    return checked_array("training_symbols", symbols, dimensions)
