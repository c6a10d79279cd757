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
    from testbed.api.sweeps import report, reproduce, sweep
    from testbed.receivers.plugins import Observation
    from testbed.receivers.receiver import Pass
    from testbed.scoring.report import Report

__all__ = [
    "DeviceError",
    "InputError",
    "Observation",
    "Pass",
    "Report",
    "TestbedError",
    "convert",
    "detect",
    "equalize",
    "info",
    "replay",
    "report",
    "reproduce",
    "run",
    "rx",
    "sweep",
    "tx",
    "waveform",
]

# Loaded on first use, so that `import testbed` and `testbed --help` stay quick.
_HOMES = {
    "api.commands": ("convert", "info", "replay", "run", "rx", "tx", "waveform"),
    "api.detect": ("detect",),
    "api.equalize": ("equalize",),
    "api.sweeps": ("report", "reproduce", "sweep"),
    "receivers.receiver": ("Pass",),
    "receivers.plugins": ("Observation",),
    "scoring.report": ("Report",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"testbed.{module}"), name)
    raise AttributeError(f"module 'testbed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
