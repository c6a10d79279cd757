"""Learns a moving channel outward from the known symbols, on the linear receiver's decisions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Mask, energy
from testbed.receivers.beliefs import Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import posterior
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.estimators.moving import fit_moving
from testbed.receivers.observation import Observation, Prior
from testbed.sync.alignment import ROWS, Alignment
from testbed.sync.drift import clock_drift
from testbed.sync.measurements import Measurements, delay_profile, turn_per_symbol_rad

# The scattering and the noise start as guesses, and each round's are better than the last's.
_KNOWN_ROUNDS, _CLOSING_ROUNDS = 3, 2
# Data is guessed at where the taps' error is under this share of their energy. Further out, wrong
# guesses would confirm themselves.
_TRUSTED_ERROR = 0.1
_TOLERATED_SLIDE = 2  # Symbols over the block, a third of the guard at the window's ends.
_MOST_RETIMINGS = 2


class Followed(NamedTuple):
    alignment: Alignment
    channel: ChannelEstimate
    estimates: Estimates

    def measurements(self, start_symbols: int = 0) -> Measurements:
        """`start_symbols` is where the observation begins in the alignment."""
        channel, taps = self.channel, self.channel.taps[:, :, 0]
        assert channel.motion is not None
        error = float(channel.motion.error.mean())
        # From the samples' power, since taps that were fitted to unsure symbols come out small.
        observation, block = channel.observation, channel.observation.block
        samples, noise = observation.samples, channel.n0 * observation.noise_share
        signal = max(energy(samples) - noise * samples.size, 0.1 * noise * samples.size)
        snr = signal / (energy(block.known) + len(block.data_positions)) / channel.n0
        strongest = start_symbols + int(np.argmax(delay_profile(taps))) / ROWS
        alignment = self.alignment.turned(turn_per_symbol_rad(channel))
        late_per_symbol, deviation = clock_drift(channel)
        alignment = replace(alignment, late_per_symbol=late_per_symbol)
        measured = Measurements.of(alignment, strongest, snr, taps, error / taps[0].size)
        return replace(measured, clock_deviation=deviation).in_motion(channel)


def follow(alignment: Alignment, observe: Callable[[Alignment], Observation]) -> Followed:
    """The taps follow the phase and the clock too, unless that slides them along their window."""
    for attempt in range(_MOST_RETIMINGS + 1):
        *_, (channel, estimates) = following(observe(alignment))
        late_per_symbol, deviation = clock_drift(channel)
        slid_symbols = (abs(late_per_symbol) - 3 * deviation) * len(channel.observation.block)
        if slid_symbols < _TOLERATED_SLIDE or attempt == _MOST_RETIMINGS:
            break
        alignment = alignment.retimed(0, late_per_symbol)
    return Followed(alignment, channel, estimates)


def prior_of(channel: ChannelEstimate) -> Prior:
    lead = channel.observation.prior.lead
    return Prior(channel.taps, channel.noise_variance, lead, channel.motion)


def following(observation: Observation) -> Iterator[tuple[ChannelEstimate, Estimates]]:
    """Each round's channel and estimates. The last has drawn on the whole block."""
    block, channel = observation.block, LeastSquares().first(observation)
    is_data = ~block.is_known
    for _ in range(_KNOWN_ROUNDS):
        channel = fit_moving(observation, channel, block.known[0], 0.0 * is_data, 1.0 * is_data)
    is_guessed = np.zeros(len(block), bool)
    for _ in range(_CLOSING_ROUNDS):
        while True:
            yield channel, (estimates := linear_estimates(channel))
            is_guessed = _grown(is_guessed, channel)
            (mean,), (variance,) = posterior(
                block.constellation, estimates.soft, estimates.variance
            )
            mean = np.where(is_data, mean * is_guessed, block.known[0])
            guessed = variance * is_data * is_guessed
            channel = fit_moving(observation, channel, mean, guessed, 1.0 * is_data * ~is_guessed)
            if is_guessed.all():
                break
    yield channel, linear_estimates(channel)


def _grown(is_guessed: Mask, channel: ChannelEstimate) -> Mask:
    """At least half a knot's worth more, where the taps are surest."""
    block, motion = channel.observation.block, channel.motion
    assert motion is not None
    if block.interleaver is not None or is_guessed.all():  # Each symbol then meets every time.
        return np.ones_like(is_guessed)
    error = np.interp(np.arange(len(block)), channel.knot_symbols, motion.error)
    surest = np.sort(error[~is_guessed])[: motion.spacing // 2][-1]
    grown: Mask = is_guessed | (error <= max(_TRUSTED_ERROR * channel.mean_energy, surest))
    return grown
