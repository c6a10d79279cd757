"""A virtual Pluto's behaviour in time: its buffers, its history and its faults."""

import errno
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.radios.virtual.air import Air, Emission, Front, Signal
from testbed.radios.virtual.attributes import Attributes
from testbed.radios.virtual.description import ADC, DAC, PHY, RX, RX_LO, TONES, TX, TX_LO, Place

Fault = Literal["overflow", "stall", "disconnect"]

_LOST_SAMPLES = 1000
_OVERFLOW = 4
_HISTORY_S = 10.0
_TONE_SAMPLES = 1 << 14


@dataclass
class ReceiveBuffer:
    """The kernel's queue. It fills whether or not anyone reads, and then holds stale samples."""

    samples: int
    filled_until_s: float
    queued: deque[tuple[float, Front]] = field(default_factory=deque)


class VirtualPluto:
    def __init__(self, serial: str, air: Air, xo_hz: float) -> None:
        self.serial = serial
        self.attributes = Attributes()
        self.heard = self  # The unit whose transmitter is cabled to this receiver.
        self.emissions: list[Emission] = []
        self.kernel_buffers = {ADC: 4, DAC: 4}
        self.unplugged = threading.Event()
        self._air = air
        self._xo_hz = xo_hz
        self._lock = threading.RLock()
        self._power_on_s = time.monotonic()
        self._tone: Signal | None = None
        self._queue_end_s = 0.0
        self._fault: Fault | None = None
        self._reads_before_fault = 0

    def cable_to(self, other: "VirtualPluto") -> None:
        """Each then hears the other, and they share one time and one lock."""
        self.heard, other.heard = other, self
        other._lock, other._power_on_s = self._lock, self._power_on_s

    def inject(self, fault: Fault, after_reads: int = 0) -> None:
        self._fault, self._reads_before_fault = fault, after_reads

    def _now_s(self) -> float:
        return time.monotonic() - self._power_on_s

    def read(self, place: Place, name: str) -> str:
        with self._lock:
            return self.attributes.read(place, name)

    def write(self, place: Place, name: str, text: str) -> None:
        with self._lock:
            self.attributes.write(place, name, text)
            now_s, front = self._now_s(), self._front(TX, TX_LO, DAC)
            for emission in [e for e in self.emissions if e.stop_s > now_s and e.front != front]:
                start_s = max(now_s, emission.start_s)
                self.emissions.append(Emission(emission.signal, front, start_s, emission.stop_s))
                emission.stop_s = start_s
            if place in TONES:
                self._play_tones()

    def _front(self, path: Place, oscillator: Place, converter: str) -> Front:
        number, read = self.attributes.number, self.attributes.read
        error = self._xo_hz / number((PHY,), "xo_correction")
        automatic = path == RX and read(RX, "gain_control_mode") != "manual"
        return Front(
            self.attributes.rate_hz / self.attributes.dividers[converter] * error,
            number(oscillator, "frequency") * error,
            None if automatic else number(path, "hardwaregain"),
            not number(oscillator, "powerdown")
            and read((PHY,), "ensm_mode") == "fdd"
            and read(path, "rf_port_select").startswith("A"),
            number((PHY, "DEBUG"), "loopback") == 1,
        )

    def _play_tones(self) -> None:
        self._end(lambda signal: signal is self._tone)
        number, rate_hz = self.attributes.number, self.attributes.rate_hz
        samples = np.zeros(_TONE_SAMPLES, np.complex64)
        for tone, axis in zip(TONES, (1, 1, 1j, 1j), strict=True):
            cycles = round(number(tone, "frequency") / rate_hz * _TONE_SAMPLES)
            turns = cycles * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES + number(tone, "phase") / 36e4
            samples += (
                axis * number(tone, "raw") * number(tone, "scale") * np.sin(2 * np.pi * turns)
            )
        if samples.any():
            self._tone = self._emit(samples, self._now_s(), cyclic=True)

    def _emit(self, samples: Complexes, start_s: float, *, cyclic: bool) -> Signal:
        front = self._front(TX, TX_LO, DAC)
        signal = self._air.signal(samples, front.rate_hz, start_s, cyclic=cyclic)
        stop_s = math.inf if cyclic else start_s + len(signal.echoed) / front.rate_hz
        recent = [e for e in self.emissions if e.stop_s > self._now_s() - _HISTORY_S]
        self.emissions = [*recent, Emission(signal, front, start_s, stop_s)]
        return signal

    def _end(self, chosen: Callable[[Signal], bool]) -> None:
        for emission in self.emissions:
            if chosen(emission.signal):
                emission.stop_s = min(emission.stop_s, self._now_s())

    def stop_buffer(self) -> None:
        with self._lock:
            self._end(lambda signal: signal is not self._tone)
            self._queue_end_s = 0.0

    def send(self, data: bytes, *, cyclic: bool) -> None:
        """Only the top 12 bits of each value reach the DAC. A full queue makes the caller wait."""
        values = np.frombuffer(data, "<i2") >> 4
        samples = (values.astype(np.float32) / 2048).view(np.complex64)
        with self._lock:
            duration_s = len(samples) / self._front(TX, TX_LO, DAC).rate_hz
            start_s = max(self._now_s(), self._queue_end_s)
            self._emit(samples, start_s, cyclic=cyclic)
            self._queue_end_s = start_s + duration_s
        self._sleep_until(start_s - (self.kernel_buffers[DAC] - 1) * duration_s)

    def open_receiver(self, samples: int) -> ReceiveBuffer:
        buffer = ReceiveBuffer(samples, self._now_s())
        self._queue_reads(buffer)
        return buffer

    def _queue_reads(self, buffer: ReceiveBuffer) -> None:
        with self._lock:
            front = self._front(RX, RX_LO, ADC)
        while len(buffer.queued) < self.kernel_buffers[ADC]:
            start_s = max(buffer.filled_until_s, self._now_s())
            buffer.queued.append((start_s, front))
            buffer.filled_until_s = start_s + buffer.samples / front.rate_hz

    def receive(self, buffer: ReceiveBuffer) -> bytes:
        fault = self._due_fault()
        if fault == "disconnect":
            self.unplugged.set()
        if fault == "stall":
            self.unplugged.wait(60)
        if fault in ("disconnect", "stall"):
            raise ConnectionAbortedError(errno.ECONNABORTED, fault)
        lost = _LOST_SAMPLES if fault == "overflow" else 0
        start_s, front = buffer.queued.popleft()
        self._sleep_until(start_s + (buffer.samples + lost) / front.rate_hz)
        with self._lock:
            source = self if front.digital_loopback else self.heard
            emissions = list(source.emissions)
            overran = bool(buffer.queued) and self._now_s() > buffer.filled_until_s
            self.attributes.status |= _OVERFLOW if lost or overran else 0
        self._queue_reads(buffer)
        samples = self._air.hear(emissions, front, start_s, buffer.samples + lost)
        middle = buffer.samples // 2
        samples = np.delete(samples, slice(middle, middle + lost))
        return bytes((samples.view(np.float32) * 2048).astype("<i2"))

    def _due_fault(self) -> Fault | None:
        self._reads_before_fault -= 1
        return self._fault if self._reads_before_fault == -1 else None

    def _sleep_until(self, time_s: float) -> None:
        self.unplugged.wait(max(0.0, time_s - self._now_s()))
