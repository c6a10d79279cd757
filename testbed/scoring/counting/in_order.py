"""Finds the absent packets where each was sent once, from the gaps in their numbers."""

import math
from dataclasses import replace
from typing import NamedTuple

from testbed.captures.capture import Capture
from testbed.link.header import FileStream, Header
from testbed.scoring.counting.ledger import Absence, Ledger, not_found
from testbed.sync.events import Loss, LostPacket

_PAUSE_SHARE = 0.3  # The silence between packets is shorter than this share of one.
_MAY_BE_FALSE = Loss.UNREADABLE_HEADER, Loss.OTHER_DATA


class _Sighting(NamedTuple):
    header: Header
    sample: float


class InOrder(Ledger):
    """`steady` says that packets kept coming, so that a long silence at an end hides some."""

    knows_numbers = True

    def __init__(
        self, capture: Capture, packet_samples: float, payload_bytes: int, *, steady: bool
    ) -> None:
        self._capture, self._steady = capture, steady
        self._packet_samples, self._payload_bytes = packet_samples, payload_bytes
        self._spacing_samples = math.inf
        self._run_start: int | None = None
        self._last: _Sighting | None = None
        self._has_sighted = False
        # Packets that were seen without a number, since the last that had one.
        self._unnumbered: list[LostPacket] = []
        # A run's first packet waits, with those seen before it, until the spacing is known.
        self._opening: tuple[_Sighting, list[LostPacket]] | None = None
        # How many would have fitted after the last run's last packet.
        self._room_after: int | None = None

    def whole(self, header: Header | None, sample: float) -> list[Absence]:
        assert header is not None
        return self._sight(_Sighting(header, sample))

    def lost(self, packet: LostPacket) -> list[Absence]:
        if packet.loss is Loss.TRUNCATED and self._capture.packets_sent is not None:
            # The capture holds all that was sent, so its ends excuse nothing.
            if packet.header is None:
                return []
            packet = replace(packet, loss=Loss.DROPPED)
        if packet.header is None or packet.loss is Loss.OTHER_FRAME:
            self._unnumbered.append(packet)
            return []
        own = Absence(packet.loss, packet.header.number, packet.sample)
        return [*self._sight(_Sighting(packet.header, packet.sample)), own]

    def edge(self, sample: int) -> list[Absence]:
        if self._run_start is None:
            absences = [] if self._room_after is None else self._after(self._room_after)
            self._run_start, self._last = sample, None
            return absences
        absences, last = self._before_opening(), self._last
        self._run_start, self._room_after = None, 0
        if last is not None and isinstance(stream := last.header.stream, FileStream):
            left = stream.packet_count(self._payload_bytes) - last.header.number - 1
            self._room_after = min(left, self._fit(sample - last.sample - self._packet_samples))
        return absences

    def close(self, unaccounted: int | None) -> list[Absence]:
        before = self._before_opening()
        if unaccounted is None:
            return before + self._after(self._room_after or 0)
        left = unaccounted - sum(each.count for each in before)
        return before + self._after(max(left, 0), is_exact=True)

    def _sight(self, sighting: _Sighting) -> list[Absence]:
        last, seen, number = self._last, self._unnumbered, sighting.header.number
        first, is_first = self._first_sent(number), not self._has_sighted
        self._last, self._unnumbered, self._has_sighted = sighting, [], True
        if last is None:
            if is_first and first is not None:
                return self._placed(range(first, number), seen, sighting, is_exact=True)
            self._opening = sighting, seen
            return []
        step = number - last.header.number if sighting.header.stream == last.header.stream else 0
        if step <= 0:
            return self._around_the_end(last, sighting, seen)
        spacing = max((sighting.sample - last.sample) / step, self._packet_samples)
        self._spacing_samples = min(self._spacing_samples, spacing)
        return self._placed(range(last.header.number + 1, number), seen, sighting, is_exact=True)

    def _around_the_end(
        self, last: _Sighting, sighting: _Sighting, seen: list[LostPacket]
    ) -> list[Absence]:
        """A file that is sent over and over starts again at 0.

        So does a sender that was restarted, but then the time between does not fit the numbers.
        """
        stream, apart_samples = sighting.header.stream, sighting.sample - last.sample
        count = stream.packet_count(self._payload_bytes)
        tail, head = range(last.header.number + 1, count), range(sighting.header.number)
        due_samples = (len(tail) + len(head) + 1) * self._usual_spacing()
        is_on_time = abs(apart_samples / due_samples - 1) < _PAUSE_SHARE
        if stream != last.header.stream or not (is_on_time and isinstance(stream, FileStream)):
            return _unplaced(seen)
        end_sample = last.sample + (len(tail) + 0.5) * self._usual_spacing()
        early = [each for each in seen if each.sample < end_sample]
        return [
            *self._placed(tail, early, last, is_exact=True),
            *self._placed(head, seen[len(early) :], sighting, is_exact=True),
        ]

    def _usual_spacing(self) -> float:
        return self._spacing_samples if self._spacing_samples < math.inf else self._packet_samples

    def _first_sent(self, number: int) -> int | None:
        """A recording does not store it, so it holds only if this number is among those sent."""
        first, count = self._capture.first_packet, self._capture.packets_sent
        return first if count is not None and first <= number < first + count else None

    def _before_opening(self) -> list[Absence]:
        if self._opening is None:
            return []
        (first, seen), self._opening = self._opening, None
        # Only packets that would have fallen inside the run can have been missed.
        room = self._fit(first.sample - (self._run_start or 0))
        number = first.header.number
        return self._placed(range(max(0, number - max(room, len(seen))), number), seen, first)

    def _after(self, count: int, *, is_exact: bool = False) -> list[Absence]:
        seen, self._unnumbered, self._room_after = self._unnumbered, [], None
        count = count if is_exact else max(count, len(seen))
        if self._last is None and not is_exact:
            return _unplaced(seen)
        start = self._capture.first_packet if self._last is None else self._last.header.number + 1
        return self._placed(range(start, start + count), seen, self._last, is_exact=is_exact)

    def _placed(
        self,
        numbers: range,
        seen: list[LostPacket],
        anchor: _Sighting | None,
        *,
        is_exact: bool = False,
    ) -> list[Absence]:
        """Gives each sighted loss the number that its time suggests. The rest were not found.

        Exact numbers have the last word: a preamble with none left for it was a false alarm.
        """
        if len(seen) > len(numbers):
            by_weight = sorted(seen, key=lambda each: each.loss in _MAY_BE_FALSE)
            spare = [
                each
                for each in by_weight[len(numbers) :]
                if not is_exact or each.loss is Loss.OTHER_FRAME
            ]
            kept = sorted(by_weight[: len(numbers)], key=lambda each: each.sample)
            return _unplaced(spare) + self._placed(numbers, kept, anchor)
        spacing = self._usual_spacing()
        origin = anchor.sample - anchor.header.number * spacing if anchor else 0
        absences, free = [], numbers.start
        for index, each in enumerate(seen):
            latest = numbers.stop - len(seen) + index
            number = min(max(round((each.sample - origin) / spacing), free), latest)
            absences += [*not_found(range(free, number)), Absence(each.loss, number, each.sample)]
            free = number + 1
        return absences + not_found(range(free, numbers.stop))

    def _fit(self, room_samples: float) -> int:
        return int(max(0, room_samples) // self._spacing_samples) if self._steady else 0


def _unplaced(seen: list[LostPacket]) -> list[Absence]:
    return [Absence(each.loss, sample=each.sample) for each in seen]
