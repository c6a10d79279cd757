"""The K = 7, rate 1/2 convolutional code with generators 171 and 133 (octal)."""

import numpy as np

from testbed.coding.code import Decoding, MotherCode
from testbed.dsp.arrays import Bits, Floats
from testbed.dsp.compiled import compiled

TAIL_BITS = 6
_STATES = 1 << TAIL_BITS
# Row g holds generator g's taps, the newest input first.
_TAPS = (np.array([[0o171], [0o133]]) >> np.arange(TAIL_BITS, -1, -1)) & 1
_REGISTER_WEIGHTS = 2.0 ** np.arange(TAIL_BITS + 1)
_OUTPUTS: Bits = (
    (np.arange(2 * _STATES)[:, None] >> np.arange(TAIL_BITS + 1) & 1) @ _TAPS.T % 2
).astype(np.uint8)
# States 2j and 2j + 1 lead to j on a zero and to j + 32 on a one. Both generators tap the newest
# and the oldest bit, so those four branches have the outputs of 2j → j, or their opposites.
_EVEN_STATES = (np.arange(0, _STATES, 2)[:, None] >> np.arange(TAIL_BITS, -1, -1)) & 1
_OUTPUT_SIGNS = np.ascontiguousarray(1 - 2 * (_TAPS @ _EVEN_STATES.T % 2), np.float32)
# Every state keeps this much of the probability, so that no product underflows, which is slow.
_LEAST_CHANCE = 1e-100


class ConvolutionalCode(MotherCode):
    def __init__(self, information_bits: int) -> None:
        self.information_bits, self.length = information_bits, 2 * (information_bits + TAIL_BITS)

    def encode(self, bits: Bits) -> Bits:
        return encode(bits)

    def decode_hard(self, llr: Floats) -> tuple[Bits, Bits]:
        bits = decode(llr)
        return bits, encode(bits)

    def decode_soft(self, llr: Floats, before: Decoding | None = None) -> Decoding:
        """Bahl, Cocke, Jelinek and Raviv's algorithm, which gives each bit's exact posterior."""
        odds = np.exp(llr, dtype=float)
        chances = _bcjr(odds / (1 + odds), 1 / (1 + odds), (1.0 - _OUTPUT_SIGNS.astype(float)) / 2)
        by_step = np.log(chances[..., 0] / chances[..., 1]).astype(np.float32)
        return Decoding(by_step[:, :2].ravel(), by_step[:-TAIL_BITS, 2])


def encode(bits: Bits) -> Bits:
    """Two bits for each input and for each of the zeros that end the code word."""
    registers = np.convolve(bits, _REGISTER_WEIGHTS).astype(np.intp)
    return _OUTPUTS.take(registers, axis=0).ravel()


def decode(llr: Floats) -> Bits:
    """Viterbi decoding. `llr` is proportional to log(P(0) / P(1)) for each coded bit."""
    return _viterbi(np.ascontiguousarray(llr, np.float32), _OUTPUT_SIGNS)[:-TAIL_BITS]


@compiled
def _viterbi(llr: Floats, signs: Floats) -> Bits:
    steps, half = len(llr) // 2, _STATES // 2
    came_from_odd = np.empty((steps, _STATES), np.uint8)
    metrics = np.full(_STATES, -1e30, np.float32)
    metrics[0] = 0
    even, odd = np.empty(half, np.float32), np.empty(half, np.float32)
    for step in range(steps):
        first, second, level = llr[2 * step], llr[2 * step + 1], metrics[0]
        for j in range(half):  # Less the level, so that single precision lasts.
            even[j], odd[j] = metrics[2 * j] - level, metrics[2 * j + 1] - level
        for j in range(half):
            branch = signs[0, j] * first + signs[1, j] * second
            metrics[j] = max(even[j] + branch, odd[j] - branch)
            metrics[j + half] = max(even[j] - branch, odd[j] + branch)
            came_from_odd[step, j] = odd[j] - branch > even[j] + branch
            came_from_odd[step, j + half] = odd[j] + branch > even[j] - branch
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bits[step] = state >> (TAIL_BITS - 1)
        state = (2 * state + int(came_from_odd[step, state])) & (_STATES - 1)
    return bits


@compiled
def _bcjr(zeros: Floats, ones: Floats, outputs: Floats) -> Floats:
    """From each bit's chances of being 0 and 1, (steps, 3, 2) unscaled chances of the same.

    The three are each output's extrinsic chances, and the input's. `outputs` is that of 2j → j.
    """
    steps, half, least = len(zeros) // 2, _STATES // 2, _LEAST_CHANCE
    forward = np.empty((steps + 1, 2, half))  # The even states, and then the odd.
    forward[0], forward[0, 0, 0] = least, 1
    first, second = outputs[0], outputs[1]
    # Each output's chance on the branch 2j → j, and on the opposite one.
    a, b, not_a, not_b = np.empty((4, half))
    state, chances = np.empty(_STATES), np.empty((steps, 3, 2))

    def weigh(step: int) -> None:
        a0, a1, b0, b1 = zeros[2 * step], ones[2 * step], zeros[2 * step + 1], ones[2 * step + 1]
        for j in range(half):
            a[j], not_a[j] = (a1, a0) if first[j] else (a0, a1)
            b[j], not_b[j] = (b1, b0) if second[j] else (b0, b1)

    for step in range(steps):
        weigh(step)
        total = 0.0
        for j in range(half):
            even, odd = forward[step, 0, j], forward[step, 1, j]
            same, opposite = a[j] * b[j], not_a[j] * not_b[j]
            state[j], state[j + half] = even * same + odd * opposite, even * opposite + odd * same
            total += (even + odd) * (same + opposite)
        scale = 1 / total
        for j in range(half):
            forward[step + 1, 0, j] = state[2 * j] * scale + least
            forward[step + 1, 1, j] = state[2 * j + 1] * scale + least

    state[:], state[0] = least, 1
    earlier = np.empty((2, half))
    for step in range(steps - 1, -1, -1):
        weigh(step)
        total = a0 = a1 = b0 = b1 = input0 = input1 = 0.0
        for j in range(half):
            even, odd, low, high = (
                forward[step, 0, j],
                forward[step, 1, j],
                state[j],
                state[j + half],
            )
            same, opposite = a[j] * b[j], not_a[j] * not_b[j]
            straight, crossed = even * low + odd * high, even * high + odd * low
            as_a, against_a = straight * b[j], crossed * not_b[j]
            as_b, against_b = straight * a[j], crossed * not_a[j]
            a0, a1 = a0 + (against_a if first[j] else as_a), a1 + (as_a if first[j] else against_a)
            b0, b1 = (
                b0 + (against_b if second[j] else as_b),
                b1 + (as_b if second[j] else against_b),
            )
            input0 += (even * same + odd * opposite) * low
            input1 += (even * opposite + odd * same) * high
            earlier[0, j], earlier[1, j] = (
                low * same + high * opposite,
                low * opposite + high * same,
            )
            total += (low + high) * (same + opposite)
        for place, chance in enumerate((a0, a1, b0, b1, input0, input1)):
            chances[step, place // 2, place % 2] = chance + least * least
        scale = 1 / total
        for j in range(half):
            state[2 * j] = earlier[0, j] * scale + least
            state[2 * j + 1] = earlier[1, j] * scale + least
    return chances
