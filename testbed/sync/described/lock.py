"""Aligns a described frame, outward from its best group of known symbols, on still taps."""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from testbed.batches import Steps
from testbed.dsp.arrays import (
    Complexes,
    Floats,
    Integers,
    Mask,
    energy,
    mean_of,
    padded,
    single,
)
from testbed.dsp.compiled import compiled
from testbed.dsp.convolution import filtered
from testbed.dsp.deconvolution import deconvolve
from testbed.dsp.elementary import squared
from testbed.dsp.spatial import mixed
from testbed.dsp.transforms import dft, fast_length
from testbed.link.block import Block
from testbed.receivers.beliefs import Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import posterior
from testbed.receivers.estimators.estimator import FIRST_NOISE, NOISE_FLOOR
from testbed.receivers.estimators.evidence import DEVIATIONS
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation, Prior
from testbed.receivers.search import first_guess, guessed_only
from testbed.receivers.state import LAST_STEP, is_last_step
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.disturbance.bands import Band
from testbed.sync.disturbance.screening import beside_known
from testbed.sync.knots import ROWS
from testbed.sync.measurements import Measurements, delay_profile, strongest_delay
from testbed.sync.tracking.ahead import followed_ahead
from testbed.sync.tracking.outward import Foresight, further, tolerated_variance
from testbed.sync.tracking.track import Expectation, track

_MOST_ROUNDS = 5  # On one stretch. A wrong guess at the carrier never settles.
# In a stretch shorter than this many channels, the ends weigh too much to be taken as they are.
_SHORT_CHANNELS = 12
_CLEAN_SHARE = 0.01  # Of the signal: about the noise, below which a sample gains no more weight.
_NEARBY_SYMBOLS = 32  # So near the known symbols, the first guess at the carrier still holds.


class _Fit(NamedTuple):
    alignment: Alignment
    taps: Complexes  # (rows, delays)
    noise: float
    # What it was fitted to: each symbol's mean and variance, and the stretch that is trusted.
    mean: Complexes
    variance: Floats
    trusted: range


class Decided(NamedTuple):
    """A stretch of the frame's symbols that another reading has estimated already."""

    span: range
    soft: Complexes
    variance: float


class Locked(NamedTuple):
    alignment: Alignment
    channel: ChannelEstimate
    mean: Complexes
    variance: float
    measurements: Measurements
    is_tracked: bool


