"""What a synchroniser reports as it goes through a capture."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from testbed.link.header import Header
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.observation import Observation
from testbed.receivers.state import Acquisition, Aligner
from testbed.records import record
from testbed.sync.damage.loudness import Loudness
from testbed.sync.disturbance.findings import Findings
from testbed.sync.measurements import Measurements


class Loss(Enum):
    """Why a packet was not scored."""

    TRUNCATED = "truncated"  # By an end of the capture, which is no fault of the link.
    NOT_FOUND = "not found"
    UNREADABLE_HEADER = "unreadable header"
    OTHER_FRAME = "other frame"
    OTHER_DATA = "other data"  # In a described frame, which only its seeded data can number.
    LOCK = "loss of lock"  # Of a stream, which has no packets to count.
    DROPPED = "samples lost"
    SLIPPED = "samples lost or inserted"  # A drop into a later packet looks like an insertion.
    REPEATED = "samples repeated"
    BLANKED = "samples zeroed"
    NOT_NUMBERS = "samples not numbers"

    @property
    def is_damage(self) -> bool:
        """Whether the capture's samples are at fault, and not the channel."""
        return self.value.startswith("samples")


class FrameAligner(Aligner, Protocol):
    @property
    def findings(self) -> Findings | None:
        """Of the last realignment."""

    def measured(self, channel: ChannelEstimate, first: Measurements) -> Measurements:
        """What a receiver's last channel adds to the measurements of the first alignment."""

    def realign(
        self, channel: ChannelEstimate, beliefs: Beliefs
    ) -> tuple[Observation, "FrameAligner", float]: ...


class StreamPart(NamedTuple):
    """Which of a stream's observed symbols are a block. The others are its neighbours'."""

    kept: range
    starts_lock: bool
    ends_lock: bool
    margin_nats: float  # By which a symbol is likelier in lock than not, up to 1.


@record
class Packet:
    header: Header | None  # A described frame has none.
    acquisition: Acquisition  # Any aligner in it is a `FrameAligner`.
    measurements: Measurements
    loudness: Loudness | None = None  # Where a piece of a frame can be told only by that.
    # What still taps first left of a sample, on the capture's scale. None if they were not enough.
    noise_power: float | None = None
    part: StreamPart | None = None

    @property
    def observation(self) -> Observation:
        return self.acquisition.observation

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
