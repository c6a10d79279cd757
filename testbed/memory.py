"""Refuses at once what could only end with the system killing the process."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from testbed.errors import InputError

# Real samples hold noise, and never shrink so far. A small file is harmless whatever its ratio.
_MOST_EXPANSION, _HARMLESS_BYTES = 100, 2**28


def check_memory(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > (most_bytes := usable_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and the limit here is "
            f"{most_bytes / 1e9:,.1f} GB; {remedy}"
        )


def check_expansion(path: Path, expanded_bytes: int) -> None:
    if expanded_bytes > max(_HARMLESS_BYTES, _MOST_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} expands to {expanded_bytes / 1e9:,.1f} GB or more; above "
            f"{_HARMLESS_BYTES >> 20} MiB, the limit is {_MOST_EXPANSION} times a file's own size. "
            "If it is sound, unpack it first"
        )


def usable_bytes() -> float:
    """The least of the machine's free memory, a container's limit and what `ulimit` leaves."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if free_kib := _number("/proc/meminfo", r"MemAvailable:\s*(\d+)"):
        limits.append(1024 * (free_kib + _number("/proc/meminfo", r"SwapFree:\s*(\d+)")))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        limits.append(_number(f"/sys/fs/cgroup/{name}", r"(\d+)") or math.inf)
    if space_bytes := _number("/proc/self/limits", r"Max address space\s+(\d+)"):
        limits.append(space_bytes - 1024 * _number("/proc/self/status", r"VmSize:\s*(\d+)"))
    return min(limits)


def _number(path: str, pattern: str) -> int:
    """0 where the system does not say."""
    with suppress(OSError):
        if found := re.search(pattern, Path(path).read_text(errors="replace")):
            return int(found[1])
    return 0
