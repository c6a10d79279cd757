"""The K = 7, rate 1/2 convolutional code with generators 171 and 133 (octal)."""

import numpy as np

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
