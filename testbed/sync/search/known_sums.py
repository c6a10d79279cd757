"""The compiled steps of the search for known symbols. Arrays are (beams, delays)."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared


@compiled
def add_shares(
    scores: Floats, correlation: Complexes, weights: Floats, share: float, later: int
) -> None:
    """scores += share·weights·|correlation|², so many delays `later`. The last lie in a margin."""
    for beam in range(len(scores)):
        line, heard, scale = scores[beam], correlation[beam][later:], weights[beam][later:]
        for n in range(len(heard)):
            line[n] += squared(heard[n]) * scale[n] * np.float32(share)


@compiled
def raise_to_sums(likeness: Floats, scores: Floats, width: int, scales: Floats) -> None:
    """To each beam's scale times the sum of the `width` scores about each delay, if that is more.

    The ends are left alone. They lie in a stretch's margins.
    """
    count = scores.shape[1] - width + 1
    sums, doubled = np.empty(count, np.float32), np.empty((2, scores.shape[1]), np.float32)
    for beam in range(len(scores)):
        # Sums of 1, 2, 4, … scores make up any width, and unlike a running sum they vectorise.
        line, size, taken = scores[beam], 1, 0
        while size <= width:
            if width & size:
                part = line[taken:]
                for n in range(count):
                    sums[n] = sums[n] + part[n] if taken else part[n]
                taken += size
            early, late, line = line, line[size:], doubled[0] if size & 0x55555555 else doubled[1]
            for n in range(len(line) - 2 * size + 1 if 2 * size <= width else 0):
                line[n] = early[n] + late[n]
            size *= 2
        raised, scale = likeness[beam][width // 2 :], np.float32(scales[beam])
        for n in range(count):
            raised[n] = max(raised[n], sums[n] * scale)
