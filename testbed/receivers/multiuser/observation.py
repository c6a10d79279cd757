"""What a multiuser receiver is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.dsp.arrays import Complexes, energy, power
from testbed.dsp.transforms import dft, idft
from testbed.link.block import Block
from testbed.link.formats.users import UsersFrame
from testbed.receivers.channel_state import ChannelState
from testbed.receivers.observation import Observation, Pass

# Echoes that together stay under these shares of the noise, or of the signal, count as noise.
_IGNORED_NOISE = 0.08
_IGNORED_SIGNAL = 3e-4


@dataclass(frozen=True, eq=False)
class Fading:
    signatures: Complexes  # (users, chips), with their amplitudes.
    gains: Complexes  # (users, delays, the block's chips)


@dataclass(frozen=True, eq=False)
class UsersObservation:
    """received[:, n] = Σ_k taps[k] @ symbols[:, n − k] + noise, circularly in n.

    `received` has a row for each chip of a symbol period, and k runs up to `depth`.
    """

    layout: Block
    received: Complexes
    depth: int
    smoothing_lag: int | None = None
    # What the packet's lead showed of the noise. It also says that the carrier may still drift.
    lead_noise_variance: float | None = None
    # The truth, where the user asked for it to be handed over: taps, or fading.
    true_taps: Complexes | None = None
    true_fading: Fading | None = None
    true_noise_variance: float | None = None

    @cached_property
    def block(self) -> Block:
        return replace(self.layout, is_memoryless=self.depth == 1 and self.true_fading is None)


class UsersReceiver(ABC):
    iterative = False

    @abstractmethod
    def passes(self, observation: UsersObservation) -> Iterator[Pass]: ...


def of_chips(frame: UsersFrame, chips: Complexes, shared_taps: int) -> UsersObservation:
    spreading = frame.users.chips_per_symbol
    depth = -(-(frame.reach_chips + shared_taps - 1) // spreading)
    received = np.ascontiguousarray(chips.reshape(-1, spreading).T, np.complex64)
    return UsersObservation(
        frame.block, received, min(depth, len(frame.block)), frame.users.smoothing_lag
    )


def of_packet(frame: UsersFrame, observation: Observation) -> UsersObservation:
    """Removes the pilot, and applies the whitened matched filter of the channel that all share.

    That leaves one value a chip, in white noise, and no memory at all where the channel is flat.
    """
    channel = ChannelState(observation)
    matched, gain = channel.folded()
    cepstrum = idft(np.log(gain + 1e-6 * np.mean(gain)))
    cepstrum[0] /= 2
    minimum_phase = np.exp(dft(cepstrum[: len(cepstrum) // 2], len(cepstrum)))
    chips = idft((matched - gain * dft(frame.pilot)) / minimum_phase.conj())
    taps = idft(minimum_phase)[: observation.channel_length]
    ignored = max(_IGNORED_NOISE * channel.noise_variance, _IGNORED_SIGNAL * energy(taps))
    length = max(1, int(np.count_nonzero(np.cumsum(power(taps)[::-1]) > ignored)))
    return replace(of_chips(frame, chips, length), lead_noise_variance=channel.noise_variance)
