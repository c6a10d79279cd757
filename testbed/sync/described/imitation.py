"""Whether a frame's known symbols are there, or only something that is not noise resembles them.

The search's threshold holds for white noise. A narrow signal, or another frame's data, has fewer
free values, and so passes far more often.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from testbed.dsp.arrays import Complexes, Floats, block_powers, energy, mean_of
from testbed.dsp.transforms import dft, fast_length
from testbed.sync.alignment import in_order
from testbed.sync.described.reading import Reading
from testbed.sync.knots import ROWS
from testbed.sync.search.known_search import FALSE_ALARM_RATE

_MOST_ERROR = 0.5  # Of the known symbols. What fits them better is what was sent.
# So many give a spectrum's level to a fifth. Its mean over its harmonic mean is then 1.04 in noise.
_SMOOTHED_BINS, _LEAST_COLOUR = 24, 1.25


def is_imitation(reading: Reading) -> bool:
    """The search's test again, against the spectrum of what the reading leaves."""
    block, channel = reading.lock.block, reading.channel
    known = block.known_positions
    if energy(reading.soft[known] - block.training[0]) < _MOST_ERROR * block.known_energy:
        return False
    left, edge = reading.residual.rows, reading.alignment.waveform.pulse_shape.edge_cycles
    bins = fast_length(ROWS * left.shape[1])
    is_inside = np.abs(np.fft.fftfreq(bins, 1 / ROWS)) < edge

    def spectrum(rows: Complexes) -> Floats:
        return block_powers(dft(in_order(rows), bins), 1) + 1e-30

    weights = 1 / uniform_filter1d(spectrum(left), _SMOOTHED_BINS, mode="wrap")[is_inside]
    if mean_of(weights) * mean_of(1 / weights) < _LEAST_COLOUR:
        return False
    is_reached = np.isin(np.arange(left.shape[1]), known + channel.mean_delay)
    with_known = left + channel.observation.samples - channel.residual(block.known[0])
    without, whole = (weights @ spectrum(e * is_reached)[is_inside] for e in (left, with_known))
    gained = len(known) * math.log(whole / without) - channel.fitted_share * len(block)
    return 2 * edge * reading.alignment.antennas * gained < -math.log(FALSE_ALARM_RATE)
