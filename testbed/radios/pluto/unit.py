"""The connection to one Pluto, and its settings."""

import errno
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from testbed.errors import DeviceError, InputError
from testbed.radios.pluto import library

TIMEOUT_S = 3.0  # Beyond a transfer's own length. A stop can wait this long for a dead radio.
_MOST_RATE_HZ = 61.44e6
_CAUSES: dict[int | None, str] = {
    errno.EBUSY: "is busy ({}). Close the other program that is using it.",
    errno.EINVAL: "refused a setting ({}). Check the profile against `testbed doctor --uri`.",
}

Role = Literal["tx", "rx"]
PHY = "ad9361-phy"
CONVERTERS: dict[Role, str] = {"tx": "cf-ad9361-dds-core-lpc", "rx": "cf-ad9361-lpc"}


class Attribute(NamedTuple):
    name: str
    channel: str | None = None
    is_output: bool = False
    device: str = PHY

    def named(self, name: str) -> "Attribute":
        """Another of the same channel."""
        return self._replace(name=name)


STATE, LOOPBACK = Attribute("ensm_mode"), Attribute("loopback")
XO_CORRECTION, CALIBRATION = Attribute("xo_correction"), Attribute("calib_mode")
RATE = Attribute("sampling_frequency", "voltage0")
FIR = Attribute("voltage_filter_fir_en", "out")
GAIN_MODE = RATE.named("gain_control_mode")
GAIN = {role: Attribute("hardwaregain", "voltage0", role == "tx") for role in CONVERTERS}
BANDWIDTH = {role: each.named("rf_bandwidth") for role, each in GAIN.items()}
# Those that the FPGA can make of the chip's rate, the undivided one first.
RATES = {
    role: Attribute("sampling_frequency_available", "voltage0", role == "tx", device)
    for role, device in CONVERTERS.items()
}
CARRIER: dict[Role, Attribute] = {
    "rx": Attribute("frequency", "altvoltage0", True),
    "tx": Attribute("frequency", "altvoltage1", True),
}
POWERDOWN = {role: each.named("powerdown") for role, each in CARRIER.items()}


