"""Checks the installation and a radio, with a remedy for each fault."""

import json
import platform
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from testbed.errors import DeviceError, TestbedError
from testbed.files import replace_file
from testbed.jobs.measuring import run_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.pluto import library
from testbed.radios.pluto.unit import MUTED_DB, RX, RX_LO, TX_LO, PlutoUnit
from testbed.version import __version__

_SELF_TEST_PACKETS = 10


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str


@dataclass
class Examination:
    version: int = 1
    testbed: str = __version__
    system: str = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    checks: list[Check] = field(default_factory=list)
    radio: dict[str, Any] | None = None
    self_test: dict[str, Any] | None = None

    def check(self, name: str, action: Callable[[], str]) -> None:
        try:
            self.checks.append(Check(name, True, action()))
        except TestbedError as error:
            self.checks.append(Check(name, False, str(error)))

    def __str__(self) -> str:
        lines = [f"{'ok' if c.ok else 'FAILED':6}  {c.name}: {c.detail}" for c in self.checks]
        return "\n".join([f"testbed {self.testbed}, {self.system}", *lines])


def examine(uri: str | None, *, list_usb: bool, silence: bool, report: Path | None) -> Examination:
    """With `report`, runs the self-test and writes everything there."""
    result = Examination()
    if uri and silence:  # Before anything else that could take time or fail.
        result.check("silence", lambda: _silence(uri))
    else:
        result.check("Qt", entry_points(group="testbed.gui")["check"].load())
    result.check("libiio", library.versions)
    if list_usb:
        result.check("USB", _attached)
    if uri:
        result.check("radio", lambda: _describe(uri, result))
    if uri and report:
        result.check("self-test", lambda: _self_test(uri, result))
        replace_file(report, json.dumps(asdict(result), indent=1) + "\n")
    return result


def _silence(uri: str) -> str:
    try:
        unit = PlutoUnit(uri)
    except DeviceError as error:
        raise DeviceError(f"{error} It may still be transmitting; unplug it.") from error
    unit.silence()
    return "the transmitter is muted and its oscillator is off"


def _attached() -> str:
    return "; ".join(f"{uri} {text}" for uri, text in library.usb_radios().items()) or "no radios"


def _describe(uri: str, result: Examination) -> str:
    unit = PlutoUnit(uri)
    with unit.talking():
        low_hz, high_hz = unit.limits(RX_LO, "frequency")
        oscillator_on = unit.attribute(TX_LO, "powerdown").value.strip() == "0"
        result.radio = radio = {
            **unit.read_back(),
            "carrier_range_hz": [low_hz, high_hz],
            "rx_gain_range_db": list(unit.limits(RX, "hardwaregain")),
            "tx_oscillator_on": oscillator_on,
        }
    state = "The transmitter is muted."
    if oscillator_on and radio["tx_gain_db"] > MUTED_DB:
        state = f"The transmitter is not muted ({radio['tx_gain_db']:g} dB); --silence mutes it."
    return (
        f"{radio['model']}, serial {radio['serial']}, firmware {radio['firmware']}, "
        f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz. {state}"
    )


def _self_test(uri: str, result: Examination) -> str:
    settings = {"radio": {"kind": "pluto", "uri": uri, "digital_loopback": True}}
    report = run_link(build_profile(layer_of(settings)), _SELF_TEST_PACKETS, Outputs(), Monitor())
    result.self_test = report.as_dict()
    for receiver in result.self_test["receivers"].values():
        del receiver["passes"][:-1]
    if failure := report.limit_failure(0):
        raise DeviceError(f"{failure}. Try another USB cable or port, and send the report in.")
    return f"{_SELF_TEST_PACKETS} packets came through the chip's digital loopback without error"
