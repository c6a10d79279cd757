"""The synchroniser of each format, with those of the formats that have a header."""

from collections.abc import Callable
from itertools import chain
from typing import Any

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
from testbed.receivers.state import Acquisition
from testbed.records import replace
from testbed.sync.alignment import ROWS, Alignment
from testbed.sync.damage.loudness import Loudness
from testbed.sync.damage.slips import LIKELY, Known
from testbed.sync.damage.verdicts import packet_damage
from testbed.sync.described.synchroniser import DescribedSynchroniser
from testbed.sync.events import FrameAligner, Loss, LostPacket, Packet
from testbed.sync.following import follow, following, prior_of
from testbed.sync.measurements import Measurements
from testbed.sync.packet import Absent, PacketAligner, before_header, read_header
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.search.repeat_search import RepeatSearch
from testbed.sync.synchroniser import Synchroniser
from testbed.sync.users import of_packet

_Read = tuple[Observation, FrameAligner, Measurements]


class PacketSynchroniser(Synchroniser):
    frame: PacketFormat

    def __init__(self, frame: PacketFormat, waveform: Waveform, carrier_hz: float) -> None:
        super().__init__(frame, waveform)
        self.detector = RepeatSearch(frame, waveform, carrier_hz)
        self.least_spacing_samples = len(frame.preamble) * self.per_symbol
        self.overlap_symbols = frame.prefix_symbols

    def read(
        self, buffer: SampleBuffer, sighting: Sighting, last: Measurements | None
    ) -> Packet | LostPacket:
        frame, attempts = self.frame, (self._headed(buffer, guess) for guess in sighting)
        likeliest = next(attempts)
        readable = (each for each in chain([likeliest], attempts) if each[0] is not None)
        header, origin, coarse, loudness = next(readable, likeliest)
        header = None if isinstance(header, Absent) else header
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
        read = self._read_block(PacketAligner(frame, frame.lead(header), coarse))
        if isinstance(read, Loss):
            return LostPacket(read, origin, header)
        observation, aligner, measured = read
        return Packet(header, Acquisition(observation, aligner), measured, loudness)

    def _headed(
        self, buffer: SampleBuffer, guess: Detection
    ) -> tuple[Header | Absent | None, float, Alignment, Loudness]:
        """The header at a guess, with the guess's origin and alignment, and the packet's level."""
        (origin, carrier, *_), slack, symbols = guess, self.slack_samples, self.frame.packet_symbols
        start, captured, peak = self._cut(buffer, origin, slack)
        coarse = Alignment.coarse(
            captured, start, self.waveform, origin, carrier, symbols, mitigates=self.mitigates
        )
        coarse = before_header(self.frame, coarse, guess.is_crowded)
        loudness = Loudness.of(coarse, slice(slack, -slack), peak)
        return read_header(self.frame, coarse), origin, coarse, loudness

    def _read_block(self, coarse: PacketAligner) -> _Read | Loss:
        frame, (aligner, expected) = self.frame, coarse.acquired()
        known = Known(aligner.alignment.samples, expected.samples, expected.weighted)
        training = known.part(slice(ROWS * frame.block_span.start, ROWS * frame.packet_symbols))
        if damage := packet_damage(coarse, aligner, training):
            return damage
        moving = aligner.lead_moves or training.has_changed
        observation, handle, measured = (
            self._followed(aligner, coarse.alignment) if moving else self._still(aligner)
        )
        measured = replace(
            measured,
            training_vanishes=training.vanishing[1] > LIKELY,
            overlong=aligner.overlong(),
            quiet_noise=aligner.alignment.noise_beside(
                range(frame.packet_symbols + frame.prefix_symbols)
            ),
        )
        return observation, handle, measured

    def _still(self, aligner: PacketAligner) -> _Read:
        aligner = aligner.whitened(looks_ahead=True)
        return aligner.observation(self.frame.block), aligner, aligner.whitened().measurements

    def _followed(self, tracked: PacketAligner, coarse: Alignment) -> _Read:
        """From the coarse alignment, since tracking takes a fade for a turn of phase or clock.

        The antennas are mixed by the lead alone, as the signal may yet come from anywhere.
        """
        alignment, channel, _ = followed = follow(
            coarse.cleaned_like(tracked.whitened().alignment),
            lambda alignment: replace(tracked, alignment=alignment).observation(self.frame.block),
        )
        if not is_sure_motion(channel):
            return self._still(tracked)
        observation = replace(channel.observation, prior=prior_of(channel))
        return observation, replace(tracked, alignment=alignment), followed.measurements()


class UsersSynchroniser(PacketSynchroniser):
    frame: UsersFormat

    def _still(self, aligner: PacketAligner) -> _Read:
        aligner = aligner.whitened(looks_ahead=True)
        return *of_packet(self.frame, aligner), aligner.whitened().measurements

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


SYNCHRONISERS: dict[type[FrameFormat], Callable[[Any, Waveform, float], Synchroniser]] = {
    PacketFormat: PacketSynchroniser,
    UsersFormat: UsersSynchroniser,
    DescribedFormat: DescribedSynchroniser,
}
