"""Synchronises someone else's frame, outward from its best group of known symbols."""

from dataclasses import replace

import numpy as np
from scipy.linalg import convolution_matrix, solve

from testbed.dsp.arrays import Complexes, Floats, Integers, energy, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.link.formats.described import ForeignFrame
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.deciders import posterior
from testbed.receivers.estimation import Evidence, without_idle_taps
from testbed.receivers.observation import Observation
from testbed.receivers.spectral_canceller import SpectralCanceller
from testbed.sync.alignment import ROWS, Alignment, as_rows
from testbed.sync.packet import Measurements
from testbed.sync.tracking import Expectation, track

# How much the stretch whose decisions are trusted grows in a round.
_GROWTH = 1.8
_SETTLING_ROUNDS = 2
# A round is repeated while it lowers the noise to this share, or turns the stretch's end this far.
_SETTLED_NOISE = 0.8
_SETTLED_TURNS = 0.008
_MOST_REPEATS = 4
# In a stretch shorter than this many channels, the ends weigh too much to be taken as they are.
_SHORT_CHANNELS = 12
_CLEAN_SHARE = 0.01  # Of the signal: about the noise, below which a sample gains no more weight.
_UPSAMPLING = 8


class ForeignSync:
    """It aligns `margin_symbols` more on each side, where anything may have been sent."""

    def __init__(self, frame: ForeignFrame, channel_length: int, first_group: Integers) -> None:
        self._block = block = frame.block
        self._length = channel_length
        self.margin_symbols = margin = 2 * channel_length
        self.aligned_symbols = len(block) + 2 * margin
        self._inside = slice(margin, margin + len(block))
        self._wide = Block(
            block.constellation, np.pad(block.known, margin), np.pad(block.is_known, margin)
        )
        self._first = range(margin + first_group[0], margin + first_group[-1] + 1)

    def acquire(self, alignment: Alignment) -> tuple[Observation, Measurements, float]:
        """Also gives the mean square distance of the data from the constellation."""
        wide, inside = self._wide, range(self._inside.start, self._inside.stop)
        trusted, sent = self._first, wide.known
        taps, noise = self._fit(alignment, sent, np.zeros(len(sent)), trusted)
        rounds_left, repeats = _SETTLING_ROUNDS, 0
        # Judged before tracking, which would turn the data until it fits.
        data_fit = self._data_fit(self._equalize(alignment, taps, noise)[0][0, self._inside])
        while True:
            soft, variance = self._equalize(alignment, taps, noise)
            likely, spread = (each[0] for each in posterior(wide.constellation, soft, variance))
            in_use = np.zeros(len(wide), bool)
            in_use[trusted.start : trusted.stop] = True
            sent = np.where(wide.is_known, wide.known, likely * in_use)
            doubt = np.where(wide.is_known, 0, np.where(in_use, spread, 1))
            if rounds_left == 0:
                break
            # The stretch's neighbours reach into it, and would tilt the phase at its ends.
            around = np.where(in_use | wide.is_known, sent, soft[0] / (1 + variance[0]))
            expected = Expectation.of(taps, around, noise, float(np.mean(doubt[in_use])))
            reached = range(trusted.start + self._length // 2, trusted.stop + self._length // 2)
            before, noise_before = alignment, noise
            alignment = track(alignment, expected, reached, follow_gain=True)[0]
            taps, noise = self._fit(alignment, sent, doubt, trusted)
            # An error in the carrier grows with the stretch, and would soon turn the decisions.
            drift_cycles = alignment.measured_carrier_cycles - before.measured_carrier_cycles
            turns = abs(drift_cycles) * alignment.symbol_period_samples * len(trusted)
            is_moving = noise < _SETTLED_NOISE * noise_before or turns > _SETTLED_TURNS
            repeats = repeats + 1 if is_moving and repeats < _MOST_REPEATS else 0
            if repeats:
                continue
            rounds_left -= trusted == inside
            more = round(len(trusted) * (_GROWTH - 1))
            trusted = range(
                max(inside.start, trusted.start - more), min(inside.stop, trusted.stop + more)
            )
        data = soft[0, self._inside][self._block.data_positions]
        misfit = float(np.mean(power(data - wide.constellation.slice(data))))
        observation = self._observe(
            alignment, taps, noise, sent[self._inside], float(np.mean(doubt[self._inside]))
        )
        measured = replace(self._measure(alignment, taps, noise), data_fit=data_fit)
        return observation, measured, misfit

    def _data_fit(self, soft: Complexes) -> float:
        data, constellation = self._block.data_positions, self._block.constellation
        middle = (self._first.start + self._first.stop) // 2 - self.margin_symbols
        nearest = soft[data[np.argsort(np.abs(data - middle))[:32]]]
        turns = constellation.symmetry * np.angle(nearest / constellation.points[0])
        return float(np.mean(np.cos(turns)))

    def _fit(
        self, alignment: Alignment, sent: Complexes, doubt: Floats, trusted: range
    ) -> tuple[Complexes, float]:
        """The taps and N0, from the trusted symbols and the samples that they reach."""
        length, span = self._length, slice(trusted.start, trusted.stop)
        rows = alignment.rows[:, trusted.start : trusted.stop + length - 1]
        bins = fast_length(rows.shape[1] + length)
        spectrum = dft(sent[span], bins)
        evidence = Evidence.of_spectra(dft(rows, bins), spectrum, length)
        taps = evidence.with_uncertain_symbols(float(np.sum(doubt[span]))).taps()
        # The samples at each end also hold symbols that are not trusted.
        if len(trusted) < _SHORT_CHANNELS * length:
            taps = _fit_by_clean_samples(rows, sent[span], doubt[span], taps)
        residual = rows - idft(dft(taps, bins) * spectrum)[:, : rows.shape[1]]
        unexplained = float(np.mean(power(residual[:, length - 1 : len(trusted)])))
        taps = without_idle_taps(taps, unexplained / energy(sent[span]))
        total = float(np.mean(power(rows)))
        if not doubt.any() and not self._wide.is_known[span].all():  # Data hides the noise.
            unexplained = 0.1 * total
        return taps, max(unexplained, 1e-4 * total, 1e-20) / alignment.noise_share

    def _equalize(
        self, alignment: Alignment, taps: Complexes, noise: float
    ) -> tuple[Complexes, Floats]:
        observation = Observation(
            self._wide,
            alignment.rows[:, : self.aligned_symbols],
            self._length,
            cyclic=False,
            true_taps=taps,
            true_noise_variance=noise,
        )
        estimates = SpectralCanceller(observation).cancel(Beliefs.before_any_pass(self._wide))
        return estimates.soft, estimates.variance

    def _observe(
        self, alignment: Alignment, taps: Complexes, noise: float, sent: Complexes, variance: float
    ) -> Observation:
        """The frame alone, with the echoes of whatever lies before and after it taken out."""
        length, margin, count = self._length, self.margin_symbols, len(self._block)
        rows = alignment.rows[:, : self.aligned_symbols]
        whole = np.pad(sent, margin)
        prior = np.pad(
            variance / self._block.data_share * ~self._block.is_known, margin, constant_values=1
        )
        residual = rows - as_rows(Expectation.of(taps, whole, noise, variance).samples)
        neighbours = np.zeros_like(whole)
        for edge in (margin, margin + count):
            span = slice(edge - margin, edge + margin)
            neighbours[span] = _departures(residual[:, span], taps, prior[span], noise)
        neighbours[self._inside] = 0
        alone = rows - as_rows(Expectation.of(taps, neighbours, noise, variance).samples)

        def realign(
            taps: Complexes, sent: Complexes, noise: float, variance: float
        ) -> tuple[Observation, float]:
            expected = Expectation.of(
                taps, neighbours + np.pad(sent[:count], margin), noise, variance
            )
            reached = range(margin + length // 2, margin + count + length // 2)
            moved = track(alignment, expected, reached, follow_gain=True)[0]
            # Each pass also tells more of the frame's neighbours, so there is always more to gain.
            return self._observe(moved, taps, noise, sent[:count], variance), 1.0

        return Observation(
            self._block,
            alone[:, margin : margin + count + length - 1],
            length,
            cyclic=False,
            noise_share=alignment.noise_share,
            first_guess=(taps, noise),
            realign=realign,
        )

    def _measure(self, alignment: Alignment, taps: Complexes, noise: float) -> Measurements:
        period, response = alignment.symbol_period_samples, taps.T.ravel()
        centred = np.roll(dft(response, 2 * len(response)), len(response))
        fine = idft(np.pad(centred, (0, (_UPSAMPLING - 1) * len(centred))))
        strongest = int(np.argmax(power(fine[: len(fine) // 2]))) / (_UPSAMPLING * ROWS)
        return Measurements(
            alignment.measured_carrier_cycles,
            alignment.measured_period_samples,
            alignment.origin_sample + (self.margin_symbols + strongest) * period,
            max(energy(taps) / noise, 1e-6),
            np.sum(power(dft(taps, max(256, 4 * self._length))), axis=0) + 1e-30,
            response,
        )


def _fit_by_clean_samples(
    rows: Complexes, sent: Complexes, doubt: Floats, rough: Complexes
) -> Complexes:
    """Least squares, with each sample weighted by how little of the neighbours reaches it."""
    length, profile = rough.shape[1], np.mean(power(rough), axis=0) + 1e-30
    outside = np.pad(doubt, length - 1, constant_values=1)
    weights = 1 / (np.convolve(outside, profile, "valid") / profile.sum() + _CLEAN_SHARE)
    matrix = convolution_matrix(sent.astype(complex), length, "full")
    adjoint = matrix.conj().T * weights
    unsure = np.correlate(weights, doubt, "valid") + 1e-6 * weights.sum()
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
