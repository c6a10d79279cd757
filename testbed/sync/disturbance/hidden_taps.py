"""Fits the taps again under noise with a shape.

Where the residual is turned down, the samples are mostly what the taps foretold, so an ordinary fit
would only confirm them. What they lack there would pass for a part of the other signal for good.
"""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, padded, power, single
from testbed.dsp.toeplitz import solve_hermitian_toeplitz
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.disturbance.bands import Band, density
from testbed.sync.knots import ROWS

_RIDGE = 1e-6  # Of the diagonal, which single precision needs.


class Believed(NamedTuple):
    taps: Complexes  # (mixed antennas, samples of delay)
    sent: Complexes
    variance: float


def lacking_signal(
    left: Complexes, noise: Floats, bands: list[Band], believed: Believed, first: int
) -> Complexes | None:
    """What better taps would add to the expected samples, if that is more than their unknowns cost.

    `left` is the weighted residual from sample `first` on, with each antenna's density of `noise`.
    It is a step of expectation maximisation. Where `bands` drown the taps, they fall to zero.
    """
    taps, sent, variance = believed
    (antennas, length), impulses = taps.shape, np.zeros(ROWS * len(sent), np.complex64)
    impulses[::ROWS] = sent
    spectrum = dft(impulses, bins := fast_length(len(impulses) + length))
    weights = (1 / density(bands, antennas, bins)).astype(np.float32)
    prior = noise * length / (power(taps).sum(axis=1) + 1e-30)
    held = prior[:, np.newaxis].astype(np.float32) + variance * len(sent) * weights
    lags = idft(weights * power(spectrum) + held, length).astype(complex)
    heard = dft(padded(left, first, 0), bins) * spectrum.conj()
    pulls = idft(heard - held * dft(single(taps), bins), length).astype(complex)
    pairs = zip(lags, pulls[:, np.newaxis], strict=True)
    steps = np.concatenate([solve_hermitian_toeplitz(*pair, _RIDGE) for pair in pairs])
    if np.vdot(steps, pulls / noise[:, np.newaxis]).real < 2 * taps.size:
        return None
    return idft(dft(single(steps), bins) * spectrum)[:, first : first + left.shape[1]]
