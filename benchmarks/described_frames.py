"""How often described frames from an independent transmitter are read wrongly.

python -m benchmarks.described_frames random [COUNT]    frames of every kind, at an Es/N0 of 40 dB
python -m benchmarks.described_frames barker [FRAMES]   Barker-13 alone, at 15 dB
"""

import sys
import tempfile
from contextlib import chdir

from tests.support.described import barker_failures, random_faults

BARKER_CASES = [
    (modulation, data_symbols, has_gaps)
    for modulation in ("bpsk", "qpsk", "8psk", "16qam")
    for data_symbols in (87, 2048)
    for has_gaps in (False, True)
]


def random_frames(count: int = 500) -> None:
    faults = {seed: fault for seed in range(count) if (fault := random_faults(seed))}
    for seed, fault in faults.items():
        print(f"seed {seed}: {fault}")
    print(f"{count - len(faults)} of {count} kinds of frame decode exactly")


def barker(frames: int = 500) -> None:
    print("| Data | Symbols | Spacing | Frames | Missed or locked wrongly |\n|---|---|---|---|---|")
    for modulation, symbols, has_gaps in BARKER_CASES:
        seeds = range(frames // 10)
        failed = sum(barker_failures(seed, modulation, symbols, has_gaps) for seed in seeds)
        spacing = "gaps" if has_gaps else "back to back"
        print(f"| {modulation} | {symbols} | {spacing} | {frames} | {failed} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        {"random": random_frames, "barker": barker}[sys.argv[1]](*map(int, sys.argv[2:]))
