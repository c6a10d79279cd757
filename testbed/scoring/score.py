"""Compares passes with what was sent. This is the only place where the two meet."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, parts_of, power
from testbed.dsp.compiled import compiled
from testbed.link.formats.format import FrameFormat
from testbed.link.payload import Payload
from testbed.pipeline.analyse import Reception
from testbed.receivers.receiver import Pass
from testbed.scoring.fit import Fit, fit_of
from testbed.scoring.references import PayloadReference, Sent, SymbolReference


@dataclass(frozen=True, eq=False)
class PassScores:
    """One packet under one receiver. A receiver that stopped early repeats its last pass."""

    bit_errors: Integers | None  # (passes, users); None where the sent bits are unknown.
    error_power: Floats  # (passes,)
    changed_share: Floats  # (passes,) of the decisions, since the pass before.
    unscored_bits: int = 0  # How many fewer its reference has than the longest one.


@dataclass(frozen=True, eq=False)
class ScoredPacket:
    reception: Reception
    scores: dict[str, PassScores]
    sent: Sent | None
    # The first receiver's last pass.
    payload: bytes
    crc_ok: bool | None
    fit: Fit
    # Where the CRC fails: the soft symbols' mean square distance from the decisions.
    decision_error_power: float = 0.0

    @property
    def start_sample(self) -> float:
        return self.reception.measurements.start_sample

    @property
    def bit_errors(self) -> int | None:
        errors = next(iter(self.scores.values())).bit_errors
        return None if errors is None else int(errors[-1].sum())


class Scorer:
    """Keeps no totals, so it can work in any process."""

    def __init__(
        self, frame: FrameFormat, payload: Payload, symbols: Complexes | None, rows: dict[str, int]
    ) -> None:
        self._frame, self._block, self.pass_counts = frame, frame.block, rows
        self.reference: PayloadReference | SymbolReference = PayloadReference(frame, payload)
        if symbols is not None and not frame.has_header:
            self.reference = SymbolReference(frame, symbols)
        self.bits_per_user = self.reference.most_bits

    def score(self, reception: Reception) -> ScoredPacket:
        sent, passes = self.reference.sent_in(reception), reception.passes
        scores = {name: self._scores(passes[name], n, sent) for name, n in self.pass_counts.items()}
        payload, crc_ok = self._frame.payload(self._bits_in(reception.answer), reception.number)
        first = next(iter(scores.values()))
        has_errors = first.bit_errors is not None and bool(first.bit_errors[-1].any())
        fit = fit_of(self._block, reception, float(first.error_power[-1]), has_errors)
        answer = reception.answer
        misfit = 0.0 if crc_ok else float(np.mean(power(answer.soft - answer.decisions)))
        return ScoredPacket(reception, scores, sent, payload, crc_ok, fit, misfit)

    def _scores(self, passes: list[Pass], rows: int, sent: Sent | None) -> PassScores:
        users, data = len(self._block.known), self._block.data_positions
        errors, error_power, changed = np.zeros((rows, users), int), np.zeros(rows), np.zeros(rows)
        for row, (before, each) in enumerate(pairwise([passes[0], *passes])):
            reference = sent.symbols if sent else each.decisions
            parts = map(parts_of, (each.soft, each.decisions, before.decisions, reference))
            error_power[row:], changed[row] = _compare(data, *parts)
            if sent is not None and (row == 0 or changed[row]):
                # Whitening flips the same bits on both sides, so it need not be undone.
                wrong = (self._bits_in(each) != sent.bits) & sent.is_counted
                errors[row:] = [np.count_nonzero(user) for user in wrong]
        if sent is None:
            return PassScores(None, error_power, changed)
        unscored_bits = self.bits_per_user - int(np.count_nonzero(sent.is_counted))
        return PassScores(errors, error_power, changed, unscored_bits)

    def _bits_in(self, result: Pass) -> Bits:
        return self._block.bits_of(result.decisions) if result.bits is None else result.bits


@compiled
def _compare(
    data: Integers, soft: Floats, decisions: Floats, before: Floats, reference: Floats
) -> tuple[float, float]:
    """The data's mean square error, and the share that changed. Each row holds I and Q in turn."""
    total, scored, changed = 0.0, 0, 0
    for user in range(len(soft)):
        for n in data:
            i, q = np.uint64(2 * n), np.uint64(2 * n + 1)
            real, imaginary = soft[user, i] - reference[user, i], soft[user, q] - reference[user, q]
            moved = decisions[user, i] != before[user, i], decisions[user, q] != before[user, q]
            error, changed = real**2 + imaginary**2, changed + (moved[0] | moved[1])
            if not math.isnan(error):
                total, scored = total + error, scored + 1
    return total / max(scored, 1), changed / (len(soft) * len(data))
