"""The messages that a canceller and a decider exchange."""

from functools import lru_cache

import numpy as np

from testbed.coding.code import Decoding
from testbed.dsp.arrays import Bits, Complexes, Floats, mean_of, single
from testbed.link.block import Block
from testbed.records import cached_property, record


@record
class Beliefs:
    """A decider's word on the symbols. Means and decisions are (users, symbols).

    The extrinsic mean leaves out what the canceller itself said, and errs by `variance`. The
    posterior does not.
    """

    extrinsic_mean: Complexes
    variance: Floats  # (users,), or (users, symbols) where parts of a block converge apart.
    decisions: Complexes
    posterior_mean: Complexes
    posterior_variance: Floats  # (users,), or by symbol in fading. Hard decisions have zero.
    bits: Bits | None = None  # (users, bits), from a decoder.
    decodings: tuple[Decoding, ...] = ()  # For each user, from a soft decoder.
    llr: Floats | None = None  # (users, bits), from a decider that knows them itself.
    are_searched: bool = False  # Whether whole runs of symbols were weighed.

    @staticmethod
    @lru_cache(maxsize=4)
    def before_any_pass(block: Block) -> "Beliefs":
        return Beliefs.hard(block.known, block.known, block.interfering_share)

    @staticmethod
    def hard(decisions: Complexes, mean: Complexes, variance: Floats | float) -> "Beliefs":
        zeros = np.zeros(len(decisions))
        return Beliefs(mean, zeros + variance, decisions, decisions, zeros)

    @cached_property
    def are_hard(self) -> bool:
        return not np.count_nonzero(self.posterior_variance)

    @property
    def is_decoded(self) -> bool:
        """Whether the decoder has found a code word for every user."""
        return bool(self.decodings) and all(each.is_final for each in self.decodings)

    def spectrum(self, block: Block, bins: int, *, of_posterior: bool = False) -> Complexes:
        """Of what a single link sends for either mean. Estimator and canceller share it."""
        if (key := (bins, of_posterior)) not in self._spectra:
            mean = self.posterior_mean if of_posterior else self.extrinsic_mean
            self._spectra[key] = block.to_spectrum(single(mean[0]), bins)
        return self._spectra[key]

    @cached_property
    def _spectra(self) -> dict[tuple[int, bool], Complexes]:
        return {}

    @cached_property
    def error_variance(self) -> float:
        """Of the posterior mean, over all users. Hard decisions claim none, but are not so sure."""
        return mean_of(self.variance if self.are_hard else self.posterior_variance)


@record
class Estimates:
    """Unbiased estimates of the symbols, each formed without the belief about itself."""

    soft: Complexes  # (users, symbols)
    variance: Floats  # Shaped as that of the beliefs.
