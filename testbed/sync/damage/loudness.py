"""Tells a piece of a packet, which has no preamble, by being as loud as a whole one."""

from typing import NamedTuple, Self

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers
from testbed.dsp.spatial import covariance, mixed
from testbed.sync.alignment import Alignment

# A piece has this share of the whole packet's signal, and under twice its whole power.
_FRAGMENT_SHARE = 0.6
_PARTS = 64  # Of a default packet, each is about as long as the stretch that is judged.


def mean_products(samples: Complexes, peak: float) -> Complexes:
    """Between the antennas, as captured. `samples` were divided by their `peak`."""
    products: Complexes = covariance(samples) * (peak**2 / len(samples.T))
    return products


class Loudness(NamedTuple):
    """A packet's mean power in the capture, over all the antennas once they are mixed."""

    mixing: Complexes
    power: float
    screened_power: float  # Without the tones and narrow signals that were taken out.
    swing: float = 0.0  # How far the power of those rises above its mean, in a part of the packet.

    @classmethod
    def of(cls, coarse: Alignment, inside: slice) -> Self:
        """`inside` is where the packet lies in the baseband."""
        screened, peak = coarse.baseband[:, inside], coarse.peak
        power = left = _mixed_power(coarse.mixing, mean_products(screened, peak))
        if coarse.taken is None:
            return cls(coarse.mixing, power, left)
        taken = coarse.taken[:, inside]
        power = _mixed_power(coarse.mixing, mean_products(screened + taken, peak))
        parts = block_powers(mixed(coarse.mixing, taken), taken.shape[1] // _PARTS)
        return cls(coarse.mixing, power, left, float(parts.max() - parts.mean()) * peak**2)

    def is_matched(self, products: Complexes, sample_snr: float) -> bool:
        """By a stretch with these `mean_products`. `sample_snr` is of all the antennas together."""
        signal = self.screened_power * sample_snr / (len(self.mixing) + sample_snr)
        if self.swing > _FRAGMENT_SHARE / 2 * signal:  # They could pass for a packet.
            return False
        least = self.power - (1 - _FRAGMENT_SHARE) * signal
        return least < _mixed_power(self.mixing, products) < 2 * self.power


def _mixed_power(mixing: Complexes, products: Complexes) -> float:
    if mixing.size == 1:
        return float(abs(mixing.item()) ** 2 * products.item().real)
    return float(np.vdot(mixing, mixing @ products).real)
