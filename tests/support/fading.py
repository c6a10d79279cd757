"""Fading written without any of the product's code: noise, shaped in the Doppler domain."""

import numpy as np
from scipy.interpolate import CubicSpline

from tests.support.outside import noise


def fading_gains(rng, paths, count, cycles, spectrum="clarke"):
    """(paths, count), each of unit mean power. `cycles` a step is Clarke's greatest shift, or twice
    a Gaussian spectrum's deviation.
    """
    per_cycle = 32
    points = int(count * cycles * per_cycle) + 4
    bins = max(4 * points, 64 * per_cycle)
    edges = (np.fft.fftfreq(bins)[:, None] + np.array([-0.5, 0.5]) / bins) * per_cycle
    if spectrum == "clarke":
        shares = np.diff(np.arcsin(edges.clip(-1, 1)))[:, 0]
    else:
        shares = np.exp(-2 * edges.mean(axis=1) ** 2)
    white = noise(rng, paths * bins).reshape(paths, bins)
    coarse = np.fft.fft(white * np.sqrt(shares / shares.sum()))[:, :points]
    return CubicSpline(np.arange(points), coarse, axis=1)(np.arange(count) * cycles * per_cycle)


def faded(rng, samples, delays, cycles, spectrum="clarke", unit_energy=True):
    """Through equal paths, whose `delays` are whole samples."""
    samples = np.pad(samples, (0, max(delays)))
    gains = fading_gains(rng, len(delays), len(samples), cycles, spectrum)
    gains /= np.sqrt(np.mean(np.sum(np.abs(gains) ** 2, axis=0)) if unit_energy else len(delays))
    return sum(gain * np.roll(samples, delay) for gain, delay in zip(gains, delays, strict=True))
