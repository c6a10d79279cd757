"""How well a preamble matches the samples, at each time and at its best carrier."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import betainccinv

from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.dsp.transforms import fast_length, library_dft, library_idft
from testbed.errors import InputError
from testbed.link.formats.layout import parts_of
from testbed.link.formats.symbols import expanded
from testbed.link.waveform import Waveform
from testbed.profile.loading import Layer, build_profile, layer_of
from testbed.scoring.display.palette import colour
from testbed.sync.knots import ROWS
from testbed.views.charts.chart import ALERT, THEORY, Chart, Series
from testbed.views.describing.fields import LayoutFields
from testbed.views.describing.suggestion import Excerpt

EMPTY = Chart("Correlation", "Time, s", "Share explained", y_span=(0, 1.05))
# These keep it to about a tenth of a second.
_MOST_SYMBOLS, _GROUP_SYMBOLS, _MOST_GROUPS = 2**15, 64, 8
_SEARCH_PER_SYMBOL = 0.06  # The least that a replay searches.
_LEAST_SYMBOLS = 4
_CHANCE = 0.01  # That anything in the plot passes the threshold by chance.
_OF_BEST = 0.6  # A preamble's own side lobes are lower.
_MOST_POINTS = 1500
_ANY_LAYOUT = {"frame.layout": [{"known": "barker-13"}, {"data": 100}]}
_BORNE = "waveform.", "frame.modulation", "frame.mapping", "frame.rotation_deg"


def preamble_of(layer: Layer, fields: LayoutFields) -> tuple[Waveform, Complexes | None]:
    """With NaN for any data among its symbols. It needs no whole frame."""
    borne = Layer({key: each for key, each in layer.items() if key.startswith(_BORNE)})
    profile = build_profile(borne | layer_of(_ANY_LAYOUT))
    if fields.preamble.strip():
        typed = layer_of({"frame.layout": fields.preamble_parts()}, "the preamble")
        try:
            parts = parts_of(typed["frame.layout"].value)
            return profile.waveform, expanded(parts, profile.frame.points).values
        except ValueError as error:
            reason = str(error).removeprefix("part 1: ").removeprefix("known ")
            raise InputError(f"the preamble: {reason}") from None
    if not (frame := build_profile(layer).frame).is_described:
        return profile.waveform, None
    block = frame.described_block
    return profile.waveform, np.where(block.is_known, block.known[0], np.nan)


def correlation_chart(excerpt: Excerpt, waveform: Waveform, preamble: Complexes) -> Chart:
    """Its caption says what the peaks suggest."""
    positions = np.flatnonzero(np.abs(np.nan_to_num(preamble)) > 0)
    stretches = groupby(positions.tolist(), lambda place: (place - positions[0]) // _GROUP_SYMBOLS)
    groups = [np.array(list(places)) for _, places in stretches][:_MOST_GROUPS]
    if (count := sum(map(len, groups))) < _LEAST_SYMBOLS:
        return replace(EMPTY, caption=f"It takes {_LEAST_SYMBOLS} known symbols to correlate.")
    spectrum, steps = _matched(excerpt.samples, waveform)
    # In the transform's padding, the few samples that are left would fit anything.
    heard = min(len(spectrum), int(steps * len(excerpt.samples) / waveform.samples_per_symbol))
    if (lags := heard - steps * int(groups[-1][-1] + 1)) < 2:
        return replace(EMPTY, caption="The chosen part is shorter than the preamble.")
    shares, carriers = _shares(spectrum, steps, preamble, groups)
    shares = shares[:lags]
    known = preamble[positions]
    # A BPSK preamble may meet BPSK data, which is real and so has half as many free values.
    freedom = 0.5 if abs(np.sum(known**2)) > 0.9 * energy(known) else 1
    terms = freedom * len(groups), freedom * (count - len(groups))
    threshold = float(betainccinv(*terms, _CHANCE / lags / carriers))
    is_top = shares == maximum_filter1d(shares, 2 * steps * int(groups[-1][-1]) + 1)
    peaks = np.flatnonzero(is_top & (shares > max(threshold, _OF_BEST * shares.max())))
    step_s = 1 / (steps * waveform.symbol_rate_hz)
    times_s = excerpt.first_sample / waveform.sample_rate_hz + step_s * np.arange(lags)
    firsts, span = np.arange(0, lags, -(-lags // _MOST_POINTS)), (times_s[0], times_s[-1])
    series = [
        Series("correlation", times_s[firsts], np.maximum.reduceat(shares, firsts), colour(0)),
        Series("what chance may reach", span, [threshold] * 2, THEORY, "--"),
        Series("matches", times_s[peaks], shares[peaks], ALERT, None, "."),
    ]
    caption = _verdict(np.diff(peaks) / steps, len(peaks), len(preamble), float(shares.max()))
    return replace(EMPTY, series=series, x_span=span, caption=caption)


def _matched(samples: Complexes, waveform: Waveform) -> tuple[Complexes, int]:
    """The spectrum after the pulse's matched filter, and its samples a symbol."""
    per_symbol, steps = waveform.samples_per_symbol, 1 if waveform.is_symbol_spaced else ROWS
    symbols = fast_length(min(_MOST_SYMBOLS, math.ceil(len(samples) / per_symbol)))
    scaled = (samples / (np.abs(samples).max() + 1e-300)).astype(np.complex64)
    whole, cycles = (
        library_dft(scaled, round(symbols * per_symbol)),
        fft.fftfreq(steps * symbols, 1 / steps),
    )
    centre = waveform.center_offset_hz / waveform.symbol_rate_hz
    spectrum = whole.take(np.rint((cycles + centre) * symbols).astype(int), mode="wrap")
    if steps > 1:
        spectrum *= waveform.pulse_shape.spectrum(cycles).conj().astype(np.complex64)
    return spectrum, steps


