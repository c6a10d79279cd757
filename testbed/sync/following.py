"""Aligns and measures a frame whose channel moves."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.estimators.moving import knot_spacing
from testbed.receivers.estimators.outward import last_round, learnt_outward
from testbed.receivers.observation import Observation, Prior
from testbed.receivers.search import Guess
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.knots import ROWS
from testbed.sync.measurements import Measurements, delay_profile, turn_per_symbol_rad
from testbed.sync.remixing import whitened_by_residual
from testbed.sync.tracking.drift import clock_drift

_TOLERATED_SLIDE = 2  # Symbols over the block, a third of the guard at the window's ends.
_TOLERATED_TURN_RAD = 0.25  # A knot. A fade in the preamble can put the carrier off by more.
_TOLERATED_NOISE = 0.05  # That a better mixing would take away, which is 0.2 dB.
_MOST_RESTARTS = 2


class Followed(NamedTuple):
    alignment: Alignment
    channel: ChannelEstimate
    guess: Guess

    def measurements(self, start_symbols: int = 0) -> Measurements:
        """`start_symbols` is where the observation begins in the alignment."""
        whitened, channel = self._evenly_mixed(start_symbols), self.channel
        taps = channel.remixed(whitened.mixing).taps[:, :, 0]
        assert channel.motion is not None
        error = float(channel.motion.error.mean())
        strongest = start_symbols + int(np.argmax(delay_profile(taps))) / ROWS
        alignment = whitened.turned(turn_per_symbol_rad(channel))
        late_per_symbol, deviation = clock_drift(channel)
        alignment = replace(alignment, late_per_symbol=late_per_symbol)
        measured = Measurements.of(
            alignment, strongest, channel.received_snr, taps, error / taps[0].size
        )
        return replace(measured, clock_deviation=deviation).in_motion(channel)

    def whitened(self, start_symbols: int) -> tuple[Alignment, float]:
        """Still taps took the motion for noise, so the mixing that they gave may be poor."""
        alignment, channel, guess = self
        if alignment.antennas == 1 or channel.is_drowned_by(float(guess.variance.mean())):
            return alignment, 0.0
        block, reach = channel.observation.block, channel.observation.channel_length - 1
        residual = channel.residual(guess.mean)
        first = start_symbols + channel.observation.lead_length + reach
        return whitened_by_residual(alignment, residual[:, reach : len(block)], first)

    def _evenly_mixed(self, start_symbols: int) -> Alignment:
        """By the lead, if there is one, since wrong decisions make a good antenna seem noisy."""
        alignment, channel, _ = self
        observation, reach = channel.observation, channel.observation.channel_length
        if (lead := observation.prior.lead) is None or alignment.antennas == 1:
            return self.whitened(start_symbols)[0]
        foretold = channel.echoed(observation.whole_sent(observation.block.known[0]))
        residual = (observation.whole_samples - foretold)[:, reach : len(lead.symbols)]
        return whitened_by_residual(alignment, residual, start_symbols + reach)[0]


def follow(
    alignment: Alignment, observe: Callable[[Alignment], Observation], start_symbols: int = 0
) -> Followed:
    """The taps follow carrier and clock too. It starts again if those or the mixing are off.

    `start_symbols` is where the observation, with any lead, begins in the alignment.
    """
    for attempt in range(_MOST_RESTARTS + 1):
        observation = observe(alignment)
        channel, guess = last_round(LEAST_SQUARES.first(observation))
        (late_per_symbol, deviation), turn_rad = clock_drift(channel), turn_per_symbol_rad(channel)
        slides = (abs(late_per_symbol) - 3 * deviation) * len(observation.block) > _TOLERATED_SLIDE
        turns = abs(turn_rad) * knot_spacing(observation) > _TOLERATED_TURN_RAD
        whitened, nulled = Followed(alignment, channel, guess).whitened(start_symbols)
        if not (slides or turns or nulled > _TOLERATED_NOISE) or attempt == _MOST_RESTARTS:
            break
        alignment = whitened.turned(turn_rad)
        alignment = alignment.retimed(0, late_per_symbol) if slides else alignment
    return Followed(alignment, channel, guess)


def prior_of(channel: ChannelEstimate) -> Prior:
    lead = channel.observation.prior.lead
    return Prior(channel.taps, channel.noise_variance, lead, channel.motion)


def following(observation: Observation) -> Iterator[tuple[ChannelEstimate, Guess]]:
    return learnt_outward(LEAST_SQUARES.first(observation))
