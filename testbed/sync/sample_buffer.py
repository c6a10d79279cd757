"""The part of an unbroken run of samples that is still needed."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from testbed.dsp.arrays import DAMAGED_LEVEL, Complexes, energy, is_undamaged, parts_of
from testbed.sync.events import Loss

_DAMAGE_REACH_SAMPLES = 257  # Random bytes seldom go 128 samples without a huge value.


class SampleBuffer:
    """Indexed as the capture is, so that results do not depend on where chunks were cut.

    Samples are (antennas, time).
    """

    def __init__(self, first_index: int, antennas: int) -> None:
        self.first_index = first_index
        self.end_index = first_index
        self._held_from = first_index
        self._parts: list[Complexes] = [np.zeros((antennas, 0), np.complex64)]

    def append(self, samples: Complexes) -> None:
        self._parts.append(samples)
        self.end_index += samples.shape[1]

    def release(self, before_index: int) -> None:
        count = max(0, min(before_index, self.end_index) - self._held_from)
        self._parts = [self._joined()[:, count:]]
        self._held_from += count

    def flaw(self, start: int, stop: int) -> Loss | None:
        """Why not all of these samples can be read, if they cannot."""
        if start < self.first_index or stop > self.end_index:
            return Loss.TRUNCATED
        peak = np.abs(parts_of(self.held(start, stop))).max(initial=0)
        return None if peak < DAMAGED_LEVEL else Loss.NOT_NUMBERS

    def cleaned(self, start: int, stop: int) -> tuple[Complexes, float]:
        """Samples less each antenna's mean, over the peak of all, and that peak.

        Zeros stand for samples that are not finite or lie outside the run.
        """
        held = self.held(start, stop)
        result = np.zeros((len(held), stop - start), np.complex64)
        parts, finite = parts_of(held), None
        peak = float(max(parts.max(initial=0), -parts.min(initial=0)))
        if not peak < DAMAGED_LEVEL:
            # Of overwritten bytes only some read as huge, so their neighbours go too.
            is_number = np.isfinite(held)
            finite = is_number & minimum_filter1d(
                is_undamaged(held) | ~is_number, _DAMAGE_REACH_SAMPLES
            )
            held = np.where(finite, held, 0)
            peak = float(np.abs(parts := parts_of(held)).max())
        if peak < 1e-36:
            return result, 0.0
        offset, is_heard = max(0, self._held_from - start), False
        for antenna in range(len(held)):
            inside = result[antenna, offset : offset + held.shape[1]]
            np.multiply(parts[antenna], 1 / peak, out=inside.view(np.float32))
            if finite is None:
                inside -= inside.sum() / len(inside)
            elif finite[antenna].any():
                inside[finite[antenna]] -= inside[finite[antenna]].mean()
            if energy(inside) > 1e-12 * len(inside):
                is_heard = True
            else:  # Of a constant, only rounding errors are left, and they repeat.
                inside[:] = 0
        return result, peak * is_heard

    def held(self, start: int, stop: int) -> Complexes:
        """As they were captured."""
        return self._joined()[:, max(0, start - self._held_from) : max(0, stop - self._held_from)]

    def _joined(self) -> Complexes:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts, axis=1)]
        return self._parts[0]
