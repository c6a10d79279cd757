"""From a packet's summed chips to what a multiuser receiver is given."""

import numpy as np

from testbed.dsp.arrays import Complexes, energy, padded, phasors, power, single
from testbed.dsp.deconvolution import deconvolve
from testbed.dsp.phase_smoothing import smooth_phase
from testbed.dsp.transforms import dft, idft, minimum_phase
from testbed.link.block import Block
from testbed.link.formats.users import UsersFormat
from testbed.link.signatures import summed_chips
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.observation import Observation, Prior
from testbed.records import record, replace
from testbed.sync.disturbance.findings import Findings
from testbed.sync.measurements import Measurements
from testbed.sync.packets.aligner import PacketAligner

# Echoes count as noise while together they add under 0.3 dB to it, or lie 35 dB under the signal.
_IGNORED_NOISE, _IGNORED_SIGNAL = 0.08, 3e-4
_PHASE_SEGMENTS = 32  # The pilot has removed all but a slow wander.


def of_chips(frame: UsersFormat, chips: Complexes, shared_taps: int) -> Observation:
    """From (antennas, time), with a row for each chip of a symbol period."""
    spreading = frame.users.chips_per_symbol
    length = min(-(-(frame.reach_chips + shared_taps - 1) // spreading), len(frame.block))
    by_antenna = chips.reshape(len(chips), -1, spreading).swapaxes(1, 2)
    samples = np.ascontiguousarray(by_antenna, np.complex64).reshape(len(chips) * spreading, -1)
    block = replace(frame.block, is_memoryless=length == 1)
    return Observation(block, samples, length, True, antennas=len(chips))


def of_packet(
    frame: UsersFormat, packet: PacketAligner, length: int | None = None
) -> tuple[Observation, "UsersAligner"]:
    """Removes the pilot, and applies the whitened matched filter of the channel that all share.

    That leaves one value a chip, in white noise, and no memory at all where the channel is flat.
    `length` is that memory in chips, if it was chosen before.
    """
    summed = packet.observation(Block.unknown(frame.body_symbols))
    channel = LEAST_SQUARES.first(summed)
    matched, gain = channel.matched_filter
    response = minimum_phase(gain + 1e-6 * np.mean(gain))
    chips = idft((matched - gain * dft(frame.pilot)) / response.conj())
    taps = idft(response)[: summed.channel_length]
    ignored = max(_IGNORED_NOISE * channel.n0, _IGNORED_SIGNAL * energy(taps))
    length = length or max(1, int(np.count_nonzero(np.cumsum(power(taps)[::-1]) > ignored)))
    prior = Prior(noise_variance=np.full(frame.users.chips_per_symbol, channel.n0))
    aligner = UsersAligner(frame, packet, channel, taps, length)
    weights = summed.weights
    if weights is not None:
        weights = weights.reshape(-1, frame.users.chips_per_symbol).mean(axis=1)
    return replace(
        of_chips(frame, chips[np.newaxis], length), prior=prior, weights=weights
    ), aligner


@record
class UsersAligner:
    """Goes back to the packet's samples, for as long as they hold something to remove."""

    frame: UsersFormat
    packet: PacketAligner
    shared: ChannelEstimate
    chip_taps: Complexes  # The shared channel, as the chips have it.
    length: int
    is_clean: bool = False

    @property
    def findings(self) -> Findings | None:
        return self.packet.findings

    def realign(
        self, channel: ChannelEstimate, beliefs: Beliefs
    ) -> tuple[Observation, "UsersAligner", float]:
        """Following the chips' phase is cheap, so it never counts as settled."""
        frame, before = self.frame, self.packet.alignment
        if self.is_clean:
            return _turned_back(channel, beliefs), self, 1.0
        rows, spreading = self._sent_signatures(channel), frame.users.chips_per_symbol
        sent = frame.pilot + summed_chips(beliefs.posterior_mean, rows, spreading)
        moved, _ = self.packet.refitted(
            self.shared, sent, beliefs.error_variance * frame.data_share
        )
        if moved.alignment.added is None and before.bare() is before:
            return _turned_back(channel, beliefs), replace(self, packet=moved, is_clean=True), 1.0
        return *of_packet(frame, moved, self.length), 1.0

    def _sent_signatures(self, channel: ChannelEstimate) -> Complexes:
        """Each user's, before the shared channel. The taps lack its weakest echoes."""
        responses = channel.taps[0].transpose(1, 2, 0).reshape(channel.taps.shape[2], 1, -1)
        reach, count = self.frame.reach_chips, self.frame.reach_chips + len(self.chip_taps) - 1
        spare, ridge = max(count - responses.shape[2], 0), NOISE_FLOOR * energy(self.chip_taps)
        is_held = padded(np.ones(count - spare), 0, spare)
        heard = padded(responses, 0, spare)[..., :count]
        return single(deconvolve(heard, self.chip_taps[np.newaxis], is_held, np.full(reach, ridge)))

    def steadied(self, channel: ChannelEstimate) -> None:
        """Users' taps are taken as still."""

    def measured(self, channel: ChannelEstimate, first: Measurements) -> Measurements:
        measured = self.packet.measured(self.shared, first)
        if self.packet.alignment.added is not None and not self.packet.lead_moves:
            return measured  # What seemed to move was a flaw or another signal.
        return replace(
            measured,
            doppler_spread_cycles=first.doppler_spread_cycles,
            is_too_fast=first.is_too_fast,
        )


def _turned_back(channel: ChannelEstimate, beliefs: Beliefs) -> Observation:
    """Without what is left of the carrier's phase, as all the users' symbols show it."""
    observation, expected = channel.observation, channel.predicted(beliefs.posterior_mean)
    count = len(observation.block)
    edges = np.unique(np.arange(_PHASE_SEGMENTS) * count // _PHASE_SEGMENTS)
    turns = np.add.reduceat(np.sum(observation.samples * expected.conj(), axis=0), edges)
    centres, precision = (
        edges + count / len(edges) / 2,
        2 * np.abs(turns).astype(float) / channel.n0,
    )
    fitted_rad, _, _ = smooth_phase(np.angle(turns).astype(float), precision, centres, 2)
    phase_rad = np.interp(np.arange(count), centres, fitted_rad)
    return replace(observation, samples=observation.samples * phasors(-phase_rad))
