"""The layout of a packet: preamble, header and block, each after its own cyclic prefix."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from testbed.coding.checksum import CRC_BYTES, crc_holds, with_crc
from testbed.coding.code import Code, code_name, code_rate
from testbed.coding.sequences import (
    fixed_bits,
    fixed_bytes,
    fixed_permutation,
    maximal_sequence,
    to_bits,
)
from testbed.dsp.arrays import Bits, Complexes
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import QPSK, constellation
from testbed.link.formats.described import check_known_symbols
from testbed.link.header import Header, header_symbols
from testbed.settings.array_setting import ArraySetting, ArrayValue
from testbed.settings.section import Count, Number, OrNone, Section

MAX_BLOCK_SYMBOLS = 2**18
# Room on each side of the channel for the tails of the pulse.
GUARD_SYMBOLS = 6
_LEAST_PERIOD_BITS = 192
_MOST_DEGREE = 12


def _checked_known(array: ArrayValue | None) -> ArrayValue | None:
    if array is not None:
        check_known_symbols(array.values)
    return array


class FrameSettings(Section):
    modulation: Annotated[str, AfterValidator(lambda name: constellation(name).name)] = Field(
        "qpsk", description="`bpsk`, `qpsk`, `8psk`, `16psk`, `16qam` or `64qam`."
    )
    data_symbols: Count = Field(
        3840, ge=1, le=MAX_BLOCK_SYMBOLS, description="Symbols that carry the payload and its CRC."
    )
    training_symbols: Count = Field(
        256, ge=0, le=MAX_BLOCK_SYMBOLS, description="Known symbols, spread through the block."
    )
    max_delay_symbols: Count = Field(
        32, ge=1, le=1024, description="The longest channel that frame and receiver allow for."
    )
    frequency_interleaving: bool = Field(True, description="Permute the block's DFT bins.")
    code: Annotated[Annotated[str, BeforeValidator(code_name)] | None, OrNone] = Field(
        None, description="The K = 7 convolutional code at rate `1/2` or `3/4`."
    )

    known_symbols: Annotated[ArraySetting, AfterValidator(_checked_known)] = Field(
        None, description="A `.npy` vector for [someone else's frame](your-own-frame.md)."
    )
    rotation_deg: Number = Field(
        0, ge=-360, le=360, description="Turns such a frame's data: 45 puts QPSK on the axes."
    )

    @property
    def block_symbols(self) -> int:
        return self.data_symbols + self.training_symbols

    @property
    def prefix_symbols(self) -> int:
        return self.max_delay_symbols + 2 * GUARD_SYMBOLS

    @property
    def information_bits(self) -> float:
        """What a symbol carries, by which Es/N0 is divided to give Eb/N0."""
        return constellation(self.modulation).bits_per_symbol * code_rate(self.code)

    @property
    def data_bits(self) -> int:
        """How many a block carries, before any coding."""
        code = self.block_code()
        return code.information_bits if code else self._sent_bits

    @property
    def _sent_bits(self) -> int:
        return self.data_symbols * constellation(self.modulation).bits_per_symbol

    def block_code(self) -> Code | None:
        return None if self.code is None else Code(self.code, self._sent_bits)

    @property
    def payload_bytes(self) -> int:
        return self.data_bits // 8 - CRC_BYTES

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.known_symbols is not None:
            if self.code is not None:
                raise ValueError("code does not apply to known_symbols; decode what --export gives")
            return self
        if self.rotation_deg:
            raise ValueError("rotation_deg applies only to a frame with known_symbols")
        if self.payload_bytes < 1:
            raise ValueError("data_symbols is too few to hold one byte and the 32-bit CRC")
        if not self.prefix_symbols <= self.block_symbols <= MAX_BLOCK_SYMBOLS:
            raise ValueError(
                f"data_symbols + training_symbols is {self.block_symbols}; it must lie between "
                f"max_delay_symbols + {2 * GUARD_SYMBOLS} and {MAX_BLOCK_SYMBOLS}"
            )
        return self


class Frame:
    """Everything about a packet that both ends know before it is sent."""

    def __init__(self, settings: FrameSettings) -> None:
        if settings.known_symbols is not None:
            raise InputError(
                "frame.known_symbols describes someone else's frame, which can be received but not "
                "sent; use replay or rx"
            )
        self.settings = settings
        self.block = self._make_block()
        self.payload_bytes = settings.payload_bytes * len(self.block.known)
        self._data_bits = settings.data_bits
        self.prefix_symbols = prefix = settings.prefix_symbols
        # A period of twice the channel leaves lags that hold only noise, for the detector.
        degree = max(8, (2 * prefix).bit_length())
        # Coding and spreading let the block work below the noise; the header must keep up.
        while degree < _MOST_DEGREE and 2**degree * self._bits_per_value < _LEAST_PERIOD_BITS:
            degree += 1
        self.preamble_period = maximal_sequence(degree)
        self.preamble = np.tile(self.preamble_period, 2)
        length = len(self.preamble)
        self.preamble_span = slice(prefix, prefix + length)
        self.header_span = slice(2 * prefix + length, 2 * (prefix + length))
        self.lead_symbols = self.header_span.stop
        self.packet_symbols = self.lead_symbols + prefix + self.body_symbols
        self.block_span = slice(self.lead_symbols + prefix, self.packet_symbols)
        self.tag = int.from_bytes(fixed_bytes(self._description(), 2), "big")

    @property
    def _bits_per_value(self) -> float:
        return self.settings.information_bits

    @property
    def body_symbols(self) -> int:
        return len(self.block)

    @property
    def data_share(self) -> float:
        """Of the block's power; the rest is `pilot`."""
        return self.block.data_share

    @cached_property
    def pilot(self) -> Complexes:
        """The known part of the block, as it is sent."""
        return self.block.as_sent(self.block.known[0])

    def lead(self, header: Header) -> Complexes:
        """The preamble and the header, with their prefixes."""
        coded = header_symbols(header, len(self.preamble))
        return np.concatenate([self.prefixed(self.preamble), self.prefixed(coded)])

    def prefixed(self, symbols: Complexes) -> Complexes:
        return np.concatenate([symbols[-self.prefix_symbols :], symbols])

    def bits(self, payload: bytes, number: int) -> Bits:
        """The information bits, (users, bits): each user's share and its CRC, whitened."""
        bits, size = self._whitening(number), self.settings.payload_bytes
        for user, row in enumerate(bits):
            checked = to_bits(with_crc(payload[user * size : (user + 1) * size]))
            row[: len(checked)] ^= checked
        return bits

    def payload(self, bits: Bits, number: int) -> tuple[bytes, bool]:
        """The payload in a block's information bits, and whether every CRC holds."""
        size = self.settings.payload_bytes + CRC_BYTES
        parts = [np.packbits(row).tobytes()[:size] for row in bits ^ self._whitening(number)]
        return b"".join(part[:-CRC_BYTES] for part in parts), all(map(crc_holds, parts))

    def _whitening(self, number: int) -> Bits:
        users = len(self.block.known)
        labels = (f"whitening/{number * users + user}" for user in range(users))
        return np.array([fixed_bits(label, self._data_bits) for label in labels])

    def _description(self) -> str:
        settings = self.settings
        return (
            f"frame/{settings.modulation}/{settings.data_symbols}/{settings.training_symbols}"
            f"/{settings.max_delay_symbols}/{int(settings.frequency_interleaving)}"
            + (f"/{settings.code}" if settings.code else "")
        )

    def _make_block(self) -> Block:
        settings = self.settings
        length, training = settings.block_symbols, settings.training_symbols
        positions = np.arange(training) * length // max(training, 1)
        known = np.zeros(length, np.complex64)
        known[positions] = QPSK.modulate(fixed_bits("training", 2 * training))
        interleaver = fixed_permutation("bins", length) if settings.frequency_interleaving else None
        return Block(
            constellation(settings.modulation),
            known[np.newaxis],
            known != 0,
            interleaver,
            settings.block_code(),
        )
