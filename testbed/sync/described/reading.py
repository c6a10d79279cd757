"""One hypothesis of where a described frame lies and what it met, with the evidence for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, block_powers, energy
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.evidence import evidence_of
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.search import first_guess
from testbed.receivers.state import Acquisition
from testbed.records import cached_property, record, replace
from testbed.sync.alignment import Alignment
from testbed.sync.described.aligner import DescribedAligner, observe
from testbed.sync.described.lock import Decided, DescribedLock
from testbed.sync.measurements import Measurements
from testbed.sync.search.detector import Detection

# Gives the coarse alignment of a frame at a guess, with this many symbols more on each side.
Cut = Callable[[Detection, int], Alignment]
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
        return Reading(lock, cut, coarse, *lock.acquire(coarse, decided, tracks=tracks))

    @cached_property
    def estimates(self) -> Estimates:
        """The linear receiver's, or where that is drowned, with the search's guess cancelled."""
        if self.channel.motion is not None:
            return first_guess(self.channel, ~self.lock.block.is_known).cancelled(self.channel)
        guess = first_guess(self._wide, self.lock.is_within(self.lock.span))
        wide = guess.cancelled(self._wide)
        return Estimates(wide.soft[:, self.lock.inside], wide.variance)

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
        return linear_estimates(self._wide).soft[0, self.lock.inside.stop : -self.lock.length]

    @cached_property
    def _wide(self) -> ChannelEstimate:
        return self.lock.wide_channel(self.alignment, self.channel.taps[-1, :, 0], self.channel.n0)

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
        observation, aligner = observe(
            self.lock, self.alignment, self.channel, self.mean, self.variance
        )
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
