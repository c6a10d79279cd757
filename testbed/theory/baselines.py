"""The output SINR of the classical equalizers, with a known channel and no wrong feedback."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import hyperu

from testbed.dsp.arrays import Floats

_Formula = Callable[[Floats], float]

# Each takes Es·|A|²/N0 over frequency.
SINR_FOR_CHANNEL: dict[str, _Formula] = {
    "zf-le": lambda snr: 1 / float(np.mean(1 / np.maximum(snr, 1e-30))),
    "mmse-le": lambda snr: 1 / float(np.mean(1 / (1 + snr))) - 1,
    "zf-dfe": lambda snr: math.exp(np.mean(np.log(np.maximum(snr, 1e-30)))),
    "mmse-dfe": lambda snr: math.expm1(np.mean(np.log1p(snr))),
}


def _scaled_exponential_integral(x: float) -> float:
    """exp(x)·E1(x), which does not overflow."""
    return float(hyperu(1, 1, x))


# Each takes Es/N0. Journal (26) and (25) give the MMSE ones; zf-le has no SINR left in this limit.
SINR_FOR_SEVERE_ISI: dict[str, Callable[[float], float]] = {
    "mmse-le": lambda snr: snr / _scaled_exponential_integral(1 / snr) - 1,
    "zf-dfe": lambda snr: snr * math.exp(-np.euler_gamma),
    "mmse-dfe": lambda snr: math.expm1(_scaled_exponential_integral(1 / snr)),
}
