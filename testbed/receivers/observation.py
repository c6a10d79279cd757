"""What a receiver is given: plain data, with no way back to the synchroniser or the truth."""

import math
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, Floats, energy, padded, single
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.receivers.estimators.normal_equations import NormalEquations
from testbed.receivers.estimators.scattering import Doppler
from testbed.records import cached_property, record


@record
class Lead:
    """Known symbols that were sent just before the block, and what they tell of the taps."""

    symbols: Complexes  # (time,)
    samples: Complexes  # (rows, time), which runs on through the block's prefix.
    equations: NormalEquations


@record
class Motion:
    """Goes with taps that move. They run straight between knots, the first at the lead's start."""

    spacing: int  # Symbol periods between knots.
    error: Floats  # (knots,): the energy of the taps' error.
    added_noise: Floats  # (knots,): what that error, and any burst, add to N0.
    # The scattering that was learnt, and its log-likelihood ratio against a still channel.
    doppler: Doppler | None = None
    delay_powers: Floats | None = None
    evidence: float = math.inf


@record
class Prior:
    """What synchronisation learnt of the channel. The rest comes from the block's training."""

    taps: Complexes | None = None  # (knots, rows, users, delays)
    noise_variance: Floats | None = None  # (rows,)
    lead: Lead | None = None
    motion: Motion | None = None
    closing: NormalEquations | None = None  # From known symbols that followed the block.


@record
class Observation:
    """One synchronised block: samples[row, n] = Σ taps[row, user, k]·sent[user, n − k] + noise.

    Time counts symbol periods. Each antenna in turn has a row for each sample or chip of a period.
    """

    block: Block
    samples: Complexes  # (rows, time)
    channel_length: int
    # Whether the convolution is circular. If not, time runs on past the block, for its echoes.
    cyclic: bool
    prior: Prior = field(default_factory=Prior)
    # The share of the sampled band that noise fills; it is white where the signal is.
    noise_share: float = 1.0
    antennas: int = 1
    # (antennas, the capture's), where synchronisation has mixed them to equal, unrelated noise.
    mixing: Complexes | None = None
    # (time,), where there were bursts: the usual noise over that at each time.
    weights: Floats | None = None
    # Of the signal. The rest was restored from earlier taps, and so tells nothing new of them.
    kept_share: float = 1.0

    @cached_property
    def bins(self) -> int:
        """The length of DFT in which the convolution is a product."""
        return self.samples.shape[1] if self.cyclic else fast_length(self.samples.shape[1])

    @cached_property
    def spectrum(self) -> Complexes:
        """R, (rows, bins)."""
        return dft(single(self.samples), self.bins)

    @cached_property
    def received_power(self) -> float:
        return energy(self.samples) / self.samples.size

    def sent_spectrum(self, symbols: Complexes) -> Complexes:
        """X on a single link, (bins,)."""
        return self.block.to_spectrum(single(symbols[0]), self.bins)

    @property
    def lead_length(self) -> int:
        return self.prior.lead.samples.shape[1] if self.prior.lead else 0

    @cached_property
    def whole_samples(self) -> Complexes:
        """The lead's and then the block's, (rows, time)."""
        lead = self.prior.lead
        return np.concatenate([lead.samples, self.samples], axis=1) if lead else self.samples

    def whole_sent(self, symbols: Complexes) -> Complexes:
        """On a single link, all that reaches `whole_samples`, from `channel_length` − 1 before."""
        return self._in_line(self.block.as_sent(symbols), 0, 1)

    def whole_variance(self, variance: Floats, earlier: float = 0) -> Floats:
        """That of `whole_sent`, given each symbol's, and that of whatever came before a lead."""
        if self.block.interleaver is not None:
            variance = np.full(len(variance), variance.mean())
        return self._in_line(variance, earlier, 0).real

    def _in_line(self, values: NDArray[Any], earlier: float, of_lead: int) -> NDArray[Any]:
        lead, reach = self.prior.lead, self.channel_length - 1
        if lead is not None:
            prefix = values[len(values) - self.lead_length + len(lead.symbols) :]
            return np.concatenate([np.full(reach, earlier), of_lead * lead.symbols, prefix, values])
        return padded(values, reach, self.samples.shape[1] - len(values))

    def to_bins(self, values: Complexes) -> Complexes:
        """(rows, time) as (bins, rows, 1), or as (1, rows, time) where one matrix serves all."""
        if self.channel_length == 1:
            return values[np.newaxis]
        return dft(values, self.bins).T[:, :, np.newaxis]

    def from_bins(self, bins: Complexes) -> Complexes:
        return bins[0] if self.channel_length == 1 else idft(bins[:, :, 0].T)
