"""Turns chunks of samples into packets, whole or not."""

import math
from collections.abc import Iterator
from dataclasses import replace

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import energy
from testbed.link.block import Block
from testbed.link.formats.packet import GUARD_SYMBOLS, Frame
from testbed.link.header import Header
from testbed.link.waveform import Waveform
from testbed.sync.alignment import ROWS, Alignment
from testbed.sync.detector import Detection, Detector
from testbed.sync.events import Event, Loss, LostPacket, Packet, RunEdge, RunFinder
from testbed.sync.packet import PacketAligner, read_header
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.slips import LIKELY, SUSPECT, reappears_earlier, vanishing_point

_MOST_CLOCK_ERROR = 1e-3
_EDGE_SYMBOLS = 64
# After a loss the next whole header comes within two packets and their silences.
_SUSPECT_PACKETS = 2.4


class Synchroniser(RunFinder):
    """Where the capture is known to be `lossless`, no bad packet is put down to lost samples."""

    def __init__(
        self, frame: Frame, waveform: Waveform, carrier_hz: float, *, lossless: bool = False
    ) -> None:
        self.frame = frame
        self.lossless = lossless
        self.waveform = waveform
        self.detector = Detector(frame, waveform, carrier_hz)

    def start_run(self, first_index: int) -> "_Run":
        return _Run(self, first_index)


