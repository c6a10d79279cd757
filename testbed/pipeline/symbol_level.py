"""The papers' simulation: one value a symbol or chip, with perfect synchronisation."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from testbed.captures.capture import Chunk
from testbed.captures.channel_choice import side_by_side
from testbed.channels.paths import draw_paths
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.user_channels import draw_gains, followed_by
from testbed.dsp.arrays import Complexes, energy, power
from testbed.dsp.transforms import convolved, dft, idft
from testbed.errors import InputError
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.users import UsersFormat
from testbed.link.header import Header, Stream
from testbed.link.signatures import arriving_chips, by_symbol, still_responses
from testbed.profile.model import Profile
from testbed.receivers.channel_estimate import Fading
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.receivers.state import Acquisition
from testbed.sync.events import Event, Packet
from testbed.sync.measurements import Measurements, power_response
from testbed.sync.packets.users import of_chips

_LEAST_NOISE = 1e-9  # Against the signal; it keeps a spectral null from dividing by zero.


class SymbolLevel:
    """A source of observations in the scanner's place. Of `channel`, taps and Eb/N0 apply.

    So do the antennas. All have the same noise, and one that should have more has less signal.
    """

    def __init__(self, profile: Profile, frame: FrameFormat, room_taps: int) -> None:
        self._profile, self._block = profile, frame.block
        self._noise_variance = max(profile.noise_variance, _LEAST_NOISE)
        paths = draw_paths(profile.channel, profile.waveform, profile.seed, 0)
        if profile.channel.is_plug_in:
            raise InputError("your own channel acts on samples; use radio.kind=emulator")
        if profile.channel.moves or not paths.is_symbol_spaced:
            raise InputError("radio.kind=symbols needs taps a symbol apart, and no Doppler")
        self._antenna_gains = profile.channel.noise_factors**-0.5
        self._shared_taps = len(paths.delays_symbols)
        if self._shared_taps > room_taps:
            raise InputError("the channel is longer than the block; raise frame.data_symbols")

    def carry(self, symbols: Complexes, number: int) -> Complexes:
        """What arrives for a block's symbols, (users, symbols), as a chunk holds it."""
        rng, variance = generator(self._profile.seed, "noise", number), self._noise_variance
        clean = (self._echoed(symbols, taps, number) for taps in self._taps(number))
        return side_by_side([each + complex_gaussian(rng, len(each), variance) for each in clean])

    def events_by_chunk(self, chunks: Iterable[Chunk], stream: Stream) -> Iterator[list[Event]]:
        """A chunk is a block, and its index the number. Headers and measurements are the truth."""
        for chunk in chunks:
            response = power_response((taps := self._taps(chunk.index))[np.newaxis])
            snr = float(np.mean(response)) / self._noise_variance
            period = self._profile.waveform.samples_per_symbol
            header = Header(0, chunk.index, stream)
            shares = tuple((power(taps).sum(axis=1) / energy(taps)).tolist())
            shares = shares if len(shares) > 1 else (1.0,)
            measured = Measurements(0, period, 0, snr, response, taps[:, :0], antenna_shares=shares)
            yield [Packet(header, Acquisition(self._observe(chunk.by_antenna)), measured)]

    def told(self, packet: Packet) -> tuple[Observation, TrueChannel]:
        """For a receiver that is handed the channel, and so its length too."""
        taps, whole = self._taps(packet.number), packet.observation
        samples = whole.samples[:, : len(self._block) + self._shared_taps - 1]
        truth = TrueChannel(taps[np.newaxis, :, np.newaxis], noise_variance=self._noise_variance)
        return replace(whole, samples=samples, channel_length=self._shared_taps), truth

    def _observe(self, samples: Complexes) -> Observation:
        length, cyclic = self._profile.frame.max_delay_symbols, self._block.interleaver is not None
        return Observation(self._block, samples, length, cyclic, antennas=len(samples))

    def _echoed(self, symbols: Complexes, taps: Complexes, number: int) -> Complexes:
        block = self._block
        if block.interleaver is not None:
            return idft(block.to_spectrum(symbols[0], len(block)) * dft(taps, len(block)))
        spare = max(0, self._profile.frame.max_delay_symbols - len(taps))
        return np.pad(convolved(symbols[0], taps), (0, spare))

    def _taps(self, number: int) -> Complexes:
        """(antennas, delays)."""
        link = self._profile.channel, self._profile.waveform, self._profile.seed, number
        gains = enumerate(self._antenna_gains)
        return np.array(
            [gain * draw_paths(*link, antenna=n).gains() for n, gain in gains], np.complex64
        )


class UsersSymbolLevel(SymbolLevel):
    def __init__(self, profile: Profile, frame: UsersFormat) -> None:
        super().__init__(profile, frame, frame.body_symbols - frame.reach_chips + 1)
        self._frame, self._spreading = frame, frame.users.chips_per_symbol
        if frame.users.doppler_per_chip and profile.channel.antennas > 1:
            raise InputError(
                "users who fade from chip to chip are simulated at one antenna; "
                "set channel.antennas=1 or users.doppler_per_chip=0"
            )

    def told(self, packet: Packet) -> tuple[Observation, TrueChannel]:
        fadings = [self._fading(taps, packet.number) for taps in self._taps(packet.number)]
        fading, observation = fadings[0], packet.observation
        is_still = fading.gains.shape[2] == 1
        rows = (
            still_responses(f.signatures, f.gains) if is_still else f.signatures for f in fadings
        )
        by_row = np.concatenate([by_symbol(each, self._spreading) for each in rows], axis=1)
        taps = by_row.transpose(1, 2, 0)[np.newaxis]
        truth = TrueChannel(taps, None if is_still else fading, noise_variance=self._noise_variance)
        # In fast fading no two periods are alike, which a memoryless block would imply.
        return observation if is_still else replace(observation, block=self._block), truth

    def _observe(self, samples: Complexes) -> Observation:
        return of_chips(self._frame, samples, self._shared_taps)

    def _echoed(self, symbols: Complexes, taps: Complexes, number: int) -> Complexes:
        fading = self._fading(taps, number)
        return arriving_chips(symbols, fading.signatures, fading.gains, self._spreading)

    def _fading(self, taps: Complexes, number: int) -> Fading:
        """Random signatures are drawn anew for each block too, as in the papers."""
        draw = 0 if self._profile.channel.hold else number
        gains = draw_gains(self._frame.users, len(self._block), self._profile.seed, draw)
        return Fading(self._frame.signatures(draw), followed_by(gains, taps))


def symbol_level_of(profile: Profile, frame: FrameFormat) -> SymbolLevel:
    if isinstance(frame, UsersFormat):
        return UsersSymbolLevel(profile, frame)
    return SymbolLevel(profile, frame, len(frame.block) + 1)
