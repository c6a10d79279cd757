"""Solves Hermitian Toeplitz systems in a time that grows as the square of their size."""

from collections.abc import Callable

import numpy as np

from testbed.dsp.arrays import Complexes, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.transforms import dft, fast_length, idft


def autoregressive_inverse(lags: Complexes, count: int) -> Callable[[Complexes], Complexes]:
    """Multiplies (rows, count) by the inverse covariance of the autoregressive processes that have
    these first (rows, lags). By Gohberg and Semencul's formula, the ends have no transient.
    """
    order, unit = lags.shape[1] - 1, np.eye(1, lags.shape[1], dtype=complex)
    columns = np.concatenate([solve_hermitian_toeplitz(each, unit, 0.0) for each in lags])
    whitening = single(columns / np.sqrt(np.abs(columns[:, :1])))
    whole = dft(whitening, fast_length(count + order))
    corner = dft(whitening[:, :0:-1].conj(), fast_length(2 * order))

    def inverse(values: Complexes) -> Complexes:
        result = _there_and_back(whole, values)
        result[:, -order:] -= _there_and_back(corner, values[:, -order:])
        return result

    return inverse


def _there_and_back(response: Complexes, values: Complexes) -> Complexes:
    """L·L†·values, for the lower triangular Toeplitz matrix that has this response."""
    bins, count = response.shape[1], values.shape[1]
    return idft(response * dft(idft(response.conj() * dft(values, bins), count), bins), count)


@compiled
def solve_hermitian_toeplitz(column: Complexes, targets: Complexes, ridge: float) -> Complexes:
    """Levinson's recursion, with the diagonal raised by the share `ridge`.

    Each row of `targets` gives a row of the result.
    """
    size = len(column)
    # The matrix's leading part takes `backward` to (0, …, 0, error), and `forward` to its mirror.
    forward, backward = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    solutions, flipped = np.zeros(targets.shape, np.complex128), np.zeros(size, np.complex128)
    for k in range(size):
        flipped[k] = column[size - 1 - k]
    forward[0] = backward[size - 1] = 1
    error = column[0].real * (1 + ridge) + 1e-300
    for n in range(size):
        lags, tail = flipped[size - 1 - n :], backward[size - 1 - n :]
        reflection = _dot(lags[:n], forward) * (-1 / error)
        for k in range(n + 1):
            before = forward[k]
            forward[k] += reflection * tail[k]
            tail[k] += reflection.conjugate() * before
        error *= max(1 - squared(reflection), 1e-12)
        for row in range(len(targets)):
            miss = _dot(lags[:n], solutions[row]) - targets[row, n]
            _subtract(solutions[row], tail, miss * (1 / error))
    return solutions


@compiled
def solve_block_toeplitz(lags: Complexes, target: Complexes) -> Complexes:
    """Whittle's form of it. Block (i, j) of the matrix is lags[:, :, i − j] for i ≥ j.

    `target` and the result hold entry a of block i at [a, i].
    """
    width, size = target.shape
    # Each predictor's blocks; the backward one's are kept at the end of their array.
    forward, backward = np.zeros(lags.shape, np.complex128), np.zeros(lags.shape, np.complex128)
    before, flipped = np.zeros(lags.shape, np.complex128), np.zeros(lags.shape, np.complex128)
    solution, small = (
        np.zeros((width, size), np.complex128),
        np.zeros((6, width, width + 1), np.complex128),
    )
    # The last column of `miss` serves the solution, as the others do the forward predictor.
    forward_error, backward_error, miss, down, up, room = (
        small[0],
        small[1],
        small[2],
        small[3],
        small[4],
        small[5],
    )
    for a in range(width):
        forward[a, a, 0] = backward[a, a, size - 1] = 1
        for b in range(width):
            forward_error[a, b] = backward_error[a, b] = lags[a, b, 0]
            for k in range(size):
                flipped[a, b, k] = lags[a, b, size - 1 - k]
    for n in range(size):
        start = size - 1 - n
        for a in range(width):
            for c in range(width + 1):
                miss[a, c] = -target[a, n] if c == width else 0
                for b in range(width if n else 0):
                    found = solution[b] if c == width else forward[b, c]
                    miss[a, c] += _dot(flipped[a, b][start:], found)
        for a in range(width):
            for c in range(width):
                down[a, c], up[a, c] = miss[a, c], miss[c, a].conjugate()
        _divide(backward_error, down, room)
        _divide(forward_error, up, room)
        for a in range(width):
            for c in range(width):
                for b in range(width):
                    forward_error[a, c] -= miss[b, a].conjugate() * down[b, c]
                    backward_error[a, c] -= miss[a, b] * up[b, c]
        _divide(backward_error, miss, room)
        for a in range(width):
            for c in range(width):
                for k in range(n + 1):
                    before[a, c, k] = forward[a, c, k]
                for b in range(width):
                    _subtract(forward[a, c], backward[a, b][start:], down[b, c])
            for c in range(width):
                for b in range(width):
                    _subtract(backward[a, c][start:], before[a, b][: n + 1], up[b, c])
                _subtract(solution[a], backward[a, c][start:], miss[c, width])
    return solution


@compiled
def _dot(one: Complexes, longer: Complexes) -> complex:
    total = 0j
    for k in range(len(one)):
        total += one[k] * longer[k]
    return total


@compiled
def _subtract(longer: Complexes, other: Complexes, factor: complex) -> None:
    for k in range(len(other)):
        longer[k] -= other[k] * factor


@compiled
def _divide(matrix: Complexes, values: Complexes, room: Complexes) -> None:
    """values = matrix⁻¹ @ values, by Gauss and Jordan. A definite matrix needs no pivoting."""
    rows, columns = values.shape
    for a in range(rows):
        for c in range(columns):
            room[a, c] = matrix[a, c]
    for pivot in range(rows):
        scale = 1 / (room[pivot, pivot].real + 1e-300)
        for c in range(columns):
            room[pivot, c], values[pivot, c] = room[pivot, c] * scale, values[pivot, c] * scale
        for a in range(rows):
            factor = room[a, pivot]
            for c in range(columns if a != pivot else 0):
                room[a, c] -= factor * room[pivot, c]
                values[a, c] -= factor * values[pivot, c]
