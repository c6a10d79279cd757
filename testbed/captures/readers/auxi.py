"""The carrier and the time that SDR programs put in a WAV file's `auxi` chunk."""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime

from testbed.captures.recording import Segment

# SpectraVue's, which HDSDR, SDRuno and SDRangel follow: two of Windows' SYSTEMTIME, and the centre.
_BINARY = struct.Struct("<2H2x5H16xI")
_XML_NUMBER = re.compile(rb'\b(RadioCenterFreq|UTCSeconds)="(\d{1,12})"')  # SDR Console's.


def segment_of(chunk: bytes) -> Segment:
    """What cannot be read is left out, since the samples do not depend on it."""
    text, carrier_hz, time = chunk.replace(b"\0", b""), 0, None  # The XML is ASCII in UTF-16.
    with suppress(ValueError, OverflowError, OSError, struct.error):
        if b"<?xml" in text:
            numbers = {name: int(value) for name, value in _XML_NUMBER.findall(text)}
            carrier_hz = numbers.get(b"RadioCenterFreq", 0)
            if seconds := numbers.get(b"UTCSeconds"):
                time = datetime.fromtimestamp(seconds, UTC)
        else:
            year, month, day, hour, minute, second, ms, carrier_hz = _BINARY.unpack_from(chunk)
            time = datetime(year, month, day, hour, minute, second, 1000 * ms, UTC)
    return Segment(0, carrier_hz=float(carrier_hz) or None, time=time)
