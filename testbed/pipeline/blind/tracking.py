"""Follows a spectral line through bursts: the symbol clock's, or the carrier's."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, phasors, power
from testbed.dsp.transforms import dft, fast_length
from testbed.pipeline.blind.runs import Bursts, bridged

_WIDTHS = 32, 128, 512, 2048  # In symbols: from fast fading to the weak line of 64-QAM.
_SEGMENT_SYMBOLS = 4096  # They fix a clock to a few ppm, and a carrier may drift over more.
_OWN_LINE_NATS = 8  # Noise tops a burst's periodogram by so much once in 3,000 bursts.


@dataclass(frozen=True)
class Track:
    """`cycles` is the line's frequency, and `width` what its phase was summed over."""

    phase_rad: Floats
    cycles: float
    width: int


def followed_line(
    values: Complexes,
    bursts: Bursts,
    most_cycles: float = 0.5,
    least_width: int = 0,
    left_out: int = 1,
    haste_cost: float = 0.003,
) -> Track:
    """`values` are zero where they say nothing.

    The phase at a place does not rest on the `left_out` values around it. So noise cannot
    vouch for itself, and the width that predicts best is the one to keep. Each step to a shorter
    one must gain the share `haste_cost`, since a short one is apt to slip.
    """
    burst_cycles, cycles = _frequencies(values, bursts, most_cycles)
    ramp_rad = 2 * np.pi * np.cumsum(burst_cycles[bursts.numbers])
    level = values * phasors(-ramp_rad)
    own = bursts.moving_sum(level, left_out)
    widths = [width for width in _WIDTHS if width >= least_width]
    sums = [bursts.moving_sum(level, width) - own for width in widths]
    fits = [np.vdot(each / (np.abs(each) + 1e-9), level).real for each in sums]
    best = int(np.argmax(fits * (1 + haste_cost) ** np.arange(len(fits))))
    is_near = bursts.moving_sum(values != 0, widths[best] // 2) > 0
    phase_rad = ramp_rad + bridged(np.unwrap(np.angle(sums[best][is_near])), is_near)
    return Track(phase_rad, cycles, widths[best])


def _frequencies(values: Complexes, bursts: Bursts, most_cycles: float) -> tuple[Floats, float]:
    """Each burst's, which is its own if it shows one, and that of them all."""
    segments = _segments(values, bursts)
    common = _peak(segments, most_cycles)[0]
    cycles = np.full(len(bursts.runs), common)
    for number, (start, stop) in enumerate(bursts.runs):
        if 64 <= stop - start <= _SEGMENT_SYMBOLS:
            own, height = _peak(values[np.newaxis, start:stop], most_cycles)
            if height > np.log(stop - start) + _OWN_LINE_NATS:
                # Half a cycle a symbol up and half a cycle down are the same line.
                cycles[number] = own - round(own - common)
    return cycles, common


def _segments(values: Complexes, bursts: Bursts) -> Complexes:
    """(segments, symbols). None holds parts of two bursts, whose phases would split the line."""
    lengths = np.diff(bursts.runs).ravel()
    # Short rows where bursts are short, or a few long bursts would make each row long.
    length = int(np.clip(np.quantile(lengths, 0.75, method="higher"), 64, _SEGMENT_SYMBOLS))
    firsts = np.concatenate([np.arange(start, stop, length) for start, stop in bursts.runs])
    places = firsts[:, np.newaxis] + np.arange(length)
    is_inside = places < bursts.runs[bursts.numbers[firsts], 1:]
    segments: Complexes = values.take(places, mode="clip") * is_inside
    return segments


def _peak(segments: Complexes, most_cycles: float) -> tuple[float, float]:
    """Of their mean periodogram: its place between the bins, and its height over the mean."""
    bins = fast_length(4 * segments.shape[1])
    sizes, cycles = np.sqrt(power(dft(segments, bins)).sum(axis=0)), fft.fftfreq(bins)
    best = int(np.argmax(sizes * (np.abs(cycles) <= most_cycles)))
    before, top, after = sizes.take([best - 1, best, best + 1], mode="wrap").tolist()
    shift = np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -0.5, 0.5)
    return float(cycles[best] + shift / bins), top**2 / (float(np.mean(sizes**2)) + 1e-30)
