"""A pass's bit likelihoods, on a scale that predicts its errors."""

from typing import Any

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats, picked, power
from testbed.link.block import Block, Places
from testbed.link.demapping import Demapper, blind_fit, differential_llr
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass, bits_in

_ROUNDS = 12  # Of expectation maximisation. 64-QAM at a BER of 0.06 takes that many to settle.
LEAST_LLR = 1e-6
_PINNED_SHARE = 1e-3  # Of the variance. One true error in a thousand is as small.


def likelihoods(
    block: Block,
    channel: ChannelEstimate | None,
    result: Pass,
    variance: Floats | None,
    *,
    is_exact: bool = False,
) -> Floats:
    """(users, bits), after any decoding. Of `variance`, only the shape counts unless `is_exact`."""
    soft, leverage = result.soft, channel.leverage if channel else 0.0
    shapes: Any = np.ones(len(soft)) if variance is None else variance
    is_exact = is_exact and variance is not None
    if not is_exact and channel is not None and channel.observation.weights is not None:
        shapes = shapes.reshape(len(soft), -1) / channel.say

    def of_part(part: Block, at: Places) -> Floats:
        own = shapes[:, at] if shapes.ndim == 2 else shapes
        if is_exact:
            return llr_of(part, part.demappers(soft[:, at], own))
        users = zip(soft[:, at], own, part.known, strict=True)
        return llr_of(part, [_demapper(part, *user, leverage) for user in users])

    llr = block.by_parts(of_part)
    if block.code is not None:
        llr = np.array([block.code.decode_soft(row).information_llr for row in llr])
    return agreeing(llr, bits_in(block, result))


def agreeing(llr: Floats, bits: Bits) -> Floats:
    """A sequence detector or a hard decoder may overrule an estimate. That bit then counts as a
    toss-up, so that the signs are always the bits that were scored.
    """
    signs = 1 - 2 * bits.astype(np.float32)
    signed: Floats = signs * np.maximum(signs * llr, np.float32(LEAST_LLR))
    return signed


def llr_of(block: Block, demappers: list[Demapper]) -> Floats:
    """Of the bits that each user's data symbols carry, from demappers of the descrambled data."""
    if not block.is_differential:
        return np.array([each.llr() for each in demappers])
    points, data = block.constellation, block.data_positions
    sectors = np.eye(points.symmetry, dtype=np.float32)
    before = sectors[:, points.sectors(block.descrambled(block.known)[0])]
    chances = demappers[0].chances()
    before[:, data] = sectors[:, points.sectors(points.points)] @ (chances / chances.sum(axis=0))
    before = np.column_stack([sectors[0], before[:, :-1]])
    return differential_llr(points, chances, picked(before, data))[np.newaxis]


def _demapper(
    block: Block, soft: Complexes, variance: Floats, known: Complexes, leverage: float
) -> Demapper:
    """A receiver's own variance is up to a third too low where decisions are poor, so gain and
    variance are fitted to the known symbols and the constellation.
    """
    points, data = block.constellation, block.data_positions
    soft, mean = block.descrambled(soft).astype(complex), block.descrambled(known).astype(complex)
    shape = np.broadcast_to(np.maximum(variance, 1e-12), len(soft)).astype(float)
    shape, unsure = shape / shape.mean(), np.zeros(len(soft))
    # Points on a line err along it alone. Their echoes do too, so that need not be half the error.
    line = np.mean(points.points.astype(complex) ** 2)
    parts = 1 if abs(line) > 1 - _PINNED_SHARE else 2
    if parts == 1:
        soft, mean = ((each + line * each.conj()) / 2 for each in (soft, mean))
    gain, level = blind_fit(points, soft[data])
    # Some receivers put the known symbols themselves among their estimates, which shows no error.
    is_pinned = block.is_known & (power(soft - mean) < _PINNED_SHARE * level)
    weights = ~is_pinned / shape
    least_gain = _PINNED_SHARE * gain  # Estimates that follow nothing would drive it to 0.
    for _ in range(_ROUNDS):
        demapper = Demapper(points, soft[data] / gain, level * shape[data])
        mean[data], unsure[data] = demapper.posterior()
        pull, energy = (soft * mean.conj()).real @ weights, (power(mean) + unsure) @ weights
        gain = max(float(pull / (energy + 1e-30)), least_gain)
        level = (
            2 / parts * float((power(soft / gain - mean) + unsure) @ weights / np.sum(~is_pinned))
        )
    # The channel was fitted to the beliefs, which drew each estimate towards its own. Undo that.
    left_out = mean + (soft / gain - mean) / (1 - leverage)
    return Demapper(points, left_out[data], level * shape[data] / (1 - leverage) ** 2)
