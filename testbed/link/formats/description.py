"""Builds a described frame's block, and checks that a receiver could use it."""

from dataclasses import replace

import numpy as np

from testbed.dsp.arrays import Complexes, Mask, phasors, single
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import Constellation, constellation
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
            turns *= _for_each_symbol(
                given.values, block, is_known & ~(symbols.is_scrambled | symbols.is_changes)
            )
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


def offset_block(block: Block) -> Block:
    """MSK's, from the same symbols in BPSK. Known ones that are real have yet to be turned."""
    turns = _quarter_turns(len(block))
    is_plain = np.abs(block.known.imag).max() < _OFF_UNIT
    known = block.known * turns if is_plain else block.known
    values = [*(known / turns)[0], *block.phasors, *block.constellation.points]
    if not all(np.abs(np.subtract.outer(values, [-1, 0, 1])).min(axis=1) < _OFF_UNIT):
        raise InputError("with msk and gmsk, all symbols must be ±1 before their turn of 90°")
    return replace(block, known=known, scrambler=block.phasors * turns, is_offset=True)


def in_halves(pairs: Block) -> Block:
    """Offset QPSK's symbols at the bit rate: each one's I, and then its Q."""
    data = np.outer(pairs.phasors, pairs.constellation.points)
    if pairs.constellation.bits_per_symbol != 2 or np.abs(data**4 + 1).max() > 4 * _OFF_UNIT:
        raise InputError("with oqpsk, the data must lie on ±1 ± j, after any rotation or scrambler")
    known = np.stack([pairs.known.real, 1j * pairs.known.imag], axis=-1).reshape(1, -1) * 2**0.5
    turns, is_known = _quarter_turns(2 * len(pairs)), pairs.is_known.repeat(2)
    return Block(constellation("bpsk"), single(known), is_known, scrambler=turns, is_offset=True)


def _quarter_turns(count: int) -> Complexes:
    return np.resize(np.array([1, 1j, -1, -1j], np.complex64), count)


def with_differential_word(block: Block, is_changes: Mask) -> Block:
    """Where it `is_changes`, the known symbols still have to go through the differential encoder.

    Data before them turns them all alike, which the channel's phase takes up.
    """
    known = block.known_positions
    if not is_changes.any():
        return block
    if np.ptp(known) >= len(known) or not is_changes[is_changes.argmax() : known[-1] + 1].all():
        raise InputError(
            "layout: data before a differential part turns it, so no other known part may lie "
            "apart from it or follow it; describe those as data"
        )
    free = replace(block, is_known=block.is_known & ~is_changes, is_differential=True)
    points = block.constellation
    changes = np.where(
        is_changes, block.known, points.points[points.sectors(points.points) == 0][0]
    )
    sent = free.with_data(changes[:, free.data_positions])
    return replace(block, known=single(sent * block.is_known))


def with_own_constellations(block: Block, symbols: Symbols, rotation_deg: float) -> Block:
    """The densest becomes the block's own."""
    owners = dict.fromkeys(symbols.owners[block.data_positions].tolist())
    parts = [
        (each.turned(rotation_deg) if each else block.constellation, symbols.owners == each)
        for each in owners
    ]
    (points, _), *others = sorted(parts, key=lambda part: -part[0].bits_per_symbol)
    sparser = tuple((each, is_there & ~block.is_known) for each, is_there in others)
    return replace(block, constellation=points, others=sparser)
