"""Learns how the transmitter distorts, from what the believed symbols leave.

The amplifier turns the waveform u into u + Σ c·u·s^k, with s = |u|²/(1 + |u|²/2) and k = 1 to 3.
Unlike plain powers of |u|, those of s level off, as any amplifier does. A converter that clips or
rounds does the same to I and Q apart, which gives three other terms. The likelier three are
fitted. After the matched filter each term is one more value for each symbol, which then meets the
channel as the symbols do.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, energy, parts_of, power, single, without_part
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.pulses import Pulse

_TERMS = 3
_LINEAR_SYMBOLS = 2  # A pulse's main lobe reaches so far.
_STEPS = 4  # Samples a symbol. Products up to the fifth order then miss the signal's band.
# Of a squared correlation over the variance of white noise's. Chance reaches it once in a million.
_SIGNIFICANT = 15.0
# A correlation. Noise that passes the outer points feigns an expansion of up to half of it.
_FALSE_EXPANSION = 0.1
_LEAST_LEVEL = 1e-5  # Of the signal. The receiver's own filters leave about a tenth of that.


class Distortion(NamedTuple):
    waveform: Complexes  # Shaped as the residual.
    level: float  # Against the signal's power, within its band.


def distortion_in(
    residual: Complexes,
    sent: Complexes,
    unsure: float,
    pulse: Pulse,
    through: Callable[[Complexes], Complexes],
    weights: Floats | None,
) -> Distortion | None:
    """`through` gives what any values in the place of `sent` would add to the `residual`.

    `unsure` is the variance of `sent` over its power.
    """
    bins = fast_length(len(sent) + 2 * pulse.tail_symbols)
    shaping, matching = _filters(pulse, bins)
    waveform = idft(np.tile(dft(single(sent), bins), _STEPS) * shaping)
    # In a preamble of real symbols, the transmitter's image would pass for compression.
    residual = without_part(residual, through(without_part(sent.conj(), sent)))
    weighted = residual if weights is None else residual * weights

    # What a term holds of the symbols themselves is the taps' to explain.
    linear = [np.roll(sent, lag) for lag in range(-_LINEAR_SYMBOLS, _LINEAR_SYMBOLS + 1)]

    def values_of(term: Complexes) -> Complexes:
        filtered = idft((dft(term) * matching).reshape(_STEPS, bins).sum(axis=0))
        return reduce(without_part, linear, filtered[: len(sent)])

    families = [map(values_of, each(waveform)) for each in (_of_envelope, _of_i_and_q)]
    firsts = [(first := next(each), through(first), each) for each in families]
    first, arrival, rest = max(
        firsts, key=lambda e: abs(np.vdot(e[1], weighted)) ** 2 / (energy(e[1]) + 1e-30)
    )
    if not _shows(weighted, arrival, unsure):
        return None
    values = [first, *rest]
    arrivals = [arrival, *map(through, values[1:])]
    terms = np.array(arrivals).reshape(len(values), -1)
    probes = terms if weights is None else (np.array(arrivals) * weights).reshape(len(values), -1)
    normal = probes.conj().astype(complex) @ terms.T
    weights_of_terms = np.linalg.lstsq(normal, probes.conj() @ residual.ravel(), 1e-6)[0]
    factors = weights_of_terms.astype(np.complex64)
    level = energy(factors @ np.array(values)) / energy(sent)
    return (
        Distortion((factors @ terms).reshape(residual.shape), level)
        if level > _LEAST_LEVEL
        else None
    )


def _of_envelope(waveform: Complexes) -> Iterator[Complexes]:
    levels = power(waveform)
    levels /= 1 + levels / 2
    for _ in range(_TERMS):
        yield (waveform := waveform * levels)


def _of_i_and_q(waveform: Complexes) -> Iterator[Complexes]:
    parts = parts_of(waveform)
    levels = 2 * parts**2 / (1 + parts**2)
    for _ in range(_TERMS):
        yield (parts := parts * levels).view(np.complex64)


def _shows(residual: Complexes, first_term: Complexes, unsure: float) -> bool:
    along = np.vdot(first_term, residual).real
    # Unsure symbols have followed the residual, so a term made of them correlates with it anyway.
    # Runs of wrong ones feign an expansion of up to 2.5 times their variance.
    feigned = max(3 * unsure, _FALSE_EXPANSION) if along > 0 else unsure
    excess = along**2 - feigned**2 * energy(first_term) * energy(residual)
    if excess < _SIGNIFICANT * np.vdot(power(first_term), power(residual)):
        return False
    # The residual may be as uneven in frequency as in time.
    bins = fast_length(residual.shape[1])
    spectra = (power(dft(single(each), bins)) for each in (first_term, residual))
    return bool(excess > _SIGNIFICANT * np.vdot(*spectra) / bins**2)


@lru_cache(maxsize=4)
def _filters(pulse: Pulse, bins: int) -> tuple[Complexes, Complexes]:
    """From symbols to a waveform of the same power, and back."""
    shape = pulse.spectrum(fft.fftfreq(_STEPS * bins, 1 / _STEPS))
    folded = np.tile((np.abs(shape) ** 2).reshape(_STEPS, bins).sum(axis=0), _STEPS)
    shaping = shape * (_STEPS / folded.mean() ** 0.5)
    matching = (
        shape.conj() * (folded.mean() ** 0.5 / _STEPS) / (folded + _LEAST_LEVEL * folded.max())
    )
    return single(shaping), single(matching)
