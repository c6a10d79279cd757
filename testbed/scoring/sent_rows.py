"""Reads `--sent`: bits, or symbols as they were on the air, with a row for each frame."""

from dataclasses import dataclass

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Mask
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


def sent_rows(frame: FrameFormat, sent: Complexes) -> SentRows:
    block, points = frame.block, frame.block.constellation
    if sent.ndim > 2 or np.isinf(sent).any():
        raise InputError("--sent should be a finite vector, or a matrix with a row for each frame")
    rows, given = np.atleast_2d(sent), sent[~np.isnan(sent)]
    were_bits = bool(np.isin(given, (0, 1)).all() and (given == 0).any())
    rows = _by_frame(block, rows, points.bits_per_symbol if were_bits else 1)
    if were_bits and rows.shape[1] % points.bits_per_symbol:
        raise InputError(f"--sent holds {rows.shape[1]} bits, which is not whole symbols")
    rows = from_bits(rows, points) if were_bits else at_unit_energy(rows, points)
    rows, notes = _data_of(frame, rows)
    # Rows that are alike stand as one.
    firsts = sorted({row.tobytes(): n for n, row in reversed([*enumerate(rows)])}.values())
    symbols, bits, is_counted = (_of_bits if were_bits else _of_symbols)(block, rows[firsts])
    if not (kept := is_counted.any(axis=1)).any():
        raise InputError("--sent holds nothing to score, since its data is all NaN")
    numbers = tuple(np.array(firsts)[kept].tolist())
    is_counted = is_counted[kept].repeat(points.bits_per_symbol, axis=1)
    return SentRows(numbers, symbols[kept], bits[kept], is_counted, were_bits, notes)


def _by_frame(block: Block, rows: Complexes, per_symbol: int) -> Complexes:
    """MATLAB's users keep a frame in each column."""
    sizes = per_symbol * len(block), per_symbol * len(block.data_positions)
    height, width = rows.shape
    return np.ascontiguousarray(rows.T) if height in sizes and width < min(sizes) else rows


def _data_of(frame: FrameFormat, rows: Complexes) -> tuple[Complexes, tuple[str, ...]]:
    block, width = frame.block, rows.shape[1]
    data = len(block.data_positions)
    if frame.settings.variable_length and width < len(block) and _has_known_symbols(block, rows):
        rows = _padded(rows, 0, len(block) - width)
    if rows.shape[1] == len(block):
        return rows[:, block.data_positions], ()
    if width and width % data == 0:
        return rows.reshape(-1, data), ()
    if width > data:
        raise InputError(f"--sent has {width:,} symbols, but a frame has {data:,} of data")
    if frame.settings.variable_length:
        return _padded(rows, 0, data - width), ()
    note = f"--sent has {width:,} of a frame's {data:,} data symbols, and stands for the last ones."
    return _padded(rows, data - width, 0), (note,)


def _has_known_symbols(block: Block, rows: Complexes) -> bool:
    known = block.known_positions[block.known_positions < rows.shape[1]]
    return bool(len(known) and np.all(np.abs(rows[0, known] - block.known[0, known]) < _OFF_POINT))


def _padded(rows: Complexes, before: int, after: int) -> Complexes:
    return np.pad(rows, ((0, 0), (before, after)), constant_values=np.nan)


def _of_bits(block: Block, mapped: Complexes) -> tuple[Complexes, Bits, Mask]:
    """`mapped` are the bits' points, before any differential coding or scrambling."""
    is_unknown = np.isnan(mapped)
    bits = block.constellation.demodulate(np.nan_to_num(mapped).astype(np.complex64))
    symbols = np.concatenate([block.carrying(row[np.newaxis]) for row in bits])
    # Past a gap in differential bits, the symbols' phase is unknown.
    is_lost = np.maximum.accumulate(is_unknown, axis=1) if block.is_differential else is_unknown
    symbols[:, block.data_positions] += np.where(is_lost, np.nan, 0)
    return symbols, bits, ~is_unknown


def _of_symbols(block: Block, data: Complexes) -> tuple[Complexes, Bits, Mask]:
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
    return symbols, bits, is_counted[:, block.data_positions]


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
