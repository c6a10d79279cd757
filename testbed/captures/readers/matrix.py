"""Finds the signal in an array: which axis is time, and where I and Q lie."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from testbed.captures.channel_choice import (
    ChannelChoice,
    chosen_channels,
    combining_option,
    side_by_side,
)
from testbed.captures.datatypes import as_samples
from testbed.captures.recording import ChoiceNeededError, Recording, Spans, channel_choices
from testbed.captures.settings import CaptureSettings
from testbed.dsp.arrays import Complexes
from testbed.errors import DeviceError, InputError
from testbed.settings.arrays.variables import (
    LazyArray,
    is_complex,
    is_numeric,
    part_names,
    type_name,
)
from testbed.settings.section import MAX_ANTENNAS

_PAIRED_CHANNELS = range(2, 2 * MAX_ANTENNAS + 1, 2)


def recording_of_array(
    path: Path, kind: str, array: Any, settings: CaptureSettings, join: str | None = None
) -> Recording:
    """The longest axis is time. A real array with two rows or columns holds I and Q.

    With more, a list of channels counts such pairs, unless a sample type is given.
    `join` is what a message should offer for `--join`.
    """
    shape = tuple(array.shape)
    axes = sorted((axis for axis in range(len(shape)) if shape[axis] != 1), key=shape.__getitem__)
    offer = f", or if they are buffers of one stream, add --join {join}" if join else ""
    if not is_numeric(array.dtype):
        raise InputError(f"{path} holds {type_name(array.dtype)} values, which are not samples")
    if not axes or 0 in shape:
        raise InputError(f"{path} holds no samples: its shape is {shape}")
    if len(axes) > 2:
        raise InputError(
            f"{path} has shape {shape}; save the signal as a vector or a matrix{offer}"
        )
    channels, choice = shape[axes[0]] if len(axes) == 2 else 1, settings.channel
    is_real = not is_complex(array.dtype)
    pairs = channels // 2 if is_real and channels in _PAIRED_CHANNELS else 0
    is_list_of_pairs = pairs > 1 and isinstance(choice, tuple) and not settings.datatype
    is_paired = is_list_of_pairs or (pairs == 1 and choice is None)
    if channels > 1 and choice is None and not is_paired:
        antennas = "antennas' I/Q pairs" if pairs else "antennas"
        raise ChoiceNeededError(
            f"{path} ({kind}) holds {channels} signals of {shape[axes[-1]]:,} samples; choose one "
            f"with --channel 0 to {channels - 1}, or combine {antennas} with "
            f"{combining_option(pairs or channels)}{offer}",
            channel_choices(channels, pairs or channels)
            | ({f"Its {join}, end to end": ("join", join)} if join else {}),
        )
    warnings = [_pairing_note(path, choice, pairs)] if is_list_of_pairs else []
    channels = pairs if is_paired else channels
    chosen, names = chosen_channels(path, choice, channels), part_names(array.dtype)

    def antenna(number: int, start: int, stop: int) -> Complexes:
        across = slice(2 * number, 2 * number + 2) if is_paired else number
        where = {axes[0]: across, axes[-1]: slice(start, stop)}
        try:
            part = np.asarray(array[tuple(where.get(axis, 0) for axis in range(len(shape)))])
        except (OSError, RuntimeError, ValueError) as error:
            raise DeviceError(f"cannot read {path}: {error}") from error
        if names:
            part = np.column_stack([part[name] for name in names])
        return as_samples(part.T if is_paired and axes[0] < axes[-1] else part)

    def read(spans: Spans) -> Iterator[Complexes]:
        return (side_by_side([antenna(each, *span) for each in chosen]) for span in spans)

    name, is_real = type_name(array.dtype) + ", I and Q" * is_paired, is_real and not is_paired
    count = shape[axes[-1]]
    return Recording(kind, name, count, read, is_real, channels, chosen, warnings=warnings)


def _pairing_note(path: Path, choice: ChannelChoice, pairs: int) -> str:
    """Nothing in the file tells pairs from real signals, so the user is told which was assumed."""
    note = (
        f"{path.name} has {2 * pairs} real channels, which a list counts as I/Q pairs 0 to "
        f"{pairs - 1}. If each is a signal of its own, add --datatype rf32"
    )
    if np.max(choice or 0) >= pairs:
        raise InputError(note)
    return f"{note}."


def layer_of(array: Any, axis: int, number: int) -> LazyArray:
    """One row, column or plane, of which nothing is read yet."""
    shape = (*array.shape[:axis], *array.shape[axis + 1 :])
    return LazyArray(shape, array.dtype, lambda at: array[(*at[:axis], number, *at[axis:])])


def joined(counts: Sequence[int], buffer: Callable[[int], Recording]) -> Recording:
    """Buffers of these lengths, end to end. Each is opened as it is reached."""
    starts = [0, *accumulate(counts)]

    def pieces(start: int, stop: int) -> Iterator[Complexes]:
        for number in range(bisect_right(starts, start) - 1, bisect_right(starts, stop - 1)):
            first, end = max(start, starts[number]), min(stop, starts[number + 1])
            yield from buffer(number).read([(first - starts[number], end - starts[number])])

    def read(spans: Spans) -> Iterator[Complexes]:
        return (np.concatenate(list(pieces(*span))) for span in spans)

    return replace(buffer(0), sample_count=starts[-1], read=read)


def deinterleaved(path: Path, real: Recording) -> Recording:
    """From real values that are I and Q in turn."""
    if real.sample_count < 2:
        raise InputError(f"{path} holds no samples, but only one value")

    def read(spans: Spans) -> Iterator[Complexes]:
        for values in real.read((2 * start, 2 * stop) for start, stop in spans):
            antennas = np.ascontiguousarray(np.atleast_2d(values.real.T)).view(np.complex64)
            yield side_by_side(list(antennas))

    cut = [f"{path.name} ends inside a sample, which was left out."] * (real.sample_count % 2)
    return replace(
        real,
        sample_type=f"{real.sample_type}, I and Q in turn",
        sample_count=real.sample_count // 2,
        read=read,
        is_real=False,
        warnings=real.warnings + cut,
    )
