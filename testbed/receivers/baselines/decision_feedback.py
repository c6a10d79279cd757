"""The decision-feedback equalizers that work from a channel estimate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz

from testbed.dsp.arrays import Complexes, Mask
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import idft
from testbed.receivers.baselines.linear import zero_forcing_gain
from testbed.receivers.baselines.stretches import by_stretches
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass
from testbed.receivers.receiver import Baseline

_RUN_IN = 4  # Symbols for each one of memory: a burst of wrong feedback seldom lasts longer.


@dataclass(frozen=True, eq=False)
class DecisionFeedback(Baseline):
    zero_forcing: bool
    sequential = True

    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        yield feed_back(channel, zero_forcing=self.zero_forcing)


def feed_back(channel: ChannelEstimate, *, zero_forcing: bool) -> Pass:
    return by_stretches(channel, lambda still: _fed_back(still, zero_forcing))


def _fed_back(channel: ChannelEstimate, zero_forcing: bool) -> Pass:
    """The form with an unlimited feedforward filter: a linear equalizer, then a predictor that
    takes from its error what the errors of the past decisions foretell.
    """
    observation, block = channel.observation, channel.observation.block
    matched, gain = channel.matched_filter
    divisor = zero_forcing_gain(gain) if zero_forcing else gain + channel.n0
    memory = observation.channel_length - 1
    lags = idft(channel.n0 / divisor.astype(float))[: memory + 1]
    predictor = solve_toeplitz(lags[:-1], lags[1:]) if memory else np.zeros(0, complex)
    error = float((lags[0] - np.vdot(predictor, lags[1:])).real)
    scale = 1.0 if zero_forcing else 1 / max(1 - error, 1e-6)

    # A circular block has no known start, so the loop runs in through the block's end.
    linear = idft(matched / divisor)
    run_in = min(len(block), _RUN_IN * memory) if observation.cyclic else 0
    order = np.arange(-run_in - memory, len(block))
    is_known = block.is_known[order % len(block)] | (order < -run_in)
    decisions = block.slice(linear[np.newaxis, : len(block)])[0, order % len(block)]
    if not observation.cyclic:
        decisions[:memory] = 0
    predictor, points = (
        np.asarray(predictor, np.complex64),
        block.alphabet[order % len(block.alphabet)],
    )
    phasors = block.phasors[order % len(block)]
    soft = _decide_in_order(
        linear[order % len(linear)], decisions, is_known, predictor, scale, points, phasors
    )
    return Pass(
        decisions[np.newaxis, -len(block) :], soft[np.newaxis, -len(block) :], error * scale
    )


@compiled
def _decide_in_order(
    linear: Complexes,
    decisions: Complexes,
    is_known: Mask,
    predictor: Complexes,
    scale: float,
    points: Complexes,
    phasors: Complexes,
) -> Complexes:
    """Overwrites the decisions that are not known."""
    soft = np.zeros_like(linear)
    for n in range(len(predictor), len(linear)):
        value = linear[n]
        for k in range(len(predictor)):
            value -= predictor[k] * (linear[n - 1 - k] - decisions[n - 1 - k])
        soft[n] = value * scale
        if not is_known[n]:
            plain = soft[n] * np.conj(phasors[n])
            decisions[n] = points[n, np.argmin(np.abs(points[n] - plain))] * phasors[n]
    return soft
