"""Remembers what a file holds, without its samples. A large table takes seconds to open."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from testbed.captures.opening import CaptureSource, open_recording
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import sigmf_pair
from testbed.errors import InputError

OF_A_PART = "start_s", "duration_s", "sent"  # These keys do not change how a file is read.
_QUICK_BYTES = 2**21  # Even text of this size opens in a few hundredths of a second.
_KEPT = 4
_known: dict[tuple[object, ...], Recording | InputError] = {}


def facts_of(path: CaptureSource, settings: CaptureSettings) -> Recording:
    """As `open_recording`, but it reads no samples."""
    assert isinstance(path, Path)
    if (found := _known.get(key := _key(path, settings))) is None:
        try:
            found = open_recording(path, settings)
            found = replace(found, read=lambda _: iter(()), likelier_type=lambda: None)
        except InputError as error:
            found = type(error)(*error.args)  # Its traceback would keep the samples.
            vars(found).update(vars(error))
        if _bytes_in(path) > _QUICK_BYTES:
            for old in list(_known)[: 1 - _KEPT]:
                _known.pop(old, None)
            _known[key] = found
    if isinstance(found, InputError):
        raise found.with_traceback(None)
    return replace(found, warnings=list(found.warnings))


def is_quick(path: Path, settings: CaptureSettings) -> bool:
    return _bytes_in(path) <= _QUICK_BYTES or _key(path, settings) in _known


def _stamps(path: Path) -> list[tuple[int, int]]:
    stamps = []
    for file in (path, *sigmf_pair(path)):
        with suppress(OSError, ValueError):
            stamps.append(((status := file.stat()).st_size, status.st_mtime_ns))
    return stamps


def _bytes_in(path: Path) -> int:
    return max((size for size, _ in _stamps(path)), default=0)


def _key(path: Path, settings: CaptureSettings) -> tuple[object, ...]:
    return path.absolute(), *_stamps(path), settings.model_dump_json(exclude=set(OF_A_PART))
