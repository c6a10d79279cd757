"""What finds a format's frames, and reads them once they are sighted."""

import math
from abc import ABC, abstractmethod

from testbed.dsp.arrays import Complexes
from testbed.link.formats.format import FrameFormat
from testbed.link.waveform import Waveform
from testbed.sync.damage.samples import damage_in
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.measurements import Measurements
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detector, Sighting

# Cut out on each side of a frame: room for the receive filter, and for twice the emulator's worst
# clock error.
_SLACK_SYMBOLS, _MOST_CLOCK_ERROR = 32, 1e-3


class Synchroniser(ABC):
    detector: Detector
    lookback_samples = 0  # How long before a run a frame may start and still be sighted.
    least_spacing_samples: float  # Sightings that lie closer are of the same frame.
    overlap_symbols: int  # Whole frames may seem to overlap this far, as their paths differ.
    mitigates = True  # Whether other signals and the radios' flaws are removed.

    def __init__(self, frame: FrameFormat, waveform: Waveform) -> None:
        self.frame, self.waveform = frame, waveform
        self.per_symbol = per_symbol = waveform.samples_per_symbol
        self.frame_samples = samples = math.ceil(frame.packet_symbols * per_symbol)
        self.slack_samples = math.ceil(_SLACK_SYMBOLS * per_symbol + _MOST_CLOCK_ERROR * samples)

    @abstractmethod
    def read(
        self, buffer: SampleBuffer, sighting: Sighting, last: Measurements | None
    ) -> Packet | LostPacket | None:
        """None if no frame is there after all.

        `last` is of the last frame that fixed its own carrier, if that was only just before.
        """

    def lies_inside(self, origin_sample: float, frame: Measurements) -> bool:
        """Whether a sighting surely begins before that frame ends."""
        doubt_samples = self.slack_samples + 2 * self.overlap_symbols * self.per_symbol
        return origin_sample + doubt_samples < frame.start_sample + self.frame_samples

    def _flaw(self, buffer: SampleBuffer, first: float, symbols: int) -> Loss | None:
        """What the values alone show to be wrong."""
        span = round(first), round(first + symbols * self.per_symbol)
        damage = (damage_in(antenna, self.per_symbol) for antenna in buffer.held(*span))
        return buffer.flaw(*span) or next(filter(None, damage), None)

    def _cut(self, buffer: SampleBuffer, origin: float, spare: int) -> tuple[int, Complexes, float]:
        """The index of a frame's first spare sample, the samples from there, and their peak."""
        start = math.floor(origin) - spare
        return start, *buffer.cleaned(start, start + self.frame_samples + 2 * spare)
