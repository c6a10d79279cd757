"""Samples that are already in memory, as a recording."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from testbed.captures.readers.arrays import real_or_interleaved
from testbed.captures.readers.matrix import recording_of_array
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.errors import InputError
from testbed.settings.section import MAX_ANTENNAS

ARRAY_NAME = Path("the array")  # For messages, in a file's place.


def open_array(array: NDArray[Any], settings: CaptureSettings) -> Recording:
    """As a `.npy` file is read, but a few complex rows or columns are antennas to combine."""
    if settings.join or settings.variable or settings.header_bytes:
        raise InputError(
            "capture.join, capture.variable and capture.header_bytes are for files; give an array "
            "that holds just the samples"
        )
    is_antennas = array.dtype.kind == "c" and array.ndim == 2
    if is_antennas and 1 < min(array.shape) <= MAX_ANTENNAS and settings.channel is None:
        settings = settings.model_copy(update={"channel": tuple(range(min(array.shape)))})
    recording = recording_of_array(ARRAY_NAME, "array", array, settings)
    return real_or_interleaved(ARRAY_NAME, recording, settings) if recording.is_real else recording
