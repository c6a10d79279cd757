"""Finds samples that were lost inside a packet, from the training that follows them."""

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.dsp.transforms import dft, fast_length, idft

# Log-likelihood ratios: to look closer; to blame this packet for a loss that is proved otherwise,
# which one sound packet in 400 reaches; and for a peak against all the lags that noise could pick.
SUSPECT = 2.0
LIKELY = 6.0
_CERTAIN = 20.0
_LEAST_OVERLAP = 8.0
_STEP = 32
_BEFORE_SAMPLES = 1536
_LONGEST_ECHO_SAMPLES = 256


def vanishing_point(
    samples: Complexes, expected: Complexes, weighted: Complexes
) -> tuple[int, float]:
    """The sample from which the known waveform is likeliest to be gone, and that log-likelihood.

    `weighted` is `expected` over the covariance of everything else.
    This alone proves no loss. A fade does the same, and its errors belong in the BER.
    """
    coarse = len(samples) // _STEP * _STEP
    against = np.vecdot(
        weighted[:coarse].reshape(-1, _STEP), (expected - 2 * samples)[:coarse].reshape(-1, _STEP)
    ).real
    absent_from = np.cumsum(against[::-1])[::-1]
    return (_STEP * int(np.argmax(absent_from)), float(absent_from.max())) if coarse else (0, 0.0)


def reappears_earlier(
    samples: Complexes, expected: Complexes, weighted: Complexes, start: int
) -> bool:
    """Whether the known waveform that vanished at `start` goes on, ahead of its time."""
    count = len(samples) - start
    bins = fast_length(2 * count)
    spectrum = dft(weighted[start:], bins) * dft(samples[start:], bins).conj()
    correlation = np.abs(idft(spectrum)[:count])
    early = int(np.argmax(correlation))
    overlap = np.vdot(weighted[start + early :], expected[start + early :]).real
    certain = correlation[early] ** 2 > _CERTAIN * overlap
    if not (
        early >= 2 and certain and correlation[early] > 0.7 * overlap and overlap > _LEAST_OVERLAP
    ):
        return False
    # A fading channel can come to resemble itself a little earlier, but it does so gradually.
    before = slice(max(0, start - _BEFORE_SAMPLES), start)
    if early > _LONGEST_ECHO_SAMPLES or start < _BEFORE_SAMPLES // 8:
        return True
    in_place, shifted = (
        abs(np.vdot(weighted[lag:][before], samples[before])) for lag in (0, early)
    )
    strength = np.vdot(weighted[before], expected[before]).real
    return bool(in_place > 0.65 * strength and in_place - shifted > 0.35 * strength)
