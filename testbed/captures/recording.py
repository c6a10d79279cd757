"""A file of samples, open for reading any part."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise, tee
from pathlib import Path

import numpy as np

from testbed.captures.capture import Capture, Chunk, Provenance
from testbed.dsp.arrays import Complexes, parts_of
from testbed.errors import InputError
from testbed.settings.section import MAX_ANTENNAS

CHUNK_SAMPLES = 1 << 18
Spans = Iterable[tuple[int, int]]
Choices = dict[str, tuple[str, str]]  # By label: a key of the `capture` section, and its value.
_MOST_LISTED = 30


class UnclearFileError(InputError):
    """The file can be read in several ways. `choices` has the setting for each, by its label."""

    def __init__(self, message: str, choices: Choices | None = None) -> None:
        super().__init__(message)
        self.choices = choices or {}


class ChoiceNeededError(UnclearFileError):
    """The file holds several signals. The message lists them."""


@dataclass(frozen=True)
class Segment:
    start: int
    gap: bool = False
    overflow: bool = False
    carrier_hz: float | None = None
    is_dropout: bool = False
    global_index: int | None = None
    time: datetime | None = None


@dataclass(frozen=True)
class RateHint:
    """A rate that the file suggests but does not state. A profile's own rate wins over it."""

    rate_hz: float
    source: str  # As it follows "from the".


@dataclass(eq=False)
class Recording:
    """`read` yields the samples of each (start, stop). No span crosses a segment's start."""

    format: str
    sample_type: str
    sample_count: int
    read: Callable[[Spans], Iterator[Complexes]]
    is_real: bool = False
    channels: int = 1
    chosen: tuple[int, ...] = (0,)  # The channels that `read` gives, as a chunk holds antennas.
    sample_rate_hz: float | None = None
    segments: Sequence[Segment] = (Segment(0),)
    provenance: Provenance = field(default_factory=Provenance)
    packets_sent: int | None = None
    description: str | None = None
    files: tuple[Path, ...] = ()
    warnings: list[str] = field(default_factory=list)
    # A sample type that fits the bytes better, if the file's name or metadata seems to be wrong.
    likelier_type: Callable[[], str | None] = lambda: None
    rate_hint: RateHint | None = None
    is_seekable: bool = False  # Whether another process can quickly open it and reach any part.

    def segment_at(self, sample: int) -> Segment:
        return self.segments[self._segments_up_to(sample) - 1]

    def _segments_up_to(self, sample: int) -> int:
        return bisect_right(self.segments, sample, key=lambda each: each.start)

    def capture(self, part: range, *, swap_iq: bool = False) -> Capture:
        """Its chunks count samples from the start of the file."""
        return Capture(
            self._chunks(part, swap_iq),
            self.sample_rate_hz,
            self.segment_at(part.start).carrier_hz,
            self.provenance,
            len(part),
            packets_sent=self.packets_sent if len(part) == self.sample_count else None,
            warnings=list(self.warnings),
            seekable_part=part if self.is_seekable else None,
            files=self.files,
            channels=self.chosen,
            is_real=self.is_real,
            likelier_type=self.likelier_type,
        )

    def excerpts(self, parts: Iterable[range]) -> Iterator[Complexes]:
        """The start of each part, for a quick look through a long file. They are in order."""
        return self.read([next(self._spans(part)) for part in parts])

    def _spans(self, part: range) -> Iterator[tuple[int, int]]:
        first, end = (self._segments_up_to(sample) for sample in (part.start, part.stop - 1))
        edges = [part.start, *(each.start for each in self.segments[first:end]), part.stop]
        for first, end in pairwise(edges):
            for start in range(first, end, CHUNK_SAMPLES):
                yield start, min(end, start + CHUNK_SAMPLES)

    def _chunks(self, part: range, swap_iq: bool) -> Iterator[Chunk]:
        spans, again = tee(self._spans(part))
        for (start, _), samples in zip(spans, self.read(again), strict=True):
            if swap_iq:
                swapped = parts_of(samples).reshape(-1, 2)[:, ::-1].ravel()
                samples = swapped.view(np.complex64).reshape(samples.shape)
            segment = self.segment_at(start)
            opens = segment.start == start
            gap, is_dropout = opens and segment.gap, opens and segment.is_dropout
            index, time = self._place(segment, start - segment.start)
            yield Chunk(samples, start, gap, segment.overflow, is_dropout, index, time)

    def _place(self, segment: Segment, later: int) -> tuple[int | None, datetime | None]:
        """The global index and the time of a sample that lies this far into a segment."""
        index = None if segment.global_index is None else segment.global_index + later
        if not later or segment.time is None:
            return index, segment.time
        try:
            return index, segment.time + timedelta(seconds=later / (self.sample_rate_hz or 0))
        except ArithmeticError:  # Without a rate, or with a wild one.
            return index, None


def chosen_name(path: Path, wanted: str | None, likely: Iterable[str], held: dict[str, str]) -> str:
    """`held` describes everything in the file by name, and `likely` names the signals in it."""
    names = list(likely) if wanted is None else [name for name in held if name == wanted]
    if len(names) == 1:
        return names[0]
    listed = (
        ", ".join(f"{name} ({held[name]})" for name in list(names or held)[:_MOST_LISTED])
        or "nothing"
    )
    if wanted is not None:
        raise InputError(f"{path} has no {wanted!r} for --variable; it holds {listed}")
    if not names:
        raise InputError(f"{path} has no array of samples; it holds {listed}")
    choices = {f"{name} ({held[name]})": ("variable", name) for name in names[:_MOST_LISTED]}
    raise ChoiceNeededError(f"{path} holds {listed}; choose one with --variable NAME", choices)


def channel_choices(channels: int, antennas: int) -> Choices:
    """Each of the first channels alone, and so many of them together."""
    each = {f"Channel {n}": ("channel", str(n)) for n in range(min(channels, _MOST_LISTED))}
    together = str(list(range(min(antennas, MAX_ANTENNAS))))
    return each | {"Combined as antennas": ("channel", together)}
