"""An LDPC code, of which one or more words fill a block."""

from functools import lru_cache

from testbed.coding.code import Decoding, MotherCode
from testbed.coding.ldpc.checks import ParityChecks
from testbed.coding.ldpc.encoder import Encoder
from testbed.coding.ldpc.propagation import propagate
from testbed.dsp.arrays import Bits, Floats

encoder_of = lru_cache(maxsize=8)(Encoder)


class LdpcCode(MotherCode):
    def __init__(self, checks: ParityChecks, words: int = 1) -> None:
        self.checks, self._words, self._encoder = checks, words, encoder_of(checks)
        self.length = words * checks.length
        self.information_bits = words * len(self._encoder.information_places)

    def encode(self, bits: Bits) -> Bits:
        return self._encoder.encode(bits.reshape(self._words, -1)).ravel()

    def decode_soft(self, llr: Floats, before: Decoding | None = None) -> Decoding:
        words, messages = llr.reshape(self._words, -1), before.messages if before else None
        posterior, messages, holds = propagate(self.checks, words, messages)
        information = posterior.take(self._encoder.information_places, axis=1)
        return Decoding(posterior.ravel() - llr, information.ravel(), holds, messages)
