"""The BCJR algorithm on a beam: only the likeliest paths through a causal filter are kept."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, Mask
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared

_BEAM = 32  # Half as many make a tenth more errors than Viterbi's algorithm on 16 taps.
_MOST_COST = -math.log(1e-6)  # A branch with this chance against the likeliest is dropped.
SAME_ECHOES = 0.05  # Of one sample's noise. Echoes that differ by less hardly change a likelihood.


@compiled
def beam_posterior(
    outputs: Complexes,
    weights: Floats,
    filters: Complexes,
    knots: Integers,
    places: Integers,
    is_free: Mask,
    guess: Complexes,
    phasors: Complexes,
    points: Complexes,
    priors: Floats,
) -> Floats:
    """Each point's chance at each step, under the cost Σ weight·(|y − f∗e|² − |e|²) + prior.

    y is the `outputs`, and f the filter of the step's knot. e is the change from the `guess` at
    the step's place, and is 0 unless that `is_free`. The points nearest to the guess are the
    anchor, a path that is never dropped. `points` and `priors` have a row for each place, or one
    for all.

    A node is the echoes still to come on its paths. A branch keeps its share of the next node.
    """
    steps, memory, order = len(outputs), filters.shape[1], points.shape[1]
    counts, shares = np.zeros(steps, np.intp), np.empty((steps, _BEAM), np.float32)
    branches = np.empty((steps, _BEAM, 3), np.int16)  # The node before, the point, the node after.
    echoes, grown = np.zeros((2, _BEAM, memory), np.complex64)
    costs, found, sums = np.zeros((3, _BEAM), np.float32)
    changes, penalties = np.zeros(order, np.complex64), np.zeros(order, np.float32)
    nodes, anchor = 1, 0
    for step in range(steps):
        place, taps, kept = places[step], filters[knots[step]], branches[step]
        choices, nearest, own = order if is_free[step] else 1, 0, points[place % len(points)]
        for point in range(choices):
            changes[point] = own[point] * phasors[place] - guess[place] if is_free[step] else 0
            penalties[point] = priors[place % len(priors), point] - weights[step] * squared(
                changes[point]
            )
            nearest = point if squared(changes[point]) < squared(changes[nearest]) else nearest
        heard = (
            outputs[step],
            weights[step],
            echoes[:nodes],
            costs,
            taps[0],
            changes[:choices],
            penalties,
        )
        counts[step] = count = _best_branches(*heard, anchor, nearest, kept, found)
        nodes, following = 0, 0
        for branch in range(count):
            before, point = kept[branch, 0], kept[branch, 1]
            for k in range(1, memory):
                grown[nodes, k - 1] = echoes[before, k] + taps[k] * changes[point]
            kept[branch, 2] = after = _first_alike(grown, nodes)
            if after == nodes:
                costs[after], sums[after], nodes = found[branch] - found[0], 0, nodes + 1
            shares[step, branch] = np.exp(costs[after] + found[0] - found[branch])
            sums[after] += shares[step, branch]
            following = after if before == anchor and point == nearest else following
        for branch in range(count):
            shares[step, branch] /= sums[kept[branch, 2]]
        for node in range(nodes):
            costs[node] -= np.log(sums[node]) if sums[node] > 1 else 0
        echoes, grown, anchor = grown, echoes, following
    return _backward(np.exp(-costs[:nodes]), counts, branches, shares, order)


@compiled
def _best_branches(
    output: complex,
    weight: float,
    echoes: Complexes,
    costs: Floats,
    first_tap: complex,
    changes: Complexes,
    penalties: Floats,
    anchor: int,
    nearest: int,
    branches: Integers,
    found: Floats,
) -> int:
    """Fills `branches` and their costs, the cheapest first, and returns their number."""
    count, anchored = 0, np.float32(0)
    for node in range(len(echoes)):
        left = output - echoes[node, 0]
        for point in range(len(changes)):
            cost = (
                costs[node] + weight * squared(left - first_tap * changes[point]) + penalties[point]
            )
            anchored = cost if node == anchor and point == nearest else anchored
            if count == 0 or (
                cost < found[0] + _MOST_COST and (count < _BEAM - 1 or cost < found[count - 1])
            ):
                rank = min(count, _BEAM - 2)
                count = rank + 1
                while rank and found[rank - 1] > cost:
                    found[rank], branches[rank, 0] = found[rank - 1], branches[rank - 1, 0]
                    branches[rank, 1], rank = branches[rank - 1, 1], rank - 1
                found[rank], branches[rank, 0], branches[rank, 1] = cost, node, point
    while found[count - 1] > found[0] + _MOST_COST:
        count -= 1
    for branch in range(count):
        if branches[branch, 0] == anchor and branches[branch, 1] == nearest:
            return count
    found[count], branches[count, 0], branches[count, 1] = anchored, anchor, nearest
    return count + 1


@compiled
def _first_alike(echoes: Complexes, last: int) -> int:
    """The first row that the `last` one can join, or else itself."""
    for node in range(last):
        apart, k = np.float32(0), 0
        while k < echoes.shape[1] and apart < SAME_ECHOES:
            apart, k = apart + squared(echoes[node, k] - echoes[last, k]), k + 1
        if apart < SAME_ECHOES:
            return node
    return last


@compiled
def _backward(
    ends: Floats, counts: Integers, branches: Integers, shares: Floats, points: int
) -> Floats:
    chances = np.zeros((len(counts), points), np.float32)
    later, earlier = np.zeros((2, _BEAM), np.float32)
    later[: len(ends)] = ends / ends.sum()
    for step in range(len(counts) - 1, -1, -1):
        earlier[:] = 0
        for branch in range(counts[step]):
            chance = later[branches[step, branch, 2]] * shares[step, branch]
            earlier[branches[step, branch, 0]] += chance
            chances[step, branches[step, branch, 1]] += chance
        later, earlier = earlier, later
    return chances
