"""One Pluto: its settings, its buffers, and how to make it silent."""

import errno
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.errors import DeviceError, InputError
from testbed.radios.pluto import library
from testbed.stopping import signals_deferred

MUTED_DB = -89.75
LOWEST_RATE_HZ = 521e3  # With the FIR filter that pyadi-iio loads.
TIMEOUT_S = 3.0  # Beyond a transfer's own length. A stop can wait this long for a dead radio.
_DAC_FULL_SCALE = 2**15
_ADC_FULL_SCALE = 2**11
_STATUS_REGISTER = 0x80000088
_OVERFLOW = 4
_DDS_TONES = 4
_CAUSES: dict[int | None, str] = {
    errno.EBUSY: "is busy ({}). Close the other program that is using it.",
    errno.EINVAL: "refused a setting ({}). Check the profile against `testbed doctor --uri`.",
}

# Channels of the control device, as (name, is an output).
RX, TX = ("voltage0", False), ("voltage0", True)
RX_LO, TX_LO = ("altvoltage0", True), ("altvoltage1", True)
Channel = tuple[str, bool]


def to_dac(samples: Complexes) -> Complexes:
    """Whole DAC steps, in a length that the DMA accepts. Too high a peak would wrap around."""
    parts = np.pad(samples, (0, -len(samples) % 4)).astype(np.complex64).view(np.float32)
    scale = (_DAC_FULL_SCALE - 1) / max(1.0, float(np.max(np.abs(parts))))
    steps: Complexes = np.rint(parts * scale).view(np.complex64)
    return steps


class PlutoUnit:
    """Connecting changes nothing on the radio."""

    def __init__(self, uri: str, serial: str | None = None) -> None:
        self.uri = uri
        self.sdr = library.connect(uri)
        self.identity = {
            name: self.sdr.ctx.attrs.get(attribute, "")
            for name, attribute in (
                ("model", "hw_model"),
                ("serial", "hw_serial"),
                ("firmware", "fw_version"),
            )
        }
        if serial and not library.serial_matches(serial, self.identity["serial"]):
            raise InputError(
                f"the radio at {uri} has serial {self.identity['serial']}, not {serial}"
            )
        with self.talking():
            self._allow_seconds(0)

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
            cause = _CAUSES.get(error.errno, "stopped answering ({}). Check its cable and power.")
            raise DeviceError(f"the radio at {self.uri} {cause.format(error.strerror)}") from None

    def attribute(self, channel: Channel | None, name: str) -> Any:
        device = self.sdr.ctx.find_device("ad9361-phy")
        return (device.find_channel(*channel) if channel else device).attrs[name]

    def limits(self, channel: Channel | None, name: str) -> tuple[float, float]:
        """The radio's own range for a setting."""
        low, _, high = re.findall(r"-?[\d.]+", self.attribute(channel, f"{name}_available").value)
        return float(low), float(high)

    def read_back(self) -> dict[str, Any]:
        sdr = self.sdr
        return {
            **self.identity,
            "uri": self.uri,
            "sample_rate_hz": sdr.sample_rate,
            "xo_correction_hz": int(self.attribute(None, "xo_correction").value),
            "tx_carrier_hz": sdr.tx_lo,
            "tx_bandwidth_hz": sdr.tx_rf_bandwidth,
            "tx_gain_db": sdr.tx_hardwaregain_chan0,
            "rx_carrier_hz": sdr.rx_lo,
            "rx_bandwidth_hz": sdr.rx_rf_bandwidth,
            "rx_gain_db": sdr.rx_hardwaregain_chan0,
            "rx_gain_mode": sdr.gain_control_mode_chan0,
        }

    def load_cyclic(self, samples: Complexes) -> None:
        self.sdr.tx_destroy_buffer()
        self.sdr.tx_cyclic_buffer = True
        self.sdr.tx(to_dac(samples))

    def push(self, samples: Complexes, duration_s: float) -> None:
        """Queue samples to be sent once. Every call must bring the same number."""
        self._allow_seconds(4 * duration_s)
        self.sdr.tx(to_dac(samples))

    def capture(self, count: int, duration_s: float) -> tuple[Complexes, bool]:
        """Fresh samples without a gap, and whether the radio reported an overflow all the same."""
        sdr, device = self.sdr, self.sdr.ctx.find_device("cf-ad9361-lpc")
        self._allow_seconds(duration_s)
        # Queued buffers would be stale, so there is one, made anew for each capture.
        device.set_kernel_buffers_count(1)
        sdr.rx_buffer_size = count + count % 2
        device.reg_write(_STATUS_REGISTER, _OVERFLOW)
        try:
            samples = sdr.rx()
        finally:
            sdr.rx_destroy_buffer()
        overflow = bool(device.reg_read(_STATUS_REGISTER) & _OVERFLOW)
        return (samples / _ADC_FULL_SCALE).astype(np.complex64), overflow

    def pause(self) -> None:
        """Quiet, but ready to go on."""
        self.sdr.tx_hardwaregain_chan0 = MUTED_DB
        self.sdr.tx_destroy_buffer()

    def silence(self) -> None:
        """Mute every way in which the radio can transmit, or say that it may still be on."""
        with signals_deferred():
            if self._try_silence():
                return
            try:  # The connection may be all that broke.
                if PlutoUnit(self.uri)._try_silence():
                    return
            except DeviceError:
                pass
        raise DeviceError(
            f"The radio may still be transmitting: unplug it, or run "
            f"`testbed doctor --uri {self.uri} --silence`."
        )

    def _try_silence(self) -> bool:
        sdr = self.sdr
        steps: list[Callable[[], object]] = [
            lambda: setattr(sdr, "tx_hardwaregain_chan0", MUTED_DB),
            sdr.tx_destroy_buffer,
            lambda: setattr(sdr, "dds_scales", [0] * _DDS_TONES),
            sdr.disable_dds,
            lambda: setattr(sdr, "loopback", 0),
            lambda: setattr(self.attribute(TX_LO, "powerdown"), "value", "1"),
        ]
        succeeded = True
        for step in steps:
            try:
                step()
            except Exception:  # Whatever went wrong, the later steps may still work.
                succeeded = False
        return succeeded

    def _allow_seconds(self, duration_s: float) -> None:
        self.sdr.ctx.set_timeout(round(1000 * (TIMEOUT_S + duration_s)))
