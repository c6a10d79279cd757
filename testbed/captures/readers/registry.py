"""Every format of recording. A new one is a module here, and an entry below."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from testbed.captures.readers import arrays, gnu_radio, raw, sdriq, sigmf, wav
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.settings.arrays.formats import ARRAY_FORMATS


@dataclass(frozen=True)
class Reader:
    name: str
    suffixes: tuple[str, ...]  # They count only where no reader recognises the content.
    recognises: Callable[[Path, bytes], bool]  # Given the file and its first bytes.
    open: Callable[[Path, CaptureSettings], Recording]


SIGMF = Reader("SigMF", (), sigmf.is_metadata, sigmf.open_pair)
RAW = Reader("raw", (), lambda path, head: False, raw.open_raw)
# The first that recognises a file reads it. Text has no mark of its own, so it comes late.
READERS = (
    SIGMF,
    Reader("SigMF archive", sigmf.ARCHIVE_ENDS, sigmf.is_archive, sigmf.open_archive),
    Reader("WAV", (".wav",), wav.is_wav, wav.open_wav),
    Reader("SDRangel", (".sdriq",), sdriq.is_sdriq, sdriq.open_sdriq),
    Reader("GNU Radio", (".hdr",), gnu_radio.has_headers, gnu_radio.open_meta_file),
    *(
        Reader(each.name, each.suffixes, each.recognises, partial(arrays.open_arrays, each))
        for each in ARRAY_FORMATS
    ),
    RAW,
)
