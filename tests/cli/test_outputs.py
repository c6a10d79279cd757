"""Outputs that are pipes, and disks that are full."""

import json
import resource
import shlex
import signal
import subprocess
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

import testbed
from tests.support.product import COMMAND, command, received
from tests.support.scores import SHORT

DATA = np.random.default_rng(0).bytes(3000)
TAPE = """
import numpy as np

class Tape:
    buffers = np.array_split(np.fromfile("tx.sigmf-data", np.complex64)[:{}], 20)

    def read(self):
        return self.buffers.pop(0) if self.buffers else None
"""


@pytest.fixture
def sent():
    Path("sent.bin").write_bytes(DATA)
    testbed.waveform(out="tx", payload="sent.bin")


def in_shell(line):
    return subprocess.run(f"{shlex.join(COMMAND)} {line}", shell=True, capture_output=True)


@pytest.mark.parametrize(("end", "before"), [("| cat > got", b""), (">> got", b"kept")])
@pytest.mark.usefixtures("sent")
def test_a_payload_goes_to_standard_output_and_the_report_aside(end, before):
    Path("got").write_bytes(before)
    done = in_shell(f"replay tx --payload-out /dev/stdout --json {end}")
    assert Path("got").read_bytes() == before + DATA
    assert b'"crc_failed": 0' in done.stderr


@pytest.mark.usefixtures("sent")
def test_so_do_a_table_and_an_export():
    assert len(in_shell("replay tx --packets-csv /dev/stdout").stdout.splitlines()) == 1 + 4
    archive = np.load(BytesIO(in_shell("replay tx --export /dev/stdout").stdout))
    assert archive["number"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("samples", "status"), [(None, 0), (25_000, 1), (100, 1)])
@pytest.mark.usefixtures("sent")
def test_a_listener_that_ends_without_its_file_fails(samples, status):
    Path("tape.py").write_text(TAPE.format(samples))
    done = command("rx", "--set=radio.kind=tape:Tape", "--payload-out=got.bin")
    assert done.returncode == status
    assert (done.stderr.splitlines()[-1].startswith("Error:")) == bool(status)
    assert done.stdout.startswith("Packets:")


def with_files_up_to(size_bytes, *words):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))

    return command(*words, "--json", preexec_fn=limit)


@pytest.mark.parametrize("old", [None, b"the last export"])
@pytest.mark.parametrize("share", [0.1, 0.9], ids=["while receiving", "while packing"])
def test_an_export_that_does_not_fit_leaves_no_broken_archive(old, share):
    received(8, SHORT)
    testbed.replay("take", export="whole.npz")
    if old:
        Path("x.npz").write_bytes(old)
    room_bytes = int(share * Path("whole.npz").stat().st_size)
    done = with_files_up_to(room_bytes, "replay", "take", "--export=x.npz", "--force")
    assert (done.returncode, "is kept" in done.stderr) == (3, False)
    assert "cannot write x.npz" in done.stderr
    assert [path.read_bytes() for path in Path().glob("*x.npz")] == ([old] if old else [])
    assert not list(Path().glob(".*"))
    assert json.loads(done.stdout)["packets"]["detected"] > 0


@pytest.mark.usefixtures("sent")
def test_a_listener_whose_recording_fills_the_disk_still_reports():
    Path("tape.py").write_text(TAPE.format(None))
    room_bytes = int(0.95 * Path("tx.sigmf-data").stat().st_size)
    done = with_files_up_to(room_bytes, "rx", "--set=radio.kind=tape:Tape", "--record=take")
    assert (done.returncode, "cannot write take.sigmf-data" in done.stderr) == (3, True)
    assert json.loads(done.stdout)["packets"]["detected"] >= 3
