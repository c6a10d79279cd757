"""Radios by name."""

from typing import Annotated

from pydantic import AfterValidator, Field

from testbed.radios.emulated import Emulator, Loopback, SymbolPipe
from testbed.radios.pluto.radio import Pluto
from testbed.radios.radio import Radio, Traits
from testbed.radios.settings import RadioSettings
from testbed.settings.section import AnyCase

RADIOS: dict[str, type[Radio]] = {
    "emulator": Emulator,
    "loopback": Loopback,
    "pluto": Pluto,
    "symbols": SymbolPipe,
}
_NO_RADIO = Traits("Transmit samples, before any radio or channel.", radiates=False)


def traits_of(source: str | None) -> Traits:
    """For a capture's source. Another program's samples, and a waveform's, name no radio."""
    return RADIOS[source].traits if source in RADIOS else _NO_RADIO


def _registered(name: str) -> str:
    if name not in RADIOS:
        raise ValueError(f"choose from {', '.join(RADIOS)}")
    return name


class RadioChoice(RadioSettings):
    """The `radio` section of a profile, whose `kind` is one of the registry's."""

    kind: Annotated[str, AfterValidator(_registered), AnyCase] = Field(
        "emulator",
        description="`emulator`, `pluto`, `loopback`, which changes no sample, or "
        "`symbols`, the papers' simulation without pulses or synchronisation.",
    )

    @property
    def traits(self) -> Traits:
        return RADIOS[self.kind].traits
