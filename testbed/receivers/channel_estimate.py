"""What is known of the channel and the noise behind one observation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, energy, mean_of, power, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.moving_convolution import MovingConvolution
from testbed.dsp.spatial import remixed_taps
from testbed.dsp.transforms import dft, idft
from testbed.errors import InputError
from testbed.link.signatures import spread
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.bin_sums import clear_shares, matched_spectrum, noise_sums
from testbed.receivers.observation import Motion, Observation
from testbed.records import cached_property, replace

MAX_MATRIX_VALUES = 2**24  # 256 MB for each array of matrices.
_MOST_LEVERAGE = 0.06  # Past this, undoing it would move estimates across the slicer's edges.


@dataclass(frozen=True, eq=False)
class Fading:
    """Users' channels that change from chip to chip, which is too often for knots."""

    signatures: Complexes  # (users, chips), with their amplitudes.
    gains: Complexes  # (users, delays, the block's chips)

    @cached_property
    def flat(self) -> tuple[Complexes, Complexes]:
        """Each user's signature after the delay of its one path, and that path's gains."""
        paths = np.any(self.gains != 0, axis=2)
        if paths.sum(axis=1).max() > 1:
            raise InputError(
                "in fast fading this receiver takes one path a user; set channel.model=flat and "
                "users.taps=1, or use a kalman receiver"
            )
        delays = np.argmax(paths, axis=1)
        rows = zip(self.signatures, delays, strict=True)
        delayed = np.array([np.pad(row, (delay, delays.max() - delay)) for row, delay in rows])
        return delayed, self.gains[np.arange(len(delays)), delays]

    def residual(self, samples: Complexes, symbols: Complexes) -> Complexes:
        """The chips in order, less what these symbols explain."""
        signatures, gains = self.flat
        explained = np.sum(gains * spread(symbols, signatures, len(samples)), axis=0)
        chips: Complexes = samples.T.ravel() - explained
        return chips


class SeenChannel(NamedTuple):
    """An estimate as users see it."""

    taps: Complexes  # (knots, rows, users, delays), without the users' axis on a single link.
    knot_times: Integers  # In the time of the block's samples.
    noise_variance: Floats


