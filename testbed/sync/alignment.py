"""A packet's samples, brought to the transmitter's clock and carrier."""

import math
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, Floats, Mask, energy, mean_of, single, tone
from testbed.dsp.compiled import compiled
from testbed.dsp.convolution import filtered
from testbed.dsp.interpolation import Interpolator, lowpass
from testbed.dsp.spatial import first_mixing, mixed, whitening
from testbed.link.block import Block
from testbed.link.waveform import Waveform
from testbed.receivers.observation import Observation, Prior
from testbed.records import cached_property, record, replace
from testbed.sync.knots import (
    KNOT_SAMPLES,
    ROWS,
    as_rows,
    corrected,
    fastest_turn_rad,
    twists_of,
    undoing_of,
)

_OUTLYING = 0.02  # Of the knots. A smooth fit overshoots a step of gain in so many.
_LEAST_TWIST_RAD = 0.02  # Holding the phase over a knot that turns less errs by under −45 dB.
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


@lru_cache(maxsize=8)
def knot_symbols(knots: int) -> Floats:
    """The time at which each knot starts."""
    return np.arange(knots) * (KNOT_SAMPLES / ROWS)


def in_order(rows: NDArray[Any]) -> NDArray[Any]:
    """(…, antennas·ROWS, symbol periods) as (…, antennas, samples)."""
    *others, count, periods = rows.shape
    by_antenna = rows.reshape(*others, count // ROWS, ROWS, periods).swapaxes(-1, -2)
    return by_antenna.reshape(*others, count // ROWS, ROWS * periods)


def arriving(taps: Complexes, sent: Complexes) -> Complexes:
    """Through still taps, (rows, delays): (antennas, samples), for as long as `sent` lasts."""
    rows, samples = (
        filtered(taps, sent),
        np.empty((len(taps) // ROWS, ROWS * len(sent)), np.complex64),
    )
    for antenna in range(len(samples)):
        _interleave(rows[ROWS * antenna], rows[ROWS * antenna + 1], samples[antenna])
    return samples


@compiled
def _interleave(early: Complexes, late: Complexes, samples: Complexes) -> None:
    for n in range(len(samples) // ROWS):
        samples[ROWS * n], samples[ROWS * n + 1] = early[n], late[n]


@record
class Alignment:
    """`samples` runs through the packet at `ROWS` a symbol. The rest is how it is made.

    Arrays of samples are (antennas, time). Up to `mixing` the antennas are the capture's, and
    after it they are combinations of the live ones. All share one carrier, clock and gain.
    """

    # The captured samples with the coarse carrier removed, and the positions sampled in them.
    baseband: Complexes
    first_index: int  # Of `baseband` in the capture.
    peak: float  # By which the captured samples were divided.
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
    kept_share: float = 1.0  # Of the signal's energy or of its band, under the weights.
    # A clock error that was measured, but is too small to be worth sampling again for.
    late_per_symbol: float = 0.0
    gain_moves: bool = False  # Whether the receiver's gain has proved to change within the frame.
    bend_rad: float = 0.0  # The part of `phase_rad` that grows as the square of the knots.
    # How many symbols a clock that bends runs ahead of its line at each knot. Both ends are 0.
    wander: Floats | None = None
    carriers_per_symbol: tuple[float, ...] = ()  # To which the clock may be tied.
    is_tied: bool = False  # Whether `wander` follows the phase of one of them.

    @classmethod
    def coarse(
        cls,
        captured: Complexes,
        peak: float,
        first_index: int,
        waveform: Waveform,
        interpolator: Interpolator,
        origin_sample: float,
        carrier_cycles: float,
        symbol_count: int,
        symbol_period_samples: float,
        *,
        mitigates: bool = True,
        carriers_per_symbol: tuple[float, ...] = (),
    ) -> Self:
        """`first_index` and `origin_sample` count from the start of the capture."""
        knots = -(-ROWS * symbol_count // KNOT_SAMPLES)
        baseband = captured * tone(-2 * np.pi * carrier_cycles, captured.shape[1], 0.0)
        clock = origin_sample - first_index, symbol_period_samples
        resampled = _sampled(baseband, interpolator, knots, *clock)
        return cls(
            baseband,
            first_index,
            peak,
            waveform,
            interpolator,
            carrier_cycles,
            *clock,
            resampled,
            _dc_shape(carrier_cycles, knots, *clock),
            dc_offset=np.zeros(len(captured), np.complex64),
            phase_rad=np.zeros(knots),
            gain=_unit_gains(knots),
            mixing=first_mixing(resampled, nulls=mitigates),
            mitigates=mitigates,
            carriers_per_symbol=carriers_per_symbol,
        )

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
        if self.mixing.size == 1 and self.mixing.item() == 1:
            return samples
        return mixed(self.unmixing[self.is_live], samples)

    def without(self, taken: Complexes) -> Self:
        """A coarse alignment, with this taken from its baseband."""
        resampled = self.resampled - self.resample(taken)
        mixing = first_mixing(resampled, nulls=self.mitigates)
        baseband, taken = self.baseband - taken, taken if self.taken is None else self.taken + taken
        return replace(self, baseband=baseband, taken=taken, resampled=resampled, mixing=mixing)

    def bare(self) -> Self:
        """With nothing weighted or added."""
        is_bare = self.weights is None and self.added is None
        return self if is_bare else replace(self, weights=None, added=None, kept_share=1.0)

    def resample(self, baseband: Complexes) -> Complexes:
        """Other samples of the same capture, as they would be in `resampled`."""
        clock = self.origin_sample, self.symbol_period_samples, self.wander
        return _sampled(baseband, self.interpolator, len(self.gain), *clock)

    def receiver_image(self, baseband: Complexes) -> Complexes:
        """Its conjugate in the capture, sampled and corrected as the capture is, but not mixed."""
        turns = tone(-4 * np.pi * self.carrier_cycles, self.baseband.shape[1], 0.0)
        return self.resample(baseband.conj() * turns) * self.fine_correction

    @cached_property
    def unmixing(self) -> Complexes:
        """Back to the capture's antennas. One that was left out gets zeros."""
        if self.mixing.size == 1:
            return self.mixing if self.mixing.item() == 1 else 1 / self.mixing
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
        rows, share = single(self.rows[:, span]), self.noise_share
        weights = None if self.weights is None else self.weights.repeat(KNOT_SAMPLES // ROWS)[span]
        if weights is not None and self.added is None:  # The signal went down with the burst.
            weights = np.sqrt(weights)
        heard = share, self.antennas, self.mixing, weights, self.kept_share
        return Observation(block, rows, length, cyclic, prior, *heard)

    def cleaned_like(self, other: "Alignment") -> Self:
        """On its own carrier and clock, but with all else that the other has learnt."""
        return replace(self, dc_offset=other.dc_offset, mixing=other.mixing)

    @cached_property
    def correction(self) -> Complexes:
        """For each knot."""
        return undoing_of(self.phase_rad, self.gain)

    @cached_property
    def fine_correction(self) -> Complexes:
        """For each sample."""
        steps = self.correction.repeat(KNOT_SAMPLES)
        return steps if self._twist is None else steps * self._twist

    @cached_property
    def _twist(self) -> Complexes | None:
        """The turn within each knot, where a carrier has drifted so far that it counts."""
        is_slow = fastest_turn_rad(self.phase_rad) < _LEAST_TWIST_RAD
        return None if is_slow else twists_of(self.phase_rad)

    @cached_property
    def samples(self) -> Complexes:
        """They may run a few symbols past the packet."""
        factors = self.correction if self.weights is None else self.correction * self.weights
        made = corrected(
            self.resampled, self.dc_shape, self.dc_offset, single(factors), self.mixing
        )
        made = made if self._twist is None else made * self._twist
        return made if self.added is None else made + mixed(self.mixing, self.added)

    @cached_property
    def rows(self) -> Complexes:
        """Each antenna in turn has a row for each sample of a symbol period."""
        return as_rows(self.samples)

    @property
    def noise_share(self) -> float:
        return self.interpolator.noise_gain * self.symbol_period_samples / ROWS

    @property
    def measured_carrier_cycles(self) -> float:
        symbols = (len(self.phase_rad) - 1) * KNOT_SAMPLES / ROWS
        turns = (self.phase_rad.item(-1) - self.phase_rad.item(0)) / (2 * np.pi)
        return self.carrier_cycles + turns / (symbols * self.symbol_period_samples)

    @property
    def drift_cycles(self) -> float:
        """How much the carrier's cycles a sample rise in a sample, where tracking found a bend."""
        return self.bend_rad / np.pi / (KNOT_SAMPLES / ROWS * self.symbol_period_samples) ** 2

    @property
    def gain_change(self) -> float:
        """The ratio of its greatest to its least power, less a few outliers. 0 unless it moves."""
        if not self.gain_moves:
            return 0.0
        low, high = np.quantile(self.gain, [_OUTLYING, 1 - _OUTLYING]).tolist()
        return float(high / low) ** 2

    def sample_of(self, symbols: float) -> float:
        """Where in the capture this time lies."""
        return self.first_index + self.origin_sample + symbols * self.symbol_period_samples

    def within_capture(self, symbols: range) -> range:
        """Those of these symbol periods that the capture holds. Zeros stand for the rest."""
        if self.baseband[:, 0].any() and self.baseband[:, -1].any():
            return symbols
        heard, reach = np.flatnonzero(self.baseband.any(axis=0)), self.interpolator.half_width
        first, last = (
            heard[[0, -1]] + (reach, -reach) if len(heard) else np.zeros(2)
        ) - self.origin_sample
        period = self.symbol_period_samples
        return range(
            max(symbols.start, math.ceil(first / period)), min(symbols.stop, int(last / period))
        )

    def between(self, start_symbols: float, symbols: int) -> Complexes:
        """Any stretch, even outside the packet, mixed and on this clock, but not corrected."""
        period = self.symbol_period_samples
        first = self.origin_sample + start_symbols * period
        return mixed(
            self.mixing, self.interpolator(self.baseband, first, period / ROWS, ROWS * symbols)
        )

    def noise_beside(self, frame: range) -> float | None:
        """N0 just before or after these symbol periods, whichever is quieter, as `rows` show it."""
        starts = frame.start - _TAIL_SYMBOLS - _QUIET_SYMBOLS, frame.stop + _TAIL_SYMBOLS
        quiet = (self.between(start, _QUIET_SYMBOLS) for start in starts)
        # Zeros stand for what lies outside the capture.
        powers = [
            energy(each) / each.size for each in quiet if each.item(0, 0) and each.item(0, -1)
        ]
        scale = energy(self.correction) / len(self.correction) / self.noise_share
        return min(powers) * scale if powers else None

    def as_captured(self, noise_power: float) -> float | None:
        """That of `samples` on the capture's own scale, unless they were mixed or cleaned."""
        if self.antennas > 1 or self.taken is not None or self.weights is not None:
            return None
        return noise_power * (self.peak * mean_of(self.gain)) ** 2 / energy(self.mixing)

    def turned(self, rad_per_symbol: float, about_symbol: float = 0.0) -> Self:
        """With this much more carrier removed."""
        times = knot_symbols(len(self.phase_rad)) - about_symbol
        return replace(self, phase_rad=self.phase_rad + times * rad_per_symbol)

    def retimed(
        self, late_symbols: float, late_per_symbol: float, wander: Floats | None = None
    ) -> Self:
        """Sampled again, given how late the first sample was, how the lateness grew, and any new
        `wander` about that.
        """
        origin = self.origin_sample - late_symbols * self.symbol_period_samples
        period, knots = self.symbol_period_samples * (1 - late_per_symbol), len(self.gain)
        wander = self.wander if wander is None else wander
        return replace(
            self,
            origin_sample=origin,
            symbol_period_samples=period,
            resampled=_sampled(self.baseband, self.interpolator, knots, origin, period, wander),
            dc_shape=_dc_shape(self.carrier_cycles, knots, origin, period),
            late_per_symbol=0.0,
            wander=wander,
        )


def _sampled(
    baseband: Complexes,
    interpolator: Interpolator,
    knots: int,
    origin: float,
    period: float,
    wander: Floats | None = None,
) -> Complexes:
    count = KNOT_SAMPLES * knots
    if wander is None:
        return interpolator(baseband, origin, period / ROWS, count)
    symbols = np.arange(count) / ROWS - wander.repeat(KNOT_SAMPLES)
    return interpolator.at(baseband, origin + period * symbols)


def _dc_shape(carrier_cycles: float, knots: int, origin: float, period: float) -> Complexes:
    turn_rad = -2 * np.pi * carrier_cycles
    return tone(turn_rad * period / ROWS, KNOT_SAMPLES * knots, turn_rad * origin)


@lru_cache(maxsize=8)
def _unit_gains(knots: int) -> Floats:
    return np.ones(knots, np.float32)
