"""A sparse parity-check matrix."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.dsp.arrays import Integers


@dataclass(frozen=True, eq=False)
class ParityChecks:
    """In a code word, the bits `bits[starts[c] : starts[c + 1]]` of check c add up to zero."""

    length: int
    starts: Integers
    bits: Integers

    @staticmethod
    def of_ones(length: int, count: int, checks: Integers, bits: Integers) -> "ParityChecks":
        """From the row and the column of each 1, in any order."""
        order = np.argsort(checks.astype(np.int64) * length + bits)
        starts = np.searchsorted(checks[order], np.arange(count + 1))
        return ParityChecks(length, starts.astype(np.uint32), bits[order].astype(np.uint32))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParityChecks) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"{len(self)} checks on {self.length} bits"

    @cached_property
    def digest(self) -> str:
        numbers = np.concatenate([[self.length, len(self)], self.starts, self.bits])
        return hashlib.sha256(numbers.astype(">u4").tobytes()).hexdigest()[:16]

    @property
    def check_of_each_one(self) -> Integers:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def transposed(self) -> "ParityChecks":
        return ParityChecks.of_ones(len(self), self.length, self.bits, self.check_of_each_one)
