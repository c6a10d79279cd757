"""Formats that are known but not read. As raw samples they would give nonsense."""

import re
from pathlib import Path

from testbed.errors import InputError

_PACKED = "is compressed, and is not a SigMF archive; unpack it first"
# Each mark is long enough that samples never start with it by chance.
_BY_CONTENT = {
    rb"PK\x03\x04.*(\[Content_Types\]|xl/|opendocument)": "is a spreadsheet; save it as CSV",
    rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]|\xfd7zXZ\0|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf": _PACKED,
    rb"fLaC[\0\x80]|OggS\0|ID3[\2-\4]\0|FORM....AIF|riff\x2e\x91": (
        "is audio, but not WAV; save it as WAV"
    ),
    rb"ZIQ[_2]": "is in SatDump's ZIQ format; have SatDump save it as cf32 or cs16",
    rb"\x80[\2-\5].*numpy": "is a Python pickle, which is never loaded; save it with np.save",
}
_BASEBAND_FILE = (
    "is named as MATLAB's baseband files are, which are not read; in MATLAB, run "
    "r = comm.BasebandFileReader(NAME, SamplesPerFrame=inf); x = r(); fs = r.SampleRate; "
    "save take.mat x fs"
)


def refuse_unread_format(path: Path, head: bytes, *, is_typed: bool) -> None:
    for mark, cause in _BY_CONTENT.items():
        if re.match(mark, head[:1024], re.DOTALL):
            raise InputError(f"{path} {cause}")
    if path.suffix.lower() == ".bb" and not is_typed:
        raise InputError(f"{path} {_BASEBAND_FILE}")
