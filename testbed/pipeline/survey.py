"""Watches the raw samples, to warn of damage and to describe what they hold."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import count

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from testbed.captures.capture import Chunk
from testbed.captures.channel_choice import side_by_side
from testbed.dsp.arrays import (
    DAMAGED_LEVEL,
    Complexes,
    Floats,
    energy,
    is_undamaged,
    largest_part,
    parts_of,
    power,
)
from testbed.dsp.compiled import compiled
from testbed.theory.error_rates import to_db

_BINS = 1024  # Enough to tell a tone from a signal a hundredth of the band wide.
_CLIPPED_SHARE = 1e-3  # Unclipped samples seldom put so many values at their very peak.
_WEAK_PEAK = 1 / 32  # Of full scale: five of the converter's bits are then unused.
_COUNT_SCALES = 2**11, 2**15  # A Pluto's converter, and a 16-bit one.
_MOST_UNIT_PEAK = 16  # Floats that were scaled to a full scale or an RMS of 1 stay under this.
_NAMED_OVERFLOWS = 5
_FLOOR_AND_TOP = 0.1, 0.99  # Quantiles of a spectrum.
_LEAST_HEIGHT = 2  # Of a band's top over the floor. Noise alone stays flatter.


def level_text(level_dbfs: float, full_scale: float) -> str:
    scale = f" with full scale at {full_scale:,.10g}" * (full_scale != 1)
    return f"{level_dbfs:z.0f} dBFS{scale}"


@compiled
def _counted(parts: Floats, limit: float) -> tuple[int, int, float]:
    """How many reach the limit, how many are not whole numbers, and their energy."""
    at_limit, fractions, total = 0, 0, 0.0
    for n in range(len(parts)):
        at_limit += abs(parts[n]) >= np.float32(limit)
        fractions += parts[n] != np.rint(parts[n])
        total += np.float64(parts[n]) ** 2
    return at_limit, fractions, total


class _Antenna:
    """Each has a gain and a converter of its own, so each can clip or be weak alone."""

    def __init__(self) -> None:
        self.count = self.not_finite = self._at_peak = 0
        self.peak = self.energy = 0.0
        self.are_counts = True
        self.spectrum = np.zeros(_BINS)
        self._unused: Complexes = np.zeros(0, np.complex64)

    def add(self, samples: Complexes) -> Complexes:
        """It returns them with zeros for those that are damaged."""
        self.count += len(samples)
        if not (peak := largest_part(samples)) < DAMAGED_LEVEL:
            finite = is_undamaged(samples)
            self.not_finite += len(samples) - int(np.count_nonzero(finite))
            peak = largest_part(samples := np.where(finite, samples, 0))
        # A converter's two limits differ by one step.
        if peak > 1.001 * self.peak:
            self.peak, self._at_peak = peak, 0
        at_peak, fractions, total = _counted(parts_of(samples), 0.999 * self.peak)
        self._at_peak, self.energy = self._at_peak + at_peak, self.energy + total
        self.are_counts = self.are_counts and not fractions
        return samples

    def add_spectrum(self, samples: Complexes) -> None:
        joined = np.concatenate([self._unused, samples.astype(np.complex128)])
        whole = len(joined) // _BINS * _BINS
        segments, self._unused = joined[:whole].reshape(-1, _BINS), joined[whole:]
        self.spectrum += np.sum(power(fft.fft(segments * np.hanning(_BINS))), axis=0)

    def clipped_share(self, converter_bits: int | None) -> float:
        """Of the I and Q values. A converter's limit shows as many values at the very peak."""
        share = self._at_peak / max(1, 2 * self.count)
        # A weak signal takes so few values that many are at its peak.
        least_peak = 0.99 if converter_bits else 0
        is_clipped = self.peak > least_peak and self._at_peak > 20 and share > _CLIPPED_SHARE
        return share if is_clipped and not self.is_line() else 0.0

    def is_line(self) -> bool:
        strongest = np.sort(self.spectrum)[-4:]
        return bool(np.sum(strongest) > 0.5 * np.sum(self.spectrum))

    def smooth_spectrum(self) -> Floats:
        """Without its lines, and from the lowest frequency up."""
        smooth: Floats = median_filter(fft.fftshift(self.spectrum), 15, mode="wrap")
        return smooth

    def clarity(self) -> tuple[bool, bool, float]:
        """A band ranks above a tone, and that above noise. Next counts the height."""
        floor, top = np.quantile(self.smooth_spectrum(), _FLOOR_AND_TOP)
        height, is_line = float(top / (floor + 1e-300)), self.is_line()
        return height > _LEAST_HEIGHT and not is_line, is_line, height


