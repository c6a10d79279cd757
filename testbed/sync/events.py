"""What a synchroniser reports as it goes through a capture."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import chain
from typing import Protocol

from testbed.captures.capture import Chunk
from testbed.link.header import Header
from testbed.receivers.observation import Observation
from testbed.sync.packet import Measurements


class Loss(Enum):
    TRUNCATED = "truncated"
    BROKEN = "samples lost inside"
    UNREADABLE_HEADER = "unreadable header"
    OTHER_FRAME = "other frame"


@dataclass(frozen=True, eq=False)
class Packet:
    header: Header | None  # Someone else's frame has none.
    observation: Observation
    measurements: Measurements  # Its start counts from the capture's first sample.


@dataclass(frozen=True)
class LostPacket:
    loss: Loss
    sample: float
    header: Header | None = None


@dataclass(frozen=True)
class RunEdge:
    """An unbroken run of samples starts or ends here."""

    sample: int


Event = Packet | LostPacket | RunEdge


class Run(Protocol):
    def feed(self, chunk: Chunk) -> Iterator[Event]: ...

    def finish(self) -> Iterator[Event]: ...


class RunFinder(ABC):
    """Nothing is sought across a gap, so each unbroken run of samples starts afresh."""

    @abstractmethod
    def start_run(self, first_index: int) -> Run: ...

    def events(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        return chain.from_iterable(self.events_by_chunk(chunks))

    def events_by_chunk(self, chunks: Iterable[Chunk]) -> Iterator[list[Event]]:
        run = None
        for chunk in chunks:
            if run is not None and chunk.gap:
                yield list(run.finish())
            if run is None or chunk.gap:
                run = self.start_run(chunk.index)
                yield [RunEdge(chunk.index)]
            yield list(run.feed(chunk))
        if run is not None:
            yield list(run.finish())
