"""Solves large Hermitian systems that are cheap to multiply by."""

from collections.abc import Callable

import numpy as np

from testbed.dsp.arrays import Complexes, Floats


def solve_by_products(
    times: Callable[[Complexes], Complexes],
    target: Complexes,
    diagonal: Floats,
    tolerance: float,
    most_steps: int,
) -> Complexes:
    """Conjugate gradients on arrays of any shape, scaled by the matrix's diagonal.

    It stops once Σ |target − times(x)|²/diagonal is under `tolerance`.
    """
    from scipy.sparse.linalg import LinearOperator, cg  # A still, short channel never needs it.

    scale = np.broadcast_to(diagonal**-0.5, target.shape)

    def scaled(values: Complexes) -> Complexes:
        return (scale * times(scale * values.reshape(target.shape))).ravel()

    matrix = LinearOperator((target.size, target.size), scaled, dtype=complex)
    found, _ = cg(matrix, (scale * target).ravel(), rtol=0, atol=tolerance**0.5, maxiter=most_steps)
    solution: Complexes = scale * found.reshape(target.shape)
    return solution
