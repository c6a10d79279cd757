"""The synchroniser of each format, with those of the formats that have a header."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from testbed.batches import Steps
from testbed.dsp.arrays import mean_of
from testbed.link.block import Block
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import GUARD_SYMBOLS
from testbed.link.formats.stream import StreamFormat
from testbed.link.formats.users import UsersFormat
from testbed.link.header import Header
from testbed.link.waveform import Waveform
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.estimators.moving import is_sure_motion
from testbed.receivers.observation import Observation
from testbed.receivers.search import Guess, first_guess
from testbed.receivers.state import Acquisition
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.damage.loudness import Loudness
from testbed.sync.damage.samples import damage_in
from testbed.sync.damage.slips import LIKELY, Known
from testbed.sync.damage.verdicts import packet_damage
from testbed.sync.described.synchroniser import DescribedSynchroniser
from testbed.sync.events import FrameAligner, Loss, LostPacket, Packet
from testbed.sync.following import follow, following, prior_of
from testbed.sync.measurements import Measurements
from testbed.sync.packets.aligner import PacketAligner
from testbed.sync.packets.header import before_header, read_header
from testbed.sync.packets.users import of_packet
from testbed.sync.plain_link import PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Sighting
from testbed.sync.search.repeat_search import RepeatSearch
from testbed.sync.stream.reader import StreamReader
from testbed.sync.synchroniser import Finish, Synchroniser
from testbed.sync.tracking.drift import fading_spread_cycles
from testbed.sync.tracking.steady import steadied

_HELD_LEVEL = 0.5  # Of the training. Paths that fade apart from each other leave less.
_ASTRAY = 2  # Times the noise, or what still taps leave. Right ones leave less.
_Read = tuple[Observation, FrameAligner, Measurements]


class PacketSynchroniser(Synchroniser):
    frame: PacketFormat

    def __init__(self, frame: PacketFormat, waveform: Waveform, carrier_hz: float) -> None:
        super().__init__(frame, waveform, carrier_hz)
        self.detector = RepeatSearch(frame, waveform, carrier_hz)
        self.least_spacing_samples = len(frame.preamble) * self.per_symbol
        self.overlap_symbols = frame.prefix_symbols
        # The silence after the last echo is looked at too.
        self.slack_samples += round(frame.prefix_symbols * self.per_symbol)

    def opened(self, buffer: SampleBuffer, sighting: Sighting) -> Steps[Finish]:
        frame, lost = self.frame, None
        for guess in sighting:
            coarse = self.coarse(buffer, guess, frame.packet_symbols, rate_error=guess.rate_error)
            coarse, origin = before_header(frame, coarse, guess.is_crowded), guess.origin_sample
            yield
            found = read_header(frame, coarse)
            header = found if isinstance(found, Header) else None
            yield
            if loss := self._loss(buffer, header, origin, coarse.symbol_period_samples):
                if guess.is_doubtful and not header:
                    continue
                lost = LostPacket(loss, origin, header) if found or not lost else lost
                if found:
                    break
                continue
            assert header is not None
            yield
            aligner = PacketAligner(frame, frame.lead(header), coarse)
            tracked, training = yield from aligner.acquired()
            if not (guess.is_doubtful and (tracked.lead_moves or training.has_changed)):
                return partial(self._read_block, header, origin, aligner, tracked, training)
        return lambda *_: lost

    def _loss(
        self, buffer: SampleBuffer, header: Header | None, origin: float, period: float
    ) -> Loss | None:
        """Why it cannot be read, if the header or the values alone show that."""
        frame = self.frame
        if header is not None and header.frame_tag != frame.tag:
            return Loss.OTHER_FRAME
        # The first path lies somewhere in the window; a packet is whole if it may be.
        first = origin + (frame.prefix_symbols - GUARD_SYMBOLS) * period
        span = round(first), round(origin + frame.packet_symbols * period)
        if flaw := buffer.flaw(*span) or damage_in(buffer.held(*span), self.per_symbol):
            return flaw
        if header is None:
            return Loss.TRUNCATED if origin < buffer.first_index else Loss.UNREADABLE_HEADER
        return None

    def _read_block(
        self,
        header: Header,
        origin: float,
        coarse: PacketAligner,
        aligner: PacketAligner,
        training: Known,
        _last: Measurements | None,
        link: PlainLink | None,
    ) -> Packet | LostPacket:
        frame, aligner = self.frame, aligner.on(link)
        moving = aligner.lead_moves or training.has_changed
        if damage := packet_damage(coarse, aligner, training, is_still=not moving):
            return LostPacket(damage, origin, header)
        # Tracking takes a fade for a turn of phase or clock, unless the two have bent in step.
        is_bent = aligner.alignment.is_tied and training.level > _HELD_LEVEL
        observation, handle, measured = (
            self._followed(aligner, (aligner if is_bent else coarse).alignment)
            if moving
            else self._still(aligner)
        )
        measured = replace(
            measured,
            training_vanishes=training.vanishing[1] > LIKELY,
            overlong=None if aligner.is_routine else aligner.overlong(),
            quiet_noise=aligner.alignment.noise_beside(
                range(frame.packet_symbols + frame.prefix_symbols)
            ),
        )
        loudness = Loudness.of(coarse.alignment, slice(self.slack_samples, -self.slack_samples))
        noise_power = None if moving else aligner.noise_power
        return Packet(header, Acquisition(observation, handle), measured, loudness, noise_power)

    def _still(self, aligner: PacketAligner) -> _Read:
        aligner = aligner.whitened(looks_ahead=True)
        return aligner.observation(self.frame.block), aligner, aligner.whitened().measurements

    def _followed(self, tracked: PacketAligner, coarse: Alignment) -> _Read:
        """The antennas are mixed by the lead alone, as the signal may yet come from anywhere."""
        tracked = replace(tracked, is_routine=False)
        alignment, channel, guess = followed = follow(
            coarse.cleaned_like(tracked.whitened().alignment),
            lambda alignment: replace(tracked, alignment=alignment).observation(self.frame.block),
        )
        if not is_sure_motion(channel):
            return self._still(tracked)
        # Flaws that are not yet removed can lead the taps astray, which still ones then show.
        if (left := _left_share(channel, guess)) > _ASTRAY * channel.n0 / channel.mean_energy:
            still = LEAST_SQUARES.first((read := self._still(tracked))[0])
            if left > _ASTRAY * _left_share(still, first_guess(still, ~self.frame.block.is_known)):
                return read
        observation = replace(channel.observation, prior=prior_of(channel))
        return observation, replace(tracked, alignment=alignment), followed.measurements()


def _left_share(channel: ChannelEstimate, guess: Guess) -> float:
    """Of the signal: what the guess leaves of a symbol period's samples, and its own doubt."""
    left = mean_of(channel.unexplained_power(guess.mean[np.newaxis])) * len(channel.noise_variance)
    return left / channel.mean_energy + mean_of(guess.variance)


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
        if is_sure_motion(channel) and not steadied(coarse, channel):
            spread = fading_spread_cycles(channel)
            measured = replace(measured, doppler_spread_cycles=spread, is_too_fast=True)
        return observation, aligner, measured


SYNCHRONISERS: dict[
    type[FrameFormat], Callable[[Any, Waveform, float], Synchroniser | StreamReader]
] = {
    PacketFormat: PacketSynchroniser,
    UsersFormat: UsersSynchroniser,
    DescribedFormat: DescribedSynchroniser,
    StreamFormat: StreamReader,
}
