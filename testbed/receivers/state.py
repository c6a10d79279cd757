"""All that is known of the link behind one block, and the one step by which that is learnt."""

import math
from collections.abc import Callable, Hashable
from dataclasses import field
from typing import Any, Protocol, TypeVar, cast

from testbed.dsp.arrays import energy
from testbed.link.block import Block
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.estimators.evidence import evidence_of
from testbed.receivers.observation import Observation
from testbed.receivers.search import is_searchable, is_worth_searching, searched_pass
from testbed.records import cached_property, record

# The beliefs' error against the noise: below the first they are sure, and above the second they
# hide so much of a misalignment that no step counts as the last.
_SURE, _UNSURE = 0.5, 2
# A step that took less than this share off the noise, 0.5 dB, leaves too little for another.
LAST_STEP = 0.12
# In a dense constellation a turned point passes for its neighbour, so steps show less than is left.
_LAST_DENSE_STEP = 0.005
# A fit to the training alone is rough, since the data interferes. Each round of decisions mends it.
LEARNING_ROUNDS = 3
_HEADWAY = 0.8  # A soft pass that leaves more of the last one's error has stalled.
# The taps take in their share of any change in the beliefs. Under this much of the noise, 0.004 dB,
# the fit is the same.
_SAME = 0.001
Result = TypeVar("Result")


def is_last_step(gained: float, block: Block, error: float) -> bool:
    """Of aligning, which took this share off the noise by beliefs that err by that share of it."""
    least = _LAST_DENSE_STEP if block.constellation.bits_per_symbol > 2 else LAST_STEP
    return gained < least * (1 if error < _SURE else 1 / 3 if error < _UNSURE else 0)


class Aligner(Protocol):
    """A synchroniser's hold on one block's samples."""

    def realign(
        self, channel: ChannelEstimate, beliefs: Beliefs
    ) -> tuple[Observation, "Aligner", float]:
        """With phase, clock and mixing fitted again. Last is the share of the noise removed."""

    def steadied(self, channel: ChannelEstimate) -> tuple["Aligner", ChannelEstimate] | None:
        """With still taps, if carrier and clock explain all the motion of these."""


@record
class LinkState:
    channel: ChannelEstimate
    estimator: ChannelEstimator
    aligner: Aligner | None = None
    is_aligned: bool = False  # Whether aligning has nothing more to gain.
    is_settled: bool = False  # Whether the last refit left the noise about as it was.

    def refit(self, beliefs: Beliefs, *, may_wait: bool = False) -> "LinkState":
        """Itself, if these beliefs have nothing to teach it, or explain the samples worse than a
        search did. Their errors would then pass for noise, for other signals or for motion.

        Realigning costs more than a pass, so it `may_wait` out beliefs that are unsure.
        """
        channel, aligner, is_aligned = self.channel, self.aligner, self.is_aligned
        observation, error = channel.observation, beliefs.error_variance * channel.snr
        may_align = aligner is not None and not (may_wait and error > _SURE)
        is_stuck = error > _SURE and not may_wait  # Motion may be hiding behind the errors.
        is_done = self.is_settled and (is_aligned or not may_align) and not is_stuck
        if is_done and self._knows(beliefs):
            return self
        if channel.beliefs and channel.beliefs.are_searched and self.gain_from(beliefs) < -1:
            return self
        if aligner is not None and may_align:
            if not channel.is_given and (steady := aligner.steadied(channel)):
                (aligner, channel), is_aligned = steady, False
            if not is_aligned:
                observation, aligner, gained = aligner.realign(channel, beliefs)
                is_aligned = is_last_step(gained, observation.block, error)
        fitted = self.estimator.update(observation, beliefs, channel.remixed(observation.mixing))
        is_settled = fitted.motion is None and abs(fitted.n0 / channel.n0 - 1) < LAST_STEP
        return LinkState(fitted, self.estimator, aligner, is_aligned, is_settled)

    def _knows(self, beliefs: Beliefs) -> bool:
        own = self.channel.beliefs
        assert own is not None
        change = energy(beliefs.posterior_mean - own.posterior_mean) / own.posterior_mean.size
        return change * self.channel.snr * self.channel.fitted_share < _SAME

    @property
    def is_unsure(self) -> bool:
        """Whether it was fitted to beliefs whose errors count beside the noise."""
        beliefs = self.channel.beliefs
        return beliefs is not None and beliefs.error_variance * self.channel.snr > _SURE

    def gain_from(self, beliefs: Beliefs) -> float:
        """The evidence for their decisions over those that it was fitted to, in units of chance."""
        own = self.channel.beliefs
        return math.inf if own is None else self.evidence(beliefs) - self.evidence(own)

    def evidence(self, beliefs: Beliefs) -> float:
        """Of their decisions. It is 0 where no run of errors can hide, or a decoder checks them."""
        observation = self.channel.observation
        if observation.block.code or not is_searchable(observation.block):
            return 0.0
        if (key := beliefs.decisions.tobytes()) not in self._evidence:
            powers = self.channel.unexplained_power(beliefs.decisions)
            self._evidence[key] = evidence_of(powers, observation.samples.size)
        return self._evidence[key]

    @cached_property
    def _evidence(self) -> dict[bytes, float]:
        return {}


