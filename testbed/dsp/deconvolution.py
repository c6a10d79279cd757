"""Weighted least squares for values that were convolved with known kernels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import zherk

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.conjugate_gradients import solve_by_products
from testbed.dsp.transforms import dft, fast_length, idft

_MOST_DIRECT = 200  # Unknowns. Past this, products by FFT are quicker than the matrix.
_TOLERANCE, _MOST_STEPS = 1e-6, 60  # Of the target's energy: 20 dB under the least noise assumed.


def deconvolve(samples: Complexes, kernels: Complexes, weights: Floats, ridge: Floats) -> Complexes:
    """The x that minimises Σ weights·|samples[j] − kernels[j] ∗ x|² + Σ ridge·|x|².

    `samples` is (problems, kernels, time), with the full convolution's length. The result is
    (problems, unknowns).
    """
    solver = _directly if len(ridge) <= _MOST_DIRECT else _by_products
    return solver(samples, kernels, weights, ridge)


def _directly(samples: Complexes, kernels: Complexes, weights: Floats, ridge: Floats) -> Complexes:
    count, used = len(ridge), slice(*(np.flatnonzero(weights)[[0, -1]] + (0, 1)))
    padded = np.zeros((len(kernels), len(weights) + count - 1), complex)
    padded[:, count - 1 : len(weights)], root = kernels, np.sqrt(weights[used])
    rows = sliding_window_view(padded, count, axis=1)[:, used, ::-1]
    matrix = (rows * root[:, np.newaxis]).reshape(-1, count)
    # Only half of a Hermitian product is worked out. It is the normal matrix's conjugate.
    normal = zherk(1, matrix.T, lower=True)
    normal.flat[:: count + 1] += ridge
    targets = (samples[:, :, used] * root).reshape(len(samples), -1).conj() @ matrix
    factor = cho_factor(normal, lower=True, overwrite_a=True, check_finite=False)
    values: Complexes = cho_solve(factor, targets.T, check_finite=False).T.conj()
    return values


def _by_products(
    samples: Complexes, kernels: Complexes, weights: Floats, ridge: Floats
) -> Complexes:
    count = len(ridge)
    bins = fast_length(len(weights))
    spectra = dft(kernels.astype(complex), bins)

    def correlated(heard: Complexes) -> Complexes:
        return idft(np.sum(dft(heard * weights, bins) * spectra.conj(), axis=1))[:, :count]

    def times(values: Complexes) -> Complexes:
        heard = idft(dft(values, bins)[:, np.newaxis] * spectra)[:, :, : len(weights)]
        return correlated(heard) + ridge * values

    target = correlated(samples)
    diagonal = np.correlate(weights, power(kernels).sum(axis=0), "valid") + ridge
    tolerance = _TOLERANCE * float(np.sum(power(target) / diagonal))
    return solve_by_products(times, target, diagonal, tolerance, _MOST_STEPS)
