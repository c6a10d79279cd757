"""Weighted least squares on uniform B-splines: a low-pass filter with no transient at the ends."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solveh_banded

from testbed.dsp.arrays import Complexes, Floats

_RIDGE = 1e-12  # Of the largest diagonal entry, for pieces that have no weight.


def spline_fit(values: Complexes, weights: Floats, pieces: int, degree: int) -> Complexes:
    """The piecewise polynomial nearest to each row of (rows, time). All rows share `weights`."""
    rows, count = values.shape
    size = -(-count // pieces)
    pieces, basis = -(-count // size), _basis(size, degree)
    # Real and imaginary parts go as rows of their own, since real products are the quickest.
    parts, by_piece = np.zeros((2 * rows, pieces * size)), np.zeros(pieces * size)
    weighted, by_piece[:count] = values * weights, weights
    parts[:rows, :count], parts[rows:, :count] = weighted.real, weighted.imag
    heard = parts.reshape(2 * rows, pieces, size) @ basis.T
    normal = np.zeros((degree + 1, pieces + degree))  # The lower diagonals.
    right, by_piece = np.zeros((pieces + degree, 2 * rows)), by_piece.reshape(pieces, size)
    for k in range(degree + 1):
        normal[: degree + 1 - k, k : k + pieces] += (basis[k] * basis[k:]) @ by_piece.T
        right[k : k + pieces] += heard[:, :, k].T
    normal[0] += _RIDGE * normal[0].max() + 1e-300
    solved = solveh_banded(normal, right, lower=True, check_finite=False).T
    reaching = solved[:, np.arange(pieces)[:, np.newaxis] + np.arange(degree + 1)]
    fitted = (reaching.reshape(-1, degree + 1) @ basis).reshape(2, rows, -1)
    result = np.empty((rows, count), np.complex64)
    result.real, result.imag = fitted[:, :, :count]
    return result


@lru_cache(maxsize=32)
def _basis(size: int, degree: int) -> Floats:
    """The splines that reach into one piece, (degree + 1, size), from truncated powers."""
    places = (np.arange(size) + 0.5) / size + np.arange(degree, -1, -1)[:, np.newaxis]
    total = np.zeros(places.shape)
    for k in range(degree + 1):
        total += (-1) ** k * math.comb(degree + 1, k) * np.maximum(places - k, 0) ** degree
    return total / math.factorial(degree)
