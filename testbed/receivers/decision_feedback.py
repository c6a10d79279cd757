"""The decision-feedback equalizers that work from a channel estimate."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_toeplitz

from testbed.dsp.arrays import Complexes, Mask
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import idft
from testbed.receivers.deciders import slice_block
from testbed.receivers.linear import settled_channel, zero_forcing_gain
from testbed.receivers.observation import Observation, Pass, Receiver


class DecisionFeedback(Receiver):
    """The form with an unlimited feedforward filter: a linear equalizer, then a predictor that
    takes from its error what the errors of the past decisions foretell.
    """

    sequential = True

    def __init__(self, *, zero_forcing: bool) -> None:
        self._zero_forcing = zero_forcing

    def passes(self, observation: Observation) -> Iterator[Pass]:
        block, channel = observation.block, settled_channel(observation)
        matched, gain = channel.folded()
        divisor = zero_forcing_gain(gain) if self._zero_forcing else gain + channel.noise_variance
        memory = observation.channel_length - 1
        lags = idft(channel.noise_variance / divisor.astype(float))[: memory + 1]
        predictor = solve_toeplitz(lags[:-1], lags[1:]) if memory else np.zeros(0, complex)
        error = float((lags[0] - np.vdot(predictor, lags[1:])).real)
        scale = 1.0 if self._zero_forcing else 1 / max(1 - error, 1e-6)

        # A circular block has no known start, so the loop runs in through the block's end.
        linear = idft(matched / divisor)
        run_in = min(len(block), 4 * memory) if observation.cyclic else 0
        order = np.arange(-run_in - memory, len(block))
        is_known = block.is_known[order % len(block)] | (order < -run_in)
        decisions = slice_block(block, linear[: len(block)])[order % len(block)]
        if not observation.cyclic:
            decisions[:memory] = 0
        soft = _decide_in_order(
            linear[order % len(linear)],
            decisions,
            is_known,
            np.asarray(predictor, np.complex64),
            scale,
            block.constellation.points,
        )
        yield Pass(decisions[-len(block) :], soft[-len(block) :], error * scale)


@compiled
def _decide_in_order(
    linear: Complexes,
    decisions: Complexes,
    is_known: Mask,
    predictor: Complexes,
    scale: float,
    points: Complexes,
) -> Complexes:
    """Overwrites the decisions that are not known."""
    soft = np.zeros_like(linear)
    for n in range(len(predictor), len(linear)):
        value = linear[n]
        for k in range(len(predictor)):
            value -= predictor[k] * (linear[n - 1 - k] - decisions[n - 1 - k])
        soft[n] = value * scale
        if not is_known[n]:
            decisions[n] = points[np.argmin(np.abs(points - soft[n]))]
    return soft
