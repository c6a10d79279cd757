"""A transmitter is muted even when its program is killed or crashes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Lock

import psutil
import pytest

import testbed
from testbed.radios import guardian
from testbed.radios.guardian import Guardian
from testbed.radios.pluto.radio import Pluto
from testbed.radios.virtual.description import TX, TX_LO
from tests.support.pluto import MUTED, SLOW, flags, on, wait_until
from tests.support.product import COMMAND, run

pytestmark = pytest.mark.usefixtures("libiio")

MANY = "--packets=100000"


def state(server):
    """From inside, since over USB nobody else can connect."""
    number = server.unit.attributes.number
    return number(TX, "hardwaregain"), number(TX_LO, "powerdown")


def guardians():
    return [each for each in psutil.Process().children() if guardian.__file__ in each.cmdline()]


@contextmanager
def transmitting(server, words):
    """Until the block ends. What is left of the program's group is then killed."""
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            wait_until(lambda: server.unit.attributes.is_buffer_selected, process)
            wait_until(lambda: state(server) == (-30, 0), process)
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def python(code):
    return [sys.executable, "-c", f"import os, threading, time, testbed\n{code}"]


@pytest.mark.parametrize("is_on_usb", [False, True], ids=["ip", "usb"])
@pytest.mark.parametrize(
    ("verb", "end"),
    [
        ("tx", signal.SIGKILL),
        ("run", signal.SIGKILL),
        ("gui", signal.SIGSEGV),
        ("python", signal.SIGABRT),
    ],
)
def test_the_radio_is_muted_after_its_programs_whole_group_dies(serve, verb, end, is_on_usb):
    (server,) = serve(is_on_usb=is_on_usb)
    words = {
        "tx": [*COMMAND, "tx", *flags(server.uri)],
        "run": [*COMMAND, "run", MANY, *flags(server.uri)],
        "gui": [*COMMAND, "gui", MANY, *flags(server.uri)],
        "python": python(f"testbed.tx({on(server.uri)})"),
    }[verb]
    with transmitting(server, words) as process:
        os.killpg(process.pid, end)
        assert "It is muted now." in process.stderr.read()
    assert (state(server), process.returncode) == (MUTED, -end)
    assert server.unit._on_air() == []


def test_so_it_is_when_a_script_ends_while_its_thread_sends(server):
    code = f"threading.Thread(target=testbed.tx, args=[{on(server.uri)}], daemon=True).start()\n"
    with transmitting(server, python(code + "while not os.path.exists('end'): time.sleep(0.01)")):
        Path("end").touch()
        wait_until(lambda: state(server) == MUTED)


def test_and_when_a_forked_child_keeps_the_programs_connections_open(server):
    code = f"threading.Thread(target=testbed.tx, args=[{on(server.uri)}]).start()\n"
    code += "while not os.path.exists('fork'): time.sleep(0.01)\n"
    code += "os.kill(os.getpid(), 9) if os.fork() else time.sleep(300)"
    with transmitting(server, python(code)):
        Path("fork").touch()
        wait_until(lambda: state(server) == MUTED)


def test_it_outlives_a_supervisors_signal_and_waits_for_usb_to_be_free(serve):
    (server,) = serve(is_on_usb=True)
    with transmitting(server, [*COMMAND, "tx", *flags(server.uri)]) as process:
        server.contexts.add(other := object())
        (child,) = psutil.Process(process.pid).children()
        child.terminate()
        process.kill()
        time.sleep(2)
        assert state(server) == (-30, 0)
        server.contexts.discard(other)
        assert "It is muted now." in process.stderr.read()
    assert state(server) == MUTED


def test_a_job_that_ends_well_leaves_no_process_and_no_second_muting(server, capfd):
    during, connections, accept = [], [], server.verify_request
    server.verify_request = lambda *given: connections.append(1) or accept(*given)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pluto, "receive", lambda _: during.extend(guardians()) or iter(()))
        run(1, on(server.uri))
    assert (len(during), guardians(), capfd.readouterr().err) == (1, [], "")
    assert len(connections) == 2  # The context, and the probe of its receive buffer.


def test_a_listener_has_none(server, monkeypatch):
    monkeypatch.setattr(Guardian, "watch", lambda *_: pytest.fail("it could mute another sender"))
    assert testbed.rx(on(server.uri, SLOW), duration_s=0.01).packets.detected == 0


def test_an_interrupt_that_cuts_the_muting_short_leaves_it_to_the_guardian(serve, monkeypatch):
    (server,) = serve(is_on_usb=True)
    monkeypatch.setattr(Pluto, "silence", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        run(1, on(server.uri))
    assert state(server) == MUTED


@pytest.mark.parametrize("program", ["/absent/python", "/bin/true"])
def test_nothing_is_sent_without_one(server, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    with pytest.raises(testbed.DeviceError, match="nothing was sent"):
        run(1, on(server.uri))
    assert not server.unit.radiated.entries


def test_it_gives_up_in_the_end_and_says_so(monkeypatch):
    monkeypatch.setattr(guardian, "_PATIENCE_S", 0)
    outcome = guardian._outcome(guardian.pickle.dumps(partial(open, "absent")))
    assert "may still be transmitting" in outcome


OWN_RADIO = """
import os

class Mine:
    def open(self, settings):
        self.note(f"open at {settings['carrier_hz']:g}")

    def send(self, samples):
        self.note("on")
        os.kill(os.getpid(), 9)

    def silence(self):
        self.note("off")

    def note(self, event):
        with open("log", "a") as log:
            print(event, file=log)
"""


@pytest.mark.parametrize("given_as", ["a name", "an object"])
def test_a_users_own_radio_is_opened_anew_and_silenced(given_as):
    Path("own.py").write_text(OWN_RADIO)
    words = {
        "a name": [*COMMAND, "tx", "--set=radio.kind=own:Mine"],
        "an object": python(OWN_RADIO + "testbed.tx({'radio.kind': Mine()})"),
    }[given_as]
    assert "It is muted now." in subprocess.run(words, capture_output=True, text=True).stderr
    opened = "open at 9.15e+08"
    assert Path("log").read_text().splitlines() == [opened, "on", opened, "off"]


def test_one_that_no_other_process_can_have_gets_a_warning():
    class Held:
        lock = None

        def exchange(self, samples):
            return samples

        def silence(self):
            pass

    radio = Held()
    assert run(1, {"radio.kind": radio})["warnings"] == []
    radio.lock = Lock()
    assert "nothing mutes it if" in run(1, {"radio.kind": radio})["warnings"][0]
