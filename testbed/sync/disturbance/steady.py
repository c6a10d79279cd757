"""Estimates the waveforms of other signals that last: tones, and noise with a shape in frequency.

With C for the covariance of all that is in r, in floors, the Wiener estimate of what stands above
the floor is r − C⁻¹·r, for any shape and width. A tone is fitted apart, at the cost of three
unknowns. Values are (antennas, time), and frequencies in cycles a sample.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, single, tone
from testbed.dsp.toeplitz import autoregressive_inverse
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.disturbance.bands import Band, density, raised_bands

TONE_UNKNOWNS = 3  # Its envelope is a parabola, since it may drift a little.
_MOST_TONES = 24  # Any more are left to the shape.
_MOST_ROUNDS = 4  # The skirts of a strong tone hide weaker ones, until it is taken out.
# A shape is resolved to 0.4% of the sample rate, or as finely as a short frame shows it.
_MOST_ORDER, _SAMPLES_AN_ORDER = 384, 3


class Fit(NamedTuple):
    band: Band
    waveform: Complexes


def steady_signals(
    values: Complexes,
    limit: float,
    own: Callable[[], Complexes] | None = None,
    weights: Floats | None = None,
    earlier: tuple[Fit, ...] = (),
) -> tuple[Fit, ...]:
    """As `raised_bands` finds them. What was found `earlier`, without the `weights`, is a start."""
    tones = [each.band for each in earlier if each.band.tone_cycles is not None]
    shaped = total(tuple(each for each in earlier if each.band.tone_cycles is None))
    for last in reversed(range(_MOST_ROUNDS)):
        fits = _tones(values - shaped if earlier else values, tones, weights)
        left = values - total(fits) if fits else values
        bands = raised_bands(_filled(left, shaped, weights), limit, own)
        new = [each for each in bands if _is_new_tone(each, tones)][: _MOST_TONES - len(tones)]
        if not (new and last):
            break
        tones += new
    return _with_shaped(
        fits, left, [each._replace(tone_cycles=None) for each in bands], weights, shaped
    )


def fitted(values: Complexes, bands: list[Band]) -> tuple[Fit, ...]:
    """To bands that were found in other samples of the same signals."""
    fits = _tones(values, [each for each in bands if each.tone_cycles is not None], None)
    shaped = [each for each in bands if each.tone_cycles is None]
    return _with_shaped(fits, values - total(fits), shaped, None, total(()))


def total(fits: tuple[Fit, ...]) -> Complexes:
    waveform: Complexes = sum((each.waveform for each in fits), np.zeros((1, 1), np.complex64))
    return waveform


def _is_new_tone(band: Band, tones: list[Band]) -> bool:
    lines = (each.tone_cycles for each in tones if each.tone_cycles is not None)
    return band.tone_cycles is not None and not any(map(band.holds, lines))


def _tones(values: Complexes, bands: list[Band], weights: Floats | None) -> tuple[Fit, ...]:
    """One after another, and then again, since each fit is disturbed by the others."""
    if not bands:
        return ()
    powers = _powers_of_time(count := values.shape[1])
    probes = powers if weights is None else powers * weights
    solving = single(np.linalg.lstsq(probes @ powers.T, probes)[0])
    carriers = [tone(2 * np.pi * (each.tone_cycles or 0), count, 0.0) for each in bands]
    left, waveforms = values.copy(), np.zeros((len(bands), *values.shape), np.complex64)
    for _ in range(min(len(bands), 2)):
        for carrier, waveform in zip(carriers, waveforms, strict=True):
            left += waveform
            waveform[:] = (left * carrier.conj()) @ solving.T @ single(powers) * carrier
            left -= waveform
    return tuple(map(Fit, bands, waveforms))


@lru_cache(maxsize=4)
def _powers_of_time(count: int) -> Floats:
    return np.vander(np.linspace(-1, 1, count), TONE_UNKNOWNS).T.copy()


def _with_shaped(
    tones: tuple[Fit, ...],
    values: Complexes,
    bands: list[Band],
    weights: Floats | None,
    shaped: Complexes,
) -> tuple[Fit, ...]:
    """The `tones` and then the `bands`, which improve on `shaped` and share it by frequency."""
    if not bands:
        return tones
    antennas, count = values.shape
    order, bins = min(_MOST_ORDER, count // _SAMPLES_AN_ORDER), fast_length(count)
    inverse = autoregressive_inverse(idft(density(bands, antennas, 2 * bins), order + 1), count)
    for _ in range(1 if weights is None else _MOST_ROUNDS):
        filled = _filled(values, shaped, weights)
        shaped = filled - inverse(filled)
    if len(bands) == 1:
        return *tones, Fit(bands[0], shaped)
    edges = [(low.cycles[-1] + high.cycles[0]) / 2 for low, high in pairwise(bands)]
    nearest, spectrum = np.searchsorted(edges, np.fft.fftfreq(bins)), dft(shaped, bins)
    parts = (idft(spectrum * (nearest == each), count) for each in range(len(bands)))
    return *tones, *map(Fit, bands, parts)


def _filled(values: Complexes, estimate: Complexes, weights: Floats | None) -> Complexes:
    """Under a burst the estimate so far stands in, as in expectation maximisation."""
    return values if weights is None else estimate + weights * (values - estimate)
