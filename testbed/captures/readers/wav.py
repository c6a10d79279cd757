"""WAV, RIFX and RF64. Libraries trust the stated length, which a recorder writes last of all."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from testbed.captures.datatypes import datatype_of
from testbed.captures.readers.auxi import segment_of
from testbed.captures.readers.matrix import recording_of_array
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.errors import InputError
from testbed.settings.arrays.variables import LazyArray

_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_LONG_MARKS = b"RF64", b"BW64"
_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_INTEGERS: range(1, 9), _FLOATS: (4, 8)}  # Bytes a value.
_WRAP_BYTES = 2**32
_MOST_CHUNKS = 1000
_FIRST_CHUNK, _MOST_AUXI_BYTES = 12, 2**16
# These may themselves be cut short, or are tags with a layout of their own.
_TRAILERS = b"LIST", b"id3 ", b"ID3 ", b"ID3\3", b"ID3\4", b"JUNK"
_OLD_TAG, _OLD_TAG_BYTES = b"TAG", 128
_TRIAL_VALUES, _LEAST_TRIAL_VALUES = 4096, 100
_FLOAT_AUDIO = 1e-20, 1e5  # The least and the most that a value other than 0 would be.


@dataclass(frozen=True)
class _Header:
    order: str
    encoding: int
    channels: int
    rate_hz: int
    frame_bytes: int
    start: int
    stated_bytes: int


def is_wav(path: Path, head: bytes) -> bool:
    return head[:4] in _ORDERS and head[8:12] == b"WAVE"


def open_wav(path: Path, settings: CaptureSettings) -> Recording:
    with path.open("rb") as file:
        header = _header(file)
        size_bytes = _sample_bytes(file, header, path.stat().st_size)
        auxi = _auxi(file, header, size_bytes)
    width, spare = divmod(header.frame_bytes, header.channels or 1)
    if spare or not header.channels or width not in _WIDTHS.get(header.encoding, ()):
        raise InputError(
            f"{path} is compressed or damaged: it has WAV format {header.encoding:#x} and "
            f"{header.channels} channels in {header.frame_bytes} bytes; save it as PCM or floats"
        )
    if not (count := size_bytes // header.frame_bytes):
        raise InputError(f"{path} holds no samples ({size_bytes} bytes)")
    data = np.memmap(path, np.uint8, "r", header.start, (count, header.channels, width))
    is_mistagged = header.encoding == _INTEGERS and width == 4 and _are_floats(data, header.order)
    kind = "f" if header.encoding == _FLOATS or is_mistagged else "u" if width == 1 else "i"
    if settings.datatype and datatype_of(settings.datatype).is_complex:  # As its pairs are anyway.
        settings = settings.model_copy(update={"datatype": None})
    recording = recording_of_array(path, "WAV", _values(data, header.order, kind), settings)
    recording.sample_rate_hz, recording.is_seekable = float(header.rate_hz) or None, True
    if auxi:
        segment = segment_of(auxi)
        # Beside audio, the frequency is the dial's, and no centre of these samples.
        recording.segments = [replace(segment, carrier_hz=None) if recording.is_real else segment]
    stated = header.stated_bytes // header.frame_bytes
    if count < stated:
        recording.warnings.append(f"{path.name} is shorter than its header says.")
    elif count > stated:
        recording.warnings.append(
            f"The header of {path.name} gives a length of {stated:,} samples, but the file holds "
            f"{count:,}, and all are read. Its recorder was stopped, or passed WAV's 4 GiB."
        )
    if is_mistagged:
        recording.warnings.append(
            f"The header of {path.name} says integers, but it holds floats, and is read so."
        )
    return recording


def _chunks(file: IO[bytes], order: str, place: int) -> Iterator[tuple[bytes, int]]:
    """Each one's name and size, with the file at its body."""
    for _ in range(_MOST_CHUNKS):
        file.seek(place)
        if len(tag := file.read(8)) < 8:
            return
        name, size_bytes = struct.unpack(f"{order}4sI", tag)
        yield name, size_bytes
        place += 8 + size_bytes + size_bytes % 2


