"""Takes other signals and the radios' flaws out of an alignment, and restores what that took.

At first only what stands out of the signal can be found. Once there are decisions, all is found
again in what they leave unexplained, so a notch or a weight takes only from that residual.
"""

from dataclasses import replace

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power, tone
from testbed.dsp.spatial import mixed
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment
from testbed.sync.disturbance.bursts import burst_extent, burst_weights, limiting_weights
from testbed.sync.disturbance.findings import Estimate, Findings, Flaws, Interferer
from testbed.sync.disturbance.flaws import leak_cycles, radio_flaws
from testbed.sync.disturbance.narrow import Fit, fitted, narrow_signals, shrunk, total
from testbed.sync.tracking import Expectation

# Densities over the floor. The signal's own peaks on a Rayleigh channel stay under the first.
# Under the second, a notch would gain next to nothing.
_OVER_SIGNAL, _OVER_NOISE = 8.0, 2.5
_LEAST_SAMPLES = 64  # Fewer have no spectrum to speak of.
_OWN_SHARE = 0.8  # Of a tone's power, in step with one of the radios' oscillators.
_IMAGE_LEVEL = 0.03  # Of a signal opposite it: a weaker one is that one's image in the receiver.


def screened(coarse: Alignment) -> Alignment:
    """Without what is much stronger than the signal, at some frequency or at some time."""
    if not coarse.mitigates or coarse.resampled.shape[1] < _LEAST_SAMPLES:
        return coarse
    if fits := narrow_signals(coarse.resampled, _OVER_SIGNAL):
        bands = [each.band.scaled(ROWS / coarse.symbol_period_samples) for each in fits]
        coarse = coarse.without(total(fitted(coarse.baseband, bands)))
    weights = limiting_weights(coarse.samples)
    return coarse if weights is None else replace(coarse, weights=weights)