class DescribedLock:
    """It aligns `margin_symbols` more on each side, where anything may have been sent.

    `closing` is what is known to have followed the frame.
    """

    def __init__(
        self,
        block: Block,
        channel_length: int,
        first_group: Integers,
        closing: Complexes | None = None,
    ) -> None:
        self.block, self.length = block, channel_length
        self.closing = closing = block.known[0, :0] if closing is None else closing
        self.margin_symbols = margin = 2 * channel_length + len(closing)
        self.symbols = len(block) + 2 * margin
        self.inside = slice(margin, margin + len(block))
        self.span = range(margin, self.inside.stop + len(closing))
        self.wide = block.mapped(lambda a: padded(a, margin, margin))
        self.wide.known[0, self.inside.stop : self.span.stop] = closing
        self.wide.is_known[self.inside.stop : self.span.stop] = True
        self._first = range(margin + first_group[0], margin + first_group[-1] + 1)
        densest = block.parts[0]
        data = margin + np.arange(len(block))[densest.symbols][densest.block.data_positions]
        self._nearby = data[np.argsort(np.abs(data - np.median(self._first)))[:_NEARBY_SYMBOLS]]

    def acquire(
        self, coarse: Alignment, decided: Decided | None = None, *, tracks: bool = True
    ) -> Steps[Locked]:
        """It starts from what is `decided`, or else from the known symbols alone."""
        yield
        fit = self._from(coarse, decided) if decided else self._opening(coarse)
        yield
        estimates = linear_estimates(self.wide_channel(*fit[:3]))
        # Judged before tracking, which would turn the data until it fits.
        data_fit = self._data_fit(estimates.soft[0])
        for number in count() if tracks else ():
            if fit.trusted != self.span:
                yield
                fit = self._ahead(fit, estimates, is_opening=not (number or decided))
            if (fit := (yield from self._settled(fit))).trusted == self.span:
                break
            estimates = linear_estimates(self.wide_channel(*fit[:3]))
        yield
        alignment, taps, noise, mean, variance, _ = fit
        if not tracks:
            whole = self.wide_channel(alignment, taps, noise)
            _, mean, variance, _ = first_guess(whole, self.is_within(self.span))
        knots, symbols = taps[np.newaxis, :, np.newaxis], len(self.block)
        channel = ChannelEstimate(
            self.observation(alignment), knots, np.array([noise] * len(taps)), symbols
        )
        start_symbols = self.margin_symbols + strongest_delay(knots[:, :, 0])
        snr = max(energy(taps) / noise, 1e-6)
        measured = Measurements.of(alignment, start_symbols, snr, knots[:, :, 0], noise / symbols)
        believed = mean[self.inside], mean_of(variance[self.inside])
        return Locked(alignment, channel, *believed, replace(measured, data_fit=data_fit), tracks)

    def mixed_by_known(self, alignment: Alignment) -> Alignment:
        return self._opening(alignment).alignment if alignment.antennas > 1 else alignment

    def opening_taps(self, alignment: Alignment) -> Complexes:
        """From the best group of known symbols alone."""
        fit = self._opening(alignment)
        return mixed(alignment.mixing @ fit.alignment.unmixing, fit.taps)

    def known_level(self, coarse: Alignment) -> float:
        """The known symbols' gain over their description, where the data's power shows one."""
        fit, data = self._opening(coarse), self.margin_symbols + self.block.data_positions
        rows = fit.alignment.rows[:, data + int(strongest_delay(fit.taps[np.newaxis]))]
        noise = len(rows) * fit.noise * fit.alignment.noise_share
        ratio = energy(fit.taps) / max(energy(rows) / len(data) - noise, noise)
        deviation = math.sqrt(1 / len(data) + 2 * fit.noise / energy(fit.taps) / len(self._first))
        return ratio**0.5 if abs(math.log(ratio + 1e-30)) > DEVIATIONS * deviation else 1.0

    def bands_beside_known(self, coarse: Alignment) -> list[Band]:
        """Other signals, as the best group of known symbols shows them."""
        expected = filtered(self.opening_taps(coarse), single(self.wide.known[0]))
        return beside_known(
            coarse, expected, slice(self._first.start + self.length, self._first.stop)
        )

    def observation(self, alignment: Alignment) -> Observation:
        """The samples that the frame's own symbols reach."""
        start, length = self.margin_symbols, self.length
        span = slice(start, start + len(self.block) + length - 1)
        return alignment.observation(self.block, span, length, Prior(), cyclic=False)

    def wide_channel(self, alignment: Alignment, taps: Complexes, noise: float) -> ChannelEstimate:
        """Of the frame with its margins."""
        rows = alignment.rows[:, : self.symbols]
        observation = Observation(self.wide, rows, self.length, cyclic=False)
        return ChannelEstimate(observation, taps[None, :, None], np.array([noise] * len(rows)))

    def follow(
        self, alignment: Alignment, expected: Expectation, sent: range
    ) -> tuple[Alignment, float]:
        """Tracks the samples that these symbols reach."""
        reached = range(sent.start + self.length // 2, sent.stop + self.length // 2)
        return track(alignment, expected, reached, follow_gain=True)

    def _opening(self, coarse: Alignment) -> _Fit:
        known = self.wide.known[0]
        return self._fit(coarse, known, np.zeros(len(known)), self._first)

    def _from(self, coarse: Alignment, decided: Decided) -> _Fit:
        start = self.margin_symbols + decided.span.start
        trusted = range(start, start + len(decided.span))
        soft = padded(decided.soft, start, self.symbols - trusted.stop).astype(np.complex64)
        (mean,), (variance,) = posterior(
            wide := self.wide, soft[np.newaxis], np.array([decided.variance])
        )
        is_free = self.is_within(trusted) & ~wide.is_known
        return self._fit(coarse, *guessed_only(wide, is_free, mean, variance), trusted)

    def _ahead(self, fit: _Fit, estimates: Estimates, *, is_opening: bool) -> _Fit:
        """Trusting as many more symbols as carrier and clock are sure enough for."""
        trusted, span = fit.trusted, slice(fit.trusted.start, fit.trusted.stop)
        snr, known = energy(fit.taps) / fit.noise, energy(fit.mean[span])
        (soft,), variance = estimates.soft, estimates.variance.item()
        # A guess tells as much less than a known symbol as it is unsure beside the noise.
        information = 2 * snr * known * max(1 - mean_of(fit.variance[span]) * snr, FIRST_NOISE)
        # A notch brings whole runs of symbols closer together, as it lifts the equalizer's noise.
        tolerated = tolerated_variance(self.block.constellation) * min(1 / (snr * variance), 1)
        least, most = further(trusted, self.span, Foresight.even(trusted, information), tolerated)
        if is_opening:  # The search's carrier is no surer than its side lobes allow.
            information, least = min(information, 2 * known / FIRST_NOISE), trusted
        alignment, sure = followed_ahead(
            fit.alignment,
            self.wide,
            soft,
            variance * (1 + self.length / known),  # With the taps' own error.
            Foresight.even(trusted, information),
            most,
            tolerated,
            int(delay_profile(fit.taps[np.newaxis]).argmax()) // ROWS,
        )
        trusted = range(min(sure.start, least.start), max(sure.stop, least.stop))
        return fit._replace(alignment=alignment, trusted=trusted)

    def _settled(self, fit: _Fit) -> Steps[_Fit]:
        """Decides the trusted symbols and fits all to them, until that gains little."""
        trusted, span = fit.trusted, slice(fit.trusted.start, fit.trusted.stop)
        for _ in range(_MOST_ROUNDS):
            yield
            channel = self.wide_channel(*fit[:3])
            estimates, mean, variance, _ = first_guess(channel, self.is_within(trusted))
            yield
            # The stretch's neighbours reach into it, and would tilt the phase at its ends.
            shrunk = self.wide.on_axis(estimates.soft[0]) * (1 / (1 + estimates.variance.item(0)))
            around = np.where(self.wide.is_known, mean, shrunk)
            around[span] = mean[span]
            expected = Expectation.of(fit.taps, around, fit.noise, doubt := mean_of(variance[span]))
            alignment, gained = self.follow(fit.alignment, expected, trusted)
            yield
            fit = self._fit(alignment, mean, variance, trusted)
            is_steady = fit.noise > (1 - 2 * LAST_STEP) * channel.n0
            if is_steady and is_last_step(gained, self.block, doubt * channel.snr):
                break
        return fit

    def is_within(self, symbols: range) -> Mask:
        mask = np.zeros(self.symbols, bool)
        mask[symbols.start : symbols.stop] = True
        return mask

    def _data_fit(self, soft: Complexes) -> float:
        constellation = self.block.constellation
        order, plain = constellation.symmetry, self.wide.descrambled(soft)[self._nearby]
        return mean_of(np.cos(order * np.angle(plain) - constellation.line_rad))

    def _fit(self, alignment: Alignment, mean: Complexes, variance: Floats, trusted: range) -> _Fit:
        """The taps and N0, from the trusted symbols and the samples that they reach."""
        length, span = self.length, slice(trusted.start, trusted.stop)
        rows = single(alignment.rows[:, trusted.start : trusted.stop + length - 1])
        bins, sent, doubts = fast_length(rows.shape[1] + length), single(mean[span]), variance[span]
        equations = NormalEquations.of_spectra(dft(rows, bins), dft(sent, bins), length)
        taps = equations.with_uncertain_symbols(mean_of(doubts) * len(doubts)).taps
        # The samples at each end also hold symbols that are not trusted.
        if len(trusted) < _SHORT_CHANNELS * length:
            taps = _fit_by_clean_samples(rows, sent, doubts, taps)
        reached = slice(length - 1, len(trusted))
        residual: Complexes = rows[:, reached] - filtered(taps, sent)[:, reached]
        if alignment.antennas > 1:
            inner = slice(trusted.start + length - 1, trusted.stop)
            alignment, change = alignment.whitened(residual, inner)
            rows, taps, residual = (mixed(change, each) for each in (rows, taps, residual))
        # The taps take in their share of the noise.
        unexplained = energy(residual) / residual.size / (1 - length / len(trusted))
        taps = without_idle_taps(taps, unexplained / energy(sent))
        total = energy(rows) / rows.size
        hides_noise = not np.count_nonzero(variance) and not self.wide.is_known[span].all()
        noise = max(FIRST_NOISE * total if hides_noise else unexplained, NOISE_FLOOR * total, 1e-20)
        return _Fit(alignment, taps, noise / alignment.noise_share, mean, variance, trusted)


def _fit_by_clean_samples(
    rows: Complexes, sent: Complexes, variance: Floats, rough: Complexes
) -> Complexes:
    """Least squares, with each sample weighted by how little of the neighbours reaches it."""
    weights, unsure = _cleanness(single(rough), variance.astype(float))
    return deconvolve(rows[:, np.newaxis], sent[np.newaxis], weights, unsure)


@compiled
def _cleanness(taps: Complexes, variance: Floats) -> tuple[Floats, Floats]:
    """Each sample's weight, and each delay's weighted sum of the symbols' variances.

    The symbols on either side of these have a variance of 1.
    """
    length, total = taps.shape[1], 0.0
    weights, unsure = np.zeros(len(variance) + length - 1), np.zeros(length)
    for delay in range(length):
        share, reached = 1e-30, weights[delay:]
        for row in range(len(taps)):
            share += squared(taps[row, delay])
        for n in range(len(variance)):
            reached[n] += share * (1 - variance[n])
        total += share
    whole = 0.0
    for n in range(len(weights)):
        weights[n] = 1 / (1 - weights[n] / total + _CLEAN_SHARE)
        whole += weights[n]
    for delay in range(length):
        reached, doubt = weights[delay:], 1e-6 * whole
        for n in range(len(variance)):
            doubt += reached[n] * variance[n]
        unsure[delay] = doubt
    return weights, unsure
