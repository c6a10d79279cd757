"""Belief propagation: the sum-product algorithm, which takes one check after another."""

import numpy as np

from testbed.coding.ldpc.checks import ParityChecks
from testbed.dsp.arrays import Floats, Integers
from testbed.dsp.compiled import compiled

# It gives up after this many rounds in which no fewer checks failed than before. A first decoding
# may be the only one, and would lose 0.1 dB by the haste that pays when another pass follows.
_FIRST_PATIENCE_ROUNDS, _LATER_PATIENCE_ROUNDS, _MOST_ROUNDS = 40, 8, 100
_SUREST = 1 - 1e-9  # A check's message then stays within an LLR of ±21.
_MOST_ODDS = 1e250  # Only a bit with some 30 sure checks gets there.


def propagate(
    checks: ParityChecks, llr: Floats, messages: Floats | None = None
) -> tuple[Floats, Floats, bool]:
    """For words of (words, bits): the posterior LLRs, the messages, and whether all checks hold."""
    shape = len(llr), len(checks.bits)
    patience = _FIRST_PATIENCE_ROUNDS if messages is None else _LATER_PATIENCE_ROUNDS
    messages = np.zeros(shape) if messages is None else messages.copy()
    odds = np.exp(llr, dtype=float)
    holds = _propagate(checks.starts, checks.bits, odds, messages, patience, _MOST_ROUNDS)
    return np.log(odds).astype(np.float32), messages, holds


@compiled
def _propagate(
    starts: Integers, bits: Integers, words: Floats, messages: Floats, patience: int, rounds: int
) -> bool:
    """A bit holds its odds P(0)/P(1) and a message P(0) − P(1), so no logarithm is needed."""
    widest, all_hold = np.uint32(0), True
    for check in range(len(starts) - 1):
        widest = max(widest, starts[check + 1] - starts[check])
    others, leanings, before = np.empty((3, widest))
    for word in range(len(words)):
        odds, said = words[word], messages[word]
        for one in range(len(bits)):
            both = odds[bits[one]] * (1 + said[one]) / (1 - said[one])
            odds[bits[one]] = min(max(both, 1 / _MOST_ODDS), _MOST_ODDS)
        fewest, best_round = len(starts), 0
        for this_round in range(rounds):
            for check in range(len(starts) - 1):
                first, product = starts[check], _SUREST
                count = np.uint32(starts[check + 1] - first)
                for k in range(count):
                    others[k] = (
                        odds[bits[first + k]] * (1 - said[first + k]) / (1 + said[first + k])
                    )
                    leanings[k], before[k] = (others[k] - 1) / (others[k] + 1), product
                    product *= leanings[k]
                product = 1.0
                for k in range(count - 1, -1, -1):
                    said[first + k] = message = before[k] * product
                    product *= leanings[k]
                    both = others[k] * (1 + message) / (1 - message)
                    odds[bits[first + k]] = min(max(both, 1 / _MOST_ODDS), _MOST_ODDS)
            failed = 0
            for check in range(len(starts) - 1):
                ones = 0
                for one in range(starts[check], starts[check + 1]):
                    ones += odds[bits[one]] < 1
                failed += ones & 1
            if failed < fewest:
                fewest, best_round = failed, this_round
            if not failed or this_round - best_round >= patience:
                break
        all_hold = all_hold and not fewest
    return all_hold
