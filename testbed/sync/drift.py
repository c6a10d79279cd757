"""What is left of the clock's error in taps that were followed through a fading block."""

import numpy as np

from testbed.dsp.arrays import power
from testbed.dsp.transforms import dft, fast_length
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.sync.tracking import CLOCK_DEVIATION

# The fit absorbs a slow wander, so its scatter understated the error up to threefold in simulation.
_CAUTION = 2.5


def clock_drift(channel: ChannelEstimate) -> tuple[float, float]:
    """How the samples' lateness grows each symbol, and the deviation of that.

    The two edges of the band carry the same symbols, and a delay turns one against the other.
    Fading turns both alike on paths that lie whole symbols apart, and on others only adds noise.
    """
    assert channel.motion is not None
    taps, spacing = channel.taps[:, :, 0], channel.motion.spacing
    knots, _, length = taps.shape
    responses = dft(taps.transpose(0, 2, 1).reshape(knots, -1), 2 * length)
    edges = responses[:, :length] * responses[:, length:].conj()
    line, times = edges.sum(axis=1), (np.arange(knots) - (knots - 1) / 2) * spacing
    bins = fast_length(16 * knots)
    drift = float(np.fft.fftfreq(bins, spacing)[np.argmax(power(dft(line, bins)))])
    steady = line * np.exp(-2j * np.pi * drift * times)
    steady *= np.exp(-1j * np.angle(steady.sum()))
    strength = np.abs(steady) + 1e-30
    times = times - np.average(times, weights=strength)
    scale = 2 * np.pi * float(strength @ times**2)
    drift += float(steady.imag @ times) / scale
    # Knots within one fade err together.
    together = min(knots, 1 / (2 * spacing * channel.doppler_spread_cycles + 1e-9))
    deviation = _CAUTION * (2 * together * float(steady.imag**2 @ times**2)) ** 0.5 / scale
    trust = 1 / (1 + (deviation / CLOCK_DEVIATION) ** 2)
    return trust * drift, trust**0.5 * deviation
