"""Aligns a described frame, outward from its best group of known symbols, on still taps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import (
    Complexes,
    Floats,
    Integers,
    Mask,
    energy,
    mean_of,
    padded,
    power,
    single,
)
from testbed.dsp.compiled import compiled
from testbed.dsp.convolution import filtered
from testbed.dsp.deconvolution import deconvolve
from testbed.dsp.elementary import squared
from testbed.dsp.spatial import mixed
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.receivers.beliefs import Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import posterior
from testbed.receivers.estimators.estimator import FIRST_NOISE, NOISE_FLOOR
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation, Prior
from testbed.receivers.search import first_guess, guessed_only
from testbed.records import cached_property, record, replace
from testbed.sync.alignment import ROWS, Alignment, in_order
from testbed.sync.measurements import Measurements
from testbed.sync.tracking.track import Expectation, track

# How much the trusted stretch grows at a time: little enough that its carrier holds further out.
_GROWTH = 1.8
# A round is repeated while it lowers the noise by 1 dB, or turns the stretch's end by 3°. An error
# in the carrier grows with the stretch, and would soon turn the decisions.
_SETTLED_NOISE, _SETTLED_TURNS = 0.8, 0.008
_MOST_ROUNDS = 5  # A wrong guess at the carrier never settles.
# In a stretch shorter than this many channels, the ends weigh too much to be taken as they are.
_SHORT_CHANNELS = 12
_CLEAN_SHARE = 0.01  # Of the signal: about the noise, below which a sample gains no more weight.
_NEARBY_SYMBOLS = 32  # So near the known symbols, the first guess at the carrier still holds.
_UPSAMPLING = 8  # It places the strongest path to a sixteenth of a symbol.


class _Fit(NamedTuple):
    alignment: Alignment
    taps: Complexes  # (rows, delays)
    noise: float


class Decided(NamedTuple):
    """A stretch of the frame's symbols that another reading has estimated already."""

    span: range
    soft: Complexes
    variance: float


