"""What the window has open and what it is doing. It holds no widgets, and never waits."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from testbed.errors import InputError, TestbedError
from testbed.jobs.monitor import is_retuning
from testbed.jobs.virtual_bench import virtual_bench
from testbed.profile.loading import layer_of
from testbed.profile.model import Profile
from testbed.views.source import Source, checked_recording
from testbed_gui.worker import Worker


class Bench:
    """One job runs at a time. A new one waits in line until the last has ended and muted."""

    def __init__(self) -> None:
        self.source = Source()
        self.profile: Profile | None = None  # None while the source is not valid.
        self.problem = ""
        self.failure: Exception | None = None
        self.note = ""
        self.record: Path | None = None  # For the next run.
        self.is_recording = False
        # The job at work, and the last of each kind, whose results stay on show.
        self.worker: Worker | None = None
        self.measured: Worker | None = None
        self.inspected: Worker | None = None
        self.swept: Worker | None = None
        self._next: Worker | None = None
        self._packets: int | None = None
        self._virtual = ExitStack()

    @property
    def is_busy(self) -> bool:
        return self.worker is not None

    @property
    def is_on_air(self) -> bool:
        return any(job and job.transmits for job in (self.worker, self._next))

    @property
    def transmits(self) -> bool:
        return bool(self.profile and not self.source.capture and self.profile.radio.traits.radiates)

    def open(self, source: Source) -> None:
        """Choosing a profile is no request to transmit."""
        was_measuring = self.is_measuring()
        self.stop()
        self.record, self._packets = None, None
        if self._adopt(source) and not self.transmits and (was_measuring or source.capture):
            self.start()
        else:
            self.measured = self.inspected = None

    def change(self, settings: Mapping[str, Any]) -> None:
        """The counts start again, so that no BER mixes two settings."""
        was_measuring, was_on_air, before = self.is_measuring(), self.is_on_air, self.profile
        if not self._adopt(self.source.changed(settings)) or all(
            key.startswith("sweep.") for key in settings
        ):
            return
        is_running = was_measuring and was_on_air and self.measured is self.worker
        if is_running and before and self.profile and is_retuning(before, self.profile):
            assert self.worker is not None
            self.worker.retune(self.profile)
            self.is_recording = False
            return
        self.measured = self.inspected = None
        # Only Transmit may put a radio on the air, or open it with other settings.
        is_same_radio = bool(before and self.profile and before.radio == self.profile.radio)
        if self.source.capture or (
            was_measuring and (not self.transmits or (was_on_air and is_same_radio))
        ):
            self.start(self._packets)
        elif was_measuring:
            self.stop()

    def start(self, packets: int | None = None) -> None:
        if self.profile is not None:
            job = partial(Worker.measure, source=self.source, packets=packets, record=self.record)
            self.measured, self.inspected = self._begin(job, transmits=self.transmits), None
            self._packets, self.is_recording, self.record = packets, self.record is not None, None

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
            transmits = self.source.sweep_transmits()
            if transmits and not may_transmit:
                raise InputError("this grid would transmit; connect to the radio first")
        except TestbedError as error:
            self.failure = error
            return
        self.swept = self._begin(
            partial(Worker.sweep, source=self.source, folder=folder), transmits=transmits
        )

    def use_virtual_pluto(self) -> None:
        try:
            uri = self._virtual.enter_context(virtual_bench(layer_of(None)))[0].uri
        except TestbedError as error:
            self.failure = error
            return
        self.use_pluto(
            uri,
            {
                "radio.impair": True,
                "radio.rx_uri": None,
                "radio.serial": None,
                "radio.rx_serial": None,
            },
        )
        self.note = f"A virtual Pluto is at {uri}. Press Transmit."

    def use_pluto(self, uri: str, more: Mapping[str, Any] | None = None) -> None:
        source = replace(self.source, capture=None)
        self.open(source.changed({"radio.kind": "pluto", "radio.uri": uri, **(more or {})}))

    def stop(self) -> None:
        self._next, self.is_recording = None, False
        if self.worker is not None:
            self.worker.stop()

    def poll(self) -> bool:
        """True once, when the last job in line has ended."""
        worker = self.worker
        if worker is None or worker.is_alive():
            return False
        self.failure, self.note = worker.failure, worker.note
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
        self._virtual.close()

    def is_measuring(self) -> bool:
        job = self._next or self.worker
        return job is not None and job is self.measured and not job.monitor.stop.is_set()

    def _adopt(self, source: Source) -> bool:
        self.source, self.failure, self.note = source, None, ""
        try:
            self.profile, self.problem = source.profile(), ""
        except TestbedError as error:
            self.profile = None
            self.problem = str(error).removeprefix("--set: ").removeprefix("--set ")
        return self.profile is not None

    def _begin(self, job: Callable[[Worker], object], *, transmits: bool = False) -> Worker:
        self.stop()
        worker, self.failure, self.note = Worker(job, transmits=transmits), None, ""
        if self.worker is None:
            self.worker = worker
            worker.start()
        else:
            self._next = worker
        return worker