class PlutoUnit:
    """Connecting changes nothing on the radio. Over USB, nobody else can connect until `close`."""

    def __init__(self, uri: str, serial: str | None = None) -> None:
        self.uri = uri
        self.receive_buffer: Any = None
        self.rx_channels = 1  # How many are in use.
        self.kernel_buffers: dict[Role, int] = {}  # As last set. They cannot be read.
        self._sdr: Any = None
        self._is_broken = False
        # libiio's objects are slow to look up, and each keeps the connection open.
        self._found: dict[tuple[object, ...], Any] = {}
        self._expected: dict[Attribute, tuple[str, str]] = {}
        self.connect()
        self.identity = {
            name: self.sdr.ctx.attrs.get(attribute, "")
            for name, attribute in (
                ("model", "hw_model"),
                ("serial", "hw_serial"),
                ("firmware", "fw_version"),
            )
        }
        self.check_serial(serial)

    def check_serial(self, serial: str | None) -> None:
        """Lets go of a unit that is not the one asked for."""
        if serial and not library.serial_matches(serial, self.identity["serial"]):
            self.close()
            raise InputError(
                f"the radio at {self.uri} has serial {self.identity['serial']}, not {serial}"
            )

    def connect(self) -> None:
        self.close()
        self._sdr = library.connect(self.uri)
        with self.talking():
            self.allow_seconds(0)

    def close(self) -> None:
        if self._sdr is not None:
            self._sdr.tx_destroy_buffer()
        self.receive_buffer = None
        self._found.clear()
        self.kernel_buffers.clear()
        self._sdr, self._is_broken = None, False

    def recover(self) -> None:
        """Connects again, if the connection broke and that has not been tried."""
        if self._is_broken:
            self.connect()

    def _give_up(self) -> None:
        """Every later request would wait as long, and could get this one's late answer."""
        self._is_broken = self._sdr is not None
        for buffer in (self.receive_buffer, getattr(self._sdr, "_txbuf", None)):
            if buffer is not None:
                buffer.cancel()  # Or freeing it would wait for an answer too.

    @property
    def sdr(self) -> Any:
        """pyadi-iio's object."""
        if self._sdr is None or self._is_broken:
            raise OSError(errno.ENOTCONN, "the connection is closed")
        return self._sdr

    @contextmanager
    def talking(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # A traceback keeps libiio's buffer alive. The radio would play on, and freeing the
            # buffer after its context crashes the process.
            traceback.clear_frames(error.__traceback__)
            if not isinstance(error, OSError):
                raise
            if isinstance(error, TimeoutError | ConnectionError):
                self._give_up()
            cause = _CAUSES.get(error.errno, "stopped answering ({}). Check its cable and power.")
            raise DeviceError(f"the radio at {self.uri} {cause.format(error.strerror)}") from None

    def use_receivers(self, count: int) -> None:
        if 2 * count > len(self.sdr.rx_channel_names):  # It names each one's I and Q.
            raise InputError(
                f"radio.rx_channels is {count}, but the radio at {self.uri} has one receive "
                "channel. Two need a Pluto of revision C or later, with `compatible ad9361` and "
                "`mode 2r2t` in its boot environment."
            )
        self.rx_channels = count

    def on_each_receiver(self, attribute: Attribute) -> list[Attribute]:
        return [attribute._replace(channel=f"voltage{index}") for index in range(self.rx_channels)]

    def allow_seconds(self, duration_s: float) -> None:
        """For each answer, beyond the usual timeout."""
        self.sdr.ctx.set_timeout(round(1000 * (TIMEOUT_S + duration_s)))

    def device(self, name: str) -> Any:
        context = self.sdr.ctx
        if (name,) not in self._found:
            self._found[name,] = context.find_device(name)
        return self._found[name,]

    def _owner(self, attribute: Attribute) -> Any:
        device, key = self.device(attribute.device), attribute[1:]
        if attribute.channel is None:
            return device
        if key not in self._found:
            self._found[key] = device.find_channel(attribute.channel, attribute.is_output)
        return self._found[key]

    def has(self, attribute: Attribute) -> bool:
        return (owner := self._owner(attribute)) is not None and attribute.name in owner.attrs

    def read(self, attribute: Attribute) -> str:
        owner = self._owner(attribute)
        return str(_handle(owner, attribute.name).value).strip()

    def write(self, attribute: Attribute, value: str | float) -> None:
        owner = self._owner(attribute)
        _handle(owner, attribute.name).value = str(value)
        if expected := self._expected.get(attribute):
            self._expected[attribute] = expected[0], self.read(attribute)

    def set(self, attribute: Attribute, value: str | float) -> None:
        """Only if it differs, since a write can make the chip stop and calibrate itself."""
        if (self.read if isinstance(value, str) else self.number)(attribute) != value:
            self.write(attribute, value)

    def number(self, attribute: Attribute) -> float:
        value = float(self.read(attribute).split()[0])
        return int(value) if value.is_integer() else value

    def limits(self, attribute: Attribute) -> tuple[float, float]:
        """The radio's own range for a setting."""
        stated = self.read(attribute.named(f"{attribute.name}_available"))
        low, _, high = re.findall(r"-?[\d.]+", stated)
        return float(low), float(high)

    def most_rate_hz(self) -> float:
        """Without changing anything. A FIR that divides by 4 lowers the stated limit."""
        stated_hz = self.limits(RATE)[1]
        channels = len(self.sdr.rx_channel_names) // 2  # They share the lines to the FPGA.
        return max(stated_hz, _MOST_RATE_HZ / channels) if self.number(FIR) else stated_hz

    def watch(self, labelled: Iterable[tuple[str, Attribute]]) -> None:
        """From now on, these should change only through `write`."""
        self._expected = {each: (label, self.read(each)) for label, each in labelled}

    def check_settings(self) -> None:
        for attribute, (label, expected) in list(self._expected.items()):
            if (found := self.read(attribute)) != expected:
                raise DeviceError(
                    f"another program changed {label} of the radio at {self.uri} from {expected} "
                    f"to {found}. Close that program, and start again."
                )

    def clock_settings(self) -> dict[str, Any]:
        """With the unit's identity: what both directions have in common."""
        return {
            **self.identity,
            "uri": self.uri,
            "sample_rate_hz": self.number(RATE),
            "xo_correction_hz": self.number(XO_CORRECTION),
        }

    def path_settings(self, role: Role) -> dict[str, Any]:
        found: dict[str, Any] = {
            "carrier_hz": self.number(CARRIER[role]),
            "bandwidth_hz": self.number(BANDWIDTH[role]),
            "gain_db": self.number(GAIN[role]),
            "port": self.read(GAIN[role].named("rf_port_select")),  # The firmware chooses it.
            **({"gain_mode": self.read(GAIN_MODE)} if role == "rx" else {}),
        }
        if role == "rx" and self.rx_channels > 1:
            found["second_gain_db"] = self.number(self.on_each_receiver(GAIN[role])[1])
        return found


def _handle(owner: Any, name: str) -> Any:
    """It is valid only while its owner is held."""
    if name == LOOPBACK.name:
        return owner.debug_attrs[name]
    if owner is None or name not in owner.attrs:
        raise DeviceError(f"the radio has no setting {name}; update its firmware")
    return owner.attrs[name]
