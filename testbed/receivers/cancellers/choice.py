"""Gives each block the canceller that suits its channel."""

from collections.abc import Callable

from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.fading import cancel_in_fading
from testbed.receivers.cancellers.matrix import cancel_by_matrices
from testbed.receivers.cancellers.moving import cancel_moving
from testbed.receivers.cancellers.spectral import cancel_by_spectra
from testbed.receivers.channel_estimate import ChannelEstimate

Canceller = Callable[[ChannelEstimate, Beliefs], Estimates]


def cancel(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    if channel.fading is not None:
        return cancel_in_fading(channel, beliefs)
    if channel.motion is not None:
        return cancel_moving(channel, beliefs)
    if channel.observation.block.is_spread:
        return cancel_by_matrices(channel, beliefs)
    return cancel_by_spectra(channel, beliefs)


def linear_estimates(channel: ChannelEstimate) -> Estimates:
    """The MMSE linear receiver, which is a first pass."""
    return cancel(channel, Beliefs.before_any_pass(channel.observation.block))
