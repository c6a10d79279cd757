"""The classical multiuser detectors of journal §3.1."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve

from testbed.dsp.arrays import Complexes, power
from testbed.errors import InputError
from testbed.receivers.baselines.linear import Mmse
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.matrix import cancel_by_matrices
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass, without_variance
from testbed.receivers.receiver import Baseline, FrameResult, Receiver, completed, sliced
from testbed.receivers.state import Acquisition

MAX_HYPOTHESES = 4**8  # Each is tried for every symbol period.
MAX_WEIGHTS = 1024  # Each step's time grows as their cube.
_RLS_STEP_SYMBOLS = 64  # The weights hardly move in so few, and one solve serves them all.


class MultiuserReceiver(Baseline):
    serves_single_link = False
    serves_spread_users = True


class MultiuserMmse(MultiuserReceiver, Mmse):
    """The same first pass as on a single link, under the name that the papers give it here."""


@dataclass(frozen=True, eq=False)
class Multistage(MultiuserReceiver):
    """It trusts every decision. Its first stage is the matched filter."""

    iterative: bool

    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        decisions = channel.observation.block.known
        while True:
            result = without_variance(_cancelled(channel, decisions))
            yield result
            if not self.iterative or np.array_equal(result.decisions, decisions):
                return
            decisions = result.decisions


def _cancelled(channel: ChannelEstimate, decisions: Complexes) -> Pass:
    """The matched filters, with these decisions' interference taken out in full."""
    estimates = cancel_by_matrices(channel, Beliefs.hard(decisions, decisions, 0))
    return sliced(channel, estimates)


class Decorrelator(MultiuserReceiver):
    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        matched, gram = channel.matched_filters
        # With more users than chips there is no inverse, and some interference stays.
        inverse = np.linalg.pinv(gram, rtol=1e-9, hermitian=True)
        gains = np.einsum("fik,fki->i", inverse, gram).real / len(inverse)
        soft = channel.observation.from_bins(inverse @ matched) / gains[:, np.newaxis]
        noise = channel.n0 * np.einsum("fii->i", inverse).real / len(inverse)
        variance = noise / gains**2 + 1 / gains - 1
        yield sliced(channel, Estimates(soft.astype(np.complex64), variance))


class Optimum(MultiuserReceiver):
    """Tries every combination of the users' symbols."""

    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        block = channel.observation.block
        points, users = block.constellation.points, len(block.known)
        if len(points) ** users > MAX_HYPOTHESES or channel.observation.channel_length > 1:
            raise InputError(
                f"optimum takes synchronous users without echoes, and {MAX_HYPOTHESES:,} "
                "combinations at most, which is 8 users of QPSK; use iterated-soft"
            )
        (matched,), (gram,) = channel.matched_filters
        words = points[np.indices([len(points)] * users).reshape(users, -1)]
        energies = np.sum(words.conj() * (gram @ words), axis=0).real.astype(np.float32)
        parts = np.vstack([words.real, words.imag])
        heard = 2 * np.vstack([matched.real, matched.imag]).T
        batches = np.array_split(heard, 1 + len(heard) * len(energies) // 2**21)
        best = np.concatenate([np.argmax(batch @ parts - energies, axis=1) for batch in batches])
        decisions = np.where(block.is_known, block.known, words[:, best])
        result = _cancelled(channel, decisions)
        yield replace(result, decisions=decisions, llr=result.llr if block.code else None)


class RlsLinear(Receiver):
    """Least squares that forgets nothing: on the training, then on its own decisions in turn."""

    serves_single_link = False
    serves_spread_users = True

    def receive(self, acquisition: Acquisition, limit: int) -> FrameResult:
        observation, state = acquisition.observation, None
        block, depth = observation.block, observation.channel_length
        lags = range(1 - depth, depth)
        if not len(lags) * len(observation.samples) <= min(MAX_WEIGHTS, block.is_known.sum()):
            raise InputError(
                f"rls-linear has {len(lags) * len(observation.samples)} weights here; it needs as "
                f"many training symbols, and its limit is {MAX_WEIGHTS}"
            )
        if acquisition.aligner is not None:
            with suppress(InputError):  # It can work from less training than the estimator needs.
                state = acquisition.settled(self.estimator)
                observation = state.channel.observation
        inputs = np.vstack([np.roll(observation.samples, k, axis=1) for k in lags]).astype(complex)
        ridge = 1e-4 * np.mean(power(inputs)) * np.eye(len(inputs))
        seen = inputs[:, block.is_known]
        products, pulls = seen @ seen.conj().T + ridge, seen @ block.training.conj().T
        output, count = np.empty(block.known.shape, np.complex64), seen.shape[1]
        data = block.data_positions
        for step in np.array_split(data, -(-len(data) // _RLS_STEP_SYMBOLS)):
            weights = solve(products, pulls, assume_a="pos", check_finite=False)
            gains = np.sum(weights.conj() * pulls, axis=0).real / count
            seen = inputs[:, step]
            output[:, step] = weights.conj().T @ seen / gains[:, np.newaxis]
            products += seen @ seen.conj().T
            pulls += seen @ block.constellation.slice(output[:, step]).conj().T
            count += len(step)
        output[:, block.is_known] = (
            weights.conj().T @ inputs[:, block.is_known] / gains[:, np.newaxis]
        )
        estimates = Estimates(output, np.maximum(1 / gains - 1, 0))
        result = Pass(block.slice(output), output, float(estimates.variance.mean()))
        channel = state.channel if state else None
        return FrameResult([completed(result, block, channel, estimates)], state)
