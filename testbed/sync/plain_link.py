"""What the first frame of an epoch shows of a link's slow terms, which the others take over.

That frame is searched for all that the model can hold. If it needs none of it, a later frame that
leaves no more noise is *routine*: nothing that matters can hide in it, so nothing is sought.

The clock is not taken over. Decisions side with the clock that they were made on, so all of an
epoch's frames would err alike, and their scatter would understate that error up to sixfold.
"""

from typing import NamedTuple, cast

from testbed.receivers.estimators.evidence import chance_ratio
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.sync.events import FrameAligner, Packet

# Epochs lie at fixed sample numbers, so that results do not depend on chunks or workers. One holds
# about 20 default packets, and a worker reads up to one more than its own section.
EPOCH_SAMPLES = 250_000


class PlainLink(NamedTuple):
    """Still taps within the window, on one antenna, with no other signal and no flaw."""

    noise_power: float  # As a `Packet` has it.

    @staticmethod
    def shown_by(packet: Packet) -> "PlainLink | None":
        if packet.noise_power is None or packet.measurements.overlong:
            return None
        state = packet.acquisition.settled(LEAST_SQUARES)
        findings = cast(FrameAligner, state.aligner).findings
        is_cleaned = findings is not None and findings.kept_share is not None
        is_plain = state.is_aligned and state.channel.motion is None and not is_cleaned
        return PlainLink(packet.noise_power) if is_plain else None

    def allows(self, noise_power: float | None, samples: int) -> bool:
        """Whether a frame that left this much of so many samples is routine."""
        return noise_power is not None and noise_power < self.noise_power * chance_ratio(samples)
