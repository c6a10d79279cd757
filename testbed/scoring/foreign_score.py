"""Scores someone else's frames against the symbols or bits that the user says were sent."""

import numpy as np

from testbed.dsp.arrays import Complexes, power
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.formats.described import at_unit_energy
from testbed.pipeline.analyse import Reception
from testbed.scoring.score import ScoredPacket, Sent, bits_in, score_all

# Above this, the errors say only that the reference is not what was sent.
_CHANCE_BER = 0.3


class ForeignScorer:
    """With several rows of sent values, each frame is scored against the row that it resembles."""

    def __init__(self, block: Block, sent: Complexes | None, pass_counts: dict[str, int]) -> None:
        self._block = block
        self._pass_counts = pass_counts
        self._notes: list[str] = []
        self._rows = None if sent is None else self._data_rows(sent)
        scored = np.zeros(0, bool) if self._rows is None else ~np.isnan(self._rows[0])
        self._counted = np.repeat(scored, block.constellation.bits_per_symbol)
        self.bits_per_packet = int(self._counted.sum())
        self._frames = self._errors = self._misfits = 0

    def score(self, reception: Reception) -> ScoredPacket:
        block, answer, sent = self._block, reception.answer, None
        soft = answer.soft[0, block.data_positions]
        if self._rows is not None:
            symbols = block.known.copy()
            best = np.argmin(np.nansum(power(self._rows - soft), axis=1))
            symbols[0, block.data_positions] = self._rows[best]
            sent = Sent(block.bits_of(np.nan_to_num(symbols)), symbols, self._counted)
        misfit = float(np.mean(power(soft - answer.decisions[0, block.data_positions])))
        known_misfit = float(np.mean(power(answer.soft - block.known)[0, block.is_known]))
        is_misfit = misfit > 0.02 + 2 * known_misfit or reception.measurements.data_fit < -0.3
        scores = score_all(block, reception.passes, self._pass_counts, sent)
        payload = np.packbits(bits_in(block, answer)).tobytes()
        return ScoredPacket(reception, scores, sent, payload, None, is_misfit)

    def note(self, scored: ScoredPacket) -> None:
        self._frames += 1
        self._errors += scored.bit_errors or 0
        self._misfits += scored.is_misfit

    def is_credible(self) -> bool:
        return self._errors <= _CHANCE_BER * self._frames * self.bits_per_packet

    def warnings(self) -> list[str]:
        warnings = list(self._notes)
        if not self.is_credible():
            warnings.append(
                "The frames do not resemble --sent, so there is no BER. Check the file, the "
                "modulation and --swap-iq. Bits may be mapped otherwise; give symbols."
            )
        if 2 * self._misfits > self._frames:
            warnings.append(
                f"The data fits {self._block.constellation.name} far worse than the known symbols "
                "fit. Check frame.modulation, frame.rotation_deg and the frame's length."
            )
        return warnings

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
            self._notes.append(
                f"--sent has {rows.shape[1]:,} of a frame's {data:,} data symbols, and stands for "
                "the last ones."
            )
            rows = np.pad(rows, ((0, 0), (data - rows.shape[1], 0)), constant_values=np.nan)
        else:
            raise InputError(
                f"--sent has {rows.shape[1]:,} symbols, but a frame has {data:,} of data"
            )
        is_scored = ~np.isnan(rows).any(axis=0)
        given = rows[:, is_scored]
        if not given.size or np.max(np.abs(given - constellation.slice(given))) > 0.05:
            raise InputError(
                f"--sent holds neither bits nor {constellation.name} symbols of unit mean energy; "
                "check frame.modulation and frame.rotation_deg"
            )
        return np.where(is_scored, rows, np.nan).astype(np.complex64)
