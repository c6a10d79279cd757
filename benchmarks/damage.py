"""Damages clean recordings at random, and replays sound ones through fading, for docs/figures.md.

python -m benchmarks.damage [NAME]...
"""

from collections import Counter

import numpy as np

from benchmarks.running import run_chosen
from tests.support.damage import FORMATS, damaged, described_frames, random_damage, verdict
from tests.support.fading import faded
from tests.support.other_radio import FINE
from tests.support.product import received, replay_samples

QUICK = {"receivers": "mmse-le", "frame.data_symbols": 1000, "frame.training_symbols": 100}


def random() -> None:
    for name, make in FORMATS.items():
        clean, rng = make(), np.random.default_rng(7)
        cases = (damaged(clean.samples, *random_damage(rng, clean)) for _ in range(100))
        print(f"{name}: {dict(Counter(verdict(clean.replay(each), clean) for each in cases))}")


def fades() -> None:
    for paths, doppler_hz in (1, 300), (2, 80), (2, 1000), (16, 800):
        channel = {"taps": paths, "doppler_hz": doppler_hz, "power_fading": True, "ebn0_db": 20}
        samples, *_ = received(100, QUICK | {"channel": channel})
        count = replay_samples(samples, QUICK)["packets"]["damaged"]
        print(f"Our packets, {paths} paths at {doppler_hz} Hz: {count} of 100 taken as damaged")
    for delays, cycles in ([0], 4e-3), ([0, 0.5], 3e-4), ([0, 0.5], 1e-3), ([0, 4.4], 3e-3):

        def fading(rng, fine, delays=delays, cycles=cycles):
            steps = [round(FINE * each) for each in delays]
            return faded(rng, fine, steps, cycles / FINE, unit_energy=False)

        clean = described_frames(7, frames=100, gap_symbols=0, fading=fading)
        count = clean.replay(clean.samples)["packets"]["damaged"]
        print(f"Described frames, paths at {delays}, {cycles} cycles a symbol: {count} of 100")


if __name__ == "__main__":
    run_chosen([random, fades])
