"""A frame that the user describes, by its known symbols and how its data is mapped."""

import numpy as np

from testbed.coding.sequences import to_bits
from testbed.dsp.arrays import Bits, Complexes, power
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

    def __init__(self, settings: FrameSettings) -> None:
        self.settings = settings
        self.block = block = settings.described_block
        self.packet_symbols = len(block)
        self.training_positions = np.flatnonzero(power(block.known[0]) > 1e-12)
        self.payload_bits = len(block.data_positions) * block.constellation.bits_per_symbol
        self.payload_bytes = -(-self.payload_bits // 8)

    def bits(self, payload: bytes, number: int) -> Bits:
        return to_bits(payload)[np.newaxis, : self.payload_bits]

    def payload(self, bits: Bits, number: int) -> tuple[bytes, None]:
        return np.packbits(bits).tobytes(), None

    def build(self, symbols: Complexes, number: int, stream: Stream, gains: Complexes) -> Complexes:
        return self.block.as_sent(symbols[0])
