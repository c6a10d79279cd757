"""Finds the symbol rate as a line in the spectrum of the signal's envelope."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import gammainccinv

from testbed.dsp.arrays import Complexes, Floats, Mask, past_peak, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.pipeline.blind.spectrum import periodograms

_FALSE_ALARM = 1e-9  # For each bin, of which up to 100,000 are tried.
_RATE_BY_WIDTH = 0.45, 1.9  # A roll-off of 1 gives 0.6, and an echo may hide half of the band.
# In band widths. The first leaves out a rectangular pulse's side lobes, which make a line at twice
# the rate. The second finds slopes that an echo has lowered.
_REACHES = 0.62, 1.1
_WHITENED_DEPTH = 0.03  # Of the peak. Below it lie side lobes and distortion, more than signal.
_APART = 0.02  # Of their frequency, for two lines to be different.
_DOMINANCE = 2  # A frame that repeats gives a comb of lines, and the symbol rate must top them.
# Of the envelope's power, variance over squared mean. Root-raised-cosine PSK has 0.12 or more.
_CONSTANT_ENVELOPE = 0.09
_SQUARED_BINS, _LEAST_PAIR_SHARE = 2048, 0.1  # Echoes make the two lines unequal.


@dataclass(frozen=True)
class Line:
    """`is_sure` if it is worth a guess even where nothing locks to it."""

    cycles: float
    is_sure: bool


def symbol_rate_lines(samples: Complexes, is_on: Mask, width_cycles: float) -> Iterator[Line]:
    """Of a signal that is centred, and sampled at 4 times its width or more: the likeliest line,
    and any second one. Real BPSK that reaches down to 0 Hz has one at twice its centre.
    """
    yield (first := _best_line(samples, is_on, width_cycles, 0)[1])
    strength, second = _best_line(samples, is_on, width_cycles, first.cycles)
    if strength > 1:
        yield Line(second.cycles, is_sure=False)


def _best_line(
    samples: Complexes, is_on: Mask, width_cycles: float, tried: float
) -> tuple[float, Line]:
    found: list[tuple[float, Line]] = []
    for reach in _REACHES:
        envelope = power(_whitened(samples * is_on, reach * width_cycles))[is_on]
        envelope -= envelope.mean()
        lengths = [len(envelope)]
        # Bursts that each have their own timing, or fading, smear the line of the whole.
        while lengths[-1] * width_cycles > 1024:
            lengths.append(lengths[-1] // 4)
        found += (_line(envelope, each, width_cycles, tried) for each in lengths)
        strength, line = max(found, key=lambda each: each[0])
        if line.is_sure:
            break
    # Filtering gives FSK and FM such a line too.
    powers = power(samples[is_on]).astype(float)
    level = uniform_filter1d(powers, round(64 / width_cycles)) + 1e-30
    is_constant = bool(np.var(powers / level) < _CONSTANT_ENVELOPE)
    return strength, Line(line.cycles, line.is_sure and not is_constant)


def squared_lines(samples: Complexes) -> tuple[float, float] | None:
    """The bit rate and the centre of real symbols with a turn of 90°, in cycles a sample.

    Their square has two equal lines that far apart. Those of BPSK have a higher one between them.
    """
    density = periodograms(samples**2, _SQUARED_BINS).mean(axis=0, dtype=float)
    heights = density - (floor := median_filter(density, _SQUARED_BINS // 16, mode="wrap"))
    first = int(np.argmax(heights))
    # The band fills about a quarter of these samples' own, and the rate is no less than half that.
    second = int(
        np.argmax(heights * (np.abs(np.arange(_SQUARED_BINS) - first) > _SQUARED_BINS / 8))
    )
    if not heights[second] > max(heights[first] * _LEAST_PAIR_SHARE, floor[second]):
        return None
    places = [n + past_peak(np.sqrt(density), n) - _SQUARED_BINS / 2 for n in (first, second)]
    return abs(places[0] - places[1]) / _SQUARED_BINS, sum(places) / 4 / _SQUARED_BINS


def _whitened(samples: Complexes, reach_cycles: float) -> Complexes:
    """Only the band's slopes make the line. This filter, √S / (S + N), brings them out."""
    bins = 256
    cycles = fft.fftshift(fft.fftfreq(bins))
    density = uniform_filter1d(periodograms(samples, bins).mean(axis=0, dtype=float), 3)
    smooth, near = median_filter(density, 9), np.abs(cycles) < reach_cycles
    noise = np.quantile(smooth[np.abs(cycles) < 1.5 * reach_cycles], 0.1)
    signal = (smooth - noise).clip(0) * near
    gain = np.sqrt(signal * smooth.max()) / (density + _WHITENED_DEPTH * smooth.max())
    return idft(dft(samples) * np.interp(fft.fftfreq(len(samples)), cycles, gain).astype("f4"))


def _line(envelope: Floats, length: int, width_cycles: float, tried: float) -> tuple[float, Line]:
    """From the mean of periodograms of this length, with how far it passes the threshold."""
    count, bins = len(envelope) // length, fast_length(2 * length)
    segments = envelope[: count * length].reshape(count, length)
    low, high = (round(min(share * width_cycles, 0.5) * bins) for share in _RATE_BY_WIDTH)
    spectrum = power(dft(segments, bins)[:, low:high]).mean(axis=0, dtype=float)
    # The floor falls with frequency, so the higher side of a bin is the safe one to judge it by.
    blocks = np.array_split(np.arange(len(spectrum)), min(24, 1 + len(spectrum) // 48))
    medians = [np.median(spectrum[block]) for block in blocks]
    floor = np.repeat(maximum_filter1d(medians, 3), [len(block) for block in blocks]) + 1e-30
    excess = spectrum - floor
    threshold = gammainccinv(count, _FALSE_ALARM) / gammainccinv(count, 0.5) - 1
    # Where the floor is far down, a harmonic or a trace of distortion stands out as well.
    standing = excess / np.maximum(floor, 0.1 * floor.max())
    standing *= np.abs(np.arange(low, high) / bins - tried) > _APART * tried
    best = int(np.argmax(standing))
    is_far = np.abs(np.arange(len(spectrum)) - best) > 4 + _APART * (low + best)
    strength = float(standing[best] / threshold)
    is_sure = strength > 1 and standing[best] > _DOMINANCE * standing[is_far].max(initial=0)
    return strength, Line((low + best) / bins, bool(is_sure))
