"""The one loop that every iterative receiver runs."""

import math
from collections.abc import Iterator
from typing import Literal, Protocol

from testbed.dsp.arrays import Complexes, Floats
from testbed.link.block import Block
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.deciders import decide_coded, decide_hard, decide_soft
from testbed.receivers.observation import Pass

Style = Literal["soft", "hard", "unguarded"]


class Canceller(Protocol):
    """Holds one block's samples, and what has been learnt of how they came about."""

    block: Block

    def cancel(self, beliefs: Beliefs) -> Estimates: ...

    def learn(self, beliefs: Beliefs) -> float:
        """Fit the model to these beliefs, and return the power that it leaves unexplained."""

    def correlation_of(self, decisions: Complexes) -> Floats:
        """Each user's ρ for these decisions, judged from the samples."""


def multipass(canceller: Canceller, style: Style) -> Iterator[Pass]:
    """Ends when no decision changes, unless it is unguarded.

    Hard decisions can be trusted too much and diverge, so those passes also end at the last one
    that explained the samples better. The soft receiver's misfit can rise before it falls.
    """
    block = canceller.block
    is_soft = style == "soft" and block.code is None
    beliefs, best_misfit = Beliefs.before_any_pass(block), math.inf
    earlier = beliefs.decisions
    while True:
        estimates, before = canceller.cancel(beliefs), beliefs
        if block.code is not None:
            beliefs = decide_coded(block, estimates, canceller.correlation_of)
        else:
            beliefs = (
                decide_soft(block, estimates, before) if is_soft else decide_hard(block, estimates)
            )
        result = _as_pass(block, estimates, beliefs)
        # A soft decision on the very edge can flip back and forth for ever.
        settled = [before.decisions, earlier] if is_soft else [before.decisions]
        earlier = before.decisions
        if style != "unguarded" and any(_are_equal(each, beliefs.decisions) for each in settled):
            yield result
            return
        if is_soft or style == "unguarded":
            yield result
            canceller.learn(beliefs)
        elif (misfit := canceller.learn(beliefs)) < best_misfit:
            best_misfit = misfit
            yield result
        else:
            return


def _are_equal(one: Complexes, other: Complexes) -> bool:
    return one.tobytes() == other.tobytes()


def _as_pass(block: Block, estimates: Estimates, beliefs: Beliefs) -> Pass:
    """A single link's pass has no user axis."""
    user = 0 if block.known.ndim == 1 else slice(None)
    bits = None if beliefs.bits is None else beliefs.bits[user]
    variance = float(estimates.variance.sum()) / estimates.variance.size
    return Pass(beliefs.decisions[user], estimates.soft[user], variance, bits)
