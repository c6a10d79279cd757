"""Takes short echoes out of the symbols, without knowing any of them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.dsp.arrays import Complexes, Mask

_MOST_REACH_SYMBOLS = 8
_SYMBOLS_A_TAP = 25  # With fewer, the filter starts to bend noise into a constellation.
_ROUNDS = 40  # The constant-modulus fit has settled by then on all but the deepest notches.


class Equaliser:
    """A filter at two samples a symbol, fitted by least squares where `is_used`."""

    def __init__(self, samples: Complexes, is_used: Mask) -> None:
        count = int(np.count_nonzero(is_used))
        reach = 2 * min(_MOST_REACH_SYMBOLS, count // (4 * _SYMBOLS_A_TAP))
        self._windows = sliding_window_view(np.pad(samples, reach), 2 * reach + 1)[::2]
        self._used = self._windows[is_used]
        self.tap_count = 2 * reach + 1
        normal = self._used.conj().T.astype(complex) @ self._used
        # The matched filter left nothing outside its band, where the fit must not run wild.
        loading = 1e-3 * np.trace(normal) / len(normal) * np.eye(len(normal))
        self._inverse = np.linalg.solve(normal + loading, self._used.conj().T).astype(np.complex64)

    def towards(self, wanted: Complexes) -> Complexes:
        """All the symbols, from the filter that brings the used ones nearest to `wanted`."""
        taps = self._inverse @ wanted.astype(np.complex64)
        symbols: Complexes = np.einsum("st,t->s", self._windows, taps)
        return symbols

    def towards_constant_modulus(self) -> Complexes:
        """Agee's least-squares form of the constant-modulus algorithm."""
        symbols = self._used[:, self.tap_count // 2]
        for _ in range(_ROUNDS):
            symbols = self._used @ (self._inverse @ (symbols / (np.abs(symbols) + 1e-9)))
        return self.towards(symbols)
