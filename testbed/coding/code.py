"""A block's error-correcting code: convolutional, punctured and bit-interleaved."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.coding import convolutional
from testbed.coding.sequences import fixed_permutation
from testbed.dsp.arrays import Bits, Floats, Integers
from testbed.errors import InputError

# Which of the encoder's output bits are sent, in a repeating pattern.
_SENT = {"1/2": (1, 1), "3/4": (1, 1, 0, 1, 1, 0)}


def code_name(text: object) -> str:
    spelt = re.sub(r"conv(olutional)?|k=?7|rate|[\s,_-]", "", str(text).lower())
    spelt = {"0.5": "1/2", "½": "1/2", "0.75": "3/4", "¾": "3/4"}.get(spelt, spelt)
    if spelt not in _SENT:
        raise InputError(f"choose from none, {', '.join(_SENT)}")
    return spelt


def code_rate(name: str | None) -> float:
    return 1.0 if name is None else len(_SENT[name]) / 2 / sum(_SENT[name])


@dataclass(frozen=True)
class Code:
    """Fills `sent_bits`. The interleaver breaks up the bursts of errors that an equalizer makes."""

    name: str
    sent_bits: int

    @property
    def _periods(self) -> int:
        return self.sent_bits // sum(_SENT[self.name])

    @property
    def information_bits(self) -> int:
        return self._periods * len(_SENT[self.name]) // 2 - convolutional.TAIL_BITS

    @cached_property
    def _routes(self) -> tuple[Integers, Integers]:
        """The encoder's outputs that are sent, and the place of each in the block."""
        kept = np.flatnonzero(np.tile(_SENT[self.name], self._periods))
        return kept, fixed_permutation("code", self.sent_bits)[: len(kept)]

    def encode(self, bits: Bits) -> Bits:
        kept, places = self._routes
        sent = np.zeros(self.sent_bits, np.uint8)
        sent[places] = convolutional.encode(bits)[kept]
        return sent

    def decode(self, llr: Floats) -> Bits:
        kept, places = self._routes
        whole = np.zeros(2 * (self.information_bits + convolutional.TAIL_BITS), np.float32)
        whole[kept] = llr[places]
        return convolutional.decode(whole)
