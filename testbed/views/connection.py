"""Asks a Pluto what it is. That changes nothing on it, and sends nothing."""

from collections.abc import Iterator
from typing import Any

from testbed.jobs.doctor import radio_facts
from testbed.radios.pluto import library
from testbed.radios.settings import checked_uri
from testbed.text import as_text
from testbed.views.spectra import hertz_text
from testbed.views.summary import Row

UNMUTED = "Transmitter"  # That row holds only for the moment of asking.


def usb_addresses() -> dict[str, str]:
    """Descriptions by address. The network is not searched."""
    return library.usb_radios()


def none_on_usb() -> str:
    return f"There is no radio on USB. {library.usb_remedy()}"


def unit_rows(uri: str) -> list[Row]:
    facts, gain_db = radio_facts(checked_uri(uri))
    return [(name, as_text(str(value))) for name, value in _rows(facts, gain_db)]


def _rows(facts: dict[str, Any], gain_db: float | None) -> Iterator[Row]:
    yield f"Radio at {facts['uri']}", ""
    for name in ("model", "serial", "firmware"):
        yield name.capitalize(), facts[name] or "not given"
    yield "Carrier", " to ".join(map(hertz_text, facts["carrier_range_hz"]))
    yield "Sample rate", f"up to {facts['most_sample_rate_hz'] / 1e6:g} MS/s"
    yield "TX gain", "{:g} to {:g} dB".format(*facts["tx_gain_range_db"])
    at = hertz_text(facts["rx_carrier_hz"], 4)
    yield "RX gain", "{:g} to {:g} dB".format(*facts["rx_gain_range_db"]) + f" at {at}"
    if gain_db is not None:
        yield UNMUTED, f"It is not muted: the gain is {gain_db:g} dB."
