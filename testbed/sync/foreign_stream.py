"""Turns chunks of samples into someone else's frames."""

import math
from collections.abc import Iterator
from dataclasses import replace

from testbed.captures.capture import Chunk
from testbed.errors import InputError
from testbed.link.formats.described import ForeignFrame
from testbed.link.waveform import Waveform
from testbed.sync.alignment import Alignment
from testbed.sync.described import DescribedLock
from testbed.sync.events import Event, Loss, LostPacket, Packet, RunEdge, RunFinder
from testbed.sync.known_search import KnownSearch, Sighting
from testbed.sync.sample_buffer import SampleBuffer

MAX_FRAME_SAMPLES = 2**21


class ForeignSynchroniser(RunFinder):
    def __init__(self, frame: ForeignFrame, waveform: Waveform) -> None:
        if frame.packet_symbols * waveform.samples_per_symbol > MAX_FRAME_SAMPLES:
            raise InputError(
                f"frame.known_symbols may last {MAX_FRAME_SAMPLES:,} samples; shorten it"
            )
        self.frame, self.waveform = frame, waveform
        self.detector = KnownSearch(frame, waveform)
        self.sync = DescribedLock(
            frame.block, self.detector.channel_length, self.detector.groups[0]
        )

    def start_run(self, first_index: int) -> "_Run":
        return _Run(self, first_index)


class _Run:
    """Scans one unbroken run of samples, in stretches that lie on a fixed grid."""

    def __init__(self, owner: ForeignSynchroniser, first_index: int) -> None:
        self._detector, self._sync, self._waveform = owner.detector, owner.sync, owner.waveform
        self._symbols = owner.frame.packet_symbols
        self._buffer = SampleBuffer(first_index)
        self._per_symbol = owner.waveform.samples_per_symbol
        self._frame_samples = math.ceil(self._symbols * self._per_symbol)
        self._slack_samples = math.ceil(32 * self._per_symbol + 1e-3 * self._frame_samples)
        # A frame that began before the run must be found too, or a side lobe would stand for it.
        self._start = first_index - self._detector.margin_samples - self._frame_samples
        self._last_origin = -math.inf

    def feed(self, chunk: Chunk) -> Iterator[Event]:
        self._buffer.append(chunk.samples)
        needed = self._detector.stretch_samples + self._slack_samples
        while self._buffer.end_index >= self._start + needed:
            yield from self._scan()

    def finish(self) -> Iterator[Event]:
        while self._start + self._detector.margin_samples < self._buffer.end_index:
            yield from self._scan()
        yield RunEdge(self._buffer.end_index)

    def _scan(self) -> Iterator[Event]:
        detector, start = self._detector, self._start
        stretch, peak = self._buffer.cleaned(start, start + detector.stretch_samples)
        for sighting in detector.scan(stretch) if peak else ():
            origin = start + sighting.guesses[0].origin_sample
            if origin - self._last_origin > self._frame_samples / 2:
                self._last_origin = origin
                yield self._read(sighting, origin)
        self._start += detector.stretch_samples - 2 * detector.margin_samples
        self._buffer.release(self._start - 2 * self._slack_samples)

    def _read(self, sighting: Sighting, origin: float) -> Packet | LostPacket:
        buffer, sync = self._buffer, self._sync
        margin_samples = sync.margin_symbols * self._per_symbol
        if (
            not buffer.first_index - margin_samples
            < origin
            < buffer.end_index - self._frame_samples + self._slack_samples
        ):
            return LostPacket(Loss.TRUNCATED, origin)
        outside_samples = math.ceil(2 * margin_samples) + self._slack_samples
        start = math.floor(origin) - outside_samples
        captured = buffer.cleaned(start, start + self._frame_samples + 2 * outside_samples)[0]
        tries = (
            sync.acquire(
                Alignment.coarse(
                    captured,
                    self._waveform,
                    self._start + guess.origin_sample - margin_samples - start,
                    guess.carrier_cycles,
                    sync.aligned_symbols,
                )
            )
            for guess in sighting.guesses
        )
        observation, aligner, measured, _ = min(tries, key=lambda each: each.misfit)
        first = start + measured.start_sample
        last = first + (self._symbols - 1) * measured.symbol_period_samples
        span = round(first), round(last) + 1
        if (
            span[0] < buffer.first_index
            or span[1] > buffer.end_index
            or not buffer.is_finite(*span)
        ):
            return LostPacket(Loss.TRUNCATED, origin)
        return Packet(None, observation, aligner, replace(measured, start_sample=first))
