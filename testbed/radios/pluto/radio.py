"""One or two Plutos as a Radio."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.link.formats.described import DISTINCT_FRAMES
from testbed.link.transmitter import Burst
from testbed.radios.pluto import buffers, claims, library, muting
from testbed.radios.pluto.listening import Listener
from testbed.radios.pluto.tuning import Tuner
from testbed.radios.pluto.unit import CALIBRATION, GAIN, POWERDOWN, PlutoUnit, Role
from testbed.radios.radio import OnAir, Radio, Setup, Traits
from testbed.radios.settings import MAX_BUFFER_SAMPLES, RadioSettings

# The clocks differ, and a burst grows by its echoes.
_SPARE_SHARE = 1.002
# Described frames are told apart by their data, whose period must hold two batches.
_MOST_BURSTS = DISTINCT_FRAMES // 2 - 2
_STREAM_BUFFER_S, _QUEUED_BUFFERS = 0.1, 3  # So few that a killed sender is soon silent.
_LATENCY_S = 0.01  # From the radio's memory to its antenna takes far less.
_LEAKY_GAIN_DB = -40  # By the data sheet, the carrier is then only 32 dB under the signal.


class Pluto(Radio):
    """A radio that only receives leaves the transmitter to any other program that is using it."""

    traits = Traits(
        "Received through libiio; core:hw names the device.",
        converter_bits=12,
        retunes=True,
        reads_back=True,
    )
    datatype = "ci16_le"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._settings = settings = setup.radio
        self._waveform, self._stop = setup.waveform, setup.stop
        self.cyclic = setup.sends and setup.listens
        self._tuners: dict[Role, Tuner] = {}
        self._to_silence: PlutoUnit | None = None
        self._calibrated_hz: float | None = None
        self._has_second = bool(settings.rx_uri or settings.rx_serial)
        if not (settings.uri or settings.serial or (self._has_second and not setup.sends)):
            raise InputError("radio.kind is pluto, so radio.uri is needed, such as ip:HOST")
        if settings.digital_loopback and (self._has_second or not self.cyclic):
            raise InputError("radio.digital_loopback works only with `run` on a single Pluto")
        if settings.digital_loopback and settings.rx_channels > 1:
            raise InputError("radio.digital_loopback feeds one channel; set radio.rx_channels=1")
        self._most_samples = MAX_BUFFER_SAMPLES // (settings.rx_channels if setup.listens else 1)

    def unit(self, role: Role) -> PlutoUnit:
        return self._tuners[role].unit

    def open(self) -> None:
        """Every unit is claimed before any is touched."""
        settings = self._settings
        first = (settings.uri, settings.serial, settings.xo_correction_hz)
        second = (settings.rx_uri, settings.rx_serial, settings.rx_xo_correction_hz)
        if self.setup.sends:
            self._connect("tx", *first)
        if self.setup.listens:
            self._connect("rx", *(second if self._has_second else first))
            self.unit("rx").use_receivers(settings.rx_channels)
        with self._turns_to_tune():
            for role, tuner in self._tuners.items():
                self._cleanup.enter_context(claims.claimed(tuner.unit, role))
            for tuner in self._each_unit():
                self._cleanup.callback(tuner.restore)
            if self.setup.sends:
                self._to_silence = sender = self.unit("tx")
                mute = partial(muting.silence_anew, sender.uri, sender.identity["serial"])
                self._guard(f"the radio at {sender.uri}", mute)
            self._tune()

    def retune(self, settings: RadioSettings) -> None:
        self._settings = settings
        self.silence()
        self.on_air = None
        with self._turns_to_tune():
            self._tune()

    def _connect(
        self, role: Role, uri: str | None, serial: str | None, xo_hz: float | None
    ) -> None:
        """One unit may serve both roles, even under two names."""
        tuner = self._tuners.get("tx")
        if tuner is None or self._has_second:
            uri = uri or library.uri_of_serial(serial or "")
            if tuner is None or uri != tuner.unit.uri:
                unit = PlutoUnit(uri, serial)
                self._cleanup.callback(unit.close)
                if tuner is None or claims.name_of(unit) != claims.name_of(tuner.unit):
                    tuner = Tuner(unit, xo_hz)
            else:
                tuner.unit.check_serial(serial)
        tuner.roles.append(role)
        self._tuners[role] = tuner

    def _each_unit(self) -> list[Tuner]:
        return list(dict.fromkeys(self._tuners.values()))

    def _turns_to_tune(self) -> ExitStack:
        """Always in the same order, so that two commands cannot wait for each other."""
        with ExitStack() as turns:
            for unit in sorted((each.unit for each in self._each_unit()), key=claims.name_of):
                turns.enter_context(claims.turn_to_tune(unit))
            return turns.pop_all()

    def _tune(self) -> None:
        if len(self._each_unit()) > 1 and not claims.is_in_use(self.unit("rx"), "tx"):
            muting.silence(self.unit("rx"))  # An earlier program may have left it transmitting.
        self.warnings = [
            text for each in self._each_unit() for text in each.tune(self._settings, self._waveform)
        ]
        self.warnings += self._sender_warnings() if self.setup.sends else ()
        for role in self._tuners:
            self._read_back(role)
        clocked = self.devices.get("rx") or self.devices["tx"]
        self.sample_rate_hz = float(clocked["sample_rate_hz"])

    def _sender_warnings(self) -> Iterator[str]:
        sender, waveform = self._tuners["tx"], self._waveform
        if sender.is_shared:
            yield (
                "The transmitter was not calibrated, since that would interrupt the program that "
                "listens on this unit. Start the sender first for a lower image and carrier leak."
            )
        is_on_carrier = abs(waveform.center_offset_hz) < waveform.bandwidth_hz / 2
        is_leaky = self._settings.tx_gain_db <= _LEAKY_GAIN_DB
        # One unit's own leak lands on DC, which its receiver removes.
        if is_on_carrier and is_leaky and "rx" not in sender.roles:
            yield (
                "At this gain a Pluto's carrier leaks into the signal at about -32 dBc or more. "
                "Move the signal aside with waveform.center_offset_hz, as the profile two-plutos "
                "does, or raise radio.tx_gain_db and add an attenuator."
            )

    def _read_back(self, role: Role) -> None:
        with (unit := self.unit(role)).talking():
            self.devices[role] = unit.clock_settings() | unit.path_settings(role)

    def silence(self) -> None:
        if self._to_silence is not None:
            muting.silence(self._to_silence)

    def receive(self) -> Iterator[Chunk]:
        """Loops a batch of bursts, and captures one cycle and one burst more: each is whole once.

        The transmitter is on only for the capture, not while the samples are analysed.
        """
        sender, listener = self.unit("tx"), self._listener()
        most = min(self._settings.capture_samples, self._most_samples)
        for bursts in self._batches(most, spare_bursts=1):
            batch = [burst.samples for burst in bursts]
            if self._stop.is_set():
                return
            cycle = np.concatenate(batch)
            with sender.talking():
                self._calibrate()
                buffers.load_cyclic(sender, cycle)
                self._raise_gain()
            with muting.muting_on(self._stop, sender):
                chunks = listener.capture(math.ceil(_SPARE_SHARE * (len(cycle) + len(batch[0]))))
            self._read_back("rx")  # Once the sender is muted, automatic gain follows the noise.
            for tuner in self._each_unit():
                with tuner.unit.talking():
                    tuner.unit.check_settings()
            muting.pause(sender)
            if self._stop.is_set():  # Its packets were cut off on purpose, so they do not count.
                return
            yield from chunks

    def listen(self, burst_samples: int, duration_s: float | None) -> Iterator[Chunk]:
        """Until the samples add up to `duration_s`."""
        self._check_fits(burst_samples, 2)
        most = min(max(self._settings.capture_samples, 4 * burst_samples), self._most_samples)
        count = math.inf if duration_s is None else duration_s * self._waveform.sample_rate_hz
        for chunk in self._listener().listen(count, most, self._stop, self.warnings.append):
            if chunk.gap or not chunk.index:
                self._read_back("rx")
            yield chunk

    def stream(self, duration_s: float | None) -> Iterator[int]:
        """Unlike a cyclic buffer, a stream runs dry by itself if this process is killed."""
        sender, stop, rate_hz = self.unit("tx"), self._stop, self._waveform.sample_rate_hz
        size, due_s, end_s = 0, 0.0, math.inf
        for samples, count in self._buffers(round(_STREAM_BUFFER_S * rate_hz)):
            with sender.talking():
                if not size:
                    size = len(samples)
                    self._calibrate()
                    # Silence first, so that the gain rises on neither a tone nor half a packet.
                    buffers.push(sender, np.zeros(size, np.complex64), size / rate_hz)
                    self._raise_gain()
                    due_s = time.monotonic() + size / rate_hz
                    end_s = due_s + (math.inf if duration_s is None else duration_s)
                sender.check_settings()
                buffers.push(sender, samples, size / rate_hz)
            yield count
            due_s = max(due_s, time.monotonic()) + size / rate_hz  # When the queue will be empty.
            is_last = due_s >= end_s
            # The last buffer plays out, so that no packet is cut. Until then some stay queued,
            # whether or not the radio holds the sender back.
            wake_s = due_s + _LATENCY_S if is_last else due_s - _QUEUED_BUFFERS * size / rate_hz
            if stop.wait(max(0.0, wake_s - time.monotonic())) or is_last:
                break
        # Leaving mutes too, but one KeyboardInterrupt could cut that short as it begins.
        muting.pause(sender)

    def _buffers(self, most_samples: int) -> Iterator[tuple[Complexes, int]]:
        """All as long as the first, whose use fixes the size, each with its count of new bursts.

        Packets differ by a sample or two, which silence fills. A stream runs on into the next.
        """
        size, count, waiting = 0, 0, np.zeros(0, np.complex64)
        for batch in self._batches(most_samples, spare_bursts=0):
            waiting = np.concatenate([waiting, *(burst.samples for burst in batch)])
            size, count = size or len(waiting) + 2 * len(batch) + 4, count + len(batch)
            if not batch[0].is_continuous:
                waiting = np.pad(waiting, (0, size - len(waiting)))
            while len(waiting) >= size:
                yield waiting[:size], count
                waiting, count = waiting[size:], 0

    def _batches(self, most_samples: int, spare_bursts: int) -> Iterator[list[Burst]]:
        while (first := next(self.bursts, None)) is not None:
            length = _SPARE_SHARE * len(first.samples)
            self._check_fits(length, 1 + spare_bursts)
            more = min(max(0, int(most_samples / length) - spare_bursts - 1), _MOST_BURSTS)
            yield [first, *itertools.islice(self.bursts, more)]

    def _check_fits(self, burst_samples: float, bursts: int) -> None:
        if burst_samples * bursts > self._most_samples:
            raise InputError(
                f"a packet takes {burst_samples:,.0f} samples and the Pluto's buffer allows "
                f"{self._most_samples // bursts:,}; shorten the frame or lower the sample rate"
            )

    def _listener(self) -> Listener:
        settings = self._settings
        choose_gain = settings.rx_gain_db == "auto" and settings.rx_gain_mode == "manual"
        return Listener(self.unit("rx"), self._waveform.sample_rate_hz, choose_gain=choose_gain)

    def _calibrate(self) -> None:
        """Once for each carrier. The chip sends itself a tone, which also goes on the air."""
        settings, sender = self._settings, self._tuners["tx"]
        if settings.digital_loopback or sender.is_shared:
            return
        if self._calibrated_hz != settings.carrier_hz:
            self._raise_gain()
            sender.unit.write(CALIBRATION, "tx_quad")
            muting.pause(sender.unit)
            self._calibrated_hz = settings.carrier_hz

    def _raise_gain(self) -> None:
        """Never on a carrier that another program has set."""
        sender = self.unit("tx")
        sender.check_settings()
        if not self._settings.digital_loopback:
            sender.set(POWERDOWN["tx"], 0)
            sender.write(GAIN["tx"], self._settings.tx_gain_db)
        self._read_back("tx")
        state = self.devices["tx"]
        self.on_air = OnAir(sender.uri, state["carrier_hz"], state["gain_db"])
