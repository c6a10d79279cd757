"""SDRangel's `.sdriq`: the header in its `sdrbase/dsp/filerecord.h`, then integer I and Q."""

import struct
import zlib
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from testbed.captures.byte_source import ByteSource
from testbed.captures.datatypes import datatype_of
from testbed.captures.recording import Recording, Segment
from testbed.captures.sample_file import open_samples
from testbed.captures.settings import CaptureSettings
from testbed.errors import InputError

# The rate, the carrier, the start time, bits a value, a filler, and the CRC of all those.
_HEADER = struct.Struct("<IQQI4xI")
_TYPES = {16: "ci16_le", 24: "ci32_le"}
_YEARS_S = range(10**9, 4 * 10**9)  # 2001 to 2096.


def is_sdriq(path: Path, head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, crc = _HEADER.unpack_from(head)
    return bits in _TYPES and crc == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(path: Path, settings: CaptureSettings) -> Recording:
    source = ByteSource.of_file(path)
    with source.open() as file:
        head = file.read(_HEADER.size)
    rate_hz, carrier_hz, stamp, bits, _ = _HEADER.unpack(head.ljust(_HEADER.size))
    if bits not in _TYPES:
        raise InputError(
            f"{path} is not a readable SDRangel file: its header is damaged; try --header-bytes "
            f"{_HEADER.size} with --datatype ci16 or ci32"
        )
    datatype = datatype_of(_TYPES[bits])
    stored = open_samples(source, datatype, 1, settings.channel, [(0, _HEADER.size)])
    gain = 2.0 ** (8 * datatype.component.itemsize - bits)
    recording = replace(
        stored,
        format="SDRangel",
        read=lambda spans: (gain * samples for samples in stored.read(spans)),
        likelier_type=lambda: None,
    )
    if is_sdriq(path, head):
        recording.sample_rate_hz = float(rate_hz) or None
        recording.segments = [Segment(0, carrier_hz=float(carrier_hz) or None, time=_time(stamp))]
    else:
        recording.warnings.append(
            f"The header of {path.name} fails its CRC, so its rate of {rate_hz:,} Hz and its "
            "carrier are not used."
        )
    return recording


def _time(stamp: int) -> datetime | None:
    """Older releases count seconds, and newer ones milliseconds."""
    seconds = stamp if stamp in _YEARS_S else stamp / 1000
    return datetime.fromtimestamp(seconds, UTC) if int(seconds) in _YEARS_S else None
