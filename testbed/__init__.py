"""An SDR testbed for iterated-decision equalization.

The names in `__all__` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from testbed.errors import DeviceError, InputError, TestbedError
from testbed.version import __version__ as __version__

if TYPE_CHECKING:
    from testbed.api.commands import convert, info, replay, run, rx, tx, waveform
    from testbed.api.detect import detect
    from testbed.api.equalize import equalize
    from testbed.api.link import Packet, Transmission, emulate, receive, transmit
    from testbed.api.sweeps import report, reproduce, sweep
    from testbed.receivers.passes import Pass
    from testbed.receivers.plugins.loop import IteratedSoft
    from testbed.receivers.plugins.observation import Observation
    from testbed.scoring.report import Report
    from testbed.sweeps.report import SweepReport

__all__ = [
    "DeviceError",
    "InputError",
    "IteratedSoft",
    "Observation",
    "Packet",
    "Pass",
    "Report",
    "SweepReport",
    "TestbedError",
    "Transmission",
    "convert",
    "detect",
    "emulate",
    "equalize",
    "info",
    "receive",
    "replay",
    "report",
    "reproduce",
    "run",
    "rx",
    "sweep",
    "transmit",
    "tx",
    "waveform",
]

# Loaded on first use, so that `import testbed` and `testbed --help` stay quick.
_HOMES = {
    "api.commands": ("convert", "info", "replay", "run", "rx", "tx", "waveform"),
    "api.detect": ("detect",),
    "api.equalize": ("equalize",),
    "api.link": ("Packet", "Transmission", "emulate", "receive", "transmit"),
    "sweeps.report": ("SweepReport",),
    "api.sweeps": ("report", "reproduce", "sweep"),
    "receivers.passes": ("Pass",),
    "receivers.plugins.observation": ("Observation",),
    "receivers.plugins.loop": ("IteratedSoft",),
    "scoring.report": ("Report",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"testbed.{module}"), name)
    raise AttributeError(f"module 'testbed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
