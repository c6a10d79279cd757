"""Seeded runs through the public calls alone, so that they work on any revision.

As a program, it reads a case's name from each line and answers with its seconds and its counts.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

import testbed
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.outside import noise, qpsk, qpsk_bit_errors, rayleigh, through_taps

PROFILES = Path(__file__).parents[1] / "profiles"
PLAIN = {"frame.frequency_interleaving": False, "channel.taps": 4}
Counts = dict[str, list]


def _counts(report: testbed.Report) -> Counts:
    document = report.as_dict()
    return {"packets": list(document["packets"].values()), "warnings": document["warnings"]} | {
        name: [row["bit_errors"] for row in receiver["passes"]]
        for name, receiver in document["receivers"].items()
    }


def _run(profile: str, packets: int, receivers: str | None = None, **settings: object) -> Counts:
    try:
        report = testbed.run(profile, packets=packets, receivers=receivers, settings=settings)
    except testbed.InputError as error:  # An earlier revision may lack the profile.
        return {"refused": [str(error)]}
    return _counts(report)


@cache
def _recording() -> str:
    testbed.run(packets=300, settings={"channel.ebn0_db": 10, "passes": 1}, record="take")
    return "take"


@cache
def _described_frames(known: int, data: int, **radio: object) -> dict[str, object]:
    rng, points = np.random.default_rng(0), np.unique(qpsk(np.random.default_rng(0), 99))
    other, pattern = OtherRadio(**radio), known_pattern(rng, points, known + data, range(known))
    samples, symbols, _ = other.send(rng, pattern, points)
    np.save(f"{data}.npy", samples)
    return other.settings(pattern) | {"frame.known_symbols": pattern, "capture.sent": symbols}


def _described(known: int, data: int, **radio: object) -> Counts:
    settings = _described_frames(known, data, esn0_db=11, **radio)
    return _counts(testbed.replay(f"{data}.npy", settings=settings, receivers="iterated-soft"))


@cache
def _blocks(taps: int, symbols: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    sent = [qpsk(rng, symbols) for _ in range(count)]
    return [(each, through_taps(rng, each, rayleigh(rng, taps), 10)[0]) for each in sent]


def _equalize(receiver: str, taps: int, data: int, training: int, count: int) -> Counts:
    errors = 0
    for sent, received in _blocks(taps, data + training, count):
        known = {"training_positions": np.arange(training), "training_symbols": sent[:training]}
        passes = testbed.equalize(received, taps, receiver=receiver, passes=20, **known)
        errors += qpsk_bit_errors(passes[-1].decisions, sent)
    return {receiver: [errors]}


def _detect(receiver: str) -> Counts:
    rng = np.random.default_rng(0)
    sent = qpsk(rng, 32 * 4000).reshape(32, -1)
    received = noise(rng, 32 * 40, 1 / 40).reshape(40, 32) @ sent
    received += noise(rng, received.size, 0.08).reshape(received.shape)
    known = {"training_positions": np.arange(200), "training_symbols": sent[:, :200]}
    passes = testbed.detect(received, receiver=receiver, **known)
    return {receiver: [qpsk_bit_errors(passes[-1].decisions, sent)]}


CASES: dict[str, Callable[[], Counts]] = {
    **{path.stem: partial(_run, path.stem, 10) for path in sorted(PROFILES.glob("*.yaml"))},
    **{path.stem: partial(_run, path.stem, 1) for path in sorted(PROFILES.glob("*/*.yaml"))},
    "true channel": partial(_run, "default", 20, "iterated-soft+true,iterated+true,mmse-le+true"),
    "true baselines": partial(
        _run,
        "default",
        20,
        "mlsd,mlsd+true,mmse-dfe,mmse-dfe+true,rls-dfe,rls-dfe+true",
        **PLAIN | {"frame.modulation": "16qam", "channel.taps": [1, 0.3], "channel.ebn0_db": 14},
    ),
    "users' baselines": partial(
        _run,
        "eight-users",
        10,
        "iterated-soft,iterated,mmse,decorrelator,multistage,rls-linear",
        **{"channel.model": "flat", "channel.ebn0_db": 6, "users.signatures": "hadamard"},
    ),
    "coded users": partial(_run, "eight-users", 3, **{"frame.code": "1/2", "channel.ebn0_db": 3}),
    "lost packets": partial(_run, "default", 40, **{"channel.ebn0_db": -3.5}),
    "described": partial(_described, 100, 900, taps=(0.5, 1, -0.5j, 0, 0.3), frames=40, ppm=40),
    "short frames": partial(_described, 64, 500, taps=(1, 0.5j, -0.3), frames=448, ppm=10),
    "replay": lambda: _counts(
        testbed.replay(_recording(), receivers="iterated-soft", settings={"passes": 10}, workers=1)
    ),
    "W1 soft": partial(_equalize, "iterated-soft", 128, 10_000, 1000, 60),
    "W1 hard": partial(_equalize, "iterated", 128, 10_000, 1000, 10),
    "W2 soft": partial(_equalize, "iterated-soft", 16, 4096, 256, 150),
    "W2 hard": partial(_equalize, "iterated", 16, 4096, 256, 40),
    **{f"detect {name}": partial(_detect, name) for name in ("iterated-soft", "iterated", "mmse")},
}

if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for line in sys.stdin:
        start_s = time.process_time()
        counts = CASES[line.strip()]()
        print(json.dumps([time.process_time() - start_s, counts]), flush=True)
