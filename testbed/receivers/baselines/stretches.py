"""Lets an equalizer for a still channel work through one that moves, a stretch at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, Integers
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.observation import Observation
from testbed.receivers.passes import Pass

_PIECE_SPACINGS = 5  # One is kept. Two on each side let the filters and the feedback settle.


def by_stretches(channel: ChannelEstimate, equalize: Callable[[ChannelEstimate], Pass]) -> Pass:
    """Each knot's taps equalize the symbols nearest to it, within a longer circular piece.

    The piece is what those taps would have given for the linear estimates, plus what these leave
    unexplained. So its ends join, and no decision is lent to the equalizer.
    """
    if channel.motion is None:
        return equalize(channel)
    block, spacing = channel.observation.block, channel.motion.spacing
    linear = linear_estimates(channel)
    mean = np.where(block.is_known, block.known, linear.soft / (1 + linear.variance))[0]
    residual, sent = channel.whole_residual(mean), block.as_sent(mean.astype(np.complex64))
    bins, soft, decisions = fast_length(_PIECE_SPACINGS * spacing), sent.copy(), sent.copy()
    times = channel.first_symbol + np.arange(len(block))
    nearest = (times - channel.knot_symbols[0] + spacing // 2) // spacing
    nearest, variance = np.minimum(nearest, len(channel.taps) - 1), 0.0
    for knot in np.unique(nearest).tolist():
        kept = times[nearest == knot]
        before = (bins - len(kept)) // 2
        result = equalize(_piece(channel, knot, kept[0] - before + np.arange(bins), residual, sent))
        soft[kept], decisions[kept] = (
            each[0, before : before + len(kept)] for each in (result.soft, result.decisions)
        )
        variance += (result.variance or 0) * len(kept) / len(block)
    if block.interleaver is None:
        return Pass(decisions[np.newaxis], soft[np.newaxis], variance)
    symbols = block.from_spectrum(dft(soft))[np.newaxis]
    return Pass(block.slice(symbols), symbols, variance)


def _piece(
    channel: ChannelEstimate, knot: int, times: Integers, residual: Complexes, sent: Complexes
) -> ChannelEstimate:
    whole, taps = channel.observation, channel.taps[knot : knot + 1]

    def cut(values: NDArray[Any]) -> NDArray[Any]:
        is_there = whole.cyclic | ((times >= 0) & (times < values.shape[-1]))
        return np.asarray(values.take(times, axis=-1, mode="wrap") * is_there)

    heard = times + whole.lead_length
    left = residual.take(heard, axis=1, mode="clip") * ((heard >= 0) & (heard < residual.shape[1]))
    samples = left + idft(dft(taps[0, :, 0], len(times)) * dft(cut(sent)))
    block = replace(whole.block.mapped(cut), is_known=~cut(~whole.block.is_known), code=None)
    observation = Observation(block, samples, whole.channel_length, cyclic=True)
    noise = np.full(len(samples), channel.knot_noise(0)[knot])
    return ChannelEstimate(observation, taps, noise, channel.training_energy)