@record
class Acquisition:
    """One block as synchronisation hands it over, with the work that its receivers share."""

    observation: Observation
    aligner: Aligner | None = None
    _done: dict[Hashable, Any] = field(default_factory=dict)

    @staticmethod
    def of(settled: LinkState) -> "Acquisition":
        """Where synchronisation has made the first refits itself."""
        return Acquisition(
            settled.channel.observation, settled.aligner, {settled.estimator: settled}
        )

    def shared(self, key: Hashable, work: Callable[[], Result]) -> Result:
        if key not in self._done:
            self._done[key] = work()
        return cast(Result, self._done[key])

    def first(self, estimator: ChannelEstimator) -> LinkState:
        return LinkState(estimator.first(self.observation), estimator, self.aligner)

    def settled(self, estimator: ChannelEstimator) -> LinkState:
        """Fitted to decisions that are no receiver's, so that all start on equal terms."""
        return self.shared(estimator, lambda: self._settled(self.first(estimator)))

    def _settled(self, state: LinkState) -> LinkState:
        block = self.observation.block
        is_good = state.channel.is_given or block.is_memoryless
        is_good = is_good or self.observation.prior.taps is not None
        rounds = int(self.aligner is not None) if is_good else LEARNING_ROUNDS
        beliefs = Beliefs.before_any_pass(block)
        for _ in range(4 * LEARNING_ROUNDS):
            if not rounds:
                break
            channel, before, rounds = state.channel, beliefs, rounds - 1
            state = state.refit(beliefs := _guessed(channel, before if self.aligner else None))
            is_gaining = state.channel.n0 < (1 - LAST_STEP) * channel.n0
            if state.aligner and not state.is_aligned and state.channel.n0 > _UNSURE * channel.n0:
                # These beliefs trusted far too little noise, so they start afresh.
                beliefs, is_gaining = Beliefs.before_any_pass(block), True
            if state.channel.motion is not None and channel.motion is None:
                rounds = LEARNING_ROUNDS
            elif is_searchable(block):
                rounds = max(rounds, is_gaining)
            elif self.aligner and (state.channel.motion or not state.is_aligned):
                is_learning = beliefs.error_variance < _HEADWAY * before.error_variance
                rounds = max(rounds, is_gaining or (is_learning and state.is_unsure))
        return state


def _guessed(channel: ChannelEstimate, before: Beliefs | None) -> Beliefs:
    """A soft pass, or the search. That needs better taps than training alone gives."""
    observation, block, own = channel.observation, channel.observation.block, channel.beliefs
    if before is None or is_searchable(block):
        before = Beliefs.before_any_pass(block)
    beliefs = decide_soft(cancel(channel, before), before, channel)
    is_rough = own is None and observation.prior.taps is None
    if (own and own.are_searched) or (
        not is_rough and is_worth_searching(channel, beliefs.error_variance)
    ):
        return searched_pass(channel, beliefs)[1]
    return beliefs
