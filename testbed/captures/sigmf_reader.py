"""Reads SigMF metadata leniently."""

import json
import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from testbed.captures.byte_source import ByteSource
from testbed.captures.capture import Provenance
from testbed.captures.datatypes import datatype_of
from testbed.captures.recording import Recording, Segment
from testbed.captures.sample_file import open_samples
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import EXTENSION, EXTENSION_VERSION
from testbed.errors import InputError
from testbed.link.header import MAX_PACKETS
from testbed.settings.section import MAX_ANTENNAS

MAX_METADATA_BYTES = 256 * 2**20
_MAX_CHANNELS = 256


def recording_of(
    meta: dict[str, Any], meta_path: Path, data: ByteSource, settings: CaptureSettings
) -> Recording:
    fields = meta["global"]
    is_ours = _has_our_extension(fields, meta_path)
    if not (type_name := settings.datatype or fields.get("core:datatype")):
        raise InputError(f"{meta_path} has no core:datatype; add --datatype TYPE")
    try:
        datatype = datatype_of(str(type_name))
    except InputError as error:
        raise InputError(f"{meta_path}: core:datatype: {error}") from None
    channels = _count(fields, "core:num_channels", meta_path) or 1
    if channels > _MAX_CHANNELS:
        raise InputError(f"{meta_path}: core:num_channels is over the limit of {_MAX_CHANNELS}")
    segments, skips = _segments(meta, meta_path)
    size_bytes = data.size_bytes - (_count(fields, "core:trailing_bytes", meta_path) or 0)
    choice = settings.channel
    if is_ours and choice is None and channels <= MAX_ANTENNAS:
        choice = tuple(range(channels))  # Ours are antennas. Another program's may be anything.
    recording = open_samples(
        replace(data, size_bytes=size_bytes), datatype, channels, choice, skips
    )
    recording.format, recording.segments = "SigMF", segments
    description = fields.get("core:description")
    recording.description = description if isinstance(description, str) else None
    recording.sample_rate_hz = _number(fields, "core:sample_rate", meta_path) or None
    if (recording.sample_rate_hz or 1) < 0:
        raise InputError(f"{meta_path}: core:sample_rate is negative")
    profile, source = fields.get("testbed:profile"), fields.get("testbed:source")
    if profile is not None and not isinstance(profile, dict):
        raise InputError(f"{meta_path}: testbed:profile should be an object")
    written = _number(fields, "testbed:sample_count", meta_path)
    recording.provenance = Provenance(
        source if isinstance(source, str) else None,
        profile,
        _number(fields, "testbed:ebn0_db", meta_path),
        fields.get("testbed:cyclic") is True,
        _devices(fields.get("testbed:devices")),
        is_altered=written != recording.sample_count,
        antennas=_antennas(fields, meta_path, recording) if source else (),
    )
    sent = _number(fields, "testbed:packets_sent", meta_path)
    if written == recording.sample_count:
        recording.packets_sent = (
            int(sent) if sent is not None and 0 <= sent <= MAX_PACKETS else None
        )
    elif profile is not None and (written is None or sent is not None):
        recording.warnings.append(
            "The recording was not closed, or its samples were changed since, so the number of "
            "packets sent is unknown."
        )
    return recording


def dataset_name(meta: dict[str, Any], path: Path) -> str | None:
    """The samples' file, where it has a name of its own. It must lie beside the metadata."""
    name = meta["global"].get("core:dataset")
    if not name:
        return None
    name = str(name).removeprefix("./")
    if name in ("", ".", "..") or set(name) & set("/\\\0"):
        raise InputError(f"{path}: core:dataset must name a file in the same folder")
    return name


