"""Least-squares estimates of a channel's taps."""

import cmath
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.dsp.arrays import Complexes, energy
from testbed.dsp.compiled import compiled
from testbed.dsp.toeplitz import solve_hermitian_toeplitz
from testbed.dsp.transforms import idft


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """For one user's taps. Those of separate stretches add."""

    autocorrelation: Complexes  # (delays,)
    crosscorrelation: Complexes  # (rows, delays)
    received_energy: float
    symbols: int

    @staticmethod
    def of_spectra(received: Complexes, sent: Complexes, channel_length: int) -> "NormalEquations":
        """From the DFTs of the received rows and of the sent values, related circularly."""
        products, conjugate = np.empty((len(received) + 1, len(sent)), received.dtype), sent.conj()
        np.multiply(sent, conjugate, out=products[0])
        np.multiply(received, conjugate, out=products[1:])
        lags = idft(products)[:, :channel_length].astype(np.complex128)
        return NormalEquations(lags[0], lags[1:], energy(received) / len(sent), len(sent))

    @staticmethod
    def of_prefixed(
        rows: Complexes, sent: Complexes, span: slice, channel_length: int
    ) -> "NormalEquations":
        """From a short span of the rows and the sent values, after its cyclic prefix."""
        lags, received_energy = _correlate(rows, sent, span.start, span.stop, channel_length)
        return NormalEquations(lags[0], lags[1:], received_energy, span.stop - span.start)

    def turned(self, phase_rad: float) -> "NormalEquations":
        lags = self.crosscorrelation * cmath.exp(1j * phase_rad)
        return NormalEquations(self.autocorrelation, lags, self.received_energy, self.symbols)

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(
            self.autocorrelation + other.autocorrelation,
            self.crosscorrelation + other.crosscorrelation,
            self.received_energy + other.received_energy,
            self.symbols + other.symbols,
        )

    def with_uncertain_symbols(self, error_energy: float) -> "NormalEquations":
        """Where the sent values were only means, their errors' energy belongs at lag 0."""
        lags = self.autocorrelation.copy()
        lags[0] += error_energy
        return NormalEquations(lags, self.crosscorrelation, self.received_energy, self.symbols)

    @cached_property
    def taps(self) -> Complexes:
        """The solution, (rows, delays)."""
        column = self.autocorrelation.copy()
        column[0] *= 1 + 1e-6  # Known symbols that repeat leave the matrix singular.
        return solve_hermitian_toeplitz(column, self.crosscorrelation)

    @cached_property
    def noise_power(self) -> float:
        """The power per sample that the fitted taps leave, where every symbol was known."""
        taps = self.taps
        unexplained = self.received_energy - float(np.vdot(taps, self.crosscorrelation).real)
        free_samples = len(taps) * self.symbols - taps.size
        return max(unexplained, 1e-9 * self.received_energy) / free_samples

    @property
    def tap_error_power(self) -> float:
        """The error of each fitted tap, for sent values that are white and of unit power."""
        return self.noise_power / self.symbols

    @property
    def channel_energy(self) -> float:
        """The taps' energy without what their error adds. The floor keeps it above 0."""
        fitted = energy(self.taps)
        return max(fitted - self.taps.size * self.tap_error_power, 0.1 * fitted)


@compiled
def _correlate(
    rows: Complexes, sent: Complexes, start: int, stop: int, count: int
) -> tuple[Complexes, float]:
    """The sent values' correlation with themselves and then with each row, and the rows' energy."""
    lags, total = np.empty((len(rows) + 1, count), np.complex128), 0.0
    for lag in range(count):
        earlier = sent[start - lag : stop - lag]
        lags[0, lag] = np.vdot(earlier, sent[start:stop])
        for row in range(len(rows)):
            lags[row + 1, lag] = np.vdot(earlier, rows[row][start:stop])
    for row in range(len(rows)):
        for value in rows[row][start:stop]:
            total += float(value.real) ** 2 + float(value.imag) ** 2
    return lags, total


@compiled
def without_idle_taps(taps: Complexes, error_power: float) -> Complexes:
    """Shrinks each delay by the share of its neighbourhood that is only the estimate's error.

    The window allows for the longest channel, and each tap that is idle would add its noise.
    """
    rows, length = taps.shape
    nearby, strongest = np.zeros(length), 0.0
    for delay in range(length):
        for other in range(max(0, delay - 2), min(length, delay + 3)):
            for row in range(rows):
                tap = taps[row, other]
                nearby[delay] += (tap.real**2 + tap.imag**2) * (3 - abs(other - delay)) / (9 * rows)
        strongest = max(strongest, nearby[delay])
    shrunk = taps.copy()
    if strongest >= 4 * error_power:  # Within 6 dB of the error, the two cannot be told apart.
        for delay in range(length):
            for row in range(rows):
                shrunk[row, delay] *= max(1 - error_power / (nearby[delay] + 1e-30), 0)
    return shrunk
