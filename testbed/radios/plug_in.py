"""Runs a user's radio in the pipeline, and checks all that it gives."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes
from testbed.errors import DeviceError, InputError
from testbed.plugins.loading import failures_of, made
from testbed.plugins.names import RADIO
from testbed.radios.radio import Radio, Setup, Traits
from testbed.stopping import signals_deferred


def _silence_anew(name: str, settings: dict[str, Any]) -> None:
    """For the guardian, which makes a radio of its own."""
    radio = made(name, RADIO)
    try:
        if hasattr(radio, "open"):
            radio.open(settings)
    finally:
        radio.silence()


class PlugInRadio(Radio):
    traits = Traits("Received through a user's own radio.")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._name = setup.radio.kind
        self._radio: Any = None

    def open(self) -> None:
        radio = made(self._name, RADIO)
        if getattr(radio, "radiates", True) is not False and not self.traits.radiates:
            raise InputError(f"{self._name} changes `radiates` as it is made; set it on the class")
        is_mutable = callable(getattr(radio, "silence", None))
        if self.traits.radiates and self.setup.sends and not is_mutable:
            raise InputError(
                f"the radio {self._name} has no method `silence` to turn its transmitter off; add "
                "one, or set `radiates = False` on its class if it is only a simulation"
            )
        settings = self.setup.radio.model_dump(mode="json")
        settings["sample_rate_hz"] = self.sample_rate_hz
        if self.traits.radiates and self.setup.sends:
            try:
                self._guard(f"the radio {self._name}", partial(_silence_anew, self._name, settings))
            except InputError:
                self.warnings.append(
                    f"The radio {self._name} cannot be pickled, so nothing mutes it if this "
                    "program is killed. Have it connect in `open`, and let go in `silence`."
                )
        self._radio = radio
        if hasattr(radio, "open"):
            self._call("open", settings)

    def silence(self) -> None:
        radio = self._radio
        danger = ", and may still be transmitting" * (self.traits.radiates and self.setup.sends)
        if hasattr(radio, "silence"):
            failure = f"the radio {self._name} was not silenced{danger}"
            with signals_deferred(), failures_of(failure, DeviceError):
                radio.silence()

    def receive(self) -> Iterator[Chunk]:
        self._needs("exchange", "run")
        heard = (self._call("exchange", burst.samples) for burst in self.bursts)
        return self._chunks(map(self._checked, heard))

    def stream(self, duration_s: float | None) -> Iterator[int]:
        self._needs("send", "tx")
        rate_hz, start_s, sent = self.setup.waveform.sample_rate_hz, time.monotonic(), 0
        for burst in self.bursts:
            self._call("send", burst.samples)
            sent += len(burst.samples)
            yield 1
            if max(sent / rate_hz, time.monotonic() - start_s) >= (duration_s or math.inf):
                return

    def listen(self, burst_samples: int, duration_s: float | None) -> Iterator[Chunk]:
        self._needs("read", "rx")

        def buffers() -> Iterator[Complexes]:
            left = (duration_s or math.inf) * self.setup.waveform.sample_rate_hz
            end_s = time.monotonic() + (duration_s or math.inf)
            while left >= 1 and not self.setup.stop.is_set():
                if (given := self._call("read")) is None:
                    return
                samples = self._checked(given)
                if not len(samples) and time.monotonic() > end_s:  # It may never give any.
                    return
                yield samples[: int(min(left, len(samples)))]
                left -= len(samples)

        return self._chunks(buffers())

    def _needs(self, method: str, command: str) -> None:
        if not callable(getattr(self._radio, method, None)):
            raise InputError(f"the radio {self._name} needs a method `{method}` to serve {command}")

    def _call(self, method: str, *arguments: Any) -> Any:
        with failures_of(f"the radio {self._name} failed", DeviceError):
            return getattr(self._radio, method)(*arguments)

    def _chunks(self, buffers: Iterator[Complexes]) -> Iterator[Chunk]:
        index = 0
        for samples in filter(len, buffers):
            yield Chunk(samples, index)
            index += len(samples)

    def _checked(self, given: Any) -> Complexes:
        """A copy, since a driver may fill the same buffer again."""
        samples, antennas = np.asarray(given), self.setup.radio.rx_channels
        shapes = [(antennas,), *[()] * (antennas == 1)]
        if samples.dtype.kind != "c" or not samples.ndim or samples.shape[1:] not in shapes:
            wanted = "(time,)" if antennas == 1 else f"(time, {antennas})"
            raise InputError(
                f"the radio {self._name} must return complex samples of shape {wanted}, as "
                f"radio.rx_channels is {antennas}; it gave {samples.dtype} of shape {samples.shape}"
            )
        with np.errstate(over="ignore"):
            return np.array(samples.ravel() if antennas == 1 else samples, np.complex64, order="C")


class SimulatedPlugInRadio(PlugInRadio):
    """One whose class says that it radiates nothing."""

    traits = replace(
        PlugInRadio.traits,
        description="Received through a user's own simulated radio.",
        radiates=False,
        can_be_shared=True,
    )
