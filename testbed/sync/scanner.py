"""Turns chunks of samples into frames of any format, whole or not."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from testbed.batches import in_batches
from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes
from testbed.link.formats.format import FrameFormat
from testbed.link.waveform import Waveform
from testbed.sync.damage.loudness import mean_products
from testbed.sync.disturbance.findings import Findings
from testbed.sync.events import Event, Loss, LostPacket, Packet, RunEdge
from testbed.sync.measurements import Measurements
from testbed.sync.plain_link import EPOCH_SAMPLES, PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Sighting
from testbed.sync.stream.centre import SEARCH_CYCLES
from testbed.sync.stream.reader import StreamReader
from testbed.sync.stream.run import StreamRun
from testbed.sync.synchroniser import Finish, Synchroniser
from testbed.sync.synchronisers import SYNCHRONISERS
from testbed.sync.tracking.symbol_rate import MOST_RATE_ERROR
from testbed.sync.tuner import Tuner

_EDGE_SYMBOLS = 64  # They give the power at an end of a run to about a tenth.
# After a loss the next whole header comes within two packets and their silences.
_SUSPECT_PACKETS = 2.4
# A frame lends its carrier no further. A replay's sections overlap by more, so its workers agree.
_NEIGHBOUR_FRAMES = 8
_CLOCK_SHARE = 1e-3  # A fast clock shortens a frame by less.
_SPARE_SYMBOLS = 12  # The tail of a pulse.


class Scanner:
    def __init__(
        self,
        frame: FrameFormat,
        waveform: Waveform,
        carrier_hz: float,
        *,
        mitigates: bool = True,
    ) -> None:
        self.frame, self.waveform, self.tuner = frame, waveform, Tuner(waveform)
        on_air = frame.on_air, self.tuner.waveform.on_air, carrier_hz + self.tuner.shift_hz
        self.synchroniser = sync = SYNCHRONISERS[type(frame)](*on_air)
        sync.mitigates = mitigates
        if isinstance(sync, Synchroniser):
            self.detector, sync.detector.mitigates = sync.detector, mitigates

    @property
    def search_hz(self) -> float:
        """How far from the stated centre a signal is sought."""
        if self.frame.settings.stream:
            return SEARCH_CYCLES * self.waveform.symbol_rate_hz
        return self.detector.search_hz

    @property
    def is_divisible(self) -> bool:
        """Whether sections of a capture can be scanned apart."""
        return self.tuner.factor == 1 and not self.frame.settings.stream

    def events(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        return chain.from_iterable(self.events_by_chunk(chunks))

    def events_by_chunk(self, chunks: Iterable[Chunk]) -> Iterator[list[Event]]:
        """A `Packet` is as the synchroniser has it, until it is taken `as_captured`."""
        for events in self._found(self.tuner.chunks(chunks)):
            yield list(map(self._placed, events))

    def _placed(self, event: Event) -> Event:
        if isinstance(event, LostPacket):
            return replace(event, sample=event.sample * self.tuner.factor)
        return RunEdge(event.sample * self.tuner.factor) if isinstance(event, RunEdge) else event

    def as_captured(
        self, measured: Measurements, found: Findings | None
    ) -> tuple[Measurements, Findings | None]:
        """In the capture's own samples, and the profile's symbols."""
        own, factor, shift_hz = self.synchroniser.waveform, self.tuner.factor, self.tuner.shift_hz
        if own is self.waveform:
            return measured, found
        pulses = round(own.symbol_rate_hz / self.waveform.symbol_rate_hz)
        shift_cycles = shift_hz / self.waveform.sample_rate_hz
        if found:
            moved = (e._replace(frequency_hz=e.frequency_hz + shift_hz) for e in found.interferers)
            found = replace(found, interferers=tuple(moved))
        return measured.scaled(factor, pulses, shift_cycles), found

    def _found(self, chunks: Iterable[Chunk]) -> Iterator[list[Event]]:
        """Nothing is sought across a gap, so each unbroken run of samples starts afresh.

        A dropout lies inside the capture: it is no edge, and what it cuts is damaged.
        """
        run = None
        for chunk in chunks:
            if run is not None and chunk.gap:
                yield list(run.finish(in_dropout=chunk.is_dropout))
            if run is None or chunk.gap:
                follows_dropout = run is not None and chunk.is_dropout
                run = self._run(chunk, follows_dropout)
                yield [] if follows_dropout else [RunEdge(chunk.index)]
            yield list(run.feed(chunk))
        if run is not None:
            yield list(run.finish(in_dropout=False))

    def _run(self, first: Chunk, follows_dropout: bool) -> "_Run | StreamRun":
        if isinstance(sync := self.synchroniser, StreamReader):
            return StreamRun(sync, first)
        return _Run(sync, first, follows_dropout)


class _Run:
    """Scans one unbroken run of samples, in stretches that lie on a fixed grid."""

    def __init__(self, sync: Synchroniser, first: Chunk, follows_dropout: bool) -> None:
        self._follows_dropout, self._in_dropout = follows_dropout, False
        self._sync, self._detector = sync, sync.detector
        self._buffer = SampleBuffer(first.index, len(first.by_antenna))
        self._edge_samples = _EDGE_SYMBOLS * sync.per_symbol
        self._stretch_start = first.index - sync.detector.margin_samples - sync.lookback_samples
        self._last_origin: float | None = None
        self._last_read: Packet | LostPacket | None = None
        self._last_sure: Measurements | None = None
        self._links: dict[float, PlainLink | None] = {}  # Of the latest epoch.
        # The last packet waits until no other can turn out to start inside it.
        self._waiting: Packet | None = None
        self._first_edge: Complexes | None = None
        self._had_room = False

    def feed(self, chunk: Chunk) -> Iterator[Event]:
        self._buffer.append(chunk.by_antenna)
        slowest = math.ceil((1 + MOST_RATE_ERROR) * self._sync.frame_samples)
        needed = self._detector.stretch_samples + slowest + self._sync.slack_samples
        yield from self._scan_up_to(self._buffer.end_index - needed + 1)

    def finish(self, *, in_dropout: bool) -> Iterator[Event]:
        self._in_dropout = in_dropout
        end, frame = self._buffer.end_index, self._sync.frame
        last_edge = self._edge(end - round(self._edge_samples))
        yield from self._scan_up_to(end - self._detector.margin_samples)
        yield from self._release()
        if in_dropout:
            return
        if self._last_origin is not None:
            spare = (end - self._last_origin - self._sync.frame_samples) / self._sync.per_symbol
            if _EDGE_SYMBOLS + frame.prefix_symbols < spare < frame.packet_symbols:
                yield from self._fragment(last_edge, end)
        yield RunEdge(end)

    def _scan_up_to(self, stop: int) -> Iterator[Event]:
        """Every stretch that starts before `stop`. Detecting in all of them first is quicker."""
        starts = range(self._stretch_start, stop, self._detector.step_samples)
        if starts and self._first_edge is None:
            self._first_edge = self._edge(self._buffer.first_index)
        found = [self._detect(start) for start in starts]
        jobs = (self._sync.opened(self._buffer, each) for each in chain.from_iterable(found))
        opened = in_batches(jobs, self._sync.frame.packet_symbols)
        for sightings in found:
            for sighting in sightings:
                yield from self._take(sighting, next(opened))
            yield from self._advance()

    def _detect(self, start: int) -> list[Sighting]:
        stretch, peak = self._buffer.cleaned(start, start + self._detector.stretch_samples)
        found = self._detector.scan(stretch) if peak else []
        return [
            [guess._replace(origin_sample=start + guess.origin_sample) for guess in each]
            for each in found
        ]

    def _advance(self) -> Iterator[Event]:
        self._stretch_start += self._detector.step_samples
        self._buffer.release(self._stretch_start - 2 * self._sync.slack_samples)
        is_suspect = self._waiting and self._waiting.measurements.training_vanishes
        patience_samples = self._sync.frame_samples * (_SUSPECT_PACKETS if is_suspect else 1)
        if self._stretch_start > (self._last_origin or 0) + patience_samples:
            yield from self._release()

    def _release(self) -> Iterator[Event]:
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            yield waiting

    def _take(self, sighting: Sighting, finish: Finish) -> Iterator[Event]:
        origin, before, waiting = sighting[0].origin_sample, self._last_origin, self._waiting
        if before is not None and origin - before < self._sync.least_spacing_samples:
            return
        sure = self._last_sure
        if sure and origin - sure.start_sample > _NEIGHBOUR_FRAMES * self._sync.frame_samples:
            sure = None
        epoch = origin // EPOCH_SAMPLES
        event = finish(sure, self._links.get(epoch))
        if event is None:
            return
        is_bare = (
            isinstance(event, LostPacket) and event.loss is Loss.TRUNCATED and not event.header
        )
        is_inside = (
            waiting and waiting.header and self._sync.lies_inside(origin, waiting.measurements)
        )
        if is_bare and is_inside:
            return  # A false alarm, and no packet that the end cut.
        if isinstance(event, Packet):
            measured, origins = event.measurements, (guess.origin_sample for guess in sighting)
            origin = min(origins, key=lambda guess: abs(guess - measured.start_sample))
            if epoch not in self._links:
                self._links = {epoch: PlainLink.shown_by(event)}
            self._last_sure = measured if measured.carrier_source == "own" else sure
        self._had_room |= waiting is None and isinstance(self._last_read, Packet)
        self._last_origin, self._last_read = origin, event
        if waiting and before is not None and self._was_cut(waiting, event, origin - before):
            yield LostPacket(Loss.DROPPED, waiting.measurements.start_sample, waiting.header)
            self._waiting = None
        yield from self._release()
        spare_samples = origin - self._buffer.first_index
        is_first = before is None and not self._follows_dropout
        if is_first and self._edge_samples < spare_samples < 2 * self._sync.frame_samples:
            yield from self._fragment(self._first_edge, self._buffer.first_index)
        if isinstance(event, Packet):
            self._waiting = event
        elif event.loss is not Loss.TRUNCATED:
            yield event
        elif spare_samples >= 0 and self._in_dropout:
            yield replace(event, loss=Loss.DROPPED)
        elif spare_samples >= 0 or not self._follows_dropout:  # Its head has counted already.
            yield event

    def _was_cut(self, packet: Packet, after: Packet | LostPacket, apart_samples: float) -> bool:
        """Whether the next frame came too soon for all of this one to have arrived."""
        due_packets, sync, header, following = 1, self._sync, packet.header, after.header
        if sync.frame.settings.variable_length:
            return False
        if header and not following:  # A preamble alone may be a false alarm.
            return False
        # Headers between may be lost too. The training tells if the loss began in this packet.
        if (
            header
            and following
            and packet.measurements.training_vanishes
            and following.stream == header.stream
            and apart_samples < _SUSPECT_PACKETS * sync.frame_samples
        ):
            due_packets = max(1, following.number - header.number)
        period = min(packet.measurements.symbol_period_samples, sync.per_symbol)
        early_symbols = due_packets * sync.frame.packet_symbols - apart_samples / period
        clock_symbols = _CLOCK_SHARE * sync.frame.packet_symbols
        if header or not isinstance(after, Packet) or after.measurements.doppler_spread_cycles:
            self._had_room = False
            return early_symbols > sync.overlap_symbols + clock_symbols
        # A description may be a little too long, unless the last two still frames had room for it.
        doubt_symbols = max(each.measurements.start_doubt_symbols for each in (packet, after))
        apart_samples = after.measurements.start_sample - packet.measurements.start_sample
        early_symbols = sync.frame.packet_symbols - apart_samples / period - doubt_symbols
        had_room, self._had_room = self._had_room, early_symbols <= clock_symbols
        return early_symbols > clock_symbols + (0 if had_room else _SPARE_SYMBOLS)

    def _fragment(self, edge: Complexes | None, sample: int) -> Iterator[Event]:
        """A piece of a packet has no preamble, but is as loud as the whole packet next to it."""
        whole = self._last_read
        if edge is None or not isinstance(whole, Packet) or whole.loudness is None:
            return
        if whole.loudness.is_matched(edge, whole.measurements.snr / self._sync.per_symbol):
            yield LostPacket(Loss.TRUNCATED, sample)

    def _edge(self, start: int) -> Complexes:
        return mean_products(*self._buffer.cleaned(start, start + round(self._edge_samples)))
