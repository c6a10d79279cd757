"""What every search for frames offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Integers, permuted
from testbed.dsp.spatial import first_mixing, mixed
from testbed.dsp.transforms import dft
from testbed.link.waveform import Waveform
from testbed.sync.disturbance.limiter import Limiter


class Detection(NamedTuple):
    origin_sample: float  # Where the frame's first symbol meets the first tap of the window.
    carrier_cycles: float  # A sample, with the profile's centre offset included.
    room_symbols: float = math.inf  # Up to the next frame, where a frame's length may vary.
    is_crowded: bool = False  # Whether something stood out of the stretch that held it.
    rate_error: float = 0.0  # The share by which its symbols come faster than stated.
    is_doubtful: bool = False  # Whether fading may have feigned that.


# One frame, and the guesses at it with the likeliest first. Pilots can fit several carriers,
# and a preamble several of its periods.
Sighting = list[Detection]


class Detector(ABC):
    """Scans stretches of `stretch_samples`; each answers for all but `margin_samples` a side."""

    search_hz: float
    threshold: float
    best_score = 0.0
    mitigates = True  # Or else other signals are not turned down, and antennas only scaled.
    _may_have_lines = True  # What stands out may be the frames' own, such as a preamble of tones.

    def __init__(
        self, waveform: Waveform, symbols: int, margin_symbols: int, steps: int, frame_symbols: int
    ) -> None:
        """Each stretch of `symbols` is cut down to the band of interest, at `steps` a symbol."""
        self.stretch_samples = round(symbols * waveform.samples_per_symbol)
        self.margin_samples = math.ceil(margin_symbols * waveform.samples_per_symbol)
        self.step_samples = self.stretch_samples - 2 * self.margin_samples
        self._centre_bin = round(waveform.center_offset_hz / waveform.symbol_rate_hz * symbols)
        self._band_bins = (signed_bins(steps * symbols) + self._centre_bin) % self.stretch_samples
        self._is_whole_band = np.array_equal(self._band_bins, np.arange(self.stretch_samples))
        self._band_cycles = signed_bins(steps * symbols) / symbols  # A symbol.
        self._frame_samples = frame_symbols * waveform.samples_per_symbol
        self._limiter = Limiter(self._band_cycles, waveform.samples_per_symbol, frame_symbols)

    def scan(self, stretch: Complexes) -> list[Sighting]:
        """The frames in (antennas, time), in order. One near a margin may show in two stretches."""
        spectrum = dft(stretch) if self._is_whole_band else permuted(dft(stretch), self._band_bins)
        versions, bursts = self._limiter(stretch, spectrum) if self.mitigates else ([], [])
        if not versions:
            return self._frames_in(spectrum)
        if self._may_have_lines and versions[-1] is not spectrum:
            versions.append(spectrum)
        found = self._frames_in(versions[0], bursts)
        found = self._merged(found, chain(*map(self._frames_in, versions[1:])))
        return [[guess._replace(is_crowded=True) for guess in each] for each in found]

    def _merged(self, found: list[Sighting], others: Iterable[Sighting]) -> list[Sighting]:
        """In order, with each of the `others` that is none of those before it."""
        for other in others:
            apart = (abs(each[0].origin_sample - other[0].origin_sample) for each in found)
            if min(apart, default=math.inf) > self._frame_samples / 2:
                found.append(other)
        return sorted(found, key=lambda each: each[0].origin_sample)

    @abstractmethod
    def _frames_in(self, spectrum: Complexes, bursts: Iterable[range] = ()) -> list[Sighting]:
        """From a stretch's (antennas, bins) in the band of interest, with `bursts` turned down."""

    def note_score(self, score: float) -> None:
        """The best one tells a user how near the search came to finding a frame."""
        self.best_score = max(self.best_score, score)

    def _beams(self, spectrum: Complexes) -> Complexes:
        """Equally loud combinations of the live antennas, so that no interferer drowns them all."""
        if len(spectrum) == 1:
            return spectrum
        return mixed(first_mixing(spectrum, nulls=self.mitigates), spectrum)

    def _detection(self, step: float, cycles_per_step: float, rate_error: float = 0.0) -> Detection:
        per_step = self.stretch_samples / len(self._band_bins)
        centre_cycles = self._centre_bin / self.stretch_samples
        cycles = cycles_per_step / per_step + centre_cycles
        return Detection(step * per_step, cycles, rate_error=rate_error)


def signed_bins(count: int) -> Integers:
    """Signed bin numbers in the DFT's order."""
    return fft.ifftshift(np.arange(count) - count // 2)
