"""This checkout beside another revision: seeded error counts, and time, taken in turns.

python -m benchmarks.against REVISION [--turns N] [CASE]...
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.seeded_cases import CASES, Counts

ROOT = Path(__file__).parents[1]


def exported(revision: str) -> Path:
    """It is kept in the environment, so that its kernels are compiled only once."""
    commit = subprocess.check_output(["git", "rev-parse", revision], cwd=ROOT, text=True).strip()
    folder = Path(sys.prefix, "revisions", commit)
    if not folder.exists():
        archive = ["git", "archive", commit, "testbed", "profiles", "captures"]
        files = subprocess.check_output(archive, cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
    return folder


@contextmanager
def _serving(source: Path) -> Iterator[Callable[[str], tuple[float, Counts]]]:
    variables = {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}", "OPENBLAS_NUM_THREADS": "1"}
    # Whether glibc hands freed memory back depends on what ran before, and moves a time by a fifth.
    variables |= {"MALLOC_TRIM_THRESHOLD_": str(2**30), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
    words = [sys.executable, "-m", "benchmarks.seeded_cases"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(words, cwd=scratch, env=os.environ | variables, **pipes) as process,
    ):

        def measure(case: str) -> tuple[float, Counts]:
            print(case, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield measure


def compare(revision: str, cases: list[str], turns: int) -> None:
    with _serving(exported(revision)) as theirs, _serving(ROOT) as ours:
        for case in cases:
            then, now = theirs(case)[1], ours(case)[1]
            if "refused" in then:
                print(f"{case:24} is new", flush=True)
                continue
            line = f"{case:24} {'same counts' if then == now else 'COUNTS DIFFER':13}"
            if turns:
                ratios = [ours(case)[0] / theirs(case)[0] for _ in range(turns)]
                low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
                line += f"  {median:.2f} of the time (quartiles {low:.2f} and {high:.2f})"
            print(line, flush=True)
            for name in (name for name in then if then[name] != now.get(name)):
                print(f"  {name}\n    then {then[name]}\n    now  {now.get(name)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("cases", nargs="*", help=f"from: {', '.join(CASES)}")
    parser.add_argument("--turns", type=int, default=0, help="how often to time each case")
    options = parser.parse_intermixed_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"there is no case {unknown.pop()!r}")
    compare(options.revision, options.cases or list(CASES), options.turns)
