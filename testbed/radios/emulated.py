"""Radios without hardware."""

from collections.abc import Iterable, Iterator

import numpy as np

from testbed.captures.capture import Chunk
from testbed.channels.emulation import EmulatedChannel
from testbed.channels.randomness import generator
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes
from testbed.link.transmitter import Burst
from testbed.radios.radio import Radio

_MOST_IDLE_SAMPLES = 1000


class Loopback(Radio):
    """Returns each burst untouched, after a wait that the receiver does not know."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._seed = seed
        self._bursts: Iterator[Burst] = iter(())

    def transmit(self, bursts: Iterable[Burst]) -> None:
        self._bursts = iter(bursts)

    def silence(self) -> None:
        self._bursts = iter(())

    def receive(self) -> Iterator[Chunk]:
        index = 0
        while (burst := next(self._bursts, None)) is not None:
            idle = int(generator(self._seed, "idle", burst.number).integers(_MOST_IDLE_SAMPLES))
            samples = self._carry(np.pad(burst.samples, (idle, 0)), burst.number)
            yield Chunk(samples, index)
            index += len(samples)

    def _carry(self, samples: Complexes, packet_number: int) -> Complexes:
        return samples


class Emulator(Loopback):
    """A loopback through an emulated channel."""

    def __init__(self, seed: int, settings: ChannelSettings, channel: EmulatedChannel) -> None:
        super().__init__(seed)
        self._channel = channel
        self.ebn0_db = settings.ebn0_db
        if settings.adc_bits is not None:
            self.datatype = "ci16_le"

    def _carry(self, samples: Complexes, packet_number: int) -> Complexes:
        return self._channel.carry(samples, packet_number)
