"""Receivers that users write: what they see, and how they are loaded and checked."""

import importlib
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.receivers import observation as internal
from testbed.receivers.baselines.linear import zero_forcing_gain
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.receiver import Pass, Receiver
from testbed.receivers.tracker import Aligner

ENTRY_POINT_GROUP = "testbed.receivers"
_folders: list[str] = []


class Observation:
    """One synchronised block, as a plug-in receiver sees it.

    `samples` has a row for each sample of a symbol period, for each mixed antenna in turn. `known`
    has a value for each of the block's N symbols, zero where `is_known` is false. `points` is the
    constellation, and on the air each data symbol is a point times its value in `scrambler`.
    """

    def __init__(self, observation: internal.Observation, settle: Callable[[], ChannelEstimate]):
        self._block, self._settle = observation.block, settle
        # Copies, because the other receivers work on the same arrays.
        self.samples = observation.samples.copy()
        self.known = observation.block.known[0].copy()
        self.is_known = observation.block.is_known.copy()
        self.points = observation.block.constellation.points.copy()
        self.scrambler = observation.block.phasors.copy()

    def spectra(self) -> tuple[Complexes, Complexes, float]:
        """R, A and N0 in R = A·DFT(symbols) + noise, with any interleaving undone.

        The DFT may be longer than N; the symbols are then padded with zeros. Where the channel
        moves, A is its mean over the block, and N0 includes its changes.
        """
        channel = self._settle().held_still()
        matched, gain = channel.matched_filter
        response = np.sqrt(zero_forcing_gain(gain)).astype(np.complex64)
        interleaver = self._block.interleaver
        in_order = slice(None) if interleaver is None else np.argsort(interleaver)
        return (matched / response)[in_order], response[in_order], channel.n0

    def slice(self, soft: Complexes) -> Complexes:
        """The nearest points, with the known symbols in their places."""
        decisions = self._block.nearest(soft)
        decisions[..., self._block.known_positions] = self._block.training[0]
        return decisions


def installed_names() -> list[str]:
    return sorted(entry_points(group=ENTRY_POINT_GROUP).names)


def folders_looked_in() -> tuple[str, ...]:
    return tuple(_folders)


def look_in_too(folders: Iterable[str]) -> None:
    """For a worker, given its parent's `folders_looked_in`."""
    sys.path += [folder for folder in folders if folder not in sys.path]


def look_in(folder: Path) -> None:
    """Lets `module:Class` find a file there. Installed modules still come first."""
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
        _folders.append(sys.path[-1])


@dataclass(frozen=True, eq=False)
class PlugIn(Receiver):
    name: str
    receiver: Any
    iterative: bool
    sequential: bool

    @staticmethod
    def load(name: str) -> "PlugIn":
        try:
            receiver = _find(name)()
        except Exception as error:
            raise InputError(f"cannot load the receiver {name}: {_described(error)}") from error
        flags = (bool(getattr(receiver, flag, False)) for flag in ("iterative", "sequential"))
        return PlugIn(name, receiver, *flags)

    def passes(self, observation: internal.Observation, aligner: Aligner | None) -> Iterator[Pass]:
        count, settle = 0, partial(self.settled_channel, observation, aligner)
        try:
            for result in self.receiver.passes(Observation(observation, settle)):
                count += 1
                if count > 1 and not self.iterative:
                    raise ValueError("it made a second pass; set `iterative = True` on its class")
                yield _checked(result, observation.block.is_known.shape)
            if not count:
                raise ValueError("it yielded no pass")
        except Exception as error:
            raise InputError(f"the receiver {self.name} failed: {_described(error)}") from error


def _find(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if not attribute:
        return entry_points(group=ENTRY_POINT_GROUP)[name].load()
    look_in(Path.cwd())
    importlib.invalidate_caches()
    return getattr(importlib.import_module(module.removesuffix(".py")), attribute)


def _checked(result: Pass, shape: tuple[int, ...]) -> Pass:
    decisions, soft = (np.array(part, np.complex64) for part in (result.decisions, result.soft))
    if decisions.shape != shape or soft.shape != shape:
        raise ValueError(
            f"decisions and soft must have shape {shape}, not {decisions.shape}, {soft.shape}"
        )
    if not (np.isfinite(decisions).all() and np.isfinite(soft).all()):
        raise ValueError("its pass holds NaN or infinity")
    return Pass(decisions[np.newaxis], soft[np.newaxis], result.variance)


def _described(error: Exception) -> str:
    """With the last line of the user's own code, since there will be no traceback."""
    ours = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<")
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(ours)
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
