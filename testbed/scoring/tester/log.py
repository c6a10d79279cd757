"""Counts and names a stream's slips and losses of lock."""

from collections.abc import Callable, Iterator

from testbed.scoring.advice.naming import NamedPackets, counted
from testbed.scoring.counting.ledger import Absence, Ledger
from testbed.scoring.score import ScoredPacket
from testbed.scoring.summary import StreamSummary
from testbed.sync.events import Loss, LostPacket


class StreamLog(Ledger):
    """Where the number of blocks sent is known, what was not scored of them counts as missed."""

    def __init__(self, block_bits: int, sent_blocks: Callable[[], int | None]) -> None:
        self._block_bits, self._sent_blocks = block_bits, sent_blocks
        self._slips, self._losses = NamedPackets(), NamedPackets()
        self._symbols = self._bits = self._scored_bits = 0

    def add(self, scored: ScoredPacket) -> None:
        measured = scored.reception.measurements
        self._symbols += scored.reception.answer.decisions.shape[1]
        self._bits += scored.payload_bits
        if sent := scored.sent:
            self._scored_bits += int(sent.is_counted.sum())
            for symbol in sent.slips:
                self._slips.add(
                    None, measured.start_sample + symbol * measured.symbol_period_samples
                )

    def lost(self, packet: LostPacket) -> list[Absence]:
        self._losses.add(None, packet.sample)
        return []

    def close(self, unaccounted: int | None) -> list[Absence]:
        if unaccounted is None or (sent := self._sent_blocks()) is None:
            return []
        self.knows_numbers, missed = True, round(sent - self._scored_bits / self._block_bits)
        return [Absence(Loss.LOCK, count=missed)] if missed > 0 else []

    def summary(self, capture_symbols: float) -> StreamSummary:
        share = min(self._symbols / max(capture_symbols, 1), 1)
        slips = self._slips.count if self._scored_bits else None
        return StreamSummary(self._symbols, share, self._losses.count, slips)

    def warnings(self) -> Iterator[str]:
        if self._losses.count:
            yield (
                f"The lock was lost {counted(self._losses.count, 'time')}{self._losses.places}. "
                "The signal may have paused or faded, or samples were lost. No bits are given "
                "until it was found again, and the rotation may then differ."
            )
        if self._slips.count:
            yield (
                f"The stream slipped {counted(self._slips.count, 'time')}{self._slips.places}: its "
                "carrier by part of a turn, or its bits to another place in the pattern. The bits "
                "on each side are scored as they then lie."
            )
        if 0 < self._scored_bits < self._bits - self._block_bits / 2:
            yield (
                f"Only {self._scored_bits:,} of the stream's {self._bits:,} bits were matched with "
                "what was sent. The BER leaves the others out."
            )
