"""Finds other signals in what a frame's expected samples leave unexplained, and names them."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power, tone
from testbed.dsp.spatial import mixed
from testbed.dsp.transforms import dft, fast_length
from testbed.records import cached_property
from testbed.sync.alignment import Alignment
from testbed.sync.disturbance.bands import OVER_NOISE, Band, OwnSpectrum, density, raised_bands
from testbed.sync.disturbance.bursts import LOUD_SIGNALS, burst_extent, burst_weights, is_even
from testbed.sync.disturbance.findings import Estimate, Findings, Flaws, Interferer
from testbed.sync.disturbance.flaws import GLANCE_SAMPLES, leak_cycles
from testbed.sync.disturbance.hidden_taps import Believed, lacking_signal
from testbed.sync.disturbance.steady import Fit, steady_signals, total
from testbed.sync.knots import KNOT_SAMPLES, ROWS

RESIDUAL_SWING = 1.5  # Known symbols and decided ones leave residuals that differ by less.
_OWN_SHARE = 0.8  # Of a tone's power, in step with one of the radios' oscillators.
_IMAGE_LEVEL = 0.03  # Of a signal opposite it: a weaker one is that one's image in the receiver.
_LEAST_LEVEL = 1e-5  # Of the signal. Radios have many spurs below it, which harm nothing.
_SKIRT_LEVEL = 1e-3  # Of a band of noise. Its own skirts and spurs lie below this.
# A bandwidth leaves out this share of the power on each side. That of a tone is under so many bins.
_OUTSIDE_SHARE, _TONE_BINS = 0.025, 12
# Of the signal, and in cycles a sample. What is both weaker and wider may be the model's own error.
_OWN_LEVEL, _OWN_WIDTH = 2e-3, 0.01
_REGROWTH_SHARE = 0.5  # Of the distortion in the band. A hard limiter spreads less beyond it.
_LEAST_KEPT = 0.5  # A notch on the channel's only peak is not made up for in full.


def is_quiet(residual: Complexes, signal_power: float) -> bool:
    """A quick test. What lasts shows in the first samples, and the rest makes the power uneven."""
    return is_even(residual, RESIDUAL_SWING, LOUD_SIGNALS * signal_power) and not raised_bands(
        residual[:, :GLANCE_SAMPLES], OVER_NOISE
    )


class Others:
    """`left` is the residual without the signals that last, and `weights` are against its bursts.

    Arrays hold the live antennas' samples in these `knots`, corrected and not mixed.
    """

    def __init__(
        self,
        alignment: Alignment,
        knots: slice,
        residual: Complexes,
        wanted: Complexes,
        is_spread: bool,
    ) -> None:
        self._alignment, self._wanted = alignment, wanted
        self._is_spread = is_spread
        self._span = span = slice(KNOT_SAMPLES * knots.start, KNOT_SAMPLES * knots.stop)
        self._correction = alignment.fine_correction[span]
        # Other signals share none of this transmitter's phase noise.
        self._heard = residual / self._correction
        if alignment.taken is not None:
            self._heard += alignment.resample(alignment.taken)[alignment.is_live, span]
        self._own_spectrum = OwnSpectrum(lambda: self._mixed(self._own))
        self._fits = self._steady()
        self.left = self._rest() if self._fits or alignment.taken is not None else residual
        self.weights = self._bursts()
        if self.weights is not None:
            by_sample = self.weights.repeat(KNOT_SAMPLES)
            self._fits = self._steady(by_sample, self._fits)
            self.left = self._rest()
            self.weights = self._bursts()

    @property
    def are_found(self) -> bool:
        return bool(self._fits) or self.weights is not None

    @property
    def _bands(self) -> list[Band]:
        return [each.band for each in self._fits if each.band.tone_cycles is None]

    def lacking_signal(self, believed: Believed) -> Complexes | None:
        """What the taps lack of the wanted signal, where another one lies over it."""
        if not self._bands:
            return None
        left = self._mixed(self.left)
        if self.weights is not None:
            left = left * self.weights.repeat(KNOT_SAMPLES)
        noise = power(left).mean(axis=1) / self._alignment.noise_share + 1e-30
        lacking = lacking_signal(left, noise, self._bands, believed, self._span.start)
        return None if lacking is None else self._unmixed(lacking)

    @cached_property
    def kept_share(self) -> float:
        """Of the signal's energy, after the weights in time and in frequency."""
        kept = 1.0 if self.weights is None else float(self.weights.mean())
        if self._bands:
            own = power(dft(self._mixed(self._own), bins := fast_length(self.left.shape[1])))
            kept *= float((own / density(self._bands, len(own), bins)).sum() / (own.sum() + 1e-30))
        return max(kept, _LEAST_KEPT)

    @cached_property
    def noise_kept(self) -> float:
        """The same of the noise, which fills a wider band."""
        kept = 1.0 if self.weights is None else float(self.weights.mean())
        if self._bands:
            levels = density(self._bands, len(self.left), bins := self.left.shape[1])
            is_passed = np.abs(np.fft.fftfreq(bins)) < self._alignment.noise_share / 2
            kept *= float(np.mean(1 / levels[:, is_passed]))
        return kept

    def findings(self, flaws: Flaws, signal_power: float, unclipped_share: float) -> Findings:
        kept_share, noise_kept = (
            unclipped_share * self.kept_share,
            unclipped_share * self.noise_kept,
        )
        level, share = 0.0, 0.0
        if self.weights is not None:
            level, share = burst_extent(self.left, self.weights)
            level /= signal_power
            share *= level > LOUD_SIGNALS
        interferers, flaws = self._named(flaws, signal_power)
        return Findings(interferers, share, level, flaws, kept_share, noise_kept / kept_share**2)

    @cached_property
    def _own(self) -> Complexes:
        return self._wanted / self._correction

    def _rest(self) -> Complexes:
        return (self._heard - total(self._fits) if self._fits else self._heard) * self._correction

    def _mixed(self, values: Complexes) -> Complexes:
        """Signals are judged after the mixing, since they may hide under one that it nulls."""
        alignment = self._alignment
        return mixed(alignment.mixing[:, alignment.is_live], values) if len(values) > 1 else values

    def _unmixed(self, values: Complexes) -> Complexes:
        return self._alignment.unmixed(values) if len(values) > 1 else values

    def _steady(
        self, weights: Floats | None = None, earlier: tuple[Fit, ...] = ()
    ) -> tuple[Fit, ...]:
        heard = self._mixed(self._heard)
        bands = [each.band for each in earlier]
        fits = steady_signals(heard, OVER_NOISE, self._own_spectrum, weights, bands)
        unmixed = (each._replace(waveform=self._unmixed(each.waveform)) for each in fits)
        return tuple(each for each in unmixed if not self._may_be_own(each))

    def _may_be_own(self, fit: Fit) -> bool:
        is_faint = energy(fit.waveform) < _OWN_LEVEL * energy(self._own)
        return is_faint and bool(np.ptp(_occupied(fit)) > _OWN_WIDTH)

    def _bursts(self) -> Floats | None:
        """Also before the mixing, which would give up an antenna all the time to null them."""
        weights = burst_weights(self.left, self._wanted, self._is_spread)
        if weights is None and len(self.left) > 1:
            return burst_weights(self._mixed(self.left), self._mixed(self._wanted), self._is_spread)
        return weights

    def _named(self, flaws: Flaws, signal_power: float) -> tuple[tuple[Interferer, ...], Flaws]:
        """A tone may be the transmitter's leak, or the receiver's DC. Another may hide the leak."""
        alignment, count, interferers = self._alignment, self.left.shape[1], []
        signal = signal_power * energy(1 / self._correction)
        rate_hz = alignment.waveform.sample_rate_hz * ROWS / alignment.symbol_period_samples
        carrier_hz = alignment.carrier_cycles * alignment.waveform.sample_rate_hz
        leak = tone(2 * np.pi * leak_cycles(alignment), count, 0.0) / self._correction
        lasting, kept = (
            total(self._fits),
            1 if self.weights is None else self.weights.repeat(KNOT_SAMPLES),
        )
        heard = lasting + kept * (self._heard - lasting)
        edge_cycles = alignment.waveform.pulse_shape.edge_cycles
        for each in self._fits:
            # A Wiener estimate is weaker than the signal, by as much as this product makes good.
            band, level = each.band, float(np.vdot(each.waveform, heard).real) / signal
            if _share_along(alignment.dc_shape[self._span], each) > _OWN_SHARE:
                continue
            is_at_edge = ROWS * np.abs(band.cycles).max() > 1 - edge_cycles
            is_faint = level < _REGROWTH_SHARE * flaws.distortion
            if band.tone_cycles is None and is_at_edge and is_faint:
                continue
            if flaws.leak and (share := _share_along(leak, each)) > _OWN_SHARE:
                size = (abs(flaws.leak.value) ** 2 + share * level) ** 0.5
                flaws = flaws._replace(leak=Estimate(size, flaws.leak.variance))
                continue
            if band.holds(leak_cycles(alignment)):
                flaws = flaws._replace(leak=None)
            # Further out, the receive filter has changed its level.
            low, high = _occupied(each)
            is_inside = abs(low + high) / 2 < edge_cycles / ROWS
            if is_inside and level > _LEAST_LEVEL:
                frequency_hz, width_hz = (
                    carrier_hz + (low + high) / 2 * rate_hz,
                    (high - low) * rate_hz,
                )
                interferers.append(Interferer(frequency_hz, width_hz, level, rate_hz / count))
        return tuple(each for each in interferers if not _is_part(each, interferers)), flaws


