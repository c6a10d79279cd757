"""What every kind of frame offers."""

from abc import ABC, abstractmethod

from testbed.dsp.arrays import Bits, Complexes
from testbed.link.block import Block
from testbed.link.formats.settings import FrameSettings
from testbed.link.header import MAX_PACKETS, Stream


class FrameFormat(ABC):
    """All that both ends know of a frame before it is sent."""

    settings: FrameSettings
    block: Block
    packet_symbols: int  # On the air, from the frame's first symbol to its last.
    prefix_symbols: int  # How far past the last one a receiver allows for echoes.
    payload_bytes: int
    payload_bits: int  # A described frame's need not fill its last byte.
    distinct_payloads = MAX_PACKETS  # Seeded data repeats after so many frames.
    # A header numbers the frames, names what they carry, and vouches for the settings.
    has_header: bool
    repeat_symbols = 0  # The preamble's period, where the frame is found by its repeat.

    @property
    def overhead_share(self) -> float:
        """The part of a frame's energy that carries no data."""
        return 1 - self.block.data_share

    @property
    def on_air(self) -> "FrameFormat":
        """As a train of single pulses, which is how the receiver takes it."""
        return self

    def spanning(self, symbols: int) -> Block:
        """So many of its symbols, from the first."""
        return self.block.first(symbols)

    @abstractmethod
    def bits(self, payload: bytes, number: int) -> Bits:
        """The block's information bits, (users, bits)."""

    @abstractmethod
    def payload(self, bits: Bits, number: int) -> tuple[bytes, bool | None]:
        """The payload in those bits, and whether its CRC holds, if it has one."""

    @abstractmethod
    def build(self, symbols: Complexes, number: int, stream: Stream, gains: Complexes) -> Complexes:
        """What goes to the pulse shaper for the block's symbols, (users, symbols).

        `gains`, (users, delays, chips or 1), are the channels that CDMA users have of their own.
        """
