"""Pseudo-random sequences that are part of the air format.

They come from SHAKE-128 and shift registers, because NumPy's streams may change between versions
and two hosts or an old recording need the same values.
"""

import hashlib

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Integers

# Exponents of a primitive polynomial of each degree, apart from the highest and the constant.
_FEEDBACK = {8: (7, 6, 1), 9: (5,), 10: (7,), 11: (9,), 12: (11, 10, 4)}


def fixed_bytes(label: str, count: int) -> bytes:
    return hashlib.shake_128(f"iterdec/{label}".encode()).digest(count)


def to_bits(data: bytes) -> Bits:
    """Most significant bit first."""
    return np.unpackbits(np.frombuffer(data, np.uint8))


def fixed_bits(label: str, count: int) -> Bits:
    return to_bits(fixed_bytes(label, -(-count // 8)))[:count]


def fixed_permutation(label: str, length: int) -> Integers:
    keys = np.frombuffer(fixed_bytes(label, 8 * length), ">u8")
    return np.argsort(keys, kind="stable")


def maximal_sequence(degree: int) -> Complexes:
    """One period of an m-sequence as ±1: its spectrum is flat, apart from a dip at 0 Hz."""
    bits = [1] * degree
    for start in range(2**degree - 1 - degree):
        bits.append((bits[start] + sum(bits[start + tap] for tap in _FEEDBACK[degree])) % 2)
    return np.array([1 - 2 * bit for bit in bits], np.complex64)
