"""Chooses the samples and their rate from a file of arrays: NumPy, MATLAB, HDF5, Octave or text."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from testbed.captures.datatypes import datatype_of, find_datatype
from testbed.captures.misreading import seems_interleaved
from testbed.captures.readers.matrix import deinterleaved, joined, layer_of, recording_of_array
from testbed.captures.recording import ChoiceNeededError, RateHint, Recording, chosen_name
from testbed.captures.settings import CaptureSettings
from testbed.errors import InputError
from testbed.settings.arrays.formats import NPY, ArrayFormat, damage_reported
from testbed.settings.arrays.variables import Contents, Variable, as_pair, is_complex, named_pairs
from testbed.text import as_text

_RATE_NAME = re.compile(r"(.*\.)?(f_?s|samp(le|ling)?_?(rate|freq(uency)?))(_?hz)?", re.IGNORECASE)
_LEAST_SAMPLES = 64  # A shorter variable is a setting, not a signal.
# A variable this many times larger than all others is plainly the signal.
_PLAINLY_LARGER = 10
_LEAST_BUFFER = 256  # Samples. A radio gives no fewer at a time.
_NUMBER = re.compile(r"(\d+)")


def open_arrays(format: ArrayFormat, path: Path, settings: CaptureSettings) -> Recording:
    contents = format.read(path)
    if settings.join == "arrays":
        recording = _of_numbered(path, contents, settings)
    else:
        name, variable = _chosen(path, contents.variables, settings.variable)
        kind = f"{contents.kind}, variable {as_text(name)}" if name else contents.kind
        recording = _of_one(path, kind, variable.load(), settings, contents.by_columns)
    if recording.is_real:
        recording = real_or_interleaved(path, recording, settings)
    recording.is_seekable = format is NPY
    recording.sample_rate_hz = _stated_rate_hz(contents.variables)
    if contents.rows_per_s:
        recording.rate_hint = RateHint(contents.rows_per_s, "time column")
    recording.warnings += contents.warnings
    return recording


def _chosen(path: Path, variables: dict[str, Variable], wanted: str | None) -> tuple[str, Variable]:
    if list(variables) == [""]:
        return "", variables[""]
    real, _, imaginary = (part.strip() for part in (wanted or "").partition(","))
    if wanted not in variables and real in variables and imaginary in variables:
        if pair := as_pair(variables[real], variables[imaginary]):
            return f"{real},{imaginary}", pair
        raise InputError(f"in {path}, --variable I,Q needs two real arrays of one shape")
    large = _large(variables)
    # Beside I/Q samples, a real vector is their time axis.
    likely = {name: each for name, each in large.items() if _is_iq(each)}
    likely = likely or named_pairs(large) or large
    if wanted is None and len(variables) == 1 and "," in next(iter(variables)):
        likely = variables  # A table's two columns, however short.
    described = {name: each.description for name, each in (variables | likely).items()}
    try:
        name = chosen_name(path, wanted, likely, described)
    except ChoiceNeededError as choice:
        offers = [", or two as I and Q with --variable NAME,NAME"] * _could_pair(likely)
        if len(_numbered(likely)) > 1:
            offers.append(", or if they are buffers of one stream, add --join arrays")
            choice.choices["The numbered arrays, end to end"] = "join", "arrays"
        raise ChoiceNeededError(choice.args[0] + "".join(offers), choice.choices) from None
    return name, (variables | likely)[name]


def _large(variables: dict[str, Variable]) -> dict[str, Variable]:
    long = {name: each for name, each in variables.items() if each.size >= _LEAST_SAMPLES}
    # The members of a cell count only where nothing else could be the signal.
    long = {name: each for name, each in long.items() if "{" not in name} or long
    most = max((each.size for each in long.values()), default=0)
    return {name: each for name, each in long.items() if each.size * _PLAINLY_LARGER > most}


def _is_iq(variable: Variable) -> bool:
    return is_complex(variable.dtype) or 2 in variable.shape


def _could_pair(variables: dict[str, Variable]) -> bool:
    real_shapes = [each.shape for each in variables.values() if not _is_iq(each)]
    return len(set(real_shapes)) < len(real_shapes)


def _stated_rate_hz(variables: dict[str, Variable]) -> float | None:
    rates = {
        complex(np.ravel(each.load()[()])[0]).real
        for name, each in variables.items()
        if _RATE_NAME.fullmatch(name) and each.size == 1 and not each.dtype.names
    }
    return rates.pop() if len(rates) == 1 and 1 < min(rates) < math.inf else None


def _of_one(
    path: Path, kind: str, array: Any, settings: CaptureSettings, by_columns: bool
) -> Recording:
    axes = [axis for axis, length in enumerate(array.shape) if length != 1]
    if len(axes) < 2 or 0 in array.shape:
        return recording_of_array(path, kind, array, settings)
    if settings.join is None:
        first, last = array.shape[axes[0]], array.shape[axes[-1]]
        if len(axes) == 2 and min(first, last) < _LEAST_BUFFER:
            by_columns = first > last
        offer = "columns" if by_columns else "rows"
        return recording_of_array(path, kind, array, settings, offer)
    axis = axes[0 if settings.join == "rows" else -1]

    def buffer(number: int) -> Recording:
        return recording_of_array(path, kind, layer_of(array, axis, number), settings)

    if (count := buffer(0).sample_count) < _LEAST_SAMPLES:
        raise InputError(
            f"the {settings.join} of {path} have only {count} samples each; try --join "
            f"{'columns' if settings.join == 'rows' else 'rows'}, or no --join"
        )
    return joined([count] * array.shape[axis], buffer)


def _numbered(variables: dict[str, Variable]) -> list[str]:
    """In order, the names that differ from the largest array's only in their numbers."""
    largest = max(variables, key=lambda name: variables[name].size, default="")
    words = _NUMBER.split(largest)[::2]
    names = [name for name in variables if _NUMBER.split(name)[::2] == words]
    return sorted(names, key=lambda name: [int(n) for n in _NUMBER.findall(name)])


