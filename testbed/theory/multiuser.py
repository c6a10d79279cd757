"""The SINR of the multiuser detectors, with known channels and equal powers. SNRs are Es/N0."""

import math

import numpy as np
from scipy.linalg import solve_discrete_are

from testbed.dsp.arrays import Complexes, Floats
from testbed.link.constellation import Constellation
from testbed.theory.error_rates import bit_error_rate, decision_correlation
from testbed.theory.prediction import Sinr, iterate, severe_isi_sinr


def large_system_sinr(snr: float, load: float) -> Sinr:
    """Journal (54), for random signatures and `load` users a chip.

    It is the root of γ = snr / (1 + load·v·snr/(1 + v·γ)), in a form that holds as v reaches 0.
    """

    def sinr(variance: float) -> float:
        b = 1 + variance * snr * (load - 1)
        return 2 * snr / (b + math.sqrt(b**2 + 4 * variance * snr))

    return sinr


def predict_baseline(
    name: str, constellation: Constellation, snr: float, load: float, passes: int
) -> list[float] | None:
    """In the same limit. None where there is no formula."""
    if name == "multistage":  # It cancels in full, so a wrong decision interferes twice.
        rates, interference = [], 1.0
        for _ in range(passes):
            sinr = 1 / (1 / snr + load * interference)
            rates.append(bit_error_rate(constellation, sinr))
            interference = 2 * (1 - decision_correlation(constellation, sinr))
        return rates
    sinrs = {"matched-filter": 1 / (1 / snr + load), "mmse": large_system_sinr(snr, load)(1)}
    if load < 1:
        sinrs["decorrelator"] = snr * (1 - load)
    return [bit_error_rate(constellation, sinrs[name])] if name in sinrs else None


def load_threshold(constellation: Constellation, snr: float) -> float:
    """The load at which the recursion sticks at a high BER. It exists above about 6 dB a bit."""
    low, high = 1.0, 8.0
    for _ in range(12):
        load = (low + high) / 2
        stuck = iterate(constellation, large_system_sinr(snr, load), 600)[-1] > 0.03
        low, high = (low, load) if stuck else (load, high)
    return (low + high) / 2


def forward_link_sinr(snr: float, load: float) -> Sinr:
    """CDMA (86): fading shared by all users does what severe ISI does."""
    isi = severe_isi_sinr(snr)
    return lambda variance: isi(variance * load)


def _own_share(users: int, noise: float) -> float:
    """E[|A|²/(noise + Σ|A|²)] over unit Rayleigh gains, times (users + noise).

    It gives 1 − β of CDMA (91), whose closed form cancels catastrophically.
    """
    from scipy.integrate import quad  # It takes a quarter of a second to load.

    scale = users + noise

    def integrand(u: float) -> float:
        return math.exp(-noise * u / scale - (users + 1) * math.log1p(u / scale))

    return float(quad(integrand, 0, math.inf)[0])


def reverse_link_sinr(snr: float, users: int, spreading: int) -> Sinr:
    """CDMA (89)."""

    def sinr(variance: float) -> float:
        share = _own_share(users, spreading / (snr * max(variance, 1e-12)))
        # L(1/β − 1)/v, multiplied out so that it holds as v reaches 0.
        return spreading * share / (variance * (users - share) + spreading / snr)

    return sinr


def steady_state_errors(taps: Complexes, noise_variance: float, lag: int) -> Floats:
    """CDMA (27) and (29): [k, user] is the MMSE equalizer's error at each lag k up to `lag`.

    `taps[k]` is the chips × users matrix for symbols sent k periods ago.
    """
    users, depth = taps.shape[2], max(len(taps), lag + 1)
    observed = np.hstack(
        list(np.pad(taps.astype(complex), ((0, depth - len(taps)), (0, 0), (0, 0))))
    )
    shift, noise = np.eye(depth * users, k=-users), noise_variance * np.eye(len(observed))
    fresh = np.diag(np.arange(depth * users) < users).astype(float)
    predicted = solve_discrete_are(shift.T, observed.conj().T, fresh, noise)
    seen = observed @ predicted
    filtered = predicted - seen.conj().T @ np.linalg.solve(seen @ observed.conj().T + noise, seen)
    errors: Floats = np.diag(filtered).real.reshape(depth, users)[: lag + 1]
    return errors
