"""Writes a SigMF recording so that it is readable at every moment."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from testbed.captures.capture import Capture, Chunk
from testbed.captures.datatypes import datatype_of
from testbed.captures.sigmf_names import EXTENSION, EXTENSION_VERSION, sigmf_pair
from testbed.files import replace_file, writing
from testbed.version import __version__


class SigmfWriter:
    """The metadata goes to disk before the first sample, and is replaced whole at the end."""

    def __init__(
        self, path: Path, capture: Capture, description: str, *, live: bool = True
    ) -> None:
        self._meta_path, self._data_path = sigmf_pair(path)
        self._capture = capture
        self._datatype = datatype_of(capture.datatype)
        self._live = live
        self._description = description
        self._sample_count, self._is_overflowing = 0, False
        self._channels = len(capture.channels) or 1  # Until the first chunk tells.
        self._segments = [self._segment(Chunk(np.zeros(0, np.complex64), 0))]
        self._annotations: list[tuple[int, int, int]] = []
        with writing(self._data_path):
            self._data = self._data_path.open("wb")
        self._write_meta({}, [])

    def write(self, chunk: Chunk) -> None:
        if not self._sample_count:
            self._segments.clear()
            self._channels = len(chunk.by_antenna)
        if chunk.gap or not self._sample_count or chunk.overflow != self._is_overflowing:
            self._is_overflowing = chunk.overflow
            self._segments.append(self._segment(chunk))
            # Annotations can be many, and a radio that streams does not wait.
            if self._live or not self._sample_count:
                self._write_meta({}, [])
        with writing(self._data_path):
            self._data.write(self._datatype.encode(chunk.samples))
            self._data.flush()
        self._sample_count += len(chunk.samples)

    def annotate(self, start_sample: int, sample_count: int, packet_number: int) -> None:
        self._annotations.append((start_sample, sample_count, packet_number))

    def end_at(self, sample_count: int) -> None:
        """Drop the samples from here on."""
        self._sample_count = min(sample_count, self._sample_count)
        self._segments = [s for s in self._segments if s["core:sample_start"] < self._sample_count]
        with writing(self._data_path):
            self._data.truncate(self._sample_count * self._channels * self._datatype.sample_bytes)

    def close(self, *, complete: bool) -> None:
        """`complete` says that every sample of the capture was written."""
        with suppress(OSError):  # Each write was flushed, and reported its own failure.
            self._data.close()
        totals = {
            "testbed:sample_count": self._sample_count,
            "testbed:packets_sent": self._capture.packets_sent,
        }
        self._write_meta(totals if complete else {}, self._annotations)

    def _segment(self, chunk: Chunk) -> dict[str, Any]:
        """An emulator's samples have no time but that at which they were made."""
        time = chunk.time or (datetime.now(UTC) if self._live else None)
        # The jump of the index marks such a dropout.
        is_counted = chunk.is_dropout and chunk.global_index is not None
        return {
            "testbed:rx_gain_db": self._capture.provenance.devices.get("rx", {}).get("gain_db"),
            "core:sample_start": self._sample_count,
            "core:global_index": chunk.global_index,
            "core:frequency": self._capture.carrier_hz,
            "core:datetime": time and time.isoformat("T", "microseconds").replace("+00:00", "Z"),
            "testbed:gap": (chunk.gap and not is_counted) or None,
            "testbed:dropout": (chunk.is_dropout and not is_counted) or None,
            "testbed:overflow": chunk.overflow or None,
        }

    def _write_meta(self, totals: dict[str, Any], annotations: list[tuple[int, int, int]]) -> None:
        provenance = self._capture.provenance
        is_in_order = provenance.antennas == tuple(range(len(provenance.antennas)))
        fields = {
            "core:datatype": self._capture.datatype,
            "core:version": "1.2.0",
            "core:num_channels": self._channels if self._channels > 1 else None,
            "core:sample_rate": self._capture.sample_rate_hz,
            "core:description": self._description,
            "core:recorder": f"iterdec-testbed {__version__}",
            "core:extensions": [
                {"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}
            ],
            "testbed:source": provenance.source,
            "testbed:ebn0_db": provenance.ebn0_db,
            "testbed:antennas": None if is_in_order else provenance.antennas,
            "testbed:cyclic": provenance.cyclic or None,
            "testbed:devices": provenance.devices or None,
            "core:hw": provenance.devices.get("rx", {}).get("model"),
            "testbed:profile": provenance.profile,
            **totals,
        }
        meta = {
            "global": _present(fields),
            "captures": [_present(segment) for segment in self._segments],
            "annotations": [
                {
                    "core:sample_start": start,
                    "core:sample_count": min(count, self._sample_count - start),
                    "core:label": f"packet {number}",
                    "testbed:packet_number": number,
                }
                for start, count, number in annotations
            ],
        }
        replace_file(self._meta_path, json.dumps(meta, indent=1) + "\n")


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
