"""Deciders that go through a decoder."""

import numpy as np
from scipy.linalg import solve

from testbed.coding.code import hard_bits
from testbed.dsp.arrays import Complexes, Floats, power
from testbed.link.block import Block
from testbed.link.demapping import Demapper
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import extrinsic_beliefs, trusting
from testbed.records import replace


def decode_soft(
    estimates: Estimates, before: Beliefs, channel: ChannelEstimate, damping: float | None = None
) -> Beliefs:
    """Turbo equalization: expectation propagation on the decoder's posterior of each symbol."""
    block, demappers = channel.observation.block, None
    if channel.observation.weights is not None:
        variance = estimates.variance.reshape(len(estimates.soft), -1) / channel.say
        demappers = block.demappers(estimates.soft, variance)
    return decoded_beliefs(block, estimates, before, demappers, damping)


def decoded_beliefs(
    block: Block,
    estimates: Estimates,
    before: Beliefs,
    demappers: list[Demapper] | None = None,
    damping: float | None = None,
) -> Beliefs:
    """Without `demappers`, the estimates' errors are taken to be Gaussian."""
    assert block.code is not None
    demappers, users = demappers or block.demappers(estimates.soft, estimates.variance), []
    for demapper, last in zip(demappers, before.decodings or [None] * len(demappers), strict=True):
        llr = demapper.llr(last.extrinsic_llr if last else None)
        decoding = block.code.decode_soft(llr, last)
        sent = hard_bits(llr + decoding.extrinsic_llr)
        users.append((decoding, sent, *demapper.posterior(decoding.extrinsic_llr)))
    decodings, sent_bits, means, variances = zip(*users, strict=True)
    by_symbol = np.zeros(block.known.shape, np.float32)
    by_symbol[:, block.data_positions] = variances
    posterior = block.with_data(np.array(means)), by_symbol
    beliefs = extrinsic_beliefs(
        block, estimates, before, *posterior, block.mapping(np.array(sent_bits)), damping
    )
    llr = np.array([each.information_llr for each in decodings])
    return replace(beliefs, bits=hard_bits(llr), decodings=decodings, llr=llr)


def decode_hard(estimates: Estimates, _before: Beliefs, channel: ChannelEstimate) -> Beliefs:
    """Journal §2.3: feed back the decoded word, and judge ρ from the residual."""
    block = channel.observation.block
    assert block.code is not None
    demappers = block.demappers(estimates.soft, estimates.variance)
    bits, sent_bits = zip(*(block.code.decode_hard(each.llr()) for each in demappers), strict=True)
    decisions = block.mapping(np.array(sent_bits))
    rho = 1 - _error_energies(channel, decisions) / (2 * block.data_share)
    return replace(trusting(block, decisions, rho.clip(0, 1)), bits=np.array(bits))


def _error_energies(channel: ChannelEstimate, decisions: Complexes) -> Floats:
    """Each user's mean of |decision − sent|², from how far the residual lies above the noise."""
    observation = channel.observation
    if not observation.block.is_spread or channel.fading is not None:
        noise_power = float(channel.noise_variance.mean()) * observation.noise_share
        excess = float(channel.unexplained_power(decisions).mean()) - noise_power
        return np.full(len(decisions), excess * len(observation.samples) / channel.mean_energy)
    matched, gram = channel.matched_filters
    left = observation.from_bins(matched - gram @ observation.to_bins(decisions))
    noise_powers = channel.n0 * np.einsum("fii->i", gram).real / len(gram)
    coupling = np.mean(power(gram), axis=0)
    coupling += 1e-3 * np.diag(np.diag(coupling))  # Users with like signatures make it singular.
    energies: Floats = solve(coupling, np.mean(power(left), axis=1) - noise_powers)
    return energies
