"""What the window has open: a profile to run or a capture to replay, with the user's changes."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import yaml

from testbed.captures.opening import is_capture, open_recording
from testbed.captures.sigmf_names import pair_to_write
from testbed.errors import TestbedError
from testbed.files import check_outputs, claimed, replace_file
from testbed.jobs.measuring import replay_capture, run_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.jobs.stored_capture import open_replay
from testbed.link.header import MAX_PACKETS
from testbed.link.payload import SeededPayload
from testbed.pipeline.analyse import Analyser, check_runnable
from testbed.plugins.sources import source_files
from testbed.profile.loading import Layer, build_profile, flat_layer, layer_of, layer_of_assignments
from testbed.profile.model import PROFILE_VERSION, Profile
from testbed.radios.registry import traits_of
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.sweeps.grid import Grid
from testbed.views.form import as_text


def checked_recording(path: Path) -> Path:
    """A dialog has asked about `path` itself, but not about other files of its pair."""
    check_outputs(pair := pair_to_write(path), force=path.exists() and path in pair)
    return path


@dataclass(frozen=True)
class Source:
    """`changes` holds values as they were typed, so it may not make a valid profile."""

    profile_name: str | None = None
    capture: Path | None = None
    changes: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def named(cls, name: str) -> Self:
        return cls(capture=Path(name)) if is_capture(Path(name)) else cls(name)

    @property
    def name(self) -> str:
        return str(self.capture or self.profile_name or "default")

    def changed(self, settings: Mapping[str, Any]) -> Self:
        typed = {key: as_text(value) for key, value in settings.items()}
        return replace(self, changes={**self.changes, **typed})

    def layer(self) -> Layer:
        assignments = (f"{key}={text}" for key, text in self.changes.items())
        return layer_of(self.profile_name) | layer_of_assignments(assignments)

    def profile(self) -> Profile:
        """It raises whatever would keep a run from starting."""
        if self.capture is not None:
            capture, profile = open_replay(self.capture, self.layer())
            Analyser(profile, traits_of(capture.provenance.source), antennas=capture.antennas)
            return profile
        profile = build_profile(self.layer())
        check_runnable(profile)
        return profile

    def texts(self, valid: Profile | None) -> dict[str, str]:
        """Each key's value for a form, as far as it is known. Other keys have their defaults."""
        layer = Layer()
        with suppress(TestbedError):
            layer = (
                flat_layer(valid.model_dump(mode="json"), "")
                if valid
                else layer_of(self.profile_name)
            )
        return {key: as_text(setting.value) for key, setting in layer.items()} | dict(self.changes)

    def files(self) -> list[Path]:
        """All that it reads, as far as that is known."""
        files = [Path(name) for name in (self.profile_name, self.capture) if name]
        with suppress(TestbedError):
            files += (layer := self.layer()).files
            files += open_replay(self.capture, layer)[0].files if self.capture else ()
            files += source_files(self.profile().plug_ins)
        return files

    def save_profile(self, path: Path) -> None:
        """It may replace the profile that is open, and no other input."""
        others = [each for each in self.files() if each != Path(self.profile_name or "")]
        with claimed([path], force=True, inputs=others):
            replace_file(path, self.profile_text())

    def sweep_transmits(self) -> bool:
        return Grid.of(self.layer()).radiates

    def measure(self, packets: int | None, record: Path | None, monitor: Monitor) -> Report:
        """Without a count, a run goes on until it is stopped. A capture is replayed whole."""
        if self.capture is not None:
            return replay_capture(self.capture, self.layer(), None, Outputs(), monitor)
        layer = self.layer()
        outputs = Outputs(record, force=True, inputs=layer.files)  # The window has asked already.
        return run_link(build_profile(layer), packets or MAX_PACKETS, outputs, monitor)

    def packet_near(self, sample: int, direction: int, monitor: Monitor) -> PacketResult | None:
        """A capture's first packet from this sample on, or for −1 its last one before."""
        assert self.capture is not None
        capture, profile = open_replay(self.capture, self.layer())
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
            monitor.on_chunk(measurement, next(iter(recording.capture(part).chunks)).samples)
            inside = [
                each
                for each in measurement.findings(
                    recording.capture(part, swap_iq=profile.capture.swap_iq).chunks
                )
                if isinstance(each, PacketResult)
                and round(each.scored.reception.measurements.start_sample) in wanted
            ]
            found = inside[0 if direction > 0 else -1] if inside else None
            sample, step = sample + direction * step, min(2 * step, max(32 * reach, 2**19))
        return found

    def sample_count(self, measurement: Measurement) -> int:
        """Up to the end of the part that is read."""
        start = round(
            measurement.profile.capture.start_s * measurement.profile.waveform.sample_rate_hz
        )
        return start + (measurement.capture.sample_count or 1)

    def command_line(self) -> str:
        words = ["run", *filter(None, [self.profile_name])]
        if self.capture is not None:
            words = [
                "replay",
                str(self.capture),
                *(["--profile", self.profile_name] if self.profile_name else []),
            ]
        for key, text in self.changes.items():
            words += ["--set", f"{key}={text}"]
        return shlex.join(["testbed", *words])

    def profile_text(self) -> str:
        """The keys that differ from their defaults, with any arrays inline."""
        values, defaults = (
            flat_layer(each.model_dump(mode="json"), "")
            for each in (self.profile(), build_profile({}))
        )
        tree: dict[str, Any] = {"version": PROFILE_VERSION}
        for key, setting in values.items():
            if setting.value != defaults[key].value:
                section, _, name = key.rpartition(".")
                (tree.setdefault(section, {}) if section else tree)[name] = setting.value
        return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