def _share_below(values: Complexes) -> tuple[Floats, Floats]:
    """Frequencies in cycles a sample, and the share of the energy that lies below each."""
    bins = fast_length(values.shape[1])
    below = np.cumsum(np.fft.fftshift(power(dft(values, bins)).sum(axis=0)), dtype=float)
    return (np.arange(bins) + 0.5) / bins - 0.5, below / (below[-1] + 1e-30)


def _occupied(fit: Fit) -> tuple[float, float]:
    """The frequencies between which most of its power lies. Its notch may reach much further."""
    if (line := fit.band.tone_cycles) is None:
        cycles, below = _share_below(fit.waveform)
        low, high = np.interp([_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE], below, cycles).tolist()
        is_tone = (high - low) * fit.waveform.shape[1] < _TONE_BINS
        middle = float(np.interp(0.5, below, cycles))
        return (middle, middle) if is_tone else (low, high)
    return line, line


def _share_along(shape: Complexes, fit: Fit) -> float:
    return energy(fit.waveform @ shape.conj()) / (energy(shape) * energy(fit.waveform) + 1e-30)


def _is_part(one: Interferer, others: list[Interferer]) -> bool:
    """Whether it is only another one's image, or a piece of a band's skirts."""

    def is_part_of(other: Interferer) -> bool:
        reach_hz = other.bandwidth_hz / 2 + one.resolution_hz
        is_opposite = abs(one.frequency_hz + other.frequency_hz) < reach_hz
        share = _IMAGE_LEVEL if is_opposite else _SKIRT_LEVEL if other.bandwidth_hz else 0
        return one.level < share * other.level

    return any(map(is_part_of, others))
