"""Builds a described frame's block, and checks that a receiver could use it."""

from dataclasses import replace

import numpy as np

from testbed.dsp.arrays import Complexes, Mask, phasors
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import Constellation
from testbed.link.formats.layout import Part
from testbed.link.formats.symbols import Symbols, expanded
from testbed.settings.array_setting import ArrayValue

LEAST_KNOWN_SYMBOLS = 12  # With fewer, even a clean frame cannot pass the search's threshold.
_OFF_UNIT = 0.02  # Phasors that were typed to two digits lie nearer to the unit circle.


def check_known(values: Complexes) -> None:
    if values.ndim != 1:
        raise InputError(f"should be a vector, not of shape {values.shape}")
    known = values[~np.isnan(values)]
    if len(known) == len(values):
        raise InputError("has no NaN; it must span the whole frame, with NaN for each data symbol")
    if not np.all(np.abs(known) < 1e6):
        raise InputError("holds infinity or a huge value")
    if np.count_nonzero(np.abs(known) > 1e-6) < LEAST_KNOWN_SYMBOLS:
        raise InputError(f"needs at least {LEAST_KNOWN_SYMBOLS} known symbols that are not zero")


def laid_out(layout: tuple[Part, ...], points: Constellation) -> Symbols:
    try:
        symbols = expanded(layout, points)
        if not np.isnan(symbols.values).any():
            raise InputError("has no data; add a part such as '- data: 1000'")
        check_known(symbols.values)
    except InputError as error:
        raise InputError(f"layout {error}") from None
    return symbols


def described_block(
    symbols: Symbols,
    points: Constellation,
    scrambler: tuple[Part, ...] | ArrayValue | None,
    turn_per_symbol_deg: float,
) -> Block:
    is_known = ~np.isnan(symbols.values)
    block = Block(points, np.nan_to_num(symbols.values).astype(np.complex64)[np.newaxis], is_known)
    if scrambler is None and not turn_per_symbol_deg:
        return block
    turns = phasors(np.radians(turn_per_symbol_deg) * np.arange(len(block)))
    if scrambler is not None:
        try:
            given = scrambler if isinstance(scrambler, ArrayValue) else expanded(scrambler, points)
            turns *= _for_each_symbol(given.values, block, is_known & ~symbols.is_scrambled)
        except InputError as error:
            raise InputError(f"scrambler {error}") from None
    known = np.where(symbols.is_scrambled, block.known * turns, block.known)
    return replace(block, known=known, scrambler=turns)


def _for_each_symbol(values: Complexes, block: Block, is_unused: Mask) -> Complexes:
    """It may leave the known symbols out, or hold anything for those that are not scrambled."""
    data = block.data_positions
    if values.shape not in ((len(block),), data.shape):
        raise InputError(
            f"has {' × '.join(f'{size:,}' for size in values.shape)} values, but the frame has "
            f"{len(block):,} symbols, {len(data):,} of them data; give one for each of either"
        )
    whole = np.ones(len(block), complex)
    whole[data if len(values) == len(data) else slice(None)] = values
    is_phasor = np.abs(np.abs(whole) - 1) < _OFF_UNIT
    if not np.all(is_phasor | is_unused):
        raise InputError(
            "should hold phasors of size 1, such as -1 or 0.707+0.707j. Give bits as a part, "
            "such as [{bits: '0110', modulation: bpsk}]"
        )
    whole[~is_phasor] = 1
    return (whole / np.abs(whole)).astype(np.complex64)
