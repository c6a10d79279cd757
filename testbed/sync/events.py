"""What a synchroniser reports as it goes through a capture."""

from dataclasses import dataclass
from enum import Enum

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.transforms import dft
from testbed.link.header import Header
from testbed.receivers.observation import Observation
from testbed.receivers.tracker import Aligner


class Loss(Enum):
    TRUNCATED = "truncated"
    BROKEN = "samples lost inside"
    UNREADABLE_HEADER = "unreadable header"
    OTHER_FRAME = "other frame"


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the known symbols say of one packet. Nothing here depends on a receiver."""

    carrier_cycles: float
    symbol_period_samples: float
    # The centre of the first symbol on the strongest path, in the samples that were aligned.
    start_sample: float
    snr: float  # Es/N0
    power_response: Floats
    # At two samples a symbol, with the pulse.
    impulse_response: Complexes
    # In a described frame: 1 where the data lies on the constellation, −1 halfway between.
    data_fit: float = 1.0
    # Whether the known symbols seem to be gone from some point of the block on.
    training_vanishes: bool = False


def power_response(taps: Complexes) -> Floats:
    """|A|² over the rows of (rows, delays), on a grid fine enough for theory to find its nulls."""
    powers: Floats = power(dft(taps, max(256, 4 * taps.shape[1]))).sum(axis=0) + 1e-30
    return powers


@dataclass(frozen=True, eq=False)
class Packet:
    header: Header | None  # A described frame has none.
    observation: Observation
    aligner: Aligner | None
    measurements: Measurements  # Its start counts from the capture's first sample.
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