def _of_numbered(path: Path, contents: Contents, settings: CaptureSettings) -> Recording:
    """`--variable` gives the start of their names, where a file has several such sets."""
    start = settings.variable or ""
    held = {n: v for n, v in contents.variables.items() if v.size > 1 and n.startswith(start)}
    if len(names := _numbered(held)) < 2:
        raise InputError(f"{path} has no numbered arrays for --join arrays; try rows or columns")
    if len({(held[name].dtype, _across(held[name])) for name in names}) > 1:
        raise InputError(
            f"the arrays of {path} differ in type or in channels, and cannot be joined"
        )
    kind = f"{contents.kind}, variables {as_text(names[0])} to {as_text(names[-1])}"

    @lru_cache(maxsize=1)
    def buffer(number: int) -> Recording:
        with damage_reported(path, contents.kind):
            return recording_of_array(path, kind, held[names[number]].load(), settings)

    return joined([max(held[name].shape) for name in names], buffer)


def _across(variable: Variable) -> int:
    return variable.size // max(variable.shape)


def real_or_interleaved(path: Path, real: Recording, settings: CaptureSettings) -> Recording:
    if settings.datatype:
        return deinterleaved(path, real) if datatype_of(settings.datatype).is_complex else real
    component = re.sub(r"(?<=^[fiu])[a-z]+", "", real.sample_type)  # From int16, i16.
    is_integer = component.startswith(("i", "u"))
    if real.channels == 1 and (is_integer or seems_interleaved(real)):
        name = f"c{component}" if find_datatype(f"c{component}") else "cf32"
        real.warnings.append(
            f"{path.name} is read as real samples. If its values are I and Q in turn, add "
            f"--datatype {name}."
        )
    return real
