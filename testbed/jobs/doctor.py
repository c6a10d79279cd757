"""Checks the installation and a radio, with a remedy for each fault."""

import json
import platform
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from testbed.errors import DeviceError, TestbedError
from testbed.files import replace_file
from testbed.jobs.measuring import run_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.pipeline.acquire import setup_of
from testbed.profile.loading import build_profile, layer_of
from testbed.profile.model import Profile
from testbed.radios.pluto import buffers, claims, habits, library, muting
from testbed.radios.pluto.radio import Pluto
from testbed.radios.pluto.unit import CALIBRATION, CARRIER, GAIN, POWERDOWN, STATE, PlutoUnit
from testbed.stopping import StopFlag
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
    habits: dict[str, Any] | None = None

    def check(self, name: str, action: Callable[[], str]) -> None:
        try:
            self.checks.append(Check(name, True, action()))
        except TestbedError as error:
            self.checks.append(Check(name, False, str(error)))

    def __str__(self) -> str:
        lines = [f"{'ok' if c.ok else 'FAILED':6}  {c.name}: {c.detail}" for c in self.checks]
        return "\n".join([f"testbed {self.testbed}, {self.system}", *lines])


def examine(
    uri: str | None, *, list_usb: bool, silence: bool, restore: bool, report: Path | None
) -> Examination:
    """With `report`, runs the self-test and writes everything there."""
    result = Examination()
    if uri and silence:  # Before anything else that could take time or fail.
        result.check("silence", lambda: _silence(uri))
    else:
        result.check("Qt", entry_points(group="testbed.gui")["check"].load())
    result.check("libiio", library.versions)
    if list_usb:
        result.check("USB", _attached)
    if uri and restore and not report:
        result.check("restore", lambda: _restore(uri))
    if uri:
        result.check("radio", lambda: _describe(uri, result))
    if uri and report:
        result.check("self-test", lambda: _self_test(uri, result))
        result.check("habits", lambda: _habits(uri, result))
        if restore:  # The self-test leaves the oscillator off.
            result.check("restore", lambda: _restore(uri))
        replace_file(report, json.dumps(asdict(result), indent=1) + "\n")
    return result


def _silence(uri: str) -> str:
    try:
        unit = PlutoUnit(uri)
    except DeviceError as error:
        raise DeviceError(f"{error} It may still be transmitting; unplug it.") from error
    with closing(unit):
        muting.silence(unit)
    return "the transmitter is muted and its oscillator is off"


def _restore(uri: str) -> str:
    with (
        closing(PlutoUnit(uri)) as unit,
        claims.turn_to_tune(unit),
        claims.claimed(unit, "tx"),
        claims.claimed(unit, "rx"),
        unit.talking(),
    ):
        muting.silence(unit)
        unit.set(STATE, "fdd")
        unit.set(CALIBRATION, "auto")
        for role, powerdown in POWERDOWN.items():
            buffers.set_kernel_buffers(unit, role)
            unit.set(powerdown, 0)
    return "the transmit oscillator is on for other programs, with the gain at its minimum"


def _attached() -> str:
    listed = "; ".join(f"{uri} {text}" for uri, text in library.usb_radios().items())
    return listed or f"no radios. {library.usb_remedy()}"


def radio_facts(uri: str) -> tuple[dict[str, Any], float | None]:
    """Its identity, settings and ranges; and its transmit gain, unless it is muted."""
    with closing(PlutoUnit(uri)) as unit, unit.talking():
        oscillator_on = not unit.number(POWERDOWN["tx"])
        gain_db = max(map(unit.number, muting.transmit_gains(unit)))
        facts = {
            **unit.clock_settings(),
            **{f"{role}_{k}": v for role in GAIN for k, v in unit.path_settings(role).items()},
            "carrier_range_hz": list(unit.limits(CARRIER["rx"])),
            "most_sample_rate_hz": unit.most_rate_hz(),
            "tx_gain_range_db": list(unit.limits(GAIN["tx"])),
            "rx_gain_range_db": list(unit.limits(GAIN["rx"])),
            "tx_oscillator_on": oscillator_on,
        }
    return facts, gain_db if oscillator_on and gain_db > muting.MUTED_DB else None


def _describe(uri: str, result: Examination) -> str:
    radio, gain_db = radio_facts(uri)
    result.radio, (low_hz, high_hz) = radio, radio["carrier_range_hz"]
    state = "The transmitter is muted."
    if not radio["tx_oscillator_on"]:
        state += " Its oscillator is off; --restore turns that on, as other programs expect."
    elif gain_db is not None:
        state = f"The transmitter is not muted ({gain_db:g} dB); --silence mutes it."
    return (
        f"{radio['model']}, serial {radio['serial']}, firmware {radio['firmware']}, "
        f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz. {state}"
    )


def _looped_back(uri: str) -> Profile:
    return build_profile(
        layer_of({"radio": {"kind": "pluto", "uri": uri, "digital_loopback": True}})
    )


def _habits(uri: str, result: Examination) -> str:
    with Pluto(setup_of(_looped_back(uri), StopFlag())) as radio:
        result.habits = found = habits.observe(radio.unit("rx"))
    is_placed = found["gaps_flagged_at_samples"] == found["gaps_found_at_samples"] != []
    return (
        f"the link carries about {found['link_samples_per_s'] / 1e6:.1f} MS/s, and a forced gap "
        + ("lay where it was flagged" if is_placed else "was not found where it was flagged")
    )


def _self_test(uri: str, result: Examination) -> str:
    report = run_link(_looped_back(uri), _SELF_TEST_PACKETS, Outputs(), Monitor())
    result.self_test = report.as_dict()
    for receiver in result.self_test["receivers"].values():
        del receiver["passes"][:-1]
    if failure := report.limit_failure(0):
        raise DeviceError(f"{failure}. Try another USB cable or port, and send the report in.")
    return f"{_SELF_TEST_PACKETS} packets came through the chip's digital loopback without error"
