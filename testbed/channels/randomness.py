"""Random generators that follow from a profile's seed."""

import zlib

import numpy as np

from testbed.dsp.arrays import Complexes


def generator(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    """One stream for each purpose and packet, so that changing one setting moves no other draw."""
    key = (zlib.crc32(purpose.encode()), number)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def complex_gaussian(rng: np.random.Generator, count: int, variance: float) -> Complexes:
    parts = rng.standard_normal(2 * count, np.float32) * np.float32((variance / 2) ** 0.5)
    return parts.view(np.complex64)
