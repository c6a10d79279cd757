"""One or two Plutos as a Radio."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread

import numpy as np

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.radios.pluto import library
from testbed.radios.pluto.listening import Listener
from testbed.radios.pluto.tuning import tune_clocks, tune_receiver, tune_transmitter
from testbed.radios.pluto.unit import MUTED_DB, TX_LO, PlutoUnit
from testbed.radios.radio import Radio, Setup, Traits
from testbed.radios.settings import MAX_BUFFER_SAMPLES
from testbed.stopping import StopFlag, signals_deferred

# The clocks differ, and a burst grows by its echoes.
_SPARE_SHARE = 1.002
_STREAM_BUFFER_S = 0.1  # Two are queued, so a killed sender is soon silent.


class Pluto(Radio):
    """A radio that only receives never touches the transmitter, which another process may own."""

    traits = Traits("Received through libiio; core:hw names the device.", converter_bits=12)
    datatype = "ci16_le"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._settings = settings = setup.radio
        self._waveform, self._stop = setup.waveform, setup.stop
        self.cyclic = setup.sends and setup.listens
        self._units: dict[str, PlutoUnit] = {}
        self._to_silence: list[PlutoUnit] = []
        self._has_second = bool(settings.rx_uri or settings.rx_serial)
        if not (settings.uri or settings.serial or (self._has_second and not setup.sends)):
            raise InputError("radio.kind is pluto, so radio.uri is needed, such as ip:HOST")
        if settings.digital_loopback and (self._has_second or not self.cyclic):
            raise InputError("radio.digital_loopback works only with `run` on a single Pluto")

    def open(self) -> None:
        self._cleanup.callback(self._units.clear)
        self._cleanup.callback(self._to_silence.clear)
        settings, waveform = self._settings, self._waveform
        first = (settings.uri, settings.serial, settings.xo_correction_hz)
        second = (settings.rx_uri, settings.rx_serial, settings.rx_xo_correction_hz)
        if self.setup.sends:
            self._units["tx"] = self._connect(*first)
        if self.setup.listens:
            shared = None if self._has_second else self._units.get("tx")
            self._units["rx"] = shared or self._connect(*(second if self._has_second else first))
        for role, unit in self._units.items():
            with unit.talking():
                (tune_transmitter if role == "tx" else tune_receiver)(unit, settings, waveform)
                if role == "tx" and settings.digital_loopback:
                    unit.attribute(TX_LO, "powerdown").value = "1"
        for role in self._units:
            self._read_back(role)
        clocked = self.devices.get("rx") or self.devices["tx"]
        self.sample_rate_hz = float(clocked["sample_rate_hz"])

    def _connect(self, uri: str | None, serial: str | None, xo_hz: float | None) -> PlutoUnit:
        unit = PlutoUnit(uri or library.uri_of_serial(serial or ""), serial)
        if self.setup.sends:  # An earlier program may have left either unit transmitting.
            self._to_silence.append(unit)
            unit.silence()
        with unit.talking():
            if self.setup.sends and not self._units:
                # The chip calibrates its transmitter as it is tuned, and needs the oscillator.
                unit.attribute(TX_LO, "powerdown").value = "0"
            tune_clocks(unit, self._waveform, xo_hz)
        return unit

    def _read_back(self, role: str) -> None:
        unit, other = self._units[role], "rx_" if role == "tx" else "tx_"
        with unit.talking():
            self.devices[role] = {
                key.removeprefix(f"{role}_"): value
                for key, value in unit.read_back().items()
                if not key.startswith(other)
            }

    def silence(self) -> None:
        with ExitStack() as each_even_if_one_fails:
            for unit in reversed(self._to_silence):
                each_even_if_one_fails.callback(unit.silence)

    def receive(self) -> Iterator[Chunk]:
        """Loops a batch of bursts, and captures one cycle and one burst more: each is whole once.

        The transmitter is on only for the capture, not while the samples are analysed.
        """
        sender, listener = self._units["tx"], self._listener()
        for batch in self._batches(self._settings.capture_samples, spare_bursts=1):
            if self._stop.is_set():
                return
            cycle = np.concatenate(batch)
            with sender.talking():
                sender.load_cyclic(cycle)
                self._raise_gain()
            with _muting_on(self._stop, sender):
                chunks = listener.capture(math.ceil(_SPARE_SHARE * (len(cycle) + len(batch[0]))))
            with sender.talking():
                sender.pause()
            if self._stop.is_set():  # Its packets were cut off on purpose, so they do not count.
                return
            self._read_back("rx")
            yield from chunks

    def listen(self, burst_samples: int, duration_s: float | None) -> Iterator[Chunk]:
        """Capture after capture, until their lengths add up to `duration_s`."""
        self._check_fits(burst_samples, 2)
        listener = self._listener()
        most = min(max(self._settings.capture_samples, 4 * burst_samples), MAX_BUFFER_SAMPLES)
        left = math.inf if duration_s is None else duration_s * self._waveform.sample_rate_hz
        while left > 0 and not self._stop.is_set():
            count = math.ceil(min(most, left))
            chunks = listener.capture(count)
            self._read_back("rx")
            yield from chunks
            left -= count

    def stream(self, duration_s: float | None) -> Iterator[int]:
        """Unlike a cyclic buffer, a stream runs dry by itself if this process is killed."""
        sender, stop, rate_hz = self._units["tx"], self._stop, self._waveform.sample_rate_hz
        size, sent, due_s, end_s = 0, 0, 0.0, math.inf
        for batch in self._batches(round(_STREAM_BUFFER_S * rate_hz), spare_bursts=0):
            samples = np.concatenate(batch)
            with sender.talking():
                if not sent:
                    # A buffer's first use fixes its size, and bursts differ by a sample or two.
                    size = len(samples) + 2 * len(batch) + 4
                    # Silence first, so that the gain rises on neither a tone nor half a packet.
                    sender.push(np.zeros(size, np.complex64), size / rate_hz)
                    self._raise_gain()
                    end_s = time.monotonic() + (math.inf if duration_s is None else duration_s)
                sender.push(np.pad(samples, (0, size - len(samples))), size / rate_hz)
            sent += len(batch)
            yield sent
            # Two buffers stay queued, whether or not the radio holds the sender back.
            due_s = max(due_s, time.monotonic()) + size / rate_hz
            wake_s = min(due_s - 2 * size / rate_hz, end_s)
            if stop.wait(max(0.0, wake_s - time.monotonic())) or time.monotonic() >= end_s:
                break
        # Leaving mutes too, but one KeyboardInterrupt could cut that short as it begins.
        with sender.talking():
            sender.pause()

    def _batches(self, most_samples: int, spare_bursts: int) -> Iterator[list[Complexes]]:
        while (first := next(self.bursts, None)) is not None:
            length = _SPARE_SHARE * len(first.samples)
            self._check_fits(length, 1 + spare_bursts)
            more = max(0, int(most_samples / length) - spare_bursts - 1)
            yield [burst.samples for burst in (first, *itertools.islice(self.bursts, more))]

    @staticmethod
    def _check_fits(burst_samples: float, bursts: int) -> None:
        if burst_samples * bursts > MAX_BUFFER_SAMPLES:
            raise InputError(
                f"a packet takes {burst_samples:,.0f} samples and the Pluto's buffer allows "
                f"{MAX_BUFFER_SAMPLES // bursts:,}; shorten the frame or lower the sample rate"
            )

    def _listener(self) -> Listener:
        settings = self._settings
        choose_gain = settings.rx_gain_db == "auto" and settings.rx_gain_mode == "manual"
        return Listener(self._units["rx"], self._waveform.sample_rate_hz, choose_gain=choose_gain)

    def _raise_gain(self) -> None:
        if not self._settings.digital_loopback:
            self._units["tx"].sdr.tx_hardwaregain_chan0 = float(self._settings.tx_gain_db)
        self._read_back("tx")


@contextmanager
def _muting_on(stop: StopFlag, sender: PlutoUnit) -> Iterator[None]:
    """A capture blocks, for seconds at a low rate, and a stop must not wait for it."""
    ended = StopFlag()

    def watch() -> None:
        while not ended.wait(0.01):
            if stop.is_set():
                with suppress(OSError):  # The muting that follows the capture reports a failure.
                    sender.sdr.tx_hardwaregain_chan0 = MUTED_DB
                return

    watcher = Thread(target=watch, name="testbed-mute", daemon=True)
    try:
        with signals_deferred():
            watcher.start()
        yield
    finally:
        ended.set()
        if watcher.is_alive():
            watcher.join()
