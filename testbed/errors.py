"""Expected failures. Each carries the exit status that the command line reports."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from testbed.text import as_text

_BAD_NAME = errno.ENAMETOOLONG, errno.ELOOP, errno.ENOTDIR, errno.ENOENT, errno.EACCES, errno.EILSEQ


class TestbedError(Exception):
    """An expected failure, whose message names the cause and the remedy.

    `exit_status` is what a command would end with.

    >>> import testbed
    >>> try:
    ...     testbed.run(packets=0)
    ... except testbed.TestbedError as error:
    ...     print(error.exit_status)
    2
    """

    __test__ = False  # The name would otherwise make pytest collect it in users' suites.
    exit_status = 1

    def __str__(self) -> str:
        """A line for each argument. Names in them may be anyone's, so they are shown as text."""
        return "\n".join(as_text(str(line)) for line in self.args)


class InputError(TestbedError, ValueError):
    """A profile, capture, argument or plug-in cannot be used. It is also a `ValueError`.

    >>> import testbed
    >>> testbed.run(settings={"pases": 8})
    Traceback (most recent call last):
    testbed.errors.InputError: settings: unknown key 'pases'; did you mean passes?
    """

    exit_status = 2


class DeviceError(TestbedError):
    """The radio or the disk failed.

    >>> import testbed
    >>> class Unplugged:
    ...     def read(self):
    ...         raise OSError("no device")
    >>> testbed.rx(settings={"radio.kind": Unplugged()})
    Traceback (most recent call last):
    testbed.errors.DeviceError: the radio Unplugged failed: OSError: no device
    """

    exit_status = 3


@contextmanager
def expected_failures() -> Iterator[None]:
    """Around a whole command: what the system refuses, wherever it does, becomes one of ours."""
    try:
        yield
    except MemoryError as error:
        raise InputError(
            f"there is not enough memory ({error or 'none is left'}); shorten the frame, lower the "
            "sample rate, or use fewer workers"
        ) from error
    except ValueError as error:
        if "embedded null" not in str(error):  # The rest differs between versions of Python.
            raise
        raise InputError("a file's name cannot hold a null character") from None
    except OSError as error:
        where = f"cannot use {error.filename}" if error.filename else "the system failed"
        kind = InputError if error.filename and error.errno in _BAD_NAME else DeviceError
        raise kind(f"{where}: {error.strerror or error}") from error
