"""Cancels intersymbol interference on a single link whose taps change within the block."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate

# A knot's filter gives two spacings of output. The rest of its transform is room for its tails.
_TRANSFORM_SPACINGS = 8
_LEAST_GAIN = 1e-3  # An SINR of −30 dB, where the channel is lost. Less would only overflow.
# Where the taps are far from right, extrinsic means grow from pass to pass. Sound ones are less.
_LARGEST_MEAN = 30


def cancel_moving(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """The residual r − H·mean is exact. Each knot filters it by its own B = conj(A)/(N0 + v·|A|²).

    That filter is only approximate, which costs nothing once the residual is small. An
    interleaved block has one gain and one variance. Otherwise each symbol has its own.
    """
    observation, mean = channel.observation, beliefs.extrinsic_mean[0]
    mean = mean / np.maximum(np.abs(mean) / _LARGEST_MEAN, 1)
    block, knots = observation.block, _Knots(channel)
    by_symbol = np.broadcast_to(beliefs.variance.reshape(-1), len(block))
    variance = by_symbol.take(knots.symbols, mode="clip").astype(np.float32)[:, np.newaxis]
    responses = dft(channel.taps[:, :, 0], knots.bins)
    gain = power(responses).sum(axis=1)
    weights = 1 / (channel.knot_noise[:, np.newaxis].astype(np.float32) + variance * gain)
    residual = dft(knots.cut(channel.residual(mean)))
    change = knots.joined(idft(np.sum(responses.conj() * residual, axis=1) * weights))
    mu = np.maximum(np.mean(weights * gain, axis=1), _LEAST_GAIN)
    # 1 − v·μ, without the subtraction.
    spare = np.mean(weights, axis=1) * channel.knot_noise
    mu, spare = knots.by_symbol(mu), knots.by_symbol(spare)
    if block.interleaver is not None:
        soft = mean + block.from_spectrum(dft(change)) / np.float32(mu.mean())
        return Estimates(soft[np.newaxis], np.array([spare.mean() / mu.mean()]))
    soft = mean + change / mu.astype(np.float32)
    return Estimates(soft[np.newaxis], (spare / mu)[np.newaxis])


class _Knots:
    """Cuts the block's samples into overlapping pieces about each knot, and joins the outputs."""

    def __init__(self, channel: ChannelEstimate) -> None:
        assert channel.motion is not None
        self._observation, self._spacing = channel.observation, channel.motion.spacing
        self.symbols = channel.knot_symbols
        self.bins = fast_length(_TRANSFORM_SPACINGS * self._spacing)
        self._before = self.bins // 2 - channel.mean_delay

    def cut(self, samples: Complexes) -> Complexes:
        """(knots, rows, bins), with a knot's own symbol at `_before`."""
        first = self._before - int(self.symbols[0])
        padded = np.pad(samples, ((0, 0), (first, self.bins + self._spacing)))
        pieces = sliding_window_view(padded, self.bins, axis=1)[:, :: self._spacing]
        return np.ascontiguousarray(pieces[:, : len(self.symbols)].transpose(1, 0, 2))

    def joined(self, pieces: Complexes) -> Complexes:
        """In a circular block, the prefix's outputs are added to their twins at its end."""
        spacing, here, count = self._spacing, self._before, len(self._observation.block)
        leaving = np.pad(pieces[:, here : here + spacing], ((1, 0), (0, 0)))
        coming = np.pad(pieces[:, here - spacing : here], ((0, 1), (0, 0)))
        leaving[0], coming[-1] = coming[0], leaving[-1]
        ramp = np.arange(spacing, dtype=np.float32) / spacing
        line = (leaving + (coming - leaving) * ramp).ravel()
        start = spacing - int(self.symbols[0])
        outputs: Complexes = line[start : start + count].copy()
        if self._observation.cyclic:
            prefix, tail = line[:start][-min(count, spacing) :], line[start + count :][:count]
            outputs[count - len(prefix) :] += prefix
            outputs[: len(tail)] += tail
        return outputs

    def by_symbol(self, values: Floats) -> Floats:
        return np.interp(np.arange(len(self._observation.block)), self.symbols, values)
