"""A frame that the user describes, by its known symbols and how its data is mapped."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from testbed.coding.sequences import to_bits
from testbed.dsp.arrays import Bits, Complexes, power
from testbed.link.block import Block
from testbed.link.formats.description import LEAST_KNOWN_SYMBOLS, in_halves
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.header import Stream

# With no header, seeded data must tell which frame it is. It repeats after this many frames, which
# bounds the search, and it takes so many bits to tell them apart beyond chance.
DISTINCT_FRAMES, LEAST_SENT_BITS = 4096, 48


class DescribedFormat(FrameFormat):
    """Its data symbols carry the payload's bits as they are, with no header and no CRC."""

    has_header = False
    prefix_symbols = 0
    distinct_payloads = DISTINCT_FRAMES

    def __init__(self, settings: FrameSettings, block: Block | None = None) -> None:
        """`block` takes the place of the one that the settings describe."""
        self.settings = settings
        self.block = block = block or settings.described_block
        self.packet_symbols = len(block)
        self.training_positions = np.flatnonzero(power(block.known[0]) > 1e-12)
        self.payload_bits = block.data_bits
        self.payload_bytes = -(-self.payload_bits // 8)

    def first(self, symbols: int) -> Self:
        """One that ended early."""
        if symbols == self.packet_symbols:
            return self
        return type(self)(self.settings, self.block.first(symbols))

    def at_level(self, gain: float) -> Self:
        """With its known symbols so much stronger."""
        known = self.block.known * np.float32(gain)
        return self if gain == 1 else type(self)(self.settings, replace(self.block, known=known))

    @cached_property
    def on_air(self) -> Self:
        is_paired = self.settings.modulation == "oqpsk" and not self.block.is_offset
        return type(self)(self.settings, in_halves(self.block)) if is_paired else self

    @property
    def shortest(self) -> Self:
        """What every frame has: up to the first data that follows enough known symbols."""
        data = self.block.data_positions
        later = data[data > self.training_positions[LEAST_KNOWN_SYMBOLS - 1]]
        return (
            self.first(int(later[0]) + 1) if self.settings.variable_length and len(later) else self
        )

    def bits(self, payload: bytes, number: int) -> Bits:
        return to_bits(payload)[np.newaxis, : self.payload_bits]

    def payload(self, bits: Bits, number: int) -> tuple[bytes, None]:
        return np.packbits(bits).tobytes(), None

    def build(self, symbols: Complexes, number: int, stream: Stream, gains: Complexes) -> Complexes:
        return self.block.as_sent(symbols[0])
