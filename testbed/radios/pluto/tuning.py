"""Sets all the state that a measurement depends on, within the radio's own ranges."""

from testbed.errors import DeviceError, InputError
from testbed.link.waveform import Waveform
from testbed.radios.pluto.unit import LOWEST_RATE_HZ, RX, RX_LO, TX, TX_LO, Channel, PlutoUnit
from testbed.radios.settings import RadioSettings

_RATE_TOLERANCE = 1e-4  # Rates read back a few hertz off, which the receiver tracks.
# Room in the analogue filters for their slopes and for a carrier offset.
_BANDWIDTH_MARGIN = 1.4


def _checked(key: str, value: float, limits: tuple[float, float]) -> float:
    low, high = limits
    if not low <= value <= high:
        raise InputError(f"{key} is {value:,.10g}; this radio allows {low:,.10g} to {high:,.10g}")
    return value


def _set(unit: PlutoUnit, channel: Channel | None, name: str, value: str) -> None:
    """Only if it differs: a write can recalibrate the chip under another process's feet."""
    attribute = unit.attribute(channel, name)
    if attribute.value.strip() != value:
        attribute.value = value


def _bandwidth_hz(unit: PlutoUnit, path: Channel, radio: RadioSettings, waveform: Waveform) -> int:
    low, high = unit.limits(path, "rf_bandwidth")
    if radio.bandwidth_hz is not None:
        return round(_checked("radio.bandwidth_hz", radio.bandwidth_hz, (low, high)))
    occupied_hz = waveform.bandwidth_hz + 2 * abs(waveform.center_offset_hz)
    return round(min(max(_BANDWIDTH_MARGIN * occupied_hz, low), high))


def tune_clocks(unit: PlutoUnit, waveform: Waveform, xo_correction_hz: float | None) -> None:
    sdr, highest_hz = unit.sdr, unit.limits(RX, "sampling_frequency")[1]
    rate_hz = _checked(
        "waveform.sample_rate_hz", waveform.sample_rate_hz, (LOWEST_RATE_HZ, highest_hz)
    )
    if xo_correction_hz is not None:
        limits = unit.limits(None, "xo_correction")
        correction_hz = round(_checked("xo_correction_hz", xo_correction_hz, limits))
        _set(unit, None, "xo_correction", str(correction_hz))
    _set(unit, None, "ensm_mode", "fdd")
    sdr.sample_rate = round(rate_hz)
    if abs(sdr.sample_rate / rate_hz - 1) > _RATE_TOLERANCE:
        raise DeviceError(
            f"the radio at {unit.uri} runs at {sdr.sample_rate:,} samples a second, not "
            f"{rate_hz:,.0f}; choose another waveform.sample_rate_hz"
        )


def tune_transmitter(unit: PlutoUnit, radio: RadioSettings, waveform: Waveform) -> None:
    """The gain stays at its minimum."""
    carrier_hz = _checked("radio.carrier_hz", radio.carrier_hz, unit.limits(TX_LO, "frequency"))
    _checked("radio.tx_gain_db", radio.tx_gain_db, unit.limits(TX, "hardwaregain"))
    bandwidth_hz = _bandwidth_hz(unit, TX, radio, waveform)
    unit.sdr.tx_int8_filter_en = False
    _set(unit, TX, "rf_port_select", "A")
    unit.sdr.tx_lo = round(carrier_hz)
    unit.sdr.tx_rf_bandwidth = bandwidth_hz


def tune_receiver(unit: PlutoUnit, radio: RadioSettings, waveform: Waveform) -> None:
    sdr = unit.sdr
    carrier_hz = _checked("radio.carrier_hz", radio.carrier_hz, unit.limits(RX_LO, "frequency"))
    sdr.rx_rf_bandwidth = _bandwidth_hz(unit, RX, radio, waveform)
    sdr.rx_dec8_filter_en = False
    _set(unit, RX, "rf_port_select", "A_BALANCED")
    _set(unit, RX_LO, "powerdown", "0")
    sdr.rx_lo = round(carrier_hz)
    sdr.loopback = int(radio.digital_loopback)
    # pyadi-iio ignores a gain unless the mode is already manual. The range depends on the band.
    sdr.gain_control_mode_chan0 = radio.rx_gain_mode
    limits = unit.limits(RX, "hardwaregain")
    gain_db = sum(limits) // 2 if radio.rx_gain_db == "auto" else radio.rx_gain_db
    sdr.rx_hardwaregain_chan0 = float(_checked("radio.rx_gain_db", gain_db, limits))
