"""Where work runs: in other processes on this machine, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from multiprocessing import resource_tracker
from numbers import Integral

import numpy as np

from testbed.dsp.transforms import dft
from testbed.errors import DeviceError, InputError
from testbed.stopping import signals_blocked

_MAX_WORKERS = 1024
_SAFE_PATH = "PYTHONSAFEPATH"


def worker_count(workers: int | None) -> int:
    if workers is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not isinstance(workers, Integral) or not 1 <= workers <= _MAX_WORKERS:
        raise InputError(
            f"workers must be a whole number from 1 to {_MAX_WORKERS}, not {workers!r}"
        )
    return workers


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Unlike the standard pool, loky's needs no `__main__` guard in the user's script.

    A signal to the whole group is for this process to answer, so workers are born deaf to it.
    """
    from loky import ProcessPoolExecutor

    # Every worker needs the transform. If it must be compiled, this process can say so for all.
    dft(np.zeros(16, np.complex64))
    with _starting_processes():
        if os.name == "posix":
            resource_tracker.ensure_running()  # It unblocks the signals, so it goes first.
    with _starting_processes():
        pool = ProcessPoolExecutor(
            workers,
            initializer=_serve_only,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
    try:
        with _starting_processes():
            pool.submit(int)  # The first task starts every worker.
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _starting_processes() -> Iterator[None]:
    """They inherit blocked signals, and look for no module in the working folder."""
    before = os.environ.get(_SAFE_PATH, "")
    os.environ[_SAFE_PATH] = "1"
    try:
        with signals_blocked():
            yield
    finally:
        os.environ[_SAFE_PATH] = before  # Python takes an empty one for none.


def _serve_only(parent: int) -> None:
    """A worker ends when the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # For Windows, which cannot block it.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster_pool(address: str) -> Iterator[tuple[Executor, int]]:
    """Also gives how many batches it can run at once."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'iterdec-testbed[cluster]'") from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeviceError(f"cannot reach the scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except (OSError, TimeoutError) as error:
            raise DeviceError(f"the scheduler at {address} has no workers; start some") from error
        yield client.get_executor(pure=False), sum(client.nthreads().values())
