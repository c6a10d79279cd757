"""How often `info` is right, silent or wrong about signals from an independent transmitter.

python -m benchmarks.blind [huge] [clear] [weak] [echo] [other] [field]

`field` reads the folder that TESTBED_FIELD_DATA names.
"""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.running import run_chosen, timed_command
from tests.pipeline.marking import (
    ESTIMATES,
    RECORDINGS,
    RIGHT,
    UNKNOWN,
    WRONG,
    facts_of,
    field_facts,
    has_layout,
    replayed,
    trial,
)
from tests.support.unknown import OTHER_SIGNALS, Signal, other_signal, random_signal


def _trials(seeds: range, **conditions: object) -> None:
    counts: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        found, facts = trial(random_signal(rng, **conditions), rng)
        counts.update(found.items())
        if wrong := {key: facts.get(key) for key, mark in found.items() if mark == WRONG}:
            print(f"seed {seed}: {wrong}", flush=True)
    print("| Estimate | Right | Not known | Wrong |\n|---|---|---|---|")
    for key in (*ESTIMATES, "replay"):
        print(f"| {key} |", *(f"{counts[key, mark]} |" for mark in (RIGHT, UNKNOWN, WRONG)))


def clear() -> None:
    _trials(range(1000, 1050))


def weak() -> None:
    _trials(range(2000, 2050), margin_db=(-6, 3))


def echo() -> None:
    _trials(range(3000, 3050), echo=0.5)


def other() -> None:
    print("| Signal | Trials | Given a symbol rate |\n|---|---|---|")
    seeds = range(30)
    for name in OTHER_SIGNALS:
        takes = (other_signal(np.random.default_rng(seed), name) for seed in seeds)
        count = sum(facts_of(take)["symbol_rate_hz"] is not None for take in takes)
        print(f"| {name} | {len(seeds)} | {count} |", flush=True)


def field() -> None:
    for name, (_, rate_hz, modulation) in RECORDINGS.items():
        facts, path, settings = field_facts(Path(os.environ["TESTBED_FIELD_DATA"]), name)
        frames = len(replayed(facts, path, settings)) if has_layout(facts) else None
        estimates = {key: facts[key] for key in ESTIMATES}
        print(f"{name}, {modulation} at {rate_hz:g}: {estimates}, {frames} frames", flush=True)


def huge() -> None:
    """It runs first, since a command's peak memory counts that of the process that starts it."""
    samples = Signal(frames=200).recorded(np.random.default_rng(0))
    for copies in (3, 600):
        with Path("take.cf32").open("wb") as file:
            for _ in range(copies):
                samples.tofile(file)
        time_s, peak_mb, facts = timed_command("info", "take.cf32")
        size_mb, period = copies * samples.nbytes / 1e6, facts["frame_period_symbols"]
        print(f"{size_mb:,.0f} MB: {time_s:.1f} s, {peak_mb:.0f} MB of memory, period {period}")


if __name__ == "__main__":
    run_chosen([huge, clear, weak, echo, other, field])
