"""The built-in loop, with any of its parts a user's."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from testbed.coding.code import hard_bits
from testbed.dsp.arrays import Complexes, Floats, picked
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.demapping import Demapper
from testbed.receivers import iterated
from testbed.receivers import observation as internal
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import checked_damping, decide_soft, extrinsic_beliefs
from testbed.receivers.decoding import decode_soft, decoded_beliefs
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.likelihoods import llr_of
from testbed.receivers.passes import Pass, stated_llr
from testbed.receivers.plugins import checks
from testbed.receivers.plugins.observation import Latest, Observation
from testbed.receivers.state import LinkState
from testbed.receivers.stopping_rules import stop_when_settled

Part = Callable[[Observation, Complexes, Floats], Any]


@dataclass(frozen=True)
class IteratedSoft:
    """The receiver `iterated-soft`, with any of its parts replaced by a function of your own.

    It serves every link that `iterated-soft` does. On a coded link the decoder stays in the loop.

    - `decider(soft, variance, points)` gets one user's descrambled data estimates, (n,), their
      error variances, (n,), and the constellation, (M,). It returns the log-likelihood of each
      point, (n, M), up to a constant in each row.
    - `canceller(observation, mean, variance)` gets the beliefs, each (N,). It returns unbiased
      estimates and their variance, as `observation.cancel` does.
    - `estimator(observation, mean, variance)` gets the posterior beliefs, each (N,), after the
      built-in estimator has run. It returns taps in the shape of `observation.channel`.
    - `damping` is the share of the last beliefs that each pass keeps, from 0 to below 1. If it is
      None, up to 0.2 is kept, and less while the passes gain quickly.
    - `name` labels the results.

    >>> import numpy as np, testbed
    >>> def cautious(soft, variance, points):
    ...     return -(np.abs(soft[:, None] - points) ** 2) / (1.5 * variance[:, None])
    >>> report = testbed.run(packets=1, receivers=[testbed.IteratedSoft(decider=cautious)])
    >>> list(report.as_dict()["receivers"])
    ['IteratedSoft(decider=cautious)']
    """

    _: KW_ONLY
    decider: Callable[[Complexes, Floats, Complexes], ArrayLike] | None = None
    canceller: Part | None = None
    estimator: Part | None = None
    damping: float | None = None
    name: str | None = None

    iterative: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checked_damping(self.damping)
        for key in ("decider", "canceller", "estimator"):
            if not (getattr(self, key) is None or callable(getattr(self, key))):
                raise InputError(f"{key} must be a function, or None for the built-in one")

    def passes(self, observation: Observation) -> Iterator[Pass]:
        """Yields each pass until the decisions settle. A plug-in may wrap it, to stop sooner."""
        state, block = observation._state, observation._block
        if self.estimator is not None:
            estimator = _Corrected(state.estimator, self.estimator)
            channel = estimator.corrected(state.channel, Beliefs.before_any_pass(block))
            state = replace(state, channel=channel, estimator=estimator)
        canceller = partial(_cancelled, self.canceller) if self.canceller else cancel
        built_in = decode_soft if block.code else decide_soft
        decider = partial(self._decided if self.decider else built_in, damping=self.damping)
        for result, step in iterated.Iterated(canceller, decider, stop_when_settled).steps(state):
            observation._latest.state = step.state
            yield _as_seen(block, result)

    def _decided(
        self, estimates: Estimates, before: Beliefs, channel: ChannelEstimate, damping: float | None
    ) -> Beliefs:
        block = channel.observation.block
        variance = checks.by_symbol(estimates.variance, block)
        data = (
            picked(x, block.data_positions) for x in (block.descrambled(estimates.soft), variance)
        )
        demappers = [self._demapper(block, *user) for user in zip(*data, strict=True)]
        if block.code is not None:
            return decoded_beliefs(block, estimates, before, demappers, damping)
        mean, by_symbol = block.known.copy(), np.zeros(block.known.shape, np.float32)
        decisions, places = block.known.copy(), block.data_positions
        for user, demapper in enumerate(demappers):
            mean[user, places], by_symbol[user, places] = demapper.posterior()
            decisions[user, places] = block.constellation.points[demapper.chances().argmax(axis=0)]
        mean, decisions = (
            np.where(block.is_known, block.known, block.scrambled(x)) for x in (mean, decisions)
        )
        beliefs = extrinsic_beliefs(block, estimates, before, mean, by_symbol, decisions, damping)
        llr = llr_of(block, demappers)
        return replace(beliefs, llr=llr, bits=hard_bits(llr))

    def _demapper(self, block: Block, soft: Complexes, variance: Floats) -> Demapper:
        assert self.decider is not None
        points, name = block.constellation.points, "the decider's result"
        shape = len(soft), len(points)
        values = checks.numbers(
            name, self.decider(soft, variance, points.copy()), np.float64, shape
        )
        checks.finite(name, values.max(axis=1))  # A point may be ruled out with minus infinity.
        if values.min() >= 0 and np.allclose(values.sum(axis=1), 1, atol=1e-3):
            raise InputError("the decider returned probabilities; return their logarithms")
        return Demapper.of_log_likelihoods(block.constellation, values.T)


@dataclass(frozen=True, eq=False)
class _Corrected(ChannelEstimator):
    estimator: ChannelEstimator
    correct: Part

    def first(self, observation: internal.Observation) -> ChannelEstimate:
        return self.estimator.first(observation)

    def update(
        self, observation: internal.Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        return self.corrected(self.estimator.update(observation, beliefs, before), beliefs)

    def corrected(self, channel: ChannelEstimate, beliefs: Beliefs) -> ChannelEstimate:
        variance = beliefs.variance if beliefs.are_hard else beliefs.posterior_variance
        given = _called(self.correct, channel, beliefs.posterior_mean, variance)
        name, shape = "the estimator's result", channel.seen().taps.shape
        taps = checks.finite(name, checks.numbers(name, given, np.complex64, shape))
        if not taps.any():
            raise InputError(f"{name} is all zeros")
        return replace(channel, taps=taps.reshape(channel.taps.shape))


def _cancelled(canceller: Part, channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    block = channel.observation.block
    given = _called(canceller, channel, beliefs.extrinsic_mean, beliefs.variance)
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputError("the canceller must return two things: the estimates and their variance")
    variance = checks.variances("the canceller's variance", given[1], block) + 1e-12
    is_local = block.is_memoryless or (channel.motion is not None and block.interleaver is None)
    return Estimates(
        checks.symbols("the canceller's estimates", given[0], block),
        variance if is_local or variance.ndim == 1 else variance.mean(axis=1),
    )


def _called(part: Part, channel: ChannelEstimate, mean: Complexes, variance: Floats) -> Any:
    block, state = channel.observation.block, LinkState(channel, LEAST_SQUARES)
    observation = Observation(channel.observation, lambda: state, Latest())
    seen = (checks.as_seen(block, each) for each in (mean, checks.by_symbol(variance, block)))
    return part(observation, *seen)


def _as_seen(block: Block, result: Pass) -> Pass:
    decisions, soft = (checks.as_seen(block, each) for each in (result.decisions, result.soft))
    bits, llr = (
        None if each is None else checks.as_seen(block, each)
        for each in (result.bits, stated_llr(result))
    )
    return replace(result, decisions=decisions, soft=soft, bits=bits, llr=llr)
