"""Gives a described frame alone, without the echoes of whatever lies before and after it."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, mean_of, padded, single
from testbed.dsp.convolution import filtered
from testbed.dsp.deconvolution import deconvolve
from testbed.dsp.transforms import dft, fast_length
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.receivers.estimators.evidence import is_noise
from testbed.receivers.estimators.normal_equations import NormalEquations
from testbed.receivers.observation import Observation
from testbed.records import record, replace
from testbed.sync.alignment import Alignment
from testbed.sync.described.lock import DescribedLock
from testbed.sync.disturbance.findings import Findings
from testbed.sync.disturbance.removal import mitigated
from testbed.sync.following import prior_of
from testbed.sync.measurements import Measurements
from testbed.sync.remixing import whitened_by_expected
from testbed.sync.tracking.steady import steadied, with_gain_motion
from testbed.sync.tracking.track import Expectation

_CERTAIN = 1e-9  # A variance that stands for none.


@record
class DescribedAligner:
    lock: DescribedLock
    alignment: Alignment
    neighbours: Complexes  # What seems to have been sent around the frame, and zeros inside it.
    findings: Findings | None = None

    def realign(
        self, channel: ChannelEstimate, beliefs: Beliefs
    ) -> tuple[Observation, "DescribedAligner", float]:
        lock, margin = self.lock, self.lock.margin_symbols
        sent, variance = beliefs.posterior_mean[0], beliefs.error_variance
        whole = self.neighbours + padded(sent, margin, margin)
        expected = Expectation.through(channel, whole, variance, start=margin)
        alignment = with_gain_motion(self.alignment, channel, margin)
        tracked, gained = lock.follow(alignment, expected, lock.span)
        reached = range(margin, margin + len(sent) + lock.length - 1)
        moved, findings = mitigated(tracked, expected, reached, channel, whole, variance, margin)
        gained = gained if moved is tracked else 1.0
        inner = range(margin + lock.length - 1, margin + len(sent))
        nulled = 0.0
        if not channel.is_drowned_by(variance):  # Or else the signal would be nulled.
            moved, nulled = whitened_by_expected(moved, expected.samples, inner)
        observation, aligner = observe(lock, moved, channel.remixed(moved.mixing), sent, variance)
        return observation, replace(aligner, findings=findings), gained + nulled

    def steadied(
        self, channel: ChannelEstimate
    ) -> tuple["DescribedAligner", ChannelEstimate] | None:
        steady = steadied(self.alignment, channel, self.lock.margin_symbols, self.findings)
        return steady and (replace(self, alignment=steady[0]), steady[1])

    def measured(self, channel: ChannelEstimate, first: Measurements) -> Measurements:
        """The passes' decisions are better than those by which it was first read."""
        margin = self.lock.margin_symbols
        measured = first.realigned(
            with_gain_motion(self.alignment, channel, margin), channel, margin
        )
        if channel.motion is None and channel.beliefs is not None:
            # At its ends, fitting the neighbours has taken noise away.
            left = channel.residual(channel.beliefs.posterior_mean[0])
            inner = left[:, min(self.lock.length, left.shape[1] // 2) - 1 : len(self.lock.block)]
            # Unsure symbols hide some noise too, which the estimator allows for.
            fitted = mean_of(channel.noise_variance) * self.alignment.noise_share
            hidden = max(fitted / (energy(left) / left.size + 1e-30), 1)
            least = NOISE_FLOOR * channel.observation.received_power
            noise_power = max(hidden * energy(inner) / inner.size, least)
            noise = noise_power / self.alignment.noise_share / (1 - channel.leverage)
            taps, error = channel.taps[:, :, 0], noise / len(self.lock.block)
            measured = measured.through(self.alignment, energy(taps) / noise, taps, error)
        return measured.cleaned(self.findings)


def observe(
    lock: DescribedLock,
    alignment: Alignment,
    channel: ChannelEstimate,
    sent: Complexes,
    variance: float,
) -> tuple[Observation, DescribedAligner]:
    """`sent` is the mean of the frame's symbols, and `variance` their mean variance."""
    block, margin, reach = lock.block, lock.margin_symbols, lock.length - 1
    observation, prior = lock.observation(alignment), prior_of(channel)
    samples, whole = observation.samples.copy(), single(padded(sent, margin, margin))
    whole[lock.inside.stop : lock.span.stop] = lock.closing

    def around(start: int, taps: Complexes) -> tuple[Complexes, Complexes]:
        """The symbols about an end of the frame, and what the expected ones leave unexplained."""
        span = slice(start, start + 2 * margin)
        residual = alignment.rows[:, span] - filtered(taps, whole[span])[:, : 2 * margin]
        if is_noise(residual[:, reach:], channel.n0 * alignment.noise_share):  # Only silence.
            return whole[span], residual
        spread = padded(np.full(len(block), variance / block.data_share), margin, margin, 1)[span]
        spread *= ~lock.wide.is_known[span]
        return whole[span] + _departures(residual, taps, spread, channel.n0), residual

    first_taps, last_taps = channel.taps[0, :, 0], channel.taps[-1, :, 0]
    before = around(0, first_taps)[0][:margin]
    after, residual = (each[..., margin:] for each in around(len(block), last_taps))
    if np.count_nonzero(before):
        samples[:, :reach] -= filtered(first_taps, before)[:, margin:]
    if np.count_nonzero(after):
        samples[:, len(block) :] -= filtered(last_taps, after)[:, :reach]
    if len(lock.closing):
        residual = residual - filtered(last_taps, after - whole[-margin:])[:, :margin]
        prior = replace(prior, closing=_closing_equations(lock.closing, last_taps, residual))
    neighbours = np.concatenate([before, 0 * sent, after]).astype(np.complex64)
    aligner = DescribedAligner(lock, alignment, neighbours)
    return replace(observation, samples=samples, prior=prior), aligner


def _closing_equations(closing: Complexes, taps: Complexes, residual: Complexes) -> NormalEquations:
    """As if those symbols had been sent alone."""
    alone = filtered(taps, closing)
    alone, bins = alone + residual[:, : alone.shape[1]], fast_length(2 * alone.shape[1])
    return NormalEquations.of_spectra(dft(alone, bins), dft(closing, bins), taps.shape[1])


def _departures(residual: Complexes, taps: Complexes, variance: Floats, noise: float) -> Complexes:
    """The linear MMSE estimate of how far each symbol lies from its expected value.

    The first samples also hold earlier symbols than these, and so are left out.
    """
    reach = taps.shape[1] - 1
    weights = padded(np.ones(len(variance) - reach), reach, reach)
    samples = padded(residual, 0, reach)[np.newaxis]
    values: Complexes = deconvolve(samples, taps, weights, noise / (variance + _CERTAIN))[0]
    return values
