"""Mixes the antennas anew, by what known or decided symbols leave unexplained."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.dsp.arrays import Complexes
from testbed.dsp.spatial import remixed_taps
from testbed.receivers.observation import Prior
from testbed.sync.alignment import ROWS, Alignment


def whitened_by_known(alignment: Alignment, sent: Complexes, length: int) -> Alignment:
    """By the symbols that open a packet, through any `length` taps, after their first prefix."""
    if alignment.antennas == 1:
        return alignment
    rows, span = alignment.rows, slice(length, len(sent))
    history = sliding_window_view(sent[1:].astype(np.complex64), length)
    basis = np.linalg.qr(history).Q
    return alignment.whitened(rows[:, span] - rows[:, span] @ basis.conj() @ basis.T, span)[0]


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
