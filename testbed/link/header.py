"""The packet header: its fields, and the code that protects them."""

import struct
from dataclasses import dataclass
from functools import cache

import numpy as np

from testbed.coding import convolutional
from testbed.coding.checksum import CRC_BYTES, crc_holds, with_crc
from testbed.coding.sequences import fixed_bits, fixed_permutation, to_bits
from testbed.dsp.arrays import Bits, Complexes, Integers
from testbed.link.constellation import QPSK

MAX_FILE_BYTES = 2**32
MAX_PACKETS = 2**32
DIGEST_BITS = 31

_VERSION = 1
_FIELDS = struct.Struct(">BHIQ")  # Version and kind, frame tag, packet number, stream.
_CODED_BITS = 2 * (8 * (_FIELDS.size + CRC_BYTES) + convolutional.TAIL_BITS)


@dataclass(frozen=True)
class SeededStream:
    seed: int


@dataclass(frozen=True)
class FileStream:
    size_bytes: int
    digest: int

    def packet_count(self, payload_bytes: int) -> int:
        return max(1, -(-self.size_bytes // payload_bytes))


Stream = SeededStream | FileStream


@dataclass(frozen=True)
class Header:
    """`frame_tag` tells a receiver whether it expects the block that follows."""

    frame_tag: int
    number: int
    stream: Stream

    def pack(self) -> bytes:
        if isinstance(self.stream, FileStream):
            kind, stream = 1, self.stream.size_bytes << DIGEST_BITS | self.stream.digest
        else:
            kind, stream = 0, self.stream.seed
        return with_crc(_FIELDS.pack(_VERSION << 4 | kind, self.frame_tag, self.number, stream))

    @staticmethod
    def unpack(data: bytes) -> "Header | None":
        """None unless the bytes are an intact header of this version."""
        if len(data) != _FIELDS.size + CRC_BYTES or not crc_holds(data):
            return None
        first, frame_tag, number, stream = _FIELDS.unpack_from(data)
        if first == _VERSION << 4:
            return Header(frame_tag, number, SeededStream(stream))
        size_bytes, digest = divmod(stream, 1 << DIGEST_BITS)
        if first == _VERSION << 4 | 1 and size_bytes <= MAX_FILE_BYTES:
            return Header(frame_tag, number, FileStream(size_bytes, digest))
        return None


@cache
def _spreading(symbol_count: int) -> tuple[Integers, Bits]:
    """Which coded bit each sent bit repeats, and the whitening laid over them."""
    count = 2 * symbol_count
    return fixed_permutation("header-order", count) % _CODED_BITS, fixed_bits("header", count)


def header_symbols(header: Header, symbol_count: int) -> Complexes:
    sources, whitening = _spreading(symbol_count)
    return QPSK.modulate(convolutional.encode(to_bits(header.pack()))[sources] ^ whitening)


def decode_header(soft: Complexes) -> Header | None:
    sources, whitening = _spreading(len(soft))
    # A QPSK symbol's first bit sets the sign of Q, its second the sign of I.
    llr = np.column_stack([soft.imag, soft.real]).ravel() * (1.0 - 2.0 * whitening)
    combined = np.bincount(sources, llr, _CODED_BITS).astype(float)
    return Header.unpack(np.packbits(convolutional.decode(combined)).tobytes())
