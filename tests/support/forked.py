"""Runs a command in a fork of a process that has the product loaded, which saves its start-up."""

import multiprocessing
import os
import sys
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory
from unittest.mock import patch

_STREAMS = {1: "stdout", 2: "stderr"}


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.support.loaded"])
    with patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parents[2])):
        forkserver.ensure_running()
    return context


def run_forked(arguments, timeout_s):
    """It starts in this folder, with this environment, and knows nothing else of the test."""
    with TemporaryDirectory() as folder:
        process = _context().Process(target=_serve, args=(arguments, dict(os.environ), folder))
        process.start()
        try:
            process.join(timeout_s)
            assert not process.is_alive(), f"{arguments} took more than {timeout_s} s"
        finally:
            process.kill()
        texts = (Path(folder, name).read_text() for name in _STREAMS.values())
        return CompletedProcess(arguments, process.exitcode, *texts)


def _serve(arguments, environment, folder):
    from testbed.cli.main import main
    from tests.support.loaded import SEARCH_PATH

    os.environ.clear()
    os.environ.update(environment)
    sys.argv, sys.path = ["testbed", *arguments], [str(Path.cwd()), *SEARCH_PATH]
    for number, name in _STREAMS.items():
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT), number)
    main()
