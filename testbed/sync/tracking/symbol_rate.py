"""Measures a symbol rate that is too far from the stated one for the lock to follow."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, past_peak, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.waveform import Waveform
from testbed.sync.alignment import Alignment
from testbed.sync.knots import ROWS
from testbed.sync.tracking.segment_fit import CLOCK_DEVIATION

MOST_RATE_ERROR = 0.012  # Published rates of real transmitters can be 1% off.
_LINE_LEVEL = 12  # Over the mean of the other lines, which noise reaches in one of 100,000.
_OTHER_RATE_COST = 8  # A log-likelihood ratio, which noise reaches in one preamble of 10,000.
_MOST_LIKENESS = 0.995  # Interpolating the peak errs by about the rest.
_LINES_CYCLES = 0.06  # Twice the error of a carrier that the spectrum alone has given.
_STEPS = 4  # To a cycle over the frame.


def tied_carriers(waveform: Waveform, carrier_hz: float) -> tuple[float, float]:
    """The frequencies, in cycles a symbol, that may scale with the symbol rate. A file of sound has
    no carrier but its centre, whatever the profile says.
    """
    centre = waveform.center_offset_hz / waveform.symbol_rate_hz
    return centre, centre + carrier_hz / waveform.symbol_rate_hz


def tied_rate_error(coarse: Alignment) -> float | None:
    """That by which motion would give its carrier, if the lock could not follow so much."""
    centre, carrier = coarse.carriers_per_symbol
    offset = coarse.carrier_cycles * coarse.waveform.samples_per_symbol - centre
    errors = (offset / each for each in (carrier, centre) if each)
    symbols = coarse.resampled.shape[1] // ROWS
    return next((e for e in errors if _is_far(e, symbols) and abs(e) < MOST_RATE_ERROR), None)


def _is_far(error: float, symbols: int) -> bool:
    return abs(error) > max(CLOCK_DEVIATION / 2, 0.5 / symbols)


def rate_error(samples: Complexes, edge_cycles: float, is_offset: bool) -> float | None:
    """That which shows in these (antennas, time), if the lock could not follow so much."""
    error = shown_rate_error(samples, edge_cycles, is_offset)
    return error if error and _is_far(error, samples.shape[1] // ROWS) else None


def shown_rate_error(samples: Complexes, edge_cycles: float, is_offset: bool) -> float | None:
    """The share by which the rate is higher than that of these (antennas, time), if it shows.

    The band's two edges carry the same symbols, so a rate's error turns one against the other. That
    needs no known symbol and no carrier. An offset signal has lines there once it is squared.
    """
    symbols, excess = fast_length(samples.shape[1] // ROWS), edge_cycles - 0.5
    if is_offset:
        samples, excess = samples**2, _LINES_CYCLES
    width = int((excess + MOST_RATE_ERROR) * symbols) + 1
    spectrum, about = dft(samples, ROWS * symbols), np.arange(-width, width)
    upper, lower = (idft(spectrum[:, about + each], None) for each in (symbols // 2, -symbols // 2))
    lines = power(dft((upper * lower.conj()).sum(axis=0), 2 * width * _STEPS))
    reach = min(int(MOST_RATE_ERROR * symbols * _STEPS) + 1, width * _STEPS - 1)
    near = lines[np.arange(-reach, reach + 1)]
    best = int(near.argmax())
    error = (best + past_peak(np.sqrt(near), best) - reach) / (_STEPS * symbols)
    return error if near[best] > _LINE_LEVEL * lines.mean() else None


def repeat_rate_error(by_lag: Floats, lag: int, symbols: int) -> float | None:
    """The same from a preamble's period of so many `symbols`, whose likeness to the next is given
    at the lags about the stated one.
    """
    likeness, stated = by_lag.clip(max=_MOST_LIKENESS), len(by_lag) // 2
    late = past_peak(likeness, best := int(likeness.argmax()))
    before, at, after = likeness.take([best - 1, best, best + 1], mode="clip").tolist()
    peak = min(at + (after - before) * late / 4, _MOST_LIKENESS)  # The parabola's.
    evidence = symbols * math.log((1 - likeness[stated] ** 2) / (1 - peak**2))
    error = float(lag / (lag + best - stated + late) - 1)
    return error if evidence >= _OTHER_RATE_COST and abs(error) >= 2 * CLOCK_DEVIATION else None
