"""Installs the wheel with the newest and with the lowest versions that it allows, and tries each.

make test-installs     runs this. It downloads each set, so it is no part of `make test`.
"""

import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
COMMANDS = (
    "doctor",
    "run --packets 5 --max-ber 1e-2 --record take",
    "replay take --max-ber 1e-2 --export take.npz",
    "run vehicle --packets 2",
    "run turbo --packets 2",
    "run stanag-4285 --packets 2",
    "sweep --out curve --set sweep.max_packets=4 --set 'sweep.over={channel.ebn0_db: [4, 6]}'",
    "info take.h5",
)
HDF5 = "import h5py, numpy; h5py.File('take.h5', 'w')['x'] = numpy.exp(1j * numpy.arange(9999))"


def declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return list(map(Requirement, project["dependencies"]))


def lowest():
    """Of what the package itself asks for. Their own dependencies stay the newest."""
    return [
        f"{each.name}=={bound.version}"
        for each in declared()
        for bound in each.specifier
        if bound.operator == ">=" and (each.marker is None or each.marker.evaluate())
    ]


def try_with(pins, wheel, folder):
    # Nothing of the checkout or of its pinned versions may reach the new environment.
    unwanted = "PYTHONPATH", "PIP_CONSTRAINT", "QT_QPA_PLATFORM"
    clean = {key: value for key, value in os.environ.items() if key not in unwanted}

    def run(*words):
        done = subprocess.run(words, cwd=folder, env=clean, capture_output=True, text=True)
        if done.returncode:
            command = " ".join(map(str, words))
            sys.exit(f"{command} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    python, testbed = folder / "env/bin/python", folder / "env/bin/testbed"
    folder.mkdir()
    run(sys.executable, "-m", "venv", "env")
    run(python, "-m", "pip", "install", "--quiet", "--only-binary=:all:", wheel, *pins)
    names = {each.name.lower() for each in declared()}
    installed = run(python, "-m", "pip", "freeze").split()
    print(*(each for each in installed if each.partition("==")[0].lower() in names), flush=True)
    run(python, "-c", HDF5)
    for line in COMMANDS:
        run("xvfb-run", "-a", testbed, *shlex.split(line))
    with subprocess.Popen([testbed, "virtual-pluto", "--port=0"], stdout=subprocess.PIPE) as bench:
        try:
            uri = bench.stdout.readline().split()[-1].decode()
            run(testbed, "run", "--max-ber=0", "--set=radio.kind=pluto", f"--set=radio.uri={uri}")
        finally:
            bench.kill()
    print(run("xvfb-run", "-a", python, "-P", ROOT / "tests/support/every_menu.py"), flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        build = "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT
        subprocess.run([sys.executable, *build], check=True)
        (wheel,) = Path(scratch).glob("*.whl")
        for name in sys.argv[1:] or ("newest", "lowest"):
            print(f"With the {name} versions:", flush=True)
            try_with(lowest() if name == "lowest" else [], wheel, Path(scratch, name))
