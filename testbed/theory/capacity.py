"""Shannon's capacity of a channel that splits into parallel modes, such as a block's DFT bins.

It is for a Gaussian input of equal power in every mode, since the sender knows no channel.
"""

import numpy as np

from testbed.dsp.arrays import Floats


def capacity_bits(mode_snrs: Floats) -> float:
    """A symbol."""
    return float(np.mean(np.log2(1 + mode_snrs)))


def margin_db(mode_snrs: Floats, bits_per_symbol: float) -> float:
    """How far the signal could fall before the capacity is just this rate. Negative in outage."""
    from scipy.optimize import brentq  # It is slow to import.

    def spare_bits(fall_db: float) -> float:
        return capacity_bits(mode_snrs * 10 ** (-fall_db / 10)) - bits_per_symbol

    # At the one end no mode holds the rate, and at the other the weakest does.
    needed = 2**bits_per_symbol - 1
    low_db, high_db = 10 * np.log10(np.array([mode_snrs.min(), mode_snrs.max()]) / needed)
    return float(brentq(spare_bits, low_db - 1, high_db + 1, xtol=1e-4))
