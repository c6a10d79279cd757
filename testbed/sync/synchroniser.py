"""What finds a format's frames, and reads them once they are sighted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from testbed.batches import Steps
from testbed.link.formats.format import FrameFormat
from testbed.link.waveform import Waveform
from testbed.sync.alignment import Alignment, receive_filter
from testbed.sync.events import LostPacket, Packet
from testbed.sync.measurements import Measurements
from testbed.sync.plain_link import PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Detector, Sighting
from testbed.sync.tracking.symbol_rate import tied_carriers

# Cut out on each side of a frame: room for the receive filter, and for twice the emulator's worst
# clock error.
_SLACK_SYMBOLS, _MOST_CLOCK_ERROR = 32, 1e-3
# Ends the reading of a frame, or gives None if none is there after all. It takes the measurements
# of the last frame that fixed its own carrier, if that was only just before, and the epoch's link.
Finish = Callable[[Measurements | None, PlainLink | None], Packet | LostPacket | None]


class Sampler:
    """Cuts a format's symbols out of a capture."""

    mitigates = True  # Whether other signals and the radios' flaws are removed.

    def __init__(self, frame: FrameFormat, waveform: Waveform, carrier_hz: float) -> None:
        self.frame, self.waveform = frame, waveform
        self._carriers_per_symbol = tied_carriers(waveform, carrier_hz)
        self._filter = receive_filter(waveform)
        self.per_symbol = per_symbol = waveform.samples_per_symbol
        self.frame_samples = samples = math.ceil(frame.packet_symbols * per_symbol)
        self.slack_samples = math.ceil(_SLACK_SYMBOLS * per_symbol + _MOST_CLOCK_ERROR * samples)

    def coarse(
        self,
        buffer: SampleBuffer,
        at: Detection,
        symbols: int,
        margin_symbols: int = 0,
        rate_error: float = 0.0,
    ) -> Alignment:
        """Of a frame of so many symbols at a guess, with a margin on each side."""
        period = self.per_symbol / (1 + rate_error)
        before = margin_symbols * period
        spare = math.ceil(2 * before) + self.slack_samples
        start = math.floor(at.origin_sample) - spare
        stop = start + math.ceil(symbols * period) + 2 * spare
        return Alignment.coarse(
            *buffer.cleaned(start, stop),
            start,
            self.waveform,
            self._filter,
            at.origin_sample - before,
            at.carrier_cycles,
            symbols + 2 * margin_symbols,
            period,
            mitigates=self.mitigates,
            carriers_per_symbol=self._carriers_per_symbol,
        )


class Synchroniser(Sampler, ABC):
    detector: Detector
    lookback_samples = 0  # How long before a run a frame may start and still be sighted.
    least_spacing_samples: float  # Sightings that lie closer are of the same frame.
    overlap_symbols: int  # Whole frames may seem to overlap this far, as their paths differ.

    @abstractmethod
    def opened(self, buffer: SampleBuffer, sighting: Sighting) -> Steps[Finish]:
        """Does what needs nothing of the frames before, so that a batch can do it together."""

    def lies_inside(self, origin_sample: float, frame: Measurements) -> bool:
        """Whether a sighting surely begins before that frame ends."""
        doubt_samples = self.slack_samples + 2 * self.overlap_symbols * self.per_symbol
        return (
            origin_sample + doubt_samples
            < frame.start_sample + self.frame.packet_symbols * frame.symbol_period_samples
        )
