"""The papers' BER for each pass. It assumes a known channel, and errors that are independent."""

import math
from collections.abc import Callable
from functools import partial

from scipy.special import exp1

from testbed.dsp.arrays import Floats
from testbed.dsp.compiled import compiled
from testbed.link.constellation import Constellation
from testbed.theory.error_rates import bit_error_rate, decision_correlation

# The slicer's SINR, given the variance 1 − ρ² that the last pass left.
Sinr = Callable[[float], float]


def matched_filter_bound(constellation: Constellation, snr: float) -> float:
    """The BER with all interference removed, which no equalizer can beat."""
    return bit_error_rate(constellation, snr)


def channel_sinr(snr: float, power_response: Floats) -> Sinr:
    """Journal (17), interleaving (23). `power_response` is |A|² over frequency, at any scale."""
    bin_snr = power_response.astype(float) * (
        snr * len(power_response) / float(power_response.sum())
    )
    return partial(_sinr_over_bins, bin_snr)


@compiled
def _sinr_over_bins(bin_snr: Floats, variance: float) -> float:
    """(1/E[w] − 1)/v with w = 1/(1 + v·snr), rearranged so that it holds as v reaches 0."""
    signal = total = 0.0
    for snr in bin_snr:
        weight = 1 / (1 + variance * snr)
        signal, total = signal + weight * snr, total + weight
    return signal / total


def severe_isi_sinr(snr: float) -> Sinr:
    """Journal (21): the limit of many independent Rayleigh taps."""

    def sinr(variance: float) -> float:
        inverse_xi = variance * snr
        if inverse_xi < 2e-3:  # exp(ξ) would overflow.
            return snr * (1 - inverse_xi + 3 * inverse_xi**2)
        xi = 1 / inverse_xi
        return (1 / (xi * math.exp(xi) * float(exp1(xi))) - 1) / variance

    return sinr


def iterate(constellation: Constellation, sinr: Sinr, passes: int) -> list[float]:
    """The BER of each pass."""
    rates: list[float] = []
    correlation, before = 0.0, -1.0
    while len(rates) < passes and abs(correlation - before) > 1e-3 * (1 - correlation):
        pass_sinr = sinr(1.0 - correlation**2)
        rates.append(bit_error_rate(constellation, pass_sinr))
        before, correlation = correlation, decision_correlation(constellation, pass_sinr)
    return rates + rates[-1:] * (passes - len(rates))
