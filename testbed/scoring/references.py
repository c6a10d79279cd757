"""What was sent, from the header of each packet or from the symbols that the user gives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from testbed.dsp.arrays import Bits, Complexes, Mask
from testbed.errors import InputError
from testbed.link.formats.described import at_unit_energy
from testbed.link.formats.format import FrameFormat
from testbed.link.payload import Payload
from testbed.pipeline.analyse import Reception

_OFF_POINT = 0.05  # Rounding in a user's file stays under this, and 64-QAM's points lie 0.3 apart.
# A frame is matched with a row unless unrelated rows would agree as well more often than this.
MOST_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Sent:
    bits: Bits  # (users, bits)
    symbols: Complexes  # (users, symbols), NaN where a symbol is not scored.
    is_counted: Mask  # (bits,)
    row: int = 0  # Which of the user's rows it is.
    chance: float = 0.0  # That some row would agree as well, if none had been sent.


class PayloadReference:
    """For the packets whose header names this payload. A CRC's bits are not counted."""

    notes: tuple[str, ...] = ()
    row_numbers: tuple[int, ...] = ()

    def __init__(self, frame: FrameFormat, payload: Payload) -> None:
        self._frame, self._payload = frame, payload
        self.most_bits = 8 * frame.settings.payload_bytes
        self._is_counted = np.arange(frame.settings.data_bits) < self.most_bits

    def sent_in(self, reception: Reception) -> Sent | None:
        frame, header = self._frame, reception.header
        if header is None or header.stream != self._payload.stream:
            return None
        bits = frame.bits(self._payload.read(header.number, frame.payload_bytes), header.number)
        return Sent(bits, frame.block.carrying(bits), self._is_counted)


class SymbolReference:
    """With several rows of sent values, each frame is scored against the row that it resembles."""

    notes: tuple[str, ...] = ()

    def __init__(self, frame: FrameFormat, sent: Complexes) -> None:
        self._block = block = frame.block
        rows = self._data_rows(sent)
        # Rows that are alike stand as one, and a row of NaN alone stands for nothing.
        firsts = {row.tobytes(): n for n, row in reversed([*enumerate(rows)])}
        self.row_numbers = tuple(n for n in sorted(firsts.values()) if not np.isnan(rows[n]).all())
        self._rows = rows[list(self.row_numbers)]
        per_symbol = block.constellation.bits_per_symbol
        self._is_counted = (~np.isnan(self._rows)).repeat(per_symbol, axis=1)
        self._bits = block.constellation.demodulate(np.nan_to_num(self._rows))
        self._sizes = self._is_counted.sum(axis=1)
        self.most_bits = int(self._sizes.max())

    def sent_in(self, reception: Reception) -> Sent | None:
        """None where chance explains the best match: picking it would flatter a frame of noise."""
        block, index, chance = self._block, 0, 0.0
        if len(self._rows) > 1:
            wrong = (self._bits != block.bits_of(reception.answer.decisions)) & self._is_counted
            errors = wrong.sum(axis=1)
            # By deviations from a guess, since long rows all have a chance that rounds to zero.
            index = int(np.argmax((self._sizes - 2 * errors) / np.sqrt(self._sizes)))
            chance = len(self._rows) * float(bdtr(errors[index], self._sizes[index], 0.5))
            if chance > MOST_CHANCE:
                return None
        symbols = block.known.copy()
        symbols[0, block.data_positions] = self._rows[index]
        bits, is_counted = self._bits[index : index + 1], self._is_counted[index]
        return Sent(bits, symbols, is_counted, self.row_numbers[index], chance)

    def _data_rows(self, sent: Complexes) -> Complexes:
        block = self._block
        constellation, data = block.constellation, len(block.data_positions)
        if sent.ndim > 2 or np.isinf(sent).any():
            raise InputError(
                "--sent should be a finite vector, or a matrix with a row for each frame"
            )
        rows, given = np.atleast_2d(sent), sent[~np.isnan(sent)]
        per_symbol = constellation.bits_per_symbol
        if np.isin(given, (0, 1)).all() and (given == 0).any():
            if rows.shape[1] % per_symbol:
                raise InputError(f"--sent holds {rows.shape[1]} bits, which is not whole symbols")
            missing = np.isnan(rows).reshape(len(rows), -1, per_symbol).any(axis=2)
            bits = np.nan_to_num(rows.real).astype(np.uint8)
            rows = np.where(missing, np.nan, constellation.modulate(bits).reshape(missing.shape))
        rows = at_unit_energy(rows, constellation)
        if rows.shape[1] == len(block):
            rows = rows[:, block.data_positions]
        elif rows.shape[1] % data == 0:
            rows = rows.reshape(-1, data)
        elif rows.shape[1] < data:
            self.notes = (
                f"--sent has {rows.shape[1]:,} of a frame's {data:,} data symbols, and stands for "
                "the last ones.",
            )
            rows = np.pad(rows, ((0, 0), (data - rows.shape[1], 0)), constant_values=np.nan)
        else:
            raise InputError(
                f"--sent has {rows.shape[1]:,} symbols, but a frame has {data:,} of data"
            )
        is_scored = ~np.isnan(rows)
        given = rows[is_scored]
        if not given.size or np.max(np.abs(given - constellation.slice(given))) > _OFF_POINT:
            raise InputError(
                f"--sent holds neither bits nor {constellation.name} symbols of unit mean energy; "
                "check frame.modulation and frame.rotation_deg"
            )
        return np.where(is_scored, constellation.slice(np.nan_to_num(rows)), np.nan).astype(
            np.complex64
        )
