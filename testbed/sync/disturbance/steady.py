"""Estimates the waveforms of other signals that last: tones, and noise with a shape in frequency.

With C for the covariance of all that is in r, in floors, the Wiener estimate of what stands above
the floor is r − C⁻¹·r, for any shape and width. A tone is fitted apart, at the cost of three
unknowns. Values are (antennas, time), and frequencies in cycles a sample.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, single, tone
from testbed.dsp.conjugate_gradients import solve_by_products
from testbed.dsp.toeplitz import autoregressive_inverse
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.disturbance.bands import Band, OwnSpectrum, density, raised_bands

_TONE_UNKNOWNS = 3  # Its envelope is a parabola, since it may drift a little.
_MOST_TONES = 24  # Any more are left to the shape.
_MOST_ROUNDS = 4  # The skirts of a strong tone hide weaker ones, until it is taken out.
# A shape is resolved to 0.4% of the sample rate, or as finely as a short frame shows it.
_MOST_ORDER, _SAMPLES_AN_ORDER = 384, 3
# Of the noise that is left, and in steps. Each burst has few unknowns that a band can pass for.
_UNSOLVED, _MOST_STEPS = 1e-4, 24
_Product = Callable[[Complexes], Complexes]


class Fit(NamedTuple):
    band: Band
    waveform: Complexes


def steady_signals(
    values: Complexes,
    limit: float,
    own: OwnSpectrum | None = None,
    weights: Floats | None = None,
    earlier: Sequence[Band] = (),
) -> tuple[Fit, ...]:
    """As `raised_bands` finds them. What was found `earlier`, without the `weights`, is a start."""
    tones = [each for each in earlier if each.tone_cycles is not None]
    inverse = _inverse([each for each in earlier if each.tone_cycles is None], *values.shape)
    for last in reversed(range(_MOST_ROUNDS)):
        fits = _tones(values, tones, weights)
        left = values - total(fits) if fits else values
        bands = raised_bands(calm := _without_bursts(left, inverse, weights), limit, own)
        new = [each for each in bands if _is_new_tone(each, tones)][: _MOST_TONES - len(tones)]
        if not (new and last):
            break
        tones += new
    return *fits, *_shaped(calm, [each._replace(tone_cycles=None) for each in bands])


def fitted(values: Complexes, bands: list[Band]) -> tuple[Fit, ...]:
    """To bands that were found in other samples of the same signals."""
    fits = _tones(values, [each for each in bands if each.tone_cycles is not None], None)
    shaped = [each for each in bands if each.tone_cycles is None]
    return *fits, *_shaped(values - total(fits), shaped)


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
    solving = single(np.linalg.pinv(probes @ powers.T).astype(np.float32) @ probes)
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
    return np.vander(np.linspace(-1, 1, count), _TONE_UNKNOWNS).T.astype(np.float32, order="C")


def _inverse(bands: list[Band], antennas: int, count: int) -> _Product | None:
    """By C⁻¹, unless that is the identity."""
    if not bands:
        return None
    order = min(_MOST_ORDER, count // _SAMPLES_AN_ORDER)
    lags = idft(density(bands, antennas, 2 * fast_length(count)), order + 1)
    return autoregressive_inverse(lags, count)


def _shaped(values: Complexes, bands: list[Band]) -> list[Fit]:
    """The bands share one estimate, of which each gets the frequencies nearest to it."""
    if (inverse := _inverse(bands, *values.shape)) is None:
        return []
    shaped, count = values - inverse(values), values.shape[1]
    if len(bands) == 1:
        return [Fit(bands[0], shaped)]
    edges = [(low.cycles[-1] + high.cycles[0]) / 2 for low, high in pairwise(bands)]
    spectrum = dft(shaped, bins := fast_length(count))
    nearest = np.searchsorted(edges, np.fft.fftfreq(bins))
    return [Fit(band, idft(spectrum * (nearest == at), count)) for at, band in enumerate(bands)]


def _without_bursts(
    values: Complexes, inverse: _Product | None, weights: Floats | None
) -> Complexes:
    """Less the likeliest bursts, whose power in floors is 1/weights − 1. Cutting them out instead
    would spread whatever lasts over the whole band.
    """
    if weights is None or inverse is None:
        return values if weights is None else values * weights
    is_hit = weights < 1
    prior = weights / np.where(is_hit, 1 - weights, 1)
    white = inverse(values)
    target, tolerance = is_hit * white, _UNSOLVED * energy(white * weights)
    bursts = solve_by_products(
        lambda x: is_hit * inverse(x) + prior * x, target, 1 + prior, tolerance, _MOST_STEPS
    )
    return values - bursts
