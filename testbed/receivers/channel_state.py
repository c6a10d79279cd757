"""A receiver's running knowledge of one block's channel, noise and synchronisation."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.estimation import Evidence, without_idle_taps
from testbed.receivers.observation import Observation

# Shares of the received power: the first guess at the noise, and the least ever assumed.
_FIRST_NOISE = 0.1
_NOISE_FLOOR = 1e-4


class ChannelState:
    """Holds the spectra R and A, one row for each sample of a symbol, and the noise density N0."""

    def __init__(self, observation: Observation) -> None:
        self.block = observation.block
        count = observation.samples.shape[1]
        self.bins = count if observation.cyclic else fast_length(count)
        self._folded: tuple[Complexes, Floats] | None = None
        self._observe(observation)
        self._is_aligned, self._is_first = False, True
        self._received_power = energy(observation.samples) / observation.samples.size
        lead = observation.lead
        self.evidence_symbols = lead.symbols if lead else energy(self.block.known)
        if observation.true_taps is not None:
            self._set_taps(observation.true_taps)
            self._set_noise(_FIRST_NOISE * self._received_power)
        elif observation.first_guess is not None:
            self._set_taps(observation.first_guess[0])
            self._set_noise(observation.first_guess[1] * observation.noise_share)
        elif lead is None:
            self._set_taps(
                self._evidence(self.block.to_spectrum(self.block.known, self.bins)).taps()
            )
            self._set_noise(_FIRST_NOISE * self._received_power)
        else:
            taps = lead.taps()
            self._set_noise(lead.noise_power(taps))
            self._set_taps(without_idle_taps(taps, lead.noise_power(taps) / lead.symbols))

    def learn(self, beliefs: Beliefs, *, last: bool = False) -> float:
        """Estimate everything again from a pass's beliefs; return the power left unexplained."""
        observation = self.observation
        sent = self.block.to_spectrum(beliefs.likely[0], self.bins)
        self._realign(beliefs, sent, last)
        if observation.true_taps is None:
            error_energy = len(self.block) * float(beliefs.likely_variance[0])
            evidence, lead = self._evidence(sent), self.observation.lead
            evidence = (evidence + lead if lead else evidence).with_uncertain_symbols(error_energy)
            self.evidence_symbols = float(evidence.autocorrelation[0].real)
            error_power = self.noise_variance * observation.noise_share / self.evidence_symbols
            self._set_taps(without_idle_taps(evidence.taps(), error_power))
        misfit = self._unexplained_power(sent)
        # A decoder's correlation comes from how far the misfit lies above the noise.
        if self.block.code is None:
            self._set_noise(misfit)
        return misfit

    def _realign(self, beliefs: Beliefs, sent: Complexes, last: bool) -> None:
        """It costs more than a pass, so it waits out an unsure first one, and ends when settled."""
        variance = float(beliefs.likely_variance[0] or beliefs.variance[0])
        doubt = variance * energy(self.taps) / self.noise_variance
        waits, self._is_first = self._is_first and not last and doubt > 0.5, False
        if self.observation.realign is None or self._is_aligned or waits:
            return
        aligned, gained = self.observation.realign(
            self.taps, idft(sent), self.noise_variance, variance
        )
        # Unsure beliefs show only a part of the error, so then the step must have been small.
        # Dense constellations hide it further, since a turned point passes for its neighbour.
        small = 0.005 if self.block.constellation.bits_per_symbol > 2 else 0.12
        self._is_aligned = gained < (small if doubt < 0.5 else small / 3 if doubt < 2 else 0)
        self._observe(aligned)

    def correlation_of(self, decisions: Complexes) -> Floats:
        """ρ from the residual: wrong decisions add 2(1 − ρ) of the signal's power to the noise."""
        unexplained = self._unexplained_power(self.block.to_spectrum(decisions[0], self.bins))
        excess = unexplained - self.noise_variance * self.observation.noise_share
        signal_power = energy(self.taps) / len(self.taps) * self.block.data_share
        return np.clip([1 - excess / (2 * signal_power)], 0.0, 1.0)

    def folded(self) -> tuple[Complexes, Floats]:
        """conj(A)·R and |A|², summed over the rows: the matched filter, then one value a symbol."""
        if self._folded is None:
            self._folded = _fold(self.response, self.received)
        return self._folded

    def _unexplained_power(self, sent: Complexes) -> float:
        residual_energy = _residual_energy(
            self.received, self.response, sent.astype(np.complex64, copy=False)
        )
        return residual_energy / self.bins / self.observation.samples.size

    def _observe(self, observation: Observation) -> None:
        self.observation, self._folded = observation, None
        self.received = dft(observation.samples.astype(np.complex64, copy=False), self.bins)

    def _evidence(self, sent: Complexes) -> Evidence:
        return Evidence.of_spectra(self.received, sent, self.observation.channel_length)

    def _set_taps(self, taps: Complexes) -> None:
        self.taps, self._folded = taps, None
        self.response: Complexes = dft(taps.astype(np.complex64), self.bins)

    def _set_noise(self, noise_power: float) -> None:
        given = self.observation.true_noise_variance
        estimate = max(noise_power, _NOISE_FLOOR * self._received_power)
        self.noise_variance = estimate / self.observation.noise_share if given is None else given


@compiled
def _fold(response: Complexes, received: Complexes) -> tuple[Complexes, Floats]:
    matched, gain = (
        np.zeros(response.shape[1], np.complex64),
        np.zeros(response.shape[1], np.float32),
    )
    for row in range(len(response)):
        for k in range(len(gain)):
            a = response[row, k]
            matched[k] += a.conjugate() * received[row, k]
            gain[k] += a.real * a.real + a.imag * a.imag
    return matched, gain


@compiled
def _residual_energy(received: Complexes, response: Complexes, sent: Complexes) -> float:
    total = 0.0
    for row in range(len(response)):
        for k in range(len(sent)):
            left = received[row, k] - response[row, k] * sent[k]
            total += left.real * left.real + left.imag * left.imag
    return total
