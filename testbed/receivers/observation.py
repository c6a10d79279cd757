"""What a receiver is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from testbed.dsp.arrays import Bits, Complexes
from testbed.link.block import Block
from testbed.receivers.estimation import Evidence


@dataclass(frozen=True, eq=False)
class Observation:
    """One synchronised block: samples[s, n] = Σ_l taps[s, l]·sent[n − l] + noise.

    There is one row s for each sample of a symbol period. The convolution is circular where the
    block had a prefix. Otherwise it is linear, and `channel_length` − 1 longer than the block.
    """

    block: Block
    samples: Complexes
    channel_length: int
    cyclic: bool
    # The share of the sampled band that noise fills; it is white where the signal is.
    noise_share: float = 1.0
    # What known symbols outside the block tell of the channel.
    lead: Evidence | None = None
    # Those symbols and their samples, for a receiver that trains on them by itself.
    lead_stretch: tuple[Complexes, Complexes] | None = None
    # The taps and N0 that synchronisation arrived at, where there is no lead.
    first_guess: tuple[Complexes, float] | None = None
    # Synchronises again, given the taps, the likely sent values, N0 and those values' error.
    # It also gives the share of the noise that this took away.
    realign: "Callable[[Complexes, Complexes, float, float], tuple[Observation, float]] | None" = (
        None
    )
    # The truth, where the user asked for it to be handed over.
    true_taps: Complexes | None = None
    true_noise_variance: float | None = None

    @property
    def has_head_start(self) -> bool:
        """Whether more is known of the channel than the block's training alone would tell."""
        return self.lead is not None or self.first_guess is not None


@dataclass(frozen=True, eq=False)
class Pass:
    """The outcome of one pass over a block, with the known symbols in their places.

    `soft` is the slicer's input at unit gain. `variance` is the receiver's own estimate of the
    mean square error in `soft`; it is not measured against what was sent. `bits` holds a
    decoder's output on a coded link.
    """

    decisions: Complexes
    soft: Complexes
    variance: float | None = None
    bits: Bits | None = None


class Receiver(ABC):
    """Keeps no state between packets."""

    iterative = False
    # One that decides symbol after symbol needs the channel to be short, which interleaving undoes.
    sequential = False

    @abstractmethod
    def passes(self, observation: Observation) -> Iterator[Pass]:
        """At least one pass, and more for as long as they help. The caller sets the limit."""
