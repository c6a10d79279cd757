"""Short ways to drive the product."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import testbed
from testbed.dsp.compiled import COMPILING
from tests.support.forked import run_forked

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "testbed"]


def command(*arguments, **options):
    """With any of `subprocess.run`'s options, it starts a new Python, as a user's command does."""
    words = [*map(str, arguments)]
    if not options and sys.platform == "linux":
        done = run_forked(words, timeout_s=300)
    else:
        done = subprocess.run(
            [*COMMAND, *words], capture_output=True, text=True, timeout=300, **options
        )
    done.stderr = done.stderr.replace(f"{COMPILING}\n", "")  # It depends on which tests came first.
    return done


def command_json(*arguments):
    done = command(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=_refuse)


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def run(packets, settings=None, **options):
    return testbed.run(packets=packets, settings=settings, **options).as_dict()


def rows(report, receiver=None):
    return report["receivers"][receiver or next(iter(report["receivers"]))]["passes"]


def errors(report, receiver=None):
    return [row["bit_errors"] for row in rows(report, receiver)]


def counts(report):
    """Those that were detected, missed, and not whole."""
    packets = report["packets"]
    return packets["detected"], packets["missed"], packets["damaged"] + packets["truncated"]


def read_pair(stem):
    """A recording's samples and its packets' (start, stop), read without the product."""
    meta = json.loads(Path(f"{stem}.sigmf-meta").read_text())
    integers = meta["global"]["core:datatype"] == "ci16_le"
    parts = np.fromfile(f"{stem}.sigmf-data", "<i2" if integers else "<f4").astype(np.float32)
    spans = [
        (note["core:sample_start"], note["core:sample_start"] + note["core:sample_count"])
        for note in meta["annotations"]
    ]
    return (parts / (32768 if integers else 1)).view(np.complex64), spans


def received(packets, settings=None):
    """An emulated reception: its samples, its packets' spans and its report."""
    report = run(packets, settings, record="take", force=True)
    return *read_pair("take"), report


def transmitted(packets=None, settings=None, payload=None):
    testbed.waveform(out="tx", packets=packets, settings=settings, payload=payload, force=True)
    return read_pair("tx")


def replay_samples(samples, settings=None, **options):
    np.asarray(samples, np.complex64).tofile("samples.cf32")
    return testbed.replay("samples.cf32", settings=settings, **options).as_dict()
