"""A packet's symbols: before equalization, and after any pass."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, energy, phasors, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.pulses import Pulse
from testbed.scoring.tally import evm_of
from testbed.sync.knots import ROWS
from testbed.views.charts.chart import ALERT, Chart, Raster, Series
from testbed.views.history import Shown

_SPAN = -1.9, 1.9
_MOST_POINTS = 4096
_DENSITY_BINS = 44
# Small dots cannot be seen where they are few, or lie on top of each other.
_FEW_POINTS, _CELL = 400, 0.03
_BETWEEN_SAMPLES = np.linspace(-0.5, 0.5, 17)  # A 32nd of a symbol apart.


def _chart(title: str, symbols: Complexes | None, as_density: bool) -> Chart:
    chart = Chart(title, "In-phase", "Quadrature", (), _SPAN, _SPAN, is_square=True)
    if symbols is None:
        return chart
    if not as_density:
        cells = len(np.unique(np.round(symbols[:_FEW_POINTS] / _CELL)))
        size = "." if cells < _FEW_POINTS / 3 else ","
        dots = Series("data symbols", symbols.real, symbols.imag, line=None, marker=size)
        return replace(chart, series=[dots])
    counts = np.histogram2d(symbols.real, symbols.imag, _DENSITY_BINS, [_SPAN, _SPAN])[0]
    levels_db = 10 * np.log10(np.where(counts, counts, np.nan) / max(1, counts.max()))
    return replace(chart, raster=Raster("density", "dB", levels_db, _SPAN, _SPAN, (-20, 0)))


def pass_chart(
    shown: Shown | None, receiver: str, number: int, user: int, *, as_density: bool
) -> Chart:
    """One pass's data symbols, descrambled. A receiver that ended earlier shows its last pass."""
    if shown is None or receiver not in (scored := shown.result.scored).scores:
        return _chart(f"Pass {number}", None, as_density)
    passes, scores = scored.reception.passes[receiver], scored.scores[receiver]
    row = min(number, len(passes)) - 1
    soft, decisions = passes[row].soft, passes[row].decisions
    block, user = shown.measurement.frame.block.first(soft.shape[1]), min(user, len(soft) - 1)
    sent = decisions if scored.sent is None else scored.sent.symbols_beside(block, decisions)
    data = block.data_positions[:_MOST_POINTS]
    soft, decisions, sent = (
        block.descrambled(each)[user, data] for each in (soft, decisions, sent)
    )
    title = f"Pass {number}" + (f" (ended at {row + 1})" if row + 1 < number else "")
    known, chart = ~np.isnan(sent), _chart(title, soft, as_density)
    caption = f"EVM {evm_of(energy((soft - sent)[known]) / max(1, known.sum())):.1f} dB"
    if scores.bit_errors is None:
        return replace(chart, caption=caption)
    wrong = soft[np.abs(decisions - sent) > 1e-3]
    marks = Series("wrong decisions", wrong.real, wrong.imag, ALERT, None, ".")
    caption += f", bit errors {scores.bit_errors[row, user]}"
    return replace(chart, series=[*chart.series, marks], caption=caption)


def unequalized_chart(shown: Shown | None, *, as_density: bool) -> Chart:
    symbols = unequalized(shown) if shown else None
    chart = _chart("Before equalization", symbols, as_density)
    return replace(chart, caption="at the strongest path" * (symbols is not None))


@lru_cache(maxsize=2)
def _matched_filter(pulse: Pulse, bins: int) -> Complexes:
    return pulse.spectrum(fft.fftfreq(bins, 1 / ROWS)).conj().astype(np.complex64)


def unequalized(shown: Shown) -> Complexes | None:
    """The data after the pulse's matched filter alone, de-interleaved and at unit power.

    The decisions show where the strongest path lies, and its phase. CDMA users have no such view.
    """
    reception, measurement = shown.result.scored.reception, shown.measurement
    decisions = reception.answer.decisions
    block = measurement.frame.block.first(decisions.shape[1])
    if reception.received is None or block.is_spread:
        return None
    rows = ROWS if measurement.traits.has_waveform else 1
    samples = reception.received[:rows].T.ravel()
    is_cyclic = len(samples) == rows * len(block)
    spectrum = dft(samples, bins := len(samples) if is_cyclic else fast_length(len(samples)))
    if rows > 1:
        spectrum *= _matched_filter(measurement.profile.waveform.pulse_shape, bins)
    spaced = np.zeros(bins, np.complex64)
    spaced[: rows * len(block) : rows] = block.as_sent(decisions[0])
    likeness = idft(spectrum * dft(spaced).conj())
    peak = int(np.argmax(power(likeness)))
    lags, delays = np.arange(-8, 9), _BETWEEN_SAMPLES if rows > 1 else np.zeros(1)
    gains = np.sinc(delays[:, np.newaxis] - lags) @ likeness.take(peak + lags, mode="wrap")
    best = int(np.argmax(np.abs(gains)))
    turns_rad = 2 * np.pi * fft.fftfreq(bins) * (peak + delays[best]) - np.angle(gains[best])
    symbols = idft(spectrum * phasors(turns_rad))[: rows * len(block) : rows]
    if block.interleaver is not None:
        symbols = block.from_spectrum(dft(symbols))
    data = block.descrambled(symbols)[block.data_positions[:_MOST_POINTS]]
    scaled: Complexes = data / (energy(data) / len(data) + 1e-30) ** 0.5
    return scaled
