"""Whether the oscillators alone explain why taps seem to move.

A carrier's error turns all the taps together, and a clock's slides them along the delay axis.
Moving taps follow both, at the price of many more unknowns, and would pass them off as fading.
"""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Floats, energy, phasors
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.channel_estimate import ChannelEstimate

# Moving taps must gain more than their own error, which is what their unknowns cost. That error
# alone makes them stray by as much again.
_STRAY = 2


class Steady(NamedTuple):
    channel: ChannelEstimate  # Still taps, for the samples once the rest is removed.
    symbols: Floats  # The time of each knot, from the start of any lead.
    phase_rad: Floats  # At each.
    late_per_symbol: float  # The samples' lateness, which is 0 at the middle knot.


def steadied(channel: ChannelEstimate) -> Steady | None:
    """None for taps that are still already, or that truly move. Each antenna has two rows."""
    if channel.motion is None:
        return None
    knots, rows, _, delays = channel.taps.shape
    in_order = channel.taps.reshape(knots, rows // 2, 2, delays).swapaxes(2, 3)
    responses = dft(in_order.reshape(knots, rows // 2, -1), bins := fast_length(2 * delays))
    steps = (responses[1:] * responses[:-1].conj()).sum(axis=1)
    turns_rad = np.angle(steps.sum(axis=1))
    by_bin, cycles = phasors(-turns_rad) @ steps, np.fft.fftfreq(bins, 1 / 2)
    weights = np.abs(by_bin) + 1e-30
    apart = cycles - np.average(cycles, weights=weights)
    late_per_knot = float(by_bin.imag @ apart / (weights @ apart**2 + 1e-30)) / (2 * np.pi)
    from_middle = np.arange(knots) - (knots - 1) / 2
    responses = (
        responses
        * phasors(-2 * np.pi * late_per_knot * np.outer(from_middle, cycles))[:, np.newaxis]
    )
    flat = responses.reshape(knots, -1)
    phase_rad = np.unwrap(np.angle(flat @ flat[knots // 2].conj()))
    flat *= phasors(-phase_rad)[:, np.newaxis]
    mean = flat.mean(axis=0)
    if energy(flat - mean) / bins > _STRAY * channel.motion.error.sum():
        return None
    taps = idft(mean.reshape(rows // 2, bins))[:, : 2 * delays].reshape(rows // 2, delays, 2)
    still = taps.swapaxes(1, 2).reshape(1, rows, 1, delays)
    spacing, observation = channel.motion.spacing, channel.observation
    estimate = ChannelEstimate(
        observation, still, channel.noise_variance, len(observation.block), channel.beliefs
    )
    return Steady(
        estimate, spacing * np.arange(knots, dtype=float), phase_rad, late_per_knot / spacing
    )
