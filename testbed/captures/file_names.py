"""The rate, carrier and sample type that recording programs put in a file's name."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from testbed.captures.recording import RateHint, Recording

_NUMBER = r"\d{1,12}(?:\.\d{1,9})?"
_CARRIER = rf"(?P<carrier>{_NUMBER})(?P<prefix>[kmg]?)hz"
# Each may stand anywhere in a name, since people add words of their own.
_PATTERNS = {
    # gqrx_20260101_120000_915000000_1000000_fc.raw
    "gqrx": rf"gqrx_\d{{8}}_\d{{6}}_(?P<carrier>\d{{1,12}})_(?P<rate>{_NUMBER})_",
    # 2026-01-01_12-00-00_1000000SPS_915000000Hz.f32
    "SatDump": rf"(?<![\d.,])(?P<rate>{_NUMBER})sps_{_CARRIER}",
    # baseband_915000000Hz_12-00-00_01-01-2026.wav
    "SDR++": rf"baseband_{_CARRIER}",
    # SDRSharp_20260101_120000Z_915000000Hz_IQ.wav
    "SDR#": rf"_{_CARRIER}_iq(?![a-z])",
}
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_SATDUMP_TYPES = {".f32": "cf32", ".s32": "ci32", ".s16": "ci16", ".s8": "ci8", ".u8": "cu8"}
_GQRX_FLOATS = re.compile(r"fc(?![a-z\d])")


@dataclass(frozen=True)
class NamedFacts:
    program: str = ""
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    datatype: str | None = None  # Only where the extension alone would not give it.


def facts_in_name(path: Path) -> NamedFacts:
    name = path.name.lower()
    for program, pattern in _PATTERNS.items():
        if found := re.search(pattern, name):
            parts = found.groupdict()
            carrier_hz = round(float(parts["carrier"]) * _PREFIXES[parts.get("prefix", "")], 3)
            datatype = _SATDUMP_TYPES.get(path.suffix.lower()) if program == "SatDump" else None
            if program == "gqrx" and _GQRX_FLOATS.match(name, found.end()):
                datatype = "cf32"
            rate_hz = float(parts.get("rate", 0))
            return NamedFacts(program, rate_hz or None, carrier_hz or None, datatype)
    return NamedFacts()


def add_named_facts(recording: Recording, path: Path, *, is_typed: bool) -> None:
    """Only what the content lacks. `is_typed` says that the name gave the sample type."""
    facts, taken = facts_in_name(path), []
    if facts.sample_rate_hz and not recording.rate_hint:
        recording.rate_hint = RateHint(facts.sample_rate_hz, "file name")
    has_carrier = recording.is_real or any(each.carrier_hz for each in recording.segments)
    if facts.carrier_hz and not has_carrier:
        recording.segments = [replace(s, carrier_hz=facts.carrier_hz) for s in recording.segments]
        taken.append(f"a carrier of {facts.carrier_hz:,.0f} Hz")
    if facts.program and is_typed:
        taken.append(f"{recording.sample_type} samples")
    if taken:
        recording.warnings.append(
            f"The file's name, read as {facts.program} writes it, gives {' and '.join(taken)}."
        )
