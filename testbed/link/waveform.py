"""Rates and the root-raised-cosine pulse."""

import math
from functools import cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from testbed.dsp.arrays import Complexes, Floats, tone
from testbed.dsp.interpolation import Interpolator
from testbed.settings.section import Number, Section

MAX_SAMPLES_PER_SYMBOL = 256


class Waveform(Section):
    sample_rate_hz: Number = Field(
        2e6, ge=1, le=1e11, description="2 to 256 times the symbol rate. A capture's own rate wins."
    )
    symbol_rate_hz: Number = Field(1e6, gt=0, description="Symbols a second.")
    rolloff: Number = Field(0.25, ge=0.05, le=1, description="Of the root-raised-cosine pulse.")
    center_offset_hz: Number = Field(0, description="Where the signal sits in the sampled band.")

    @property
    def samples_per_symbol(self) -> float:
        return self.sample_rate_hz / self.symbol_rate_hz

    @property
    def bandwidth_hz(self) -> float:
        return (1 + self.rolloff) * self.symbol_rate_hz

    @property
    def tail_symbols(self) -> int:
        """How far the pulse reaches on each side of its centre."""
        return _pulse(self.rolloff).half_width

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        # A radio may report its rate a few hertz under the one that was asked for.
        if not 2 * (1 - 1e-4) <= self.samples_per_symbol <= MAX_SAMPLES_PER_SYMBOL:
            raise ValueError(
                f"sample_rate_hz ({self.sample_rate_hz:g}) must be 2 to {MAX_SAMPLES_PER_SYMBOL} "
                f"times symbol_rate_hz ({self.symbol_rate_hz:g})"
            )
        room_hz = max(0.0, (self.sample_rate_hz - self.bandwidth_hz) / 2)
        if abs(self.center_offset_hz) > room_hz + 1e-4 * self.sample_rate_hz:
            raise ValueError(
                f"center_offset_hz puts the signal outside the sampled band; keep it within "
                f"±{room_hz:g} or raise sample_rate_hz"
            )
        return self

    def shaped_length(self, symbols: int) -> int:
        return math.ceil((symbols + 2 * self.tail_symbols) * self.samples_per_symbol)

    def shape(self, symbols: Complexes) -> Complexes:
        """Samples with the symbols' mean power; the first symbol's centre is `tail_symbols` in."""
        count = self.shaped_length(len(symbols))
        samples = _pulse(self.rolloff)(
            symbols, -self.tail_symbols, 1 / self.samples_per_symbol, count
        )
        if self.center_offset_hz:
            samples *= tone(2 * np.pi * self.center_offset_hz / self.sample_rate_hz, count, 0.0)
        return samples


def pulse_spectrum(frequency_per_symbol: Floats, rolloff: float) -> Floats:
    """The pulse's Fourier transform, 1 in the flat part."""
    into_slope = (np.abs(frequency_per_symbol) - (1 - rolloff) / 2) / rolloff
    spectrum: Floats = np.cos(np.pi / 2 * np.clip(into_slope, 0, 1))
    return spectrum


@cache
def _pulse(rolloff: float) -> Interpolator:
    def kernel(times: Floats) -> Floats:
        # The flat part and the two slopes of the spectrum; this form has no 0/0 points.
        flat = (1 - rolloff) * np.sinc((1 - rolloff) * times)
        early = np.sinc(rolloff * times + 0.25) * np.cos(np.pi * (times + 0.25))
        late = np.sinc(rolloff * times - 0.25) * np.cos(np.pi * (times - 0.25))
        values: Floats = flat + rolloff * (early + late)
        return values

    return Interpolator(kernel, max(8, math.ceil(3 / rolloff)))
