"""Whether the oscillators alone explain why taps seem to move.

A carrier's error turns all the taps together, and a clock's slides them along the delay axis.
Moving taps follow both, at the price of many more unknowns, and would pass them off as fading.
"""

import numpy as np

from testbed.dsp.arrays import energy, phasors
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.records import replace
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment, in_order, knot_symbols

# Moving taps must gain more than their own error, which is what their unknowns cost. That error
# alone makes them stray by as much again.
_STRAY = 2


def steadied(
    alignment: Alignment, channel: ChannelEstimate, start_symbols: int = 0
) -> tuple[Alignment, ChannelEstimate] | None:
    """An alignment on which still taps do as well, and those. None if still or truly moving.

    The taps' first knot lies at `start_symbols`.
    """
    if channel.motion is None:
        return None
    knots, rows, _, delays = channel.taps.shape
    spacing, observation = channel.motion.spacing, channel.observation
    times = start_symbols + spacing * np.arange(knots)
    centres = knot_symbols(len(alignment.gain)) + KNOT_SAMPLES / ROWS / 2
    # The taps also undo whatever error the tracked gain has.
    gains = np.interp(times, centres, alignment.gain / (level := alignment.gain.mean()))
    responses = dft(in_order(channel.taps[:, :, 0]), bins := fast_length(ROWS * delays))
    responses *= gains[:, np.newaxis, np.newaxis]
    steps = (responses[1:] * responses[:-1].conj()).sum(axis=1)
    turns_rad = np.angle(steps.sum(axis=1))
    by_bin, cycles = phasors(-turns_rad) @ steps, np.fft.fftfreq(bins, 1 / ROWS)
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
    taps = idft(mean.reshape(-1, bins))[:, : ROWS * delays].reshape(-1, delays, ROWS)
    still = taps.swapaxes(1, 2).reshape(1, rows, 1, delays)
    turned = replace(
        alignment,
        phase_rad=alignment.phase_rad + np.interp(centres, times, phase_rad),
        gain=np.full_like(alignment.gain, level),
    )
    late = late_per_knot / spacing
    return turned.retimed(-late * float(times.mean()), late), ChannelEstimate(
        observation, still, channel.noise_variance, len(observation.block), channel.beliefs
    )
