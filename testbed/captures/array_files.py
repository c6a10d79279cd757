"""Recordings saved as arrays: NumPy, MATLAB and WAV."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from testbed.captures.datatypes import as_samples
from testbed.captures.recording import (
    ChoiceNeededError,
    Recording,
    Spans,
    chosen_channel,
    chosen_name,
)
from testbed.captures.settings import CaptureSettings
from testbed.dsp.arrays import Complexes
from testbed.errors import DeviceError, InputError
from testbed.memory import check_expansion, check_memory
from testbed.text import as_text

_RATE_NAME = re.compile(r"(.*\.)?(f_?s|samp(le|ling)?_?(rate|freq(uency)?))(_?hz)?", re.IGNORECASE)
_LEAST_SAMPLES = 64  # A shorter variable is a setting, not a signal.
# A variable this many times larger than all others is plainly the signal.
_PLAINLY_LARGER = 10
_WAV_COPIES = 2.4  # Three bytes a value are read, and then spread over four.


@dataclass(frozen=True)
class _Variable:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any]

    @staticmethod
    def held(array: Any) -> "_Variable":
        return _Variable(array.shape, array.dtype, lambda: array)

    @property
    def size(self) -> int:
        return math.prod(self.shape) if _is_numeric(self.dtype) else 0

    @property
    def is_iq(self) -> bool:
        return _is_complex(self.dtype) or 2 in self.shape


def open_npy(path: Path, settings: CaptureSettings) -> Recording:
    return _of_array(path, "NumPy", np.load(path, "r", allow_pickle=False), settings.channel)


def open_npz(path: Path, settings: CaptureSettings) -> Recording:
    def load(name: str, size_bytes: int) -> Any:
        check_expansion(path, size_bytes)
        check_memory(size_bytes, str(path), "save the samples as a .npy, which is streamed")
        with ZipFile(path) as archive, archive.open(name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables = {}
    with ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                is_first = np.lib.format.read_magic(file) == (1, 0)
                read = np.lib.format.read_array_header_1_0
                shape, _, dtype = (read if is_first else np.lib.format.read_array_header_2_0)(file)
            loader = partial(load, name, math.prod(shape) * dtype.itemsize)
            variables[name.removesuffix(".npy")] = _Variable(shape, dtype, loader)
    return _of_variables(path, "NumPy", variables, settings)


def open_mat(path: Path, settings: CaptureSettings) -> Recording:
    import h5py

    if not h5py.is_hdf5(path):
        from testbed.captures.matlab import read_matlab

        held = {name: _Variable.held(array) for name, array in read_matlab(path).items()}
        return _of_variables(path, "MATLAB", held, settings)
    variables = {}

    def note(name: str, item: Any) -> None:
        # HDF5 can keep a dataset's values in any other file.
        is_own = isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual
        if is_own and item.shape and item.attrs.get("MATLAB_class") != b"char" and name[0] != "#":
            check_expansion(path, item.nbytes)
            variables[name.replace("/", ".")] = _Variable.held(item)

    h5py.File(path, "r").visititems(note)  # The file stays open while a dataset is in use.
    return _of_variables(path, "MATLAB 7.3", variables, settings)


def open_wav(path: Path, settings: CaptureSettings) -> Recording:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            rate_hz, array = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples, or a file cut short, cannot be mapped.
            check_memory(_WAV_COPIES * path.stat().st_size, str(path), "save it as 16 or 32 bits")
            rate_hz, array = wavfile.read(path)
    recording = _of_array(path, "WAV", array, settings.channel)
    recording.sample_rate_hz = float(rate_hz) or None
    if any("EOF" in str(each.message) for each in said):
        recording.warnings.append(f"{path.name} is shorter than its header says.")
    return recording


def _is_complex(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "c" or dtype.names == ("real", "imag")


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return (dtype["real"] if dtype.names == ("real", "imag") else dtype).kind in "iufc"


def _of_variables(
    path: Path, kind: str, variables: dict[str, _Variable], settings: CaptureSettings
) -> Recording:
    long = {name: each for name, each in variables.items() if each.size >= _LEAST_SAMPLES}
    most = max((each.size for each in long.values()), default=0)
    large = [name for name, each in long.items() if each.size * _PLAINLY_LARGER > most]
    # Beside I/Q samples, a real vector is their time axis.
    likely = [name for name in large if long[name].is_iq] or large
    described = {
        name: f"{' × '.join(map(str, each.shape)) or 'one'} {_type_name(each.dtype)}"
        for name, each in variables.items()
    }
    name = chosen_name(path, settings.variable, likely, described)
    recording = _of_array(
        path, f"{kind}, variable {as_text(name)}", variables[name].load(), settings.channel
    )
    rates = {
        complex(np.ravel(each.load()[()])[0]).real
        for name, each in variables.items()
        if _RATE_NAME.fullmatch(name) and each.size == 1 and not each.dtype.names
    }
    if len(rates) == 1 and 1 < min(rates) < math.inf:
        recording.sample_rate_hz = rates.pop()
    return recording


def _type_name(dtype: np.dtype[Any]) -> str:
    return f"complex {dtype['real'].name}" if dtype.names == ("real", "imag") else dtype.name


def _of_array(path: Path, kind: str, array: Any, channel: int | None) -> Recording:
    """The longest axis is time. A real array with two rows or columns holds I and Q."""
    shape = tuple(array.shape)
    axes = sorted((axis for axis in range(len(shape)) if shape[axis] != 1), key=shape.__getitem__)
    if not _is_numeric(array.dtype):
        raise InputError(f"{path} holds {_type_name(array.dtype)} values, which are not samples")
    if not axes or 0 in shape:
        raise InputError(f"{path} holds no samples: its shape is {shape}")
    if len(axes) > 2:
        raise InputError(f"{path} has shape {shape}; save the signal as a vector or a matrix")
    channels = shape[axes[0]] if len(axes) == 2 else 1
    is_pair = channels == 2 and not _is_complex(array.dtype) and channel is None
    if channels > 1 and channel is None and not is_pair:
        raise ChoiceNeededError(
            f"{path} ({kind}) holds {channels} signals of {shape[axes[-1]]:,} samples; choose one "
            f"with --channel 0 to {channels - 1}"
        )
    across = slice(None) if is_pair else chosen_channel(path, channel, channels)

    def read(spans: Spans) -> Iterator[Complexes]:
        for start, stop in spans:
            where = {axes[0]: across, axes[-1]: slice(start, stop)}
            try:
                part = np.asarray(array[tuple(where.get(axis, 0) for axis in range(len(shape)))])
            except (OSError, RuntimeError, ValueError) as error:
                raise DeviceError(f"cannot read {path}: {error}") from error
            if part.dtype.names:
                part = np.column_stack([part["real"], part["imag"]])
            yield as_samples(part.T if is_pair and axes[0] < axes[-1] else part)

    is_real = not (is_pair or _is_complex(array.dtype))
    name = _type_name(array.dtype) + (", I and Q" if is_pair else "")
    return Recording(kind, name, shape[axes[-1]], read, is_real, 1 if is_pair else channels)
