"""What every receiver offers, for one user or many."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.link.block import Block
from testbed.link.demapping import blind_fit
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.decoding import decoded_beliefs
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.likelihoods import likelihoods
from testbed.receivers.passes import Pass, has_llr
from testbed.receivers.state import Acquisition, LinkState
from testbed.receivers.tempering import owning_up


class FrameResult(NamedTuple):
    passes: list[Pass]
    # The last that it used. A receiver may need none, and work from too little training for one.
    state: LinkState | None
    beliefs: Beliefs | None = None  # Of an iterated receiver's last pass.


@dataclass(frozen=True, eq=False, kw_only=True)
class Receiver(ABC):
    """Keeps nothing between blocks."""

    estimator: ChannelEstimator = LEAST_SQUARES
    # What takes its place on a coded link. Without one, its output is decoded once.
    with_code: "Receiver | None" = None

    iterative = False
    # One that decides symbol after symbol needs the channel to be short, which interleaving undoes.
    sequential = False
    serves_single_link = True
    serves_spread_users = False

    @abstractmethod
    def receive(self, acquisition: Acquisition, limit: int) -> FrameResult:
        """At least one pass, and more for as long as they help."""

    def most_passes(self, limit: int) -> int:
        return limit if self.iterative else 1


class Baseline(Receiver):
    """It equalizes through the settled channel, and learns no more of it."""

    @abstractmethod
    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]: ...

    def receive(self, acquisition: Acquisition, limit: int) -> FrameResult:
        state, block = acquisition.settled(self.estimator), acquisition.observation.block
        passes = islice(self.passes(channel := state.channel), limit)
        results = [completed(each, block, channel) for each in passes]
        # Feedback and decoders make runs of errors, and a few users do not interfere as noise does.
        if self.sequential or block.code or block.is_spread:
            results = [owning_up(each, channel) for each in results]
        return FrameResult(results, state)


def sliced(channel: ChannelEstimate, estimates: Estimates) -> Pass:
    block = channel.observation.block
    result = Pass(block.slice(estimates.soft), estimates.soft, float(estimates.variance.mean()))
    return completed(result, block, channel, estimates)


def completed(
    result: Pass, block: Block, channel: ChannelEstimate | None, estimates: Estimates | None = None
) -> Pass:
    """Decoded if there is a code, and with likelihoods, as far as the receiver has not done so."""
    if block.code is not None and result.bits is None:
        # A decoder needs the true variance, and a pass's own figure may leave out wrong feedback.
        estimates = estimates or _fitted_blindly(block, result.soft)
        beliefs = decoded_beliefs(block, estimates, Beliefs.before_any_pass(block))
        return replace(result, decisions=beliefs.decisions, bits=beliefs.bits, llr=beliefs.llr)
    if has_llr(result):
        return result
    variance = estimates.variance if estimates else None
    return replace(
        result, llr=partial(likelihoods, block, channel and channel.bare, result, variance)
    )


def _fitted_blindly(block: Block, soft: Complexes) -> Estimates:
    gains, variances = np.array([blind_fit(block.constellation, x) for x in block.data_of(soft)]).T
    return Estimates((soft / gains[:, np.newaxis]).astype(np.complex64), variances)
