"""What the window has open and what it is doing. It holds no widgets, and never waits."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from testbed.errors import DeviceError, InputError, TestbedError
from testbed.jobs.monitor import is_retuning
from testbed.jobs.virtual_bench import virtual_bench
from testbed.profile.consent import ConsentNeededError
from testbed.profile.loading import layer_of
from testbed.profile.model import Profile
from testbed.scoring.report import Report
from testbed.views.charts.rates import Measured, free_colour
from testbed.views.on_air import Transmitter
from testbed.views.open_file import Choices, choices_in
from testbed.views.picture import Pixels, write_payload
from testbed.views.source import Source, checked_recording
from testbed.views.summary import Row
from testbed.views.task import Task
from testbed_gui.worker import Worker

MOST_HELD = 6
_RANDOM_BITS = "random bits"
# What was chosen for one unit says nothing of the next.
_OF_ONE_UNIT = "impair", "digital_loopback", "xo_correction_hz", "rx_xo_correction_hz"


class Bench:
    """One job runs at a time. A new one waits in line until the last has ended and muted."""

    def __init__(self) -> None:
        self.source = self.swept_source = Source()
        self.profile: Profile | None = None  # None while the source is not valid.
        self.last_valid: Profile | None = None  # Since the source was opened.
        self.problem = ""
        self.consent_needed: ConsentNeededError | None = None  # If that is the problem.
        self.failure: Exception | None = None
        self.note = ""
        self.opening = ""  # A file that is on its way, unless something else is asked for first.
        self.record: Path | None = None  # For the next run.
        self.is_recording = False
        self.held: list[Measured] = []
        self.choices: dict[str, Choices] = {}  # The ways to read a file, by their first key.
        self.open_choices: Choices = {}  # Of those, the ones that must be chosen from now.
        self.units: dict[str, list[Row]] = {}  # What each address answered.
        self.picture_name = ""
        # The job at work, and the last of each kind, whose results stay on show.
        self.worker: Worker | None = None
        self.measured: Worker | None = None
        self.inspected: Worker | None = None
        self.swept: Worker | None = None
        self._next: Worker | None = None
        self._unmuted: Transmitter | None = None  # The last job's, until another job begins.
        self._packets: int | None = None
        self._pixels: Pixels | None = None
        self._virtual_uri = ""
        self._owned = ExitStack()

    @property
    def is_busy(self) -> bool:
        return self.worker is not None

    @property
    def is_on_air(self) -> bool:
        """Or about to be."""
        return any(job and job.data for job in (self._next, self.worker))

    @property
    def banner(self) -> str:
        """What the radio itself says that it is sending. It outlasts a job that could not mute."""
        transmitter = self.worker and self.worker.transmitter
        if transmitter and (text := transmitter.text()):
            return f"TRANSMITTING on {text}. Esc stops."
        if self._unmuted and (text := self._unmuted.text()):
            return f"NOT MUTED, and may still be transmitting on {text}. Unplug the radio."
        return (
            "TRANSMITTER IN USE, and sending nothing just now. Esc stops." if self.is_on_air else ""
        )

    @property
    def task(self) -> Task:
        return self.source.task(self.last_valid)

    @property
    def uses_radio(self) -> bool:
        profile = self.last_valid
        return bool(profile and not self.source.capture and profile.radio.traits.radiates)

    @property
    def transmits(self) -> bool:
        return self.uses_radio and self.task.sends

    @property
    def report(self) -> Report | None:
        return self.measured.report if self.measured else None

    @property
    def live(self) -> Measured | None:
        if (job := self.measured) is None or (report := job.report) is None:
            return None
        file = self.source.capture.name if self.source.capture else "none"
        return Measured(report, {"file": file} | job.settings, free_colour(self.held, report))

    def open(self, source: Source) -> None:
        """Choosing a source is no request to transmit."""
        was_measuring = self.is_measuring() and not self.source.capture
        self.stop()
        if source.capture != self.source.capture:
            self.choices = {}
        self.record = self._packets = self.last_valid = self.measured = self.inspected = None
        if self._adopt(source) and not self.transmits and (was_measuring or source.capture):
            self.start()

    def change(self, settings: Mapping[str, Any]) -> None:
        """The counts start again, so that no BER mixes two settings."""
        was_measuring, was_on_air, job = self.is_measuring(), self.is_on_air, self.measured
        if was_on_air and job is self.swept and any(key.startswith("radio.") for key in settings):
            self.stop()  # A sweep would go on at the carrier and the gain that it began with.
        is_valid = self._adopt(self.source.changed(settings))
        if not is_valid and self.source.capture:  # What is on show may be of other samples.
            self.stop()
            self.measured = self.inspected = None
        if self.profile is None or all(key.startswith("sweep.") for key in settings):
            return
        before = job.profile if job and was_measuring else None
        if before and job is self.worker and self.uses_radio and is_retuning(before, self.profile):
            assert job is not None
            job.retune(self.profile)
            self.is_recording = False
            return
        if job is not self.swept or job is not self.worker:  # A sweep keeps its own settings.
            self.measured = self.inspected = None
        # Only Transmit may put a radio on the air, or open it with other settings.
        is_same_radio = bool(before and before.radio == self.profile.radio)
        if self.source.capture or (
            was_measuring and (not self.transmits or (was_on_air and is_same_radio))
        ):
            self.start(self._packets)
        elif was_measuring:
            self.stop()

    def start(self, packets: int | None = None) -> None:
        if self.profile is None:
            return
        source, record = self.source, None if self.task is Task.SEND else self.record
        pixels = self._pixels if source.payload and self.task.sends else None
        job = partial(Worker.measure, source=source, packets=packets, record=record, pixels=pixels)
        job = partial(Worker.send, source=source) if self.task is Task.SEND else job
        self.measured, self.inspected = self._begin(job, self._data_to_send()), None
        self._packets, self.is_recording, self.record = packets, record is not None, None

    def record_to(self, path: Path) -> None:
        """A radio that is not on the air waits for Transmit."""
        self.record = checked_recording(path)
        if not self.transmits or (self.is_measuring() and self.is_on_air):
            self.start(self._packets if self.is_busy else None)

    def inspect(self, sample: int, direction: int, receiver: str) -> None:
        if self.profile is not None and self.source.capture:
            source = self.source.changed({"receivers": [*self.profile.receivers, receiver]})
            self.inspected = self._begin(
                partial(Worker.inspect, source=source, sample=sample, direction=direction)
            )

    def sweep(self, folder: Path, *, may_transmit: bool) -> None:
        try:
            if (grid := self.source.grid()).radiates and not may_transmit:
                raise InputError("this grid would transmit; connect to the radio first")
        except TestbedError as error:
            self.failure = error
            return
        job = partial(Worker.sweep, source=self.source, folder=folder)
        self.swept = self.measured = self._begin(job, _RANDOM_BITS if grid.radiates else "")
        self.swept_source = self.source.without(*grid.axes)

    def hold(self) -> None:
        if (live := self.live) and all(each.report is not live.report for each in self.held):
            if len(self.held) == MOST_HELD:
                raise InputError(f"{MOST_HELD} results are held already; clear them first")
            self.held.append(live)

    def send_picture(self, name: str, pixels: Pixels | None) -> None:
        """Without pixels, the packets carry random bits again."""
        path = None
        if pixels is not None:
            path = Path(self._owned.enter_context(TemporaryDirectory())) / "picture.ppm"
            write_payload(pixels, path)
        self.picture_name, self._pixels = name, pixels
        self.open(replace(self.source, payload=path))
        if path and not (self.transmits or self.is_measuring()):
            self.start()

    def connect(self, uris: list[str]) -> Worker:
        """In line with the other jobs, since USB allows one connection at a time."""
        return self._begin(partial(Worker.connect, uris=uris))

    def virtual_pluto(self) -> str:
        """The address of one with a cable from TX to RX."""
        if not self._virtual_uri:
            self._virtual_uri = self._owned.enter_context(virtual_bench(layer_of(None)))[0].uri
        return self._virtual_uri

    def use_pluto(self, units: dict[str, list[Row]]) -> None:
        """The first address sends, and the last receives."""
        uri, *second = units
        source = Source() if self.source.capture else self.source
        if not (self.uses_radio and self.last_valid and self.last_valid.radio.uri == uri):
            source = source.without(*(f"radio.{name}" for name in _OF_ONE_UNIT))
            source = source.changed({"radio.serial": None, "radio.rx_serial": None})
        self.units |= units
        self.stop()
        self.open(
            source.changed(
                {"radio.kind": "pluto", "radio.uri": uri, "radio.rx_uri": next(iter(second), None)}
            )
        )

    def use_emulator(self) -> None:
        self.stop()
        self.open(Source() if self.source.capture else self.source.without("radio."))
        if self.uses_radio:
            self.open(self.source.changed({"radio.kind": "emulator"}))

    def stop(self) -> None:
        self._next, self.is_recording, self.opening = None, False, ""
        if self.worker is not None:
            self.worker.stop()

    def poll(self) -> bool:
        """True once, when the last job in line has ended."""
        worker = self.worker
        if worker is None or worker.is_alive():
            return False
        self.failure, self.note, self._unmuted = worker.failure, worker.note, worker.transmitter
        if isinstance(worker.failure, DeviceError) and worker.profile:
            self.units.pop(worker.profile.radio.uri or "", None)
        # A failure may be the word that the radio could not be muted, and must be seen.
        self.worker, self._next = None if worker.failure else self._next, None
        if self.worker is not None:
            self.worker.start()
        self.is_recording &= self.is_busy
        return not self.is_busy

    def close(self) -> None:
        self.stop()
        if self.worker is not None:
            self.worker.join()
            self.poll()
        self._owned.close()

    def is_measuring(self) -> bool:
        job = self._next or self.worker
        is_measurement = job is self.measured and job is not self.swept
        return job is not None and is_measurement and not job.monitor.stop.is_set()

    def offer(self, choices: Choices) -> None:
        if choices:
            self.choices.setdefault(next(iter(choices.values()))[0], choices)

    def _data_to_send(self) -> str:
        data = f"the picture {self.picture_name}" if self.source.payload else _RANDOM_BITS
        return data if self.transmits else ""

    def _adopt(self, source: Source) -> bool:
        if source.changes.get("capture.variable") != self.source.changes.get("capture.variable"):
            self.choices.pop("channel", None)
        self.source, self.failure, self.note, self.opening = source, None, "", ""
        try:
            self.profile = self.last_valid = source.profile()
            self.problem, self.open_choices, self.consent_needed = "", {}, None
        except TestbedError as error:
            self.profile = None
            self.problem = str(error).removeprefix("--set: ").removeprefix("--set ")
            self.consent_needed = error if isinstance(error, ConsentNeededError) else None
            self.open_choices = choices_in(error)
            self.offer(self.open_choices)
        return self.profile is not None

    def _begin(self, job: Callable[[Worker], object], data: str = "") -> Worker:
        self.stop()
        self._unmuted = None
        worker, self.failure, self.note = Worker(job, self.profile, data), None, ""
        if self.worker is None:
            self.worker = worker
            worker.start()
        else:
            self._next = worker
        return worker
