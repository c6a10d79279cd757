"""Takes captures from a Pluto, with the gain chosen and the radio's complaints attached."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes, power
from testbed.radios.pluto.unit import RX, PlutoUnit
from testbed.theory.error_rates import to_db

_CHUNK_SAMPLES = 1 << 16
_WANTED_DBFS = -16  # Full scale is then six times the RMS, clear of an interleaved signal's peaks.
_TOLERATED_DB = 5  # Each change of gain costs another capture.
_GAIN_TRIES = 5  # A clipped capture hides how far the gain must fall.
_LEVEL_SAMPLES = 512  # Shorter than any packet.


class Listener:
    def __init__(self, unit: PlutoUnit, sample_rate_hz: float, *, choose_gain: bool) -> None:
        self._unit = unit
        self._sample_rate_hz = sample_rate_hz
        self._choose_gain = choose_gain
        self._index = 0

    def capture(self, count: int) -> list[Chunk]:
        with self._unit.talking():
            for tries_left in reversed(range(1 + _GAIN_TRIES * self._choose_gain)):
                # The radio stamps no time, and starts to capture as it is asked.
                time = datetime.now(UTC)
                samples, overflow = self._unit.capture(count, count / self._sample_rate_hz)
                if not (tries_left and self._moved_gain(samples)):
                    break
        return list(self._chunks(samples, overflow or len(samples) < count, time))

    def _chunks(self, samples: Complexes, overflow: bool, time: datetime) -> Iterator[Chunk]:
        for start in range(0, len(samples), _CHUNK_SAMPLES):
            part, first = samples[start : start + _CHUNK_SAMPLES], start == 0
            gap, came = first and self._index > 0, time if first else None
            yield Chunk(part, self._index, gap, first and overflow, time=came)
            self._index += len(part)

    def _moved_gain(self, samples: Complexes) -> bool:
        if len(samples) < _LEVEL_SAMPLES:
            return False
        # The loudest stretch, since a sender may be silent for most of a capture.
        whole = len(samples) // _LEVEL_SAMPLES * _LEVEL_SAMPLES
        loudest = np.max(np.mean(power(samples[:whole]).reshape(-1, _LEVEL_SAMPLES), axis=1))
        change_db = _WANTED_DBFS - to_db(max(float(loudest), 1e-8))
        sdr = self._unit.sdr
        before_db = sdr.rx_hardwaregain_chan0
        after_db = round(np.clip(before_db + change_db, *self._unit.limits(RX, "hardwaregain")))
        if abs(change_db) <= _TOLERATED_DB or after_db == before_db:
            return False
        sdr.rx_hardwaregain_chan0 = float(after_db)
        return True
