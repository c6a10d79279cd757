"""The decision-feedback equalizer that adapts by recursive least squares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, Mask, power
from testbed.dsp.compiled import compiled
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.receivers.baselines.decision_feedback import feed_back
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass
from testbed.receivers.receiver import Baseline

MAX_WEIGHTS = 1024  # Each symbol's time grows as their square.
# Its memory in symbols for each weight; forgetting then adds about 1% to the error.
_MEMORY_PER_WEIGHT = 50
# In fading it remembers only this many cycles of the Doppler spread, or two symbols a weight.
_MEMORY_CYCLES = 0.04


@dataclass(frozen=True, eq=False)
class RlsDecisionFeedback(Baseline):
    """It needs an unbroken run of training before the data. A packet's lead is one.

    Where the training is spread out, it first trains on the decisions of `mmse-dfe`. A channel
    estimate places its window, and chooses whichever of the parameters are None.
    """

    forgetting: float | None = None
    forward_taps: int | None = None  # In symbol periods.
    feedback_taps: int | None = None

    sequential = True

    def __post_init__(self) -> None:
        given = self.forgetting
        if given is not None and not (type(given) in (int, float) and 0 < given <= 1):
            raise InputError(f"forgetting must be a number above 0, up to 1, not {given!r}")
        for name, least in (("forward_taps", 1), ("feedback_taps", 0)):
            taps = getattr(self, name)
            if taps is not None and not (type(taps) is int and least <= taps <= MAX_WEIGHTS):
                raise InputError(
                    f"{name} must be a whole number from {least} to {MAX_WEIGHTS}, not {taps!r}"
                )

    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        observation, block = channel.observation, channel.observation.block
        first, length = _occupied_delays(channel.taps[:, :, 0])
        ahead = np.arange(first - length // 4, first + length + max(length // 2, 10))
        if self.forward_taps is not None:  # As above, a third of the spare taps lie before.
            ahead = first - max(self.forward_taps - length, 0) // 3 + np.arange(self.forward_taps)
        memory = length - 1 if self.feedback_taps is None else self.feedback_taps
        weights = len(observation.samples) * len(ahead) + memory
        if weights > MAX_WEIGHTS:
            raise InputError(
                f"rls-dfe would need {weights} weights for this channel, and its limit is "
                f"{MAX_WEIGHTS}; use mmse-dfe"
            )
        remembered = _MEMORY_PER_WEIGHT * max(weights, 20)
        if spread_cycles := channel.doppler_spread_cycles:
            remembered = min(remembered, max(int(_MEMORY_CYCLES / spread_cycles), 2 * weights))
        sample_power = float(np.mean(power(observation.samples)))
        keep = 1 - 1 / remembered if self.forgetting is None else float(self.forgetting)
        if (1 - keep) * weights > 1:  # Its equations would have no one solution.
            raise InputError(
                f"with forgetting={keep:g}, rls-dfe remembers {1 / (1 - keep):.0f} symbols, which "
                f"is too few for its {weights} weights; raise forgetting, or use fewer taps"
            )
        state = _Filter(ahead, memory, weights, sample_power, keep)
        head, lead = int(block.data_positions[0]), observation.prior.lead
        samples, cyclic = observation.samples, observation.cyclic
        if lead is not None:
            whole = lead.symbols[: len(lead.symbols) - max(0, ahead[-1])]
            state.run(lead.samples, whole.copy(), np.ones(len(whole), bool), block, cyclic=False)
        elif head < max(2 * weights, int(block.is_known.sum()) // 2):
            guide = feed_back(channel, zero_forcing=False).decisions[0]
            state.run(samples, guide, np.ones(len(guide), bool), block, cyclic=cyclic)
        # In a circular block the feedback starts from the end.
        decisions = block.slice(linear_estimates(channel).soft) if cyclic else block.known.copy()
        soft = state.run(samples, decisions[0], block.is_known, block, cyclic=cyclic)[np.newaxis]
        yield Pass(decisions, soft, float(np.mean(power(soft - decisions))))


def _occupied_delays(taps: Complexes) -> tuple[int, int]:
    """The first delay, and the count, that hold all but a thousandth of the energy at each end."""
    share = np.cumsum(np.sum(power(taps), axis=(0, 1)))
    first, last = np.searchsorted(share, share[-1] * np.array([1e-3, 1 - 1e-3]))
    return int(first), int(last - first) + 1


class _Filter:
    def __init__(
        self, ahead: Integers, memory: int, weights: int, sample_power: float, keep: float
    ) -> None:
        self._ahead, self._keep = ahead, keep
        self._memory = memory
        self._scale = sample_power**-0.5
        self._weights = np.zeros(weights, complex)
        # As if after a tenth of a symbol. Its real and imaginary parts lie apart, to vectorise.
        self._inverse = np.array([10 * np.eye(weights), np.zeros((weights, weights))])

    def run(
        self,
        samples: Complexes,
        decisions: Complexes,
        is_known: Mask,
        block: Block,
        *,
        cyclic: bool,
    ) -> Complexes:
        """Overwrites the decisions that are not known."""
        margin = int(np.max(np.abs(self._ahead))) + self._memory
        mode: Literal["wrap", "constant"] = "wrap" if cyclic else "constant"
        padded = np.pad(samples * self._scale, ((0, 0), (margin, margin)), mode).astype(complex)
        history = np.pad(decisions, (self._memory, 0), mode)
        soft = _adapt(
            padded,
            self._ahead + margin,
            history,
            is_known,
            block.alphabet,
            block.phasors,
            self._weights,
            self._inverse,
            self._keep,
        )
        decisions[:] = history[self._memory :]
        return soft


@compiled
def _adapt(
    samples: Complexes,
    ahead: Integers,
    history: Complexes,
    is_known: Mask,
    points: Complexes,
    phasors: Complexes,
    weights: Complexes,
    inverse: Floats,
    keep: float,
) -> Complexes:
    count, memory = len(weights), len(history) - len(is_known)
    soft = np.empty(len(is_known), np.complex64)
    inputs, parts = np.empty(count, np.complex128), np.empty((2, count))
    direction = np.empty((2, count))
    error_power = 0.0
    for n in range(len(is_known)):
        for row in range(len(samples)):
            for k in range(len(ahead)):
                inputs[row * len(ahead) + k] = samples[row, n + ahead[k]]
        for k in range(memory):
            inputs[count - memory + k] = history[n + k]
        output = np.vdot(weights, inputs)
        # A least-squares output is shrunk by its own mean square error, of the last 200 symbols.
        soft[n] = output / (1 - min(error_power, 0.5))
        if not is_known[n]:
            plain, own = soft[n] * np.conj(phasors[n]), points[n % len(points)]
            history[n + memory] = own[np.argmin(np.abs(own - plain))] * phasors[n]
        error = history[n + memory] - output
        error_power += (abs(error) ** 2 - error_power) / min(n + 1, 200)
        for k in range(count):
            parts[0, k], parts[1, k] = inputs[k].real, inputs[k].imag
        step = 1 / (keep + _times(inverse, parts, direction))
        for k in range(count):
            weights[k] += complex(direction[0, k], direction[1, k]) * step * np.conj(error)
        _downdate(inverse, direction, step, 1 / keep)
    return soft


@compiled
def _times(matrix: Floats, vector: Floats, product: Floats) -> float:
    """product = matrix·vector, and it returns vector†·product.

    Each holds its real parts, then its imaginary ones. Only the lower triangle is used, so the
    matrix stays exactly Hermitian. Forgetting would blow any rounding up.
    """
    x, y, u, v = vector[0], vector[1], product[0], product[1]
    for i in range(len(x)):
        a, b, xi, yi = matrix[0, i], matrix[1, i], x[i], y[i]
        real, imaginary = a[i] * xi, a[i] * yi
        for k in range(i):
            real += a[k] * x[k] - b[k] * y[k]
            imaginary += a[k] * y[k] + b[k] * x[k]
        for k in range(i):
            u[k] += a[k] * xi + b[k] * yi
            v[k] += a[k] * yi - b[k] * xi
        u[i], v[i] = real, imaginary
    total = 0.0
    for k in range(len(x)):
        total += x[k] * u[k] + y[k] * v[k]
    return total


@compiled
def _downdate(matrix: Floats, vector: Floats, step: float, growth: float) -> None:
    """matrix = (matrix − step·vector·vector†)·growth, in the same form."""
    x, y = vector[0], vector[1]
    for i in range(len(x)):
        a, b, xi, yi = matrix[0, i], matrix[1, i], step * x[i], step * y[i]
        for k in range(i + 1):
            a[k] = (a[k] - xi * x[k] - yi * y[k]) * growth
        for k in range(i):
            b[k] = (b[k] - yi * x[k] + xi * y[k]) * growth
