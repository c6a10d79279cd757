"""The difference between two radios' oscillators."""

import math
from collections.abc import Iterator

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import phasor
from testbed.dsp.interpolation import BETWEEN_SAMPLES

_MOST_ERROR = 0.01  # A drift stops there.


class Oscillator:
    """One crystal drives a radio's carrier and its sample clock, so an error moves both.

    Clock, carrier and phase noise run on from one call to the next.
    """

    def __init__(
        self,
        error_ppm: float,
        carrier_hz: float,
        sample_rate_hz: float,
        phase_rad: float,
        linewidth_hz: float,
        drift_ppm_per_s: float = 0.0,
    ) -> None:
        self._error, self._drift = error_ppm * 1e-6, drift_ppm_per_s * 1e-6 / sample_rate_hz
        self._carrier_rad = 2 * np.pi * carrier_hz / sample_rate_hz
        self._walk_rad = math.sqrt(2 * np.pi * linewidth_hz / sample_rate_hz)
        self._phase_rad = phase_rad
        self._next_position = 0.0

    def apply(
        self,
        samples: Complexes,
        rng: np.random.Generator,
        carrier: Complexes | None = None,
        margin: int = 0,
    ) -> Complexes:
        """`samples`, (..., time), must begin and end in silence, or in a `margin` that the
        neighbouring calls have too.

        `carrier` has their shape, and need not be silent: it changes too slowly to be resampled.
        """
        pieces = list(self._pieces(samples, margin))
        samples = np.concatenate([each for each, _ in pieces], axis=-1)
        draws = rng.standard_normal(samples.shape[-1:])
        turns, start = np.empty(len(draws), np.complex64), 0
        for piece, error in pieces:
            span = slice(start, start := start + piece.shape[-1])
            walk = error * self._carrier_rad, self._walk_rad, draws[span]
            self._phase_rad = _walk(self._phase_rad, *walk, turns[span]) % (2 * np.pi)
        if carrier is not None:
            samples = samples + carrier.take(
                margin + np.arange(samples.shape[-1]), axis=-1, mode="clip"
            )
        turned: Complexes = samples * turns
        return turned

    def _pieces(self, samples: Complexes, margin: int) -> Iterator[tuple[Complexes, float]]:
        """On the receiver's clock, each with the error that it has throughout."""
        length, position = samples.shape[-1] - margin, self._next_position + margin
        # In a piece this long, holding the error still turns the carrier by under a milliradian.
        most = (
            (8e-3 / abs(self._drift * max(self._carrier_rad, np.pi))) ** 0.5
            if self._drift
            else length
        )
        while True:
            count = math.ceil((length - position) / (1 + self._error))
            count = min(count, math.ceil(most)) if self._drift else count
            error = self._error + self._drift * count / 2
            is_same = not (error or self._drift)
            yield (
                samples[..., margin:length]
                if is_same
                else BETWEEN_SAMPLES(samples, position, 1 + error, count),
                error,
            )
            position += (1 + error) * count
            self._error = min(max(self._error + self._drift * count, -_MOST_ERROR), _MOST_ERROR)
            if position >= length:
                break
        self._next_position = position - length


@compiled
def _walk(
    phase_rad: float, step_rad: float, walk_rad: float, draws: Floats, turns: Complexes
) -> float:
    """Fills in exp(j·phase) before each step of `step_rad` + `walk_rad`·draw. Returns the last."""
    phases_rad = np.empty(len(draws))
    for n in range(len(draws)):
        phases_rad[n] = phase_rad
        phase_rad += step_rad + walk_rad * draws[n]
    for n in range(len(draws)):  # Apart from the running sum, this loop vectorises.
        turns[n] = phasor(phases_rad[n])
    return phase_rad
