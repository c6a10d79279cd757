"""Likelihoods for a pass that fed decisions back, whose errors confirm each other.

No fit to its own estimates shows such errors. The best posterior of the same samples does.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit, log_expit

from testbed.dsp.arrays import Floats, local_mean
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.decoding import decode_soft
from testbed.receivers.likelihoods import LEAST_LLR, likelihoods
from testbed.receivers.passes import Pass, derivation_of
from testbed.receivers.search import is_searchable, searched_pass

_SOFT_PASSES = 6  # They need only be about right, and the default link settles in four.
_RUN_BITS = 16  # Doubt is spread so far, or it would point out the very bits that are wrong.
# Passes and receivers often share a channel.
_BEST: WeakKeyDictionary[ChannelEstimate, Floats] = WeakKeyDictionary()


def owning_up(result: Pass, channel: ChannelEstimate) -> Pass:
    """With its likelihoods tempered, when they are read."""
    own = derivation_of(result) or partial(_stated, result)
    return replace(result, llr=partial(tempered, own, channel.bare))


def _stated(result: Pass, **_: bool) -> Floats:
    assert result.llr is not None
    return result.llr


def tempered(own: Callable[..., Floats], channel: ChannelEstimate, **options: bool) -> Floats:
    """They foresee as many errors as the best posterior expects, and the added ones in its runs."""
    llr = own(**options)
    logs = log_expit(-np.abs(llr.astype(float)))
    if channel not in _BEST:
        _BEST[channel] = _best_llr(channel)
    wrong = expit(-np.sign(llr) * _BEST[channel], dtype=float) + 1e-300
    share = (np.exp(logs).sum() + 1e-300) / wrong.sum()
    if share < 1:
        runs = local_mean(wrong, _RUN_BITS)
        logs = np.logaddexp(logs, np.log((1 - share) * runs + 1e-300))
    logs = np.minimum(logs - np.log(max(share, 1)), np.log(0.5))
    sizes = np.maximum(np.log1p(-np.exp(logs)) - logs, LEAST_LLR)
    signed: Floats = (np.sign(llr) * sizes).astype(np.float32)
    return signed


def _best_llr(channel: ChannelEstimate) -> Floats:
    block = channel.observation.block
    beliefs, decide = Beliefs.before_any_pass(block), decode_soft if block.code else decide_soft
    for _ in range(_SOFT_PASSES):
        estimates = cancel(channel, beliefs)
        beliefs = decide(estimates, beliefs, channel)
    if beliefs.llr is not None:
        return beliefs.llr
    if is_searchable(block):
        llr = searched_pass(channel, beliefs)[0].llr
        assert llr is not None
        return llr
    result = Pass(beliefs.decisions, estimates.soft)
    return likelihoods(block, channel, result, estimates.variance)
