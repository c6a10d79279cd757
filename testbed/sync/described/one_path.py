"""Decides the data beside a short preamble, as if the channel had a single path.

A few known symbols cannot fix several taps and a carrier at once. They can fix one gain and one
delay, and the data then shows the carrier.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, Integers, energy, phasors, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.link.pulses import Pulse
from testbed.sync.alignment import Alignment
from testbed.sync.knots import ROWS

_REACH_SYMBOLS = 96  # On each side of the known symbols. The clock cannot slide in so few.
_UPSAMPLING = 16
_SYMBOLS_AN_ANTENNA = 3  # With fewer known ones, the antennas' weights would fit the noise.
_MOST_NOISE = 0.4  # Of the signal. More is left where there are echoes, and decisions then mislead.
_LEAST_NOISE = 2e-3  # The pulse's own errors.
# In deviations of what the known symbols give. Their measure of the noise is rough itself.
_CARRIERS, _PHASES = np.linspace(-6, 6, 121), np.linspace(-4, 4, 9)


class OnePath(NamedTuple):
    span: range  # Of the frame's symbols.
    soft: Complexes
    variance: float
    late_symbols: float  # The first symbol's centre, from the start of the window.
    carrier_per_symbol: float  # That the alignment left, in cycles.


def one_path(
    block: Block, group: Integers, coarse: Alignment, window: range, pulse: Pulse
) -> OnePath | None:
    """`window` holds the delays, in the alignment's symbols, at which the frame may start."""
    span = range(max(0, group[0] - _REACH_SYMBOLS), min(len(block), group[-1] + 1 + _REACH_SYMBOLS))
    fine = _filtered(coarse, range(window.start + span.start, window.stop + span.stop), pulse)
    step, known, times = ROWS * _UPSAMPLING, block.known[0, group], group - span.start
    places = np.arange(step * len(window))[:, np.newaxis] + step * times
    # Within the correlation's main lobe. Each other carrier that fits has a guess of its own.
    middle = float(np.average(times, weights=power(known)))
    carriers = np.linspace(-0.5, 0.5, 33) / np.ptp(times)
    turns = phasors(-2 * np.pi * np.outer(times - middle, carriers))
    fine = _combined(fine, places, known[:, np.newaxis] * turns.conj())
    heard = fine[places]
    gains = (heard * known.conj()) @ turns
    left = power(heard).sum(axis=1, keepdims=True) * energy(known) / (power(gains) + 1e-30) - 1
    # Where nothing arrives, nothing is left either.
    left[power(gains) < 0.5 * power(gains).max()] = np.inf
    delay, best = np.unravel_index(np.argmin(left), left.shape)
    variance = float(left[delay, best]) * energy(known) / (len(known) - 2)
    if not variance < _MOST_NOISE:
        return None
    offsets = np.arange(len(span)) - middle
    soft = fine[delay::step][: len(span)] * (energy(known) / gains[delay, best])
    soft *= phasors(-2 * np.pi * carriers[best] * offsets)
    part = block.mapped(lambda values: values[..., span.start : span.stop])
    soft, carrier = _by_the_data(part, soft, offsets, times, max(variance, _LEAST_NOISE))
    variance = max(float(np.mean(power(soft - part.slice(soft[np.newaxis])))), _LEAST_NOISE)
    return OnePath(span, soft, variance, int(delay) / step, float(carriers[best]) + carrier)


def _combined(antennas: Complexes, places: Integers, templates: Complexes) -> Complexes:
    """The sum of the antennas that comes nearest to a template, at the best row of `places`."""
    antennas = antennas[: max(1, len(templates) // _SYMBOLS_AN_ANTENNA)]
    weights = np.ones(1, np.complex64)
    if len(antennas) > 1:
        heard = antennas.T[places].astype(complex)
        explained = power(np.linalg.qr(heard).Q.conj().swapaxes(1, 2) @ templates).sum(axis=1)
        # A pulse's tail has the same shape as its peak, but far less of the power.
        explained[(levels := power(heard).sum(axis=(1, 2))) < 0.25 * levels.max()] = 0
        delay, best = np.unravel_index(np.argmax(explained), explained.shape)
        weights = np.linalg.lstsq(heard[delay], templates[:, best])[0].astype(np.complex64)
    combined: Complexes = weights @ antennas
    return combined


def _filtered(coarse: Alignment, symbols: range, pulse: Pulse) -> Complexes:
    """Finely sampled, after a filter that leaves the pulse no interference."""
    pad = pulse.tail_symbols
    count = fast_length(len(symbols) + 2 * pad)
    spectrum = dft(coarse.between(symbols.start - pad, count))
    shape = pulse.spectrum(fft.fftfreq(ROWS * count, 1 / ROWS))
    folded = np.tile((np.abs(shape) ** 2).reshape(ROWS, -1).sum(axis=0), ROWS)
    spectrum = spectrum * shape.conj() / (folded + _LEAST_NOISE)
    padded = np.zeros((len(spectrum), _UPSAMPLING * ROWS * count), np.complex64)
    padded[:, :count], padded[:, -count:] = spectrum[:, :count], spectrum[:, count:]
    fine: Complexes = idft(padded)[:, ROWS * _UPSAMPLING * pad :]
    return fine


def _by_the_data(
    block: Block, soft: Complexes, offsets: Floats, known: Integers, variance: float
) -> tuple[Complexes, float]:
    """The symbols on the carrier and phase that bring them nearest to the points; that carrier."""
    energies = power(block.known[0, known])
    carriers = _CARRIERS * (variance / (2 * energies @ offsets[known] ** 2)) ** 0.5 / (2 * np.pi)
    phases = phasors(_PHASES * (variance / (2 * energies.sum())) ** 0.5)
    turned = soft * phasors(-2 * np.pi * np.outer(carriers, offsets))
    costs = [_distances(block, turned * phase).sum(axis=1) for phase in phases]
    phase, best = np.unravel_index(np.argmin(costs), (len(phases), len(carriers)))
    return turned[best] * phases[phase], float(carriers[best])


def _distances(block: Block, soft: Complexes) -> Floats:
    distances: Floats = power(soft - block.slice(soft))
    return distances
