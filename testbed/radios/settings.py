"""The keys that set a radio."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from testbed.errors import InputError
from testbed.settings.section import AnyCase, Count, Number, OrNone, Section

MAX_BUFFER_SAMPLES = 2**22  # Over all of a buffer's channels.
MAX_RX_CHANNELS = 2
TUNING_KEYS = {"carrier_hz", "tx_gain_db", "rx_gain_db", "rx_gain_mode"}  # May change in a run.


def checked_uri(uri: str) -> str:
    """An empty address would make libiio search the network, and take any radio that answers."""
    scheme, _, address = uri.strip().partition(":")
    if scheme.lower() not in ("ip", "usb", "serial") or not address.partition(":")[0].strip():
        raise InputError("a radio's address looks like ip:HOST, ip:HOST:PORT or usb:1.4.5")
    return f"{scheme.lower()}:{address.strip()}"


def _gain_or_auto(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError("should be a number of dB, or auto") from None


Uri = Annotated[Annotated[str, AfterValidator(checked_uri)] | None, OrNone]
Serial = Annotated[Annotated[str, Field(min_length=1)] | None, OrNone]
Hertz = Annotated[Annotated[Number, Field(gt=0)] | None, OrNone]


class RadioSettings(Section):
    kind: str = ""  # The registry gives the choices and the default.
    carrier_hz: Number = Field(
        915e6, ge=0, le=1e12, description="The tuning. In emulation it turns ppm into an offset."
    )
    uri: Uri = Field(None, description="The Pluto's address: `ip:HOST` or `usb:1.4.5`.")
    rx_uri: Uri = Field(None, description="A second Pluto, which receives.")
    serial: Serial = Field(
        None, description="Finds the Pluto on USB, or checks the one at `uri`. Its end will do."
    )
    rx_serial: Serial = Field(None, description="The same, for the second Pluto.")
    tx_gain_db: Number = Field(-30, description="−89.75 to 0.")
    rx_gain_db: Annotated[Number | Literal["auto"], WrapValidator(_gain_or_auto), AnyCase] = Field(
        40, description="`auto` chooses a gain, and holds it throughout a capture."
    )
    rx_gain_mode: Annotated[Literal["manual", "slow_attack", "fast_attack", "hybrid"], AnyCase] = (
        Field("manual", description="Or the chip's `slow_attack`, `fast_attack` or `hybrid`.")
    )
    rx_channels: Count = Field(
        1,
        ge=1,
        le=MAX_RX_CHANNELS,
        description="2 receives on both channels of a Pluto that is set up for two.",
    )
    bandwidth_hz: Hertz = Field(
        None, description="Of the analogue filters. `none` fits them to the signal."
    )
    xo_correction_hz: Hertz = Field(
        None, description="The true frequency of the 40 MHz oscillator. `none` keeps the unit's."
    )
    rx_xo_correction_hz: Hertz = Field(None, description="The same, for the second Pluto.")
    capture_samples: Count = Field(
        2**19,
        ge=2**12,
        le=MAX_BUFFER_SAMPLES,
        description="The longest single capture. It grows if a packet needs more.",
    )
    impair: bool = Field(False, description="Apply `channel.*` before the Pluto's DAC.")
    digital_loopback: bool = Field(
        False, description="Loop back inside the chip, with the transmitter muted."
    )
