"""Tries the receiver's laws on random links, and sorts the breaches by kind.

python -m benchmarks.laws [--first SEED] [--links COUNT] [--revision REVISION]
"""

import argparse
import logging
import os
import subprocess
import sys
from collections import Counter
from itertools import count, islice
from multiprocessing import get_context

from benchmarks.against import ROOT, exported
from tests.laws.laws import breaches, can_work
from tests.laws.links import draw_any_link

_KINDS_APART = "stream", "offset", "parts"
_APART = "gain", "drift", "amplifier", "wide band", "long bursts", "clipping", "water"


def _tried(seed: int) -> tuple[int, list | None]:
    logging.getLogger("testbed").setLevel(logging.ERROR)
    link = draw_any_link(seed)
    return seed, breaches(link) if can_work(link) else None


def trial(first_seed: int, links: int) -> None:
    kinds, tried, obeying = Counter(), Counter(), Counter()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with get_context("spawn").Pool() as pool:
        # Fewer than half of the links that are drawn cannot work.
        results = pool.imap(_tried, islice(count(first_seed), 3 * links))
        for seed, found in islice((each for each in results if each[1] is not None), links):
            link = draw_any_link(seed)
            apart = (each for each in reversed(link.disturbances) if each in _APART)
            group = link.format if link.format in _KINDS_APART else next(apart, link.format)
            tried[group] += 1
            obeying[group] += not found
            kinds.update({(law, kind) for law, kind, _ in found})
            print(
                f"{seed}: {link}",
                *(f"  {law} {kind}: {text}" for law, kind, text in found),
                sep="\n",
                flush=True,
            )
    for (law, kind), number in sorted(kinds.items()):
        print(f"law {law}, {kind}: {number} links")
    for group in sorted(tried):
        print(f"{group}: {obeying[group]} of {tried[group]} obey every law")
    print(f"in all: {obeying.total()} of {tried.total()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=800_000, help="the first seed")
    parser.add_argument("--links", type=int, default=1000, help="how many that can work")
    parser.add_argument("--revision", help="try this revision in place of the checkout")
    options = parser.parse_args()
    if options.revision:
        words = ["--first", str(options.first), "--links", str(options.links)]
        path = {"PYTHONPATH": f"{exported(options.revision)}{os.pathsep}{ROOT}"}
        # With -P, the working folder does not come before that path.
        command = [sys.executable, "-P", "-m", "benchmarks.laws", *words]
        sys.exit(subprocess.call(command, env=os.environ | path))
    trial(options.first, options.links)
