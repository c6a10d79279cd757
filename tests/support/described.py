"""Replays the frames of `random_frames`, and compares the exported bits with those sent."""

import numpy as np

from tests.support.product import replay_samples
from tests.support.random_frames import Air, barker_frame, random_case, sent


def exported_bits(samples, profile, **settings):
    """The report, and each frame's bits."""
    settings = {"receivers": "iterated-soft"} | settings
    report = replay_samples(samples, settings, profile=profile, export="out.npz", force=True)
    with np.load("out.npz") as out:
        return report, [
            row[:count] for row, count in zip(out["bits"], out["bit_count"], strict=True)
        ]


def faults(got, bits):
    if (lengths := [*map(len, got)]) != [*map(len, bits)]:
        return f"frames of {lengths} bits in place of {[*map(len, bits)]}"
    wrong = [int(np.sum(one != other)) for one, other in zip(got, bits, strict=True)]
    return f"{wrong} errors" if any(wrong) else None


def random_faults(seed):
    samples, profile, bits = random_case(seed)
    return faults(exported_bits(samples, profile)[1], bits)


def barker_failures(seed, modulation, data_symbols, has_gaps, frames=10):
    """Frames that were missed, invented, or read with far more errors than the noise explains."""
    rng, frame = np.random.default_rng(seed), barker_frame(modulation, data_symbols)
    offsets = rng.uniform(-0.03, 0.03), rng.uniform(-50, 50)
    air = Air(rng.choice([2, 4]), "rrc", rng.choice([0.25, 0.35, 0.5]), *offsets, esn0_db=15)
    samples, bits = sent(rng, frame, air, rng.integers(10, 300, frames) * has_gaps)
    got = exported_bits(samples, {"frame": frame.keys, "waveform": air.keys()})[1]
    # The noise alone gives 16-QAM a BER of 0.005, and 8-PSK one of 0.001.
    most_ber = 0.02 if len(frame.points) <= 4 else 0.05
    good = sum(any(np.mean(one != other) < most_ber for other in got) for one in bits)
    return max(frames, len(got)) - good
