"""How each format's frames are found, and read once they are sighted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np

from testbed.dsp.arrays import Complexes, energy
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import GUARD_SYMBOLS
from testbed.link.formats.users import UsersFormat
from testbed.link.header import Header
from testbed.link.waveform import Waveform
from testbed.receivers.estimators.moving import is_sure_motion
from testbed.receivers.observation import Observation
from testbed.receivers.tracker import Aligner
from testbed.sync.alignment import ROWS, Alignment
from testbed.sync.damage.ending import silent_tail, symbol_powers
from testbed.sync.damage.samples import damage_in
from testbed.sync.damage.slips import LIKELY, has_changed, vanishing_point
from testbed.sync.damage.verdicts import SURE, described_damage, packet_damage
from testbed.sync.described.length import last_symbol, loud_symbols
from testbed.sync.described.reader import DescribedReader
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.following import follow, following, prior_of
from testbed.sync.measurements import Measurements
from testbed.sync.packet import PacketAligner, read_header
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Detector, Sighting
from testbed.sync.search.known_search import KnownSearch
from testbed.sync.search.repeat_search import RepeatSearch
from testbed.sync.users import UsersAligner, of_packet

MAX_FRAME_SAMPLES = 2**21
# Cut out on each side of a frame: room for the receive filter, and for twice the emulator's worst
# clock error.
_SLACK_SYMBOLS, _MOST_CLOCK_ERROR = 32, 1e-3

_ROOM_DOUBT_SYMBOLS = 0.35  # The next preamble's place is known better than this.
_SEEN_SYMBOLS = 3

_Read = tuple[Observation, Aligner, Measurements]


class Synchroniser(ABC):
    detector: Detector
    lookback_samples = 0  # How long before a run a frame may start and still be sighted.
    least_spacing_samples: float  # Sightings that lie closer are of the same frame.
    overlap_symbols: int  # Whole frames may seem to overlap this far, as their paths differ.

    def __init__(self, frame: FrameFormat, waveform: Waveform) -> None:
        self.frame, self.waveform = frame, waveform
        self.per_symbol = per_symbol = waveform.samples_per_symbol
        self.frame_samples = samples = math.ceil(frame.packet_symbols * per_symbol)
        self.slack_samples = math.ceil(_SLACK_SYMBOLS * per_symbol + _MOST_CLOCK_ERROR * samples)

    @abstractmethod
    def read(
        self, buffer: SampleBuffer, sighting: Sighting, lossless: bool, last: Measurements | None
    ) -> Packet | LostPacket:
        """Where the capture is `lossless`, no bad frame is put down to lost samples.

        `last` is of the last frame that fixed its own carrier, if that was only just before.
        """

    def _flaw(self, buffer: SampleBuffer, first: float, symbols: int) -> Loss | None:
        """What the values alone show to be wrong. Even a lossless file can be overwritten."""
        span = round(first), round(first + symbols * self.per_symbol)
        return buffer.flaw(*span) or damage_in(buffer.held(*span), self.per_symbol)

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
        self.overlap_symbols = frame.prefix_symbols

    def read(
        self, buffer: SampleBuffer, sighting: Sighting, lossless: bool, last: Measurements | None
    ) -> Packet | LostPacket:
        frame, attempts = self.frame, (self._headed(buffer, guess) for guess in sighting)
        likeliest = next(attempts)
        readable = (each for each in chain([likeliest], attempts) if each[0] is not None)
        header, origin, coarse, power = next(readable, likeliest)
        if header is not None and header.frame_tag != frame.tag:
            return LostPacket(Loss.OTHER_FRAME, origin, header)
        # The first path lies somewhere in the window; a packet is whole if it may be.
        latest = frame.prefix_symbols - GUARD_SYMBOLS
        first = origin + latest * self.per_symbol
        if flaw := self._flaw(buffer, first, frame.packet_symbols - latest):
            return LostPacket(flaw, origin, header)
        if header is None:
            is_cut = origin < buffer.first_index
            return LostPacket(Loss.TRUNCATED if is_cut else Loss.UNREADABLE_HEADER, origin)
        read = self._read_block(PacketAligner(frame, frame.lead(header), coarse), lossless)
        if isinstance(read, Loss):
            return LostPacket(read, origin, header)
        return Packet(header, *read, power)

    def _headed(
        self, buffer: SampleBuffer, guess: Detection
    ) -> tuple[Header | None, float, Alignment, float]:
        """The header at a guess, with the guess's origin and alignment, and the packet's power."""
        (origin, carrier, _), slack, symbols = guess, self.slack_samples, self.frame.packet_symbols
        start, captured, peak = self._cut(buffer, origin, slack)
        coarse = Alignment.coarse(captured, start, self.waveform, origin, carrier, symbols)
        power = energy(captured[slack:-slack]) / self.frame_samples * peak**2
        return read_header(self.frame, coarse), origin, coarse, power

    def _read_block(self, coarse: PacketAligner, lossless: bool) -> _Read | Loss:
        frame, (aligner, expected) = self.frame, coarse.acquired()
        block = slice(ROWS * frame.block_span.start, ROWS * frame.packet_symbols)
        compared = (
            aligner.alignment.samples[block],
            expected.samples[block],
            expected.weighted[block],
        )
        gone, absence = (0, 0.0) if lossless else vanishing_point(*compared)
        if not lossless and (damage := packet_damage(coarse, aligner, compared, gone, absence)):
            return damage
        moving = aligner.lead_moves or has_changed(*compared)
        observation, handle, measured = (
            self._followed(aligner, coarse.alignment) if moving else self._still(aligner)
        )
        measured = replace(
            measured,
            training_vanishes=absence > LIKELY,
            overlong_symbols=aligner.overlong_symbols(),
            quiet_noise=aligner.alignment.noise_beside(
                range(frame.packet_symbols + frame.prefix_symbols)
            ),
        )
        return observation, handle, measured

    def _still(self, aligner: PacketAligner) -> _Read:
        return aligner.observation(self.frame.block), aligner, aligner.measurements

    def _followed(self, tracked: PacketAligner, coarse: Alignment) -> _Read:
        """From the coarse alignment, since tracking takes a fade for a turn of phase or clock."""
        alignment, channel, _ = followed = follow(
            replace(coarse, dc_offset=tracked.alignment.dc_offset),
            lambda alignment: replace(tracked, alignment=alignment).observation(self.frame.block),
        )
        if not is_sure_motion(channel):
            return self._still(tracked)
        observation = replace(channel.observation, prior=prior_of(channel))
        return observation, replace(tracked, alignment=alignment), followed.measurements()


class UsersSynchroniser(PacketSynchroniser):
    frame: UsersFormat

    def _still(self, aligner: PacketAligner) -> _Read:
        summed = aligner.observation(Block.unknown(self.frame.body_symbols))
        return of_packet(self.frame, summed), UsersAligner(), aligner.measurements

    def _followed(self, tracked: PacketAligner, coarse: Alignment) -> _Read:
        """Their receivers take the channel as still, so fading is only measured, on the lead."""
        observation, aligner, measured = self._still(tracked)
        summed = replace(tracked, alignment=coarse).observation(
            Block.unknown(self.frame.body_symbols)
        )
        channel, _ = next(following(summed))
        if is_sure_motion(channel):
            spread = channel.doppler_spread_cycles
            measured = replace(measured, doppler_spread_cycles=spread, is_too_fast=True)
        return observation, aligner, measured


class DescribedSynchroniser(Synchroniser):
    frame: DescribedFormat
    detector: KnownSearch

    def __init__(self, frame: DescribedFormat, waveform: Waveform, _carrier_hz: float) -> None:
        super().__init__(frame, waveform)
        if self.frame_samples > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a described frame may last {MAX_FRAME_SAMPLES:,} samples; shorten it"
            )
        self.detector = search = KnownSearch(frame, waveform)
        self._reader_of = lru_cache(maxsize=4)(self._new_reader)
        self._shortest_symbols = frame.shortest.packet_symbols
        # A frame that began before the run must be found too, or a side lobe would stand for it.
        self.lookback_samples = self.frame_samples
        nearest_samples = search.nearest_symbols * self.per_symbol
        self.least_spacing_samples = min(self.frame_samples / 2, nearest_samples)
        self.overlap_symbols = search.channel_length

    def _new_reader(self, symbols: int) -> DescribedReader:
        search, pulse = self.detector, self.waveform.pulse_shape
        return DescribedReader(
            self.frame.first(symbols), pulse, search.channel_length, search.groups[0]
        )

    def read(
        self, buffer: SampleBuffer, sighting: Sighting, lossless: bool, last: Measurements | None
    ) -> Packet | LostPacket:
        origin, window = sighting[0].origin_sample, self.detector.channel_length
        earliest = buffer.first_index - 2 * window * self.per_symbol
        latest = buffer.end_index - self._shortest_symbols * self.per_symbol + self.slack_samples
        if not earliest < origin < latest:
            return LostPacket(Loss.TRUNCATED, origin)
        symbols = self.frame.packet_symbols
        if symbols > self._shortest_symbols:
            symbols = self._length(buffer, sighting)
        block, reader = self.frame.block.first(symbols), self._reader_of(symbols)
        # It may end in known silence.
        loud = int(np.flatnonzero((block.known[0] != 0) | ~block.is_known)[-1]) + 1
        # Wherever in its window the frame lies, it holds these samples.
        if flaw := self._flaw(buffer, origin + window * self.per_symbol, loud - window):
            return LostPacket(flaw, origin)
        aligned = partial(self._aligned, buffer, symbols)
        still, *_ = stills = reader.stills(sighting, aligned)
        tail = silent_tail(block, still.estimates.soft[0])
        # Damage is sought on still taps, since moving ones would follow it.
        may_be_damaged = not (lossless or self._end_flaw(buffer, still.measurements, symbols))
        if may_be_damaged and (damage := described_damage(still, loud, tail, last)):
            return LostPacket(damage, still.measurements.start_sample)
        packet = reader.read(stills, aligned, last.carrier_cycles if last else None)
        measured, first = packet.measurements, packet.measurements.start_sample
        # The last symbols' pulses may be cut off.
        if flaw := self._end_flaw(buffer, measured, symbols) or self._flaw(buffer, first, loud - 2):
            return LostPacket(flaw, first)
        return replace(packet, measurements=replace(measured, ends_whole=tail < -SURE))

    def _aligned(
        self, buffer: SampleBuffer, symbols: int, at: Detection, margin_symbols: int
    ) -> Alignment:
        before = margin_symbols * self.per_symbol
        spare = math.ceil(2 * before) + self.slack_samples
        start = math.floor(at.origin_sample) - spare
        stop = start + math.ceil(symbols * self.per_symbol) + 2 * spare
        first, count = at.origin_sample - before, symbols + 2 * margin_symbols
        return Alignment.coarse(
            buffer.cleaned(start, stop)[0], start, self.waveform, first, at.carrier_cycles, count
        )

    def _length(self, buffer: SampleBuffer, sighting: Sighting) -> int:
        """Up to the silence or the next preamble: first by the power, and then symbol by symbol."""
        least, window = self._shortest_symbols, self.detector.channel_length
        room = sighting[0].room_symbols + _ROOM_DOUBT_SYMBOLS
        most = max(least, int(min(self.frame.packet_symbols, room)))
        margin = self._reader_of(least).margin_symbols
        coarse = self._aligned(buffer, most, sighting[0], margin)
        head = self._reader_of(least).opening(self._aligned(buffer, least, sighting[0], margin))
        first = round((head.start_sample - coarse.sample_of(0)) / self.per_symbol)
        powers = symbol_powers(coarse, range(first, first + most))
        rough = min(loud_symbols(powers, least, head.snr) + window, most)
        reading, *_ = self._reader_of(rough).stills(sighting, partial(self._aligned, buffer, rough))
        return last_symbol(reading, least)

    def _end_flaw(self, buffer: SampleBuffer, measured: Measurements, symbols: int) -> Loss | None:
        """Where a frame seems to end early, the capture must show what follows it."""
        first, symbols = (
            measured.start_sample,
            min(symbols + _SEEN_SYMBOLS, self.frame.packet_symbols),
        )
        last = first + (symbols - 1) * measured.symbol_period_samples
        return buffer.flaw(round(first), round(last) + 1)


SYNCHRONISERS: dict[type[FrameFormat], Callable[[Any, Waveform, float], Synchroniser]] = {
    PacketFormat: PacketSynchroniser,
    UsersFormat: UsersSynchroniser,
    DescribedFormat: DescribedSynchroniser,
}
