"""Compiles the loops that NumPy cannot vectorise."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(loop: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """numba loads at the first call, and keeps the machine code on disk.

    The plain Python stays at hand as `__wrapped__`.
    """

    machine_code: Any = None

    def load() -> Any:
        import numba

        # All of fastmath but the assumption that nothing is infinite.
        options: Any = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp", "afn"}}
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(loop)
        except RuntimeError:  # No folder can be written to.
            return numba.njit(error_model="numpy", **options)(loop)

    @wraps(loop)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        nonlocal machine_code
        machine_code = machine_code or load()
        result: Result = machine_code(*arguments, **keywords)
        return result

    return call
