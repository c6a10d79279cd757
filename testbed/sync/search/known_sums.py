"""The compiled steps of the search for known symbols. Arrays are (beams, delays)."""

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared


@compiled
def add_shares(scores: Floats, correlation: Complexes, weights: Floats, later: int) -> None:
    """scores += |correlation|²·weights, of so many delays `later`. The last lie in a margin."""
    for beam in range(len(scores)):
        line, heard, scale = scores[beam], correlation[beam][later:], weights[beam][later:]
        for n in range(len(heard)):
            line[n] += squared(heard[n]) * scale[n]


@compiled
def raise_to_sums(likeness: Floats, scores: Floats, width: int, scales: Floats) -> None:
    """To each beam's scale times the sum of the `width` scores about each delay, if that is more.

    The ends are left alone. They lie in a stretch's margins.
    """
    for beam in range(len(scores)):
        line, raised, total = scores[beam], likeness[beam][width // 2 :], 0.0
        entering = line[width - 1 :]
        for n in range(width - 1):
            total += line[n]
        for n in range(len(entering)):
            total += entering[n]
            raised[n] = max(raised[n], total * scales[beam])
            total -= line[n]
