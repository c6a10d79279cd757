"""Amplifiers of kinds that the emulator lacks. Each saturates at an amplitude of 1."""

import numpy as np
from scipy.signal import resample

AMPLIFIERS = {
    "tanh": np.tanh,
    "limiter": lambda size: np.minimum(size, 1),
    # Saleh's travelling-wave tube, which also turns the phase.
    "saleh": lambda size: size / (1 + size**2 / 4) * np.exp(0.5j * size**2 / (4 + size**2)),
}


def amplified(samples, kind, backoff_db):
    """From unit power to the same energy. It acts between the samples too."""
    fine = resample(samples, 4 * len(samples)) * 10 ** (-backoff_db / 20)
    bent = resample(AMPLIFIERS[kind](np.abs(fine)) * np.exp(1j * np.angle(fine)), len(samples))
    return bent * np.linalg.norm(samples) / np.linalg.norm(bent)
