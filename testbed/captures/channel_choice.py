"""Which of a file's channels are read: one, or several antennas to combine."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.settings.section import MAX_ANTENNAS, Count

ChannelChoice = int | tuple[int, ...] | None
_CHANNEL: TypeAdapter[int] = TypeAdapter(Annotated[Count, Field(ge=0)])
_WORD = re.compile(r"[^\s,;()\[\]]+")


def _choice(value: Any) -> ChannelChoice:
    """`[0, 1]`, `0,1` and MATLAB's `[0 1]` are all lists."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if value is None or (isinstance(value, str) and value.strip().lower() in ("none", "null")):
        return None
    is_list = isinstance(value, list | tuple | range)
    if is_list and len(value) > MAX_ANTENNAS:
        raise ValueError(f"at most {MAX_ANTENNAS} antennas can be combined")
    words = [
        word
        for item in (value if is_list else [value])
        for word in (_WORD.findall(item) if isinstance(item, str) else [item])
    ]
    if not 1 <= len(words) <= MAX_ANTENNAS:
        raise ValueError(f"should name 1 to {MAX_ANTENNAS} channels, such as 1 or [0, 1]")
    try:
        channels = tuple(map(_CHANNEL.validate_python, words))
    except ValueError:
        raise ValueError("should be a whole number from 0 up, or a list such as [0, 1]") from None
    if repeated := [each for each in channels if channels.count(each) > 1]:
        raise ValueError(f"names channel {repeated[0]} twice")
    is_list = is_list or len(channels) > 1 or (isinstance(value, str) and "[" in value)
    return channels if is_list else channels[0]


ChannelSetting = Annotated[ChannelChoice, BeforeValidator(_choice)]


def chosen_channels(path: Path, choice: ChannelChoice, channels: int) -> tuple[int, ...]:
    """Without a choice, it is the first."""
    chosen = choice if isinstance(choice, tuple) else (choice or 0,)
    if max(chosen) >= channels:
        raise InputError(
            f"{path} has no channel {max(chosen)}; --channel goes up to {channels - 1}"
        )
    return chosen


def combining_option(channels: int) -> str:
    return f"--channel {','.join(map(str, range(min(channels, MAX_ANTENNAS))))}"


def side_by_side(antennas: Sequence[Complexes]) -> Complexes:
    """As a chunk holds them."""
    return antennas[0] if len(antennas) == 1 else np.stack(antennas, axis=1)
