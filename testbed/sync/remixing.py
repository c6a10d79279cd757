"""Mixes the antennas anew, by what known or decided symbols leave unexplained."""

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.dsp.convolution import filtered
from testbed.dsp.spatial import covariance, remixed_taps
from testbed.receivers.observation import Prior
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.knots import ROWS

# A direction holds a newcomer if its power has grown this much since the known symbols. Chance and
# slow fading do less.
_GROWN = 1.5


def whitened_by_known(
    alignment: Alignment, sent: Complexes, taps: Complexes, *, looks_ahead: bool = False
) -> Alignment:
    """By the symbols that open a packet, through the taps fitted to them, after their first prefix.

    If it `looks_ahead`, whatever sets in after them is turned down too.
    """
    span = slice(taps.shape[1], len(sent))
    residual = alignment.rows[:, span] - filtered(taps, sent)[:, span]
    if looks_ahead:
        residual = np.hstack([residual, _newcomers(alignment, span)])
    return alignment.whitened(residual, span)[0]


def _newcomers(alignment: Alignment, span: slice) -> Complexes:
    """A few columns of rows, with the covariance that later arrivals would have had in the span."""
    early, late = np.split(
        alignment.samples[:, ROWS * span.start :], [ROWS * (span.stop - span.start)], axis=1
    )
    grown = covariance(late) * (early.size / late.size) - _GROWN * covariance(early)
    values, vectors = np.linalg.eigh(grown)
    columns: Complexes = (vectors * np.sqrt(values.clip(0) / ROWS)).astype(np.complex64)
    return columns.repeat(ROWS, axis=0)


def whitened_by_expected(
    alignment: Alignment, expected: Complexes, symbols: range
) -> tuple[Alignment, float]:
    """`expected` stands for `samples`. Also gives the share of the noise that this took away."""
    if alignment.antennas == 1:
        return alignment, 0.0
    span = slice(ROWS * symbols.start, ROWS * symbols.stop)
    residual = alignment.samples[:, span] - expected[:, span]
    rows = residual.reshape(ROWS * alignment.antennas, -1)  # The order of time does not matter.
    return whitened_by_residual(alignment, rows, symbols.start)


def whitened_by_residual(
    alignment: Alignment, residual: Complexes, first_symbol: int
) -> tuple[Alignment, float]:
    """The same, from what is left of the `rows` from this symbol period on."""
    span = slice(first_symbol, first_symbol + residual.shape[1])
    whitened, change = alignment.whitened(residual, span)
    # The noise's mean power stays, so its geometric mean tells how uneven it was.
    return whitened, 1 - float(abs(np.linalg.det(change))) ** (-2 / len(change))


def remixed_prior(prior: Prior, old: Alignment, new: Alignment) -> Prior:
    if prior.taps is None or new.mixing is old.mixing:
        return prior
    return replace(prior, taps=remixed_taps(prior.taps, old.mixing, new.mixing))
