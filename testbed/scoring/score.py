"""Compares passes with what was sent. This is the only place where the two meet."""

import math
from itertools import pairwise

import numpy as np

from testbed.dsp.arrays import Floats, Integers, energy, parts_of
from testbed.dsp.compiled import compiled
from testbed.link.block import Block
from testbed.link.formats.format import FrameFormat
from testbed.pipeline.analyse import Reception
from testbed.receivers.passes import Pass, TurboPass, bits_in
from testbed.records import record, replace
from testbed.scoring.fit import Fit, fit_of
from testbed.scoring.references import Reference, Sent
from testbed.scoring.relabelling import Relabelling

_SUSPECT_BER = 0.02  # Two of 16-QAM's labels exchanged give this much.


@record
class PassScores:
    """One packet under one receiver. A receiver that stopped early repeats its last pass."""

    bit_errors: Integers | None  # (passes, users); None where the sent bits are unknown.
    error_power: Floats  # (passes,)
    changed_share: Floats  # (passes,) of the decisions, since the pass before.
    unscored_bits: int = 0  # How many fewer its reference has than the longest one.
    feedback_variances: tuple[float, ...] = ()  # Measured, for each pass of a turbo equalizer.

    def joined(self, other: "PassScores", packet_bits: int) -> "PassScores":
        """With the other's bits and errors, as one packet."""
        assert self.bit_errors is not None
        assert other.bit_errors is not None
        unscored = self.unscored_bits + other.unscored_bits - packet_bits
        return replace(self, bit_errors=self.bit_errors + other.bit_errors, unscored_bits=unscored)


@record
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
    payload_bits: int = 0
    relabelling: Relabelling | None = None

    @property
    def start_sample(self) -> float:
        return self.reception.measurements.start_sample

    @property
    def bit_errors(self) -> int | None:
        errors = next(iter(self.scores.values())).bit_errors
        return None if errors is None else sum(errors[-1].tolist())

    def unscored(self) -> "ScoredPacket":
        scores = {name: replace(each, bit_errors=None) for name, each in self.scores.items()}
        return replace(self, scores=scores, sent=None)


class Scorer:
    """Keeps no totals, so it can work in any process."""

    def __init__(self, frame: FrameFormat, reference: Reference, rows: dict[str, int]) -> None:
        self._frame, self.reference, self.pass_counts = frame, reference, rows
        self.bits_per_user = reference.most_bits

    def score(self, reception: Reception) -> ScoredPacket:
        answer, passes = reception.answer, reception.passes
        block = self._frame.block.first(answer.decisions.shape[1])
        sent = self.reference.sent_in(reception, block)
        scores = {
            name: self._scores(block, passes[name], rows, sent)
            for name, rows in self.pass_counts.items()
        }
        bits, first = bits_in(block, answer), next(iter(scores.values()))
        payload, crc_ok = self._frame.payload(bits, reception.number)
        errors = 0 if first.bit_errors is None else sum(first.bit_errors[-1].tolist())
        fit = fit_of(block, reception, float(first.error_power[-1]), errors > 0)
        misfit = 0.0 if crc_ok else energy(answer.soft - answer.decisions) / answer.soft.size
        is_suspect = sent is None or errors > _SUSPECT_BER * bits.size or fit.data_misfits
        relabelling = self.reference.relabelling(block, answer.soft) if is_suspect else None
        count = min(bits.size, self._frame.payload_bits)
        return ScoredPacket(
            reception, scores, sent, payload, crc_ok, fit, misfit, count, relabelling
        )

    def _scores(self, block: Block, passes: list[Pass], rows: int, sent: Sent | None) -> PassScores:
        users = len(block.known)
        errors, error_power, changed = np.zeros((rows, users), int), np.zeros(rows), np.zeros(rows)
        for row, (before, each) in enumerate(pairwise([passes[0], *passes])):
            reference = sent.symbols_beside(block, each.decisions) if sent else each.decisions
            compared = map(parts_of, (each.soft, each.decisions, before.decisions, reference))
            error_power[row:], count = _compare(block.data_parts, *compared)
            changed[row] = count / (users * len(block.data_positions))
            if sent is not None and (row == 0 or count or each.bits is not None):
                # Whitening flips the same bits on both sides, so it need not be undone.
                errors[row:] = sent.errors_in(bits_in(block, each))
        if sent is None:
            return PassScores(None, error_power, changed)
        unscored_bits = self.bits_per_user - int(np.count_nonzero(sent.is_counted))
        feedback = (each.feedback for each in passes if isinstance(each, TurboPass))
        variances = tuple(
            energy(each - sent.symbols_beside(block, each)) / each.size for each in feedback
        )
        return PassScores(errors, error_power, changed, unscored_bits, variances)


@compiled
def _compare(
    is_data: Floats, soft: Floats, decisions: Floats, before: Floats, reference: Floats
) -> tuple[float, int]:
    """The data's mean square error, and how many decisions changed. I and Q come in turn."""
    total, scored, changed = 0.0, 0, 0
    for user in range(len(soft)):
        heard, sent, now, then = soft[user], reference[user], decisions[user], before[user]
        errors, symbols, others = np.float32(0), np.int32(0), np.int32(0)
        for n in range(len(is_data) // 2):
            i, q, is_free = 2 * n, 2 * n + 1, is_data[2 * n] > 0
            error = (heard[i] - sent[i]) ** 2 + (heard[q] - sent[q]) ** 2
            is_scored = is_free & (not math.isnan(error))
            errors += error if is_scored else np.float32(0)
            symbols = np.int32(symbols + is_scored)
            others = np.int32(others + (is_free & ((now[i] != then[i]) | (now[q] != then[q]))))
        total, scored, changed = total + float(errors), scored + int(symbols), changed + int(others)
    return total / max(scored, 1), changed
