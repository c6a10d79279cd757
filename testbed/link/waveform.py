"""Rates and the pulse."""

import math
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from testbed.dsp.arrays import Complexes, tone
from testbed.errors import InputError
from testbed.link.pulses import Listed, Pulse, RaisedCosine, Rectangular, RootRaisedCosine
from testbed.settings.array_setting import ArrayValue
from testbed.settings.name_or_array import Inline, one_of
from testbed.settings.section import Number, OrNone, Section

MAX_SAMPLES_PER_SYMBOL = 10**6
MAX_PULSE_SYMBOLS = 128
RATE_SLACK = 1e-4  # A radio may report its rate a few hertz under the one that was asked for.
# Samples that are symbols have no pulse left. This is the one that the receiver joins them with.
_JOINING_PULSE = RaisedCosine(0.3)


def _checked_pulse(pulse: str | ArrayValue) -> str | ArrayValue:
    if isinstance(pulse, ArrayValue):
        taps = pulse.values
        if taps.ndim != 1 or taps.imag.any() or not 0 < np.abs(taps).max() < math.inf:
            raise ValueError("should be a vector of real, finite taps that are not all zero")
    return pulse


class Waveform(Section):
    is_linear: ClassVar[bool] = True  # Whether it is a sum of pulses.

    sample_rate_hz: Number = Field(
        2e6,
        ge=1,
        le=1e11,
        description="It may be 1 to 1,000,000 times the symbol rate, and at least 2 for "
        "sending. A rate that a recording states takes its place.",
    )
    symbol_rate_hz: Number = Field(1e6, gt=0, description="Symbols a second.")
    rolloff: Number = Field(
        0.25,
        ge=0.05,
        le=1,
        description="The excess bandwidth of an `rrc` or `raised-cosine` pulse.",
    )
    pulse: Annotated[
        Any, one_of("rrc", "raised-cosine", "rectangular"), AfterValidator(_checked_pulse), Inline
    ] = Field(
        "rrc",
        description="`rrc` (root-raised cosine), `raised-cosine`, `rectangular`, or a filter's "
        "taps as a list or a file.",
    )
    pulse_samples_per_symbol: Annotated[
        Annotated[Number, Field(ge=2, le=MAX_SAMPLES_PER_SYMBOL)] | None, OrNone
    ] = Field(
        None,
        description="The samples a symbol of a pulse that is given as taps. With `none`, the "
        "taps are at the sample rate.",
    )
    bt: Number = Field(0.3, ge=0.2, le=10, description="The bandwidth-time product of `gmsk`.")
    center_offset_hz: Number = Field(
        0,
        description="The signal's centre frequency, measured from the middle of the sampled band.",
    )

    @property
    def samples_per_symbol(self) -> float:
        return self.sample_rate_hz / self.symbol_rate_hz

    @property
    def is_symbol_spaced(self) -> bool:
        """Whether another program has already filtered the signal and recovered its timing."""
        return abs(self.samples_per_symbol - 1) < RATE_SLACK

    @property
    def pulse_shape(self) -> Pulse:
        if self.is_symbol_spaced:
            return _JOINING_PULSE
        listed_rate = self.pulse_samples_per_symbol or self.samples_per_symbol
        return _pulse_shape(self.pulse, self.rolloff, self.samples_per_symbol, listed_rate)

    @property
    def bandwidth_hz(self) -> float:
        return 2 * self.pulse_shape.edge_cycles * self.symbol_rate_hz

    @property
    def most_offset_hz(self) -> float:
        """How far off centre the signal can lie, and still fit the sampled band."""
        return max(0.0, (self.sample_rate_hz - self.bandwidth_hz) / 2)

    @property
    def tail_symbols(self) -> int:
        return self.pulse_shape.tail_symbols

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if not 1 - RATE_SLACK < self.samples_per_symbol <= MAX_SAMPLES_PER_SYMBOL:
            raise ValueError(
                f"sample_rate_hz ({self.sample_rate_hz:g}) must be 1 to {MAX_SAMPLES_PER_SYMBOL:,} "
                f"times symbol_rate_hz ({self.symbol_rate_hz:g})"
            )
        listed_rate = self.pulse_samples_per_symbol or self.samples_per_symbol
        if not isinstance(self.pulse, ArrayValue):
            if self.pulse_samples_per_symbol:
                raise ValueError("pulse_samples_per_symbol applies only to a pulse's listed taps")
        elif len(self.pulse.values) > MAX_PULSE_SYMBOLS * listed_rate:
            raise ValueError(
                f"pulse lasts more than {MAX_PULSE_SYMBOLS} symbols; check pulse_samples_per_symbol"
            )
        if abs(self.center_offset_hz) > self.sample_rate_hz / 2:
            raise ValueError(
                f"center_offset_hz lies outside the sampled band; keep it within "
                f"±{self.sample_rate_hz / 2:g} or raise sample_rate_hz"
            )
        return self

    def check_sendable(self) -> None:
        if self.samples_per_symbol < 2 * (1 - RATE_SLACK):
            raise InputError(
                "fewer than two samples a symbol can be received but not sent; raise "
                "waveform.sample_rate_hz"
            )
        if abs(self.center_offset_hz) > self.most_offset_hz + RATE_SLACK * self.sample_rate_hz:
            raise InputError(
                f"waveform.center_offset_hz puts the signal outside the sampled band; keep it "
                f"within ±{self.most_offset_hz:g} or raise waveform.sample_rate_hz"
            )

    @property
    def on_air(self) -> "Waveform":
        """As a train of single pulses, which is how the receiver takes it."""
        return self

    def taken_as(self, kind: type["Waveform"], **changes: Any) -> "Waveform":
        return kind.model_construct(self.model_fields_set, **dict(self) | changes)

    def resampled(self, sample_rate_hz: float, center_offset_hz: float) -> Self:
        listed_rate = self.pulse_samples_per_symbol or self.samples_per_symbol
        rates = {"sample_rate_hz": sample_rate_hz, "pulse_samples_per_symbol": listed_rate}
        return self.model_copy(update=rates | {"center_offset_hz": center_offset_hz})

    def shaped_length(self, symbols: int) -> int:
        return math.ceil((symbols + 2 * self.tail_symbols) * self.samples_per_symbol)

    def shape(self, symbols: Complexes) -> Complexes:
        """Samples with the symbols' mean power; the first symbol's centre is `tail_symbols` in."""
        return self.sampled(symbols, self.tail_symbols, range(self.shaped_length(len(symbols))))

    def sampled(self, symbols: Complexes, start_symbols: int, span: range) -> Complexes:
        """These samples, where the first symbol's centre lies so long after sample 0."""
        first = span.start / self.samples_per_symbol - start_symbols
        samples = self._baseband(symbols, first, len(span))
        if step_rad := 2 * np.pi * self.center_offset_hz / self.sample_rate_hz:
            samples *= tone(step_rad, len(span), step_rad * span.start % (2 * np.pi))
        return samples

    def _baseband(self, symbols: Complexes, first: float, count: int) -> Complexes:
        return self.pulse_shape.shaper(symbols, first, 1 / self.samples_per_symbol, count)


@lru_cache(maxsize=32)  # Each keeps its shaper's table.
def _pulse_shape(pulse: str | ArrayValue, rolloff: float, rate: float, listed_rate: float) -> Pulse:
    if isinstance(pulse, ArrayValue):
        return Listed(tuple(pulse.values.real.tolist()), listed_rate)
    if pulse == "rectangular":
        return Rectangular(rate)
    return RootRaisedCosine(rolloff) if pulse == "rrc" else RaisedCosine(rolloff)
