"""Compiled sums over the frequency bins of a still single link. Responses are (rows, bins)."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared


@compiled
def matched_spectrum(
    response: Complexes, received: Complexes, noise_variance: Floats
) -> tuple[Complexes, Floats]:
    matched = np.zeros(response.shape[1], np.complex64)
    gain = np.zeros(response.shape[1], np.float32)
    for row in range(len(response)):
        weight = np.float32(noise_variance[0] / noise_variance[row])
        for k in range(len(gain)):
            a = response[row, k]
            weighted = complex(weight * a.real, -weight * a.imag)
            matched[k] += weighted * received[row, k]
            gain[k] += weighted.real * a.real - weighted.imag * a.imag
    return matched, gain


@compiled
def clear_shares(response: Complexes, noise: Floats, variance: float) -> Floats:
    shares = np.ones(response.shape[1], np.float32)
    for row in range(len(response)):
        scale = np.float32(variance / noise[row])
        for k in range(len(shares)):
            shares[k] += scale * squared(response[row, k])
    for k in range(len(shares)):
        shares[k] = np.float32(1) / shares[k]
    return shares


@compiled
def noise_sums(
    received: Complexes, response: Complexes, sent: Complexes, noise: Floats, variance: float
) -> Floats:
    """For each row, the energy of the residual and the power that the estimate has taken in."""
    rows, bins = response.shape
    shares, estimate = clear_shares(response, noise, variance), sent.copy()
    for row in range(rows if variance else 0):
        scale = np.float32(variance / noise[row])
        for k in range(bins):
            pull = response[row, k].conjugate() * (received[row, k] - response[row, k] * sent[k])
            estimate[k] += complex(pull.real * scale * shares[k], pull.imag * scale * shares[k])
    sums = np.empty((2, rows))
    for row in range(rows):
        left = taken = np.float32(0)
        for k in range(bins):
            left += squared(received[row, k] - response[row, k] * estimate[k])
            taken += shares[k] * squared(response[row, k])
        sums[0, row], sums[1, row] = left / bins, variance * taken / bins
    return sums


@compiled
def with_mirror(gain: Floats) -> Floats:
    """Symbols that lie on the I and the Q axis in turn put the same data in bins k and N/2 − k."""
    both, half = gain.copy(), len(gain) // 2
    for k in range(len(gain)):
        both[k] += gain[half - k]
    return both
