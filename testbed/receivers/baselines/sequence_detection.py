"""Maximum-likelihood sequence detection, by Viterbi's algorithm on the matched filter's output."""

import math
from collections.abc import Iterator

import numpy as np

from testbed.dsp.arrays import Complexes, Mask, power
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft, idft
from testbed.errors import InputError
from testbed.receivers.baselines.stretches import by_stretches
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass
from testbed.receivers.receiver import Baseline

MAX_STATES = 4096  # Each takes a byte for every symbol of the block.
# Symbols of run-in at each end of a circular block, for each symbol of memory.
_RUN_IN = 20
# Of the signal. Lags past the limit that interfere less, on each side, leave the first decisions
# good enough to cancel them. An interferer's notch gives such lags to the shortest channel.
_FAR_SHARE = 0.05


class SequenceDetector(Baseline):
    sequential = True

    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        yield by_stretches(channel, _detected)


def _detected(channel: ChannelEstimate) -> Pass:
    observation, block = channel.observation, channel.observation.block
    matched, gain = channel.matched_filter
    lags = idft(gain.astype(float))[: observation.channel_length]
    memory, is_whole = _memory(lags, channel)
    # With the known symbols' part taken out, they can stand in the trellis as zeros.
    outputs = idft(matched - gain * dft(block.known[0], observation.bins))[: len(block)]
    margin = _RUN_IN * memory if observation.cyclic else 0
    order = np.arange(-margin, len(block) + margin) % len(block)
    points, phasors = block.alphabet[order % len(block.alphabet)], block.phasors[order]

    def data(outputs: Complexes) -> Complexes:
        near = lags[: memory + 1]
        path = _best_path(outputs[order], block.is_known[order], near, points, phasors)
        return path[margin : margin + len(block)]

    found = data(outputs)
    if not is_whole:
        far_gain = gain - 2 * dft(lags[: memory + 1], observation.bins).real + lags[0].real
        found = data(outputs - idft(far_gain * dft(found, observation.bins))[: len(block)])
    decisions = block.known + found
    # It has no slicer, so `soft` is each symbol with the others' interference removed.
    estimates = cancel(channel, Beliefs.hard(decisions, decisions, 0))
    return Pass(decisions, estimates.soft, float(estimates.variance[0]))


def _memory(lags: Complexes, channel: ChannelEstimate) -> tuple[int, bool]:
    """The last lag that the trellis holds, and whether no later one counts."""
    constellation, noise = channel.observation.block.constellation, channel.n0
    most = int(math.log2(MAX_STATES)) // constellation.bits_per_symbol
    interference = power(lags) / lags[0].real
    if not channel.is_given or len(lags) - 1 > most:
        # A lag counts from 20 dB under the noise, 40 under the signal, and 15 over its own error.
        floor = max(0.01 * noise, 1e-4 * lags[0].real, 30 * noise / channel.training_energy)
        interference[1:][interference[1:] < floor] = 0
    memory = int(np.flatnonzero(interference)[-1])
    ringing = 2 * (1 - channel.observation.kept_share)  # A notch leaves it in the taps.
    if np.sum(interference[most + 1 :]) > (_FAR_SHARE + ringing) * lags[0].real:
        raise InputError(
            f"mlsd is limited to {MAX_STATES} states, which is {most + 1} taps of "
            f"{constellation.name}, and this channel has about {memory + 1}; use iterated-search"
        )
    return min(memory, most), memory <= most


@compiled
def _best_path(
    outputs: Complexes, is_zero: Mask, lags: Complexes, points: Complexes, phasors: Complexes
) -> Complexes:
    """Maximises Σ Re conj(x[n])·(2y[n] − g[0]·x[n] − 2·Σ g[k]·x[n − k]), Ungerboeck's metric.

    A state's digits are the last symbols, the newest lowest. Symbols before the first are zero.
    """
    order, memory = points.shape[1], len(lags) - 1
    states = order**memory
    best_oldest = np.zeros((len(outputs), states), np.uint8)
    metrics, following = np.zeros(states), np.empty(states)
    echoes = np.empty(states, np.complex128)
    for n in range(len(outputs)):
        echoes[0], filled = 0, 1
        for k in range(1, memory + 1):
            lag = lags[k] * phasors[n - k] if n >= k and not is_zero[n - k] else 0
            for digit in range(order - 1, -1, -1):
                for state in range(filled):
                    echoes[digit * filled + state] = (
                        echoes[state] + lag * points[max(n - k, 0), digit]
                    )
            filled *= order
        following[:] = -np.inf
        for state in range(states):
            pull = 2 * (outputs[n] - echoes[state]) * np.conj(phasors[n])
            for digit in range(order):
                point = 0 if is_zero[n] else points[n, digit]
                metric = metrics[state] + (np.conj(point) * (pull - lags[0].real * point)).real
                oldest, after = divmod(state * order + digit, states)
                if metric > following[after]:
                    following[after], best_oldest[n, after] = metric, oldest
        metrics, following = following, metrics
    path = np.zeros(len(outputs), np.complex64)
    state = int(np.argmax(metrics))
    for n in range(len(outputs) - 1, -1, -1):
        state, digit = divmod(int(best_oldest[n, state]) * states + state, order)
        path[n] = 0 if is_zero[n] else points[n, digit] * phasors[n]
    return path
