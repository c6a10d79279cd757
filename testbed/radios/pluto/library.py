"""The one place that loads pyadi-iio and libiio."""

import ctypes
import errno
import re
import sys
from typing import Any

from testbed.errors import DeviceError, InputError
from testbed.radios.settings import checked_uri

_INSTALL_BY_SYSTEM = {
    "darwin": "On macOS, install the 0.x package from Analog Devices' libiio releases on GitHub.",
    "win32": "On Windows, install Analog Devices' Pluto USB driver, and the 0.x setup program "
    "from its libiio releases on GitHub.",
}
# The udev rule that lets a user open the radio runs a program from the second package.
_INSTALL_ON_LINUX = (
    "On Debian or Ubuntu: sudo apt-get install libiio0 libiio-utils, and plug the radio in again."
)
_ONE_AT_A_TIME = (
    "USB allows one program at a time. Close the other, or use the radio's ip: address."
)


class BusyError(DeviceError):
    """Another program is using the radio."""


def _modules() -> tuple[Any, Any]:
    remedy = _INSTALL_BY_SYSTEM.get(sys.platform, _INSTALL_ON_LINUX)
    try:
        import iio

        # With libiio 1, pyadi-iio 0.0.21 shortens a cyclic transmit buffer without a word.
        if iio.version[0] >= 1:
            raise DeviceError(
                f"libiio {iio.version[0]}.{iio.version[1]} with pyadi-iio cuts transmit buffers "
                f"short; install libiio 0.x. {remedy}"
            )
        import adi
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise DeviceError(
            f"libiio 0.x is missing or does not match pylibiio 0.25 ({error}). {remedy}"
        ) from error
    return adi, iio


def usb_remedy() -> str:
    """For a radio that is plugged in, and cannot be seen or opened."""
    return "Check the cable. " + _INSTALL_BY_SYSTEM.get(sys.platform, _INSTALL_ON_LINUX)


def may_mean_busy(error: OSError) -> bool:
    """For making a context or a buffer. On Windows, pylibiio then has no errno to give."""
    return error.errno == errno.EBUSY or sys.platform == "win32"


def versions() -> str:
    adi, iio = _modules()
    return f"libiio {iio.version[0]}.{iio.version[1]}, pyadi-iio {adi.__version__}"


def connect(uri: str) -> Any:
    """pyadi-iio's object for the Pluto at this address."""
    adi, iio = _modules()
    try:
        context = iio.Context(checked_uri(uri))
    except OSError as error:
        raise _not_connected(uri, error) from error
    try:
        # Its second receiver's I. On the control device, that name is an auxiliary converter.
        converter = context.find_device("cf-ad9361-lpc")
        if converter is None or converter.find_channel("voltage2") is None:
            return adi.Pluto(context)
        sdr = adi.ad9361(context)
        sdr.rx_enabled_channels = sdr.tx_enabled_channels = [0]  # It begins with both.
        return sdr
    except Exception as error:  # pyadi-iio raises nothing narrower.
        raise DeviceError(f"the device at {uri} is not a Pluto: {error}") from error


def _not_connected(uri: str, error: OSError) -> DeviceError:
    system: str = sys.platform
    if system == "win32":
        return DeviceError(
            f"no radio answers at {uri}, or it is busy. Check the cable and the address. "
            f"{_ONE_AT_A_TIME}"
        )
    if error.errno == errno.EBUSY or (error.errno == errno.EACCES and system == "darwin"):
        return BusyError(f"the radio at {uri} is busy: {_ONE_AT_A_TIME}")
    if error.errno == errno.EACCES:
        return DeviceError(f"this user may not open the radio at {uri}. {_INSTALL_ON_LINUX}")
    return DeviceError(
        f"no radio answers at {uri} ({error.strerror}). Check the cable and the address."
    )


def receive_buffer(device: Any, count: int, channels: int, *, cyclic: bool = False) -> Any:
    """For the first receivers. pyadi-iio would make it only as it first reads."""
    for part in device.channels:
        part.enabled = part.id in (f"voltage{index}" for index in range(2 * channels))
    return _modules()[1].Buffer(device, count, cyclic)


def usb_radios() -> dict[str, str]:
    """Descriptions by address. pylibiio's own scan would search the network too."""
    _, iio = _modules()
    found = ctypes.POINTER(iio._ContextInfoPtr)()
    try:
        scan = iio._create_scan_context(b"usb", 0)
        try:
            count = iio._get_context_info_list(scan, ctypes.byref(found))
        finally:
            iio._destroy_scan_context(scan)
    except OSError as error:
        raise DeviceError(f"cannot list USB devices ({error.strerror}); use radio.uri") from error
    radios = {
        iio._context_info_get_uri(info).decode(): iio._context_info_get_description(info).decode()
        for info in found[:count]
    }
    iio._context_info_list_free(found)
    return radios


def serial_matches(wanted: str, serial: str) -> bool:
    return serial.lower().endswith(wanted.strip().lower())


def uri_of_serial(wanted: str) -> str:
    serials = {
        uri: match[1]
        for uri, description in usb_radios().items()
        if (match := re.search(r"serial=(\w+)", description))
    }
    matching = [uri for uri, serial in serials.items() if serial_matches(wanted, serial)]
    if len(matching) > 1:
        raise InputError(f"{len(matching)} radios have a serial that ends in {wanted}; give more")
    if not matching:
        attached = ", ".join(serials.values()) or f"none. {usb_remedy()}"
        raise DeviceError(f"no radio on USB has the serial {wanted}; attached: {attached}")
    return matching[0]
