"""Keeps two programs from harming each other on one Pluto: one may send, and one listen."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import gettempdir

from testbed.files import held, lock_file
from testbed.radios.pluto.buffers import is_open
from testbed.radios.pluto.library import BusyError
from testbed.radios.pluto.unit import PlutoUnit, Role

_TUNING_WAIT_S = 30  # Tuning takes a second or two.
_IIOD_PORT = "30431"
_REMEDIES = {
    "tx": "sending through it. Close that program; `testbed doctor --uri {} --silence` mutes it.",
    "rx": "receiving through it. Close that program.",
}


def name_of(unit: PlutoUnit) -> str:
    """The same over USB and the network. Virtual units share serials, and differ by port."""
    port = re.search(r":(\d+)$", unit.uri) if unit.uri.startswith("ip:") else None
    serial = unit.identity["serial"].strip("0")
    return f"{serial} {port[1] if port else _IIOD_PORT}" if serial else unit.uri


def turn_to_tune(unit: PlutoUnit) -> AbstractContextManager[None]:
    """Commands claim and tune a unit one after the other, so each sees what the last has set."""
    refusal = BusyError(f"the radio at {unit.uri} is busy: another command is still tuning it.")
    return held(_lock_file(unit, "tuning"), refusal, _TUNING_WAIT_S)


@contextmanager
def claimed(unit: PlutoUnit, role: Role) -> Iterator[None]:
    """Enter it in your turn to tune.

    iiod lets clients share a buffer, and `run` has none between captures, so a lock on this host
    does the work. Other programs and hosts show only while they have a buffer open.
    """
    remedy = _REMEDIES[role].format(unit.uri)
    refusal = BusyError(f"the radio at {unit.uri} is busy: another program is {remedy}")
    with held(_lock_file(unit, role), refusal):
        with unit.talking():
            if is_open(unit, role):
                raise refusal
        yield


def is_in_use(unit: PlutoUnit, role: Role) -> bool:
    """For a role that this command does not hold. Ask in your turn to tune."""
    try:
        with claimed(unit, role):
            return False
    except BusyError:
        return True


def _lock_file(unit: PlutoUnit, purpose: str) -> Path:
    return lock_file(Path(gettempdir()), f"{name_of(unit)} {purpose}")
