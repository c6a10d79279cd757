"""A recording as the overview reads it: whole, and whatever its frame may be."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from testbed.captures.opening import open_recording
from testbed.captures.recording import Choices as Choices
from testbed.captures.recording import Recording, UnclearFileError, channel_choices
from testbed.captures.settings import CaptureSettings
from testbed.jobs.stored_capture import rate_of
from testbed.link.waveform import Waveform
from testbed.profile.loading import capture_settings
from testbed.profile.model import Profile
from testbed.views.file_facts import OF_A_PART
from testbed.views.overview import Overview, overviews
from testbed.views.source import Source
from testbed.views.spectra import FrequencyAxis

_USUAL_RATE_HZ = Waveform.model_fields["sample_rate_hz"].default


def reading_of(source: Source) -> tuple[object, ...]:
    """What decides which samples a source's file holds."""
    keys = [key for key in source.changes if key.startswith("capture.")]
    changes = {key: source.changes[key] for key in keys if not key.endswith(OF_A_PART)}
    return source.capture, source.profile_name, changes


def chosen(choices: Choices, label: str) -> dict[str, str]:
    """The settings for one of these choices. They undo any of the others."""
    key, value = choices[label]
    undone = {f"capture.{each}": "none" for each, _ in choices.values()}
    if key == "variable":  # Another array has channels of its own.
        undone["capture.channel"], value = "none", json.dumps(value, ensure_ascii=False)
    return undone | {f"capture.{key}": value}


def chosen_label(choices: Choices, texts: dict[str, str]) -> str:
    """The one that these settings make, if any."""
    made = (
        label
        for label, (key, value) in choices.items()
        if texts.get(f"capture.{key}") in (value, json.dumps(value, ensure_ascii=False))
    )
    return next(made, "")


def choices_in(error: Exception) -> Choices:
    return error.choices if isinstance(error, UnclearFileError) else {}


@dataclass(frozen=True, eq=False)
class OpenFile:
    recording: Recording
    settings: CaptureSettings
    rate_hz: float | None

    @classmethod
    def of(cls, source: Source) -> Self:
        assert source.capture is not None
        settings = capture_settings(layer := source.layer())
        recording = open_recording(source.capture, settings)
        return cls(recording, settings, rate_of(recording, layer)[0])

    @property
    def choices(self) -> Choices:
        channels = self.recording.channels
        return channel_choices(channels, channels) if channels > 1 else {}

    def axis(self, profile: Profile | None) -> FrequencyAxis:
        recording = self.recording
        rate_hz = profile.waveform.sample_rate_hz if profile else self.rate_hz or _USUAL_RATE_HZ
        carrier_hz = 0 if recording.is_real else recording.segments[0].carrier_hz or 0
        return FrequencyAxis(rate_hz, carrier_hz, recording.is_real)

    def overviews(self, part: range | None = None) -> Iterator[Overview | None]:
        whole = range(self.recording.sample_count)
        part = whole if part is None else whole[max(part.start, 0) : max(part.stop, 0)]
        return overviews(self.recording, part, swap_iq=self.settings.swap_iq)


def centre_setting(profile: Profile, centre_hz: float) -> dict[str, float]:
    """As near to this centre as the band of a signal that is sent can lie."""
    waveform = profile.waveform
    room_hz = waveform.most_offset_hz
    step_hz = waveform.symbol_rate_hz / 1e3
    rounded_hz = float(f"{step_hz * round(centre_hz / step_hz):.6g}")
    return {"waveform.center_offset_hz": min(max(rounded_hz, -room_hz), room_hz)}
