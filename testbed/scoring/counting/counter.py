"""Counts the packets that arrived, and those that did not."""

from collections import Counter

from testbed.link.header import Header, SeededStream
from testbed.scoring.counting.ledger import Absence, Ledger, SeenPackets
from testbed.sync.events import Loss, LostPacket, RunEdge


class PacketCounter:
    """A repeated number counts once in a `cyclic` capture, or where it has the same noise.

    Noise that was added before sending is the same, except in each new round of a file.
    """

    def __init__(self, ledger: Ledger, *, cyclic: bool, impaired: bool) -> None:
        self.detected = 0
        self.absent: Counter[str] = Counter()  # By status.
        self.sighted: set[Loss] = set()  # Even in copies that cost no packet.
        self._ledger, self._seen = ledger, SeenPackets()
        self._cyclic, self._impaired = cyclic, impaired

    def add_whole(self, header: Header | None, sample: float) -> tuple[list[Absence], bool]:
        """The absences that this packet shows, and whether it is to be scored."""
        counts = True
        if header and (
            self._cyclic or (self._impaired and isinstance(header.stream, SeededStream))
        ):
            counts = self._seen.add(header)
        self.detected += counts
        return self._counted(self._ledger.whole(header, sample)), counts

    def add(self, event: LostPacket | RunEdge) -> list[Absence]:
        if isinstance(event, RunEdge):
            return self._counted(self._ledger.edge(event.sample))
        self.sighted.add(event.loss)
        return self._counted(self._ledger.lost(event))

    def close(self, sent: int | None) -> list[Absence]:
        unaccounted = None if sent is None else sent - self.detected - self.absent.total()
        return self._counted(self._ledger.close(unaccounted))

    def _counted(self, absences: list[Absence]) -> list[Absence]:
        for each in absences:
            self.absent[each.status] += each.count
        return absences
