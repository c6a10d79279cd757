"""Checks the arrays that a user's code hands over, and gives them the product's own axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, Floats
from testbed.errors import InputError
from testbed.link.block import Block


def numbers(name: str, values: Any, dtype: type, *shapes: tuple[int, ...]) -> NDArray[Any]:
    """A copy, since its owner may go on to change it."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c" and dtype is not np.complex64 and array.imag.any():
            raise InputError(f"{name} must be real, and holds complex numbers")
        if values is None or array.dtype.kind in "SU":
            raise TypeError
        with np.errstate(over="ignore"):
            array = np.array(array if dtype is np.complex64 else array.real, dtype, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of numbers, not {type(values).__name__}"
        ) from None
    if array.shape not in shapes:
        wanted = " or ".join(map(str, dict.fromkeys(shapes)))
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
    return array


def finite(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def by_user(block: Block, count: int) -> tuple[int, ...]:
    """The shape that a plug-in sees, with this many values for each user."""
    return (len(block.known), count) if block.is_spread else (count,)


def as_seen(block: Block, rows: NDArray[Any]) -> NDArray[Any]:
    seen: NDArray[Any] = (rows if block.is_spread else rows[0]).copy()
    return seen


def by_symbol(variance: Floats, block: Block) -> Floats:
    """(users, symbols), from that or from (users,)."""
    return np.broadcast_to(variance.reshape(len(variance), -1), block.known.shape)


def symbols(name: str, values: Any, block: Block) -> Complexes:
    array = numbers(name, values, np.complex64, by_user(block, len(block)))
    return np.atleast_2d(finite(name, array))


def variances(name: str, values: Any, block: Block) -> Floats:
    """From one number, one for each user or one for each symbol: (users,) or (users, symbols)."""
    users = len(block.known)
    shapes = (), *([(users,), (users, 1)] * block.is_spread), by_user(block, len(block))
    array = finite(name, numbers(name, values, np.float64, *shapes))
    if array.min() < -1e-4:  # 1 − |mean|² may round to a little under zero.
        raise InputError(f"{name} is negative, down to {array.min():.3g}")
    array = array.clip(0)
    return np.atleast_2d(array) if array.size > users else np.zeros(users) + array.ravel()


def llr_values(name: str, values: Any, block: Block, *counts: int) -> Floats:
    """(users, bits). Certainty may be given as infinity."""
    array = numbers(name, values, np.float32, *(by_user(block, count) for count in counts))
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN")
    return np.atleast_2d(array.clip(-1e4, 1e4))
