"""Takes samples from a Pluto, as a stream or as single captures, and chooses the gain."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes, power
from testbed.radios.pluto import buffers
from testbed.radios.pluto.streaming import Stream
from testbed.radios.pluto.unit import GAIN, PlutoUnit
from testbed.stopping import StopFlag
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
        samples, time = self._at_a_good_gain(count)
        starts, is_short = range(0, len(samples), _CHUNK_SAMPLES), len(samples) < count
        parts = (samples[start : start + _CHUNK_SAMPLES] for start in starts)
        return [
            self._placed(Chunk(part, start, overflow=is_short, time=None if start else time))
            for start, part in zip(starts, parts, strict=True)
        ]

    def listen(
        self, count: float, capture_samples: int, stop: StopFlag, warn: Callable[[str], object]
    ) -> Iterator[Chunk]:
        """Without gaps while the link carries the rate, and then capture after capture."""
        is_streaming = True
        while (left := count - self._index) > 0 and not stop.is_set():
            if is_streaming:
                if not (is_streaming := (yield from self._streamed(left, capture_samples, stop))):
                    warn(self._too_fast(capture_samples))
                continue
            chunks = self.capture(math.ceil(min(capture_samples, left)))
            with self._unit.talking():
                self._unit.check_settings()
            yield from chunks

    def _streamed(
        self, count: float, level_samples: int, stop: StopFlag
    ) -> Generator[Chunk, None, bool]:
        """False if the link cannot carry it. A signal that grows too loud ends it too."""
        if self._choose_gain:
            self._at_a_good_gain(level_samples)
        stream = Stream(self._unit, self._sample_rate_hz)
        with closing(stream.chunks(count, stop)) as chunks:
            for chunk in chunks:
                with self._unit.talking():
                    # A pause of the sender is no reason to raise the gain.
                    if self._choose_gain and self._move_gain(chunk.samples, may_rise=False):
                        break
                yield self._placed(chunk)
                if stream.is_too_fast:
                    return False
        return True

    def _too_fast(self, capture_samples: int) -> str:
        rate_hz = self._sample_rate_hz
        return (
            f"The link to the radio did not carry {rate_hz / 1e6:g} MS/s without gaps, so after "
            f"{self._index / rate_hz:.2f} s it took single captures of {capture_samples:,} "
            "samples. Packets between them were not heard, and do not count as missed. Lower the "
            "sample rate to hear them all."
        )

    def _placed(self, chunk: Chunk) -> Chunk:
        """The chunk counts its samples from the start of its own stream or capture."""
        index, self._index = self._index, self._index + len(chunk.samples)
        return replace(chunk, index=index, gap=chunk.gap or chunk.index == 0 < index)

    def _at_a_good_gain(self, count: int) -> tuple[Complexes, datetime]:
        with self._unit.talking():
            for tries_left in reversed(range(1 + _GAIN_TRIES * self._choose_gain)):
                # The radio stamps no time, and starts to capture as it is asked.
                time = datetime.now(UTC)
                samples = buffers.capture(self._unit, count, count / self._sample_rate_hz)
                if not (tries_left and self._move_gain(samples, may_rise=True)):
                    break
        return samples, time

    def _move_gain(self, samples: Complexes, *, may_rise: bool) -> bool:
        if len(samples) < _LEVEL_SAMPLES:
            return False
        # The loudest stretch, since a sender may be silent for most of a capture. Channels share
        # one gain, so that their levels can be compared.
        whole = len(samples) // _LEVEL_SAMPLES * _LEVEL_SAMPLES
        loudest = np.max(np.mean(power(samples[:whole].T).reshape(-1, _LEVEL_SAMPLES), axis=1))
        change_db = _WANTED_DBFS - to_db(max(float(loudest), 1e-8))
        if abs(change_db) <= _TOLERATED_DB or (change_db > 0 and not may_rise):
            return False
        before_db = self._unit.number(GAIN["rx"])
        after_db = round(np.clip(before_db + change_db, *self._unit.limits(GAIN["rx"])))
        for gain in self._unit.on_each_receiver(GAIN["rx"]):
            self._unit.set(gain, after_db)
        return bool(after_db != before_db)
