"""Radios by name."""

from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator

from testbed.plugins.loading import found
from testbed.plugins.names import RADIO, ObjectName, unlike_built_ins
from testbed.radios.emulated import Emulator, Loopback, SymbolPipe
from testbed.radios.plug_in import PlugInRadio, SimulatedPlugInRadio
from testbed.radios.pluto.radio import Pluto
from testbed.radios.radio import Radio, Traits
from testbed.radios.settings import RadioSettings

RADIOS: dict[str, type[Radio]] = {
    "emulator": Emulator,
    "loopback": Loopback,
    "pluto": Pluto,
    "symbols": SymbolPipe,
}
_NO_RADIO = Traits("Transmit samples, before any radio or channel.", radiates=False)
# A recording names one of these as its source, and never the code that would have to be imported.
_PLUG_INS: dict[str, type[Radio]] = {
    "plug-in": PlugInRadio,
    "simulated plug-in": SimulatedPlugInRadio,
}


def traits_of(source: str | None) -> Traits:
    """For a capture's source. Another program's samples, and a waveform's, name no radio."""
    radio = RADIOS.get(source or "") or _PLUG_INS.get(source or "")
    return radio.traits if radio else _NO_RADIO


def is_built_in_radio(value: Any) -> bool:
    is_text = isinstance(value, str) and not isinstance(value, ObjectName)
    return is_text and value.strip().lower() in RADIOS


def _kind(value: Any) -> str:
    if is_built_in_radio(value):
        return str(value).strip().lower()
    if value is None or not (name := RADIO.plug_in_name(value)):
        raise ValueError(f"choose from {', '.join(RADIOS)}, or give module:Class")
    return unlike_built_ins(name, is_built_in_radio(str(name)))


class RadioChoice(RadioSettings):
    """The `radio` section of a profile, whose `kind` is one of the registry's or a plug-in."""

    kind: Annotated[str, PlainValidator(_kind), PlainSerializer(str)] = Field(
        "emulator",
        description="`emulator`, `pluto`, `loopback`, which changes no sample, "
        "`symbols`, the papers' simulation without pulses or synchronisation, or "
        "[your own](extending.md#a-radio), as `module:Class`.",
    )

    @property
    def is_plug_in(self) -> bool:
        return self.kind not in RADIOS

    @property
    def source(self) -> str:
        """As a recording names it. A plug-in's class is asked, as making it may touch hardware."""
        if not self.is_plug_in:
            return self.kind
        is_stored = isinstance(self.kind, ObjectName) and self.kind.thing is None
        radiates = is_stored or getattr(found(self.kind, RADIO), "radiates", True) is not False
        return "plug-in" if radiates else "simulated plug-in"

    @property
    def driver(self) -> type[Radio]:
        return RADIOS.get(self.kind) or _PLUG_INS[self.source]

    @property
    def traits(self) -> Traits:
        return self.driver.traits
