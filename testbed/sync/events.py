"""What a synchroniser reports as it goes through a capture."""

from dataclasses import dataclass
from enum import Enum

from testbed.link.header import Header
from testbed.receivers.observation import Observation
from testbed.receivers.tracker import Aligner
from testbed.sync.measurements import Measurements


class Loss(Enum):
    TRUNCATED = "truncated"
    BROKEN = "samples lost inside"
    UNREADABLE_HEADER = "unreadable header"
    OTHER_FRAME = "other frame"


@dataclass(frozen=True, eq=False)
class Packet:
    header: Header | None  # A described frame has none.
    observation: Observation
    aligner: Aligner | None
    measurements: Measurements
    # Its mean power in the capture, where a piece of a frame can be told only by its loudness.
    power: float | None = None

    @property
    def number(self) -> int:
        return 0 if self.header is None else self.header.number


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
