"""Other users of the band. Each is a function of time, so any stretch can be drawn alone."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from testbed.channels.randomness import endless_gaussian, generator, time_since_event
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes, phasors, tone
from testbed.dsp.interpolation import BETWEEN_SAMPLES
from testbed.link.waveform import Waveform

# Interpolated noise has its mean power here, even if no other phase is ever sampled.
_MEAN_POWER_PHASE = 0.25


@dataclass(frozen=True)
class _Interferer:
    name: str
    level_db: float
    center_hz: float
    envelope: Callable[[float, int, float], Complexes | float]  # Of start_s, count and rate_hz.
    duty: float = 1


class Interference:
    """Each interferer has a phase of its own at each antenna."""

    def __init__(self, settings: ChannelSettings, waveform: Waveform, seed: int) -> None:
        self._interferers = list(_interferers(settings, waveform, seed))
        self._gains = [
            10 ** (each.level_db / 20)
            * phasors(math.tau * generator(seed, f"{each.name} phases").random(settings.antennas))
            for each in self._interferers
        ]
        self.mean_power = sum(10 ** (each.level_db / 10) * each.duty for each in self._interferers)

    def add_to(
        self, heard: Complexes, start_s: float, rate_hz: float, signal_rms: float = 1
    ) -> None:
        """`heard` is (antennas, time). What is centred outside its band is filtered out."""
        count = heard.shape[1]
        for each, gains in zip(self._interferers, self._gains, strict=True):
            if abs(each.center_hz) <= rate_hz / 2:
                first_rad = math.tau * (each.center_hz * start_s % 1)
                samples = tone(math.tau * each.center_hz / rate_hz, count, first_rad)
                samples *= each.envelope(start_s, count, rate_hz)
                heard += signal_rms * gains[:, np.newaxis] * samples


def _interferers(settings: ChannelSettings, waveform: Waveform, seed: int) -> Iterator[_Interferer]:
    def placed_hz(name: str, given_hz: float | None, width_hz: float = 0) -> float:
        if given_hz is not None:
            return given_hz
        room_hz = max(0.0, waveform.symbol_rate_hz - width_hz)
        return waveform.center_offset_hz + room_hz * (generator(seed, name).random() - 0.5)

    if settings.tone_db is not None:
        for index in range(settings.tones):
            center_hz = placed_hz(name := f"tone {index}", None if index else settings.tone_hz)
            yield _Interferer(name, settings.tone_db, center_hz, lambda *_: 1.0)
    if settings.band_noise_db is not None:
        width_hz = settings.band_noise_width_hz
        center_hz = placed_hz("band", settings.band_noise_hz, width_hz)
        yield _Interferer("band", settings.band_noise_db, center_hz, partial(_band, seed, width_hz))
    if settings.burst_db is not None:
        duty = settings.burst_duration_s / settings.burst_interval_s
        yield _Interferer("burst", settings.burst_db, 0, partial(_bursts, seed, settings), duty)


def _band(seed: int, width_hz: float, start_s: float, count: int, rate_hz: float) -> Complexes:
    """White noise at a rate of `width_hz`, interpolated."""
    position, step = start_s * width_hz + _MEAN_POWER_PHASE, width_hz / rate_hz
    margin = BETWEEN_SAMPLES.half_width + 1
    first = math.floor(position) - margin
    white = endless_gaussian(seed, "band noise", first, math.ceil(step * count) + 2 * margin + 1)
    narrow = BETWEEN_SAMPLES(white, position - first, step, count)
    return narrow / math.sqrt(BETWEEN_SAMPLES.noise_gain)


def _bursts(
    seed: int, settings: ChannelSettings, start_s: float, count: int, rate_hz: float
) -> Complexes:
    first, duration_s = round(start_s * rate_hz), settings.burst_duration_s
    times_s = (first + np.arange(count)) / rate_hz
    _, since_s = time_since_event(seed, "bursts", times_s, settings.burst_interval_s, duration_s)
    is_on = (since_s >= 0) & (since_s < duration_s)
    return endless_gaussian(seed, "burst noise", first, count) * is_on
