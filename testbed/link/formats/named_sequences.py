"""The preambles that a layout can name."""

import math

import numpy as np

from testbed.dsp.arrays import Bits, Complexes
from testbed.errors import InputError

_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}
MAX_DEGREE = 32


def barker(length: int) -> Bits:
    """A 0 stands for +1."""
    if length not in _BARKER:
        raise InputError(f"a Barker sequence has {', '.join(map(str, _BARKER))} symbols")
    return np.array([sign == "-" for sign in _BARKER[length]], np.uint8)


def shift_register(degree: int, taps: list[int] | None, start: Bits | None, count: int) -> Bits:
    """bit[n + degree] = bit[n] + Σ bit[n + tap], from these first bits or else all ones.

    Without `taps`, they are those of a primitive polynomial.
    """
    from scipy.signal import max_len_seq  # It takes half a second to import.

    if not 2 <= degree <= MAX_DEGREE or taps == []:
        raise InputError(
            f"an m-sequence's polynomial needs a degree of 2 to {MAX_DEGREE} and a middle term, "
            "as in [7, 6, 0]"
        )
    if start is not None and (len(start) != degree or not start.any()):
        raise InputError(f"start should be the first {degree} bits, and not all zeros")
    return max_len_seq(degree, start, count, taps)[0].astype(np.uint8)


def zadoff_chu(length: int, root: int) -> Complexes:
    """exp(−jπ·root·n·(n + length mod 2)/length)."""
    if math.gcd(length, root) != 1:
        raise InputError(f"the root, {root}, should share no factor with the length, {length}")
    n = np.arange(length)
    half_turns = root % (2 * length) * (n * (n + length % 2) % (2 * length)) % (2 * length)
    values: Complexes = np.exp(-1j * np.pi * half_turns / length)
    return values
