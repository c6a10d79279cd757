"""What GNU Radio's File Meta Sink writes: a header before each segment, or all in `NAME.hdr`.

A header is two serialised PMT dictionaries. The first has a fixed length, and the second holds
the stream's tags, which may be of any type. So fields are found by their names.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import IO

from testbed.captures.byte_source import ByteSource
from testbed.captures.channel_choice import combining_option
from testbed.captures.datatypes import Datatype, datatype_of
from testbed.captures.recording import Recording, Segment
from testbed.captures.sample_file import open_samples
from testbed.captures.settings import CaptureSettings
from testbed.errors import InputError
from testbed.settings.section import MAX_ANTENNAS

MAX_HEADERS = 100_000
_FIXED_BYTES, _MOST_TAG_BYTES = 149, 2**16
_START = re.compile(
    rb"[\x07\x09]\x07\x02\0.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)", re.DOTALL
)
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}  # By PMT's tag.
_TIME = struct.Struct(">6xQxd")  # A tuple of whole seconds and their fraction.
_COMPONENTS = {0: "i8", 1: "i16", 2: "i32", 3: "i32", 5: "f32", 6: "f64"}  # By gr_file_types.
_YEARS_S = range(10**9, 4 * 10**9)  # 2001 to 2096. Other times count from a radio's start.


@dataclass(frozen=True)
class _Header:
    own_bytes: int
    data_bytes: int
    datatype: Datatype
    item_bytes: int
    rate_hz: float
    carrier_hz: float | None
    time: tuple[int, float]


def has_headers(path: Path, head: bytes) -> bool:
    if _START.match(head):
        return True
    try:
        detached = _detached(path)
        with detached.open("rb") if detached.is_file() else path.open("rb") as file:
            return _START.match(file.read(_FIXED_BYTES)) is not None
    except OSError:  # Such as a name that is now too long.
        return False


def open_meta_file(path: Path, settings: CaptureSettings) -> Recording:
    data_path = path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    data = ByteSource.of_file(data_path)
    with data.open() as file:
        is_attached = _START.match(file.read(_FIXED_BYTES)) is not None
    header_path = data_path if is_attached else path if path != data_path else _detached(path)
    warnings: list[str] = []
    with ByteSource.of_file(header_path).open() as file:
        parts = list(_parts(file, data, is_attached, warnings))
    if not parts:
        raise InputError(f"{path} holds no samples, only headers")
    first = parts[0][0]
    segments, skips, count = [], [], 0
    # An item that is a vector holds samples in turn, unless the user says that they are channels.
    width = max(1, first.item_bytes // first.datatype.sample_bytes)
    channels = 1 if settings.channel is None else width
    step = channels * first.datatype.sample_bytes
    for (header, place), segment in zip(parts, _segments([h for h, _ in parts]), strict=True):
        if (header.rate_hz, header.datatype) != (first.rate_hz, first.datatype):
            warnings.append(
                f"The rate or the type of {data_path.name} changes at sample {count:,}, and the "
                "rest was left out."
            )
            break
        segments.append(replace(segment, start=count))
        skips.append((count, place - count * step))
        count += header.data_bytes // step
        data = replace(data, size_bytes=place + header.data_bytes)
    recording = open_samples(data, first.datatype, channels, settings.channel, skips)
    if 1 < width <= MAX_ANTENNAS and settings.channel is None:
        warnings.append(
            f"Each item of {data_path.name} holds {width} samples, which are read in turn. If they "
            f"are antennas, {combining_option(width)} combines them."
        )
    return replace(
        recording,
        format="GNU Radio",
        sample_rate_hz=first.rate_hz if first.rate_hz > 1 else None,
        segments=segments,
        files=(data_path, header_path),
        warnings=warnings + recording.warnings,
        likelier_type=lambda: None,
    )


def _detached(path: Path) -> Path:
    return Path(f"{path}.hdr")


def _parts(
    file: IO[bytes], data: ByteSource, is_attached: bool, warnings: list[str]
) -> Iterator[tuple[_Header, int]]:
    """Each header that has samples, with the length that they truly have, and where they start."""
    header_place = place = 0
    if (header := _header(file, 0)) is None:
        raise ValueError("its first header is cut short or damaged")
    for _ in range(MAX_HEADERS):
        header_place += header.own_bytes
        place = header_place if is_attached else place
        left_bytes, stated_bytes = max(0, data.size_bytes - place), header.data_bytes
        header_place += stated_bytes * is_attached
        following = _header(file, header_place) if stated_bytes <= left_bytes else None
        if following is None and stated_bytes != left_bytes:
            if stated_bytes > left_bytes:
                warnings.append(f"{data.path.name} is shorter than its header says.")
            elif is_attached and stated_bytes:
                warnings.append(
                    f"The header at byte {header_place:,} of {data.path.name} is cut short or "
                    "damaged, and the rest was left out."
                )
                left_bytes = stated_bytes
            else:  # A segment's length is written as it ends.
                warnings.append(
                    f"{data.path.name} was not closed, so its last header gives no length. All "
                    "its samples are read."
                )
            header = replace(header, data_bytes=left_bytes)
        if header.data_bytes >= header.datatype.sample_bytes:
            yield header, place
        if following is None:
            return
        header, place = following, place + stated_bytes
    raise InputError(
        f"{data.path} is over the limit of {MAX_HEADERS:,} headers; record it with fewer tags"
    )


def _header(file: IO[bytes], place: int) -> _Header | None:
    file.seek(place)
    if len(fixed := file.read(_FIXED_BYTES)) < _FIXED_BYTES or not _START.match(fixed):
        return None
    own_bytes, data_bytes, item_bytes, kind = (
        _number(fixed, name) for name in (b"strt", b"bytes", b"size", b"type")
    )
    is_complex, time = _field(fixed, b"cplx")[:1], _field(fixed, b"rx_time")
    is_whole = isinstance(own_bytes, int) and isinstance(data_bytes, int) and data_bytes >= 0
    is_typed = kind in _COMPONENTS and is_complex in (b"\0", b"\1") and isinstance(item_bytes, int)
    if not (
        is_whole and is_typed and len(time) >= _TIME.size and _FIXED_BYTES <= own_bytes < 2**32
    ):
        return None
    datatype = datatype_of(("c" if is_complex == b"\0" else "r") + _COMPONENTS[int(kind)])
    if item_bytes <= 0 or item_bytes % datatype.component.itemsize:
        return None
    tags = file.read(min(int(own_bytes) - _FIXED_BYTES, _MOST_TAG_BYTES))
    rate_hz, carrier_hz = _number(fixed, b"rx_rate"), _number(tags, b"rx_freq")
    return _Header(
        int(own_bytes),
        int(data_bytes),
        datatype,
        int(item_bytes),
        float(rate_hz) if math.isfinite(rate_hz) else 0.0,
        float(carrier_hz) if math.isfinite(carrier_hz) else None,
        _TIME.unpack_from(time),
    )


def _field(dictionary: bytes, name: bytes) -> bytes:
    """What follows the key: a pair's tag, a symbol's tag, the name's length and the name."""
    return dictionary.partition(struct.pack(">BBH", 7, 2, len(name)) + name)[2]


