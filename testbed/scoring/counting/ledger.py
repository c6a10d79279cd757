"""What every way of finding the absent packets has in common."""

from dataclasses import dataclass

from testbed.link.header import Header, Stream
from testbed.sync.events import Loss, LostPacket


@dataclass(frozen=True)
class Absence:
    """Packets in a row that were not scored. Their first number and place may be unknown."""

    loss: Loss
    number: int | None = None
    sample: float | None = None
    count: int = 1

    @property
    def status(self) -> str:
        if self.loss is Loss.TRUNCATED:
            return "truncated"
        return "damaged" if self.loss.is_damage else "missed"

    @property
    def is_lost(self) -> bool:
        return self.loss is not Loss.TRUNCATED

    @property
    def numbers(self) -> range:
        return range(0) if self.number is None else range(self.number, self.number + self.count)


class Ledger:
    """This one serves frames without numbers, so it knows only of the losses that were sighted.

    Each call gives the absences that have just become certain, and gives each only once.
    """

    knows_numbers = False

    def whole(self, header: Header | None, sample: float) -> list[Absence]:
        return []

    def lost(self, packet: LostPacket) -> list[Absence]:
        return [Absence(packet.loss, sample=packet.sample)]

    def edge(self, sample: int) -> list[Absence]:
        """An unbroken run of samples starts or ends."""
        return []

    def close(self, unaccounted: int | None) -> list[Absence]:
        """Where the number sent is known, `unaccounted` of them are neither whole nor absent."""
        return []


def not_found(numbers: range) -> list[Absence]:
    return [Absence(Loss.NOT_FOUND, numbers.start, count=len(numbers))] if numbers else []


class SeenPackets:
    """A set of packets that takes a bit for each."""

    def __init__(self) -> None:
        self._pages: dict[tuple[Stream, int], int] = {}

    def add(self, header: Header) -> bool:
        """True if it was not there before."""
        page, bit = divmod(header.number, 4096)
        before = self._pages.get((header.stream, page), 0)
        self._pages[header.stream, page] = before | 1 << bit
        return not before >> bit & 1
