"""Learns how the transmitter's amplifier compresses, from what the believed symbols leave.

The amplifier turns the waveform u into u + Σ c·u·s^k, with s = |u|²/(1 + |u|²/2) and k = 1 to 3.
Unlike plain powers of |u|, those of s level off, as any amplifier does. After the matched filter
each term is one more value for each symbol, which then meets the channel as the symbols do.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, energy, power, single
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.pulses import Pulse

_TERMS = 3
_STEPS = 4  # Samples a symbol. Products up to the fifth order then miss the signal's band.
# Of a squared correlation over the variance of white noise's. Chance reaches it once in a million.
_SIGNIFICANT = 15.0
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
    term = waveform = idft(np.tile(dft(single(sent), bins), _STEPS) * shaping)
    levels = power(waveform)
    levels /= 1 + levels / 2
    # In a preamble of real symbols, the transmitter's image would pass for compression.
    residual = _without(residual, through(_without(sent.conj(), sent)))
    weighted = residual if weights is None else residual * weights
    values, arrivals = [], []
    for _ in range(_TERMS):
        term = term * levels
        each = idft((dft(term) * matching).reshape(_STEPS, bins).sum(axis=0))[: len(sent)]
        values.append(_without(each, sent))
        arrivals.append(through(values[-1]))
        if len(values) == 1 and not _is_compressed(weighted, arrivals[0], unsure):
            return None
    terms = np.array(arrivals).reshape(_TERMS, -1)
    probes = terms if weights is None else (np.array(arrivals) * weights).reshape(_TERMS, -1)
    normal = probes.conj().astype(complex) @ terms.T
    weights_of_terms = np.linalg.lstsq(normal, probes.conj() @ residual.ravel(), 1e-6)[0]
    factors = weights_of_terms.astype(np.complex64)
    level = energy(factors @ np.array(values)) / energy(sent)
    return (
        Distortion((factors @ terms).reshape(residual.shape), level)
        if level > _LEAST_LEVEL
        else None
    )


def _without(values: Complexes, part: Complexes) -> Complexes:
    rest: Complexes = values - np.vdot(part, values) / np.float32(energy(part) + 1e-30) * part
    return rest


def _is_compressed(residual: Complexes, first_term: Complexes, unsure: float) -> bool:
    """Only that sign counts. Noise that passes the outer points makes decisions show the other."""
    along = -np.vdot(first_term, residual).real
    chance = float(power(first_term).ravel() @ power(residual).ravel())
    # Unsure symbols have followed the residual, so a term made of them correlates with it anyway.
    bias = unsure**2 * energy(first_term) * energy(residual)
    return bool(along > 0 and along**2 > _SIGNIFICANT * chance + bias)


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
