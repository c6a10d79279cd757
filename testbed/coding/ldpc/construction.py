"""Builds an irregular repeat-accumulate code of any length. It is part of the air format, so it
uses whole numbers alone, and none of its constants may change.

Parity bit c lies in checks c and c + 1. The information bits are joined to the checks one edge at a
time, each to a check that lies far from it in the graph so far, as in progressive edge growth.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from testbed.coding.ldpc.checks import ParityChecks
from testbed.coding.sequences import fixed_permutation
from testbed.dsp.arrays import Integers
from testbed.dsp.compiled import compiled

LEAST_BITS = 192
_CHOICES = 32  # Of checks, for each edge.
# The search for near checks ends after so many, which keeps the time linear in the length. Heavy
# bits and long codes seldom fall into a harmful cycle, and get the shorter search.
_LONG_SEARCH, _SHORT_SEARCH, _LONG_BITS, _LIGHT_DEGREE = 600, 150, 2**16, 4
# A short cycle does most harm where few other checks reach it. So a step through a parity bit
# counts 1, and one through an information bit 3 more for each further check, up to a limit.
_STEP_A_CHECK, _LONGEST_STEP, _FAR = 3, 8, 64
# A short code's heavy bits are lightened until only one pair of checks in so many shares a bit.
# From 300 to 1,500 bits, half or twice this figure left somewhat more errors.
_SPARSENESS = 6
_GOLDEN = 2654435769  # 2³² over the golden ratio, whose multiples spread most evenly.


@dataclass(frozen=True)
class Degrees:
    """`percent_by_degree` is for the information bits. The checks share their edges evenly, except
    that `light_percent` of them have only `light_edges`.
    """

    rate: Fraction
    percent_by_degree: tuple[tuple[int, int], ...]
    light_percent: int = 0
    light_edges: int = 0

    def information_bits(self, length: int) -> int:
        return int(length * self.rate)


def construct(degrees: Degrees, length: int) -> ParityChecks:
    information = degrees.information_bits(length)
    count = length - information
    by_bit = _bit_degrees(degrees, information, count)
    by_check = _check_degrees(degrees, count, int(by_bit.sum()))
    sockets = np.repeat(np.arange(count), by_check)[fixed_permutation("ldpc", int(by_bit.sum()))]
    bits = np.repeat(np.arange(information), by_bit)
    searched = np.where(
        (by_bit > _LIGHT_DEGREE) | (length > _LONG_BITS), _SHORT_SEARCH, _LONG_SEARCH
    )
    _grow(sockets, np.append(0, np.cumsum(by_bit)), np.append(0, np.cumsum(by_check)), searched)
    # The last few edges have no choice left, and one that doubles another is dropped.
    checks, bits = np.divmod(np.unique(sockets * length + bits), length)
    chain = np.arange(count)
    checks = np.concatenate([checks, chain, chain[1:]])
    bits = np.concatenate([bits, information + chain, information + chain[:-1]])
    return ParityChecks.of_ones(length, count, checks, bits)


def _bit_degrees(degrees: Degrees, information: int, count: int) -> Integers:
    values, percents = np.array(degrees.percent_by_degree).T
    by_bit: Integers = np.repeat(values, np.diff(np.cumsum([0, *percents]) * information // 100))
    while by_bit[-1] > _LIGHT_DEGREE and _SPARSENESS * int(by_bit @ (by_bit - 1)) > count * count:
        by_bit = np.minimum(by_bit, by_bit[-1] - 1)
    return by_bit


def _check_degrees(degrees: Degrees, count: int, edges: int) -> Integers:
    light = count * degrees.light_percent // 100
    others = np.arange(count - light + 1) * (edges - light * degrees.light_edges) // (count - light)
    by_check = np.empty(count, np.int64)
    spread = np.argsort(np.arange(count, dtype=np.int64) * _GOLDEN % 2**32)
    by_check[spread] = np.append(np.full(light, degrees.light_edges), np.diff(others))
    return by_check


@compiled
def _grow(
    sockets: Integers, bit_starts: Integers, check_starts: Integers, searched: Integers
) -> None:
    """Reorders the sockets, so that bit b joins the checks from `sockets[bit_starts[b]]` on."""
    count = len(check_starts) - 1
    members, joined = np.empty(len(sockets), np.int64), np.zeros(count, np.int64)
    distance, seen_by = np.empty(count, np.int64), np.full(count, -1, np.int64)
    queues, queued = np.empty((_FAR, _LONG_SEARCH), np.int64), np.zeros(_FAR, np.int64)
    found = np.zeros(1, np.int64)

    def distance_to(check: int, bit: int) -> int:
        return int(distance[check]) if seen_by[check] == bit else _FAR

    def reach(check: int, bit: int, steps: int) -> None:
        if found[0] < searched[bit] and 0 <= check < count and steps < distance_to(check, bit):
            distance[check], seen_by[check], queues[steps, queued[steps]] = steps, bit, check
            queued[steps] += 1
            found[0] += 1

    for bit in range(len(bit_starts) - 1):
        for edge in range(bit_starts[bit], bit_starts[bit + 1]):
            best = edge
            for other in range(edge + 1, min(edge + _CHOICES, len(sockets))):
                if distance_to(sockets[other], bit) > distance_to(sockets[best], bit):
                    best = other
            sockets[edge], sockets[best] = sockets[best], sockets[edge]
            if edge + 1 == bit_starts[bit + 1]:
                break
            queued[:], found[0] = 0, 0
            reach(sockets[edge], bit, 0)
            for steps in range(_FAR):  # Dijkstra's search, with a queue for each distance.
                for place in range(queued[steps]):
                    check = queues[steps, place]
                    if found[0] == searched[bit] or distance[check] < steps:
                        continue
                    reach(check - 1, bit, steps + 1)
                    reach(check + 1, bit, steps + 1)
                    for slot in range(check_starts[check], check_starts[check] + joined[check]):
                        first, last = bit_starts[members[slot]], bit_starts[members[slot] + 1]
                        step = min(1 + _STEP_A_CHECK * (last - first - 2), _LONGEST_STEP)
                        for onward in range(first, last):
                            reach(sockets[onward], bit, steps + step)
        for edge in range(bit_starts[bit], bit_starts[bit + 1]):
            members[check_starts[sockets[edge]] + joined[sockets[edge]]] = bit
            joined[sockets[edge]] += 1
