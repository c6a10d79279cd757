"""A packet's samples, brought to the transmitter's clock and carrier."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, tone
from testbed.dsp.compiled import compiled
from testbed.dsp.interpolation import Interpolator, lowpass
from testbed.link.waveform import Waveform

ROWS = 2  # Samples a symbol. One would lose energy on multipath.
KNOT_SAMPLES = 8  # What the coarse carrier leaves turns very little in so few.
_FILTER_SLOPE_PER_SYMBOL = 0.3  # A sharper filter is longer, and a wider one lets in more noise.
# They fit into the silence before our own packets, clear of the pulse, and give N0 to a fifth.
_QUIET_SYMBOLS, _TAIL_SYMBOLS = 20, 3


def receive_filter(waveform: Waveform) -> Interpolator:
    """Flat across the signal, so that the noise stays white there; the pulse joins the channel."""
    edge = waveform.pulse_shape.edge_cycles
    stop = edge + _FILTER_SLOPE_PER_SYMBOL
    excess = max(0.0, edge + stop - min(ROWS, waveform.samples_per_symbol)) / 2
    per_symbol = waveform.samples_per_symbol
    return lowpass((edge - excess) / per_symbol, (stop - excess) / per_symbol)


def as_rows(samples: Complexes) -> Complexes:
    """Row s holds sample s of every symbol period."""
    return np.ascontiguousarray(samples.reshape(-1, ROWS).T)


@dataclass(frozen=True, eq=False)
class Alignment:
    """`samples` runs through the packet at `ROWS` a symbol. The rest is how it is made."""

    # The captured samples with the coarse carrier removed, and the positions sampled in them.
    baseband: Complexes
    first_index: int  # Of `baseband` in the capture.
    interpolator: Interpolator
    carrier_cycles: float
    origin_sample: float
    symbol_period_samples: float
    resampled: Complexes
    # What a constant in the capture looks like in `resampled`, and how much of one is removed.
    dc_shape: Complexes
    dc_offset: complex
    # The phase and the gain that are removed, for every KNOT_SAMPLES.
    phase_rad: Floats
    gain: Floats
    # A clock error that was measured, but is too small to be worth sampling again for.
    late_per_symbol: float = 0.0

    @classmethod
    def coarse(
        cls,
        captured: Complexes,
        first_index: int,
        waveform: Waveform,
        origin_sample: float,
        carrier_cycles: float,
        symbol_count: int,
    ) -> Self:
        """`first_index` and `origin_sample` count from the start of the capture."""
        knots = -(-ROWS * symbol_count // KNOT_SAMPLES)
        nothing = np.zeros(0, np.complex64)
        return cls(
            captured * tone(-2 * np.pi * carrier_cycles, len(captured), 0.0),
            first_index,
            receive_filter(waveform),
            carrier_cycles,
            origin_sample - first_index,
            waveform.samples_per_symbol,
            resampled=nothing,
            dc_shape=nothing,
            dc_offset=0j,
            phase_rad=np.zeros(knots),
            gain=np.ones(knots, np.float32),
        ).retimed(0, 0)

    @cached_property
    def correction(self) -> Complexes:
        """For each knot."""
        return _undoing(self.phase_rad, self.gain)

    @cached_property
    def _corrected(self) -> tuple[Complexes, Complexes]:
        return _correct(
            self.resampled, self.dc_shape, np.complex64(self.dc_offset), self.correction
        )

    @property
    def samples(self) -> Complexes:
        """They may run a few symbols past the packet."""
        return self._corrected[0]

    @property
    def rows(self) -> Complexes:
        return self._corrected[1]

    @property
    def noise_share(self) -> float:
        return self.interpolator.noise_gain * self.symbol_period_samples / ROWS

    @property
    def measured_carrier_cycles(self) -> float:
        symbols = (len(self.phase_rad) - 1) * KNOT_SAMPLES / ROWS
        turns = float(self.phase_rad[-1] - self.phase_rad[0]) / (2 * np.pi)
        return self.carrier_cycles + turns / (symbols * self.symbol_period_samples)

    def sample_of(self, symbols: float) -> float:
        """Where in the capture this time lies."""
        return self.first_index + self.origin_sample + symbols * self.symbol_period_samples

    def between(self, start_symbols: float, symbols: int) -> Complexes:
        """Any stretch, even outside the packet, on this clock but with no other correction."""
        period, reach = self.symbol_period_samples, self.interpolator.half_width
        first = self.origin_sample + start_symbols * period
        cut = max(0, math.floor(first) - reach)
        held = self.baseband[cut : max(0, math.ceil(first + symbols * period)) + reach]
        return self.interpolator(held, first - cut, period / ROWS, ROWS * symbols)

    def noise_beside(self, frame: range) -> float | None:
        """N0 just before or after these symbol periods, whichever is quieter, as `rows` show it."""
        starts = frame.start - _TAIL_SYMBOLS - _QUIET_SYMBOLS, frame.stop + _TAIL_SYMBOLS
        quiet = (self.between(start, _QUIET_SYMBOLS) for start in starts)
        # Zeros stand for what lies outside the capture.
        powers = [energy(each) / len(each) for each in quiet if each[0] and each[-1]]
        scale = energy(self.correction) / len(self.correction) / self.noise_share
        return min(powers) * scale if powers else None

    def turned(self, rad_per_symbol: float, about_symbol: float = 0.0) -> Self:
        """With this much more carrier removed."""
        times = np.arange(len(self.phase_rad)) * (KNOT_SAMPLES / ROWS) - about_symbol
        return replace(self, phase_rad=self.phase_rad + times * rad_per_symbol)

    def retimed(self, late_symbols: float, late_per_symbol: float) -> Self:
        """Sampled again, given how late the first sample was and how the lateness grew."""
        origin = self.origin_sample - late_symbols * self.symbol_period_samples
        period = self.symbol_period_samples * (1 - late_per_symbol)
        count, turn_rad = KNOT_SAMPLES * len(self.gain), -2 * np.pi * self.carrier_cycles
        return replace(
            self,
            origin_sample=origin,
            symbol_period_samples=period,
            resampled=self.interpolator(self.baseband, origin, period / ROWS, count),
            dc_shape=tone(turn_rad * period / ROWS, count, turn_rad * origin),
            late_per_symbol=0.0,
        )


@compiled
def _undoing(phase_rad: Floats, gain: Floats) -> Complexes:
    """exp(−j·phase)/gain. What the coarse carrier left is small enough for single precision."""
    values = np.empty(len(gain), np.complex64)
    for knot in range(len(gain)):
        angle = np.float32(phase_rad[knot])
        values[knot] = complex(math.cos(angle) / gain[knot], -math.sin(angle) / gain[knot])
    return values


@compiled
def _correct(
    resampled: Complexes, dc_shape: Complexes, dc_offset: np.complex64, correction: Complexes
) -> tuple[Complexes, Complexes]:
    """The samples in order, and as rows."""
    samples, rows = np.empty_like(resampled), np.empty((ROWS, len(resampled) // ROWS), np.complex64)
    for knot in range(len(correction)):
        for n in range(KNOT_SAMPLES):
            samples[np.uint64(knot * KNOT_SAMPLES + n)] = correction[knot]
    for n in range(len(samples)):
        samples[n] *= resampled[n] - dc_offset * dc_shape[n]
    for row in range(ROWS):
        for n in range(rows.shape[1]):
            rows[row, n] = samples[np.uint64(ROWS * n + row)]
    return samples, rows
