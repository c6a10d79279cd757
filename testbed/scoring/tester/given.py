"""Chooses how `--sent` is scored against, and packs the bits of a long file a piece at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.captures.sent import LongValues
from testbed.coding.prbs import PRBS
from testbed.dsp.arrays import Bits, Mask
from testbed.errors import InputError
from testbed.link.formats.format import FrameFormat
from testbed.scoring.references import Reference, SymbolReference
from testbed.scoring.sent_rows import are_bits, data_rows, of_symbols
from testbed.scoring.tester.frames import FrameTester
from testbed.scoring.tester.patterns import Pattern, PrbsPattern, StoredPattern
from testbed.scoring.tester.stream import StreamTester
from testbed.settings.array_setting import ArrayValue

_PIECE = 2**18  # Values.


def given_reference(frame: FrameFormat, sent: str | ArrayValue | LongValues) -> Reference:
    """A few frames' values are matched as rows. All else is a pattern, which starts anywhere."""
    if isinstance(sent, str):
        return tester_of(frame, PrbsPattern(PRBS[sent]))
    values = sent.values
    if isinstance(sent, LongValues) and sent.is_packed:
        return tester_of(frame, StoredPattern(sent.values, 8 * len(values)))
    if values.ndim > 2 or any(np.isinf(each).any() for each in _pieces(values)):
        raise InputError("--sent should be a finite vector, or a matrix with a row for each frame")
    were_bits, block = are_bits(next(_pieces(values))), frame.block
    whole = len(block) * block.constellation.bits_per_symbol
    is_loose = were_bits and values.ndim == 1 and block.data_bits < len(values) != whole
    if frame.settings.stream or (is_loose and len(values) % block.data_bits):
        return tester_of(frame, _stored(_in_one_run(frame, values, were_bits)))
    if isinstance(sent, ArrayValue):
        return SymbolReference(frame, values)
    return tester_of(frame, _stored(_by_frames(frame, values, were_bits)))


def tester_of(frame: FrameFormat, pattern: Pattern) -> Reference:
    return (StreamTester if frame.settings.stream else FrameTester)(frame, pattern)


def _pieces(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Whole rows, or runs of a vector."""
    step = max(1, _PIECE * len(values) // values.size)
    return (values[start : start + step] for start in range(0, len(values), step))


def _in_one_run(
    frame: FrameFormat, values: NDArray[Any], were_bits: bool
) -> Iterator[tuple[Bits, Mask]]:
    start = 0
    for piece in _pieces(values):
        if were_bits:
            yield _checked_bits(piece)
            continue
        turn = np.exp(-1j * np.radians(start * frame.settings.turn_per_symbol_deg % 360))
        turn *= (-1j) ** (start % 4 * frame.block.is_offset)
        yield of_symbols(frame.spanning(piece.size), piece.reshape(1, -1) * turn)[1:]
        start += piece.size


def _by_frames(
    frame: FrameFormat, values: NDArray[Any], were_bits: bool
) -> Iterator[tuple[Bits, Mask]]:
    for piece in _pieces(data_rows(frame, values, were_bits)[0]):
        yield _checked_bits(piece) if were_bits else of_symbols(frame.block, piece + 0j)[1:]


def _checked_bits(piece: NDArray[Any]) -> tuple[Bits, Mask]:
    is_given = ~np.isnan(piece)
    if np.any((piece != 0) & (piece != 1) & is_given):
        raise InputError("--sent starts with bits, but later holds other values than 0 and 1")
    return (piece == 1).astype(np.uint8), is_given


def _stored(pieces: Iterator[tuple[Bits, Mask]]) -> StoredPattern:
    packed, waiting, count = [], np.zeros((2, 0), np.uint8), 0
    for bits, is_given in pieces:
        waiting = np.hstack([waiting, np.stack([bits.ravel(), is_given.ravel()])])
        whole, count = waiting.shape[1] // 8 * 8, count + bits.size
        packed.append(np.packbits(waiting[:, :whole], axis=1))
        waiting = waiting[:, whole:]
    values, given = np.hstack([*packed, np.packbits(waiting, axis=1)])
    return StoredPattern(values, count, given)
