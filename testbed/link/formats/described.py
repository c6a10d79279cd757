"""A frame that the user describes, by its known symbols alone."""

import numpy as np

from testbed.coding.sequences import to_bits
from testbed.dsp.arrays import Bits, Complexes, power
from testbed.link.block import Block
from testbed.link.constellation import Constellation, constellation
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.header import Stream


def at_unit_energy(symbols: Complexes, constellation: Constellation) -> Complexes:
    """People write QPSK as ±1 ± j and QAM on the odd integers. Other values stay as they are."""
    step = float(np.min(np.abs(constellation.points.real)))
    parts = np.ascontiguousarray(symbols[~np.isnan(symbols) & (symbols != 0)]).view(float)
    is_square = constellation.levels is not None or len(constellation.points) == 4
    if is_square and step > 0.1 and np.all(parts % 2 == 1):
        # Training that is ±1 ± j beside QAM data is taken to be on the data's own grid.
        return symbols * step
    return symbols


class DescribedFormat(FrameFormat):
    """Its data symbols carry the payload's bits as they are, with no header and no CRC."""

    has_header = False
    prefix_symbols = 0

    def __init__(self, settings: FrameSettings) -> None:
        known, self.settings = settings.known_symbols.values, settings
        points, is_known = constellation(settings.modulation), ~np.isnan(known)
        points = points.turned(settings.rotation_deg)
        values = np.where(is_known, at_unit_energy(known, points), 0).astype(np.complex64)
        self.block, self.packet_symbols = Block(points, values[np.newaxis], is_known), len(known)
        self.training_positions = np.flatnonzero(power(values) > 1e-12)
        self._data_bits = len(self.block.data_positions) * points.bits_per_symbol
        self.payload_bytes = -(-self._data_bits // 8)

    def bits(self, payload: bytes, number: int) -> Bits:
        return to_bits(payload)[np.newaxis, : self._data_bits]

    def payload(self, bits: Bits, number: int) -> tuple[bytes, None]:
        return np.packbits(bits).tobytes(), None

    def build(self, symbols: Complexes, number: int, stream: Stream, gains: Complexes) -> Complexes:
        return self.block.as_sent(symbols[0])
