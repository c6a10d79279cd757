"""Samples that lie one after another in a file, or in a member of an archive."""

import io
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from testbed.captures.datatypes import Datatype, datatype_of
from testbed.captures.recording import Recording, Spans, chosen_channel
from testbed.dsp.arrays import Complexes, power
from testbed.errors import DeviceError, InputError

_COMMON_TYPES = ("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "ci32_le", "cf32_be", "ci16_be")
_TRIAL_BYTES = 1 << 18
# A chunk of a file with many channels is read in parts, so that memory stays small.
_READ_BYTES = 1 << 23


@dataclass(frozen=True)
class ByteSource:
    path: Path
    size_bytes: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    @classmethod
    def of_file(cls, path: Path) -> Self:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file")
            with path.open("rb") as file:
                return cls(path, file.seek(0, io.SEEK_END), lambda: path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error


def open_samples(
    source: ByteSource,
    datatype: Datatype,
    channels: int = 1,
    channel: int | None = None,
    skips: Sequence[tuple[int, int]] = ((0, 0),),
) -> Recording:
    """Each of `skips` is a sample, and how many bytes in all before it are not samples."""
    path, step = source.path, datatype.sample_bytes * channels
    # A file that was cut short may end before the later headers.
    skips = [each for each in skips if each[0] * step + each[1] <= source.size_bytes]
    count, spare_bytes = divmod(source.size_bytes - skips[-1][1], step) if skips else (0, 0)
    if count <= 0:
        raise InputError(f"{path} holds no samples ({max(0, source.size_bytes)} bytes)")
    chosen = chosen_channel(path, channel, channels)

    def read(spans: Spans) -> Iterator[Complexes]:
        try:
            with source.open() as file:
                for start, stop in spans:
                    skipped = skips[bisect_right(skips, start, key=lambda each: each[0]) - 1][1]
                    file.seek(skipped + start * step)
                    size_bytes, most_bytes = (stop - start) * step, _READ_BYTES // step * step
                    sizes = (min(most_bytes, left) for left in range(size_bytes, 0, -most_bytes))
                    yield np.concatenate(
                        [datatype.decode(_whole(file, size), channels, chosen) for size in sizes]
                    )
        except Exception as error:  # Each kind of archive has errors of its own.
            reason = getattr(error, "strerror", None) or error
            raise DeviceError(f"cannot read {path}: {reason}") from error

    recording = Recording("raw", datatype.name, count, read, not datatype.is_complex, channels)
    if channels == 1 and datatype.is_complex:
        recording.likelier_type = lambda: _likelier_type(source, datatype)
    if spare_bytes:
        recording.warnings.append(f"{path.name} ends inside a sample, which was left out.")
    if channels > 1 and channel is None:
        recording.warnings.append(
            f"{path.name} has {channels} channels. This is channel 0; --channel chooses another."
        )
    return recording


def _whole(file: IO[bytes], size_bytes: int) -> bytes:
    data = file.read(size_bytes)
    if len(data) < size_bytes:
        raise EOFError("it ends early")
    return data


def _likelier_type(source: ByteSource, given: Datatype) -> str | None:
    with source.open() as file:
        file.seek(max(0, source.size_bytes - _TRIAL_BYTES) // 32 * 16)
        data = file.read(_TRIAL_BYTES)
    data = data[: len(data) // 16 * 16]
    if len(data) < _TRIAL_BYTES // 16:
        return None
    # With the wrong sign convention, small values read as nearly full scale, but are not clipped.
    kind, sizes = given.component.kind, np.abs(given.decode(data).view(np.float32))
    if kind != "f" and np.mean((sizes > 0.6) & (sizes < 0.98)) > 0.7:
        return given.name[0] + ("u" if kind == "i" else "i") + given.name[2:]
    orders = {name: _order(datatype_of(name).decode(data)) for name in _COMMON_TYPES}
    best = max(orders, key=orders.__getitem__)
    return best if orders[best] > 0.05 + 1.5 * _order(given.decode(data)) else None


def _order(samples: Complexes) -> float:
    """How far from white the less orderly of I and Q is. Misread bytes look like white noise."""
    parts = samples[: len(samples) // 64 * 64].view(np.float32)
    if len(parts) < 4096 or not np.isfinite(parts).all():
        return 0.0
    rows = parts.astype(float).reshape(-1, 64, 2)
    spectra = np.mean(power(fft.fft(rows - rows.mean(axis=(0, 1)), axis=1)), axis=0)
    spectra = median_filter(spectra, (3, 1), mode="wrap")  # Bytes that repeat make lines.
    totals = spectra.mean(axis=0)
    if not totals.min() > 0.1 * totals.max():
        return 0.0
    return float(np.min(-np.mean(np.log(spectra / totals + 1e-6), axis=0)))
