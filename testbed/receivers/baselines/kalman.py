"""The recursive equalizers of CDMA §3. The state is every user's last few symbols."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.signatures import by_symbol
from testbed.receivers.baselines.multiuser import MultiuserReceiver
from testbed.receivers.beliefs import Estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass, without_variance
from testbed.receivers.receiver import sliced

MAX_STATE = 256  # Each period's time grows at least as its square.
Kind = Literal["mmse", "zf", "mf", "dfe"]
# The chips × state matrix A[n] of CDMA (15), with the newest symbols first.
Matrices = Callable[[int], Complexes]


@dataclass(frozen=True, eq=False)
class Kalman(MultiuserReceiver):
    kind: Kind
    smoothing_lag: int | None = None

    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        block, depth = channel.observation.block, channel.observation.channel_length
        lag = depth if self.smoothing_lag is None else self.smoothing_lag
        if (size := len(block.known) * max(depth, lag + 1)) > MAX_STATE:
            raise InputError(
                f"the Kalman state has {size} symbols, and its limit is {MAX_STATE}; use fewer "
                "users, shorter signatures or a lower users.smoothing_lag"
            )
        received, matrices, noise = channel.observation.samples, _matrices(channel), channel.n0
        if self.kind == "mf":
            yield without_variance(sliced(channel, _matched(received, matrices, block)))
            return
        if self.kind == "zf":  # The limit of (20b) is (24) with a pseudo-inverse.
            noise = 1e-7 * float(np.mean(power(received)))
        means, errors = recursion(received, matrices, block, noise, lag, decides=self.kind == "dfe")
        gains = np.where(block.is_known, 1, np.maximum(1 - errors, 1e-6))
        variance = errors / gains
        variance[:, block.is_known] = variance[:, block.data_positions].mean(axis=1, keepdims=True)
        result = sliced(channel, Estimates((means / gains).astype(np.complex64), variance))
        yield without_variance(result) if self.kind == "zf" else result


def recursion(
    received: Complexes, matrices: Matrices, block: Block, noise: float, lag: int, *, decides: bool
) -> tuple[Complexes, Floats]:
    """CDMA (20): each symbol's estimate and its error, `lag` periods after it was sent.

    If it `decides`, each estimate is sliced and the state is then conditioned on the decision.
    """
    users, count = block.known.shape
    reach = matrices(0).shape[1]
    size = max(reach, users * (lag + 1))
    state: Complexes = np.zeros(size, complex)
    covariance = np.eye(size, dtype=complex)
    means, errors = np.empty((users, count), complex), np.empty((users, count))
    due, floor = slice(users * lag, users * (lag + 1)), noise * np.eye(len(received))
    # A circular block has no known start, so the loop runs in through the block's end.
    for step in range(-min(count, 2 * size // users), count + lag):
        n = step % count
        state[users:] = state[:-users].copy()
        covariance[users:, users:] = covariance[:-users, :-users].copy()
        state[:users], covariance[:users], covariance[:, :users] = block.known[:, n], 0, 0
        covariance[range(users), range(users)] = not block.is_known[n]
        observed = matrices(n)
        seen = observed @ covariance[:reach]
        gain = np.linalg.solve(seen[:, :reach] @ observed.conj().T + floor, seen).conj().T
        state += gain @ (received[:, n] - observed @ state[:reach])
        covariance -= gain @ seen
        covariance = (covariance + covariance.conj().T) / 2
        sent = (step - lag) % count
        means[:, sent], errors[:, sent] = state[due], covariance[due, due].diagonal().real
        if decides and not block.is_known[sent]:
            decisions = block.constellation.slice(
                state[due] / np.maximum(1 - errors[:, sent], 1e-6)
            )
            due_covariance = covariance[due, due] + 1e-9 * np.eye(users)
            gain = np.linalg.solve(due_covariance, covariance[due]).conj().T
            state += gain @ (decisions - state[due])
            covariance -= gain @ covariance[due]
    return means, errors


def _matched(received: Complexes, matrices: Matrices, block: Block) -> Estimates:
    """CDMA (25) in the limit where it is meant to hold: noise far above the interference."""
    users, count = block.known.shape
    sums, energies = np.zeros((count, users), complex), np.zeros((count, users))
    for n in range(count):
        observed = matrices(n)
        sent = (n - np.arange(observed.shape[1] // users)) % count
        sums[sent] += (received[:, n] @ observed.conj()).reshape(-1, users)
        energies[sent] += np.sum(power(observed), axis=0).reshape(-1, users)
    return Estimates((sums / energies).T.astype(np.complex64), np.zeros(users))


def _matrices(channel: ChannelEstimate) -> Matrices:
    fading, spreading = channel.fading, len(channel.observation.samples)
    if fading is None:
        fixed = channel.still_taps.transpose(0, 2, 1).reshape(spreading, -1).astype(np.complex64)
        return lambda _: fixed
    delays = fading.gains.shape[1]
    shifted = np.array(
        [
            by_symbol(np.pad(fading.signatures, ((0, 0), (d, delays - 1 - d))), spreading)
            for d in range(delays)
        ]
    )

    def matrix(n: int) -> Complexes:
        gains = fading.gains[:, :, n * spreading : (n + 1) * spreading]
        observed: Complexes = np.einsum("udq,dkqu->qku", gains, shifted).reshape(spreading, -1)
        return observed

    return matrix
