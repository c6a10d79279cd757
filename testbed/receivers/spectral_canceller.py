"""Cancels intersymbol interference in the DFT domain: interleaving (20)–(24), journal (14)–(17)."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_state import ChannelState


class SpectralCanceller(ChannelState):
    """With B = conj(A)/(N0 + v·|A|²) and μ = mean(A·B):

    soft = mean + IDFT(B·(R − A·DFT(mean)))/μ,   with error variance 1/μ − v.
    """

    def cancel(self, beliefs: Beliefs) -> Estimates:
        spectrum = self.block.to_spectrum(beliefs.mean[0], self.bins).astype(
            np.complex64, copy=False
        )
        error_variance = _filter_residual(
            spectrum,
            *self.folded(),
            np.float32(self.noise_variance),
            np.float32(beliefs.variance[0]),
        )
        return Estimates(
            beliefs.mean + self.block.from_spectrum(spectrum), np.array([error_variance])
        )

    def linear_estimates(self) -> Estimates:
        """The MMSE linear equalizer, which is a first pass."""
        return self.cancel(Beliefs.before_any_pass(self.block))


@compiled
def _filter_residual(
    spectrum: Complexes, matched: Complexes, gain: Floats, noise: np.float32, variance: np.float32
) -> float:
    """Turns DFT(mean) into B·(R − A·DFT(mean))/μ in place, and returns the error variance."""
    weights, total, mu = np.empty_like(gain), np.float32(0), np.float32(1e-20)
    for k in range(len(gain)):
        weights[k] = np.float32(1) / (noise + variance * gain[k])
        total += weights[k]
        mu += weights[k] * gain[k]
    scale = np.float32(len(gain)) / mu
    for k in range(len(gain)):
        x, weight = spectrum[k], weights[k] * scale
        spectrum[k] = complex(
            (matched[k].real - gain[k] * x.real) * weight,
            (matched[k].imag - gain[k] * x.imag) * weight,
        )
    return float(noise) * float(total) / float(mu)  # Equal to 1/μ − v, without the subtraction.
