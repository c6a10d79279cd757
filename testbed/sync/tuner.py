"""Brings a narrow signal in a wide recording down to a few samples a symbol."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from testbed.captures.capture import Chunk
from testbed.captures.channel_choice import side_by_side
from testbed.dsp.arrays import Complexes, padded, phasors
from testbed.dsp.interpolation import kaiser_lowpass
from testbed.link.waveform import Waveform

_MOST_DIRECT = 256  # Samples a symbol. Up to so many, damage is sought in the captured values.
_KEPT = 10  # Samples a symbol. The filter is flat over half of that band.
_SPAN = 8  # Of the filter, in kept samples. It is then 60 dB down wherever it would alias.


class Tuner:
    """Its sample n lies at the capture's sample n·`factor`, whatever the chunks."""

    def __init__(self, captured: Waveform) -> None:
        self.waveform, self.factor, self.shift_hz = captured, 1, 0.0
        if captured.samples_per_symbol <= _MOST_DIRECT:
            return
        self.factor, centre_hz = int(captured.samples_per_symbol / _KEPT), captured.center_offset_hz
        # A signal near 0 Hz stays there, beside the receiver's own offset and image.
        self.shift_hz = centre_hz * (abs(centre_hz) > captured.symbol_rate_hz)
        rate_hz = captured.sample_rate_hz / self.factor
        self.waveform = captured.resampled(rate_hz, centre_hz - self.shift_hz)
        self._cycles, half = self.shift_hz / captured.sample_rate_hz, _SPAN // 2 * self.factor
        offsets = np.arange(-half, half, dtype=float)
        taps = kaiser_lowpass(offsets, 1 / self.factor, half) * phasors(
            -2 * np.pi * self._cycles * offsets
        )
        self._taps = taps.astype(np.complex64).reshape(_SPAN, -1).T

    def chunks(self, captured: Iterable[Chunk]) -> Iterable[Chunk]:
        return captured if self.factor == 1 else self._decimated(captured)

    def _decimated(self, captured: Iterable[Chunk]) -> Iterator[Chunk]:
        """Each unbroken run loses a symbol or so at its end."""
        held, index, gap = None, 0, None
        for chunk in captured:
            if held is None or chunk.gap:
                index, gap = -(-chunk.index // self.factor), chunk
                before = chunk.index - (index - _SPAN // 2) * self.factor
                held = padded(chunk.by_antenna[:, :0], before, 0)
            held = np.concatenate([held, chunk.by_antenna], axis=1)
            if (count := held.shape[1] // self.factor - _SPAN + 1) > 0:
                samples = side_by_side(list(self._filtered(held, index, count)))
                yield replace(gap or chunk, samples=samples, index=index)
                held, index, gap = held[:, count * self.factor :], index + count, None

    def _filtered(self, held: Complexes, index: int, count: int) -> Complexes:
        rows = held[:, : (count + _SPAN - 1) * self.factor].reshape(len(held), -1, self.factor)
        cycles = self._cycles * self.factor * (index + np.arange(count)) % 1
        with np.errstate(all="ignore"):  # Samples that are no numbers stay so.
            parts = rows @ self._taps
            summed = sum(parts[:, place : place + count, place] for place in range(_SPAN))
            return np.asarray(summed * phasors(-2 * np.pi * cycles), np.complex64)
