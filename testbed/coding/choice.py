"""The codes that `frame.code` can name, and how each fills a block of so many bits."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from testbed.coding.code import Code, MotherCode
from testbed.coding.convolutional import TAIL_BITS, ConvolutionalCode
from testbed.coding.ldpc.checks import ParityChecks
from testbed.coding.ldpc.code import LdpcCode, encoder_of
from testbed.coding.ldpc.construction import LEAST_BITS, Degrees, construct
from testbed.coding.sequences import fixed_permutation
from testbed.dsp.arrays import Integers
from testbed.errors import InputError

CodeChoice = str | ParityChecks


class Family(ABC):
    """Sizes are known without building the code, which takes time."""

    least_bits = 0
    # A packet that it fails on holds hundreds of errors.
    fails_whole = True

    @abstractmethod
    def information_bits(self, sent_bits: int) -> int: ...

    @abstractmethod
    def rate(self, sent_bits: int) -> float:
        """By which Eb/N0 is reckoned."""

    @abstractmethod
    def fitted(self, sent_bits: int) -> tuple[MotherCode, Integers]:
        """The mother code, and which bit of its word each sent bit is, before interleaving."""


@dataclass(frozen=True)
class _Punctured(Family):
    pattern: tuple[int, ...]  # Which of the encoder's outputs are sent.
    fails_whole = False

    def information_bits(self, sent_bits: int) -> int:
        return sent_bits // sum(self.pattern) * len(self.pattern) // 2 - TAIL_BITS

    def rate(self, sent_bits: int) -> float:
        return len(self.pattern) / 2 / sum(self.pattern)

    def fitted(self, sent_bits: int) -> tuple[MotherCode, Integers]:
        mother = ConvolutionalCode(self.information_bits(sent_bits))
        kept = np.flatnonzero(np.resize(self.pattern, mother.length))
        return mother, np.append(kept, np.full(sent_bits - len(kept), mother.length))


@dataclass(frozen=True)
class _Constructed(Family):
    degrees: Degrees
    least_bits = LEAST_BITS

    def information_bits(self, sent_bits: int) -> int:
        return self.degrees.information_bits(sent_bits)

    def rate(self, sent_bits: int) -> float:
        return float(self.degrees.rate)

    def fitted(self, sent_bits: int) -> tuple[MotherCode, Integers]:
        return LdpcCode(construct(self.degrees, sent_bits)), np.arange(sent_bits)


class _Given(Family):
    """As many words as fit. The bits that are left over repeat some of theirs, spread evenly."""

    def __init__(self, checks: ParityChecks) -> None:
        self._checks, self.least_bits = checks, checks.length

    def information_bits(self, sent_bits: int) -> int:
        return sent_bits // self._checks.length * len(encoder_of(self._checks).information_places)

    def rate(self, sent_bits: int) -> float:
        return self.information_bits(sent_bits) / sent_bits

    def fitted(self, sent_bits: int) -> tuple[MotherCode, Integers]:
        words, spare = divmod(sent_bits, self._checks.length)
        mother = LdpcCode(self._checks, words)
        repeated = np.arange(spare) * mother.length // max(spare, 1)
        return mother, np.append(np.arange(mother.length), repeated)


CODES: dict[str, Family] = {
    "1/2": _Punctured((1, 1)),
    "3/4": _Punctured((1, 1, 0, 1, 1, 0)),
    "ldpc-1/2": _Constructed(Degrees(Fraction(1, 2), ((3, 72), (6, 18), (24, 10)))),
    "ldpc-2/3": _Constructed(Degrees(Fraction(2, 3), ((3, 80), (6, 12), (20, 8)))),
    "ldpc-3/4": _Constructed(Degrees(Fraction(3, 4), ((3, 82), (6, 12), (20, 6)))),
    "ldpc-1/2-notch": _Constructed(Degrees(Fraction(1, 2), ((3, 92), (20, 8)), 89, 2)),
}
_RATES = {"0.5": "1/2", "½": "1/2", "0.75": "3/4", "¾": "3/4", "0.667": "2/3", "0.67": "2/3"}
_RATES |= {"⅔": "2/3", "notches": "notch"}


def code_name(text: object) -> str | None:
    """As `CODES` spells it, however it was typed. None if it is none of them."""
    spelt = re.sub(r"conv(olutional)?|k=?7|rate|[\s,_\-–]", "", str(text).lower())
    for typed, usual in _RATES.items():
        spelt = spelt.replace(typed, usual)
    return next((name for name in CODES if name.replace("-", "") == spelt), None)


def code_label(choice: CodeChoice) -> str:
    """For reports, and for the header's hash of the settings."""
    return choice if isinstance(choice, str) else f"alist-{choice.length}-{choice.digest[:8]}"


def family_of(choice: CodeChoice) -> Family:
    return CODES[choice] if isinstance(choice, str) else _Given(choice)


def check_fits(choice: CodeChoice, sent_bits: int, bits_per_symbol: int) -> None:
    if sent_bits < (least := family_of(choice).least_bits):
        raise InputError(
            f"the code needs {least:,} bits and the block holds {sent_bits:,}; set data_symbols to "
            f"{-(-least // bits_per_symbol)} or more"
        )


@lru_cache(maxsize=8)
def code_of(choice: CodeChoice, sent_bits: int) -> Code:
    """The interleaver breaks up the bursts of errors that an equalizer makes."""
    mother, in_order = family_of(choice).fitted(sent_bits)
    sources = np.empty(sent_bits, np.intp)
    sources[fixed_permutation("code", sent_bits)] = in_order
    return Code(mother, sources)
