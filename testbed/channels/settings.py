"""The `channel` section of a profile."""

from typing import Annotated, Any, Literal, Self, cast, get_args

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from testbed.channels.tap_profiles import TAP_PROFILES
from testbed.dsp.arrays import Floats
from testbed.link.waveform import Waveform
from testbed.plugins.names import CHANNEL, unlike_built_ins
from testbed.settings.array_setting import ArraySetting
from testbed.settings.section import MAX_ANTENNAS, AnyCase, Count, Number, OrNone, Section, gain_of

MAX_TAPS, MAX_DOPPLER_HZ = 1024, 1e6
LIGHT_MPS = 299_792_458
_MOTION_KEYS = "doppler_hz", "speed_kmh", "doppler_spread_hz"

Level = Annotated[Annotated[Number, Field(ge=-200, le=60)] | None, OrNone]
Offset = Annotated[Number | None, OrNone]
Gains = tuple[tuple[float, float], ...]
CellularModel = Literal["epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"]
RandomModel = Literal["rayleigh", CellularModel, "hf-good", "hf-moderate", "hf-poor"]
Model = Literal[RandomModel, "flat", "1+d", "proakis-b", "proakis-c", "bandpass", "custom"]
_MODELS = frozenset(get_args(Model))


def _taps(value: Any) -> int | Gains:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if len(value) > MAX_TAPS:
            raise ValueError(f"should list at most {MAX_TAPS} gains")
        gains = tuple(gain_of(item) for item in value)
        if not any(abs(complex(*gain)) > 1e-100 for gain in gains):
            raise ValueError("needs a gain that is not zero")
        return gains
    try:
        return TypeAdapter(Annotated[Count, Field(ge=1, le=MAX_TAPS)]).validate_python(value)
    except ValueError:
        raise ValueError(f"should be a count from 1 to {MAX_TAPS}, or a list of gains") from None


