"""A recording's power and spectrogram from end to end, in bounded memory."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from testbed.captures.capture import Chunk
from testbed.captures.recording import Recording
from testbed.dsp.arrays import Floats
from testbed.pipeline.survey import SampleSurvey
from testbed.views.spectra import HANN_BINS, Transforms

_MOST_COLUMNS = 1000
_BINS = range(32, 512)
_GLANCE_SEGMENTS = 8  # For each column of a long file, before all of it is read.
_LONG_SAMPLES = 2**24  # Fewer are read whole in a fraction of a second.
_SHOW_INTERVAL_S = 0.5


@dataclass(frozen=True, eq=False)
class Overview:
    """The powers are the antennas' mean, with full scale at 1."""

    part: range  # The samples that its columns cover.
    spectrogram: Floats  # (columns, bins)
    peak_powers: Floats  # (columns,), of the loudest segment in each.
    share_read: float  # The other columns rest on their first few segments.

    @property
    def mean_powers(self) -> Floats:
        powers: Floats = self.spectrogram.sum(axis=1) / HANN_BINS
        return powers

    def centre_cycles(self, part: range, band: tuple[float, float]) -> float:
        """The middle of what stands above the noise, in this much of the time and of the band."""
        columns, bins = self.spectrogram.shape
        first, end = ((each - self.part.start) / len(self.part) for each in (part.start, part.stop))
        first = min(max(int(first * columns), 0), columns - 1)
        spectrum = self.spectrogram[first : max(first + 1, round(end * columns))].mean(axis=0)
        cycles = np.arange(bins) / bins - 0.5
        is_inside = (cycles >= band[0]) & (cycles <= band[1])
        if np.count_nonzero(is_inside) < 3:
            return sum(band) / 2
        # Capped, so that neither a tone nor a channel's peak draws the centre to itself.
        floor, top = np.quantile(spectrum[is_inside], [0.05, 0.8])
        heights = (spectrum.clip(floor, (floor + top) / 2) - floor) * is_inside
        return float(cycles @ heights / heights.sum()) if heights.any() else sum(band) / 2


def overviews(recording: Recording, part: range, *, swap_iq: bool) -> Iterator[Overview | None]:
    """Ever better ones. None comes often between them, so that a caller can stop at any time."""
    bins = 2 ** int(np.log2(np.clip(len(part) / 256, _BINS.start, _BINS.stop)))
    if not (segments := len(part) // bins):
        return
    part, columns = part[: segments * bins], min(segments, _MOST_COLUMNS)
    firsts = np.arange(columns + 1) * segments // columns  # Each column's first segment.
    sums, peaks, survey = np.zeros((columns, bins)), np.zeros(columns), SampleSurvey()
    glanced, glanced_peaks = np.zeros_like(sums), np.zeros_like(peaks)

    def shown(done: int) -> Overview:
        is_whole, scale = firsts[1:] <= done, survey.full_scale**2
        means = np.where(is_whole[:, np.newaxis], sums / np.diff(firsts)[:, np.newaxis], glanced)
        means = np.roll(means[:, ::-1], 1, axis=1) if swap_iq else means
        loudest = np.where(is_whole, peaks, glanced_peaks) / HANN_BINS
        return Overview(part, means / scale, loudest / scale, done / segments)

    if is_long := len(part) > _LONG_SAMPLES:
        glances = [
            part[bins * a : bins * min(b, a + _GLANCE_SEGMENTS)] for a, b in pairwise(firsts)
        ]
        for column, samples in enumerate(recording.excerpts(glances)):
            survey.add(Chunk(samples, 0), in_depth=False)
            if (powers := Transforms(bins).powers(samples).mean(axis=0)).size:
                glanced[column], glanced_peaks[column] = (
                    powers.mean(axis=0),
                    powers.sum(axis=1).max(),
                )
            yield None
        yield shown(0)
    transforms, done, due_s = Transforms(bins), 0, time.monotonic() + _SHOW_INTERVAL_S
    for chunk in recording.capture(part).chunks:
        if not is_long:
            survey.add(chunk, in_depth=False)
        powers = transforms.powers(chunk.samples)
        powers = powers.mean(axis=0) if len(powers) > 1 else powers[0]
        owners = np.searchsorted(firsts, done + np.arange(len(powers)), "right") - 1
        reached, starts = np.unique(owners, return_index=True)
        for column, each in zip(reached, np.split(powers, starts[1:]), strict=False):
            sums[column] += each.sum(axis=0)
            peaks[column] = max(peaks[column], each.sum(axis=1).max())
        done += len(powers)
        if is_due := is_long and time.monotonic() >= due_s:
            due_s = time.monotonic() + _SHOW_INTERVAL_S
        yield shown(done) if is_due else None
    yield shown(done)