@record
class Reading:
    """A frame as it is first guessed at, from one coarse alignment and in one window."""

    lock: "DescribedLock"
    coarse: Alignment
    alignment: Alignment
    channel: ChannelEstimate
    estimates: Estimates
    measurements: Measurements
    believed: tuple[Complexes, float]  # Each symbol's mean, and their mean variance.

    @cached_property
    def misfit(self) -> float:
        """The data's mean square distance from the constellation. A fade's outliers are capped."""
        block, soft = self.lock.block, self.estimates.soft[0]
        distances = power(soft - block.nearest(soft))[block.data_positions]
        return float(np.mean(np.minimum(distances, block.constellation.least_distance**2)))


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
        *,
        follows_gain: bool = True,
    ) -> None:
        self.block, self.length, self._follows_gain = block, channel_length, follows_gain
        self.closing = closing = block.known[0, :0] if closing is None else closing
        self.margin_symbols = margin = 2 * channel_length + len(closing)
        self.symbols = len(block) + 2 * margin
        self._inside = slice(margin, margin + len(block))
        self.span = range(margin, self._inside.stop + len(closing))
        self.wide = block.mapped(lambda a: padded(a, margin, margin))
        self.wide.known[0, self._inside.stop : self.span.stop] = closing
        self.wide.is_known[self._inside.stop : self.span.stop] = True
        self._first = range(margin + first_group[0], margin + first_group[-1] + 1)

    def acquire(
        self, coarse: Alignment, decided: Decided | None = None, *, tracks: bool = True
    ) -> Reading:
        """It starts from what is `decided`, or else from the known symbols alone."""
        inside = self._inside
        fit, first = (
            self._from(coarse, decided) if decided else (self._opening(coarse), self._first)
        )
        # Judged before tracking, which would turn the data until it fits.
        data_fit = self._data_fit(self._equalize(fit).soft[0, inside])
        for trusted in self._stretches(first) if tracks else ():
            fit = self._settled(fit, trusted)
        guess = first_guess(whole := self._wide_channel(fit), self._is_within(self.span))
        wide, believed = (
            guess.cancelled(whole),
            (guess.mean[inside], mean_of(guess.variance[inside])),
        )
        taps, noise = fit.taps[np.newaxis, :, np.newaxis], np.full(len(fit.taps), fit.noise)
        channel = ChannelEstimate(self.observation(fit.alignment), taps, noise)
        estimates = Estimates(wide.soft[:, inside], wide.variance)
        measured = replace(self._measure(fit), data_fit=data_fit)
        return Reading(self, coarse, fit.alignment, channel, estimates, measured, believed)

    def opening_response(self, coarse: Alignment) -> Complexes:
        """From the best group of known symbols alone, at two samples a symbol."""
        fit = self._opening(coarse)
        return in_order(mixed(coarse.mixing @ fit.alignment.unmixing, fit.taps))

    def symbols_after(self, reading: Reading) -> Complexes:
        """Soft estimates of what followed the frame, as far as all its echoes were aligned."""
        channel = reading.channel
        fit = _Fit(reading.alignment, channel.taps[-1, :, 0], channel.n0)
        return self._equalize(fit).soft[0, self._inside.stop : -self.length]

    def _opening(self, coarse: Alignment) -> _Fit:
        known = self.wide.known[0]
        return self._fit(coarse, known, np.zeros(len(known)), self._first)

    def _from(self, coarse: Alignment, decided: Decided) -> tuple[_Fit, range]:
        start = self.margin_symbols + decided.span.start
        trusted = range(start, start + len(decided.span))
        soft = padded(decided.soft, start, self.symbols - trusted.stop).astype(np.complex64)
        (mean,), (variance,) = posterior(
            wide := self.wide, soft[np.newaxis], np.array([decided.variance])
        )
        is_free = self._is_within(trusted) & ~wide.is_known
        believed = guessed_only(wide, is_free, mean, variance)
        return self._fit(coarse, *believed, trusted), trusted

    def observation(self, alignment: Alignment) -> Observation:
        """The samples that the frame's own symbols reach."""
        start, length = self.margin_symbols, self.length
        span = slice(start, start + len(self.block) + length - 1)
        return alignment.observation(self.block, span, length, Prior(), cyclic=False)

    def _measure(self, fit: _Fit) -> Measurements:
        count = ROWS * self.length
        centred = np.roll(dft(in_order(fit.taps), 2 * count), count, axis=1)
        fine = idft(padded(centred, 0, (_UPSAMPLING - 1) * 2 * count))
        profile = power(fine[:, : _UPSAMPLING * count]).sum(axis=0)
        strongest = int(np.argmax(profile)) / (_UPSAMPLING * ROWS)
        snr, error = max(energy(fit.taps) / fit.noise, 1e-6), fit.noise / len(self.block)
        start_symbols = self.margin_symbols + strongest
        return Measurements.of(fit.alignment, start_symbols, snr, fit.taps[np.newaxis], error)

    def _stretches(self, trusted: range) -> Iterator[range]:
        """They end with the whole frame twice, since the first time its ends are new."""
        inside = self.span
        while trusted != inside:
            yield trusted
            more = round(len(trusted) * (_GROWTH - 1))
            start, stop = trusted.start - more, trusted.stop + more
            trusted = range(max(inside.start, start), min(inside.stop, stop))
        yield from (inside, inside)

    def _settled(self, fit: _Fit, trusted: range) -> _Fit:
        for _ in range(_MOST_ROUNDS):
            before, fit = fit, self._tracked(fit, trusted)
            now, then = fit.alignment, before.alignment
            drift_cycles = abs(now.measured_carrier_cycles - then.measured_carrier_cycles)
            turns = drift_cycles * now.symbol_period_samples * len(trusted)
            if fit.noise >= _SETTLED_NOISE * before.noise and turns <= _SETTLED_TURNS:
                break
        return fit

    def _tracked(self, fit: _Fit, trusted: range) -> _Fit:
        estimates, sent, variance, _ = first_guess(
            self._wide_channel(fit), self._is_within(trusted)
        )
        span = slice(trusted.start, trusted.stop)
        # The stretch's neighbours reach into it, and would tilt the phase at its ends.
        shrunk = estimates.soft[0] * (1 / (1 + estimates.variance.item(0)))
        around = np.where(self.wide.is_known, sent, shrunk)
        around[span] = sent[span]
        expected = Expectation.of(fit.taps, around, fit.noise, mean_of(variance[span]))
        return self._fit(self.follow(fit.alignment, expected, trusted)[0], sent, variance, trusted)

    def follow(
        self, alignment: Alignment, expected: Expectation, sent: range
    ) -> tuple[Alignment, float]:
        """Tracks the samples that these symbols reach."""
        return track(alignment, expected, self.reached(sent), follow_gain=self._follows_gain)

    def reached(self, sent: range) -> range:
        return range(sent.start + self.length // 2, sent.stop + self.length // 2)

    def _is_within(self, symbols: range) -> Mask:
        is_within = np.zeros(self.symbols, bool)
        is_within[symbols.start : symbols.stop] = True
        return is_within

    def _data_fit(self, soft: Complexes) -> float:
        data, constellation = self.block.data_positions, self.block.constellation
        middle = (self._first.start + self._first.stop) // 2 - self.margin_symbols
        nearby = data[np.argsort(np.abs(data - middle))[:_NEARBY_SYMBOLS]]
        order, plain = constellation.symmetry, self.block.descrambled(soft)[nearby]
        usual_rad = np.angle(np.sum(np.exp(1j * order * np.angle(constellation.points))))
        return float(np.mean(np.cos(order * np.angle(plain) - usual_rad)))

    def _fit(self, alignment: Alignment, sent: Complexes, variance: Floats, trusted: range) -> _Fit:
        """The taps and N0, from the trusted symbols and the samples that they reach."""
        length, span = self.length, slice(trusted.start, trusted.stop)
        rows = alignment.rows[:, trusted.start : trusted.stop + length - 1]
        bins, rows, sent, doubts = (
            fast_length(rows.shape[1] + length),
            single(rows),
            single(sent[span]),
            variance[span],
        )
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
        unexplained = energy(residual) / residual.size
        taps = without_idle_taps(taps, unexplained / energy(sent))
        total = energy(rows) / rows.size
        if (
            not np.count_nonzero(variance) and not self.wide.is_known[span].all()
        ):  # Data hides the noise.
            unexplained = FIRST_NOISE * total
        noise_power = max(unexplained, NOISE_FLOOR * total, 1e-20)
        return _Fit(alignment, taps, noise_power / alignment.noise_share)

    def _equalize(self, fit: _Fit) -> Estimates:
        return linear_estimates(self._wide_channel(fit))

    def _wide_channel(self, fit: _Fit) -> ChannelEstimate:
        rows, taps = fit.alignment.rows[:, : self.symbols], fit.taps[None, :, None]
        observation = Observation(self.wide, rows, self.length, cyclic=False)
        return ChannelEstimate(observation, taps, np.array([fit.noise] * len(rows)))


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