def _model(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return value.replace(" + ", "+").replace(" ", "-").replace("_", "-")


def is_built_in_model(value: Any) -> bool:
    return type(value) is str and _model(value.strip().lower()) in _MODELS


def _model_or_plug_in(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if value is None or is_built_in_model(value) or not (name := CHANNEL.plug_in_name(value)):
        return handler(value)
    return unlike_built_ins(name, is_built_in_model(str(name)))


def _by_model_unless_set(fades: Any, info: ValidationInfo) -> Any:
    """The standards' models fade in power. The papers scale each draw to unit energy."""
    return info.data.get("model") in TAP_PROFILES if fades is None else fades


class ChannelSettings(Section):
    model: Annotated[
        Model,
        BeforeValidator(_model),
        AnyCase,
        WrapValidator(_model_or_plug_in),
        PlainSerializer(str),
    ] = Field(
        "rayleigh",
        description="Random: `rayleigh`, LTE's `epa`, `eva`, `etu`, 5G's `tdl-a` to `tdl-e`, "
        "and `hf-good`, `hf-moderate`, `hf-poor`. Fixed: `flat`, `1+d`, `proakis-b`, "
        "`proakis-c`, `bandpass`, `custom`. "
        "Or [your own](extending.md#a-channel), as `module:Class`.",
    )
    taps: Annotated[Any, PlainValidator(_taps)] = Field(
        16,
        description="The number of taps for `rayleigh` and `bandpass`, or a list of gains a "
        "symbol apart, such as `[1, 0.5-0.2j]`. A list takes the place of "
        "`rayleigh`.",
    )
    decay_db_per_tap: Number = Field(
        0,
        ge=0,
        le=60,
        description="How far the mean power of each Rayleigh tap lies under that of the one "
        "before.",
    )
    responses: ArraySetting = Field(
        None,
        description="A file of measured impulse responses, one a row, with taps a symbol "
        "apart. Packets take them in turn, in place of `rayleigh`.",
    )
    delay_spread_ns: Annotated[Annotated[Number, Field(gt=0, le=1e9)] | None, OrNone] = Field(
        None,
        description="The RMS delay spread of an LTE, 5G or HF model. `none` keeps the "
        "model's own, which for 5G is 300 ns.",
    )
    rician_k_db: Annotated[Annotated[Number, Field(ge=-40, le=60)] | None, OrNone] = Field(
        None,
        description="The Rician K factor: the power of a steady ray on the first path, over "
        "all the scattered power.",
    )
    doppler_hz: Number = Field(
        0,
        ge=0,
        le=MAX_DOPPLER_HZ,
        description="The greatest Doppler shift; paths then fade within a packet.",
    )
    speed_kmh: Number = Field(
        0,
        ge=0,
        le=1e5,
        description="A speed, which sets the Doppler shift at `radio.carrier_hz`. Give this "
        "or `doppler_hz`.",
    )
    wave_speed_mps: Number = Field(
        LIGHT_MPS,
        ge=1,
        le=3e8,
        description="The speed of the waves, which turns `speed_kmh` into Doppler. It is "
        "light's unless set. Sound has 343 in air, and 1,500 in water.",
    )
    doppler_spread_hz: Annotated[
        Annotated[Number, Field(ge=0, le=MAX_DOPPLER_HZ)] | None, OrNone
    ] = Field(
        None,
        description="The spread of a Gaussian Doppler spectrum, which is twice its standard "
        "deviation. `none` keeps an HF model's own.",
    )
    power_fading: Annotated[bool, BeforeValidator(_by_model_unless_set)] = Field(
        cast(bool, None),
        description="Whether the channel's total power may fade. Eb/N0 is then the mean over "
        "the fades. If not set, it is true for the LTE, 5G and HF models.",
    )
    hold: bool = Field(
        False,
        description="Whether all packets meet the same random channel. If it moves, its "
        "fading runs on from packet to packet.",
    )
    ebn0_db: Annotated[Annotated[Number, Field(ge=-30, le=100)] | None, OrNone] = Field(
        8,
        description="The energy of an information bit over the noise density. `none` adds no "
        "noise.",
    )
    antennas: Count = Field(
        1,
        ge=1,
        le=MAX_ANTENNAS,
        description="The number of receive antennas. Each has its own noise and its own draw "
        "of a random model. Eb/N0 is that of the first.",
    )
    noise_spread_db: Number = Field(
        0,
        ge=-40,
        le=40,
        description="How much stronger the last antenna's noise is than the first's. The "
        "others lie evenly between.",
    )
    tone_db: Level = Field(None, description="Each interfering tone's power against the signal's.")
    tone_hz: Offset = Field(
        None,
        description="The first tone's offset from the carrier. `none` puts it at random in "
        "the signal's band.",
    )
    tones: Count = Field(
        1,
        ge=1,
        le=16,
        description="The number of tones. All but the first lie at random in the signal's band.",
    )
    band_noise_db: Level = Field(
        None, description="The power of a band of interfering noise against the signal's."
    )
    band_noise_hz: Offset = Field(
        None,
        description="That band's centre, as an offset from the carrier. `none` puts it at "
        "random in the signal's band.",
    )
    band_noise_width_hz: Number = Field(
        20e3, gt=0, description="The width of the band of noise, up to the whole sampled band."
    )
    burst_db: Level = Field(
        None, description="The power of bursts of white noise, while on, against the signal's."
    )
    burst_duration_s: Number = Field(50e-6, gt=0, le=1e6, description="The length of each burst.")
    burst_interval_s: Number = Field(
        2e-3,
        gt=0,
        le=1e6,
        description="One burst comes at a random time in each interval of this length.",
    )
    oscillator_ppm: Number = Field(
        20,
        ge=-10_000,
        le=10_000,
        description="The error of the transmitter's oscillator against the receiver's. It "
        "moves both the carrier and the clock, as motion does: 1 m/s in water is 667 ppm.",
    )
    drift_ppm_per_s: Number = Field(
        0,
        ge=-10_000,
        le=10_000,
        description="How fast `oscillator_ppm` changes, from the start of a run or of a sweep's "
        "batch. It stops at ±10,000 ppm. A virtual Pluto does not drift.",
    )
    delay_symbols: Annotated[Annotated[Number, Field(ge=0, le=1)] | None, OrNone] = Field(
        None, description="A fractional delay. `none` draws one from the seed."
    )
    phase_deg: Annotated[Number | None, OrNone] = Field(
        None, description="The carrier's phase at the start. `none` draws one from the seed."
    )
    linewidth_hz: Number = Field(
        0.1, ge=0, le=1e5, description="Phase noise: a random walk with this 3 dB line width."
    )
    dc_offset_db: Annotated[Annotated[Number, Field(ge=-200, le=40)] | None, OrNone] = Field(
        -35,
        description="The power of the receiver's DC offset against the signal's. `none` adds none.",
    )
    carrier_leak_db: Annotated[Annotated[Number, Field(ge=-200, le=40)] | None, OrNone] = Field(
        None,
        description="The power of the carrier that the transmitter leaks, against its "
        "signal's. `none` adds no leak, except that a virtual Pluto then has the "
        "data sheet's.",
    )
    tx_iq_gain_db: Number = Field(
        0, ge=-6, le=6, description="The transmitter's gain of Q against I."
    )
    tx_iq_phase_deg: Number = Field(
        0, ge=-45, le=45, description="How far the angle between that end's I and Q is from 90°."
    )
    backoff_db: Annotated[Annotated[Number, Field(ge=-20, le=60)] | None, OrNone] = Field(
        None,
        description="How far the signal's mean power lies under the amplifier's saturation, at "
        "its input. `none` is linear.",
    )
    iq_gain_db: Number = Field(0.05, ge=-6, le=6, description="The receiver's gain of Q against I.")
    iq_phase_deg: Number = Field(
        0.3, ge=-45, le=45, description="How far the angle between that end's I and Q is from 90°."
    )
    gain_step_db: Number = Field(
        0, ge=-40, le=40, description="The receiver's gain jumps by this, and back, in turn."
    )
    gain_step_interval_s: Number = Field(
        20e-3,
        gt=0,
        le=1e6,
        description="One gain step comes at a random time in each interval of this length.",
    )
    adc_bits: Annotated[Annotated[Count, Field(ge=1, le=16)] | None, OrNone] = Field(
        12,
        description="The bits of the receiver's converter, which rounds and clips. `none` "
        "does neither.",
    )
    level_dbfs: Number = Field(
        -15,
        ge=-120,
        le=40,
        description="The RMS level of all that arrives, against the converter's full scale.",
    )

    def at_carrier(self, carrier_hz: float) -> Self:
        """With any speed given as its Doppler shift."""
        shift_hz = self.doppler_hz or self.speed_kmh / (3.6 * self.wave_speed_mps) * carrier_hz
        return self.model_copy(update={"doppler_hz": shift_hz, "speed_kmh": 0})

    @property
    def is_plug_in(self) -> bool:
        return self.model not in _MODELS

    @property
    def noise_factors(self) -> Floats:
        """Each antenna's noise power over the first's."""
        step_db = self.noise_spread_db / max(self.antennas - 1, 1)
        return np.array([10 ** (step_db * each / 10) for each in range(self.antennas)])

    @property
    def gaussian_spread_hz(self) -> float:
        if self.doppler_hz or self.speed_kmh or self.model not in TAP_PROFILES:
            return self.doppler_spread_hz or 0
        given = self.doppler_spread_hz
        return TAP_PROFILES[self.model].doppler_spread_hz if given is None else given

    @property
    def distorts(self) -> bool:
        """Whether the transmitter changes the shape of its signal."""
        return bool(self.tx_iq_gain_db or self.tx_iq_phase_deg) or self.backoff_db is not None

    @property
    def moves(self) -> bool:
        return bool(self.doppler_hz or self.speed_kmh or self.gaussian_spread_hz)

    def check_fits(self, waveform: Waveform) -> None:
        """What the samples cannot hold would alias, and be measured as something else."""
        rate_hz, width_hz = waveform.sample_rate_hz, self.band_noise_width_hz
        remedy = f"the sampled band of ±{rate_hz / 2:g} Hz; raise waveform.sample_rate_hz, or"
        if self.tone_db is not None and abs(self.tone_hz or 0) > rate_hz / 2:
            raise ValueError(f"channel.tone_hz is outside {remedy} move the tone")
        center_hz = waveform.center_offset_hz if self.band_noise_hz is None else self.band_noise_hz
        if self.band_noise_db is not None and 2 * abs(center_hz) + width_hz > rate_hz:
            raise ValueError(
                f"the band of noise reaches outside {remedy} change channel.band_noise_hz or "
                "channel.band_noise_width_hz"
            )
        is_possible = 1 / rate_hz <= self.burst_duration_s <= self.burst_interval_s
        if self.burst_db is not None and not is_possible:
            raise ValueError(
                f"channel.burst_duration_s must lie between one sample, {1 / rate_hz:g} s, and "
                "channel.burst_interval_s"
            )
        if self.gain_step_db and self.gain_step_interval_s < 1 / rate_hz:
            raise ValueError(
                f"channel.gain_step_interval_s must be at least one sample, {1 / rate_hz:g} s"
            )

    @model_validator(mode="after")
    def _check_taps(self) -> Self:
        listed = isinstance(self.taps, tuple) + (self.responses is not None)
        if listed > 1:
            raise ValueError("give a list of taps or responses, not both")
        if listed and self.model not in ("rayleigh", "custom"):
            raise ValueError(f"gains are listed but model is {self.model}; set model to custom")
        if self.model == "custom" and not listed:
            raise ValueError("model custom needs a list of taps, or responses")
        moving = [key for key in _MOTION_KEYS if getattr(self, key)]
        if len(moving) > 1:
            raise ValueError(f"give {moving[0]} or {moving[1]}, not both; set the other to 0")
        is_scaled = self.power_fading and not self.is_plug_in
        fades = moving or is_scaled or self.rician_k_db is not None
        if fades and (listed or self.model not in get_args(RandomModel)):
            key = moving[0] if moving else "doppler_hz"
            raise ValueError(f"{key}, rician_k_db and power_fading need a random model")
        if self.responses is not None:
            rows = np.atleast_2d(self.responses.values)
            if rows.ndim > 2 or rows.shape[1] > MAX_TAPS:
                raise ValueError(f"responses should have rows of at most {MAX_TAPS} taps")
            if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
                raise ValueError("responses holds NaN, infinity or a row of zeros")
        return self
