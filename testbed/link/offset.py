"""Offset QPSK, MSK and GMSK. Each is real symbols at the bit rate, with a turn of 90° a symbol."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from testbed.dsp.arrays import Complexes, Floats, padded, phasors, single
from testbed.link.pulses import Doubled, Listed, Pulse
from testbed.link.waveform import Waveform

# The constellation of each, as its symbols are given and shown.
POINTS_OF = {"oqpsk": "qpsk", "msk": "bpsk", "gmsk": "bpsk"}
_REACH_SYMBOLS = 3  # From its middle, a step of the phase is then whole to 0.01° at any BT.
_PULSE_STEPS = 16


class OffsetWaveform(Waveform):
    """Q is half a symbol later than I."""

    @property
    def on_air(self) -> Waveform:
        return self.taken_as(_Halves, symbol_rate_hz=2 * self.symbol_rate_hz)

    def _baseband(self, symbols: Complexes, first: float, count: int) -> Complexes:
        shaped = super()._baseband
        return shaped(symbols.real + 0j, first, count) + shaped(
            1j * symbols.imag, first - 0.5, count
        )


class _Halves(Waveform):
    @property
    def pulse_shape(self) -> Pulse:
        return Doubled(self.taken_as(Waveform, symbol_rate_hz=self.symbol_rate_hz / 2).pulse_shape)


class GmskWaveform(Waveform):
    """It is sent with a constant envelope, and received by Laurent's main pulse."""

    is_linear: ClassVar[bool] = False

    @property
    def _blur_symbols(self) -> float:
        """The deviation of the Gaussian filter."""
        return math.sqrt(math.log(2)) / (2 * math.pi * self.bt)

    @property
    def pulse_shape(self) -> Pulse:
        return _main_pulse(self._blur_symbols)

    def _baseband(self, symbols: Complexes, first: float, count: int) -> Complexes:
        """Beside silence, the envelope falls as MSK's own pulse does."""
        room = _REACH_SYMBOLS + 1
        symbols = padded(symbols, room, room)
        times = (room + first + np.arange(count) / self.samples_per_symbol).clip(
            0, len(symbols) - 2
        )
        before, turns = times.astype(np.intp), np.sign((symbols[1:] * symbols[:-1].conj()).imag)
        past, quarters = times - before, np.zeros(count)
        grid = np.linspace(0, 1, 8 * _PULSE_STEPS + 1)
        for apart in range(-_REACH_SYMBOLS, _REACH_SYMBOLS + 1):
            made = _step(grid - apart - 0.5, self._blur_symbols) - (apart < 0)
            quarters += turns.take(before + apart, mode="clip") * np.interp(past, grid, made)
        last, coming = symbols[before], symbols[before + 1]
        is_on = np.interp(times, np.arange(len(symbols)), symbols != 0)
        sizes = np.where(last != 0, last, coming) * np.sin(np.pi / 2 * is_on)
        return single(sizes * phasors(np.pi / 2 * quarters))


class MskWaveform(GmskWaveform):
    @property
    def _blur_symbols(self) -> float:
        return 1e-9


WAVEFORMS: dict[str, type[Waveform]] = {
    "oqpsk": OffsetWaveform,
    "msk": MskWaveform,
    "gmsk": GmskWaveform,
}


def _step(times: Floats, blur_symbols: float) -> Floats:
    """From 0 to 1: a ramp that lasts one symbol about time 0, after a Gaussian filter."""
    late, early = ((times + each) / blur_symbols for each in (0.5, -0.5))
    rise, fall = (x * ndtr(x) + np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi) for x in (late, early))
    made: Floats = blur_symbols * (rise - fall)
    return made


@lru_cache(maxsize=8)
def _main_pulse(blur_symbols: float) -> Pulse:
    """The sines of the steps that lead up to a symbol, times the cosines of those after it."""
    times = np.linspace(-_REACH_SYMBOLS, _REACH_SYMBOLS, 2 * _REACH_SYMBOLS * _PULSE_STEPS + 1)
    steps = times + 0.5 + np.arange(2 * _REACH_SYMBOLS)[:, np.newaxis]
    rising = np.sin(np.pi / 2 * _step(steps, blur_symbols)).prod(axis=0)
    return Listed(tuple((rising * rising[::-1]).tolist()), _PULSE_STEPS)
