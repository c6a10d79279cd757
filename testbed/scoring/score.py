"""Compares passes with what was sent. This is the only place where the two meet."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, Mask, parts_of
from testbed.dsp.compiled import compiled
from testbed.link.block import Block
from testbed.link.formats.packet import Frame
from testbed.link.header import SeededStream, Stream
from testbed.link.payload import Payload
from testbed.pipeline.analyse import Reception
from testbed.receivers.receiver import Pass


@dataclass(frozen=True, eq=False)
class Sent:
    bits: Bits
    symbols: Complexes  # NaN where a symbol is not scored.
    is_counted: Mask  # Which of the bits; a CRC's are left out.


@dataclass(frozen=True, eq=False)
class PassScores:
    """One packet under one receiver. A receiver that stopped early repeats its last pass."""

    bit_errors: Integers | None  # (passes, users); None where the sent bits are unknown.
    error_power: Floats  # (passes,)
    changed_share: Floats  # (passes,) of the decisions, since the pass before.


@dataclass(frozen=True, eq=False)
class ScoredPacket:
    reception: Reception
    scores: dict[str, PassScores]
    sent: Sent | None
    # The first receiver's last pass.
    payload: bytes
    crc_ok: bool | None
    is_misfit: bool = False

    @property
    def bit_errors(self) -> int | None:
        errors = next(iter(self.scores.values())).bit_errors
        return None if errors is None else int(errors[-1].sum())


class Scorer:
    def __init__(self, frame: Frame, sent: Payload, pass_counts: dict[str, int]) -> None:
        self._frame = frame
        self._sent = sent
        self._pass_counts = pass_counts
        self._unscored: Counter[Stream] = Counter()
        self.bits_per_packet = 8 * frame.settings.payload_bytes
        self._is_counted = np.arange(frame.settings.data_bits) < self.bits_per_packet

    def score(self, reception: Reception) -> ScoredPacket:
        assert reception.header is not None
        frame, number, sent = self._frame, reception.number, None
        if reception.header.stream == self._sent.stream:
            bits = frame.bits(self._sent.read(number, frame.payload_bytes), number)
            sent = Sent(bits, frame.block.carrying(bits), self._is_counted)
        scores = score_all(frame.block, reception.passes, self._pass_counts, sent)
        answer = bits_in(frame.block, reception.answer)
        return ScoredPacket(reception, scores, sent, *frame.payload(answer, number))

    def note(self, scored: ScoredPacket) -> None:
        """Counts a packet that this or another process scored."""
        if scored.bit_errors is None and scored.reception.header is not None:
            self._unscored[scored.reception.header.stream] += 1

    def is_credible(self) -> bool:
        return True

    def warnings(self) -> list[str]:
        return [
            f"{count} packets were not scored: {_why_unscored(stream)}"
            for stream, count in self._unscored.items()
        ]


def _why_unscored(stream: Stream) -> str:
    if isinstance(stream, SeededStream):
        return f"they were sent with seed {stream.seed}. Use --set seed={stream.seed}."
    return (
        f"they carry a file of {stream.size_bytes:,} bytes. Give that file as --payload to count "
        "bit errors."
    )


def score_all(
    block: Block, passes: dict[str, list[Pass]], rows: dict[str, int], sent: Sent | None
) -> dict[str, PassScores]:
    return {name: _score_passes(block, each, rows[name], sent) for name, each in passes.items()}


def _score_passes(block: Block, passes: list[Pass], rows: int, sent: Sent | None) -> PassScores:
    users, data = len(block.known), block.data_positions
    errors, error_power, changed = np.zeros((rows, users), int), np.zeros(rows), np.zeros(rows)
    for row, (before, each) in enumerate(pairwise([passes[0], *passes])):
        arrays = (
            each.soft,
            each.decisions,
            before.decisions,
            (sent.symbols if sent else each.decisions),
        )
        soft, decisions, earlier, reference = (
            parts_of(array).reshape(users, -1) for array in arrays
        )
        error_power[row:], changed[row] = _compare(soft, decisions, earlier, reference, data)
        if sent is not None and (row == 0 or changed[row]):
            # Whitening flips the same bits on both sides, so it need not be undone.
            wrong = ((bits_in(block, each) != sent.bits) & sent.is_counted).reshape(users, -1)
            errors[row:] = [np.count_nonzero(user) for user in wrong]
    return PassScores(None if sent is None else errors, error_power, changed)


@compiled
def _compare(
    soft: Floats, decisions: Floats, before: Floats, reference: Floats, data: Integers
) -> tuple[float, float]:
    """The data's mean square error, and the share that changed. Each row holds I and Q in turn."""
    total, scored, changed = 0.0, 0, 0
    for user in range(len(soft)):
        for n in data:
            i, q = np.uint64(2 * n), np.uint64(2 * n + 1)
            changed += (decisions[user, i] != before[user, i]) | (
                decisions[user, q] != before[user, q]
            )
            error = (soft[user, i] - reference[user, i]) ** 2 + (
                soft[user, q] - reference[user, q]
            ) ** 2
            if not math.isnan(error):
                total, scored = total + error, scored + 1
    return total / max(scored, 1), changed / (len(soft) * len(data))


def bits_in(block: Block, result: Pass) -> Bits:
    return block.bits_of(result.decisions) if result.bits is None else result.bits
