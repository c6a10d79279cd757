"""What is left of the clock's error in taps that were followed through a fading block.

A clock's error slides all paths along the delay axis, and fading changes each path's gain. Two
measures tell them apart, each where the other fails.
"""

from functools import lru_cache

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, phasors, power
from testbed.dsp.transforms import dft, fast_length
from testbed.receivers.channel_estimate import ChannelEstimate, spread_cycles
from testbed.sync.alignment import in_order
from testbed.sync.knots import ROWS
from testbed.sync.tracking.segment_fit import CLOCK_DEVIATION

# The fit absorbs a slow wander, so its scatter understated the error up to threefold in simulation.
_CAUTION = 2.5
_SURE_DEVIATION = 10e-6  # The band's edges then need no help.
_MOST_KNOTS, _MOST_BINS, _TRIALS = 24, 64, np.linspace(-4, 4, 25)  # More gain nothing but time.
_RANK_WEIGHT = 3  # It gives the scatter that was measured on the LTE and HF models.


@lru_cache(maxsize=1)  # Both the synchroniser and its measurements ask.
def clock_drift(channel: ChannelEstimate) -> tuple[float, float]:
    """How the samples' lateness grows each symbol, and the deviation of that."""
    assert channel.motion is not None
    taps, spacing = channel.taps[:, :, 0], channel.motion.spacing
    responses = dft(in_order(taps))  # (knots, antennas, bins)
    times = (np.arange(len(taps)) - (len(taps) - 1) / 2) * spacing
    drift, deviation = _by_band_edges(responses, times, channel.doppler_spread_cycles)
    trust = 1 / (1 + (deviation / CLOCK_DEVIATION) ** 2)
    drift, deviation = trust * drift, trust**0.5 * deviation
    if deviation < _SURE_DEVIATION:
        return drift, deviation
    error_share = float(channel.motion.error.mean()) / channel.mean_energy
    return _by_fewest_paths(responses, times, error_share, drift, deviation)


def fading_spread_cycles(channel: ChannelEstimate) -> float:
    """The Doppler spread without the clock's slide, which adds 0.6 Hz a ppm at 1 Msymbol/s."""
    assert channel.motion is not None
    responses, spacing = dft(in_order(channel.taps[:, :, 0])), channel.motion.spacing
    late = clock_drift(channel)[0] * spacing * np.arange(len(responses))
    turns = np.outer(late, np.fft.fftfreq(responses.shape[2], 1 / ROWS))[:, np.newaxis]
    spread = spread_cycles(responses * phasors(-2 * np.pi * turns), spacing)
    return min(spread, channel.doppler_spread_cycles)


def _by_band_edges(responses: Complexes, times: Floats, spread: float) -> tuple[float, float]:
    """The band's two edges carry the same symbols, and a delay turns one against the other.

    Fading turns both alike on paths that lie whole symbols apart. On others it only adds noise.
    """
    upper, lower = (half.reshape(len(times), -1) for half in np.split(responses, 2, axis=2))
    line, bins, spacing = np.vecdot(lower, upper), fast_length(16 * len(times)), times[1] - times[0]
    drift = float(np.fft.fftfreq(bins, spacing)[np.argmax(power(dft(line, bins)))])
    steady = line * np.exp(-2j * np.pi * drift * times)
    steady *= np.exp(-1j * np.angle(steady.sum()))
    strength = np.abs(steady) + 1e-30
    times = times - np.average(times, weights=strength)
    scale = 2 * np.pi * float(strength @ times**2)
    together = min(len(times), 1 / (2 * spacing * spread + 1e-9))  # Knots in one fade err alike.
    deviation = _CAUTION * (2 * together * float(steady.imag**2 @ times**2)) ** 0.5 / scale
    return drift + float(steady.imag @ times) / scale, deviation


def _by_fewest_paths(
    responses: Complexes, times: Floats, error_share: float, drift: float, deviation: float
) -> tuple[float, float]:
    """Refines an estimate. With the slide undone, the responses span the fewest dimensions."""
    knots = slice(None, None, -(-len(times) // _MOST_KNOTS))
    bins = slice(None, None, -(-responses.shape[2] // (2 * _MOST_BINS)))
    cycles = np.outer(times[knots], np.fft.fftfreq(responses.shape[2], 1 / 2)[bins])
    cycles = np.tile(cycles, responses.shape[1])
    responses = responses[knots, :, bins].reshape(cycles.shape).astype(complex)
    floor = max(0.3 * error_share, 1e-6) * energy(responses) * np.eye(len(responses))
    mean, width = drift, deviation
    for _ in range(2):  # The second look resolves a sharp minimum.
        trials = mean + width * _TRIALS
        undone = responses * phasors(-2 * np.pi * trials[:, np.newaxis, np.newaxis] * cycles)
        volumes = np.linalg.slogdet(undone @ undone.conj().transpose(0, 2, 1) + floor).logabsdet
        costs = _RANK_WEIGHT * volumes + ((trials - drift) / deviation) ** 2 / 2
        chances = np.exp(costs.min() - costs)
        mean = float(np.average(trials, weights=chances))
        variance = float(np.average((trials - mean) ** 2, weights=chances))
        width = (variance + (trials[1] - trials[0]) ** 2 / 12) ** 0.5
    return mean, width
