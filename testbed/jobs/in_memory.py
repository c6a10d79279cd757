"""The link without files: the work behind `transmit`, `emulate` and `receive`."""

import math
from collections.abc import Iterator

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, energy, local_mean, power
from testbed.errors import InputError
from testbed.link.payload import SeededPayload
from testbed.link.transmitter import QUIET_SYMBOLS, TRANSMIT_RMS, Burst, burst_layout
from testbed.memory import check_memory
from testbed.pipeline.acquire import setup_of, transmitter_of
from testbed.pipeline.size import BYTES_A_SAMPLE, check_size
from testbed.profile.model import Profile
from testbed.radios.emulated import Emulator
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.stopping import StopFlag

_QUIET_SHARE = 0.25  # Of the mean power: noise that was added may fill a gap this far.
_SILENT_SHARE = 0.01  # A signal's power, averaged over a few symbols, never falls so low.


def transmitted(profile: Profile, packets: int) -> tuple[Complexes, Complexes, Bits]:
    """The samples, the symbols as (packets, users, symbols), and the payloads' bits likewise."""
    check_size(profile)
    transmitter = transmitter_of(profile, SeededPayload(profile.seed))
    frame, (length, _) = transmitter.frame, burst_layout(transmitter.frame, profile.waveform)
    known, count = frame.block.known, frame.payload_bits
    check_memory(
        packets * (8 * (length + known.size) + count),
        f"holding {packets:,} packets",
        "send fewer, or write them to a file with `waveform`",
    )
    samples = np.empty((packets + profile.frame.stream) * length, np.complex64)
    symbols = np.empty((packets, *known.shape), np.complex64)
    bits, end = np.empty((packets, count), np.uint8), 0
    for number, burst in enumerate(transmitter.bursts(range(packets))):
        samples[end : (end := end + len(burst.samples))], symbols[number] = (
            burst.samples,
            burst.symbols,
        )
        bits[number] = np.unpackbits(np.frombuffer(transmitter.carried(number), np.uint8))[:count]
    return samples[:end], symbols, bits.reshape(packets, len(known), -1)


def emulated(profile: Profile, samples: Complexes) -> Complexes:
    """At any level: they are scaled to the transmitter's, against which the noise is set."""
    radio, is_stream = Emulator(setup_of(profile, StopFlag())), profile.frame.stream
    bursts = (_blocks_in if is_stream else _bursts_in)(profile, samples)
    check_memory(
        profile.channel.antennas
        * (BYTES_A_SAMPLE * max(map(len, bursts or [samples])) + 24 * len(samples)),
        f"emulating {len(samples):,} samples",
        "give them in parts",
    )
    if not bursts:
        return radio.carry(_scaled(samples, TRANSMIT_RMS**2 / _power_while_on(profile, samples)))
    own = transmitter_of(profile, SeededPayload(profile.seed)).bursts(range(len(bursts)))
    gain = sum(energy(each.samples.astype(complex)) for each in own) / sum(map(energy, bursts))
    scaled = (_scaled(each, gain) for each in bursts)
    radio.transmit(Burst(n, each, slice(None), is_stream) for n, each in enumerate(scaled))
    return np.concatenate([chunk.samples for chunk in radio.receive()])


def _scaled(samples: Complexes, power_gain: float) -> Complexes:
    return (samples * math.sqrt(power_gain)).astype(np.complex64)


def _blocks_in(profile: Profile, samples: Complexes) -> list[Complexes]:
    """If they are as long as a stream that `transmit` makes."""
    waveform, size = profile.waveform, profile.frame.data_symbols
    lead, per_symbol = QUIET_SYMBOLS + waveform.tail_symbols, waveform.samples_per_symbol
    count = round((len(samples) / per_symbol - 2 * lead) / size)
    if (
        per_symbol < 2
        or not count
        or math.ceil((2 * lead + count * size) * per_symbol) != len(samples)
    ):
        return []
    return np.split(samples, [math.ceil((lead + size * n) * per_symbol) for n in range(1, count)])


def _bursts_in(profile: Profile, samples: Complexes) -> list[Complexes]:
    """If they lie as `transmit` lays the profile's packets out. Any more samples join the last."""
    try:
        length, _ = burst_layout(profile.sendable_format(), profile.waveform)
    except InputError:
        return []
    if not (count := len(samples) // length):
        return []
    rows = samples[: count * length].reshape(count, length)
    quiet = round(QUIET_SYMBOLS * profile.waveform.samples_per_symbol)
    gaps, means = power(rows[:, :quiet]).mean(axis=1), np.array(list(map(energy, rows))) / length
    count = int(np.argmin([*(gaps < _QUIET_SHARE * means), False]))
    is_whole = energy(samples[count * length :]) <= _QUIET_SHARE * energy(rows[0])
    return np.split(samples, length * np.arange(1, count)) if count and is_whole else []


def _power_while_on(profile: Profile, samples: Complexes) -> float:
    powers = power(samples)
    nearby = local_mean(powers, round(profile.waveform.samples_per_symbol))
    is_on = nearby > _SILENT_SHARE * (nearby @ nearby) / nearby.sum()
    return float(powers.sum()) / int(np.count_nonzero(is_on))


def received(measurement: Measurement) -> Iterator[PacketResult]:
    chunks = measurement.capture.chunks
    for outcome in measurement.packets(chunks, measurement.findings, is_enough=lambda: False):
        if isinstance(outcome, PacketResult):
            yield outcome
    measurement.close(is_whole=True)
