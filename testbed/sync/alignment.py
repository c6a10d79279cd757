"""A packet's samples, brought to the transmitter's clock and carrier."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, Floats, Mask, energy, tone
from testbed.dsp.compiled import compiled
from testbed.dsp.interpolation import Interpolator, lowpass
from testbed.dsp.spatial import first_mixing, mixed, whitening
from testbed.link.block import Block
from testbed.link.waveform import Waveform
from testbed.receivers.observation import Observation, Prior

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


def in_order(rows: NDArray[Any]) -> NDArray[Any]:
    """(…, antennas·ROWS, symbol periods) as (…, antennas, samples)."""
    *others, count, periods = rows.shape
    by_antenna = rows.reshape(*others, count // ROWS, ROWS, periods).swapaxes(-1, -2)
    return by_antenna.reshape(*others, count // ROWS, ROWS * periods)


@dataclass(frozen=True, eq=False)
class Alignment:
    """`samples` runs through the packet at `ROWS` a symbol. The rest is how it is made.

    Arrays of samples are (antennas, time). Up to `mixing` the antennas are the capture's, and
    after it they are combinations of the live ones. All share one carrier, clock and gain.
    """

    # The captured samples with the coarse carrier removed, and the positions sampled in them.
    baseband: Complexes
    first_index: int  # Of `baseband` in the capture.
    waveform: Waveform
    interpolator: Interpolator
    carrier_cycles: float
    origin_sample: float
    symbol_period_samples: float
    resampled: Complexes
    # What a constant in the capture looks like in `resampled`, and how much of one is removed.
    dc_shape: Complexes
    dc_offset: Complexes  # (antennas,)
    # The phase and the gain that are removed, for every KNOT_SAMPLES.
    phase_rad: Floats
    gain: Floats
    # (live antennas, antennas), applied last. It leaves the same white noise in every row.
    mixing: Complexes
    # Or else other signals and the radios' flaws stay in, and `mixing` only scales each antenna.
    mitigates: bool = True
    taken: Complexes | None = None  # The strong narrow signals that `baseband` is without.
    # After the correction, each knot is weighted against bursts, and then this is added.
    weights: Floats | None = None
    added: Complexes | None = None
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
        *,
        mitigates: bool = True,
    ) -> Self:
        """`first_index` and `origin_sample` count from the start of the capture."""
        knots = -(-ROWS * symbol_count // KNOT_SAMPLES)
        nothing = np.zeros(0, np.complex64)
        unmixed = cls(
            captured * tone(-2 * np.pi * carrier_cycles, captured.shape[1], 0.0),
            first_index,
            waveform,
            receive_filter(waveform),
            carrier_cycles,
            origin_sample - first_index,
            waveform.samples_per_symbol,
            resampled=nothing,
            dc_shape=nothing,
            dc_offset=np.zeros(len(captured), np.complex64),
            phase_rad=np.zeros(knots),
            gain=np.ones(knots, np.float32),
            mixing=nothing,
            mitigates=mitigates,
        )
        resampled, dc_shape = unmixed._sampled(unmixed.origin_sample, waveform.samples_per_symbol)
        mixing = first_mixing(resampled, nulls=mitigates)
        return replace(unmixed, resampled=resampled, dc_shape=dc_shape, mixing=mixing)

    @property
    def antennas(self) -> int:
        """The live ones."""
        return len(self.mixing)

    @cached_property
    def is_live(self) -> Mask:
        """For each of the capture's antennas."""
        is_live: Mask = np.logical_or.reduce(self.mixing)
        return is_live

    def unmixed(self, samples: Complexes) -> Complexes:
        """As the live ones of the capture's antennas have them."""
        if self.mixing.size == 1 and self.mixing[0, 0] == 1:
            return samples
        return mixed(self.unmixing[self.is_live], samples)

    def without(self, taken: Complexes) -> Self:
        """A coarse alignment, with this taken from its baseband."""
        resampled = self.resampled - self.resample(taken)
        mixing = first_mixing(resampled, nulls=self.mitigates)
        baseband = self.baseband - taken
        return replace(self, baseband=baseband, taken=taken, resampled=resampled, mixing=mixing)

    def bare(self) -> Self:
        """With nothing weighted or added."""
        is_bare = self.weights is None and self.added is None
        return self if is_bare else replace(self, weights=None, added=None)

    def resample(self, baseband: Complexes) -> Complexes:
        """Other samples of the same capture, as they would be in `resampled`."""
        step, count = self.symbol_period_samples / ROWS, self.resampled.shape[1]
        return self.interpolator(baseband, self.origin_sample, step, count)

    def receiver_image(self, baseband: Complexes) -> Complexes:
        """Its conjugate in the capture, sampled and corrected as the capture is, but not mixed."""
        turns = tone(-4 * np.pi * self.carrier_cycles, self.baseband.shape[1], 0.0)
        return self.resample(baseband.conj() * turns) * self.correction.repeat(KNOT_SAMPLES)

    @cached_property
    def unmixing(self) -> Complexes:
        """Back to the capture's antennas. One that was left out gets zeros."""
        if self.mixing.size == 1:
            return 1 / self.mixing
        return np.linalg.pinv(self.mixing.astype(complex), rtol=0).astype(np.complex64)

    def whitened(self, residual: Complexes, span: slice) -> tuple[Self, Complexes]:
        """Mixed anew, by what a model leaves of these symbol periods' rows. Also the change."""
        left, heard = (each.reshape(self.antennas, -1) for each in (residual, self.rows[:, span]))
        change = whitening(left, heard, residual.shape[1], nulls=self.mitigates)
        return replace(self, mixing=change @ self.mixing), change

    def observation(
        self, block: Block, span: slice, length: int, prior: Prior, *, cyclic: bool = True
    ) -> Observation:
        """Of a block that reaches these symbol periods through `length` taps."""
        rows, share = self.rows[:, span], self.noise_share
        return Observation(block, rows, length, cyclic, prior, share, self.antennas, self.mixing)

    def cleaned_like(self, other: "Alignment") -> Self:
        """On its own carrier and clock, but with all else that the other has learnt."""
        return replace(self, dc_offset=other.dc_offset, mixing=other.mixing)

    @cached_property
    def correction(self) -> Complexes:
        """For each knot."""
        return _undoing(self.phase_rad, self.gain)

    @cached_property
    def _corrected(self) -> tuple[Complexes, Complexes]:
        factors = self.correction if self.weights is None else self.correction * self.weights
        made = _correct(self.resampled, self.dc_shape, self.dc_offset, factors, self.mixing)
        if self.added is None:
            return made
        samples = made[0] + mixed(self.mixing, self.added)
        rows = samples.reshape(len(samples), -1, ROWS).swapaxes(1, 2)
        return samples, np.ascontiguousarray(rows.reshape(ROWS * len(samples), -1))

    @property
    def samples(self) -> Complexes:
        """They may run a few symbols past the packet."""
        return self._corrected[0]

    @property
    def rows(self) -> Complexes:
        """Each antenna in turn has a row for each sample of a symbol period."""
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
        """Any stretch, even outside the packet, mixed and on this clock, but not corrected."""
        period, reach = self.symbol_period_samples, self.interpolator.half_width
        first = self.origin_sample + start_symbols * period
        cut = max(0, math.floor(first) - reach)
        held = self.baseband[:, cut : max(0, math.ceil(first + symbols * period)) + reach]
        return mixed(
            self.mixing, self.interpolator(held, first - cut, period / ROWS, ROWS * symbols)
        )

    def noise_beside(self, frame: range) -> float | None:
        """N0 just before or after these symbol periods, whichever is quieter, as `rows` show it."""
        starts = frame.start - _TAIL_SYMBOLS - _QUIET_SYMBOLS, frame.stop + _TAIL_SYMBOLS
        quiet = (self.between(start, _QUIET_SYMBOLS) for start in starts)
        # Zeros stand for what lies outside the capture.
        powers = [energy(each) / each.size for each in quiet if each[0, 0] and each[0, -1]]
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
        resampled, dc_shape = self._sampled(origin, period)
        return replace(
            self,
            origin_sample=origin,
            symbol_period_samples=period,
            resampled=resampled,
            dc_shape=dc_shape,
            late_per_symbol=0.0,
        )

    def _sampled(self, origin: float, period: float) -> tuple[Complexes, Complexes]:
        count, turn_rad = KNOT_SAMPLES * len(self.gain), -2 * np.pi * self.carrier_cycles
        resampled = self.interpolator(self.baseband, origin, period / ROWS, count)
        return resampled, tone(turn_rad * period / ROWS, count, turn_rad * origin)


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
    resampled: Complexes,
    dc_shape: Complexes,
    dc_offset: Complexes,
    correction: Complexes,
    mixing: Complexes,
) -> tuple[Complexes, Complexes]:
    """The samples in order, and as rows."""
    count = resampled.shape[1]
    samples = np.empty((len(mixing), count), np.complex64)
    rows = np.empty((ROWS * len(mixing), count // ROWS), np.complex64)
    for live in range(len(mixing)):
        line = samples[live]
        for antenna in range(len(resampled)):
            heard, offset = resampled[antenna], dc_offset[antenna]
            part = np.empty_like(line) if antenna else line
            for knot in range(len(correction)):
                factor = correction[knot] * mixing[live, antenna]
                for n in range(KNOT_SAMPLES):
                    part[np.uint64(knot * KNOT_SAMPLES + n)] = factor
            for n in range(count):
                part[n] *= heard[n] - offset * dc_shape[n]
            if antenna:
                line += part
        for row in range(ROWS):
            for n in range(rows.shape[1]):
                rows[ROWS * live + row, n] = line[np.uint64(ROWS * n + row)]
    return samples, rows
