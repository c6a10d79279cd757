"""Cancels intersymbol interference on a single link whose taps change within the block."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, largest_part, mean_of, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.moving_convolution import overlapping_pieces
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.bin_sums import with_mirror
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
    if 2 * largest_part(mean) > _LARGEST_MEAN:
        mean = mean / np.maximum(np.abs(mean) / _LARGEST_MEAN, 1)
    block, knots = observation.block, Knots(channel)
    by_symbol = np.broadcast_to(beliefs.variance.reshape(-1), len(block))
    variance = by_symbol[knots.symbols.clip(channel.first_symbol, len(block) - 1)].astype(float)
    responses = dft(single(channel.taps[:, :, 0]), knots.bins)
    residual = knots.residual_spectra(mean)
    noise = channel.knot_noise(variance)
    filtered, (mu, spare) = _filtered(residual, responses, noise, variance, block.is_offset)
    change = np.roll(knots.joined(idft(filtered), len(block)), channel.first_symbol)
    mu, spare = knots.by_symbol(mu), knots.by_symbol(spare)
    if block.interleaver is not None:
        soft = mean + block.from_spectrum(dft(change)) * (1 / mean_of(mu))
        return Estimates(soft[np.newaxis], np.array([mean_of(spare) / mean_of(mu)]))
    soft = mean + change / mu.astype(np.float32)
    return Estimates(soft[np.newaxis], (spare / mu)[np.newaxis])


@compiled
def _filtered(
    residual: Complexes, responses: Complexes, noise: Floats, variance: Floats, is_offset: bool
) -> tuple[Complexes, Floats]:
    """B·residual, (knots, bins). Also each knot's μ, and its 1 − v·μ without the subtraction."""
    knots, rows, bins = responses.shape
    filtered, sums = np.zeros((knots, bins), np.complex64), np.empty((2, knots))
    gain = np.empty(bins, np.float32)
    for knot in range(knots):
        line, mu, total = filtered[knot], np.float32(0), np.float32(0)
        for k in range(bins):
            gain[k] = 0
        for row in range(rows):
            for k in range(bins):
                line[k] += responses[knot, row, k].conjugate() * residual[knot, row, k]
                gain[k] += squared(responses[knot, row, k])
        n0, v = np.float32(noise[knot]), np.float32(variance[knot])
        seen = with_mirror(gain) if is_offset else gain
        for k in range(bins):
            weight = np.float32(1) / (n0 + v * seen[k])
            line[k] = complex(line[k].real * weight, line[k].imag * weight)
            mu, total = mu + weight * gain[k], total + weight
        sums[0, knot], sums[1, knot] = max(mu / bins, _LEAST_GAIN), total / bins * noise[knot]
    return filtered, sums


class Knots:
    """Cuts the block's samples into overlapping pieces about each knot, and joins the outputs."""

    def __init__(self, channel: ChannelEstimate) -> None:
        assert channel.motion is not None
        self._channel, self._spacing = channel, channel.motion.spacing
        self.symbols = channel.knot_symbols
        self.bins = fast_length(_TRANSFORM_SPACINGS * self._spacing)
        self._before = self.bins // 2 - channel.mean_delay

    def residual_spectra(self, symbols: Complexes) -> Complexes:
        """(knots, rows, bins), of pieces with a knot's own symbol at `_before`."""
        first = int(self.symbols[0]) - self._before + self._channel.observation.lead_length
        residual = single(self._channel.whole_residual(symbols))
        return dft(overlapping_pieces(residual, first, self._spacing, len(self.symbols), self.bins))

    def joined(self, pieces: Complexes, count: int) -> Complexes:
        """So many outputs, from the channel's `first_symbol` on."""
        spacing, here = self._spacing, self._before
        after, before = pieces[:, here : here + spacing], pieces[:, here - spacing : here]
        leaving, coming = np.concatenate([before[:1], after]), np.concatenate([before, after[-1:]])
        ramp = np.arange(spacing, dtype=np.float32) / spacing
        line: Complexes = (leaving + (coming - leaving) * ramp).ravel()
        return line[spacing - int(self.symbols[0]) + self._channel.first_symbol :][:count]

    def by_symbol(self, values: Floats) -> Floats:
        first = self._channel.first_symbol
        times = first + np.arange(len(self._channel.observation.block))
        return np.roll(np.interp(times, self.symbols, values), first)