def _number(dictionary: bytes, name: bytes) -> float:
    """NaN if it is missing."""
    value = _field(dictionary, name)
    form = _NUMBERS.get(value[:1])
    is_whole = form is not None and len(value) > struct.calcsize(form)
    return struct.unpack_from(form, value, 1)[0] if form and is_whole else math.nan


def _segments(headers: list[_Header]) -> Iterator[Segment]:
    """A radio tags the time after it loses samples. The starts are left for the caller."""
    seconds, fraction = headers[0].time
    is_dated = seconds in _YEARS_S and 0 <= fraction < 1
    time = datetime.fromtimestamp(seconds + fraction, UTC) if is_dated else None
    yield Segment(0, carrier_hz=headers[0].carrier_hz, time=time)
    behind = 0.0  # Items. At any other tag the sink repeats its last time, and so falls behind.
    for before, header in pairwise(headers):
        items = before.data_bytes / before.item_bytes
        passed_s = (header.time[0] - before.time[0]) + (header.time[1] - before.time[1])
        lost = passed_s * before.rate_hz - items
        is_dropout = False
        if header.time == before.time:
            behind += items
        elif not abs(lost) < 0.5:
            is_dropout, behind = not abs(lost - behind) < 0.5, 0.0
        is_new = None not in (before.carrier_hz, header.carrier_hz)
        is_new = is_new and header.carrier_hz != before.carrier_hz
        yield Segment(0, is_new or is_dropout, False, header.carrier_hz, is_dropout and not is_new)
