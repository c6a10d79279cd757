"""Serves one virtual Pluto, or a linked pair, with a profile's channel between TX and RX."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from testbed.errors import InputError
from testbed.profile.loading import Layer, build_profile, layer_of
from testbed.radios.settings import MAX_RX_CHANNELS
from testbed.radios.virtual.air import Air
from testbed.radios.virtual.description import NOMINAL_XO_HZ, Build
from testbed.radios.virtual.device import VirtualPluto
from testbed.radios.virtual.server import IiodServer

_NOISE_OF_A_CABLE = {"channel.ebn0_db": 35}
_SERIALS = ("695e0514", "00000123")


@contextmanager
def virtual_bench(
    layer: Layer, port: int = 0, *, pair: bool = False, build: Build | None = None
) -> Iterator[list[IiodServer]]:
    """Port 0 takes any that is free. A pair's second unit has the next port."""
    flat = {} if layer.keys() & {"channel.taps", "channel.responses"} else {"channel.model": "flat"}
    profile = build_profile(layer_of(_NOISE_OF_A_CABLE | flat) | layer)
    build = build or Build()
    build = replace(build, channels=max(build.channels, profile.channel.antennas))
    if build.channels > MAX_RX_CHANNELS:
        raise InputError(
            f"channel.antennas is {build.channels}; a Pluto has {MAX_RX_CHANNELS} at most"
        )
    channel = profile.emulated.model_copy(update={"antennas": build.channels})
    air = Air(channel, profile.waveform, profile.bits_per_symbol, profile.seed)
    # A pair's oscillators err in opposite ways, by the profile's ppm between them.
    error = profile.channel.oscillator_ppm * 1e-6 / 2
    units = [
        VirtualPluto(serial, air, NOMINAL_XO_HZ * (1 + sign * error), build)
        for serial, sign in zip(_SERIALS, (1, -1) if pair else (1,), strict=False)
    ]
    units[0].cable_to(units[-1])
    with ExitStack() as stack:
        yield [
            stack.enter_context(closing(IiodServer(unit, port and port + index)))
            for index, unit in enumerate(units)
        ]
