"""What every receiver offers, for one user or many."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.link.block import Block
from testbed.link.demapping import blind_fit
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.decoding import decoded_beliefs
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.likelihoods import likelihoods
from testbed.receivers.observation import Observation
from testbed.receivers.passes import Pass, has_llr
from testbed.receivers.tracker import Aligner, Tracker

# A fit to the training alone is rough, since the data interferes. Each round of decisions mends it.
_LEARNING_ROUNDS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Receiver(ABC):
    """Keeps no state between blocks."""

    estimator: ChannelEstimator = field(default_factory=LeastSquares)
    # What takes its place on a coded link. Without one, its output is decoded once.
    with_code: "Receiver | None" = None

    iterative = False
    # One that decides symbol after symbol needs the channel to be short, which interleaving undoes.
    sequential = False
    serves_single_link = True
    serves_spread_users = False

    @abstractmethod
    def passes(self, observation: Observation, aligner: Aligner | None) -> Iterator[Pass]:
        """At least one pass, and more for as long as they help."""

    def receive(
        self, observation: Observation, limit: int, aligner: Aligner | None = None
    ) -> list[Pass]:
        passes = islice(self.passes(observation, aligner), limit)
        return [completed(each, observation.block) for each in passes]

    def settled_channel(self, observation: Observation, aligner: Aligner | None) -> ChannelEstimate:
        return self.settled(observation, aligner).channel

    def settled(self, observation: Observation, aligner: Aligner | None) -> Tracker:
        """A classical receiver also tracks phase and channel by its decisions; this stands for it.

        The decisions are the linear receiver's, and they cancel no interference.
        """
        tracker = Tracker(self.estimator.first(observation), self.estimator, aligner)
        block, start = observation.block, Beliefs.before_any_pass(observation.block)
        is_good = tracker.channel.is_given or block.is_memoryless
        is_good = is_good or observation.prior.taps is not None
        rounds = (aligner is not None) if is_good else _LEARNING_ROUNDS
        while rounds:
            channel = tracker.channel
            tracker = tracker.refitted(decide_soft(cancel(channel, start), start, channel))
            has_just_moved = tracker.channel.motion is not None and channel.motion is None
            rounds = _LEARNING_ROUNDS if has_just_moved else rounds - 1
        return tracker


def sliced(block: Block, estimates: Estimates) -> Pass:
    result = Pass(block.slice(estimates.soft), estimates.soft, float(estimates.variance.mean()))
    return completed(result, block, estimates)


def completed(
    result: Pass, block: Block, estimates: Estimates | None = None, leverage: float = 0.0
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
    return replace(result, llr=partial(likelihoods, block, result, variance, leverage))


def _fitted_blindly(block: Block, soft: Complexes) -> Estimates:
    gains, variances = np.array([blind_fit(block.constellation, x) for x in block.data_of(soft)]).T
    return Estimates((soft / gains[:, np.newaxis]).astype(np.complex64), variances)
