"""Likelihoods for a pass that followed hard decisions, whose errors confirm each other.

No fit to its own estimates shows such errors. Soft passes over the same samples and channel do.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from testbed.dsp.arrays import Floats
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.decoding import decode_soft
from testbed.receivers.likelihoods import likelihoods
from testbed.receivers.passes import Pass

_SOFT_PASSES = 6  # They need only be about right, and the default link settles in four.
_LEAST_SCALE, _HALVINGS = 0.02, 12


def tempered(own: Callable[..., Floats], channel: ChannelEstimate, **options: bool) -> Floats:
    """Its `own`, scaled down until they predict as many errors as the soft passes expect of it."""
    llr = own(**options)
    expected = expit(-np.sign(llr) * _soft_llr(channel), dtype=float).sum()
    low, high, sizes = _LEAST_SCALE, 1.0, np.abs(llr)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if expit(-middle * sizes).sum() > expected else (low, middle)
    return llr * np.float32(high)


def _soft_llr(channel: ChannelEstimate) -> Floats:
    block = channel.observation.block
    beliefs, decide = Beliefs.before_any_pass(block), decode_soft if block.code else decide_soft
    for _ in range(_SOFT_PASSES):
        estimates = cancel(channel, beliefs)
        beliefs = decide(estimates, beliefs, channel)
    if beliefs.llr is not None:
        return beliefs.llr
    result = Pass(beliefs.decisions, estimates.soft)
    return likelihoods(block, result, estimates.variance, channel.leverage)
