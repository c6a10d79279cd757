"""Pins a release: writes what it offers, and small files that it made, into a new folder.

python -m tests.promises.pin tests/promises/releases/COMMIT     from that release's checkout
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np

import testbed
from tests.promises import surface
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.outside import qpsk
from tests.support.product import COMMAND, command_json

SHORT = {"frame.data_symbols": 300, "frame.training_symbols": 64, "channel.taps": 4}
LETTER = b"Dear receiver, these bytes must come out whole in every later release. " * 2
PROFILE = """\
version: 1
seed: 7
passes: 4
receivers: [iterated, mmse-dfe, iterated-soft+true]
frame: {modulation: 8PSK, data_symbols: 400, training_symbols: 64, frequency_interleaving: false}
waveform: {sample_rate_hz: 3e6, rolloff: 0.35, center_offset_hz: 200_000}
channel: {taps: [1, 0.5-0.2j, [0, 0.3]], ebn0_db: 9, oscillator_ppm: -30, adc_bits: none}
"""


@contextmanager
def virtual_pluto():
    words = [*COMMAND, "virtual-pluto", "--port=0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


def write_recordings(uri):
    """Gives each one's options for `replay`."""
    users = {"users.count": 2, "frame.data_symbols": 200, "channel.model": "flat"}
    pluto = {"radio.kind": "pluto", "radio.uri": uri, "radio.impair": True}
    links = {
        "plain": {"channel.ebn0_db": 5},
        "coded": {"frame.code": "1/2", "channel.ebn0_db": 4},
        "users": users | {"channel.ebn0_db": 5},
        "pluto": pluto,
        "antennas": {"channel.antennas": 2, "channel.ebn0_db": 2},
        "ldpc": {"frame.code": "ldpc-1/2", "channel.ebn0_db": 4},
        "epa": {"channel.model": "epa", "channel.taps": 16, "channel.ebn0_db": 5},
    }
    for name, settings in links.items():
        testbed.run(packets=2, settings=SHORT | settings, record=name)
    Path("letter.txt").write_bytes(LETTER)
    testbed.waveform(out="file", payload="letter.txt", settings=SHORT)
    rng, radio = np.random.default_rng(0), OtherRadio(frames=2, per_symbol=2, esn0_db=9)
    points = np.unique(qpsk(rng, 100))
    known = known_pattern(rng, points, 300, range(64))
    samples, symbols, _ = radio.send(rng, known, points)
    np.save("described.npy", samples.astype(np.complex64))
    np.save("sent.npy", symbols.astype(np.complex64))
    reading = {"datatype": None, "variable": None, "channel": None, "swap_iq": False}
    reading |= {"start_s": 0, "duration_s": 1, "sent": "sent.npy"}
    return {name: {} for name in links} | {
        "file": {"payload": "letter.txt"},
        "described.npy": {"settings": radio.settings(known) | {"capture": reading}},
    }


def write_unfinished_sweep():
    """Stopped once the first point is done and the second has begun."""
    settings = SHORT | {"receivers": ["iterated-soft", "mmse-le"], "passes": 3}
    settings |= {"sweep.over": {"channel.ebn0_db": [3, 12, 14]}, "sweep.max_packets": 400}
    Path("sweep.yaml").write_text(json.dumps(settings) + "\n")
    with subprocess.Popen([*COMMAND, "sweep", "sweep.yaml", "--out=sweep", "--workers=1"]) as job:
        while not Path("sweep/points/0001.json").exists():
            time.sleep(0.01)
        job.send_signal(signal.SIGINT)
    return stored_rows("sweep")


def write_finished_sweep():
    """Coded, over standard channels, and with a point that loses packets."""
    settings = SHORT | {"receivers": "iterated-soft", "passes": 3, "frame.code": "1/2"}
    settings |= {"sweep.over": {"channel.model": ["epa", "etu"], "channel.ebn0_db": [-9, 3]}}
    testbed.sweep(out="finished", settings=settings | {"sweep.max_packets": 20}, workers=1)
    return stored_rows("finished")


def stored_rows(folder):
    """It leaves only what cannot be drawn again."""
    rows = command_json("report", folder)["rows"]
    for path in Path(folder).iterdir():
        if path.name not in ("sweep.json", "points", "results.csv"):
            path.unlink()
    return rows


def pin(folder):
    folder.mkdir(parents=True)
    with virtual_pluto() as uri:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            parts = surface.commands, surface.calls, surface.profile_keys, surface.outputs
            facts = {part.__name__: part() for part in parts}
            facts["radio_outputs"] = surface.radio_outputs(uri)
        with chdir(folder):
            replays = write_recordings(uri)
    with chdir(folder):
        Path("profile.yaml").write_text(PROFILE)
        results = {
            "recordings": {
                name: {
                    "options": options,
                    "info": testbed.info(name),
                    "report": testbed.replay(name, **options).as_dict(),
                }
                for name, options in replays.items()
            },
            "profile": testbed.run("profile.yaml", packets=20).as_dict(),
            "sweep": write_unfinished_sweep(),
            "finished": write_finished_sweep(),
        }
        bundled = Path(testbed.__file__).parents[1] / "profiles"
        facts["profiles"] = sorted(path.stem for path in bundled.rglob("*.yaml"))
        Path("surface.json").write_text(json.dumps(facts, indent=0) + "\n")
        Path("results.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    pin(Path(sys.argv[1]).resolve())
