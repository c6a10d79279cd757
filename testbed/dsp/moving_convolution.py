"""Convolution with taps that are given at evenly spaced knots, and run straight between them."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.transforms import dft, fast_length, idft


class MovingConvolution:
    """out[row, n] = Σ taps(n)[row, k]·sent[n + length − 1 − k], with knot s at n = s·spacing.

    So `sent` begins with the `length` − 1 values before time 0. Taps are (knots, rows, length).

    >>> taps = np.array([[[1.0]], [[3.0]]])
    >>> MovingConvolution(np.ones(4), 1, 4)(taps).real.round(3).tolist()
    [[1.0, 1.5, 2.0, 2.5]]
    """

    def __init__(self, sent: Complexes, length: int, spacing: int) -> None:
        self.count, self.length, self.spacing = len(sent) - length + 1, length, spacing
        self._spans = -(-self.count // spacing)
        self.knots = self._spans + 1
        self._bins = fast_length(spacing + length - 1)
        self._outputs = slice(length - 1, length - 1 + spacing)
        self._ramp = np.arange(spacing, dtype=np.float32) / spacing
        padded = np.pad(sent.astype(np.complex64), (0, self._spans * spacing - self.count))
        pieces = sliding_window_view(padded, spacing + length - 1)[::spacing, np.newaxis]
        self._spectra = dft(np.ascontiguousarray(pieces), self._bins)

    def __call__(self, taps: Complexes) -> Complexes:
        """(rows, time). Knots past the last one that is needed are ignored."""
        responses = dft(taps[: self.knots].astype(np.complex64), self._bins)
        early, late = (
            idft(each * self._spectra)[..., self._outputs]
            for each in (responses[:-1], responses[1:])
        )
        spans = early + (late - early) * self._ramp
        return spans.transpose(1, 0, 2).reshape(spans.shape[1], -1)[:, : self.count]

    def adjoint(self, samples: Complexes) -> Complexes:
        """Each knot's correlation of the samples near it with what was sent."""
        spans = self._by_span(samples).transpose(1, 0, 2)
        placed = np.zeros((2, *spans.shape[:2], self._bins), np.complex64)
        placed[1, ..., self._outputs] = spans * self._ramp
        placed[0, ..., self._outputs] = spans - placed[1, ..., self._outputs]
        early, late = dft(placed) * self._spectra.conj()
        summed = np.concatenate([early, late[-1:]])
        summed[1:-1] += late[:-1]
        return idft(summed)[..., : self.length]

    def knot_sums(self, values: Floats) -> Floats:
        """Of a value for each time, with the weights by which a knot reaches those times."""
        spans = self._by_span(values)
        late = spans @ self._ramp
        sums: Floats = np.append(spans.sum(axis=1) - late, 0) + np.append(0, late)
        return sums

    def between_knots(self, values: Floats) -> Floats:
        """A value for each time, from one for each knot."""
        joined = values[:-1, np.newaxis] + np.diff(values)[:, np.newaxis] * self._ramp
        return joined.ravel()[: self.count]

    def _by_span(self, values: NDArray[Any]) -> NDArray[Any]:
        padded = np.zeros((*values.shape[:-1], self._spans * self.spacing), values.dtype)
        padded[..., : self.count] = values
        return padded.reshape(*values.shape[:-1], self._spans, self.spacing)