def _segments(meta: dict[str, Any], path: Path) -> tuple[list[Segment], list[tuple[int, int]]]:
    """The segments, and for each its start and the header bytes up to there."""
    listed, by_length = [], 0
    for each in _objects(meta, "captures"):
        # SDRangel gives lengths in place of starts.
        start = _count(each, "core:sample_start", path)
        listed.append((by_length if start is None else start, each))
        by_length = listed[-1][0] + (_count(each, "core:length", path) or 0)
    listed.sort(key=lambda pair: pair[0])
    offset = _count(meta["global"], "core:offset", path) or 0
    offset = offset if listed and listed[0][0] >= offset else 0
    segments: dict[int, Segment] = {}
    skips, skipped_bytes, lost_before, carrier_before = {0: 0}, 0, 0, None
    is_indexed = any(each.get("core:global_index") is not None for _, each in listed)
    for start, each in listed:
        start -= offset
        index = _count(each, "core:global_index", path)
        lost = lost_before if index is None else index - start
        carrier_hz = _number(each, "core:frequency", path)
        retuned = None not in (carrier_hz, carrier_before) and carrier_hz != carrier_before
        is_new = each.get("testbed:gap") is True or (bool(segments) and retuned)
        is_dropout = bool(segments) and lost != lost_before and not is_new
        is_dropout |= bool(segments) and each.get("testbed:dropout") is True
        is_indexed = index is not None or (is_indexed and not is_new)
        lost_before, carrier_before = lost, carrier_before if carrier_hz is None else carrier_hz
        segments[start] = Segment(
            start,
            is_new or is_dropout,
            each.get("testbed:overflow") is True,
            carrier_before,
            is_dropout,
            start + lost if is_indexed else None,
            _time(each.get("core:datetime")),
        )
        skips[start] = skipped_bytes = skipped_bytes + (
            _count(each, "core:header_bytes", path) or 0
        )
    first = next(iter(segments.values()), Segment(0))
    return list(({0: Segment(0, carrier_hz=first.carrier_hz)} | segments).values()), [
        *skips.items()
    ]


def _time(stored: object) -> datetime | None:
    """SigMF's times are UTC. One that cannot be read is left out, since no result rests on it."""
    try:
        time = datetime.fromisoformat(str(stored)) if isinstance(stored, str) else None
        return time and (time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC))
    except (ValueError, OverflowError):
        return None


def load_metadata(source: ByteSource) -> dict[str, Any]:
    path = source.path
    if source.size_bytes > MAX_METADATA_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_METADATA_BYTES >> 20} MiB of metadata")
    with source.open() as file:
        data = file.read(source.size_bytes)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    try:
        meta = json.loads(text.rstrip("\0\x1a \t\r\n"), strict=False)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError(f'{path} is not SigMF metadata: it has no "global" object')
    return meta


def _devices(stored: object) -> dict[str, Any]:
    """They go into reports, so only plain values are kept."""
    return {
        role: {
            key: value
            for key, value in unit.items()
            if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
        }
        for role, unit in (stored.items() if isinstance(stored, dict) else ())
        if isinstance(unit, dict)
    }


def _antennas(fields: dict[str, Any], path: Path, recording: Recording) -> tuple[int, ...]:
    """The source's numbers for the channels that are read."""
    if (numbers := fields.get("testbed:antennas")) is None:
        return recording.chosen
    is_list = isinstance(numbers, list) and all(type(n) is int and n >= 0 for n in numbers)
    if not (is_list and len(numbers) == len(set(numbers)) == recording.channels):
        raise InputError(f"{path}: testbed:antennas should give each channel a number of its own")
    return tuple(numbers[each] for each in recording.chosen)


def _objects(parent: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = parent.get(key)
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _number(parent: dict[str, Any], key: str, path: Path) -> float | None:
    value = parent.get(key)
    if value is None or value == "":
        return None
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{path}: {key} should be a number, not {str(value)[:40]!r}")


def _count(parent: dict[str, Any], key: str, path: Path) -> int | None:
    number = _number(parent, key, path)
    if number is not None and not (0 <= number < 2**64 and number.is_integer()):
        raise InputError(f"{path}: {key} should be a whole number from 0 up, not {number:g}")
    # A float would round an index that counts from an epoch.
    return None if number is None else int(parent[key] if isinstance(parent[key], int) else number)


def _has_our_extension(fields: dict[str, Any], path: Path) -> bool:
    """A version that cannot be read is refused."""
    ours = [each for each in _objects(fields, "core:extensions") if each.get("name") == EXTENSION]
    for version in (str(each.get("version")) for each in ours):
        if version.partition(".")[0] != EXTENSION_VERSION.partition(".")[0]:
            raise InputError(
                f"{path} uses version {version} of the testbed extension; upgrade iterdec-testbed"
            )
    return bool(ours)
