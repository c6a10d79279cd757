"""From samples to passes. Nothing here knows the payload."""

import dataclasses
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar, cast

from testbed.captures.capture import Chunk
from testbed.channels.emulation import paths_met
from testbed.channels.plug_in import OwnChannel
from testbed.dsp.arrays import Complexes, Floats
from testbed.errors import InputError
from testbed.link.header import Header, Stream
from testbed.pipeline.leftover import Leftover, leftover_of
from testbed.pipeline.modes import mode_snrs
from testbed.pipeline.shown import Surroundings, in_pairs, trimmed
from testbed.pipeline.size import check_size
from testbed.pipeline.symbol_level import symbol_level_of
from testbed.profile.model import Profile
from testbed.radios.radio import Traits
from testbed.receivers.channel_estimate import ChannelEstimate, SeenChannel
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.passes import Pass
from testbed.receivers.receiver import FrameResult
from testbed.receivers.registry import TRUE_CHANNEL, built_in_name, make_receiver
from testbed.receivers.state import Acquisition, LinkState
from testbed.records import record
from testbed.sync.disturbance.findings import Findings
from testbed.sync.events import FrameAligner, LostPacket, Packet, RunEdge
from testbed.sync.measurements import Measurements
from testbed.sync.packets.aligner import PacketAligner
from testbed.sync.scanner import Scanner
from testbed.sync.true_channel import true_channel, true_moving_channel

# Cycles of Doppler within a block, beyond which training cannot stand for the channel.
_MOST_UNKNOWN_CYCLES = 0.25
_TURN_S = 0.03  # A frame of the window.
Item = TypeVar("Item")
_Told = tuple[Acquisition, TrueChannel]


@record
class Reception:
    number: int
    header: Header | None
    measurements: Measurements
    passes: dict[str, list[Pass]]
    leftover: Leftover | None = None
    findings: Findings | None = None
    mode_snrs: Floats | None = None  # On a coded link.
    channel: SeenChannel | None = None  # The last estimate, on a waveform.
    received: Complexes | None = None  # The block after synchronisation, (rows, time).
    surroundings: Surroundings | None = None

    @property
    def answer(self) -> Pass:
        """The first receiver's last pass."""
        return next(iter(self.passes.values()))[-1]


def check_runnable(profile: Profile) -> None:
    """Refuses a frame that cannot be sent, or a receiver that cannot run, before any sending."""
    profile.sendable_format()
    Analyser(profile, profile.radio.traits)
    OwnChannel(profile.channel, profile.seed)


def _in_turns(work: Iterable[Item]) -> Iterator[Item]:
    """Runs ahead of its reader, but so briefly that a slow receiver still shows each packet."""
    done, due_s = [], time.monotonic() + _TURN_S
    for item in work:
        done.append(item)
        if time.monotonic() >= due_s:
            yield from done
            done, due_s = [], time.monotonic() + _TURN_S
    yield from done


def _last_state(result: FrameResult) -> LinkState | None:
    """A decoder may finish in one pass what the state was unsure of, and so knew too little of."""
    _, state, beliefs = result
    return state.refit(beliefs) if state and beliefs and state.is_unsure else state


