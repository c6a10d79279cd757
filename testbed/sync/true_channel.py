"""Hands a receiver the emulator's channel, in the terms that its synchronisation arrived at."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, energy, phasors
from testbed.errors import InputError
from testbed.link.waveform import pulse_spectrum
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.sync.alignment import ROWS

_STEPS = 12  # Two grids of this many place the delay to a 144th of a sample.
_LEAST_LIKENESS = 0.7  # Of the measured energy. Another draw of the taps explains far less.


def true_channel(
    observation: Observation,
    response: Callable[[Floats], Complexes],
    rolloff: float,
    noise_variance: float,
) -> TrueChannel:
    """`response` takes cycles a symbol, and `noise_variance` is N0/Es.

    One delay and one complex gain, which are the synchroniser's choice, are fitted to the lead.
    """
    assert observation.prior.lead is not None
    rows = len(observation.samples)
    fitted = fitted_response(observation.prior.lead.equations.taps.T.ravel(), response, rolloff)
    if fitted is None:
        raise InputError(
            "the samples do not show the profile's channel, so it cannot be handed over"
        )
    gain, shape = fitted
    taps = (gain * shape).reshape(-1, rows).T.copy()
    # The pulse alone has an energy of 1/rows here.
    noise = abs(gain) ** 2 * noise_variance / rows
    return TrueChannel(taps[:, np.newaxis], noise_variance=max(noise, NOISE_FLOOR * energy(taps)))


def fitted_response(
    measured: Complexes, response: Callable[[Floats], Complexes], rolloff: float
) -> tuple[complex, Complexes] | None:
    """The gain, and the delayed impulse response with the pulse, that best match a measured one."""
    bins = fft.next_fast_len(8 * len(measured))
    frequency = fft.fftfreq(bins, 1 / ROWS)
    spectrum = response(frequency) * pulse_spectrum(frequency, rolloff)
    product = fft.fftshift(fft.fft(measured, bins) * spectrum.conj()).astype(np.complex64)
    # The correlation's peak, on a coarse grid and then on a fine one around that.
    coarse = np.argmax(np.abs(fft.ifft(product, bins * _STEPS))) / _STEPS
    nearby = coarse + np.arange(-_STEPS, _STEPS + 1) / _STEPS**2
    turns = phasors(2 * np.pi / bins * np.outer(nearby, np.arange(bins)))
    delay_samples = nearby[np.argmax(np.abs(turns @ product))]
    shape = fft.ifft(spectrum * np.exp(-2j * np.pi * frequency / ROWS * delay_samples))[
        : len(measured)
    ]
    gain = complex(np.vdot(shape, measured)) / energy(shape)
    is_like = abs(gain) ** 2 * energy(shape) >= _LEAST_LIKENESS * energy(measured)
    return (gain, shape) if is_like else None
