"""The iterated-decision multiuser detectors, and the classical ones of journal §3.1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solve

from testbed.dsp.arrays import Complexes, power
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.deciders import decide_soft, slice_block
from testbed.receivers.least_squares_canceller import SYMBOLS_PER_WEIGHT
from testbed.receivers.multipass import Style, multipass
from testbed.receivers.multiuser.fading_canceller import FadingCanceller
from testbed.receivers.multiuser.matrix_canceller import LeastSquaresDetector, MatrixCanceller
from testbed.receivers.multiuser.observation import UsersObservation, UsersReceiver
from testbed.receivers.observation import Pass

MAX_HYPOTHESES = 4**8
MAX_WEIGHTS = 1024
_RLS_STEP_SYMBOLS = 64


def settled_model(observation: UsersObservation) -> MatrixCanceller:
    """A classical receiver also refines its channel from decisions; these are linear ones."""
    model, start = MatrixCanceller(observation), Beliefs.before_any_pass(observation.block)
    for _ in range(3 if observation.true_taps is None and observation.depth > 1 else 0):
        model.learn(decide_soft(observation.block, model.cancel(start), start))
    return model


def sliced(block: Block, estimates: Estimates) -> Pass:
    return Pass(
        slice_block(block, estimates.soft), estimates.soft, float(np.mean(estimates.variance))
    )


def _cancelled(model: MatrixCanceller, decisions: Complexes) -> Estimates:
    """The matched filters, with these decisions' interference taken out in full."""
    return model.cancel(
        replace(
            Beliefs.before_any_pass(model.block), mean=decisions, variance=np.zeros(len(decisions))
        )
    )


class Iterated(UsersReceiver):
    iterative = True

    def __init__(self, style: Style) -> None:
        self._style = style

    def passes(self, observation: UsersObservation) -> Iterator[Pass]:
        if observation.true_fading is not None:
            return multipass(FadingCanceller(observation), self._style)
        weights = len(observation.received) + len(observation.block.known)
        journal_filter = (
            self._style != "soft"
            and observation.true_taps is None
            and observation.depth == 1
            and len(observation.block) >= SYMBOLS_PER_WEIGHT * weights
        )
        canceller = LeastSquaresDetector if journal_filter else MatrixCanceller
        return multipass(canceller(observation), self._style)


class Mmse(UsersReceiver):
    def passes(self, observation: UsersObservation) -> Iterator[Pass]:
        model = (
            FadingCanceller(observation) if observation.true_fading else settled_model(observation)
        )
        yield sliced(model.block, model.cancel(Beliefs.before_any_pass(model.block)))


class Multistage(UsersReceiver):
    """It trusts every decision. Its first stage is the matched filter."""

    def __init__(self, *, iterative: bool) -> None:
        self.iterative = iterative

    def passes(self, observation: UsersObservation) -> Iterator[Pass]:
        model, decisions = settled_model(observation), observation.block.known
        while True:
            result = replace(sliced(model.block, _cancelled(model, decisions)), variance=None)
            yield result
            if not self.iterative or np.array_equal(result.decisions, decisions):
                return
            decisions = result.decisions


class Decorrelator(UsersReceiver):
    def passes(self, observation: UsersObservation) -> Iterator[Pass]:
        model = settled_model(observation)
        # With more users than chips there is no inverse, and some interference stays.
        inverse = np.linalg.pinv(model.gram, rtol=1e-9, hermitian=True)
        gains = np.einsum("fik,fki->i", inverse, model.gram).real / len(inverse)
        soft = model.from_bins(inverse @ model.matched) / gains[:, np.newaxis]
        noise = model.noise_variance * np.einsum("fii->i", inverse).real / len(inverse)
        yield sliced(
            model.block, Estimates(soft.astype(np.complex64), noise / gains**2 + 1 / gains - 1)
        )


class Optimum(UsersReceiver):
    """Tries every combination of the users' symbols."""

    def passes(self, observation: UsersObservation) -> Iterator[Pass]:
        block = observation.block
        points, users = block.constellation.points, len(block.known)
        if len(points) ** users > MAX_HYPOTHESES or observation.depth > 1:
            raise InputError(
                f"optimum takes synchronous users without echoes, and {MAX_HYPOTHESES:,} "
                "combinations at most, which is 8 users of QPSK; use iterated-soft"
            )
        model = settled_model(observation)
        words = points[np.indices([len(points)] * users).reshape(users, -1)]
        energies = np.sum(words.conj() * (model.gram[0] @ words), axis=0).real.astype(np.float32)
        parts = np.vstack([words.real, words.imag])
        heard = 2 * np.vstack([model.matched[0].real, model.matched[0].imag]).T
        batches = np.array_split(heard, 1 + len(heard) * len(energies) // 2**21)
        best = np.concatenate([np.argmax(batch @ parts - energies, axis=1) for batch in batches])
        decisions = np.where(block.is_known, block.known, words[:, best])
        yield replace(sliced(block, _cancelled(model, decisions)), decisions=decisions)


class RlsLinear(UsersReceiver):
    """Least squares that forgets nothing: on the training, then on its own decisions in turn."""

    def passes(self, observation: UsersObservation) -> Iterator[Pass]:
        block, depth = observation.block, observation.depth
        lags = range(1 - depth, depth)
        if not len(lags) * len(observation.received) <= min(MAX_WEIGHTS, block.is_known.sum()):
            raise InputError(
                f"rls-linear has {len(lags) * len(observation.received)} weights here; it needs as "
                f"many training symbols, and its limit is {MAX_WEIGHTS}"
            )
        inputs = np.vstack([np.roll(observation.received, k, axis=1) for k in lags]).astype(complex)
        ridge = 1e-4 * np.mean(power(inputs)) * np.eye(len(inputs))
        seen = inputs[:, block.is_known]
        products, pulls = (
            seen @ seen.conj().T + ridge,
            seen @ block.known[:, block.is_known].conj().T,
        )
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
        yield sliced(block, Estimates(output, np.maximum(1 / gains - 1, 0)))
