"""From samples to passes. Nothing here knows the payload."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

from testbed.captures.capture import Chunk
from testbed.channels.paths import draw_paths
from testbed.errors import InputError
from testbed.link.formats.packet import Frame
from testbed.link.formats.users import UsersFrame
from testbed.link.header import Header
from testbed.pipeline.symbol_level import SymbolLevel
from testbed.profile.model import Profile
from testbed.radios.radio import Traits
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.receivers.receiver import Pass
from testbed.receivers.registry import TRUE_CHANNEL, make_receiver
from testbed.receivers.tracker import Aligner
from testbed.sync.events import LostPacket, Measurements, Packet, RunEdge
from testbed.sync.foreign_stream import ForeignSynchroniser
from testbed.sync.stream import Synchroniser
from testbed.sync.true_channel import true_channel
from testbed.sync.users import UsersAligner, of_packet

# Cycles of Doppler within a block, beyond which training cannot stand for the channel.
_MOST_UNKNOWN_CYCLES = 0.25
_TURN_S = 0.03
Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Reception:
    number: int
    header: Header | None
    measurements: Measurements
    passes: dict[str, list[Pass]]

    @property
    def answer(self) -> Pass:
        """The first receiver's last pass."""
        return next(iter(self.passes.values()))[-1]


def synchroniser_of(
    profile: Profile, *, lossless: bool = False
) -> Synchroniser | ForeignSynchroniser:
    frame = profile.any_frame()
    if isinstance(frame, Frame):
        return Synchroniser(frame, profile.waveform, profile.radio.carrier_hz, lossless=lossless)
    return ForeignSynchroniser(frame, profile.waveform)


def check_runnable(profile: Profile) -> None:
    """Refuses a frame that cannot be sent, or a receiver that cannot run, before any sending."""
    profile.own_frame()
    Analyser(profile, profile.radio.traits)


def _in_turns(work: Iterable[Item]) -> Iterator[Item]:
    """Runs ahead of its reader, but so briefly that a slow receiver still shows each packet."""
    done, due_s = [], time.monotonic() + _TURN_S
    for item in work:
        done.append(item)
        if time.monotonic() >= due_s:
            yield from done
            done, due_s = [], time.monotonic() + _TURN_S
    yield from done


class Analyser:
    def __init__(self, profile: Profile, traits: Traits, *, lossless: bool = False) -> None:
        self._profile = profile
        self.synchroniser = synchroniser_of(profile, lossless=lossless)
        self.frame = self.synchroniser.frame
        self._simulation = None if traits.has_waveform else SymbolLevel(profile)
        self._receivers = {
            name: make_receiver(name, self.frame.block, smoothing_lag=profile.users.smoothing_lag)
            for name in profile.receivers
        }
        self._check_knowledge(traits)
        self.pass_counts = {
            name: profile.passes if receiver.iterative else 1
            for name, receiver in self._receivers.items()
        }

    def analyse(self, chunks: Iterable[Chunk]) -> Iterator[Reception | LostPacket | RunEdge]:
        if simulation := self._simulation:
            for chunk in chunks:
                passes, number = self._passes(partial(simulation.observe, chunk)), chunk.index
                yield Reception(
                    number, simulation.header(number), simulation.measurements(number), passes
                )
            return
        # Each stage takes many packets in a row, which keeps its code in the processor's caches
        # and saves a fifth of the time.
        for events in self.synchroniser.events_by_chunk(chunks):
            yield from _in_turns(self.receive(e) if isinstance(e, Packet) else e for e in events)

    def receive(self, packet: Packet) -> Reception:
        number = 0 if packet.header is None else packet.header.number
        passes = self._passes(
            partial(self._observe, packet, number),
            UsersAligner() if self.frame.block.is_spread else packet.aligner,
        )
        return Reception(number, packet.header, packet.measurements, passes)

    def _passes(
        self,
        observe: Callable[..., tuple[Observation, TrueChannel | None]],
        aligner: Aligner | None = None,
    ) -> dict[str, list[Pass]]:
        once, passes = cache(observe), {}
        for name, receiver in self._receivers.items():
            observation, truth = once(is_told=name.endswith(TRUE_CHANNEL))
            told = replace(receiver, estimator=truth) if truth else receiver
            passes[name] = told.receive(observation, self._profile.passes, aligner)
        return passes

    def _observe(
        self, packet: Packet, number: int, *, is_told: bool
    ) -> tuple[Observation, TrueChannel | None]:
        if isinstance(self.frame, UsersFrame):
            return of_packet(self.frame, packet.observation), None
        if not is_told:
            return packet.observation, None
        profile = self._profile
        paths = draw_paths(profile.channel, profile.waveform, profile.seed, number)
        return packet.observation, true_channel(
            packet.observation, paths.response, profile.waveform.rolloff, profile.noise_variance
        )

    def _check_knowledge(self, traits: Traits) -> None:
        profile, frame = self._profile, self.frame
        told = [name.endswith(TRUE_CHANNEL) for name in profile.receivers]
        if isinstance(frame, UsersFrame):
            if any(told) and traits.has_waveform:
                raise InputError(f"with several users, {TRUE_CHANNEL} needs radio.kind=symbols")
            cycles = profile.users.doppler_per_chip * frame.body_symbols
            if cycles > _MOST_UNKNOWN_CYCLES and not all(told):
                raise InputError(
                    f"fading this fast cannot be learnt; end each receiver in {TRUE_CHANNEL} "
                    "and set radio.kind=symbols"
                )
        elif any(told) and (
            not traits.knows_channel or profile.channel.doppler_hz or not isinstance(frame, Frame)
        ):
            raise InputError(f"{TRUE_CHANNEL} needs the emulator, and a channel without Doppler")
