"""The `frame` section of a profile."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from testbed.coding.checksum import CRC_BYTES
from testbed.coding.code import Code, code_name, code_rate
from testbed.errors import InputError
from testbed.link.constellation import constellation
from testbed.settings.array_setting import ArraySetting, ArrayValue
from testbed.settings.section import Count, Number, OrNone, Section

MAX_BLOCK_SYMBOLS = 2**18
USUAL_DELAY_SYMBOLS, MAX_DELAY_SYMBOLS = 32, 1024
GUARD_SYMBOLS = 6  # Room on each side of the channel for the tails of the pulse.
LEAST_KNOWN_SYMBOLS = 12  # With fewer, even a clean frame cannot pass the search's threshold.


def _checked_known(array: ArrayValue | None) -> ArrayValue | None:
    if array is None:
        return None
    values = array.values
    if values.ndim != 1:
        raise InputError(f"should be a vector, not of shape {values.shape}")
    known = values[~np.isnan(values)]
    if len(known) == len(values):
        raise InputError("has no NaN; it must span the whole frame, with NaN for each data symbol")
    if not np.all(np.abs(known) < 1e6):
        raise InputError("holds infinity or a huge value")
    if np.count_nonzero(np.abs(known) > 1e-6) < LEAST_KNOWN_SYMBOLS:
        raise InputError(f"needs at least {LEAST_KNOWN_SYMBOLS} known symbols that are not zero")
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
        USUAL_DELAY_SYMBOLS,
        ge=1,
        le=MAX_DELAY_SYMBOLS,
        description="The longest channel that frame and receiver allow for. With `known_symbols` "
        "the window is chosen from the samples, and this limit is 1024 unless it is set.",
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
    def _free_window(self) -> Self:
        if self.known_symbols is not None and "max_delay_symbols" not in self.model_fields_set:
            object.__setattr__(self, "max_delay_symbols", MAX_DELAY_SYMBOLS)
        return self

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
