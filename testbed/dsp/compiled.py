"""Compiles the loops that NumPy cannot vectorise."""

import logging
import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# All of fastmath but the assumption that nothing is infinite.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp", "afn"}


def compiled(loop: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """numba loads at the first call, and keeps the machine code on disk if it can.

    The plain Python stays at hand as `__wrapped__`.
    """

    machine_code: Any = None

    @wraps(loop)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        nonlocal machine_code
        try:
            machine_code = machine_code or _dispatcher(loop, cached=True)
            result: Result = machine_code(*arguments, **keywords)
        except MemoryError:
            raise
        except Exception:  # A damaged cache raises any kind. The loop's own fault comes again.
            machine_code, result = _without_cache(loop, machine_code, arguments, keywords)
            _say_why_it_is_slow()
        return result

    return call


def _without_cache(
    loop: Callable[..., Any], faulty: Any, arguments: Any, keywords: Any
) -> tuple[Any, Any]:
    """The machine code to use from now on, and this call's result."""
    with suppress(Exception):  # If only saving failed, the code is in memory already.
        return faulty, faulty(*arguments, **keywords)
    fresh = _dispatcher(loop, cached=False)
    result = fresh(*arguments, **keywords)
    with suppress(Exception):
        faulty.recompile()  # That empties its cache, so the next run can fill it again.
    return fresh, result


def _dispatcher(loop: Callable[..., Any], *, cached: bool) -> Any:
    import numba

    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    return numba.njit(cache=cached, **options)(loop)


@cache
def _say_why_it_is_slow() -> None:
    if multiprocessing.parent_process() is None:  # Its workers would each say it again.
        logging.getLogger("testbed").warning(
            "Warning: The cache of compiled code is damaged or cannot be written, so this run "
            "compiles again and starts slowly. If that goes on, free some disk space or set "
            "NUMBA_CACHE_DIR to a folder of your own."
        )


@compiled
def try_cache() -> None:
    """A process that leaves all the work to workers calls this, to give any warning for them."""
