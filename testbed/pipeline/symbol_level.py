"""The papers' simulation: one value a symbol or chip, with perfect synchronisation."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from testbed.captures.capture import Chunk
from testbed.channels.paths import draw_paths
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.user_channels import draw_gains, followed_by
from testbed.dsp.arrays import Complexes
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
from testbed.sync.events import Event, Packet
from testbed.sync.measurements import Measurements, power_response
from testbed.sync.users import of_chips

_LEAST_NOISE = 1e-9  # Against the signal; it keeps a spectral null from dividing by zero.


class SymbolLevel:
    """A source of observations in the scanner's place. Of `channel`, taps and Eb/N0 apply."""

    def __init__(self, profile: Profile, frame: FrameFormat, room_taps: int) -> None:
        self._profile, self._block = profile, frame.block
        self._noise_variance = max(profile.noise_variance, _LEAST_NOISE)
        paths = draw_paths(profile.channel, profile.waveform, profile.seed, 0)
        if profile.channel.moves or not paths.is_symbol_spaced:
            raise InputError("radio.kind=symbols needs taps a symbol apart, and no Doppler")
        self._shared_taps = len(paths.delays_symbols)
        if self._shared_taps > room_taps:
            raise InputError("the channel is longer than the block; raise frame.data_symbols")

    def carry(self, symbols: Complexes, number: int) -> Complexes:
        """What arrives for a block's symbols, (users, symbols)."""
        clean, rng = self._echoed(symbols, number), generator(self._profile.seed, "noise", number)
        return clean + complex_gaussian(rng, len(clean), self._noise_variance)

    def events_by_chunk(self, chunks: Iterable[Chunk], stream: Stream) -> Iterator[list[Event]]:
        """A chunk is a block, and its index the number. Headers and measurements are the truth."""
        for chunk in chunks:
            response = power_response((taps := self._taps(chunk.index)).reshape(1, 1, -1))
            snr = float(np.mean(response)) / self._noise_variance
            period = self._profile.waveform.samples_per_symbol
            header = Header(0, chunk.index, stream)
            measured = Measurements(0, period, 0, snr, response, taps[:0])
            yield [Packet(header, self._observe(chunk.samples), None, measured)]

    def told(self, packet: Packet) -> tuple[Observation, TrueChannel]:
        """For a receiver that is handed the channel, and so its length too."""
        taps, whole = self._taps(packet.number), packet.observation
        samples = whole.samples[:, : len(self._block) + len(taps) - 1]
        truth = TrueChannel(taps.reshape(1, 1, 1, -1), noise_variance=self._noise_variance)
        return replace(whole, samples=samples, channel_length=len(taps)), truth

    def _observe(self, samples: Complexes) -> Observation:
        length, cyclic = self._profile.frame.max_delay_symbols, self._block.interleaver is not None
        return Observation(self._block, samples[np.newaxis], length, cyclic)

    def _echoed(self, symbols: Complexes, number: int) -> Complexes:
        block, taps = self._block, self._taps(number)
        if block.interleaver is not None:
            return idft(block.to_spectrum(symbols[0], len(block)) * dft(taps, len(block)))
        spare = max(0, self._profile.frame.max_delay_symbols - len(taps))
        return np.pad(convolved(symbols[0], taps), (0, spare))

    def _taps(self, number: int) -> Complexes:
        profile = self._profile
        paths = draw_paths(profile.channel, profile.waveform, profile.seed, number)
        return paths.gains().astype(np.complex64)


class UsersSymbolLevel(SymbolLevel):
    def __init__(self, profile: Profile, frame: UsersFormat) -> None:
        super().__init__(profile, frame, frame.body_symbols - frame.reach_chips + 1)
        self._frame, self._spreading = frame, frame.users.chips_per_symbol

    def told(self, packet: Packet) -> tuple[Observation, TrueChannel]:
        fading, observation = self._fading(packet.number), packet.observation
        is_still = fading.gains.shape[2] == 1
        rows = still_responses(fading.signatures, fading.gains) if is_still else fading.signatures
        taps = by_symbol(rows, self._spreading).transpose(1, 2, 0)[np.newaxis]
        truth = TrueChannel(taps, None if is_still else fading, noise_variance=self._noise_variance)
        # In fast fading no two periods are alike, which a memoryless block would imply.
        return observation if is_still else replace(observation, block=self._block), truth

    def _observe(self, samples: Complexes) -> Observation:
        return of_chips(self._frame, samples, self._shared_taps)

    def _echoed(self, symbols: Complexes, number: int) -> Complexes:
        fading = self._fading(number)
        return arriving_chips(symbols, fading.signatures, fading.gains, self._spreading)

    def _fading(self, number: int) -> Fading:
        """Random signatures are drawn anew for each block too, as in the papers."""
        draw = 0 if self._profile.channel.hold else number
        gains = draw_gains(self._frame.users, len(self._block), self._profile.seed, draw)
        return Fading(self._frame.signatures(draw), followed_by(gains, self._taps(number)))


def symbol_level_of(profile: Profile, frame: FrameFormat) -> SymbolLevel:
    if isinstance(frame, UsersFormat):
        return UsersSymbolLevel(profile, frame)
    return SymbolLevel(profile, frame, len(frame.block) + 1)
