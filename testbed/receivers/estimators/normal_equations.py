"""Least-squares estimates of a channel's taps."""

import cmath
from functools import lru_cache

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, single
from testbed.dsp.compiled import compiled
from testbed.dsp.convolution import GROUP, filter_group
from testbed.dsp.elementary import squared
from testbed.dsp.toeplitz import solve_hermitian_toeplitz
from testbed.dsp.transforms import idft
from testbed.records import cached_property, record

_PRECISE_TERMS = 128  # A longer sum in single precision would err by more than the least noise.
_RIDGE = 1e-6  # Of the diagonal. Known symbols that repeat leave the matrix singular.


@record
class NormalEquations:
    """For one user's taps. Those of separate stretches add."""

    autocorrelation: Complexes  # (delays,)
    crosscorrelation: Complexes  # (rows, delays)
    received_energy: float
    symbols: int

    @staticmethod
    def of_spectra(
        received: Complexes, sent: Complexes, channel_length: int, weights: Floats | None = None
    ) -> "NormalEquations":
        """From the DFTs of the received rows and of the sent values, related circularly."""
        weights = np.ones(len(sent), np.float32) if weights is None else weights
        products, total = _cross_spectra(received, sent, weights)
        lags = idft(products, channel_length).astype(np.complex128)
        return NormalEquations(lags[0], lags[1:], total / len(sent), len(sent))

    @staticmethod
    def of_prefixed(
        rows: Complexes, sent: Complexes, span: slice, channel_length: int
    ) -> "NormalEquations":
        """From a short span of the rows and the sent values, after its cyclic prefix."""
        around = single(sent[span.start - channel_length + 1 : span.stop])
        lags, received_energy = _correlate(single(rows), span.start, around, channel_length)
        own = _autocorrelation(around.tobytes(), channel_length)
        return NormalEquations(own, lags, received_energy, span.stop - span.start)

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
        if not error_energy:
            return self
        lags = self.autocorrelation.copy()
        lags[0] += error_energy
        return NormalEquations(lags, self.crosscorrelation, self.received_energy, self.symbols)

    @cached_property
    def taps(self) -> Complexes:
        """The solution, (rows, delays)."""
        return solve_hermitian_toeplitz(self.autocorrelation, self.crosscorrelation, _RIDGE)

    @cached_property
    def noise_power(self) -> float:
        """The power per sample that the fitted taps leave, where every symbol was known."""
        taps = self.taps
        unexplained = self.received_energy - complex(np.vdot(taps, self.crosscorrelation)).real
        free_samples = len(taps) * self.symbols - taps.size
        return max(unexplained, 1e-9 * self.received_energy) / free_samples

    @property
    def tap_error_power(self) -> float:
        """The error of each fitted tap, for sent values that are white and of unit power."""
        return self.noise_power / self.symbols

    @cached_property
    def fitted_energy(self) -> float:
        return energy(self.taps)

    @property
    def channel_energy(self) -> float:
        """The taps' energy without what their error adds. The floor keeps it above 0."""
        fitted = self.fitted_energy
        return max(fitted - self.taps.size * self.tap_error_power, 0.1 * fitted)


@compiled
def _cross_spectra(
    received: Complexes, sent: Complexes, weights: Floats
) -> tuple[Complexes, float]:
    """conj(sent) times itself, and then times each row. Also the rows' energy."""
    products, total = np.empty((len(received) + 1, len(sent)), received.dtype), 0.0
    for k in range(len(sent)):
        products[0, k] = weights[k] * squared(sent[k])
    for row in range(len(received)):
        for k in range(len(sent)):
            weighted = complex(weights[k] * sent[k].real, -weights[k] * sent[k].imag)
            products[row + 1, k] = received[row, k] * weighted
            total += weights[k] * squared(received[row, k])
    return products, total


@lru_cache(maxsize=64)  # A packet's lead is fitted again at each alignment.
def _autocorrelation(sent: bytes, count: int) -> Complexes:
    values = np.frombuffer(sent, np.complex64).copy()
    lags: Complexes = _correlate(values[np.newaxis], count - 1, values, count)[0][0]
    return lags


@compiled
def _correlate(rows: Complexes, start: int, sent: Complexes, count: int) -> tuple[Complexes, float]:
    """Each row from `start` on with the sent values, which begin `count` − 1 before; their energy.

    That is a convolution with the sent values, conjugated and backwards.
    """
    lags, total = np.zeros((len(rows), count), np.complex128), 0.0
    backwards, group = np.zeros(len(sent) + GROUP, np.complex64), np.zeros(GROUP, np.complex64)
    for n in range(len(sent)):
        backwards[n] = sent[len(sent) - 1 - n].conjugate()
    for row in range(len(rows)):
        heard = rows[row][start : start + len(sent) - count + 1]
        for n in range(len(heard)):
            total += squared(np.complex128(heard[n]))
        for first in range(0, len(heard), _PRECISE_TERMS):
            for lag in range(0, count, GROUP):
                at = len(sent) - count - first + lag
                filter_group(heard[first : first + _PRECISE_TERMS], backwards, at, group, 0)
                for k in range(min(GROUP, count - lag)):
                    lags[row, lag + k] += group[k]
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
    shrunk = np.empty((rows, length), np.complex128)
    if strongest < 4 * error_power:  # Within 6 dB of the error, the two cannot be told apart.
        error_power = 0.0
    for delay in range(length):
        for row in range(rows):
            shrunk[row, delay] = taps[row, delay] * max(
                1 - error_power / (nearby[delay] + 1e-30), 0
            )
    return shrunk
