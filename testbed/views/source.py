"""What the window has open: a profile to run or a capture to replay, with the user's changes."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import yaml

from testbed.captures.opening import is_capture, open_recording, reader_of
from testbed.captures.readers.registry import SIGMF
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import pair_to_write
from testbed.errors import TestbedError
from testbed.files import check_outputs, claimed, replace_file
from testbed.jobs.measuring import (
    receive_link,
    replay_capture,
    run_link,
    transmit_link,
)
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.jobs.stored_capture import open_replay
from testbed.link.header import MAX_PACKETS
from testbed.link.payload import SeededPayload
from testbed.pipeline.analyse import Analyser, check_runnable
from testbed.plugins.sources import source_files
from testbed.profile.loading import (
    Layer,
    build_profile,
    capture_settings,
    flat_layer,
    layer_of,
    layer_of_assignments,
)
from testbed.profile.model import FOLLOWING_KEYS, PROFILE_VERSION, Profile
from testbed.radios.registry import traits_of
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.sweeps.grid import Grid
from testbed.views.file_facts import facts_of, is_quick
from testbed.views.form import as_text, settings_of
from testbed.views.task import Task


def checked_recording(path: Path) -> Path:
    """A dialog has asked about `path` itself, but not about other files of its pair."""
    check_outputs(pair := pair_to_write(path), force=path.exists() and path in pair)
    return path


def _has_profile(capture: Path) -> bool:
    """Only SigMF holds one, and any other file may be slow to open."""
    plain = CaptureSettings.model_validate({})
    with suppress(TestbedError):
        if reader_of(capture, plain) is SIGMF:
            return bool(facts_of(capture, plain).provenance.profile)
    return False


@dataclass(frozen=True)
class Source:
    """`changes` holds values as they were typed, so it may not make a valid profile."""

    profile_name: str | None = None
    capture: Path | None = None
    changes: Mapping[str, str] = field(default_factory=dict)
    radio_task: Task = Task.LINK  # For a radio that radiates. Any other runs the whole link.
    payload: Path | None = None
    trusted: str | None = None  # The profile whose code the user has allowed to run.

    @classmethod
    def named(cls, name: str) -> Self:
        return cls(capture=Path(name)) if is_capture(Path(name)) else cls(name)

    @property
    def name(self) -> str:
        return str(self.capture or self.profile_name or "default")

    def changed(self, settings: Mapping[str, Any]) -> Self:
        typed = {key: as_text(value) for key, value in settings.items()}
        return replace(self, changes={**self.changes, **typed})

    def without(self, *starts: str) -> Self:
        """With the profile's own values for the keys that start so."""
        kept = {key: text for key, text in self.changes.items() if not key.startswith(starts)}
        return replace(self, changes=kept)

    def followed_by(self, name: str) -> "Source":
        """A radio stays for the next profile, and a frame for the next file that names none."""
        after = Source.named(name)
        if self.capture and after.capture and not _has_profile(after.capture):
            return replace(self.without("capture.", "radio."), capture=after.capture)
        if self.capture or after.capture or "radio.uri" not in self.changes:
            return after
        radio = {key: text for key, text in self.changes.items() if key.startswith("radio.")}
        return replace(after, changes=radio, radio_task=self.radio_task)

    def task(self, profile: Profile | None) -> Task:
        if self.capture is not None:
            return Task.REPLAY
        return self.radio_task if profile is None or profile.radio.traits.radiates else Task.LINK

    def layer(self) -> Layer:
        assignments = (f"{key}={text}" for key, text in self.changes.items())
        return self._own_layer() | layer_of_assignments(assignments)

    def _own_layer(self) -> Layer:
        return layer_of(self.profile_name, allow_plugins=self._is_trusted)

    @property
    def _is_trusted(self) -> bool:
        return self.trusted is not None and self.trusted == self.profile_name

    def allowing_plugins(self) -> Self:
        return replace(self, trusted=self.profile_name)

    def profile(self) -> Profile:
        """It raises whatever would keep a run from starting."""
        if self.capture is not None:
            capture, profile = open_replay(self.capture, self.layer(), facts_of)
            Analyser(profile, traits_of(capture.provenance.source), antennas=capture.antennas)
            return profile
        profile = build_profile(self.layer())
        if self.task(profile).sends:
            check_runnable(profile)
        else:
            Analyser(profile, profile.radio.traits)
        return profile

    def is_slow_to_check(self) -> bool:
        """Whether `profile` would have to open a large file. After one call it need not."""
        with suppress(TestbedError):
            return bool(self.capture and not is_quick(self.capture, capture_settings(self.layer())))
        return False

    def texts(self, valid: Profile | None) -> dict[str, str]:
        """Each key's value for a form, as far as it is known. Other keys have their defaults."""
        texts = settings_of(valid) if valid else {}
        with suppress(TestbedError):
            texts = texts or {k: as_text(v.value) for k, v in self._own_layer().items()}
        return texts | dict(self.changes)

    def files(self) -> list[Path]:
        """All that it reads, as far as that is known."""
        files = [Path(name) for name in (self.profile_name, self.capture) if name]
        with suppress(TestbedError):
            files += (layer := self.layer()).files
            files += open_replay(self.capture, layer, facts_of)[0].files if self.capture else ()
            files += source_files(self.profile().plug_ins)
        return files

    def save_profile(self, path: Path) -> None:
        """It may replace the profile that is open, and no other input."""
        others = [each for each in self.files() if each != Path(self.profile_name or "")]
        with claimed([path], force=True, inputs=others):
            replace_file(path, self.profile_text())

    def grid(self) -> Grid:
        return Grid.of(self.layer())

    def measure(self, packets: int | None, record: Path | None, monitor: Monitor) -> Report:
        """Without a count, it goes on until it is stopped. A capture or a payload is done whole."""
        layer = self.layer()
        if self.capture is not None:
            return replay_capture(self.capture, layer, None, Outputs(), monitor)
        outputs = Outputs(record, force=True, inputs=layer.files)  # The window has asked already.
        if self.task(profile := build_profile(layer)) is Task.LISTEN:
            return receive_link(profile, packets, None, outputs, monitor)
        count = None if self.payload else packets or MAX_PACKETS
        return run_link(profile, count, outputs, monitor, payload=self.payload)

    def send(self, monitor: Monitor) -> dict[str, Any]:
        """Until it is stopped."""
        return transmit_link(build_profile(self.layer()), None, monitor, self.payload)

    def packet_near(self, sample: int, direction: int, monitor: Monitor) -> PacketResult | None:
        """A capture's first packet from this sample on, or for −1 its last one before."""
        assert self.capture is not None
        capture, profile = open_replay(self.capture, self.layer(), facts_of)
        recording = open_recording(self.capture, profile.capture)
        measurement = Measurement(capture, profile, SeededPayload(profile.seed))
        reach = round(measurement.packet_samples)
        step, found = 4 * reach, None
        while found is None and not monitor.stop.is_set():
            wanted = range(sample, sample + step) if direction > 0 else range(sample - step, sample)
            if wanted.start >= recording.sample_count or wanted.stop <= 0:
                break
            part = range(
                max(0, wanted.start - reach), min(recording.sample_count, wanted.stop + 2 * reach)
            )
            chunks = recording.capture(part, swap_iq=profile.capture.swap_iq).chunks
            measurement.survey.add(first := next(rest := iter(chunks)), in_depth=False)
            monitor.on_arrival(measurement, first.samples)
            inside = [
                each
                for each in measurement.findings(chain([first], rest))
                if isinstance(each, PacketResult)
                and round(each.scored.reception.measurements.start_sample) in wanted
            ]
            found = inside[0 if direction > 0 else -1] if inside else None
            sample, step = sample + direction * step, min(2 * step, max(32 * reach, 2**19))
        return found

    def command_line(self, profile: Profile | None) -> str:
        task = self.task(profile)
        words = [task.value, *filter(None, [self.profile_name])]
        words += ["--payload", str(self.payload)] * bool(self.payload and task.sends)
        if self.capture is not None:
            words = [
                "replay",
                str(self.capture),
                *(["--profile", self.profile_name] if self.profile_name else []),
            ]
        for key, text in self.changes.items():
            words += ["--set", f"{key}={text}"]
        if self._is_trusted:
            words.append("--allow-plugins")
        return shlex.join(["testbed", *words])

    def profile_text(self) -> str:
        """The keys that differ from their defaults, with any arrays inline."""
        profile = self.profile()
        values = flat_layer(profile.model_dump(mode="json", exclude_unset=True), "")
        defaults = flat_layer(build_profile({}).model_dump(mode="json"), "")
        tree: dict[str, Any] = {"version": PROFILE_VERSION}
        for key, setting in values.items():
            if setting.value != defaults[key].value or key in FOLLOWING_KEYS:
                section, _, name = key.rpartition(".")
                (tree.setdefault(section, {}) if section else tree)[name] = setting.value
        return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
