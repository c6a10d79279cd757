"""The papers' simulation: one value a symbol or chip, with perfect synchronisation."""

from dataclasses import replace

import numpy as np

from testbed.captures.capture import Chunk
from testbed.channels.paths import draw_paths
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.user_channels import arriving_chips, draw_gains, followed_by, still_responses
from testbed.dsp.arrays import Complexes, power
from testbed.dsp.transforms import convolved, dft, idft
from testbed.errors import InputError
from testbed.link.formats.users import UsersFrame
from testbed.link.header import Header, SeededStream
from testbed.link.signatures import by_symbol
from testbed.profile.model import Profile
from testbed.receivers.channel_estimate import Fading
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.sync.events import Measurements
from testbed.sync.users import of_chips

_LEAST_NOISE = 1e-9


class SymbolLevel:
    """Of `channel`, only the taps and Eb/N0 apply. A chunk is a block, and its index the number."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.frame = profile.own_frame()
        paths = draw_paths(profile.channel, profile.waveform, profile.seed, 0)
        if profile.channel.doppler_hz or not paths.is_symbol_spaced:
            raise InputError("radio.kind=symbols needs taps a symbol apart, and no Doppler")
        self._shared_taps = len(paths.delays_symbols)
        if self._shared_taps > self.frame.body_symbols - getattr(self.frame, "reach_chips", 0) + 1:
            raise InputError("the channel is longer than the block; raise frame.data_symbols")
        self._noise_variance = max(profile.noise_variance, _LEAST_NOISE)

    def carry(self, symbols: Complexes, number: int) -> Complexes:
        frame, taps = self.frame, self._taps(number)
        if isinstance(frame, UsersFrame):
            fading, spreading = self._fading(frame, number), frame.users.chips_per_symbol
            clean = arriving_chips(symbols, fading.signatures, fading.gains, spreading)
        elif frame.block.interleaver is None:
            spare = max(0, frame.settings.max_delay_symbols - len(taps))
            clean = np.pad(convolved(symbols[0], taps), (0, spare))
        else:
            clean = idft(
                frame.block.to_spectrum(symbols[0], len(frame.block)) * dft(taps, len(frame.block))
            )
        rng = generator(self._profile.seed, "noise", number)
        return clean + complex_gaussian(rng, len(clean), self._noise_variance)

    def header(self, number: int) -> Header:
        return Header(self.frame.tag, number, SeededStream(self._profile.seed))

    def measurements(self, number: int) -> Measurements:
        """The truth, for theory and for display."""
        taps = self._taps(number)
        response = power(dft(taps, max(256, 4 * len(taps))))
        snr = float(np.mean(response)) / self._noise_variance
        return Measurements(
            0, self._profile.waveform.samples_per_symbol, 0, snr, response, taps[:0]
        )

    def observe(self, chunk: Chunk, *, is_told: bool) -> tuple[Observation, TrueChannel | None]:
        frame, number, noise = self.frame, chunk.index, self._noise_variance
        if isinstance(frame, UsersFrame):
            observation = of_chips(frame, chunk.samples, self._shared_taps)
            if not is_told:
                return observation, None
            fading, spreading = self._fading(frame, number), frame.users.chips_per_symbol
            is_still = fading.gains.shape[2] == 1
            rows = (
                still_responses(fading.signatures, fading.gains) if is_still else fading.signatures
            )
            taps = by_symbol(rows, spreading).transpose(1, 2, 0)
            truth = TrueChannel(taps, None if is_still else fading, noise_variance=noise)
            return observation if is_still else replace(observation, block=frame.block), truth
        cyclic = frame.block.interleaver is not None
        length = self._shared_taps if is_told else frame.settings.max_delay_symbols
        if not (is_told or frame.block.is_known.any()):
            raise InputError("there is no training; add some, or end each receiver's name in +true")
        samples = chunk.samples[np.newaxis, : len(frame.block) + length - 1]
        truth = TrueChannel(self._taps(number)[None, None], noise_variance=noise)
        return Observation(frame.block, samples, length, cyclic), truth if is_told else None

    def _taps(self, number: int) -> Complexes:
        profile = self._profile
        paths = draw_paths(profile.channel, profile.waveform, profile.seed, number)
        return paths.gains().astype(np.complex64)

    def _fading(self, frame: UsersFrame, number: int) -> Fading:
        """Random signatures are drawn anew for each block too, as in the papers."""
        draw = 0 if self._profile.channel.hold else number
        gains = draw_gains(frame.users, frame.body_symbols, self._profile.seed, draw)
        return Fading(frame.signatures(draw), followed_by(gains, self._taps(number)))