class SampleSurvey:
    """`channels` are the antennas' numbers in their file, if it has any."""

    def __init__(self, excerpt_samples: int = 0, channels: Sequence[int] = ()) -> None:
        self.count = self._overflows = 0
        self._first_overflows: list[int] = []
        self._is_overflowing = False
        self._channels, self._antennas = channels, [_Antenna()]
        self._excerpt_samples = min(max(excerpt_samples, 2**19), 2**22)
        self._kept: deque[Complexes] = deque()
        self._kept_count = 0
        self._loudest = -1.0
        self.excerpt: list[Complexes] = []  # As chunks hold samples.

    def add(self, chunk: Chunk, *, in_depth: bool) -> None:
        """`in_depth` also gathers what only a diagnosis needs."""
        if not self.count:
            self._antennas = [_Antenna() for _ in chunk.by_antenna]
        self.count += len(chunk.samples)
        if chunk.overflow and (chunk.gap or not self._is_overflowing):
            self._overflows += 1
            self._first_overflows += [chunk.index] * (self._overflows <= _NAMED_OVERFLOWS)
        self._is_overflowing = chunk.overflow
        rows = [each.add(row) for each, row in zip(self._antennas, chunk.by_antenna, strict=True)]
        if in_depth:
            for antenna, row in zip(self._antennas, rows, strict=True):
                antenna.add_spectrum(row)
            self._keep(side_by_side(rows))

    def _keep(self, samples: Complexes) -> None:
        """The excerpt is the loudest stretch, which most likely holds the signal."""
        self._kept.append(samples)
        self._kept_count += len(samples)
        while self._kept_count - len(self._kept[0]) >= self._excerpt_samples:
            self._kept_count -= len(self._kept.popleft())
        loudness = energy(self._kept[len(self._kept) // 2].astype(np.complex128))
        if loudness > self._loudest or self._kept_count >= self.count:
            self._loudest, self.excerpt = loudness, list(self._kept)

    def warnings(self, converter_bits: int | None = None) -> list[str]:
        """`converter_bits` says that 1 is the full scale of such a converter."""
        warnings = []
        for number, antenna in zip(self._channels or count(), self._antennas, strict=False):
            where = f" on antenna {number}" * (len(self._antennas) > 1)
            if self.peak and not (antenna.peak or antenna.not_finite):
                warnings.append(f"Every sample{where} is zero, so it adds nothing.")
            elif converter_bits and self.count and antenna.peak < _WEAK_PEAK:
                steps = 2 ** (converter_bits - 1)
                warnings.append(
                    f"The signal{where} is weak: its peak is {antenna.peak * steps:.0f} of the "
                    f"converter's {steps} steps. Raise radio.rx_gain_db, or set it to auto."
                )
            if antenna.not_finite:
                warnings.append(
                    f"{antenna.not_finite} samples{where} were NaN, infinite or huge, and read as "
                    "zero."
                )
            if share := antenna.clipped_share(converter_bits):
                warnings.append(
                    f"{share:.1%} of the I and Q values{where} sit at the converter's limit; lower "
                    "the level or the receive gain."
                )
        if self._overflows:
            places = "; ".join(f"{sample:,}" for sample in self._first_overflows)
            more = self._overflows - len(self._first_overflows)
            warnings.append(
                f"Samples were lost, or may have been, in an overflow at or soon after sample "
                f"{places}{f' and {more:,} more times' * (more > 0)}. Lower the "
                "sample rate, or give the radio a USB port of its own."
            )
        return warnings

    def clipped_share(self, converter_bits: int | None = None) -> float:
        """Of the I and Q values of the antenna that clips most."""
        return max(each.clipped_share(converter_bits) for each in self._antennas)

    @property
    def peak(self) -> float:
        return max(each.peak for each in self._antennas)

    @property
    def clearest(self) -> int:
        """The place of the antenna that shows a signal best. The spectrum's figures are its own."""
        clarities = [each.clarity() for each in self._antennas]
        return clarities.index(max(clarities))

    @property
    def full_scale(self) -> float:
        """A file of floats states none, so raw counts get the least usual scale that holds them."""
        are_counts = all(each.are_counts for each in self._antennas)
        if self.peak <= (1 if are_counts else _MOST_UNIT_PEAK):
            return 1.0
        least = 2.0 ** math.ceil(math.log2(self.peak))
        if not are_counts or self.clipped_share():
            return least
        return float(next((scale for scale in _COUNT_SCALES if scale >= self.peak), least))

    @property
    def level_text(self) -> str:
        return level_text(self.level_dbfs, self.full_scale)

    def is_line(self) -> bool:
        return self._antennas[self.clearest].is_line()

    @property
    def level_dbfs(self) -> float:
        """The antennas' mean. Rounded, so that it does not depend on where chunks were cut."""
        mean_energy = sum(each.energy for each in self._antennas) / len(self._antennas)
        return round(to_db(mean_energy / self.count / self.full_scale**2 + 1e-300), 3)

    def strongest_cycles(self, *, is_real: bool = False) -> float:
        cycles = float(fft.fftfreq(_BINS)[np.argmax(self._antennas[self.clearest].spectrum)])
        return abs(cycles) if is_real else cycles

    def band_cycles(self, *, is_real: bool = False) -> tuple[float, float] | None:
        """The edges of what stands above the noise, at a quarter of its height."""
        cycles = fft.fftshift(fft.fftfreq(_BINS))
        smooth = self._antennas[self.clearest].smooth_spectrum()
        if is_real:
            cycles, smooth = cycles[_BINS // 2 :], smooth[_BINS // 2 :]
        floor, top = np.quantile(smooth, _FLOOR_AND_TOP)
        if not top > _LEAST_HEIGHT * floor or self.count < 8 * _BINS:
            return None
        loud = cycles[smooth > floor + (top - floor) / 4]
        return float(loud[0]), float(loud[-1])
