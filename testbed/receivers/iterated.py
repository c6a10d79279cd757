"""The loop that every iterated-decision receiver runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

from testbed.dsp.arrays import mean_of
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import Canceller
from testbed.receivers.deciders import Decider
from testbed.receivers.likelihoods import likelihoods
from testbed.receivers.passes import Pass, TurboPass
from testbed.receivers.receiver import FrameResult, Receiver
from testbed.receivers.search import is_searchable, searched_pass
from testbed.receivers.state import LEARNING_ROUNDS, Acquisition, LinkState
from testbed.receivers.stopping_rules import Step, StoppingRule, Verdict, never_stop
from testbed.receivers.tempering import tempered


@dataclass(frozen=True, eq=False)
class Iterated(Receiver):
    """What one pass believes of the symbols cancels their interference in the next."""

    canceller: Canceller
    decider: Decider
    stop: StoppingRule

    iterative = True
    serves_spread_users = True

    def receive(self, acquisition: Acquisition, limit: int) -> FrameResult:
        parts = self.canceller, self.decider, self.stop, self.estimator, limit
        return acquisition.shared(parts, lambda: self._looped(acquisition, limit))

    def _looped(self, acquisition: Acquisition, limit: int) -> FrameResult:
        """Pass 1 is the linear receiver, or later passes would get the credit for aligning.

        Without an aligner it starts from the training alone, as in the papers.
        """
        start = acquisition.first if acquisition.aligner is None else acquisition.settled
        passes, kept, best = [], 0, -math.inf
        for result, step in islice(self.steps(start(self.estimator)), limit):
            passes.append(result)
            best = max(best, evidence := step.state.evidence(step.beliefs))
            if evidence > best - 1 or self.stop is never_stop:  # Passes can go astray for good.
                kept, last = len(passes), step
        return FrameResult(passes[:kept], last.state, last.beliefs)

    def steps(self, state: LinkState) -> Iterator[tuple[Pass, Step]]:
        beliefs, before = Beliefs.before_any_pass(state.channel.observation.block), None
        decisions = [beliefs.decisions.tobytes()]
        for number in count(1):
            estimates = self.canceller(state.channel, beliefs)
            beliefs = self.decider(estimates, beliefs, state.channel)
            decisions = [*decisions[-2:], beliefs.decisions.tobytes()]
            verdict = self.stop(step := Step(number, beliefs, state, decisions, before))
            if verdict is not Verdict.DISCARD:
                yield _outcome(estimates, step), step
            if verdict is not Verdict.GO_ON:
                return
            state, before, step.before = step.refitted, step, None


class Searching(Iterated):
    """Closes the loop with one more pass, a soft sequence search about its last beliefs."""

    sequential = True
    serves_spread_users = False

    def most_passes(self, limit: int) -> int:
        return limit + 1

    def receive(self, acquisition: Acquisition, limit: int) -> FrameResult:
        passes, state, guess = super().receive(acquisition, limit)
        assert state is not None
        assert guess is not None
        if guess.is_decoded:
            return FrameResult(passes, state, guess)
        result, beliefs = searched_pass(state.channel, guess)
        for _ in range(LEARNING_ROUNDS):  # The state may have been fitted to wrong runs.
            if state.gain_from(beliefs) < 1:
                break
            state = state.refit(beliefs)
            result, beliefs = searched_pass(state.channel, beliefs)
        return FrameResult([*passes, result], state, beliefs)


def _outcome(estimates: Estimates, step: Step) -> Pass:
    beliefs, channel = step.beliefs, step.state.channel
    fields = beliefs.decisions, estimates.soft, mean_of(estimates.variance), beliefs.bits
    if beliefs.decodings:
        return TurboPass(*fields, beliefs.llr, feedback=beliefs.extrinsic_mean)
    result, block = Pass(*fields, beliefs.llr), channel.observation.block
    if beliefs.llr is not None:
        return result
    llr = partial(likelihoods, block, channel.bare, result, estimates.variance)
    has_runs = step.number > 1 and (beliefs.are_hard or is_searchable(block))
    return Pass(*fields, partial(tempered, llr, channel.bare) if has_runs else llr)