class _Run:
    """Scans one unbroken run of samples, in stretches that lie on a fixed grid."""

    def __init__(self, owner: Synchroniser, first_index: int) -> None:
        self._frame, self._waveform, self._detector = owner.frame, owner.waveform, owner.detector
        self._buffer, self._lossless = SampleBuffer(first_index), owner.lossless
        self._per_symbol = per_symbol = owner.waveform.samples_per_symbol
        self._packet_samples = math.ceil(owner.frame.packet_symbols * per_symbol)
        self._slack_samples = math.ceil(32 * per_symbol + _MOST_CLOCK_ERROR * self._packet_samples)
        self._period_samples = len(owner.frame.preamble_period) * per_symbol
        self._stretch_start = first_index - self._detector.margin_samples
        self._last_origin: float | None = None
        # The last packet waits until no other can turn out to start inside it.
        self._waiting: Packet | None = None
        # The power at the run's start, and the last packet's with the noise's part of it.
        self._first_power: float | None = None
        self._levels: tuple[float, float] | None = None

    def feed(self, chunk: Chunk) -> Iterator[Event]:
        self._buffer.append(chunk.samples)
        needed = self._detector.stretch_samples + self._packet_samples + self._slack_samples
        yield from self._scan_up_to(self._buffer.end_index - needed + 1)

    def finish(self) -> Iterator[Event]:
        end = self._buffer.end_index
        last_power = self._power(end - round(_EDGE_SYMBOLS * self._per_symbol), _EDGE_SYMBOLS)
        yield from self._scan_up_to(end - self._detector.margin_samples)
        yield from self._release()
        if self._last_origin is not None:
            spare_symbols = (end - self._last_origin - self._packet_samples) / self._per_symbol
            past_echoes = spare_symbols > _EDGE_SYMBOLS + self._frame.prefix_symbols
            if past_echoes and spare_symbols < self._frame.packet_symbols:
                yield from self._fragment(last_power, end)
        yield RunEdge(end)

    def _scan_up_to(self, stop: int) -> Iterator[Event]:
        """Every stretch that starts before `stop`. Detecting in all of them first is quicker."""
        step = self._detector.stretch_samples - 2 * self._detector.margin_samples
        starts = range(self._stretch_start, stop, step)
        if starts and self._first_power is None:
            self._first_power = self._power(self._buffer.first_index, _EDGE_SYMBOLS)
        for detections in [self._detect(start) for start in starts]:
            for detection in detections:
                yield from self._take(detection)
            yield from self._advance(step)

    def _detect(self, start: int) -> list[Detection]:
        stretch, peak = self._buffer.cleaned(start, start + self._detector.stretch_samples)
        found = self._detector.scan(stretch) if peak else []
        return [Detection(each.origin_sample + start, each.carrier_cycles) for each in found]

    def _advance(self, step_samples: int) -> Iterator[Event]:
        self._stretch_start += step_samples
        self._buffer.release(self._stretch_start - self._slack_samples)
        is_suspect = self._waiting and self._waiting.measurements.training_vanishes
        patience_samples = self._packet_samples * (_SUSPECT_PACKETS if is_suspect else 1)
        if self._stretch_start > (self._last_origin or 0) + patience_samples:
            yield from self._release()

    def _release(self) -> Iterator[Event]:
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            yield waiting

    def _take(self, detection: Detection) -> Iterator[Event]:
        origin, before = detection.origin_sample, self._last_origin
        if before is not None and origin - before < 2 * self._period_samples:
            return
        self._last_origin = origin
        event = self._read(detection)
        waiting = self._waiting
        if waiting and before is not None and self._was_cut(waiting, event.header, origin - before):
            yield LostPacket(Loss.BROKEN, before, waiting.header)
            self._waiting = None
        yield from self._release()
        spare_samples = origin - self._buffer.first_index
        edge_samples = _EDGE_SYMBOLS * self._per_symbol
        if before is None and edge_samples < spare_samples < 2 * self._packet_samples:
            yield from self._fragment(self._first_power or 0.0, self._buffer.first_index)
        if isinstance(event, Packet):
            self._waiting = event
        else:
            yield event

    def _was_cut(self, packet: Packet, following: Header | None, apart_samples: float) -> bool:
        """Whether the next header came too soon for all of this packet to have arrived."""
        if following is None or packet.header is None:
            return False
        due_packets = 1
        # Headers between may be lost too. The training tells if the loss began in this packet.
        if (
            packet.measurements.training_vanishes
            and following.stream == packet.header.stream
            and apart_samples < _SUSPECT_PACKETS * self._packet_samples
        ):
            due_packets = max(1, following.number - packet.header.number)
        early_symbols = (due_packets * self._packet_samples - apart_samples) / self._per_symbol
        return early_symbols > self._frame.prefix_symbols

    def _read(self, detection: Detection) -> Packet | LostPacket:
        frame, buffer, origin = self._frame, self._buffer, detection.origin_sample
        start = math.floor(origin) - self._slack_samples
        stop = start + self._packet_samples + 2 * self._slack_samples
        (captured, peak), self._levels = buffer.cleaned(start, stop), None
        alignment = Alignment.coarse(
            captured,
            self._waveform,
            origin - start,
            detection.carrier_cycles,
            frame.packet_symbols,
        )
        header = read_header(frame, alignment)
        if header is not None and header.frame_tag != frame.tag:
            return LostPacket(Loss.OTHER_FRAME, origin, header)
        # The first path lies somewhere in the window; a packet is whole if it may be.
        first = round(origin + (frame.prefix_symbols - GUARD_SYMBOLS) * self._per_symbol)
        last = round(origin + self._packet_samples)
        if (
            first < buffer.first_index
            or last > buffer.end_index
            or not buffer.is_finite(first, last)
        ):
            return LostPacket(Loss.TRUNCATED, origin, header)
        if header is None:
            cut = origin < buffer.first_index
            return LostPacket(Loss.TRUNCATED if cut else Loss.UNREADABLE_HEADER, origin)
        aligner, expected = PacketAligner(frame, frame.lead(header), alignment).acquired()
        block = slice(ROWS * frame.block_span.start, ROWS * frame.packet_symbols)
        compared = (
            aligner.alignment.samples[block],
            expected.samples[block],
            expected.weighted[block],
        )
        gone, absence = (0, 0.0) if self._lossless else vanishing_point(*compared)
        if absence > SUSPECT and reappears_earlier(*compared, gone):
            return LostPacket(Loss.BROKEN, origin, header)
        measured = aligner.measurements(training_vanishes=absence > LIKELY)
        total = (
            energy(captured[self._slack_samples : -self._slack_samples])
            / self._packet_samples
            * peak**2
        )
        self._levels = total, total / (1 + measured.snr / self._per_symbol)
        return Packet(
            header,
            aligner.observation(
                Block.unknown(frame.body_symbols) if frame.block.is_spread else frame.block
            ),
            aligner,
            replace(measured, start_sample=measured.start_sample + start),
        )

    def _fragment(self, edge_power: float, sample: int) -> Iterator[Event]:
        """A piece of a packet has no preamble, but is as loud as the whole packet next to it."""
        if self._levels is not None:
            total, noise = self._levels
            if noise + 0.6 * (total - noise) < edge_power < 2 * total:
                yield LostPacket(Loss.TRUNCATED, sample)

    def _power(self, start: int, symbols: int) -> float:
        samples, peak = self._buffer.cleaned(start, start + round(symbols * self._per_symbol))
        return energy(samples) / len(samples) * peak**2
