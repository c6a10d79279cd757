"""From samples to passes. Nothing here knows the payload."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from testbed.captures.capture import Chunk
from testbed.channels.paths import draw_paths
from testbed.errors import InputError
from testbed.link.header import Header
from testbed.pipeline.symbol_level import symbol_level_of
from testbed.profile.model import Profile
from testbed.radios.radio import Traits
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.receivers.receiver import Pass
from testbed.receivers.registry import TRUE_CHANNEL, make_receiver
from testbed.sync.events import LostPacket, Measurements, Packet, RunEdge
from testbed.sync.scanner import Scanner
from testbed.sync.true_channel import true_channel

# Cycles of Doppler within a block, beyond which training cannot stand for the channel.
_MOST_UNKNOWN_CYCLES = 0.25
_TURN_S = 0.03  # A frame of the window.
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


def check_runnable(profile: Profile) -> None:
    """Refuses a frame that cannot be sent, or a receiver that cannot run, before any sending."""
    profile.sendable_format()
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
        self._profile, self._traits = profile, traits
        self.frame = frame = profile.frame_format()
        self.scanner = Scanner(frame, profile.waveform, profile.radio.carrier_hz, lossless=lossless)
        self._simulation = None if traits.has_waveform else symbol_level_of(profile, frame)
        self._receivers = {
            name: make_receiver(name, frame.block, smoothing_lag=profile.users.smoothing_lag)
            for name in profile.receivers
        }
        self._told = [name for name in profile.receivers if name.endswith(TRUE_CHANNEL)]
        self._check_knowledge()
        self.pass_counts = {
            name: profile.passes if receiver.iterative else 1
            for name, receiver in self._receivers.items()
        }

    def analyse(self, chunks: Iterable[Chunk]) -> Iterator[Reception | LostPacket | RunEdge]:
        # Each stage takes many packets in a row, which keeps its code in the processor's caches
        # and saves a fifth of the time.
        for events in (self._simulation or self.scanner).events_by_chunk(chunks):
            yield from _in_turns(self._receive(e) if isinstance(e, Packet) else e for e in events)

    def _receive(self, packet: Packet) -> Reception:
        passes, told = {}, self._truth(packet) if self._told else None
        for name, receiver in self._receivers.items():
            observation = packet.observation
            if told and name in self._told:
                observation, receiver = told[0], replace(receiver, estimator=told[1])
            passes[name] = receiver.receive(observation, self._profile.passes, packet.aligner)
        return Reception(packet.number, packet.header, packet.measurements, passes)

    def _truth(self, packet: Packet) -> tuple[Observation, TrueChannel]:
        if self._simulation:
            return self._simulation.told(packet)
        profile, observation = self._profile, packet.observation
        response = draw_paths(
            profile.channel, profile.waveform, profile.seed, packet.number
        ).response
        rolloff = profile.waveform.rolloff
        return observation, true_channel(observation, response, rolloff, profile.noise_variance)

    def _check_knowledge(self) -> None:
        profile, traits, block = self._profile, self._traits, self.frame.block
        if self._told and block.is_spread and traits.has_waveform:
            raise InputError(f"with several users, {TRUE_CHANNEL} needs radio.kind=symbols")
        is_known = traits.knows_channel and self.frame.has_header and not profile.channel.doppler_hz
        if self._told and not is_known:
            raise InputError(f"{TRUE_CHANNEL} needs the emulator, and a channel without Doppler")
        if len(self._told) == len(profile.receivers):
            return
        cycles = profile.users.doppler_per_chip * len(block) * profile.users.chips_per_symbol
        if cycles > _MOST_UNKNOWN_CYCLES:
            raise InputError(
                f"fading this fast cannot be learnt; end each receiver in {TRUE_CHANNEL} "
                "and set radio.kind=symbols"
            )
        if not (traits.has_waveform or block.is_known.any()):
            raise InputError("there is no training; add some, or end each receiver's name in +true")
