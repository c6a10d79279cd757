"""What one frame showed of other signals and of the radios. Levels are against its own power."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Interferer(NamedTuple):
    frequency_hz: float  # From the capture's centre.
    bandwidth_hz: float  # 0 for a tone.
    level: float
    resolution_hz: float


class Estimate(NamedTuple):
    value: complex
    variance: float


class Flaws(NamedTuple):
    """None where it cannot be told. An image is the weight of the signal's conjugate."""

    rx_image: Estimate | None = None
    tx_image: Estimate | None = None
    either_image: Estimate | None = None  # Both together, where they look alike.
    leak: Estimate | None = None  # An amplitude, whose phase means nothing.
    leak_gain: float = 1.0  # The channel's power gain at the leak, over its mean in the band.
    distortion: float = 0.0  # The power of the amplifier's, where that stands out of the noise.


@dataclass(frozen=True)
class Findings:
    interferers: tuple[Interferer, ...] = ()
    burst_share: float = 0.0  # Of the frame's time.
    burst_level: float = 0.0  # While they last.
    flaws: Flaws = field(default_factory=Flaws)
    # Of the signal's energy, since some goes with whatever is removed. None if nothing was.
    kept_share: float | None = None
    noise_gain: float = 1.0  # By which the weights, and making up for them, changed the noise.
