"""Whether a block's known symbols can start an estimate of its channel."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from testbed.link.block import Block
from testbed.receivers.estimators.estimator import FIRST_NOISE

# The first estimate's error against the channel's energy, for QPSK. With more, some blocks never
# converge even without noise. Denser constellations bear less, with the distance of their points.
_MOST_ERROR = 0.4


def training_warning(block: Block, taps: int) -> str | None:
    """Each tap takes its share of the noise, and of the data that lies among the known symbols."""
    known = len(block.known_positions)
    is_data = ~block.is_known * 1.0
    nearby = uniform_filter1d(is_data, 2 * taps - 1, mode="constant")[block.known_positions]
    interference = float(np.mean(nearby)) if block.interleaver is None else block.data_share
    bearable = _MOST_ERROR * block.constellation.margin**0.5
    needed = max(taps * (interference + FIRST_NOISE) / bearable, taps)
    if known >= needed:
        return None
    return (
        f"{known} training symbols are too few to identify {taps} taps, which take about "
        f"{needed:.0f}, so errors may come from the estimate and not from the channel."
    )
