"""The one place that decides whether an output may be written, so that nothing is lost."""

import errno
import hashlib
import os
import secrets
import stat
from collections.abc import Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from testbed.errors import DeviceError, InputError, TestbedError

_STDOUT = 1


@contextmanager
def claimed(outputs: Iterable[Path], *, force: bool, inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Makes this the only writer of these files while the block lasts.

    It refuses before any work starts, so that a refusal leaves nothing half written.
    """
    paths, inputs = list(outputs), list(inputs)
    check_outputs(paths, force=True, inputs=inputs)
    with ExitStack() as stack:
        for path in paths:
            stack.enter_context(_locked(path))
        check_outputs(paths, force=force)  # Under the locks, no other command can make them now.
        yield


def check_outputs(outputs: Iterable[Path], *, force: bool, inputs: Iterable[Path] = ()) -> None:
    taken = set(map(_identity, inputs))
    for path in outputs:
        found = _status(path)
        if _identity(path) in taken:
            raise InputError(f"{path} is also an input or another output; choose another name")
        taken.add(_identity(path))
        if not ((folder := _target(path).parent).is_dir() or is_stream(path)):
            raise InputError(f"cannot write {path}: there is no folder {folder}")
        if found and stat.S_ISDIR(found.st_mode):
            raise InputError(f"cannot write {path}: it is a folder")
        if found and not (force or is_stream(path)):
            raise InputError(f"{path} exists; choose another name, or use --force to overwrite it")


def check_unlinked(paths: Iterable[Path]) -> None:
    """For the names that we choose inside a folder, which may have come from anyone."""
    for path in paths:
        if path.is_symlink() or (path.exists() and not (path.is_file() or path.is_dir())):
            raise InputError(
                f"{path} is a link or a device, so writing it would reach outside its folder; "
                "remove it, or choose another folder"
            )


def is_standard_output(path: Path) -> bool:
    return str(path) in ("/dev/stdout", f"/dev/fd/{_STDOUT}", f"/proc/self/fd/{_STDOUT}")


def is_stream(path: Path) -> bool:
    """Such as a pipe. It holds nothing to overwrite, and can only be written in order."""
    return path.is_fifo() or path.is_char_device() or is_standard_output(path)


def open_output(path: Path) -> BinaryIO:
    """Standard output goes on from where it is, even if it is a file."""
    return os.fdopen(os.dup(_STDOUT), "wb") if is_standard_output(path) else path.open("wb")


@contextmanager
def writing(path: Path | str, outcome: str = "What was written so far is kept.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENAMETOOLONG, errno.ELOOP, errno.ENOTDIR, errno.EEXIST):
            raise InputError(
                f"cannot write {path}: {error.strerror}; choose another name"
            ) from None
        raise DeviceError(f"cannot write {path}: {error.strerror or error}. {outcome}") from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A failure or a kill leaves either the old content or the new. A symbolic link is followed."""
    found, target = _status(path), _target(path)
    if _is_special(path, found):
        with writing(path, "It is incomplete."), open_output(path) as file:
            yield file
        return
    draft = target.with_name(f".{_digest(target.name)}.{secrets.token_hex(4)}.tmp")
    with writing(path, "It is as it was." if found else "It was not made."):
        try:
            with draft.open("xb") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def replace_file(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


@contextmanager
def held(marker: Path, refusal: TestbedError, wait_s: float = 0) -> Iterator[None]:
    """A lock among processes. The system drops that of a process that is killed."""
    from filelock import FileLock, Timeout

    lock, is_held = FileLock(marker, timeout=wait_s), False
    try:
        is_held = bool(lock.acquire())
    except Timeout:
        raise refusal from None
    except (OSError, NotImplementedError):  # Not every disk can lock. Writing reports a real fault.
        pass
    try:
        yield
    finally:
        if is_held:
            with suppress(OSError):
                marker.unlink()
            lock.release()


def lock_file(folder: Path, name: str) -> Path:
    return folder / f".{_digest(name)}.lock"


def _is_special(path: Path, found: os.stat_result | None) -> bool:
    """A device or a pipe must stay what it is, and takes no draft or lock beside it."""
    return is_standard_output(path) or bool(found and not stat.S_ISREG(found.st_mode))


def _locked(path: Path) -> AbstractContextManager[None]:
    """By a hidden file beside it."""
    found, target = _status(path), _target(path)
    if _is_special(path, found):
        return nullcontext()
    name = str(found.st_ino) if found and found.st_nlink > 1 else os.path.normcase(target.name)
    refusal = InputError(f"{path} is being written by another command; choose another name")
    return held(lock_file(target.parent, name), refusal)


def _status(path: Path) -> os.stat_result | None:
    with writing(path), suppress(FileNotFoundError):
        return path.stat()
    return None


def _identity(path: Path) -> Hashable:
    """The same under any name or link."""
    with suppress(OSError):
        found = path.stat()
        if found.st_ino:  # Some network disks give none.
            return found.st_dev, found.st_ino
    return os.path.normcase(_target(path))


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _digest(name: str) -> str:
    """For a helper file, whose name must be short however long its output's is."""
    return "testbed-" + hashlib.sha256(os.fsencode(name)).hexdigest()[:12]
