"""A receiver's mixer and analogue-to-digital converter."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, parts_of


def unbalance(samples: Complexes, gain_db: float, phase_deg: float) -> Complexes:
    """Give Q a gain and a phase error against I."""
    gain, skew_rad = 10 ** (gain_db / 20), math.radians(phase_deg)
    result = samples.copy()
    result.imag = gain * (samples.imag * math.cos(skew_rad) - samples.real * math.sin(skew_rad))
    return result


def quantize(samples: Complexes, bits: int) -> Complexes:
    """Round and clip I and Q as a two's-complement converter with full scale 1."""
    levels = 2 ** (bits - 1)
    parts = parts_of(samples)
    rounded: Complexes = (np.clip(np.rint(parts * levels), -levels, levels - 1) / levels).view(
        np.complex64
    )
    return rounded
