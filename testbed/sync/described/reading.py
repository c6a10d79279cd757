"""One hypothesis of where a described frame lies and what it met, with the evidence for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.batches import alone
from testbed.dsp.arrays import Complexes, Floats, block_powers, energy, median_of
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.estimators.evidence import evidence_of
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.observation import Observation
from testbed.receivers.search import first_guess
from testbed.receivers.state import Acquisition, LinkState
from testbed.records import cached_property, record, replace
from testbed.sync.alignment import Alignment
from testbed.sync.damage.ending import silent_tail
from testbed.sync.described.aligner import DescribedAligner, observe
from testbed.sync.described.lock import Decided, DescribedLock
from testbed.sync.disturbance.removal import nothing_found
from testbed.sync.measurements import Measurements
from testbed.sync.search.detector import Detection

# Gives the coarse alignment of a frame at a guess, with this many symbols more on each side.
Cut = Callable[[Detection, int], Alignment]
_UNEVEN = 3  # Over the median part of a residual. Noise gets there in one part of a million.
_FADE_GAIN = 2  # Where the tracked gain spans 6 dB, it may be hiding a fade.
PART_SYMBOLS = 16  # Their residual's power is known to a fifth.


class Residual(NamedTuple):
    rows: Complexes
    powers: Floats  # Of each part, up to the frame's last symbol.
    evidence: float


@record
class Reading:
    lock: DescribedLock
    cut: Cut
    coarse: Alignment
    alignment: Alignment
    channel: ChannelEstimate
    mean: Complexes  # Of each symbol.
    variance: float  # Their mean.
    measurements: Measurements
    is_tracked: bool = True  # Or else its carrier is taken as given.

    @staticmethod
    def of(
        lock: DescribedLock,
        cut: Cut,
        coarse: Alignment,
        decided: Decided | None = None,
        *,
        tracks: bool = True,
    ) -> "Reading":
        return Reading(lock, cut, coarse, *alone(lock.acquire(coarse, decided, tracks=tracks)))

    @cached_property
    def estimates(self) -> Estimates:
        """The linear receiver's, or where that is drowned, with the search's guess cancelled."""
        return first_guess(self._alone, ~self.lock.block.is_known).cancelled(self._alone)

    @property
    def soft(self) -> Complexes:
        soft: Complexes = self.estimates.soft[0]
        return soft

    @property
    def decided(self) -> Decided:
        return Decided(range(len(self.mean)), self.soft, float(self.estimates.variance.mean()))

    @property
    def symbols_after(self) -> Complexes:
        """Soft estimates of what followed the frame, as far as all its echoes were aligned."""
        wide = self.lock.wide_channel(self.alignment, self.channel.taps[-1, :, 0], self.channel.n0)
        return linear_estimates(wide).soft[0, self.lock.inside.stop : -self.lock.length]

    @property
    def may_fade(self) -> bool:
        """On one path tracking hides the motion, and in a fade it may slip without a trace."""
        return bool(self.alignment.gain.max() > _FADE_GAIN * self.alignment.gain.min())

    @property
    def noise_power(self) -> float | None:
        return self.alignment.as_captured(self.channel.n0 * self.alignment.noise_share)

    @cached_property
    def uneven_power(self) -> float:
        return _UNEVEN * median_of(self.residual.powers)

    @property
    def is_even(self) -> bool:
        return bool(self.residual.powers.max() < self.uneven_power)

    @cached_property
    def silent_tail(self) -> float:
        return silent_tail(self.lock.block, self.soft)

    @cached_property
    def quiet_noise(self) -> float | None:
        inside = self.lock.inside
        return self.alignment.noise_beside(range(inside.start, inside.stop + self.lock.length))

    def as_settled(self) -> Acquisition:
        """With the lock's alignment taken as the last."""
        channel, (_, aligner) = self._alone, self._observed
        beliefs = decide_soft(self.estimates, Beliefs.before_any_pass(self.lock.block), channel)
        aligner = replace(aligner, findings=nothing_found(self.alignment))
        return Acquisition.of(
            LinkState(channel, LEAST_SQUARES, aligner, is_aligned=True).refit(beliefs)
        )

    @cached_property
    def _alone(self) -> ChannelEstimate:
        """Of the frame without its neighbours' echoes."""
        return replace(self.channel, observation=self._observed[0])

    @cached_property
    def _observed(self) -> tuple[Observation, DescribedAligner]:
        return observe(self.lock, self.alignment, self.channel, self.mean, self.variance)

    @cached_property
    def residual(self) -> Residual:
        return _residual(self.channel, self.mean, self.variance)

    @property
    def evidence(self) -> float:
        return self.residual.evidence

    @property
    def absolute_evidence(self) -> float:
        """For readings of the same cut. One that takes another signal for data seems strong."""
        level = np.array([energy(self.coarse.resampled)])
        return self.evidence + evidence_of(level, len(self.residual.rows) * len(self.mean))

    @cached_property
    def acquisition(self) -> Acquisition:
        observation, aligner = self._observed
        return Acquisition(observation, aligner if self.is_tracked else None)

    @cached_property
    def settled(self) -> "Reading":
        """After the refits that its receivers share, which remove other signals and the flaws."""
        state = self.acquisition.settled(LEAST_SQUARES)
        beliefs: Beliefs | None = state.channel.beliefs
        if beliefs is None:
            return self
        assert isinstance(state.aligner, DescribedAligner)
        return replace(
            self,
            alignment=state.aligner.alignment,
            channel=state.channel,
            mean=beliefs.posterior_mean[0],
            variance=beliefs.error_variance,
        )


def _residual(channel: ChannelEstimate, mean: Complexes, variance: float) -> Residual:
    """Against the signal, so that it does not depend on how the samples were scaled or mixed."""
    rows, level = channel.residual(mean), channel.mean_energy + 1e-30
    # Before this, the samples also hold whatever was sent before the frame.
    first = min(channel.observation.channel_length - 1, len(mean) // 2)
    size = min(PART_SYMBOLS, len(mean) - first)
    first += (len(mean) - first) % size
    powers = block_powers(rows[:, first : len(mean)], size) / np.float32(level)
    evidence = evidence_of(powers + variance, len(rows) * len(mean), channel.fitted_share)
    return Residual(rows, powers, evidence)
