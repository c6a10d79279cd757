"""Encodes for any parity checks, after Richardson and Urbanke's "Efficient Encoding of Low-Density
Parity-Check Codes".

Most checks give one more bit each from those before it. The rest, the gap, need a dense solve. Our
own codes have no gap, so they encode in linear time.
"""

import numpy as np

from testbed.coding.ldpc.checks import ParityChecks
from testbed.dsp.arrays import Bits, Integers
from testbed.dsp.compiled import compiled
from testbed.errors import InputError

MOST_GAP = 6000  # Its elimination then takes some seconds.


class Encoder:
    """The information bits stand in a word at `information_places`, mostly at its start."""

    def __init__(self, checks: ParityChecks) -> None:
        self._checks, by_bit = checks, checks.transposed()
        self._solved = _triangulate(checks.starts, checks.bits, by_bit.starts, by_bit.bits)
        gap = np.setdiff1d(np.arange(len(checks)), self._solved[:, 0], assume_unique=True)
        if len(gap) > MOST_GAP:
            raise InputError(
                f"leaves {len(gap):,} checks to be solved as a dense matrix when encoding, and the "
                f"limit is {MOST_GAP:,}; use a shorter code, or one that ends in a staircase"
            )
        free = np.setdiff1d(np.arange(checks.length), self._solved[:, 1], assume_unique=True)
        self._gap = gap.tolist()
        self._pivots = self._eliminate(free) if len(gap) else {}
        self._dense_places = [place for place, _, _ in self._pivots.values()]
        self.information_places = np.setdiff1d(free, self._dense_places, assume_unique=True)

    def encode(self, bits: Bits) -> Bits:
        """(words, information bits) to (words, length)."""
        checks, words = self._checks, np.zeros((len(bits), self._checks.length), np.uint8)
        words[:, self.information_places] = bits
        _substitute(words, checks.starts, checks.bits, self._solved)
        if self._pivots:
            for word in words:
                word[self._dense_places] = self._dense_bits(word)
            _substitute(words, checks.starts, checks.bits, self._solved)
        return words

    def _bits_of(self, check: int) -> list[int]:
        bits: list[int] = self._checks.bits[slice(*self._checks.starts[check : check + 2])].tolist()
        return bits

    def _eliminate(self, free: Integers) -> dict[int, tuple[int, int, int]]:
        """By a check of the gap: a free bit, the checks that it and some earlier pivots flip
        together, and which pivots those are. Sets are the bits of Python's integers.
        """
        flips = [0] * self._checks.length
        for row, check in enumerate(self._gap):
            for bit in self._bits_of(check):
                flips[bit] ^= 1 << row
        for check, solved in self._solved[::-1].tolist():
            if flipped := flips[solved]:
                for bit in self._bits_of(check):
                    flips[bit] ^= flipped
        pivots: dict[int, tuple[int, int, int]] = {}
        for place in free[::-1].tolist():
            left, used = _reduced(flips[place], pivots)
            if left:
                pivots[left.bit_length()] = place, left, used | 1 << len(pivots)
            if len(pivots) == len(self._gap):
                break
        return pivots

    def _dense_bits(self, word: Bits) -> list[int]:
        sums = np.append(0, np.cumsum(word[self._checks.bits], dtype=int))[self._checks.starts]
        failed = np.packbits(np.diff(sums)[self._gap] % 2, bitorder="little")
        _, used = _reduced(int.from_bytes(failed.tobytes(), "little"), self._pivots)
        return [used >> number & 1 for number in range(len(self._pivots))]


def _reduced(checks: int, pivots: dict[int, tuple[int, int, int]]) -> tuple[int, int]:
    """What the pivots cannot flip of these checks, and which of them flip the rest."""
    used = 0
    while pivot := pivots.get(checks.bit_length()):
        checks, used = checks ^ pivot[1], used ^ pivot[2]
    return checks, used


@compiled
def _triangulate(
    starts: Integers, bits: Integers, bit_starts: Integers, checks: Integers
) -> Integers:
    """Rows of a check and the bit that it gives, in order. Where no check has just one bit left,
    the earliest bit that is still unknown is taken as given.
    """
    count, length = len(starts) - 1, len(bit_starts) - 1
    unknowns, ready = np.empty(count, np.int64), np.empty(count, np.int64)
    solved, is_known = np.empty((count, 2), np.int64), np.zeros(length, np.bool_)
    waiting = taken = done = earliest = 0
    for check in range(count):
        unknowns[check] = starts[check + 1] - starts[check]
        if unknowns[check] == 1:
            ready[waiting], waiting = check, waiting + 1
    for _ in range(length):
        while taken < waiting and unknowns[ready[taken]] == 0:
            taken += 1
        while is_known[earliest]:
            earliest += 1
        bit = earliest
        if taken < waiting:
            for one in range(starts[ready[taken]], starts[ready[taken] + 1]):
                bit = bit if is_known[bits[one]] else int(np.int64(bits[one]))
            solved[done, 0], solved[done, 1], done = ready[taken], bit, done + 1
        is_known[bit] = True
        for one in range(bit_starts[bit], bit_starts[bit + 1]):
            unknowns[checks[one]] -= 1
            if unknowns[checks[one]] == 1:
                ready[waiting], waiting = checks[one], waiting + 1
    return solved[:done]


@compiled
def _substitute(words: Bits, starts: Integers, bits: Integers, solved: Integers) -> None:
    for word in range(len(words)):
        for step in range(len(solved)):
            check, total = solved[step, 0], 0
            for one in range(starts[check], starts[check + 1]):
                total ^= words[word, bits[one]]
            words[word, solved[step, 1]] ^= total
