"""Follows a pattern through a stream's blocks, and tells a slip from a run of errors."""

import math
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, Mask, single
from testbed.dsp.compiled import compiled
from testbed.link.block import Block
from testbed.link.formats.format import FrameFormat
from testbed.pipeline.analyse import Reception
from testbed.pipeline.shown import Surroundings
from testbed.scoring.references import SURE_CHANCE, Reference, Sent
from testbed.scoring.tester.patterns import Pattern, Place

# About the most at which a lock holds. One bit wrong in five then speaks for neither side, which
# keeps out a turn that leaves half of the bits as another part of the same PRBS.
_WORST_BER = 0.03
_CHANGE_NATS = -math.log(SURE_CHANCE)
_GUARD_SYMBOLS = 16  # Where a match begins or ends is known no better.
_PROBE_BITS, _MOST_SEARCHES = 512, 32  # Of a stretch without a match, and for each block.


class Alignment(NamedTuple):
    """How a block's decisions are turned to spell the pattern, and from which place."""

    turns: int  # Of the constellation's symmetry.
    place: Place


class StreamTester(Reference):
    """It keeps its place from block to block, so it must see them in order."""

    is_given = True

    def __init__(self, frame: FrameFormat, pattern: Pattern) -> None:
        self._pattern, self.most_bits = pattern, frame.payload_bits
        self._is_paired = frame.on_air is not frame
        self._turns = range(
            1 if frame.block.is_differential else frame.block.constellation.symmetry
        )
        self._last: Alignment | None = None  # From the symbol after the last block.
        self._tried_mirror = False

    def sent_in(self, reception: Reception, block: Block) -> Sent | None:
        assert reception.surroundings is not None
        whole, _, (kept, starts_lock, ends_lock, _) = around = reception.surroundings
        size = whole.constellation.bits_per_symbol
        known = (
            [] if starts_lock or not self._last else [self._moved(self._last, -size * kept.start)]
        )
        alignments, states = self._alignments(around, known)
        if starts_lock:
            states[: kept.start] = -1
        if ends_lock:
            states[kept.stop :] = -1
        edges = np.flatnonzero(
            np.diff(
                states,
                prepend=-1 if starts_lock else states[0],
                append=-1 if ends_lock else states[-1],
            )
        )
        is_scored = states >= 0
        for edge in edges.tolist():
            is_scored[max(edge - _GUARD_SYMBOLS, 0) : edge + _GUARD_SYMBOLS] = False
        own = states[kept.start : kept.stop]
        matched = kept.start + np.flatnonzero(own >= 0)
        before = np.append(0 if known else states[matched[:1]], states[matched])[:-1]
        slips = matched[states[matched] != before] - kept.start
        last = alignments[states[matched[-1]]] if len(matched) else next(iter(known), None)
        self._last = last and self._moved(last, size * kept.stop)
        if not is_scored[kept.start : kept.stop].any():
            self._try_mirror(around)
            return None
        bits, is_given = np.zeros((2, len(whole) * size), np.uint8)
        for state in np.unique(own[own >= 0]).tolist():
            is_own = (states == state).repeat(size)
            bits[is_own], is_given[is_own] = (
                each[is_own] for each in self._as_heard(whole, alignments[state])
            )
        span = slice(size * kept.start, size * kept.stop)
        is_counted = (is_scored.repeat(size) & (is_given > 0))[span]
        symbols = None
        if not whole.is_differential:
            symbols = block.carrying(bits[np.newaxis, span])
            symbols[0, ~is_counted.reshape(-1, size).all(axis=1)] = np.nan
        return Sent(bits[np.newaxis, span], symbols, is_counted, slips=tuple(slips.tolist()))

    def _moved(self, alignment: Alignment, bits: int) -> Alignment:
        return alignment._replace(place=self._pattern.moved(alignment.place, bits))

    def _alignments(
        self, around: Surroundings, known: list[Alignment]
    ) -> tuple[list[Alignment], Integers]:
        """Those that fit some stretch, and which holds at each symbol, or −1.

        Where the same one holds on both sides of a misfit, that is a run of errors.
        """
        block, alignments = around.block, list(known)
        size, is_tried = block.constellation.bits_per_symbol, np.zeros(len(block), bool)
        costs = [self._costs(around, each) for each in alignments]
        for _ in range(_MOST_SEARCHES):
            states = (
                _likeliest(np.array([np.zeros(len(block)), *costs]), _CHANGE_NATS, len(known)) - 1
            )
            if not (is_open := (states < 0) & ~is_tried).any():
                break
            start = int(is_open.argmax())
            stop = start + min(int(np.argmin([*is_open[start:], False])), _PROBE_BITS // size)
            is_tried[start:stop] = True
            found = self._found(block, around.decisions, slice(size * start, size * stop))
            if found and found not in alignments:
                alignments.append(found)
                costs.append(self._costs(around, found))
        matched = np.flatnonzero(states >= 0)
        for gap in np.flatnonzero(np.diff(matched) > 1).tolist():
            if states[matched[gap]] == states[matched[gap + 1]]:
                states[matched[gap] : matched[gap + 1]] = states[matched[gap]]
        if known and len(matched) and states[matched[0]] == 0:
            states[: matched[0]] = 0
        return alignments, states

    def _found(self, block: Block, decisions: Complexes, bits: slice) -> Alignment | None:
        versions = (block.bits_of(self._turned(block, decisions, each)) for each in self._turns)
        matches = enumerate(self._pattern.found(each[0, bits]) for each in versions)
        sure = [
            (match.ber, match.place.is_inverted, Alignment(turns, match.place))
            for turns, match in matches
            if match and match.chance < SURE_CHANCE and match.ber < 4 * _WORST_BER
        ]
        return self._moved(min(sure)[-1], -bits.start) if sure else None

    def _turned(
        self, block: Block, symbols: Complexes, turns: int, *, back: bool = False
    ) -> Complexes:
        """Offset QPSK that is read a quarter turn off has each I paired with the Q before it."""
        turn = np.exp(2j * np.pi * turns / block.constellation.symmetry)
        if not (self._is_paired and turns % 2):
            return single(symbols * (turn.conjugate() if back else turn))
        if back:
            return single((symbols.imag - 1j * np.roll(symbols.real, -1)) * (turn / 1j))
        return single((1j * symbols.real - np.roll(symbols.imag, 1)) * (turn / 1j))

    def _as_heard(self, block: Block, alignment: Alignment) -> tuple[Bits, Mask]:
        """The pattern's bits as the receiver labels its points, and which of them are given."""
        bits, is_given = self._pattern.at(alignment.place, block.data_bits)
        if not alignment.turns:
            return bits, is_given
        sent = self._turned(block, block.mapping(bits[np.newaxis]), alignment.turns, back=True)
        size = block.constellation.bits_per_symbol
        return block.bits_of(sent)[0], is_given.reshape(-1, size).all(axis=1).repeat(size)

    def _costs(self, around: Surroundings, alignment: Alignment) -> Floats:
        """Of each symbol, in nats against bits that have nothing of the pattern."""
        block = around.block
        bits, is_given = self._as_heard(block, alignment)
        is_wrong = block.bits_of(around.decisions)[0] != bits
        costs = -np.log(2 * np.where(is_wrong, _WORST_BER, 1 - _WORST_BER)) * is_given
        by_symbol: Floats = costs.reshape(len(block), -1).sum(axis=1)
        return by_symbol

    def _try_mirror(self, around: Surroundings) -> None:
        if not self._tried_mirror and not self._last:
            block, self._tried_mirror = around.block, True
            mirrored = block.scrambled(block.descrambled(around.decisions).conj())
            if self._found(block, mirrored, slice(0, 4 * _PROBE_BITS)):
                self.notes = ("The stream is a mirror image of --sent; try --swap-iq.",)


@compiled
def _likeliest(costs: Floats, change: float, first: int) -> Integers:
    """Viterbi's path through (states, symbols), from the `first` state."""
    count, symbols = costs.shape
    totals, came_from = np.full(count, change), np.empty((symbols, count), np.intp)
    totals[first] = 0
    for n in range(symbols):
        best = np.argmin(totals)
        limit = totals[best] + change
        for state in range(count):
            came_from[n, state] = best if totals[state] > limit else state
            totals[state] = min(totals[state], limit) + costs[state, n]
    path, state = np.empty(symbols, np.intp), int(np.argmin(totals))
    for n in range(symbols - 1, -1, -1):
        path[n], state = state, came_from[n, state]
    return path