def mitigated(
    alignment: Alignment,
    expected: Expectation,
    symbols: range,
    channel: ChannelEstimate,
    sent: Complexes,
    start: int = 0,
) -> tuple[Alignment, Findings | None]:
    """Judged on these symbol periods. The last three are what `expected` was made of."""
    first = -(-ROWS * symbols.start // KNOT_SAMPLES)
    knots = slice(first, min(ROWS * symbols.stop, expected.samples.shape[1]) // KNOT_SAMPLES)
    span = slice(KNOT_SAMPLES * knots.start, KNOT_SAMPLES * knots.stop)
    if not alignment.mitigates or span.stop - span.start < _LEAST_SAMPLES:
        return alignment, None

    def mirrored(count: int) -> Complexes:
        needed = sent if channel.motion else sent[: (span.start + count) // ROWS]
        samples = Expectation.through(channel, needed.conj(), 0.0, start=start).samples
        return alignment.unmixed(samples[:, span.start : span.start + count])

    bare = alignment.bare()
    wanted = alignment.unmixed(expected.samples[:, span])
    residual = bare.unmixed(bare.samples[:, span]) - wanted
    before = None if alignment.weights is None else alignment.weights[knots].repeat(KNOT_SAMPLES)
    flaws, flawed = radio_flaws(alignment, span, residual, wanted, mirrored, before)
    heard = residual if flawed is None else residual - flawed
    found = _Others(alignment, knots, heard, wanted)
    findings = found.findings(flaws, flawed is not None)
    if findings.kept_share is None and alignment.taken is None:
        return bare, findings
    weights = alignment.weights if alignment.weights is not None else np.ones_like(alignment.gain)
    weights, added = weights.copy(), np.zeros_like(alignment.resampled)
    weights[knots] = 1 if found.weights is None else found.weights
    # The samples become the expected ones, and the weighted rest.
    kept = weights[knots].repeat(KNOT_SAMPLES)
    added[alignment.is_live, span] = (1 - kept) * wanted + kept * (found.left - residual)
    is_weighed = bool(weights.min() < 1)
    return replace(alignment, weights=weights if is_weighed else None, added=added), findings


class _Others:
    """The narrow signals and the bursts in a residual, and what is `left` without the first."""

    def __init__(
        self, alignment: Alignment, knots: slice, residual: Complexes, wanted: Complexes
    ) -> None:
        self._alignment, self._wanted = alignment, wanted
        self._correction = correction = alignment.correction[knots].repeat(KNOT_SAMPLES)
        self._span = span = slice(KNOT_SAMPLES * knots.start, KNOT_SAMPLES * knots.stop)
        # Other signals share none of this transmitter's phase noise.
        self._heard = residual * (1 / alignment.correction[knots]).repeat(KNOT_SAMPLES)
        if alignment.taken is not None:
            self._heard += alignment.resample(alignment.taken)[alignment.is_live, span]
        self._fits = narrow_signals(self._heard, _OVER_NOISE, self._own)
        is_changed = bool(self._fits) or alignment.taken is not None
        self.left = self._rest() * correction if is_changed else residual
        self.weights = self._bursts()
        if self.weights is not None:
            by_sample = self.weights.repeat(KNOT_SAMPLES)
            self._fits = narrow_signals(self._heard, _OVER_NOISE, self._own, by_sample, self._fits)
            self.left = self._rest() * correction
            self.weights = self._bursts()
        if self._fits:
            self._fits = tuple(shrunk(each, self._floor()) for each in self._fits)
            self.left = self._rest() * correction

    def _own(self) -> Complexes:
        return self._wanted / self._correction

    def _rest(self) -> Complexes:
        return self._heard - total(self._fits) if self._fits else self._heard

    def _bursts(self) -> Floats | None:
        """After the mixing, since they may hide under a signal that it nulls."""
        mixing = self._alignment.mixing[:, self._alignment.is_live]
        compared = self.left, self._wanted
        return burst_weights(
            *(mixed(mixing, each) if len(mixing) > 1 else each for each in compared)
        )

    def _floor(self) -> Floats:
        """Each antenna's density of noise, before the correction."""
        weights = None if self.weights is None else self.weights.repeat(KNOT_SAMPLES)
        powers = np.average(power(self.left / self._correction), axis=1, weights=weights)
        floor: Floats = powers / self._alignment.noise_share
        return floor

    def findings(self, flaws: Flaws, is_flawed: bool) -> Findings:
        if not (self._fits or is_flawed or self.weights is not None):
            return Findings(flaws=flaws)
        count = self.left.shape[1]
        interferers, flaws = self._named(flaws)
        notched = sum(each.unknowns for each in self._fits) / (count * self._alignment.noise_share)
        found = Findings(interferers, flaws=flaws, kept_share=max(1 - notched, 0.5))
        if self.weights is None:
            return found
        level, share = burst_extent(self.left, self.weights)
        return replace(
            found,
            burst_share=share,
            burst_level=level / (energy(self._wanted) / count + 1e-30),
            kept_share=max(1 - notched, 0.5) * float(self.weights.mean()),
        )

    def _named(self, flaws: Flaws) -> tuple[tuple[Interferer, ...], Flaws]:
        """A tone may be the transmitter's leak, or the receiver's DC. Another may hide the leak."""
        alignment, count, interferers = self._alignment, self.left.shape[1], []
        signal = energy(self._own()) + 1e-30
        rate_hz = alignment.waveform.sample_rate_hz * ROWS / alignment.symbol_period_samples
        carrier_hz = alignment.carrier_cycles * alignment.waveform.sample_rate_hz
        leak = tone(2 * np.pi * leak_cycles(alignment), count, 0.0) / self._correction
        for each in self._fits:
            band, level = each.band, energy(each.waveform) / signal
            if _share_along(alignment.dc_shape[self._span], each) > _OWN_SHARE:
                continue
            if flaws.leak and (share := _share_along(leak, each)) > _OWN_SHARE:
                size = (abs(flaws.leak.value) ** 2 + share * level) ** 0.5
                flaws = flaws._replace(leak=Estimate(size, flaws.leak.variance))
                continue
            if band.low - 2 / count < leak_cycles(alignment) < band.high + 2 / count:
                flaws = flaws._replace(leak=None)
            # Further out, the receive filter has changed its level.
            if level and abs(band.centre) < alignment.waveform.pulse_shape.edge_cycles / ROWS:
                width = band.high - band.low if band.knot_rate else 0.0
                frequency_hz = carrier_hz + (band.low + band.high) / 2 * rate_hz
                interferers.append(
                    Interferer(frequency_hz, width * rate_hz, level, rate_hz / count)
                )
        return tuple(each for each in interferers if not _is_image(each, interferers)), flaws


def _share_along(shape: Complexes, fit: Fit) -> float:
    return energy(fit.waveform @ shape.conj()) / (energy(shape) * energy(fit.waveform) + 1e-30)


def _is_image(one: Interferer, others: list[Interferer]) -> bool:
    return any(
        one.level < _IMAGE_LEVEL * other.level
        and abs(one.frequency_hz + other.frequency_hz) < other.bandwidth_hz / 2 + one.resolution_hz
        for other in others
    )
