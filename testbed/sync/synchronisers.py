"""How each format's frames are found, and read once they are sighted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from testbed.dsp.arrays import Complexes, energy
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import GUARD_SYMBOLS
from testbed.link.formats.users import UsersFormat
from testbed.link.waveform import Waveform
from testbed.receivers.observation import Observation
from testbed.receivers.tracker import Aligner
from testbed.sync.alignment import ROWS, Alignment
from testbed.sync.described import DescribedLock
from testbed.sync.detector import Detector, Sighting
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.known_search import KnownSearch
from testbed.sync.packet import PacketAligner, read_header
from testbed.sync.repeat_search import RepeatSearch
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.slips import LIKELY, SUSPECT, reappears_earlier, vanishing_point
from testbed.sync.users import UsersAligner, of_packet

MAX_FRAME_SAMPLES = 2**21
# Cut out on each side of a frame: room for the receive filter, and for twice the emulator's worst
# clock error.
_SLACK_SYMBOLS, _MOST_CLOCK_ERROR = 32, 1e-3


class Synchroniser(ABC):
    detector: Detector
    lookback_samples = 0  # How long before a run a frame may start and still be sighted.
    least_spacing_samples: float  # Sightings that lie closer are of the same frame.

    def __init__(self, frame: FrameFormat, waveform: Waveform) -> None:
        self.frame, self.waveform = frame, waveform
        self.per_symbol = per_symbol = waveform.samples_per_symbol
        self.frame_samples = samples = math.ceil(frame.packet_symbols * per_symbol)
        self.slack_samples = math.ceil(_SLACK_SYMBOLS * per_symbol + _MOST_CLOCK_ERROR * samples)

    @abstractmethod
    def read(self, buffer: SampleBuffer, sighting: Sighting, lossless: bool) -> Packet | LostPacket:
        """Where the capture is `lossless`, no bad frame is put down to lost samples."""

    def _cut(self, buffer: SampleBuffer, origin: float, spare: int) -> tuple[int, Complexes, float]:
        """The index of a frame's first spare sample, the samples from there, and their peak."""
        start = math.floor(origin) - spare
        return start, *buffer.cleaned(start, start + self.frame_samples + 2 * spare)


class PacketSynchroniser(Synchroniser):
    frame: PacketFormat

    def __init__(self, frame: PacketFormat, waveform: Waveform, carrier_hz: float) -> None:
        super().__init__(frame, waveform)
        self.detector = RepeatSearch(frame, waveform, carrier_hz)
        self.least_spacing_samples = len(frame.preamble) * self.per_symbol

    def read(self, buffer: SampleBuffer, sighting: Sighting, lossless: bool) -> Packet | LostPacket:
        frame, (origin, carrier), slack = self.frame, sighting[0], self.slack_samples
        start, captured, peak = self._cut(buffer, origin, slack)
        coarse = Alignment.coarse(
            captured, self.waveform, origin - start, carrier, frame.packet_symbols
        )
        header = read_header(frame, coarse)
        if header is not None and header.frame_tag != frame.tag:
            return LostPacket(Loss.OTHER_FRAME, origin, header)
        # The first path lies somewhere in the window; a packet is whole if it may be.
        first = round(origin + (frame.prefix_symbols - GUARD_SYMBOLS) * self.per_symbol)
        if not buffer.holds(first, round(origin + self.frame_samples)):
            return LostPacket(Loss.TRUNCATED, origin, header)
        if header is None:
            is_cut = origin < buffer.first_index
            return LostPacket(Loss.TRUNCATED if is_cut else Loss.UNREADABLE_HEADER, origin)
        aligner, expected = PacketAligner(frame, frame.lead(header), coarse).acquired()
        block = slice(ROWS * frame.block_span.start, ROWS * frame.packet_symbols)
        compared = (
            aligner.alignment.samples[block],
            expected.samples[block],
            expected.weighted[block],
        )
        gone, absence = (0, 0.0) if lossless else vanishing_point(*compared)
        if absence > SUSPECT and reappears_earlier(*compared, gone):
            return LostPacket(Loss.BROKEN, origin, header)
        measured = aligner.measurements()
        start_sample, vanishes = start + measured.start_sample, absence > LIKELY
        measured = replace(measured, start_sample=start_sample, training_vanishes=vanishes)
        power = energy(captured[slack:-slack]) / self.frame_samples * peak**2
        return Packet(header, *self._observe(aligner), measured, power)

    def _observe(self, aligner: PacketAligner) -> tuple[Observation, Aligner]:
        return aligner.observation(self.frame.block), aligner


class UsersSynchroniser(PacketSynchroniser):
    frame: UsersFormat

    def _observe(self, aligner: PacketAligner) -> tuple[Observation, Aligner]:
        summed = aligner.observation(Block.unknown(self.frame.body_symbols))
        return of_packet(self.frame, summed), UsersAligner()


class DescribedSynchroniser(Synchroniser):
    def __init__(self, frame: DescribedFormat, waveform: Waveform, _carrier_hz: float) -> None:
        super().__init__(frame, waveform)
        if self.frame_samples > MAX_FRAME_SAMPLES:
            raise InputError(
                f"frame.known_symbols may last {MAX_FRAME_SAMPLES:,} samples; shorten it"
            )
        self.detector = search = KnownSearch(frame, waveform)
        self._lock = DescribedLock(frame.block, search.channel_length, search.groups[0])
        # A frame that began before the run must be found too, or a side lobe would stand for it.
        self.lookback_samples = self.frame_samples
        self.least_spacing_samples = self.frame_samples / 2

    def read(self, buffer: SampleBuffer, sighting: Sighting, lossless: bool) -> Packet | LostPacket:
        lock, origin, slack = self._lock, sighting[0].origin_sample, self.slack_samples
        margin = lock.margin_symbols * self.per_symbol
        if not buffer.first_index - margin < origin < buffer.end_index - self.frame_samples + slack:
            return LostPacket(Loss.TRUNCATED, origin)
        start, captured, _ = self._cut(buffer, origin, math.ceil(2 * margin) + slack)
        guesses = (
            Alignment.coarse(captured, self.waveform, at - margin - start, carrier, lock.symbols)
            for at, carrier in sighting
        )
        observation, aligner, measured, _ = min(map(lock.acquire, guesses), key=lambda a: a.misfit)
        first = start + measured.start_sample
        last = first + (self.frame.packet_symbols - 1) * measured.symbol_period_samples
        if not buffer.holds(round(first), round(last) + 1):
            return LostPacket(Loss.TRUNCATED, origin)
        return Packet(None, observation, aligner, replace(measured, start_sample=first))


SYNCHRONISERS: dict[type[FrameFormat], Callable[[Any, Waveform, float], Synchroniser]] = {
    PacketFormat: PacketSynchroniser,
    UsersFormat: UsersSynchroniser,
    DescribedFormat: DescribedSynchroniser,
}
