"""Checks the arguments that the calls share."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.profile.loading import Layer, ProfileSource, layer_of

PathText = str | os.PathLike[str]
Settings = Mapping[str, Any] | None
Receivers = Sequence[str | object] | object | None


def layer_from(
    profile: ProfileSource, settings: Settings, allow_plugins: bool, receivers: Receivers = None
) -> Layer:
    chosen = None if receivers is None else {"receivers": receivers}
    return (
        layer_of(profile, "profile", allow_plugins=allow_plugins)
        | layer_of(settings, allow_plugins=allow_plugins)
        | layer_of(chosen, "receivers")
    )


def needed_path(text: object, name: str) -> Path:
    if not isinstance(text, str | os.PathLike) or not isinstance(os.fspath(text), str):
        raise InputError(f"{name} must be a path, as text or a Path, not {type(text).__name__}")
    return Path(text)


def path_of(text: object, name: str) -> Path | None:
    return None if text is None else needed_path(text, name)


def capture_of(capture: object) -> Path | NDArray[Any]:
    if isinstance(capture, str | os.PathLike):
        return needed_path(capture, "a recording")
    try:
        array = np.asarray(capture)
    except (TypeError, ValueError, RuntimeError):
        raise InputError("samples must be one array; join buffers with np.concatenate") from None
    if array.dtype.kind not in "iufcV" or not array.ndim:
        hint = "; pass its .samples" * hasattr(capture, "samples")
        kind = f"{array.dtype} values" if array.ndim else type(capture).__name__
        raise InputError(f"give a recording's path or an array of samples, not {kind}{hint}")
    return array
