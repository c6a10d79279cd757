"""Sends a burst through a user's channel, and checks what comes out."""

import math

import numpy as np

from testbed.channels.randomness import generator
from testbed.channels.settings import MAX_TAPS, ChannelSettings
from testbed.dsp.arrays import Complexes, energy
from testbed.errors import InputError
from testbed.link.waveform import Waveform
from testbed.plugins.loading import failures_of, made
from testbed.plugins.names import CHANNEL


class OwnChannel:
    """It comes before the paths, which are then flat. With a built-in model it does nothing."""

    def __init__(self, settings: ChannelSettings, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self._channel = made(settings.model, CHANNEL) if settings.is_plug_in else None

    def by_antenna(self, burst: Complexes, number: int, waveform: Waveform) -> list[Complexes]:
        """Equally long, and with the burst's energy unless the power is to fade."""
        antennas = range(self._settings.antennas)
        if self._channel is None:
            return [burst for _ in antennas]
        with failures_of(f"the channel {self._settings.model} failed"):
            rows = [self._applied(burst, number, waveform, antenna) for antenna in antennas]
        return [np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows]

    def _applied(
        self, burst: Complexes, number: int, waveform: Waveform, antenna: int
    ) -> Complexes:
        assert self._channel is not None
        rng = generator(self._seed, f"plug-in {antenna}", 0 if self._settings.hold else number)
        given = np.asarray(self._channel.apply(burst.copy(), waveform.sample_rate_hz, rng))
        # A resampler may shorten a burst a little, and echoes lengthen it.
        least = math.floor(0.99 * len(burst))
        most = 2 * len(burst) + math.ceil(MAX_TAPS * waveform.samples_per_symbol)
        if given.dtype.kind not in "fc" or given.ndim != 1 or not least <= len(given) <= most:
            raise InputError(
                f"`apply` must return a vector of {least:,} to {most:,} samples for these "
                f"{len(burst):,}, not {given.dtype} of shape {given.shape}"
            )
        if not np.all(np.abs(given) < 1e15):
            raise InputError("its samples hold NaN, infinity or a value over 1e15")
        samples = given.astype(complex)
        if not self._settings.power_fading and samples.any():
            samples *= math.sqrt(energy(burst) / energy(samples))
        return samples.astype(np.complex64)
