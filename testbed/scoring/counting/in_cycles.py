"""Finds the absent packets where each run of samples holds one batch, sent over and over."""

from itertools import pairwise

from testbed.captures.capture import Capture
from testbed.link.header import Header
from testbed.scoring.counting.ledger import Absence, Ledger
from testbed.sync.events import Loss, LostPacket


class InCycles(Ledger):
    """A packet is absent only if no copy of it was whole. A run starts anywhere in the cycle.

    Where only a part of the capture is read, its first and last runs hold only a part of their
    batches. There, only a hole between two sightings is a loss.
    """

    knows_numbers = True

    def __init__(self, capture: Capture) -> None:
        self._capture, self._is_open, self._is_first_run = capture, False, True
        self._due: int | None = None  # The first number that no earlier run has answered for.
        self._sighted: list[int] = []
        self._whole: set[int] = set()
        self._damaged: dict[int, LostPacket] = {}
        self._likely_loss = Loss.NOT_FOUND

    def whole(self, header: Header | None, sample: float) -> list[Absence]:
        assert header is not None
        self._sighted.append(header.number)
        self._whole.add(header.number)
        return []

    def lost(self, packet: LostPacket) -> list[Absence]:
        if packet.loss is Loss.TRUNCATED:
            return []
        if packet.header is None or packet.loss is Loss.OTHER_FRAME:
            self._likely_loss = packet.loss
        else:
            self._sighted.append(packet.header.number)
            self._damaged[packet.header.number] = packet
        return []

    def edge(self, sample: int) -> list[Absence]:
        """A run is settled as the next begins, which shows that it was not cut short."""
        self._is_open = not self._is_open
        if not (self._is_open and self._sighted):
            return []
        is_whole_capture = self._capture.packets_sent is not None
        first, count = self._capture.first_packet, self._capture.packets_sent or 0
        if self._is_first_run and first <= self._sighted[0] < first + count:
            self._due = first
        is_whole, self._is_first_run = is_whole_capture or not self._is_first_run, False
        return self._settled(is_whole=is_whole)

    def close(self, unaccounted: int | None) -> list[Absence]:
        if unaccounted is None:
            return self._settled(is_whole=False)
        self._is_open = False
        absences = self.edge(0)
        start = self._capture.first_packet if self._due is None else self._due
        left = unaccounted - sum(each.count for each in absences)
        return absences + self._missing(range(start, start + left))

    def _settled(self, *, is_whole: bool) -> list[Absence]:
        known = sorted(set(self._sighted))
        if is_whole:
            edges = known if self._due is None else [self._due - 1, *known]
            holes = {range(before + 1, after) for before, after in pairwise(edges)}
            self._due = known[-1] + 1
        else:
            passed = {pair for pair in pairwise(self._sighted) if pair[0] < pair[1]}
            holes = {range(a + 1, b) for a, b in pairwise(known) if (a, b) in passed}
        absences = [each for hole in holes for each in self._missing(hole)]
        absences += [
            Absence(packet.loss, number, packet.sample)
            for number, packet in self._damaged.items()
            if number not in self._whole
        ]
        self._sighted, self._whole, self._damaged = [], set(), {}
        return sorted(absences, key=lambda each: each.number or 0)

    def _missing(self, numbers: range) -> list[Absence]:
        """No sighting can be tied to a number, so the last kind that was seen stands for all."""
        return [Absence(self._likely_loss, numbers.start, count=len(numbers))] if numbers else []
