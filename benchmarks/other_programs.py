"""Checks the driver through libiio's own server, and the virtual Pluto with GNU Radio's blocks.

iiod listens on every interface and advertises itself, and GNU Radio looks a name up when an address
fails. So this starts itself again in a network namespace that has nothing but loopback.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.running import run_chosen
from testbed.jobs.virtual_bench import virtual_bench
from testbed.profile.loading import layer_of
from testbed.radios.virtual.description import ADC, PHY, RX, RX_LO, TX, TX_LO
from testbed.radios.virtual.device import VirtualPluto
from tests.support.pluto import MUTED, SLOW, flags, transmitter_state, wait_until
from tests.support.product import COMMAND, command, command_json, counts, errors

_NEEDED = (
    "Unpack iiod without installing its service, and name it in IIOD:\n"
    "  apt-get install gnuradio libiio-utils libaio1 libavahi-client3\n"
    "  apt-get download iiod && dpkg -x iiod_*.deb iiod && export IIOD=$PWD/iiod/usr/sbin/iiod"
)
_GNU_RADIO = Path(__file__).parent / "peers/gnu_radio_pluto.py"
_PORTS = count(31000)  # The namespace is ours alone.


def _check(claim: str, holds: object) -> None:
    print(f"{'ok' if holds else 'FAILED':6}  {claim}", flush=True)
    if not holds:
        sys.exit(1)


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _behind_iiod(*, pair: bool = False) -> Iterator[list[tuple[str, VirtualPluto]]]:
    with ExitStack() as stack:
        units = []
        for server in stack.enter_context(virtual_bench(layer_of(None), pair=pair)):
            port = next(_PORTS)
            words = [os.environ["IIOD"], "-u", server.uri, "-p", str(port)]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            iiod = stack.enter_context(subprocess.Popen(words, **quiet))
            stack.callback(iiod.kill)
            wait_until(lambda port=port: _answers(port), iiod)
            units.append((f"ip:127.0.0.1:{port}", server.unit))
        yield units


def run() -> None:
    with _behind_iiod() as [(uri, unit)]:
        report = command_json("run", *flags(uri), "--packets=100")
        _check("100 packets without error", (*counts(report), errors(report)[-1]) == (100, 0, 0, 0))
        _check("no warning", not report["warnings"])
        long = flags(uri, SLOW | {"radio.capture_samples": 2**22})
        report = command_json("run", *long, "--packets=300")
        _check("one capture of 5.4 s does not time out", counts(report) == (300, 0, 0))
        _check("only 915 MHz was used", {e.carrier_hz for e in unit.radiated.entries} == {915e6})
        _check(
            "muted, with 4 buffers",
            (transmitter_state(uri), unit.kernel_buffers[ADC]) == (MUTED, 4),
        )


def tx_and_rx() -> None:
    Path("sent.bin").write_bytes(np.random.default_rng(0).bytes(200_000))
    with _behind_iiod(pair=True) as [(first, sender), (second, listener)]:
        words = [*COMMAND, "tx", "--payload=sent.bin", *flags(first, SLOW)]
        with subprocess.Popen(words, stdout=subprocess.DEVNULL) as tx:
            try:
                wait_until(lambda: any(e.source == "samples" for e in sender.radiated.entries), tx)
                _check("a second sender is refused", command("tx", *flags(first)).returncode == 3)
                report = command_json("rx", *flags(second, SLOW), "--payload-out=got.bin")
            finally:
                tx.terminate()
        _check("the file is intact", Path("got.bin").read_bytes() == Path("sent.bin").read_bytes())
        _check(
            "no packet was lost", report["packets"]["missed"] == report["packets"]["damaged"] == 0
        )
        _check("the listener radiated nothing", not listener.radiated.entries)
        _check("the sender ended muted", (tx.returncode, transmitter_state(first)) == (0, MUTED))


def self_test() -> None:
    with _behind_iiod() as [(uri, unit)]:
        done = command("doctor", "--uri", uri, "--self-test=report.json")
        _check("the self-test passes", done.returncode == 0)
        found = json.loads(Path("report.json").read_text())["habits"]
        gaps = found["gaps_flagged_at_samples"], found["gaps_found_at_samples"]
        _check(f"a forced gap is flagged where it lies: {gaps}", gaps[0] == gaps[1] != [])
        _check("an open buffer shows as busy", found["open_buffers_show"])
        _check("nothing was radiated", not unit.radiated.entries)


def gnu_radio() -> None:
    carrier_hz, rate_hz, tone_hz = 433_000_000, 2_400_000, 300_000
    with virtual_bench(layer_of(None)) as [server]:
        numbers = map(str, (carrier_hz, rate_hz, tone_hz))
        words = ["/usr/bin/python3", _GNU_RADIO, server.uri, *numbers, "heard.npy"]
        subprocess.run(words, check=True, timeout=120, stdout=subprocess.DEVNULL)
        number = server.unit.attributes.number
        tuned = [number(each, "frequency") for each in (TX_LO, RX_LO)]
        tuned += [number(RX, "sampling_frequency"), *(number(p, "hardwaregain") for p in (TX, RX))]
        _check(f"GNU Radio tuned it: {tuned}", tuned == [carrier_hz, carrier_hz, rate_hz, -25, 33])
        heard = np.load("heard.npy")
        spectrum = np.abs(np.fft.fft(heard)) / len(heard)
        found_hz = np.fft.fftfreq(len(heard), 1 / rate_hz)[np.argmax(spectrum)]
        # A quarter of full scale, through both gains and the cable's 20 dB.
        excess_db = 20 * np.log10(spectrum.max() / 0.25) - (-25 + 33 - 20)
        _check(f"the tone came back at {found_hz:,.0f} Hz", found_hz == tone_hz)
        _check(f"its level is right to {excess_db:+.2f} dB", abs(excess_db) < 0.3)
        report = command_json("run", *flags(server.uri), "--packets=3")
        _check("the driver works after it", counts(report) == (3, 0, 0))
        _check("calibration is automatic", server.unit.read((PHY,), "calib_mode") == "auto")


def _is_isolated() -> bool:
    return [name for _, name in socket.if_nameindex()] == ["lo"]


if __name__ == "__main__":
    if not shutil.which(os.environ.get("IIOD", "")):
        sys.exit(_NEEDED)
    os.environ["IIOD"] = str(Path(shutil.which(os.environ["IIOD"])).resolve())
    if not os.environ.get("TESTBED_ISOLATED"):
        again = [sys.executable, "-m", "benchmarks.other_programs", *sys.argv[1:]]
        inside = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh", *again]
        words = ["unshare", "--map-root-user", "--net", *inside]
        # D-Bus reaches out of the namespace, and the host's Avahi would do the advertising.
        no_bus = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={os.devnull}"}
        os.execvpe(words[0], words, os.environ | no_bus | {"TESTBED_ISOLATED": "1"})
    if not _is_isolated():
        sys.exit("The network namespace has more than loopback, so nothing was started.")
    run_chosen([run, tx_and_rx, self_test, gnu_radio])
