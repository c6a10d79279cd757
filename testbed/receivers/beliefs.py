"""The messages that a canceller and a decider exchange. Their first axis is the user."""

from dataclasses import dataclass

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats
from testbed.link.block import Block


@dataclass(frozen=True, eq=False)
class Beliefs:
    """For cancelling, the symbols are `mean` plus an error of this `variance`.

    For learning the channel they are `likely`, with an error of `likely_variance`.
    """

    mean: Complexes  # (users, symbols)
    variance: Floats  # (users,), or (users, symbols) for soft beliefs in a memoryless block.
    decisions: Complexes
    likely: Complexes
    likely_variance: Floats
    bits: Bits | None = None  # (users, bits), from a decoder.

    @staticmethod
    def before_any_pass(block: Block) -> "Beliefs":
        known = np.atleast_2d(block.known)
        return Beliefs(
            known, np.full(len(known), block.doubt_share), known, known, np.zeros(len(known))
        )


@dataclass(frozen=True, eq=False)
class Estimates:
    """Unbiased estimates of the symbols, each formed without the belief about itself."""

    soft: Complexes  # (users, symbols)
    variance: Floats  # Shaped as that of the beliefs.
