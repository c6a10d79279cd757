"""Finds a stream's centre in its spectrum. A lock alone could take it for a turn of the symbols."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from testbed.dsp.arrays import Complexes, block_powers
from testbed.dsp.transforms import dft, fast_length
from testbed.link.waveform import Waveform

SEARCH_CYCLES = 0.3  # A symbol, to each side of the stated centre.
_CELLS = 64  # To a symbol rate.
# Of the band over the quietest eighth of a symbol rate. The shortest stretch of noise seldom
# passes, and a signal that can be locked to has 3 or more.
_LEAST_HEIGHT = 2.2
_LEAST_FLOOR = 0.01  # Of the band. Below it lie distortion and the recorder's own filter.


def centre_cycles(samples: Complexes, waveform: Waveform) -> float | None:
    """In cycles a sample, of (antennas, time). None where nothing stands over the noise.

    It is the likeliest by Whittle's approximation, with long tails for an echo's ripple.
    """
    per_symbol, pulse = waveform.samples_per_symbol, waveform.pulse_shape
    stated = waveform.center_offset_hz / waveform.sample_rate_hz
    if per_symbol < 2 * pulse.edge_cycles + 1 / 8:  # The signal fills all that was sampled.
        return stated
    reach = int(_CELLS * min(pulse.edge_cycles + SEARCH_CYCLES + 1 / 8, per_symbol / 2))
    cycles, bins = np.arange(-reach, reach) / _CELLS, fast_length(samples.shape[1])
    width = bins / per_symbol / _CELLS
    powers = uniform_filter1d(block_powers(dft(samples, bins), 1), round(width) or 1, mode="wrap")
    density = powers[np.rint((stated + cycles / per_symbol) * bins).astype(np.intp) % bins]
    floor = uniform_filter1d(density, _CELLS // 8).min()
    centres = cycles[np.abs(cycles) <= SEARCH_CYCLES]
    # Where the sampled band ends, a signal goes on at its other end.
    apart = (cycles - centres[:, np.newaxis] + per_symbol / 2) % per_symbol - per_symbol / 2
    shapes = np.abs(pulse.spectrum(apart)) ** 2
    shapes /= shapes.max()
    level = (shapes @ density / shapes.sum(axis=1)).max()
    if not level > _LEAST_HEIGHT * floor:
        return None
    model = shapes + max(floor / level, _LEAST_FLOOR)
    costs = (np.log(model) + 5 * np.log1p(density / level / model / 4)).sum(axis=1)
    return stated + float(centres[np.argmin(costs)]) / per_symbol
