"""The virtual Pluto's devices and attributes, with their values at power-on."""

import errno
import math
from dataclasses import dataclass
from xml.etree import ElementTree

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
NOMINAL_XO_HZ = 40_000_000
MODEL = "Virtual Pluto (emulated, no radio)"

# Where an attribute lives: a device, then INPUT or OUTPUT and a channel, DEBUG, or nothing.
Place = tuple[str, ...]
RX, TX = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
RX_LO, TX_LO = (PHY, "OUTPUT", "altvoltage0"), (PHY, "OUTPUT", "altvoltage1")
FIR = (PHY, "INPUT", "out")


@dataclass(frozen=True)
class Build:
    """The ways in which real units, and their links to a host, differ."""

    # Each way. All transmitters radiate, and the first is cabled to each receiver.
    channels: int = 1
    has_decimator: bool = True
    is_on_usb: bool = False
    link_samples_per_s: float = math.inf
    busy_errno: int = errno.EBUSY  # For a second context over USB. macOS gives EACCES.
    # Before libiio 0.23, iiod frees a buffer only some time after it has answered CLOSE.
    freeing_s: float | None = None
    port_b_under_hz: float = 0  # An ANTSDR E310 changes to its other ports under 3 GHz.


def receive_path(index: int) -> Place:
    return PHY, "INPUT", f"voltage{index}"


def transmit_path(index: int) -> Place:
    return PHY, "OUTPUT", f"voltage{index}"


def tones_of(transmitter: int) -> list[Place]:
    """Two on I, and then two on Q."""
    return [(DAC, "OUTPUT", f"altvoltage{4 * transmitter + index}") for index in range(4)]


_DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_CHANNEL_NAMES = {RX_LO: "RX_LO", TX_LO: "TX_LO"} | {
    tone: f"TX{index + 1}_{name}"
    for index in range(2)
    for tone, name in zip(tones_of(index), ("I_F1", "I_F2", "Q_F1", "Q_F2"), strict=True)
}
_TRACKING = ("bb_dc_offset_tracking_en", "quadrature_tracking_en", "rf_dc_offset_tracking_en")
# The kernel keeps these in one file for all the channels of a kind.
_SHARED = (
    *_TRACKING,
    "gain_control_mode_available",
    "rf_bandwidth",
    "rf_port_select_available",
    "sampling_frequency",
)
_SAMPLE_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}

# libiio validates the description against the DTD that comes with it.
_ELEMENTS = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


def power_on_values(build: Build) -> dict[Place, dict[str, str]]:
    """An empty value is worked out when it is read."""
    path = {
        "rf_bandwidth": "18000000",
        "sampling_frequency": "",
        "sampling_frequency_available": "",
    }
    oscillator = {"frequency_available": "[325000000 1 3800000000]", "powerdown": "0"}
    converter = {"sampling_frequency": ""}
    converter |= {"sampling_frequency_available": ""} if build.has_decimator else {}
    channels = range(build.channels)
    return {
        (PHY,): {
            "calib_mode": "auto",
            "calib_mode_available": "auto manual manual_tx_quad tx_quad rf_dc_offs",
            "ensm_mode": "fdd",
            "ensm_mode_available": "sleep wait alert fdd",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": "",
            "xo_correction": str(NOMINAL_XO_HZ),
            "xo_correction_available": f"[{NOMINAL_XO_HZ - 8000} 1 {NOMINAL_XO_HZ + 8000}]",
        },
        (PHY, "DEBUG"): {"loopback": "0"},
        **{
            receive_path(index): {
                **path,
                **dict.fromkeys(_TRACKING, "1"),
                "gain_control_mode": "slow_attack",
                "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
                "hardwaregain": "71.000000 dB",
                "hardwaregain_available": "",
                "rf_bandwidth_available": "[200000 1 56000000]",
                "rf_port_select": "",
                "rf_port_select_available": "A_BALANCED B_BALANCED",
            }
            for index in channels
        },
        **{
            transmit_path(index): {
                **path,
                "hardwaregain": "-10.000000 dB",
                "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
                "rf_bandwidth_available": "[200000 1 40000000]",
                "rf_port_select": "",
                "rf_port_select_available": "A B",
            }
            for index in channels
        },
        RX_LO: {**oscillator, "frequency": "2400000000"},
        TX_LO: {**oscillator, "frequency": "2450000000"},
        FIR: {"voltage_filter_fir_en": "0"},
        **{
            (DAC, "OUTPUT", f"voltage{index}"): dict(converter)
            for index in range(2 * build.channels)
        },
        **{
            tone: {"frequency": "9279985", "phase": phase, "raw": "1", "scale": "0.000000"}
            for index in channels
            for tone, phase in zip(tones_of(index), ("90000", "90000", "0", "0"), strict=True)
        },
        (DAC, "DEBUG"): {"direct_reg_access": ""},
        **{
            (ADC, "INPUT", f"voltage{index}"): dict(converter)
            for index in range(2 * build.channels)
        },
        (ADC, "DEBUG"): {"direct_reg_access": ""},
    }


def _filename(place: Place, name: str) -> str:
    """GNU Radio finds a channel's attributes by these."""
    _, direction, channel = place
    if name.startswith(_SHARED):
        channel = channel.rstrip("0123456789")
    words = direction.removesuffix("PUT").lower(), channel, _CHANNEL_NAMES.get(place), name
    return "_".join(filter(None, words))


def context_xml(serial: str, build: Build) -> str:
    add = ElementTree.SubElement
    root = ElementTree.Element("context", name="network", description=MODEL)
    for name, value in {"hw_model": MODEL, "hw_serial": serial, "fw_version": "virtual"}.items():
        add(root, "context-attribute", name=name, value=value)
    devices = {key: add(root, "device", id=key, name=name) for key, name in _DEVICE_NAMES.items()}
    for place, values in power_on_values(build).items():
        parent = devices[place[0]]
        if len(place) == 3:
            parent = add(parent, "channel", id=place[2], type=place[1].lower())
            if place in _CHANNEL_NAMES:
                parent.set("name", _CHANNEL_NAMES[place])
            elif place[0] in _SAMPLE_FORMATS:
                add(parent, "scan-element", index=place[2][-1], format=_SAMPLE_FORMATS[place[0]])
        for name in values:
            tag = "debug-attribute" if place[-1] == "DEBUG" else "attribute"
            attribute = add(parent, tag, name=name)
            if len(place) == 3:
                attribute.set("filename", _filename(place, name))
    dtd = "".join(
        f"<!ELEMENT {tag} {content}>"
        + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in names.split())
        for tag, (content, names) in _ELEMENTS.items()
    )
    body = ElementTree.tostring(root, "unicode")
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{dtd}]>{body}'
