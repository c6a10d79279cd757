"""Someone else's frame, described by its known symbols alone."""

import numpy as np

from testbed.dsp.arrays import Complexes, power
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import Constellation

LEAST_KNOWN_SYMBOLS = 12


def check_known_symbols(values: Complexes) -> None:
    if values.ndim != 1:
        raise InputError(f"should be a vector, not of shape {values.shape}")
    known = values[~np.isnan(values)]
    if len(known) == len(values):
        raise InputError("has no NaN; it must span the whole frame, with NaN for each data symbol")
    if not np.all(np.abs(known) < 1e6):
        raise InputError("holds infinity or a huge value")
    if np.count_nonzero(np.abs(known) > 1e-6) < LEAST_KNOWN_SYMBOLS:
        raise InputError(f"needs at least {LEAST_KNOWN_SYMBOLS} known symbols that are not zero")


def at_unit_energy(symbols: Complexes, constellation: Constellation) -> Complexes:
    """People write QPSK as ±1 ± j and QAM on the odd integers. Other values stay as they are."""
    step = float(np.min(np.abs(constellation.points.real)))
    parts = np.ascontiguousarray(symbols[~np.isnan(symbols) & (symbols != 0)]).view(float)
    is_square = constellation.levels is not None or len(constellation.points) == 4
    if is_square and step > 0.1 and np.all(parts % 2 == 1):
        # Training that is ±1 ± j beside QAM data is taken to be on the data's own grid.
        return symbols * step
    return symbols


class ForeignFrame:
    def __init__(
        self, known: Complexes, constellation: Constellation, max_delay_symbols: int
    ) -> None:
        is_known = ~np.isnan(known)
        values = np.where(is_known, at_unit_energy(known, constellation), 0).astype(np.complex64)
        self.block = Block(constellation, values[np.newaxis], is_known)
        self.packet_symbols = len(known)
        self.prefix_symbols = 0
        self.max_delay_symbols = max_delay_symbols
        self.training_positions = np.flatnonzero(power(values) > 1e-12)