class Analyser:
    """`antennas` are the numbers of those that were read from a file. Otherwise it has them all."""

    def __init__(
        self,
        profile: Profile,
        traits: Traits,
        *,
        antennas: Sequence[int] = (),
    ) -> None:
        self.antennas = antennas or range(profile.channel.antennas)
        self._profile, self._traits = profile, traits
        check_size(profile, antennas=len(self.antennas))
        self.frame = frame = profile.frame_format()
        self.scanner = Scanner(
            frame,
            profile.waveform,
            profile.radio.carrier_hz,
            mitigates=profile.mitigation,
        )
        self._simulation = None if traits.has_waveform else symbol_level_of(profile, frame)
        self._receivers = {
            str(name): make_receiver(
                name, frame.on_air.block, smoothing_lag=profile.users.smoothing_lag
            )
            for name in profile.receivers
        }
        self._told = [name for name in profile.receivers if name.endswith(TRUE_CHANNEL)]
        self._check_knowledge()
        # The report's figures of the signal should not hang on how well a plug-in decides.
        untold = (name for name in self._receivers if name not in self._told)
        self._reported = sorted(untold, key=lambda name: not built_in_name(name))[:1]
        # A single pass leaves bursts of its own, where it errs.
        self._seeks_bursts = any(self._receivers[name].iterative for name in self._reported)
        self.pass_counts = {
            name: receiver.most_passes(profile.passes) for name, receiver in self._receivers.items()
        }

    def analyse(
        self, chunks: Iterable[Chunk], stream: Stream
    ) -> Iterator[Reception | LostPacket | RunEdge]:
        """`stream` is for the symbol level, whose blocks have no header to name it."""
        level = self._simulation
        found = (
            level.events_by_chunk(chunks, stream) if level else self.scanner.events_by_chunk(chunks)
        )
        # Each stage takes many packets in a row, which keeps its code in the processor's caches
        # and saves a fifth of the time.
        for events in found:
            # A packet keeps its receivers' work, so it is let go at once.
            taken = (events.pop(0) for _ in range(len(events)))
            yield from _in_turns(self._receive(e) if isinstance(e, Packet) else e for e in taken)

    def _receive(self, packet: Packet) -> Reception:
        told, results = self._truth(packet) if self._told else None, {}
        for name, receiver in self._receivers.items():
            if told and name in self._told:
                receiver = dataclasses.replace(receiver, estimator=told[1])
            acquisition = told[0] if told and name in self._told else packet.acquisition
            results[name] = receiver.receive(acquisition, self._profile.passes)
        state = _last_state(results[self._reported[0]]) if self._reported else None
        measured, leftover, found = packet.measurements, None, None
        if state and state.channel.beliefs and self._traits.has_waveform:
            if aligner := cast(FrameAligner | None, state.aligner):
                measured, found = aligner.measured(state.channel, measured), aligner.findings
            beliefs = results[self._reported[0]].beliefs or state.channel.beliefs
            leftover = leftover_of(state.channel, beliefs, measured.quiet_noise, self._seeks_bursts)
        best = self._best_channel(packet, state, told) if self.frame.block.code else None
        modes, seen, aligned = mode_snrs(best) if best else None, None, packet.observation
        if not self._simulation:
            with suppress(InputError):  # A receiver may work from less training than the estimator.
                best = best or self._best_channel(packet, state, told)
                seen, aligned = best.seen(), best.observation
        passes, around = self._shown(packet, results)
        measured, found = self.scanner.as_captured(measured, found)
        learnt = (
            leftover,
            found,
            modes,
            seen,
            aligned.samples[:, packet.part.kept.start if packet.part else 0 :],
            around,
        )
        return Reception(packet.number, packet.header, measured, passes, *learnt)

    def _shown(
        self, packet: Packet, results: dict[str, FrameResult]
    ) -> tuple[dict[str, list[Pass]], Surroundings | None]:
        """In the profile's own symbols."""
        frame, block, part = self.frame, self.frame.block, packet.part
        pulses, passes = (
            len(frame.on_air.block) // len(block),
            {n: e.passes for n, e in results.items()},
        )
        block = frame.spanning(len(packet.observation.block) // pulses) if part else block
        if pulses > 1:
            passes = {name: [in_pairs(block, e) for e in each] for name, each in passes.items()}
        if part is None:
            return passes, None
        part = part._replace(kept=range(part.kept.start // pulses, part.kept.stop // pulses))
        around = Surroundings(block, next(iter(passes.values()))[-1].decisions, part)
        return {
            n: [trimmed(block, part.kept, e) for e in each] for n, each in passes.items()
        }, around

    def _best_channel(
        self, packet: Packet, state: LinkState | None, told: _Told | None
    ) -> ChannelEstimate:
        """A fit to the known symbols alone errs enough to fill a channel's notches."""
        if self._reported and not self._simulation:
            estimator = self._receivers[self._reported[0]].estimator
            return state.channel if state else estimator.first(packet.observation)
        acquisition, truth = told or self._truth(packet)
        return truth.first(acquisition.observation)

    def _truth(self, packet: Packet) -> _Told:
        profile, observation, aligner = (
            self._profile,
            packet.observation,
            packet.acquisition.aligner,
        )
        if self._simulation:
            observation, truth = self._simulation.told(packet)
            return Acquisition(observation), truth
        waveform, antennas = profile.waveform, list(self.antennas)
        noise = profile.noise_variance * profile.channel.noise_factors[antennas]
        met = profile.emulated, waveform, self.frame, profile.seed, packet.number
        paths = [paths_met(*met, antenna) for antenna in antennas]
        if not profile.channel.moves:
            responses = [each.response for each in paths]
            truth = true_channel(observation, responses, waveform.pulse_shape, noise)
            return Acquisition(observation, aligner), truth
        assert isinstance(aligner, PacketAligner)
        observation, aligner, truth = true_moving_channel(
            observation,
            aligner,
            lambda symbols: [
                each.after(symbols / waveform.symbol_rate_hz).response for each in paths
            ],
            waveform.pulse_shape,
            noise,
            is_too_fast=packet.measurements.is_too_fast,
        )
        return Acquisition(observation, aligner), truth

    def _check_knowledge(self) -> None:
        profile, traits, block = self._profile, self._traits, self.frame.block
        if profile.frame.stream and "rls-dfe" in map(built_in_name, profile.receivers):
            raise InputError("rls-dfe learns from known symbols, and a stream has none")
        if self._told and block.is_spread and traits.has_waveform:
            raise InputError(f"with several users, {TRUE_CHANNEL} needs radio.kind=symbols")
        if self._told and not (traits.knows_channel and self.frame.has_header):
            raise InputError(f"{TRUE_CHANNEL} needs the emulator, and our own packets")
        if self._told and profile.channel.is_plug_in:
            raise InputError(f"{TRUE_CHANNEL} needs a built-in channel.model, whose taps are known")
        if self._told and max(self.antennas) >= profile.channel.antennas:
            raise InputError(f"{TRUE_CHANNEL} needs channel.antennas as it was recorded")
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
