"""Counts the packets that arrived, and works out from their numbers how many did not."""

import math
from collections import Counter
from dataclasses import dataclass

from testbed.link.header import FileStream, Header, Stream
from testbed.sync.events import Loss


@dataclass(frozen=True)
class _Sighting:
    header: Header
    sample: float


class SeenPackets:
    """A set of packets that takes a bit for each."""

    def __init__(self) -> None:
        self._pages: dict[tuple[Stream, int], int] = {}

    def __contains__(self, header: Header) -> bool:
        page, bit = divmod(header.number, 4096)
        return bool(self._pages.get((header.stream, page), 0) >> bit & 1)

    def add(self, header: Header) -> bool:
        """True if it was not there before."""
        page, bit = divmod(header.number, 4096)
        before = self._pages.get((header.stream, page), 0)
        self._pages[header.stream, page] = before | 1 << bit
        return not before >> bit & 1


class PacketCounter:
    """Without `gaps` the frames have no numbers, so nothing tells how many were missed.

    `cyclic` packets were sent over and over, so a copy cut by the end of a capture is no loss.
    `once` counts a repeated number once, as when its noise was added before sending.
    """

    def __init__(self, gaps: "NumberGaps | None", *, cyclic: bool, once: bool) -> None:
        self.detected = 0
        self.losses: Counter[Loss] = Counter()
        self._gaps, self._cyclic, self._once = gaps, cyclic and gaps is not None, once or cyclic
        self._seen = SeenPackets()
        self._broken: set[Header] = set()
        self._numbers = self._numbers_before_edge = 0

    @property
    def truncated(self) -> int:
        never_whole = sum(header not in self._seen for header in self._broken)
        return never_whole if self._cyclic else _cut(self.losses)

    def missed(self, sent: int | None) -> int | None:
        if self._gaps is None:
            return None
        if sent is None and not self._cyclic:
            return self._gaps.missed
        due = self._numbers_before_edge if sent is None else sent
        return max(0, due - self.detected - self.truncated)

    def add(self, header: Header | None, sample: float, loss: Loss | None = None) -> bool:
        """True if the packet is to be scored."""
        counts = loss is None and (header is None or not self._once or self._seen.add(header))
        self.detected += counts
        if loss is not None:
            self.losses[loss] += 1
        if self._cyclic and header is not None and loss in (None, Loss.BROKEN):
            self._numbers = max(self._numbers, header.number + 1)
            self._broken.update([header] if loss else [])
        if self._gaps is not None:
            self._gaps.add(header, sample, loss)
        return counts

    def add_edge(self, sample: int) -> None:
        # A capture starts anywhere in a cycle, so only at its end is a hole a loss.
        self._numbers_before_edge = self._numbers
        if self._gaps is not None:
            self._gaps.add_edge(sample)


class NumberGaps:
    """`steady` says that packets kept coming, so that a long silence at an end hides some."""

    def __init__(self, packet_samples: float, payload_bytes: int, *, steady: bool) -> None:
        self._packet_samples, self._payload_bytes = packet_samples, payload_bytes
        self._steady, self._spacing_samples, self.missed = steady, math.inf, 0
        self._start_run(None)

    def _start_run(self, sample: int | None) -> None:
        self._run_start = sample
        self._first: _Sighting | None = None
        self._last: _Sighting | None = None
        # Packets seen without a number since the last with one, and before the first with one.
        self._unnumbered: Counter[Loss] = Counter()
        self._leading: Counter[Loss] = Counter()

    def add(self, header: Header | None, sample: float, loss: Loss | None) -> None:
        if loss is not None and (header is None or loss is Loss.OTHER_FRAME):
            self._unnumbered[loss] += 1
        elif header is not None:
            self._sight(_Sighting(header, sample))

    def add_edge(self, sample: int) -> None:
        if self._run_start is None:
            self._start_run(sample)
            return
        before = after = 0
        if self._steady and self._first is not None and self._last is not None:
            # Only packets that would have fallen inside the run can have been missed.
            before = min(self._first.header.number, self._fit(self._first.sample - self._run_start))
            header = self._last.header
            if isinstance(header.stream, FileStream):
                left = header.stream.packet_count(self._payload_bytes) - header.number - 1
                after = min(left, self._fit(sample - self._last.sample - self._packet_samples))
        self._count_absent(before, self._leading)
        self._count_absent(after, self._unnumbered)
        self._start_run(None)

    def _sight(self, sighting: _Sighting) -> None:
        if self._last is None:
            self._first, self._leading = sighting, self._unnumbered
        else:
            same_stream = sighting.header.stream == self._last.header.stream
            step = sighting.header.number - self._last.header.number if same_stream else 0
            self._count_absent(step - 1, self._unnumbered)
            if step > 0:
                spacing = max((sighting.sample - self._last.sample) / step, self._packet_samples)
                self._spacing_samples = min(self._spacing_samples, spacing)
        self._last, self._unnumbered = sighting, Counter()

    def _fit(self, room_samples: float) -> int:
        return int(max(0, room_samples) // self._spacing_samples)

    def _count_absent(self, absent: int, seen: Counter[Loss]) -> None:
        self.missed += max(absent, seen.total()) - _cut(seen)


def _cut(losses: Counter[Loss]) -> int:
    return losses[Loss.TRUNCATED] + losses[Loss.BROKEN]
