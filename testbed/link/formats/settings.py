"""The `frame` section of a profile."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from testbed.coding.checksum import CRC_BYTES
from testbed.coding.choice import check_fits, code_of, family_of
from testbed.coding.code import Code
from testbed.coding.setting import CodeSetting
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import CONSTELLATIONS, Constellation, constellation_of
from testbed.link.formats.description import (
    check_known,
    described_block,
    in_halves,
    laid_out,
    offset_block,
    with_differential_word,
    with_own_constellations,
)
from testbed.link.formats.layout import BitMapping, Layout, Scrambler
from testbed.link.formats.symbols import Symbols, at_unit_energy, mapped
from testbed.link.offset import POINTS_OF
from testbed.settings.array_setting import ArraySetting, ArrayValue
from testbed.settings.section import Count, Number, Section

MAX_BLOCK_SYMBOLS = 2**18
USUAL_DELAY_SYMBOLS, MAX_DELAY_SYMBOLS = 32, 1024
GUARD_SYMBOLS = 6  # Room on each side of the channel for the tails of the pulse.
_STREAM_BLOCKS = range(512, 2**16 + 1, 4)
_MSK = "msk", "gmsk"
_FOR_DESCRIBED_FRAMES = (
    "rotation_deg",
    "turn_per_symbol_deg",
    "scrambler",
    "differential",
    "variable_length",
)


def _modulation(name: str) -> str:
    plain = name.strip().lower().replace("-", "").replace(" ", "")
    if plain not in (names := [*CONSTELLATIONS, *POINTS_OF]):
        raise ValueError(f"unknown modulation {name!r}; choose from {', '.join(names)}")
    return plain


def _checked_known(array: ArrayValue | None) -> ArrayValue | None:
    if array is not None:
        check_known(array.values)
    return array


def _checked_mapping(mapping: str | ArrayValue) -> str | ArrayValue:
    if isinstance(mapping, ArrayValue):
        constellation_of(mapping.values)
    return mapping


class FrameSettings(Section):
    modulation: Annotated[str, AfterValidator(_modulation)] = Field(
        "qpsk",
        description="`bpsk`, `qpsk`, `8psk`, `16psk`, `16qam` or `64qam`. A described frame or a "
        "stream may also have `oqpsk`, `msk` or `gmsk`.",
    )
    mapping: Annotated[BitMapping, AfterValidator(_checked_mapping)] = Field(
        "gray",
        description="`gray`, `natural`, or [your own points](your-own-frame.md#mapping) in the "
        "order of their bit labels, which replace `modulation`.",
    )
    data_symbols: Count = Field(
        3840,
        ge=1,
        le=MAX_BLOCK_SYMBOLS,
        description="Symbols that carry the payload and its CRC, or those of a stream's block.",
    )
    training_symbols: Count = Field(
        256, ge=0, le=MAX_BLOCK_SYMBOLS, description="Known symbols, spread through the block."
    )
    max_delay_symbols: Count = Field(
        USUAL_DELAY_SYMBOLS,
        ge=1,
        le=MAX_DELAY_SYMBOLS,
        description="The longest channel, in symbols, that the frame and the receiver allow "
        "for. For a described frame the receiver finds the length itself, up to "
        "this value if you set it, and otherwise up to 1024.",
    )
    frequency_interleaving: bool = Field(
        True,
        description="Whether to shuffle the block's DFT bins, so that every symbol meets the "
        "whole channel.",
    )
    code: CodeSetting = Field(
        None,
        description="The [code](coding.md): `1/2` or `3/4` for K = 7; `ldpc-1/2`, `ldpc-2/3`, "
        "`ldpc-3/4` or `ldpc-1/2-notch`; or the path of an `.alist` parity-check matrix.",
    )

    stream: bool = Field(
        False, description="Whether the signal is a [stream](streams.md), with no known symbols."
    )
    layout: Layout = Field(
        None, description="The known and data parts of [your own frame](your-own-frame.md)."
    )
    known_symbols: Annotated[ArraySetting, AfterValidator(_checked_known)] = Field(
        None,
        description="In place of `layout`, a file with a value for each symbol of the frame, "
        "and NaN for each data symbol.",
    )
    rotation_deg: Number = Field(
        0,
        ge=-360,
        le=360,
        description="Rotates a described frame's data symbols. 45 puts QPSK on the axes.",
    )
    turn_per_symbol_deg: Number = Field(
        0,
        ge=-360,
        le=360,
        description="Rotates symbol n of a described frame by n times this angle. It is 45 "
        "for π/4-QPSK.",
    )
    scrambler: Scrambler = Field(
        None,
        description="The phasors by which a described frame's data was multiplied, as a "
        "list, a file or the parts of a layout.",
    )
    differential: bool = Field(
        False,
        description="Whether a described frame carries its bits in the change from one "
        "symbol to the next.",
    )
    variable_length: bool = Field(
        False,
        description="Whether a described frame may end early, in silence or at the next preamble.",
    )

    @property
    def is_described(self) -> bool:
        return self.stream or self.layout is not None or self.known_symbols is not None

    @property
    def is_interleaved(self) -> bool:
        return self.frequency_interleaving and not self.is_described

    @property
    def has_theory(self) -> bool:
        """Whether a bit errs just when the slicer gets it wrong, as the predictions assume."""
        is_plain = self.information_bits == self.points.bits_per_symbol  # So it has no code.
        return is_plain and not (self.differential or self.modulation in POINTS_OF)

    @property
    def points(self) -> Constellation:
        # With MSK's turn of 90°, a symbol that is like the last one raises the frequency.
        is_flipped = self.differential and self.modulation in _MSK
        points = _points(self.modulation, self.mapping, self.rotation_deg, is_flipped)
        if not any(part.differential for part in self.layout or ()):
            return points
        # Nothing then fixes the rotation, and the first point stands for no change.
        turn_deg = -360 / points.symmetry * int(points.sectors(points.points[:1])[0])
        return (
            replace(points.turned(turn_deg), rotation_deg=self.rotation_deg) if turn_deg else points
        )

    @property
    def described_block(self) -> Block:
        return _described_block(self)

    @property
    def block_symbols(self) -> int:
        if self.is_described:
            return len(self.described_block)
        return self.data_symbols + self.training_symbols

    @property
    def prefix_symbols(self) -> int:
        return self.max_delay_symbols + 2 * GUARD_SYMBOLS

    @property
    def information_bits(self) -> float:
        """What a symbol carries, by which Es/N0 is divided to give Eb/N0."""
        if self.is_described:
            return self.described_block.data_bits / len(self.described_block.data_positions)
        return self.points.bits_per_symbol * self.code_rate

    @property
    def code_rate(self) -> float:
        return 1.0 if self.code is None else family_of(self.code).rate(self.sent_bits)

    @property
    def data_bits(self) -> int:
        """How many a block carries, before any coding."""
        sent = self.sent_bits
        return sent if self.code is None else family_of(self.code).information_bits(sent)

    @property
    def sent_bits(self) -> int:
        return self.data_symbols * self.points.bits_per_symbol

    def block_code(self) -> Code | None:
        return None if self.code is None else code_of(self.code, self.sent_bits)

    @property
    def payload_bytes(self) -> int:
        return self.data_bits // 8 - CRC_BYTES

    @model_validator(mode="after")
    def _free_window(self) -> Self:
        if self.is_described and "max_delay_symbols" not in self.model_fields_set:
            object.__setattr__(self, "max_delay_symbols", MAX_DELAY_SYMBOLS)
        return self

    @model_validator(mode="after")
    def _check_stream(self) -> Self:
        if not self.stream:
            return self
        for key in ("layout", "known_symbols", "scrambler", "variable_length"):
            if getattr(self, key):
                raise ValueError(f"{key} describes a frame; leave it out, or set stream to false")
        if self.data_symbols not in _STREAM_BLOCKS:
            raise ValueError(
                f"a stream's data_symbols must be a multiple of {_STREAM_BLOCKS.step} from "
                f"{_STREAM_BLOCKS[0]} to {_STREAM_BLOCKS[-1]}"
            )
        if self.differential and self.modulation == "oqpsk":
            raise ValueError("a stream of oqpsk cannot be differential, as nothing pairs I with Q")
        return self

    @model_validator(mode="after")
    def _check_description(self) -> Self:
        if not self.is_described:
            if self.modulation in POINTS_OF:
                raise ValueError(f"{self.modulation} needs a layout, known_symbols or stream: true")
            for key in _FOR_DESCRIBED_FRAMES:
                if getattr(self, key):
                    raise ValueError(
                        f"{key} needs a frame with a layout or known_symbols, or a stream"
                    )
            return self
        if self.layout is not None and self.known_symbols is not None:
            raise ValueError("layout and known_symbols both describe the frame; set one to none")
        if self.code is not None:
            raise ValueError("code does not apply to a described frame; decode what --export gives")
        if self.described_block.is_differential and self.points.symmetry == 1:
            raise ValueError("differential needs points that some rotation maps onto each other")
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.is_described:
            return self
        if self.code is not None:
            check_fits(self.code, self.sent_bits, self.points.bits_per_symbol)
        if self.payload_bytes < 1:
            raise ValueError("data_symbols is too few to hold one byte and the 32-bit CRC")
        if not self.prefix_symbols <= self.block_symbols <= MAX_BLOCK_SYMBOLS:
            raise ValueError(
                f"data_symbols + training_symbols is {self.block_symbols}; it must lie between "
                f"max_delay_symbols + {2 * GUARD_SYMBOLS} and {MAX_BLOCK_SYMBOLS}"
            )
        return self


# Cached here and not on the settings, which workers get copies of: QPSK is known by its identity.
@lru_cache(maxsize=32)
def _points(
    modulation: str, mapping: str | ArrayValue, rotation_deg: float, is_flipped: bool
) -> Constellation:
    points = mapped(modulation, mapping).turned(rotation_deg)
    return replace(points, labels=1 - points.labels) if is_flipped else points


@lru_cache(maxsize=8)
def _described_block(frame: FrameSettings) -> Block:
    if frame.layout is not None:
        symbols = laid_out(frame.layout, frame.points)
    else:
        given = np.full(frame.data_symbols, np.nan) if frame.stream else frame.known_symbols.values
        values = at_unit_energy(given, frame.points)
        symbols = Symbols(values, *(np.full(len(values), each) for each in (False, False, None)))
    block = described_block(symbols, frame.points, frame.scrambler, frame.turn_per_symbol_deg)
    if symbols.is_changes.any() and not frame.differential:
        raise InputError("a differential part of the layout needs frame.differential: true")
    block = with_differential_word(block, symbols.is_changes)
    block = with_own_constellations(block, symbols, frame.rotation_deg)
    if any(symbols.owners) and (frame.differential or frame.modulation in POINTS_OF):
        raise InputError(
            "data parts cannot have their own constellation in a differential or offset frame"
        )
    if frame.modulation == "oqpsk":
        in_halves(block)
    block = offset_block(block) if frame.modulation in _MSK else block
    return replace(block, is_differential=frame.differential)
