"""Aligns a described frame, outward from its best group of known symbols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import convolution_matrix, solve

from testbed.dsp.arrays import Complexes, Floats, Integers, energy, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import posterior
from testbed.receivers.estimators.estimator import FIRST_NOISE, NOISE_FLOOR
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation, Prior
from testbed.sync.alignment import ROWS, Alignment, as_rows
from testbed.sync.events import Measurements
from testbed.sync.tracking import Expectation, track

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


class DescribedLock:
    """It aligns `margin_symbols` more on each side, where anything may have been sent."""

    def __init__(self, block: Block, channel_length: int, first_group: Integers) -> None:
        self._block, self._length = block, channel_length
        self.margin_symbols = margin = 2 * channel_length
        self.symbols = len(block) + 2 * margin
        self._inside = slice(margin, margin + len(block))
        known = np.pad(block.known, ((0, 0), (margin, margin)))
        self._wide = Block(block.constellation, known, np.pad(block.is_known, margin))
        self._first = range(margin + first_group[0], margin + first_group[-1] + 1)

    def acquire(self, alignment: Alignment) -> "Acquisition":
        known, inside = self._wide.known[0], self._inside
        fit = self._fit(alignment, known, np.zeros(len(known)), self._first)
        # Judged before tracking, which would turn the data until it fits.
        data_fit = self._data_fit(self._equalize(fit).soft[0, inside])
        for trusted in self._stretches():
            fit = self._settled(fit, trusted)
        estimates = self._equalize(fit)
        sent, variance = self._believed(estimates, trusted)
        data = estimates.soft[0, inside][self._block.data_positions]
        misfit = float(np.mean(power(data - self._block.constellation.slice(data))))
        observed = self.observe(fit, sent[inside], float(np.mean(variance[inside])))
        return Acquisition(*observed, replace(self._measure(fit), data_fit=data_fit), misfit)

    def _stretches(self) -> Iterator[range]:
        """They end with the whole frame twice, since the first time its ends are new."""
        trusted, inside = self._first, range(self._inside.start, self._inside.stop)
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
        estimates, span = self._equalize(fit), slice(trusted.start, trusted.stop)
        sent, variance = self._believed(estimates, trusted)
        # The stretch's neighbours reach into it, and would tilt the phase at its ends.
        around = np.where(
            self._wide.is_known, sent, estimates.soft[0] / (1 + estimates.variance[0])
        )
        around[span] = sent[span]
        expected = Expectation.of(fit.taps, around, fit.noise, float(np.mean(variance[span])))
        return self._fit(self.follow(fit.alignment, expected, trusted), sent, variance, trusted)

    def follow(self, alignment: Alignment, expected: Expectation, sent: range) -> Alignment:
        """Tracks the samples that these symbols reach."""
        reached = range(sent.start + self._length // 2, sent.stop + self._length // 2)
        return track(alignment, expected, reached, follow_gain=True)[0]

    def _believed(self, estimates: Estimates, trusted: range) -> tuple[Complexes, Floats]:
        """Each symbol's mean and variance. Data outside the trusted stretch is not guessed at."""
        wide, is_trusted = self._wide, np.zeros(len(self._wide), bool)
        is_trusted[trusted.start : trusted.stop] = True
        (mean,), (variance,) = posterior(wide.constellation, estimates.soft, estimates.variance)
        mean = np.where(wide.is_known, wide.known[0], mean * is_trusted)
        return mean, np.where(wide.is_known, 0, np.where(is_trusted, variance, 1))

    def _data_fit(self, soft: Complexes) -> float:
        data, constellation = self._block.data_positions, self._block.constellation
        middle = (self._first.start + self._first.stop) // 2 - self.margin_symbols
        nearest = soft[data[np.argsort(np.abs(data - middle))[:_NEARBY_SYMBOLS]]]
        turns = constellation.symmetry * np.angle(nearest / constellation.points[0])
        return float(np.mean(np.cos(turns)))

    def _fit(self, alignment: Alignment, sent: Complexes, variance: Floats, trusted: range) -> _Fit:
        """The taps and N0, from the trusted symbols and the samples that they reach."""
        length, span = self._length, slice(trusted.start, trusted.stop)
        rows = alignment.rows[:, trusted.start : trusted.stop + length - 1]
        bins = fast_length(rows.shape[1] + length)
        spectrum = dft(sent[span], bins)
        equations = NormalEquations.of_spectra(dft(rows, bins), spectrum, length)
        taps = equations.with_uncertain_symbols(float(np.sum(variance[span]))).taps
        # The samples at each end also hold symbols that are not trusted.
        if len(trusted) < _SHORT_CHANNELS * length:
            taps = _fit_by_clean_samples(rows, sent[span], variance[span], taps)
        residual = rows - idft(dft(taps, bins) * spectrum)[:, : rows.shape[1]]
        unexplained = float(np.mean(power(residual[:, length - 1 : len(trusted)])))
        taps = without_idle_taps(taps, unexplained / energy(sent[span]))
        total = float(np.mean(power(rows)))
        if not variance.any() and not self._wide.is_known[span].all():  # Data hides the noise.
            unexplained = FIRST_NOISE * total
        noise_power = max(unexplained, NOISE_FLOOR * total, 1e-20)
        return _Fit(alignment, taps, noise_power / alignment.noise_share)

    def _equalize(self, fit: _Fit) -> Estimates:
        rows, taps = fit.alignment.rows[:, : self.symbols], fit.taps[None, :, None]
        observation = Observation(self._wide, rows, self._length, cyclic=False)
        return linear_estimates(ChannelEstimate(observation, taps, np.full(ROWS, fit.noise)))

    def observe(
        self, fit: _Fit, sent: Complexes, variance: float
    ) -> tuple[Observation, "DescribedAligner"]:
        """The frame alone, with the echoes of whatever lies before and after it taken out."""
        (alignment, taps, noise), block, margin = fit, self._block, self.margin_symbols
        rows, whole = alignment.rows[:, : self.symbols], np.pad(sent, margin)
        spread = np.pad(variance / block.data_share * ~block.is_known, margin, constant_values=1)
        residual = rows - as_rows(Expectation.of(taps, whole, noise, variance).samples)
        neighbours = np.zeros_like(whole)
        for edge in (margin, margin + len(block)):
            span = slice(edge - margin, edge + margin)
            neighbours[span] = _departures(residual[:, span], taps, spread[span], noise)
        neighbours[self._inside] = 0
        alone = rows - as_rows(Expectation.of(taps, neighbours, noise, variance).samples)
        samples = alone[:, margin : margin + len(block) + self._length - 1]
        prior = Prior(taps[:, np.newaxis], np.full(ROWS, noise))
        observation = Observation(block, samples, self._length, False, prior, alignment.noise_share)
        return observation, DescribedAligner(self, alignment, neighbours)

    def _measure(self, fit: _Fit) -> Measurements:
        response = fit.taps.T.ravel()
        centred = np.roll(dft(response, 2 * len(response)), len(response))
        fine = idft(np.pad(centred, (0, (_UPSAMPLING - 1) * len(centred))))
        strongest = int(np.argmax(power(fine[: len(fine) // 2]))) / (_UPSAMPLING * ROWS)
        snr = max(energy(fit.taps) / fit.noise, 1e-6)
        return fit.alignment.measurements(self.margin_symbols + strongest, snr, fit.taps)


@dataclass(frozen=True, eq=False)
class DescribedAligner:
    lock: DescribedLock
    alignment: Alignment
    neighbours: Complexes  # What seems to have been sent around the frame, and zeros inside it.

    def realign(
        self, channel: ChannelEstimate, beliefs: Beliefs
    ) -> tuple[Observation, "DescribedAligner", float]:
        """Each pass also tells more of the frame's neighbours, so there is always more to gain."""
        taps, margin = channel.still_taps[:, 0], self.lock.margin_symbols
        sent, variance = beliefs.posterior_mean[0], beliefs.error_variance
        expected = Expectation.of(
            taps, self.neighbours + np.pad(sent, margin), channel.n0, variance
        )
        moved = self.lock.follow(self.alignment, expected, range(margin, margin + len(sent)))
        return *self.lock.observe(_Fit(moved, taps, channel.n0), sent, variance), 1.0


class Acquisition(NamedTuple):
    observation: Observation
    aligner: DescribedAligner
    measurements: Measurements
    misfit: float  # The mean square distance of the data from the constellation.


def _fit_by_clean_samples(
    rows: Complexes, sent: Complexes, variance: Floats, rough: Complexes
) -> Complexes:
    """Least squares, with each sample weighted by how little of the neighbours reaches it."""
    length, profile = rough.shape[1], np.mean(power(rough), axis=0) + 1e-30
    outside = np.pad(variance, length - 1, constant_values=1)
    weights = 1 / (np.convolve(outside, profile, "valid") / profile.sum() + _CLEAN_SHARE)
    matrix = convolution_matrix(sent.astype(complex), length, "full")
    adjoint = matrix.conj().T * weights
    unsure = np.correlate(weights, variance, "valid") + 1e-6 * weights.sum()
    taps: Complexes = solve(adjoint @ matrix + np.diag(unsure), adjoint @ rows.T).T
    return taps


def _departures(residual: Complexes, taps: Complexes, prior: Floats, noise: float) -> Complexes:
    """The linear MMSE estimate of how far each symbol lies from its expected value."""
    matrix = np.vstack([convolution_matrix(row, len(prior), "valid") for row in taps])
    matrix *= np.sqrt(prior)
    normal = matrix.conj().T @ matrix + noise * np.eye(len(prior))
    target = matrix.conj().T @ residual[:, taps.shape[1] - 1 :].ravel()
    departures: Complexes = np.sqrt(prior) * solve(
        normal, target, assume_a="pos", check_finite=False
    )
    return departures
