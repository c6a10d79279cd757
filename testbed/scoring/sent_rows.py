"""Reads `--sent`: bits, or symbols as they were on the air, with a row for each frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Bits, Complexes, Integers, Mask
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.symbols import at_unit_energy, from_bits

_OFF_POINT = 0.05  # Rounding in a user's file stays under this, and 64-QAM's points lie 0.3 apart.


@dataclass(frozen=True, eq=False)
class SentRows:
    numbers: tuple[int, ...]  # Of each row in the user's file.
    symbols: Complexes  # (rows, symbols) as on the air, and NaN where unknown.
    bits: Bits  # (rows, bits)
    is_counted: Mask  # (rows, bits)
    were_bits: bool
    notes: tuple[str, ...]
    firsts: Integers  # For every row in the file, the first that is like it.


def are_bits(values: NDArray[Any]) -> bool:
    given = values[~np.isnan(values)]
    return bool(np.isin(given, (0, 1)).all() and (given == 0).any())


def sent_rows(frame: FrameFormat, sent: Complexes) -> SentRows:
    block, were_bits = frame.block, are_bits(sent)
    rows, notes = data_rows(frame, sent, were_bits)
    # Rows that are alike stand as one.
    seen: dict[bytes, int] = {}
    alike = np.array([seen.setdefault(row.tobytes(), n) for n, row in enumerate(rows)])
    firsts = list(seen.values())
    symbols, bits, is_counted = (_of_bits if were_bits else of_symbols)(block, rows[firsts])
    if not (kept := is_counted.any(axis=1)).any():
        raise InputError("--sent holds nothing to score, since its data is all NaN")
    numbers = tuple(np.array(firsts)[kept].tolist())
    return SentRows(numbers, symbols[kept], bits[kept], is_counted[kept], were_bits, notes, alike)


def data_rows(
    frame: FrameFormat, sent: NDArray[Any], were_bits: bool
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """The bits or the symbols of each frame's data, and what a user should know of that."""
    block, rows = frame.block, np.atleast_2d(sent)
    per_symbol, unit = (
        (block.constellation.bits_per_symbol, "bits") if were_bits else (1, "symbols")
    )
    is_data = (~block.is_known).repeat(per_symbol)
    whole, data = len(is_data), block.data_bits if were_bits else len(block.data_positions)
    if len(rows) in (whole, data) and rows.shape[1] < data:  # MATLAB's users keep them in columns.
        rows = rows.T
    width = rows.shape[1]
    if were_bits and width % per_symbol and not block.others:
        raise InputError(f"--sent holds {width} bits, which is not whole symbols")
    if frame.settings.variable_length and width < whole:
        first = from_bits(rows[:1], block.constellation) if were_bits else rows[:1]
        if _has_known_symbols(block, at_unit_energy(first, block.constellation)):
            rows = _padded(rows, 0, whole - width)
    if rows.shape[1] == whole and not (were_bits and block.others):
        return rows[:, is_data], ()
    if width % data == 0:
        return rows.reshape(-1, data), ()
    if width > data:
        raise InputError(f"--sent has {width:,} {unit}, but a frame has {data:,} of data")
    if frame.settings.variable_length:
        return _padded(rows, 0, data - width), ()
    note = f"--sent has {width:,} of a frame's {data:,} data {unit}, and stands for the last ones."
    return _padded(rows, data - width, 0), (note,)


def _has_known_symbols(block: Block, rows: Complexes) -> bool:
    known = block.known_positions[block.known_positions < rows.shape[1]]
    return bool(len(known) and np.all(np.abs(rows[0, known] - block.known[0, known]) < _OFF_POINT))


def _padded(rows: Complexes, before: int, after: int) -> Complexes:
    return np.pad(rows + 0j, ((0, 0), (before, after)), constant_values=np.nan)


def _of_bits(block: Block, given: Complexes) -> tuple[Complexes, Bits, Mask]:
    is_counted, bits = ~np.isnan(given), np.nan_to_num(given.real).astype(np.uint8)
    symbols = np.concatenate([block.carrying(row[np.newaxis]) for row in bits])
    firsts = np.flatnonzero(np.diff(_symbol_of_each_bit(block), prepend=-1))
    is_unknown = ~np.logical_and.reduceat(is_counted, firsts, axis=1)
    # Past a gap in differential bits, the symbols' phase is unknown.
    is_lost = np.maximum.accumulate(is_unknown, axis=1) if block.is_differential else is_unknown
    symbols[:, block.data_positions] += np.where(is_lost, np.nan, 0)
    return symbols, bits, is_counted


def _symbol_of_each_bit(block: Block) -> Integers:
    places = np.arange(len(block))[np.newaxis]
    symbols: Integers = block.by_parts(
        lambda part, at: places[:, at][:, part.data_positions].repeat(
            part.constellation.bits_per_symbol, axis=1
        )
    )[0]
    return symbols


def of_symbols(block: Block, data: Complexes) -> tuple[Complexes, Bits, Mask]:
    """The block's symbols, their bits, and which of those are given."""
    data = at_unit_energy(data, block.constellation)
    given = np.full((len(data), len(block)), np.nan, np.complex64)
    given[:, block.data_positions] = data
    is_given = ~np.isnan(given)
    symbols = block.slice(np.nan_to_num(given))
    if np.abs(given - symbols)[is_given].max(initial=0) > _OFF_POINT:
        raise InputError(_off_the_points(block, given))
    bits, is_counted = block.bits_of(symbols), is_given.copy()
    if block.is_differential:  # A change needs both its symbols, and the known ones may be turned.
        is_counted[:, 1:] &= is_given[:, :-1]
        is_counted[:, 0] = False
    symbols[~is_given & ~block.is_known] = np.nan
    return symbols, bits, is_counted[:, _symbol_of_each_bit(block)]


def _off_the_points(block: Block, given: Complexes) -> str:
    points, is_given = block.constellation, ~np.isnan(given)
    half_step_deg = 180 / points.symmetry
    half_step, plain = np.exp(1j * np.radians(half_step_deg)), block.descrambled(given)
    remedies = {
        "they must be as on the air, turned and scrambled": given,
        f"they fit once {half_step_deg:g} is added to frame.rotation_deg": plain * half_step,
        f"they fit once {half_step_deg:g} is added to frame.turn_per_symbol_deg, or taken off it": (
            plain * half_step ** np.arange(len(block))
        ),
    }
    remedy = next(
        (text for text, each in remedies.items() if points.holds(each[is_given])),
        "check frame.modulation, frame.mapping, frame.rotation_deg and frame.scrambler",
    )
    return f"--sent holds neither bits nor {points.name} symbols of unit mean energy; {remedy}"
