"""Takes other signals out of a coarse alignment, before any symbol is decided.

The wanted signal under them goes too, until `removal` restores it.
"""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, energy
from testbed.dsp.interpolation import lowpass
from testbed.dsp.spatial import mixed
from testbed.records import replace
from testbed.sync.alignment import Alignment, in_order
from testbed.sync.disturbance.bands import LEAST_SAMPLES, OVER_NOISE, Band, OwnSpectrum
from testbed.sync.disturbance.bursts import is_even, limiting_weights
from testbed.sync.disturbance.steady import fitted, steady_signals, total
from testbed.sync.knots import ROWS

# Densities. The signal's own peaks on a Rayleigh channel stay under the first, but not the second.
_OVER_SIGNAL, _OVER_EAGER = 8.0, 3.0
_EVEN_SAMPLES = 4096  # A shorter frame is too small a part of what the search looked at.
_SIGNAL_SWING = 1.25  # Over four deviations, for an eighth of a default packet.
# Of the signal. Decisions show what is weaker, and few symbols blur a DC offset into a band.
_MISLEADING = 0.04
_STEPS = 4  # Samples a symbol, at which a short filter is flat across the receive filter's band.


def screened(coarse: Alignment, is_crowded: bool, *, is_eager: bool = False) -> Alignment:
    """Without what is much stronger than the signal, at some frequency or at some time.

    Unless the band `is_crowded` at the frame's start, only a change of power needs a closer look.
    If it `is_eager`, it may take a peak of the channel, so the result must prove to be better.
    """
    if not coarse.mitigates or coarse.resampled.shape[1] < LEAST_SAMPLES:
        return coarse
    heard, is_long = coarse.resampled, coarse.resampled.shape[1] >= _EVEN_SAMPLES
    if coarse.antennas > 1:  # A narrow signal may hide under a wide one that the mixing nulls.
        heard = coarse.samples
    elif is_long and not is_crowded and is_even(coarse.samples, _SIGNAL_SWING):
        return coarse
    heard = heard[:, _heard_span(coarse.resampled)]
    if heard.shape[1] >= LEAST_SAMPLES and (
        fits := steady_signals(heard, _OVER_EAGER if is_eager else _OVER_SIGNAL)
    ):
        coarse = without_bands(coarse, [each.band for each in fits])
    weights = limiting_weights(coarse.samples)
    return coarse if weights is None else replace(coarse, weights=weights)


def _heard_span(samples: Complexes) -> slice:
    """Zeros stand for what lies outside the capture."""
    is_heard = np.logical_or.reduce(samples)
    return slice(int(is_heard.argmax()), len(is_heard) - int(is_heard[::-1].argmax()))


def without_bands(coarse: Alignment, bands: list[Band]) -> Alignment:
    """As its samples showed them. They are fitted in its baseband, at a few samples a symbol."""
    span, step = _heard_span(coarse.baseband), max(coarse.waveform.samples_per_symbol / _STEPS, 1)
    values, taken = coarse.baseband[:, span], np.zeros_like(coarse.baseband)
    if step > 1:
        count = math.ceil(values.shape[1] / step)
        values = lowpass(0.25 / step, 0.5 / step)(values, 0, step, count)
    values = mixed(coarse.mixing, values)
    bands = [each.scaled(step * ROWS / coarse.symbol_period_samples) for each in bands]
    waveform = mixed(coarse.unmixing, total(fitted(values, bands)))
    taken[:, span] = (
        lowpass(0.25, 0.5)(waveform, 0, 1 / step, span.stop - span.start) if step > 1 else waveform
    )
    return coarse.without(taken)


def beside_known(coarse: Alignment, expected: Complexes, symbols: slice) -> list[Band]:
    """What stands out of the residual in symbol periods that are all known. Decisions would follow
    it. `expected` are rows.
    """
    wanted = in_order(expected[:, symbols])
    if not coarse.mitigates or wanted.shape[1] < LEAST_SAMPLES:
        return []
    residual = in_order(coarse.rows[:, symbols]) - wanted
    fits = steady_signals(residual, OVER_NOISE, OwnSpectrum(lambda: wanted))
    return [each.band for each in fits if energy(each.waveform) > _MISLEADING * energy(wanted)]
