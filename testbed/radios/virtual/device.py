"""A virtual Pluto's behaviour in time: its buffers, its history and its faults."""

import errno
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from testbed.dsp.arrays import Complexes, parts_of
from testbed.radios.virtual.air import CARRIER, Air, Emission, Front, Signal
from testbed.radios.virtual.attributes import Attributes
from testbed.radios.virtual.description import (
    ADC,
    DAC,
    PHY,
    RX,
    RX_LO,
    TX,
    TX_LO,
    Build,
    Place,
    receive_path,
    tones_of,
    transmit_path,
)
from testbed.radios.virtual.radiation import Radiation, RadiationLog, Source
from testbed.radios.virtual.receive_queue import ReceiveQueue

Fault = Literal["overflow", "stall", "disconnect", "freeze"]

_LOST_SAMPLES = 1000
_OVERFLOW = 4
_HISTORY_S = 10.0
_TONE_SAMPLES = 1 << 14


class VirtualPluto:
    def __init__(self, serial: str, air: Air, xo_hz: float, build: Build) -> None:
        self.serial, self.build = serial, build
        self.attributes = Attributes(build)
        self._receivers = [receive_path(index) for index in range(build.channels)]
        self.heard = self  # The unit whose transmitter is cabled to this receiver.
        self.kernel_buffers = {ADC: 4, DAC: 4}
        self.unplugged = threading.Event()
        self.is_frozen = False  # It then keeps every connection open, and answers on none.
        self._air = air
        self._xo_hz = xo_hz
        self._lock = threading.RLock()
        self._power_on_s = time.monotonic()
        self._tone: Signal | None = None
        self._queue_end_s = 0.0
        self._sending: Sequence[int] = ()  # The transmitters that a buffer feeds.
        self._queue: ReceiveQueue | None = None
        self._fault: Fault | None = None
        self._reads_before_fault = 0
        self.emissions = [Emission(CARRIER, self._front(TX, TX_LO, DAC), 0, math.inf)]
        # The receiver's settings from each time on, as far back as a queued buffer may need them.
        self._tunings = deque([(-math.inf, self._front(RX, RX_LO, ADC))], maxlen=256)
        self.radiated = RadiationLog(self._on_air())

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
            self._flag_overflow()
            if place in self._receivers and name == "hardwaregain":
                front, index = self._tunings[-1][1], self._receivers.index(place)
                if front.gains_db[index] is None:
                    gains_db = self._air.gains_db(self.heard.emissions, front, self._now_s())
                    return f"{round(gains_db[index]):.6f} dB"
            return self.attributes.read(place, name)

    def write(self, place: Place, name: str, text: str) -> None:
        with self._lock:
            if self.attributes.write(place, name, text):
                # The driver powers the oscillator up for it.
                self.radiated.entries.extend(self._on_each_transmitter("calibration tone"))
            now_s, front = self._now_s(), self._front(TX, TX_LO, DAC)
            for emission in [e for e in self.emissions if e.stop_s > now_s and e.front != front]:
                start_s = max(now_s, emission.start_s)
                self.emissions.append(Emission(emission.signal, front, start_s, emission.stop_s))
                emission.stop_s = start_s
            if place in tones_of(0):
                self._play_tones()
            if (tuning := self._front(RX, RX_LO, ADC)) != self._tunings[-1][1]:
                self._tunings.append((now_s, tuning))
            self.radiated.update(self._on_air())

    def _on_each_transmitter(self, source: Source) -> list[Radiation]:
        number = self.attributes.number
        gains_db = (number(transmit_path(n), "hardwaregain") for n in range(self.build.channels))
        carrier_hz = number(TX_LO, "frequency")
        return [Radiation(source, n + 1, carrier_hz, each) for n, each in enumerate(gains_db)]

    def _on_air(self) -> list[Radiation]:
        if not self._front(TX, TX_LO, DAC).on_air:
            return []
        number = self.attributes.number
        tones = [
            each
            for index, each in enumerate(self._on_each_transmitter("DDS tone"))
            if any(number(tone, "raw") * number(tone, "scale") for tone in tones_of(index))
        ]
        samples = [self._on_each_transmitter("samples")[index] for index in self._sending]
        return self._on_each_transmitter("carrier leak") + tones + samples

    def _front(self, path: Place, oscillator: Place, converter: str) -> Front:
        number, read = self.attributes.number, self.attributes.read
        error = self._xo_hz / number((PHY,), "xo_correction")
        gains_db = tuple(
            number(each, "hardwaregain")
            if each == TX or read(each, "gain_control_mode") == "manual"
            else None
            for each in (self._receivers if path == RX else [TX])
        )
        return Front(
            self.attributes.rate_hz / self.attributes.dividers[converter] * error,
            number(oscillator, "frequency") * error,
            gains_db,
            not number(oscillator, "powerdown") and read((PHY,), "ensm_mode") == "fdd",
            number((PHY, "DEBUG"), "loopback") == 1,
        )

    def _play_tones(self) -> None:
        self._end(lambda signal: signal is self._tone)
        number, rate_hz = self.attributes.number, self.attributes.rate_hz
        samples = np.zeros(_TONE_SAMPLES, np.complex64)
        for tone, axis in zip(tones_of(0), (1, 1, 1j, 1j), strict=True):
            if size := number(tone, "raw") * number(tone, "scale"):
                cycles = round(number(tone, "frequency") / rate_hz * _TONE_SAMPLES)
                turns = cycles * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES
                samples += axis * size * np.sin(2 * np.pi * (turns + number(tone, "phase") / 36e4))
        if samples.any():
            self._tone = self._emit(samples, self._now_s(), cyclic=True)

    def _emit(self, samples: Complexes, start_s: float, *, cyclic: bool) -> Signal:
        front = self._front(TX, TX_LO, DAC)
        signal = self._air.signal(samples, front.rate_hz, start_s, cyclic=cyclic)
        stop_s = math.inf if cyclic else start_s + signal.echoed.shape[1] / front.rate_hz
        recent = [e for e in self.emissions if e.stop_s > self._now_s() - _HISTORY_S]
        self.emissions = [*recent, Emission(signal, front, start_s, stop_s)]
        return signal

    def _end(self, chosen: Callable[[Signal], bool]) -> None:
        for emission in self.emissions:
            if chosen(emission.signal):
                emission.stop_s = min(emission.stop_s, self._now_s())

    def stop_buffer(self) -> None:
        with self._lock:
            self._end(lambda signal: signal not in (self._tone, CARRIER))
            self._queue_end_s, self._sending = 0.0, ()
            self.radiated.update(self._on_air())

    def send(self, data: bytes, channels: Sequence[int], *, cyclic: bool) -> None:
        """Only the top 12 bits of each value reach the DAC. A full queue makes the caller wait."""
        values = np.frombuffer(data, "<i2") >> 4
        samples = (values.astype(np.float32) / 2048).view(np.complex64)
        samples = samples.reshape(-1, len(channels))[:, 0] * (channels[0] == 0)
        with self._lock:
            duration_s = len(samples) / self._front(TX, TX_LO, DAC).rate_hz
            start_s = max(self._now_s(), self._queue_end_s)
            self._emit(samples, start_s, cyclic=cyclic)
            self._queue_end_s, self._sending = start_s + duration_s, channels
            self.radiated.update(self._on_air())
        self._sleep_until(start_s - (self.kernel_buffers[DAC] - 1) * duration_s)

    def queue_buffers(self, samples: int | None) -> None:
        """Start the receive queue afresh with buffers of this size, or end it."""
        with self._lock:
            self._flag_overflow()
            self._queue = None
            if samples is not None:
                duration_s = samples / self._tunings[-1][1].rate_hz
                self._queue = ReceiveQueue(self.kernel_buffers[ADC], duration_s, self._now_s())

    def _flag_overflow(self) -> None:
        """The FPGA flags any sample that finds no buffer, even while nobody listens."""
        if self._queue is None or self._now_s() > self._queue.end_s:
            self.attributes.status |= _OVERFLOW

    def receive(self, count: int, channels: Sequence[int], timeout_s: float) -> bytes:
        fault = self._due_fault()
        if fault == "disconnect":
            self.unplugged.set()
        self.is_frozen |= fault == "freeze"
        if fault in ("stall", "freeze"):
            self.unplugged.wait(60)
        if fault in ("disconnect", "stall", "freeze"):
            raise ConnectionAbortedError(errno.ECONNABORTED, fault)
        lost = _LOST_SAMPLES if fault == "overflow" else 0
        with self._lock:
            assert self._queue is not None
            self._flag_overflow()
            rate_hz, asked_s = self._tunings[-1][1].rate_hz, self._now_s()
            if self._queue.is_one_held:  # The kernel clears the flag as it gets a buffer back.
                self.attributes.status = 0
            start_s = self._queue.take(asked_s, lost / rate_hz)
        full_s = start_s + (count + lost) / rate_hz
        self._sleep_until(min(full_s, asked_s + timeout_s))
        if full_s > asked_s + timeout_s:
            raise TimeoutError(errno.ETIMEDOUT, "the buffer is not full yet")
        with self._lock:
            earlier = (each for since_s, each in reversed(self._tunings) if since_s <= start_s)
            front = next(earlier, self._tunings[0][1])
            emissions = list((self if front.digital_loopback else self.heard).emissions)
            self.attributes.status |= _OVERFLOW if lost else 0
        samples = self._air.hear(emissions, front, start_s, count + lost)[list(channels)]
        samples = np.delete(samples, slice(count // 2, count // 2 + lost), axis=1)
        self._sleep_until(max(full_s, asked_s) + samples.size / self.build.link_samples_per_s)
        return bytes((parts_of(samples.T) * 2048).astype("<i2"))

    def _due_fault(self) -> Fault | None:
        self._reads_before_fault -= 1
        return self._fault if self._reads_before_fault == -1 else None

    def _sleep_until(self, time_s: float) -> None:
        self.unplugged.wait(max(0.0, time_s - self._now_s()))
