"""Fits a pulse's spectrum to the signal's, for its centre and roll-off."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from testbed.dsp.arrays import Complexes, Floats
from testbed.link.pulses import RootRaisedCosine
from testbed.pipeline.blind.spectrum import periodograms

_BINS_PER_SYMBOL_RATE = 96
_REACH = 1.6  # In symbol rates. It takes in a rectangular pulse's first side lobe.
_DEPTH = 0.01  # Of the peak. A pulse cut short or a driven amplifier shapes what lies below it.
_RIPPLE_TERMS = 6  # Of the channel's gain in dB: enough for echoes up to two symbols late.
_RIPPLE_GAIN = 0.75  # Ripple must leave less of the misfit than this. On noise it leaves 0.9.
_STRONG_RIPPLE = 0.3  # A flat fit's misfit. An echo of -12 dB leaves 0.2, and one of -6 dB 0.4.
_EXPLAINED = 0.12  # Without an echo, nine fits in ten leave less.
_ECHO_CENTRE_ERROR = 0.04  # As measured with that stronger echo.
_BINS_ALIKE = 4  # The window and the smoothing make so many neighbours err together.
_MOST_ROLLOFF_ERROR = 0.035  # One standard error, so that a roll-off that is given is good to 0.1.


@dataclass(frozen=True)
class PulseFit:
    """The centre is in symbol rates. `misfit` is the RMS of the log of measured over fitted."""

    centre: float
    rolloff: float
    centre_error: float
    rolloff_error: float
    is_rectangular: bool
    misfit: float

    @property
    def is_clear(self) -> bool:
        return not self.is_rectangular and self.rolloff_error < _MOST_ROLLOFF_ERROR

    def matched_filter(self, offsets: Floats) -> Floats:
        if self.is_rectangular:
            return np.asarray(np.sinc(offsets - self.centre))
        # Too narrow a filter would cut off the slopes, which hold the timing.
        rolloff = self.rolloff if self.is_clear else max(self.rolloff, 0.35)
        return RootRaisedCosine(rolloff).spectrum(offsets - self.centre)


def fitted_pulse(samples: Complexes, per_symbol: float, recorded: tuple[float, float]) -> PulseFit:
    """`recorded` gives the edges of the band that was sampled, in symbol rates."""
    bins = 2 * round(_BINS_PER_SYMBOL_RATE * per_symbol / 2)
    offsets = fft.fftshift(fft.fftfreq(bins, 1 / per_symbol))
    density = periodograms(samples, bins).mean(axis=0, dtype=float)
    near = (np.abs(offsets) < _REACH) & (offsets > recorded[0]) & (offsets < recorded[1])
    offsets, density = offsets[near], gaussian_filter1d(density[near], 1)
    density /= np.quantile(density, 0.9)
    rate = max(2, recorded[1] - recorded[0])

    def raised_cosine(centre: float, rolloff: float) -> Floats:
        return RootRaisedCosine(rolloff).spectrum(offsets - centre) ** 2

    def rectangle(centre: float, _: float) -> Floats:
        apart = np.clip(offsets - centre, -0.6 * rate, 0.6 * rate)
        return (np.sinc(apart) / np.sinc(apart / rate)) ** 2

    fits = []
    for terms in (1, 1 + _RIPPLE_TERMS):
        both = (
            PulseFit(*fit[:4], shape is rectangle, fit[4])
            for shape in (raised_cosine, rectangle)
            for fit in [_fit(shape, offsets, density, terms)]
        )
        fits.append(min(both, key=lambda fit: fit.misfit))
    flat, rippled = fits
    if rippled.misfit**2 > _RIPPLE_GAIN * flat.misfit**2:
        return flat
    if flat.misfit < _STRONG_RIPPLE or rippled.misfit < _EXPLAINED:
        return rippled
    # A strong echo that is left unexplained bends the slopes, beyond the fit's own errors.
    return replace(
        rippled,
        centre_error=max(rippled.centre_error, _ECHO_CENTRE_ERROR),
        rolloff_error=np.inf,
    )


def _fit(
    shape: Callable[[float, float], Floats], offsets: Floats, density: Floats, terms: int
) -> tuple[float, float, float, float, float]:
    """The centre, the roll-off, their standard errors and the misfit."""
    # Sines and cosines, unlike powers, cannot grow at the band's edges and mimic a roll-off.
    orders = np.arange(terms)
    ripple = np.cos(np.pi * np.outer(offsets, (orders + 1) // 2) * 1.25 - np.pi / 2 * (orders % 2))
    measured = np.log(density + _DEPTH)

    def errors(guess: Floats) -> Floats:
        centre, rolloff, noise = guess[:3].tolist()
        fitted = gaussian_filter1d(shape(centre, rolloff) * np.exp(ripple @ guess[3:]), 1.2)
        # A weak pull towards a flat channel settles what the spectrum leaves open.
        return np.concatenate([np.log(fitted + noise + _DEPTH) - measured, 0.1 * guess[4:]])

    from scipy.optimize import least_squares  # It is slow to import.

    start = [0, 0.35, min(float(np.quantile(density, 0.1)), 0.9) + 1e-4, *np.zeros(terms)]
    low, high = [-0.4, 0.03, 0, *[-5] * terms], [0.4, 1, 1, *[5] * terms]
    found = least_squares(errors, start, bounds=(low, high), ftol=1e-4, max_nfev=30)
    variance = float(np.mean(found.fun**2))
    slopes = np.asarray(found.jac)
    spread = np.linalg.inv(slopes.T @ slopes + 1e-9 * np.eye(len(start)))
    centre_error, rolloff_error = np.sqrt(_BINS_ALIKE * variance * abs(spread.diagonal()[:2]))
    return float(found.x[0]), float(found.x[1]), centre_error, rolloff_error, variance**0.5