def _auxi(file: IO[bytes], header: _Header, sample_bytes: int) -> bytes | None:
    """It may stand before the samples or after them."""
    for place in _FIRST_CHUNK, header.start + sample_bytes + sample_bytes % 2:
        for name, size_bytes in _chunks(file, header.order, place):
            if name == b"auxi":
                return file.read(min(size_bytes, _MOST_AUXI_BYTES))
            if name == b"data":
                break
    return None


def _header(file: IO[bytes]) -> _Header:
    if not is_wav(Path(), start := file.read(12)):
        raise ValueError("it does not start with RIFF; for raw samples, add --datatype")
    order, described, long_bytes = _ORDERS[start[:4]], None, 0
    for name, size_bytes in _chunks(file, order, _FIRST_CHUNK):
        if name == b"data" and described:
            is_long = start[:4] in _LONG_MARKS and size_bytes == _WRAP_BYTES - 1
            return _Header(order, *described, file.tell(), long_bytes if is_long else size_bytes)
        body = file.read(min(size_bytes, 40)).ljust(40, b"\0")
        if name == b"ds64":
            (long_bytes,) = struct.unpack_from("<Q", body, 8)
        elif name == b"fmt ":
            encoding, channels, rate_hz, frame_bytes = struct.unpack_from(f"{order}HHI4xH", body)
            if encoding == _EXTENSIBLE:
                (encoding,) = struct.unpack_from(f"{order}I", body, 24)
            described = encoding, channels, rate_hz, frame_bytes
    raise ValueError("its header is cut short or damaged; try --header-bytes and --datatype")


def _sample_bytes(file: IO[bytes], header: _Header, file_bytes: int) -> int:
    """The stated length is right, or has wrapped, only if no more than chunks come after it."""
    most_bytes = file_bytes - header.start
    for size_bytes in range(header.stated_bytes, most_bytes, _WRAP_BYTES):
        end = header.start + size_bytes
        # An odd length should be padded, but not every writer does so.
        if any(_are_chunks(file, header.order, at, file_bytes) for at in {end, end + end % 2}):
            return size_bytes
    return most_bytes


def _are_chunks(file: IO[bytes], order: str, place: int, file_bytes: int) -> bool:
    for number in range(_MOST_CHUNKS):
        file.seek(place)
        tag = file.read(8)
        is_old_tag = tag.startswith(_OLD_TAG) and file_bytes - place == _OLD_TAG_BYTES
        if is_old_tag or tag.startswith(_TRAILERS):
            return True
        if len(tag) < 8:
            return number > 0 or not tag
        name, size_bytes = struct.unpack(f"{order}4sI", tag)
        is_name = all(32 <= letter < 127 for letter in name) and name not in (b"data", *_ORDERS)
        if not is_name or place + 8 + size_bytes > file_bytes:
            return False
        place += 8 + size_bytes + size_bytes % 2
    return False


def _are_floats(data: NDArray[np.uint8], order: str) -> bool:
    """Read as floats, integers near 0 are tiny or NaN, and loud ones are huge."""
    values = data.reshape(-1).view(f"{order}f4")
    values = np.array(values[:: len(values) // _TRIAL_VALUES | 1])
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        fit = (sizes > _FLOAT_AUDIO[0]) & (sizes < _FLOAT_AUDIO[1])
    return len(np.unique(sizes)) >= _LEAST_TRIAL_VALUES and fit.mean() > 0.999


def _values(data: NDArray[np.uint8], order: str, kind: str) -> Any:
    """(samples, channels). A value of 3 bytes becomes the top of one of 4."""
    width = data.shape[2]
    dtype = np.dtype(f"{order}{kind}{1 << (width - 1).bit_length()}")
    if dtype.itemsize == width:
        return data.view(dtype)[:, :, 0]

    def widened(index: tuple[Any, ...]) -> NDArray[Any]:
        narrow = data[index]
        wide = np.zeros((*narrow.shape[:-1], dtype.itemsize), np.uint8)
        wide[..., slice(-width, None) if order == "<" else slice(width)] = narrow
        return wide.view(dtype)[..., 0]

    return LazyArray(data.shape[:2], dtype, widened)
