"""From a profile to a radio that sends, or to a live capture."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile

from testbed.captures.capture import Capture, Chunk, Provenance
from testbed.channels.emulation import EmulatedChannel
from testbed.channels.settings import ChannelSettings
from testbed.channels.user_channels import arriving_chips, draw_gains
from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.link.formats.users import UsersFrame
from testbed.link.payload import Payload, SeededPayload
from testbed.link.transmitter import TRANSMIT_RMS, Burst, Transmitter
from testbed.pipeline.symbol_level import SymbolLevel
from testbed.profile.model import Profile
from testbed.radios.emulated import Emulator, Loopback
from testbed.radios.pluto.radio import Pluto
from testbed.radios.radio import Radio
from testbed.stopping import StopFlag


def make_radio(profile: Profile) -> Radio:
    if profile.radio.kind == "pluto":
        return make_pluto(profile, sends=True, listens=True)
    if profile.radio.kind == "loopback":
        return Loopback(profile.seed)
    return Emulator(profile.seed, profile.channel, _channel(profile, profile.channel))


def make_pluto(profile: Profile, *, sends: bool, listens: bool) -> Pluto:
    if profile.radio.kind != "pluto":
        raise InputError("tx and rx need a radio: set radio.kind=pluto and radio.uri, or use `run`")
    return Pluto(profile.radio, profile.waveform, sends=sends, listens=listens)


def _channel(profile: Profile, settings: ChannelSettings) -> EmulatedChannel:
    bits = profile.bits_per_symbol
    return EmulatedChannel(settings, profile.waveform, profile.radio.carrier_hz, bits, profile.seed)


def transmitter_of(profile: Profile, payload: Payload) -> Transmitter:
    frame = profile.own_frame()
    if not isinstance(frame, UsersFrame):
        return Transmitter(frame, profile.waveform, payload)
    signatures, spreading = frame.signatures(), profile.users.chips_per_symbol

    def body(symbols: Complexes, number: int) -> Complexes:
        draw = 0 if profile.channel.hold else number
        gains = draw_gains(profile.users, frame.body_symbols, profile.seed, draw)
        return frame.with_pilot(arriving_chips(symbols, signatures, gains, spreading))

    return Transmitter(frame, profile.waveform, payload, body)


def bursts(profile: Profile, numbers: range, stop: StopFlag) -> Iterator[Burst]:
    """Seeded packets, each with its own multipath and noise where those go before the DAC."""
    transmitter = transmitter_of(profile, SeededPayload(profile.seed))
    at_the_dac = {"adc_bits": None, "level_dbfs": 20 * math.log10(TRANSMIT_RMS)}
    channel = _channel(profile, profile.channel.model_copy(update=at_the_dac))
    for number in numbers:
        if stop.is_set():
            return
        burst = transmitter.burst(number)
        if profile.radio.impairs_before_dac:
            burst = replace(burst, samples=channel.carry(burst.samples, number))
        yield burst


def _capture(profile: Profile, radio: Radio, chunks: Iterable[Chunk]) -> Capture:
    provenance = Provenance(
        profile.radio.kind, profile.resolved(), radio.ebn0_db, radio.cyclic, radio.devices
    )
    rate_hz = radio.sample_rate_hz or profile.waveform.sample_rate_hz
    carrier_hz = radio.devices.get("rx", {}).get("carrier_hz", profile.radio.carrier_hz)
    return Capture(chunks, rate_hz, carrier_hz, provenance, datatype=radio.datatype)


def _simulated(profile: Profile, numbers: range, stop: StopFlag) -> Capture:
    def chunks() -> Iterator[Chunk]:
        for chunk in SymbolLevel(profile).chunks(takewhile(lambda _: not stop.is_set(), numbers)):
            capture.packets_sent = chunk.index - numbers.start + 1
            yield chunk

    provenance = Provenance("symbols", None, profile.channel.ebn0_db)
    capture = Capture(chunks(), provenance=provenance, packets_sent=0)
    return capture


@contextmanager
def acquire(profile: Profile, numbers: range, stop: StopFlag) -> Iterator[Capture]:
    """Send packets and capture them. `stop` ends the sending; only whole captures count."""
    if profile.radio.kind == "symbols":
        yield _simulated(profile, numbers, stop)
        return
    taken = 0

    def counted_bursts() -> Iterator[Burst]:
        nonlocal taken
        for burst in bursts(profile, numbers, stop):
            taken += 1
            yield burst

    def chunks() -> Iterator[Chunk]:
        # Packets count as sent once their capture is in hand, so a lost capture misses none.
        for chunk in radio.receive():
            capture.packets_sent = taken
            yield chunk

    with make_radio(profile) as radio:
        capture = _capture(profile, radio, chunks())
        capture.packets_sent = 0
        radio.stop = stop
        radio.transmit(counted_bursts())
        yield capture


@contextmanager
def listen(profile: Profile, duration_s: float | None, stop: StopFlag) -> Iterator[Capture]:
    """Capture what another host sends."""
    packet_samples = profile.any_frame().packet_symbols * profile.waveform.samples_per_symbol
    with make_pluto(profile, sends=False, listens=True) as radio:
        yield _capture(profile, radio, radio.listen(math.ceil(packet_samples), duration_s, stop))
