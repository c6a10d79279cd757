"""Finds echoes that lie outside the channel's window."""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, median_of, power
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.sync.alignment import in_order
from testbed.sync.disturbance.bands import OVER_NOISE
from testbed.sync.disturbance.steady import steady_signals, total
from testbed.sync.knots import ROWS

# In units of a lag's noise. Each lag costs the first, and the lags out to an echo must gain the
# second, which noise does once in a million.
_LAG_COST, _SURE_GAIN = 1.6, 22
_LINE_LEVEL = 2  # Times the median bin. Random symbols pass it in one bin of 16.
# Echoes do no harm while they lie 23 dB under the signal, or add under 1 dB to the noise.
_IGNORED_SIGNAL, _IGNORED_NOISE = 5e-3, 0.15
# A notch rings with about the energy that it takes. The first one may be wider than the last.
_RINGING = 3


class Echoes(NamedTuple):
    """How many delays they reach before and after the window, and their energy."""

    before: int = 0
    after: int = 0
    energy: float = 0.0


class Overlong(NamedTuple):
    symbols: int  # The delays that the channel spans.
    share: float = 1.0  # The energy outside the window, over that inside.

    def is_ringing(self, kept_share: float) -> bool:
        """Whether notches that kept this share of the signal explain it."""
        return self.share < _RINGING * (1 - kept_share)


def echoes_in(residual: Complexes, sent: Complexes, length: int, reach: int) -> list[Echoes]:
    """In what a window of `length` left of the rows, up to `reach` delays to each side of it.

    `sent` is (versions, symbols), and each version of what was sent gives its own answer. A narrow
    signal, or the ringing of its notch, would pass for echoes, and has the first claim.
    """
    found = _echoes_in(residual, sent, length, reach)
    if any(each.energy for each in found) and (
        fits := steady_signals(in_order(residual), OVER_NOISE)
    ):
        by_row = total(fits).reshape(-1, residual.shape[1], ROWS).swapaxes(1, 2)
        return _echoes_in(residual - by_row.reshape(residual.shape), sent, length, reach)
    return found


def _echoes_in(residual: Complexes, sent: Complexes, length: int, reach: int) -> list[Echoes]:
    bins = fast_length(residual.shape[1] + reach + length)
    spectra = dft(sent, bins)
    # Symbols that repeat have spectral lines, and would show every period as an echo.
    sizes = np.abs(spectra)
    usual = np.array([[_LINE_LEVEL * median_of(each) + 1e-30] for each in sizes], sizes.dtype)
    probes = spectra * (1 / np.maximum(sizes / usual, 1))
    scales = [(bins / each) ** 2 for each in np.vecdot(probes, spectra).real.tolist()]
    lags = power(idft(dft(residual, bins) * probes.conj()[:, np.newaxis])).sum(axis=1)
    # The noise is not even in time, and each lag meets it in other places.
    floors = idft(dft(power(residual).sum(axis=0), bins) * dft(power(idft(probes))).conj()).real
    floors += 0.01 * floors.max(axis=1, keepdims=True) + 1e-30
    sides, found = (slice(-1, -reach - 1, -1), slice(length, length + reach)), []
    for powers, noise, scale in zip(lags, floors, scales, strict=True):
        (before, first), (after, second) = (_side(powers[each], noise[each]) for each in sides)
        found.append(Echoes(before, after, (first + second) * scale))
    return found


def overlong(echoes: Echoes, length: int, held: float, unexplained: float) -> Overlong | None:
    """The channel's span, if what a window misses matters beside the energy that it `held`, and
    beside the power that it left `unexplained` in a symbol period.
    """
    matters = echoes.energy > max(_IGNORED_SIGNAL * held, _IGNORED_NOISE * unexplained)
    span = echoes.before + length + echoes.after
    return Overlong(span, echoes.energy / (held + 1e-30)) if matters else None


@compiled
def _side(powers: Floats, noise: Floats) -> tuple[int, float]:
    """From lags counted outward: the end of the last run above the noise, and the runs' energy."""
    run = top = excess = found = 0.0
    reach = 0
    for lag in range(len(powers)):
        run = max(run + powers[lag] / noise[lag] - _LAG_COST, 0.0)
        top = max(top, run) if run else 0.0
        excess += (powers[lag] - noise[lag]) * (run > _SURE_GAIN / 2)
        if run == top > _SURE_GAIN:
            reach, found = lag + 1, excess
    return reach, found