@dataclass(eq=False)
class ChannelEstimate:
    """Only the estimator that makes one sets its fields."""

    observation: Observation
    taps: Complexes  # (knots, rows, users, delays). A still channel has one knot.
    noise_variance: Floats  # (rows,): the density N0.
    training_energy: float = math.inf  # Of the symbols that the taps were fitted to.
    beliefs: Beliefs | None = None  # The last that a receiver fitted them to.
    fading: Fading | None = None  # The taps are then the signatures as they were sent.
    motion: Motion | None = None  # With several knots.

    @property
    def is_given(self) -> bool:
        return self.training_energy == math.inf

    @property
    def n0(self) -> float:
        """The first row's noise. The matched filters weigh the other rows to it."""
        return float(self.noise_variance.item(0))

    @property
    def snr(self) -> float:
        """Es/N0 after the matched filter, as a mean over the users."""
        (knots, _, users, _), noises = self.taps.shape, self.noise_variance.tolist()
        if min(noises) == max(noises):
            return self.mean_energy / float(noises[0] * users)
        weighted = self.taps / self.noise_variance[:, np.newaxis, np.newaxis]
        return complex(np.vdot(self.taps, weighted)).real / int(knots * users)

    @property
    def received_snr(self) -> float:
        """Es/N0 from the samples' power. Taps that were fitted to unsure symbols come out small."""
        observation, block = self.observation, self.observation.block
        noise_power = self.n0 * observation.noise_share
        signal_power = max(observation.received_power - noise_power, 0.1 * noise_power)
        sent_energy = block.known_energy + len(block.data_positions)
        return signal_power * observation.samples.size / sent_energy / self.n0

    @property
    def leverage(self) -> float:
        """As much of `fitted_share` as can be undone."""
        return min(self.fitted_share, _MOST_LEVERAGE)

    @property
    def fitted_share(self) -> float:
        """The share of a sample's own noise that the fitted taps explain away."""
        if self.is_given:
            return 0.0
        noise = self.n0 * self.observation.noise_share
        if self.motion is not None:
            share = float(self.motion.error.mean()) / (noise * self.taps.shape[1])
        else:
            _, _, users, delays = self.taps.shape
            least = noise / self.training_energy
            count = users * delays if users > 1 else _delays_above(self.taps, least)
            share = count / self.training_energy
        return float(share)

    @cached_property
    def mean_energy(self) -> float:
        return energy(self.taps) / len(self.taps)

    @property
    def still_taps(self) -> Complexes:
        """(rows, users, delays), for what cannot follow a channel that moves."""
        if self.fading is not None or len(self.taps) > 1:
            raise InputError("in fast fading, use iterated, iterated-soft, mmse or kalman-*")
        taps: Complexes = self.taps[0]
        return taps

    @cached_property
    def delay_powers(self) -> Floats:
        """A tap's mean power at each delay, or as it was learnt."""
        if self.motion is not None and self.motion.delay_powers is not None:
            return self.motion.delay_powers
        by_row = power(self.taps).reshape(-1, self.taps.shape[3])
        powers: Floats = np.add.reduce(by_row, dtype=float) / len(by_row)
        powers += 1e-3 * mean_of(powers) + 1e-30  # An idle delay may yet prove to hold a path.
        return powers

    @cached_property
    def mean_delay(self) -> int:
        return round(float(np.arange(len(powers := self.delay_powers)) @ powers / powers.sum()))

    @property
    def doppler_spread_cycles(self) -> float:
        return 0.0 if self.motion is None else spread_cycles(self.taps, self.motion.spacing)

    @property
    def knot_symbols(self) -> Integers:
        """Which of the block's symbols arrives at each knot. Those of a lead are negative."""
        assert self.motion is not None
        first = -self.observation.lead_length - self.mean_delay
        return first + self.motion.spacing * np.arange(len(self.taps))

    @property
    def first_symbol(self) -> int:
        """Moving taps differ at a block's two ends, so it is not circular. Its last symbols are
        read in their prefix instead, where all their echoes arrive, at these negative times.
        """
        lead = self.observation.prior.lead
        return len(lead.symbols) - self.observation.lead_length if lead and self.motion else 0

    @property
    def block_taps(self) -> Complexes:
        """Those of the knots from the block's start on."""
        assert self.motion is not None
        return self.taps[self.observation.lead_length // self.motion.spacing :]

    def knot_noise(self, variance: Floats | float) -> Floats:
        """For a filter that holds the taps still about each knot, of symbols that err so much."""
        assert self.motion is not None
        return self.n0 + self.motion.added_noise + variance * self._blur

    @cached_property
    def _blur(self) -> float:
        """What that misses of the taps: the variance of a line over one spacing."""
        return energy(np.diff(self.taps, axis=0)) / (len(self.taps) - 1) / 12

    @cached_property
    def say(self) -> Floats:
        """The share of each symbol's energy that bursts have left, (symbols,)."""
        observation, count = self.observation, len(self.observation.block)
        if observation.weights is None or observation.block.interleaver is not None:
            return np.ones(count, np.float32)
        profile = self.delay_powers / self.delay_powers.sum()
        weights = observation.weights.take(np.arange(count + len(profile) - 1), mode="wrap")
        return np.correlate(weights, profile).astype(np.float32)

    @cached_property
    def bare(self) -> "ChannelEstimate":
        """Without the cached spectra, which every pass that refers to it would keep alive."""
        return replace(self, observation=replace(self.observation))

    @cached_property
    def residual_power(self) -> float:
        """What it leaves unexplained of its own beliefs."""
        return self.unexplained_by(self.beliefs) if self.beliefs else math.inf

    def is_drowned_by(self, variance: float) -> bool:
        """Whether symbols that err by this much leave more than the noise. That takes echoes."""
        return variance * self.snr > 1

    def seen(self) -> SeenChannel:
        if self.fading is not None:
            raise InputError(
                "users who fade from chip to chip have no fixed taps; call cancel() instead"
            )
        taps = self.taps if self.observation.block.is_spread else self.taps[:, :, 0]
        times = np.zeros(1, np.intp)
        if self.motion is not None:
            times = self.motion.spacing * np.arange(len(taps)) - self.observation.lead_length
        return SeenChannel(taps.astype(np.complex64), times, self.noise_variance.copy())

    def remixed(self, mixing: Complexes | None) -> "ChannelEstimate":
        """With the taps for the next observation, whose antennas may be mixed anew."""
        old = self.observation.mixing
        if old is None or mixing is None or mixing is old:
            return self
        return replace(self, taps=remixed_taps(self.taps, old, mixing))

    def held_still(self) -> "ChannelEstimate":
        """The mean taps over the block, with their changes counted as noise."""
        if self.motion is None:
            return self
        inside = self.block_taps
        mean = inside.mean(axis=0, keepdims=True)
        noise = self.noise_variance + energy(inside - mean) / len(inside)
        return ChannelEstimate(self.observation, mean, noise, self.training_energy)

    def echoed(self, sent: Complexes) -> Complexes:
        """Through taps that move, from `channel_length` − 1 before the first knot."""
        assert self.motion is not None
        through = MovingConvolution(sent, self.taps.shape[3], self.motion.spacing)
        return through(self.taps[:, :, 0])

    def residual(self, symbols: Complexes) -> Complexes:
        """The block's samples, less what a single link's symbols explain."""
        observation = self.observation
        if self.motion is None:
            explained = idft(self.response * observation.sent_spectrum(symbols[np.newaxis]))
            return observation.samples - explained[:, : observation.samples.shape[1]]
        return self.whole_residual(symbols)[:, observation.lead_length :]

    def whole_residual(self, symbols: Complexes) -> Complexes:
        """The same through taps that move, from the start of any lead."""
        return self.observation.whole_samples - self.echoed(self.observation.whole_sent(symbols))

    @cached_property
    def response(self) -> Complexes:
        """A, (rows, bins), on a single link."""
        return dft(single(self.still_taps[:, 0]), self.observation.bins)

    @cached_property
    def matched_filter(self) -> tuple[Complexes, Floats]:
        """conj(A)·R and |A|² on a single link, each summed over the rows, (bins,)."""
        return matched_spectrum(self.response, self.observation.spectrum, self.noise_variance)

    @cached_property
    def matrices(self) -> Complexes:
        """H, (bins, rows, users), for any number of users. Without echoes there is one bin."""
        taps, bins = self.still_taps.astype(np.complex64), self.observation.bins
        if self.observation.channel_length == 1:
            return taps[np.newaxis, :, :, 0]
        if bins * taps.shape[1] * max(taps.shape[:2]) > MAX_MATRIX_VALUES:
            raise InputError(
                "the block is too large for so many users with echoes; lower frame.data_symbols"
            )
        return np.ascontiguousarray(np.moveaxis(dft(taps, bins), 2, 0))

    @cached_property
    def matched_filters(self) -> tuple[Complexes, Complexes]:
        """H†·r, shaped by `to_bins`, and the Gram matrices H†·H, (bins, users, users)."""
        weights = (self.n0 / self.noise_variance).astype(np.float32)
        adjoint = self.matrices.conj().transpose(0, 2, 1) * weights
        received = self.observation.to_bins(self.observation.samples)
        return adjoint @ received, adjoint.astype(complex) @ self.matrices

    def predicted(self, symbols: Complexes) -> Complexes:
        """The samples that these symbols, (users, symbols), would give without noise."""
        return self.observation.from_bins(self.matrices @ self.observation.to_bins(symbols))

    def unexplained_by(self, beliefs: Beliefs) -> float:
        """The power that their posterior mean leaves of a sample."""
        observation = self.observation
        if self.fading or self.motion or observation.block.is_spread:
            return mean_of(self.unexplained_power(beliefs.posterior_mean))
        sent = beliefs.spectrum(observation.block, observation.bins, of_posterior=True)
        return mean_of(self.noise_left(sent, 0.0))

    def unexplained_power(self, symbols: Complexes) -> Floats:
        """A sample, (antennas,)."""
        observation = self.observation
        samples, antennas = observation.samples, observation.antennas
        if self.fading is not None:
            return np.full(antennas, np.mean(power(self.fading.residual(samples, symbols))), float)
        if self.motion is not None or observation.block.is_spread:
            left = self.residual(symbols[0]) if self.motion else samples - self.predicted(symbols)
            return np.array([energy(row) / len(row) for row in left.reshape(antennas, -1)])
        return self.noise_left(observation.sent_spectrum(symbols), 0.0)

    def noise_left(self, sent: Complexes, variance: float) -> Floats:
        """Each antenna's expected noise in a sample of a still single link, given the spectrum of
        symbols that err by `variance`: what their linear MMSE estimate leaves, and takes in.
        """
        observation, noise = self.observation, self.noise_variance
        left, taken = noise_sums(observation.spectrum, self.response, sent, noise, variance)
        by_row = left / observation.samples.shape[1] + taken
        by_antenna: Floats = by_row.reshape(observation.antennas, -1).sum(axis=1)
        return by_antenna * (observation.antennas / len(by_row))

    def clearness(self, variance: float) -> Floats:
        """N0/(N0 + v·|A|²) in each bin of a still single link, for symbols that err by v."""
        return clear_shares(self.response, self.noise_variance, variance)


def spread_cycles(by_knot: Complexes, spacing: int) -> float:
    """Twice the Doppler spectrum's deviation, in cycles a symbol, of taps or of their spectra."""
    taps = by_knot.reshape(len(by_knot), -1).astype(complex)
    sizes, shared = np.sqrt(power(taps).sum(axis=1)), np.abs(np.vecdot(taps[:-1], taps[1:]))
    energies = sizes[:-1] ** 2 + sizes[1:] ** 2
    # A turn of all the taps together may be the oscillators'. Fading changes their size as much as
    # it turns them, so that is counted twice instead.
    steps = energies - 2 * shared + np.diff(sizes) ** 2
    # The mean square step is (2π·deviation)² times the power.
    share = 2 * max(steps.sum(), 0) / (energies.sum() + 1e-300)
    return math.sqrt(share) / (np.pi * spacing)


@compiled
def _delays_above(taps: Complexes, least_power: float) -> int:
    """How many of a still single link's hold more than this, as a mean over the rows."""
    count, (_, rows, _, delays) = 0, taps.shape
    for delay in range(delays):
        total = 0.0
        for row in range(rows):
            total += squared(taps[0, row, 0, delay])
        count += total > least_power * rows
    return count
