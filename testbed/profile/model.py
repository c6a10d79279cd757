"""The settings of one experiment."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from testbed.captures.settings import CaptureSettings
from testbed.channels.paths import mean_powers
from testbed.channels.settings import MAX_DOPPLER_HZ, MAX_TAPS, ChannelSettings
from testbed.errors import InputError
from testbed.link.formats.described import LEAST_SENT_BITS, DescribedFormat
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import MAX_BLOCK_SYMBOLS, FrameSettings
from testbed.link.formats.stream import StreamFormat
from testbed.link.formats.users import PILOT_SHARE, UsersFormat
from testbed.link.offset import WAVEFORMS
from testbed.link.users import UsersSettings
from testbed.link.waveform import RATE_SLACK, Waveform
from testbed.plugins.names import CHANNEL, RADIO, RECEIVER, Kind, told_apart
from testbed.plugins.parameters import items_of
from testbed.profile.sweep_settings import SweepSettings
from testbed.radios.registry import RadioChoice
from testbed.receivers.registry import MAX_PASSES, built_in_name, receiver_name
from testbed.settings.section import Count, Section

PROFILE_VERSION = 1
_MAX_SIMULATED_CHIPS = 2**21
_MAX_USER_VALUES = 2**24
# Their defaults follow other keys. A value of None stands for that default.
FOLLOWING_KEYS = "receivers", "channel.power_fading"


def _known_version(version: int) -> int:
    if version != PROFILE_VERSION:
        raise ValueError(f"this release reads version {PROFILE_VERSION}; upgrade iterdec-testbed")
    return version


def _receivers(value: Any) -> tuple[str, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    given = items_of(value if is_list and not RECEIVER.fits(value) else [value])
    if not (names := told_apart(map(receiver_name, given))):
        raise ValueError("should name at least one receiver")
    return tuple(dict.fromkeys(names))


class Profile(Section):
    version: Annotated[Count, AfterValidator(_known_version)] = Field(
        PROFILE_VERSION, description="The version of this format."
    )
    seed: Count = Field(
        0,
        ge=0,
        lt=2**64,
        description="The seed of the payloads, the channels and the noise. The same seed repeats "
        "a run exactly.",
    )
    passes: Count = Field(
        10,
        ge=1,
        le=MAX_PASSES,
        description="The most passes of a receiver's loop. `iterated-search` adds one.",
    )
    receivers: Annotated[
        tuple[str, ...],
        PlainValidator(_receivers),
        PlainSerializer(lambda names: tuple(map(str, names))),
    ] = Field(
        ("iterated-soft", "iterated"),
        description="The [receivers](receivers.md) to run, by name and with any parameters. "
        "All get the same samples. If it is not set, `iterated-search` comes before these on a "
        "single link without interleaving.",
    )
    mitigation: bool = Field(
        True,
        description="Whether to remove interference, I/Q images and carrier leak before "
        "equalizing.",
    )
    frame: FrameSettings = FrameSettings.model_validate({})
    waveform: Waveform = Waveform.model_validate({})
    radio: RadioChoice = RadioChoice.model_validate({})
    channel: ChannelSettings = ChannelSettings.model_validate({})
    users: UsersSettings = UsersSettings.model_validate({})
    sweep: SweepSettings = SweepSettings.model_validate({})
    capture: CaptureSettings = CaptureSettings.model_validate({})

    @model_validator(mode="before")
    @classmethod
    def _unset_receivers(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("receivers", ()) is None:
            return {key: value for key, value in given.items() if key != "receivers"}
        return given

    @model_validator(mode="after")
    def _search_by_default(self) -> Self:
        is_searchable = not (self.frame.is_interleaved or self.users.count)
        if is_searchable and "receivers" not in self.model_fields_set:
            object.__setattr__(self, "receivers", ("iterated-search", *self.receivers))
        return self

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        given, kind = self.waveform, WAVEFORMS.get(self.frame.modulation, Waveform)
        object.__setattr__(self, "waveform", given.taken_as(kind))
        if given.is_symbol_spaced and not self.frame.is_described:
            raise ValueError(
                "waveform.sample_rate_hz must be above waveform.symbol_rate_hz; one sample a "
                "symbol needs a frame.layout or frame.stream"
            )
        if self.waveform.on_air.samples_per_symbol < 1 - RATE_SLACK:
            raise ValueError(
                "oqpsk needs a waveform.sample_rate_hz of twice the symbol rate or more"
            )
        return self

    @model_validator(mode="after")
    def _check_channel(self) -> Self:
        longest_symbols = max(mean_powers(self.channel, self.waveform)[0])
        if longest_symbols > MAX_TAPS:
            raise ValueError(
                f"the channel has echoes past {MAX_TAPS} symbols; lower channel.delay_spread_ns or "
                "waveform.symbol_rate_hz"
            )
        self.channel.check_fits(self.waveform)
        shift_hz = self.emulated.doppler_hz
        if self.channel.speed_kmh and not 0 < shift_hz <= MAX_DOPPLER_HZ:
            raise ValueError(
                f"channel.speed_kmh at radio.carrier_hz gives a shift of {shift_hz:g} Hz; it must "
                f"be above 0 and at most {MAX_DOPPLER_HZ:g}"
            )
        return self

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        users = self.users
        if users.count is None:
            return self
        if self.frame.is_described:
            raise ValueError(
                "users.count does not apply to frame.layout, frame.known_symbols or frame.stream"
            )
        chips = self.frame.block_symbols * users.chips_per_symbol
        most = MAX_BLOCK_SYMBOLS if self.radio.traits.has_waveform else _MAX_SIMULATED_CHIPS
        rows = users.own_taps + max(users.delays_chips) if users.doppler_per_chip else 0
        values = users.count * max(self.frame.block_symbols, chips * rows)
        if chips > most or values > _MAX_USER_VALUES:
            raise ValueError(
                f"a block has {chips:,} chips and {values:,} symbols or gains; the limits are "
                f"{most:,} and {_MAX_USER_VALUES:,}. Lower frame.data_symbols"
            )
        return self

    @property
    def bits_per_symbol(self) -> float:
        """The energy of a symbol on the air, or of a chip, over that of a bit."""
        if self.users.count is None:
            return self.frame.information_bits
        load = float(self.users.powers.sum()) / self.users.chips_per_symbol
        return self.frame.information_bits * load / (1 - PILOT_SHARE)

    @property
    def most_passes(self) -> int:
        return self.passes + ("iterated-search" in map(built_in_name, self.receivers))

    @property
    def plug_ins(self) -> list[tuple[str, Kind]]:
        """The names of the user's own parts."""
        names = [(name, RECEIVER) for name in self.receivers if not built_in_name(name)]
        names += [(self.channel.model, CHANNEL)] * self.channel.is_plug_in
        return names + [(self.radio.kind, RADIO)] * self.radio.is_plug_in

    @property
    def emulated(self) -> ChannelSettings:
        """`channel`, with any speed given as its Doppler shift. A stream meets one draw of it."""
        channel = self.channel.at_carrier(self.radio.carrier_hz)
        return channel.model_copy(update={"hold": True}) if self.frame.stream else channel

    @property
    def noise_variance(self) -> float:
        """N0/Es at the set Eb/N0, for one user's symbol of unit energy."""
        ebn0_db = self.channel.ebn0_db
        return 0 if ebn0_db is None else 10 ** (-ebn0_db / 10) / self.frame.information_bits

    def frame_format(self) -> FrameFormat:
        if self.frame.is_described:
            return (StreamFormat if self.frame.stream else DescribedFormat)(self.frame)
        return UsersFormat(self.frame, self.users) if self.users.count else PacketFormat(self.frame)

    def sendable_format(self) -> FrameFormat:
        frame = self.frame_format()
        self.waveform.check_sendable()
        if not (frame.has_header or self.radio.traits.has_waveform):
            raise InputError("a described frame needs a waveform; use radio.kind=emulator")
        if not frame.has_header and frame.payload_bits < LEAST_SENT_BITS:
            raise InputError(
                f"a described frame needs {LEAST_SENT_BITS} bits of data to be sent, since they "
                f"tell the frames apart; this one has {frame.payload_bits}"
            )
        return frame

    def resolved(self) -> dict[str, Any]:
        """What a recording stores: the keys that made it, with their values as JSON holds them."""
        return self.model_dump(mode="json", exclude={"capture", "sweep"})
