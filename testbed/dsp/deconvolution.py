"""Weighted least squares for values that were convolved with known kernels."""

import numpy as np
from scipy.linalg import convolution_matrix, solve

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
    count = len(ridge)
    if count <= _MOST_DIRECT:
        used = np.flatnonzero(weights)
        matrix = np.vstack([convolution_matrix(each, count)[used] for each in kernels])
        adjoint = matrix.conj().T * np.tile(weights[used], len(kernels))
        targets = adjoint @ samples[:, :, used].reshape(len(samples), -1).T
        values: Complexes = solve(adjoint @ matrix + np.diag(ridge), targets, check_finite=False).T
        return values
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
