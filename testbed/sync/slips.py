"""Finds where a packet's training stops matching: samples were lost, or the channel has moved."""

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.dsp.transforms import dft, fast_length, idft

# Log-likelihood ratios: to look closer; to blame this packet for a loss that is proved otherwise,
# which one sound packet in 400 reaches; and for a peak against all the lags that noise could pick.
SUSPECT, LIKELY, _CERTAIN = 2.0, 6.0, 20.0
_LEAST_OVERLAP = 8.0  # The SNR of what reappears. With less, its size cannot be judged.
_STEP = 32  # Samples. Training this weak cannot place a loss more finely.
# A shift no longer than an echo is checked against this many samples before the point.
_LONGEST_ECHO_SAMPLES, _BEFORE_SAMPLES = 256, 1536
# Shares of its full strength. A waveform that was only moved comes back with most of it. Before
# the point it was in place, and clearly more so than at the shifted lag.
_REAPPEARS, _IN_PLACE, _NOT_SHIFTED = 0.7, 0.65, 0.35
# The taps' own error takes up to a tenth off it. A still packet passes once in 100,000 by chance.
_CHANGE, _CHANGE_DEVIATIONS = 0.25, 4.7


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


def has_changed(samples: Complexes, expected: Complexes, weighted: Complexes) -> bool:
    """Whether the known waveform's level is clearly not as foreseen, in a part of the block."""
    count = len(samples) // 4 * 4
    weights, *others = (each[:count].reshape(4, -1) for each in (weighted, expected, samples))
    foreseen, heard = (np.vecdot(weights, each).real.tolist() for each in others)
    quarters = [*zip(foreseen, heard, strict=True), (sum(foreseen[2:]), sum(heard[2:]))]
    return any(
        abs(due - came) > max(_CHANGE * due, _CHANGE_DEVIATIONS * (abs(due) / 2) ** 0.5)
        for due, came in quarters
    )


def reappears_earlier(
    samples: Complexes, expected: Complexes, weighted: Complexes, start: int, least_early: int
) -> bool:
    """Whether the known waveform that vanished at `start` goes on, ahead of its time."""
    count = len(samples) - start
    bins = fast_length(2 * count)
    spectrum = dft(weighted[start:], bins) * dft(samples[start:], bins).conj()
    correlation = np.abs(idft(spectrum)[:count])
    early = int(np.argmax(correlation))
    overlaps = np.cumsum((weighted[start:].conj() * expected[start:]).real[::-1])[::-1]
    # Where the channel has moved, `weighted` no longer fits it, and every lag reads higher.
    levels = correlation[: count // 2 + 1] ** 2 / np.maximum(overlaps[: count // 2 + 1], 1e-9)
    noise, overlap = max(1.0, float(np.median(levels) / np.log(2))), overlaps[early]
    is_certain = overlap > _LEAST_OVERLAP and correlation[early] ** 2 > _CERTAIN * noise * overlap
    if not (early >= least_early and is_certain and correlation[early] > _REAPPEARS * overlap):
        return False
    # A fading channel can come to resemble itself a little earlier, but it does so gradually.
    before = slice(max(0, start - _BEFORE_SAMPLES), start)
    if early > _LONGEST_ECHO_SAMPLES or start < _BEFORE_SAMPLES // 8:
        return True
    in_place, shifted = (
        abs(np.vdot(weighted[lag:][before], samples[before])) for lag in (0, early)
    )
    strength = np.vdot(weighted[before], expected[before]).real
    return bool(in_place > _IN_PLACE * strength and in_place - shifted > _NOT_SHIFTED * strength)