def _shares(
    spectrum: Complexes, steps: int, preamble: Complexes, groups: list[np.ndarray]
) -> tuple[Floats, int]:
    """Of the energy at the known positions. Each group has a gain of its own, as in a replay."""
    symbols = len(spectrum) // steps
    spaced, places = np.zeros((len(groups), len(spectrum)), np.complex64), np.zeros(len(spectrum))
    for row, group in zip(spaced, groups, strict=True):
        row[steps * group] = preamble[group] / energy(preamble[group]) ** 0.5
        places[steps * group] = 1
    templates = library_dft(spaced).conj()
    energies = library_idft(
        library_dft(power(library_idft(spectrum))) * library_dft(places).conj()
    ).real
    spacing = max(1, symbols // (2 * int(np.ptp(groups[0]) + 1)))
    reach = math.ceil(_SEARCH_PER_SYMBOL * symbols / spacing)
    best = np.zeros(len(spectrum))
    for shift in range(-reach, reach + 1):
        explained = power(library_idft(np.roll(spectrum, shift * spacing) * templates)).sum(axis=0)
        np.maximum(best, explained, out=best)
    # The floor keeps rounding errors in silence from counting.
    return best / (energies + 1e-4 * energies.max() + 1e-30), 2 * reach + 1


def _verdict(gaps_symbols: Floats, matches: int, preamble_symbols: int, best: float) -> str:
    if not matches:
        return f"No match: the best explains {best:.0%} of the energy, which chance could."
    text = f"{matches:,} match{'es' * (matches > 1)}; the best explains {best:.0%} of the energy."
    if matches < 2:
        return text
    spacing = round(float(np.quantile(gaps_symbols, 0.25, method="lower")))
    room = f", which leaves room for {spacing - preamble_symbols:,} after the preamble"
    return f"{text} They come {spacing:,} symbols apart{room * (spacing > preamble_symbols)}."
