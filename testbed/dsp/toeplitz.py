"""Solves Hermitian Toeplitz systems in a time that grows as the square of their size."""

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.dsp.compiled import compiled


@compiled
def solve_hermitian_toeplitz(column: Complexes, targets: Complexes) -> Complexes:
    """Levinson's recursion. Each row of `targets` gives a row of the result."""
    size = len(column)
    # The matrix's leading part takes `backward` to (0, …, 0, error), and `forward` to its mirror.
    forward, backward = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    solutions, flipped = np.zeros(targets.shape, np.complex128), column[::-1].copy()
    forward[0] = backward[size - 1] = 1
    error = column[0].real + 1e-300
    for n in range(size):
        lags, tail = flipped[size - 1 - n :], backward[size - 1 - n :]
        miss = 0j
        for k in range(n):
            miss += lags[k] * forward[k]
        reflection = -miss / error
        for k in range(n + 1):
            before = forward[k]
            forward[k] += reflection * tail[k]
            tail[k] += reflection.conjugate() * before
        error *= max(1 - abs(reflection) ** 2, 1e-12)
        for row in range(len(targets)):
            solution, miss = solutions[row], targets[row, n]
            for k in range(n):
                miss -= lags[k] * solution[k]
            miss /= error
            for k in range(n + 1):
                solution[k] += miss * tail[k]
    return solutions


@compiled
def solve_block_toeplitz(lags: Complexes, target: Complexes) -> Complexes:
    """Whittle's form of it. Block (i, j) of the matrix is lags[:, :, i − j] for i ≥ j.

    `target` and the result hold entry a of block i at [a, i].
    """
    width, size = target.shape
    flipped = lags[:, :, ::-1].copy()
    # Each predictor's blocks; the backward one's are kept at the end of their array.
    forward = np.zeros((width, width, size), np.complex128)
    backward, before = forward.copy(), forward.copy()
    for a in range(width):
        forward[a, a, 0] = backward[a, a, size - 1] = 1
    forward_error, backward_error = lags[:, :, 0].copy(), lags[:, :, 0].copy()
    solution = np.zeros((width, size), np.complex128)
    for n in range(size):
        start = size - 1 - n
        miss = np.zeros((width, width), np.complex128)
        left = target[:, n].copy()
        for a in range(width):
            for b in range(width):
                left[a] -= np.dot(flipped[a, b, start:], solution[b, : n + 1])
                for c in range(width if n else 0):
                    miss[a, c] += np.dot(flipped[a, b, start:], forward[b, c, : n + 1])
        mirrored = miss.conj().T.copy()
        down = np.linalg.inv(backward_error) @ miss
        up = np.linalg.inv(forward_error) @ mirrored
        forward_error -= mirrored @ down
        backward_error -= miss @ up
        step = np.linalg.inv(backward_error) @ left
        for a in range(width):
            for b in range(width):
                old, now = before[a, b], forward[a, b]
                for k in range(n + 1):
                    old[k] = now[k]
            for b in range(width):
                for c in range(width):
                    changed, other, factor = forward[a, c], backward[a, b, start:], down[b, c]
                    for k in range(n + 1):
                        changed[k] -= other[k] * factor
            for c in range(width):
                changed = backward[a, c, start:]
                for b in range(width):
                    other, factor = before[a, b], up[b, c]
                    for k in range(n + 1):
                        changed[k] -= other[k] * factor
                other, factor = solution[a], step[c]
                for k in range(n + 1):
                    other[k] += changed[k] * factor
    return solution
