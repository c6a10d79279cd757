"""What a transmitter's mixer and amplifier do to its samples, and a receiver's gain control."""

import math

import numpy as np

from testbed.channels.converter import unbalance
from testbed.channels.randomness import time_since_event
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.transforms import dft, idft

# At two samples a symbol, products up to the 11th order then cannot alias into the signal's band.
_OVERSAMPLING = 4


def transmitted(samples: Complexes, settings: ChannelSettings, leak: float = 0) -> Complexes:
    """Against a signal of unit power. The carrier's `leak` drives the amplifier too."""
    mixed = unbalance(samples, settings.tx_iq_gain_db, settings.tx_iq_phase_deg) + leak
    return mixed if settings.backoff_db is None else compress(mixed, settings.backoff_db)


def compress(samples: Complexes, backoff_db: float) -> Complexes:
    """Rapp's amplifier with a smoothness of 2, which saturates this far above unit power.

    It acts between the samples too, and what it spreads beyond the sampled band is filtered out.
    The samples must be a cycle, or begin and end alike.
    """
    count, split = len(samples), (len(samples) + 1) // 2
    bins = np.r_[0:split, split - count : 0]
    spectrum = np.zeros(_OVERSAMPLING * count, np.complex64)
    spectrum[bins] = dft(samples) * _OVERSAMPLING
    fine = idft(spectrum)
    fine /= np.sqrt(np.sqrt(1 + (power(fine) / 10 ** (backoff_db / 10)) ** 2))
    return idft(dft(fine)[bins] / _OVERSAMPLING)


def stepped_gain(
    settings: ChannelSettings, seed: int, start_s: float, count: int, rate_hz: float
) -> Floats | float:
    """It moves by the step and back again, in turn."""
    if not settings.gain_step_db:
        return 1.0
    times_s = start_s + np.arange(count) / rate_hz
    before, since_s = time_since_event(seed, "gain steps", times_s, settings.gain_step_interval_s)
    gains = np.array([1, math.pow(10, settings.gain_step_db / 20)], np.float32)
    stepped: Floats = gains[(before + (since_s >= 0)) % 2]
    return stepped
