"""From a profile to a radio that sends, or to a live capture."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

from testbed.captures.capture import Capture, Chunk, Provenance
from testbed.channels.emulation import EmulatedChannel
from testbed.channels.user_channels import draw_gains
from testbed.dsp.arrays import Complexes
from testbed.link.payload import Payload
from testbed.link.transmitter import TRANSMIT_RMS, Burst, StreamTransmitter, Transmitter
from testbed.pipeline.symbol_level import symbol_level_of
from testbed.profile.model import Profile
from testbed.radios.radio import Radio, Setup
from testbed.stopping import StopFlag


def setup_of(
    profile: Profile, stop: StopFlag, *, sends: bool = True, listens: bool = True
) -> Setup:
    link = profile.radio, profile.waveform, profile.emulated, profile.bits_per_symbol, profile.seed
    return Setup(*link, sends, listens, stop)


def make_radio(profile: Profile, stop: StopFlag, **roles: bool) -> Radio:
    return profile.radio.driver(setup_of(profile, stop, **roles))


def transmitter_of(profile: Profile, payload: Payload) -> Transmitter:
    def user_gains(number: int) -> Complexes:
        draw = 0 if profile.channel.hold else number
        return draw_gains(profile.users, profile.frame.block_symbols, profile.seed, draw)

    kind = StreamTransmitter if profile.frame.stream else Transmitter
    return kind(profile.sendable_format(), profile.waveform, payload, user_gains)


def bursts(profile: Profile, payload: Payload, turns: range, stop: StopFlag) -> Iterator[Burst]:
    """A packet for each turn, after its own multipath and noise where the radio adds none.

    A payload that has ended starts again, and its packets then meet new noise.
    """
    transmitter, radio = transmitter_of(profile, payload), profile.radio
    wanted = takewhile(lambda _: not stop.is_set(), turns)
    if not radio.traits.has_waveform:
        level, symbols = symbol_level_of(profile, transmitter.frame), transmitter.block_symbols
        return (Burst(n, level.carry(symbols(n), n), slice(None)) for n in wanted)
    count = payload.stream.packet_count(transmitter.frame.payload_bytes)
    clean = transmitter.bursts(turn % count for turn in wanted)
    if not radio.traits.impairs(radio):
        return clean
    at_the_dac = {"antennas": 1, "adc_bits": None, "level_dbfs": 20 * math.log10(TRANSMIT_RMS)}
    settings, bits = profile.emulated.model_copy(update=at_the_dac), profile.bits_per_symbol
    channel = EmulatedChannel(settings, profile.waveform, radio.carrier_hz, bits, profile.seed)
    if profile.frame.stream:
        return channel.carry_stream(clean)
    numbered = enumerate(clean, turns.start)
    return (replace(each, samples=channel.carry(each.samples, turn)) for turn, each in numbered)


def _capture(profile: Profile, radio: Radio, chunks: Iterable[Chunk]) -> Capture:
    ebn0_db = profile.channel.ebn0_db if radio.traits.knows_channel else None
    provenance = Provenance(
        profile.radio.source, profile.resolved(), ebn0_db, radio.cyclic, radio.devices
    )
    rate_hz = radio.sample_rate_hz if radio.traits.has_waveform else None
    carrier_hz = radio.devices.get("rx", {}).get("carrier_hz", profile.radio.carrier_hz)
    return Capture(
        chunks, rate_hz, carrier_hz, provenance, datatype=radio.datatype, warnings=radio.warnings
    )


def acquire(radio: Radio, profile: Profile, payload: Payload, numbers: range) -> Capture:
    """Send packets through an open radio and capture them. Only whole captures count."""
    taken = 0

    def counted_bursts() -> Iterator[Burst]:
        nonlocal taken
        for burst in bursts(profile, payload, numbers, radio.setup.stop):
            taken += 1
            yield burst

    def chunks() -> Iterator[Chunk]:
        # Packets count as sent once their capture is in hand, so a lost capture misses none.
        for chunk in radio.receive():
            capture.packets_sent = taken
            yield chunk

    capture = _capture(profile, radio, chunks())
    capture.packets_sent, capture.first_packet = 0, numbers.start
    radio.transmit(counted_bursts())
    return capture


def listen(radio: Radio, profile: Profile, duration_s: float | None) -> Capture:
    """Capture what another host sends."""
    packet_samples = profile.frame_format().packet_symbols * profile.waveform.samples_per_symbol
    return _capture(profile, radio, radio.listen(math.ceil(packet_samples), duration_s))
