"""Radios without hardware."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from testbed.captures.capture import Chunk
from testbed.channels.emulation import EmulatedChannel, idle_samples
from testbed.dsp.arrays import Complexes, padded
from testbed.link.transmitter import Burst
from testbed.radios.radio import Radio, Setup, Traits


class Loopback(Radio):
    """Returns each burst untouched, after a wait that the receiver does not know."""

    traits = Traits(
        "Software loopback; no radio was involved.",
        radiates=False,
        can_be_shared=True,
    )

    def silence(self) -> None:
        """Nothing is ever on the air."""

    def receive(self) -> Iterator[Chunk]:
        index = 0
        for is_continuous, bursts in groupby(self.bursts, attrgetter("is_continuous")):
            for burst in self._carry_stream(bursts) if is_continuous else map(self._alone, bursts):
                yield Chunk(burst.samples, index)
                index += len(burst.samples)

    def _alone(self, burst: Burst) -> Burst:
        idle = idle_samples(self.setup.seed, burst.number)
        return replace(
            burst, samples=self.carry(padded(burst.samples, idle, 0), burst.number, idle)
        )

    def _carry_stream(self, blocks: Iterator[Burst]) -> Iterator[Burst]:
        return blocks

    def carry(self, samples: Complexes, packet_number: int = 0, idle: int = 0) -> Complexes:
        return samples


class Emulator(Loopback):
    """A loopback through an emulated channel."""

    traits = replace(
        Loopback.traits,
        description="Emulated reception; no radio was involved.",
        knows_channel=True,
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._channel = EmulatedChannel(
            setup.channel, setup.waveform, setup.radio.carrier_hz, setup.bits_per_symbol, setup.seed
        )
        if setup.channel.adc_bits is not None:
            self.datatype = "ci16_le"

    def carry(self, samples: Complexes, packet_number: int = 0, idle: int = 0) -> Complexes:
        return self._channel.carry(samples, packet_number, idle)

    def _carry_stream(self, blocks: Iterator[Burst]) -> Iterator[Burst]:
        return self._channel.carry_stream(blocks)


class SymbolPipe(Loopback):
    """Hands over the blocks of the papers' simulation. A chunk's index is its block's number."""

    traits = replace(Emulator.traits, has_waveform=False)

    def receive(self) -> Iterator[Chunk]:
        return (Chunk(burst.samples, burst.number) for burst in self.bursts)
