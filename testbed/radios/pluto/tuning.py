"""Sets all the state that a measurement depends on, within the radio's own ranges."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from testbed.errors import DeviceError, InputError
from testbed.link.waveform import Waveform
from testbed.radios.pluto.buffers import set_kernel_buffers, stop_receiving
from testbed.radios.pluto.claims import is_in_use, turn_to_tune
from testbed.radios.pluto.library import BusyError
from testbed.radios.pluto.muting import silence, transmit_gains
from testbed.radios.pluto.unit import (
    BANDWIDTH,
    CALIBRATION,
    CARRIER,
    CONVERTERS,
    FIR,
    GAIN,
    GAIN_MODE,
    LOOPBACK,
    POWERDOWN,
    RATE,
    RATES,
    STATE,
    XO_CORRECTION,
    Attribute,
    PlutoUnit,
    Role,
)
from testbed.radios.settings import RadioSettings
from testbed.stopping import signals_deferred

_LOWEST_RATE_HZ = 521e3  # With the FIR filter that pyadi-iio loads.
_ANY_FIR_RATE_HZ = 3_000_000  # The chip can run at it with any FIR, or none.
_RATE_TOLERANCE = 1e-4  # Rates read back a few hertz off, which the receiver tracks.
_SAME_RATE_HZ = 4  # Setting it again would come no nearer.
# Room in the analogue filters for their slopes and for a carrier offset.
_BANDWIDTH_MARGIN = 1.4
_QUIET_MODE = "manual_tx_quad"
_WORDS = {"tx": "transmit", "rx": "receive"}


@contextmanager
def calibration_off(unit: PlutoUnit) -> Iterator[None]:
    """Left to itself, the chip sends a tone at each change of rate, filter, bandwidth or band."""
    if _QUIET_MODE not in unit.read(CALIBRATION.named("calib_mode_available")).split():
        raise DeviceError(
            f"the radio at {unit.uri} cannot be tuned without sending tones; update its firmware"
        )
    try:
        unit.write(CALIBRATION, _QUIET_MODE)
        yield
    finally:
        with signals_deferred():
            unit.write(CALIBRATION, "auto")


class Tuner:
    """For the roles that one command holds on a unit. Another program may hold the other."""

    def __init__(self, unit: PlutoUnit, xo_correction_hz: float | None) -> None:
        self.unit = unit
        self.roles: list[Role] = []
        self.is_shared = False
        self._xo_correction_hz = xo_correction_hz
        self._as_found: dict[Attribute, str] = {}

    def tune(self, radio: RadioSettings, waveform: Waveform) -> list[str]:
        """In your turn to tune. It radiates nothing, and gives any warnings."""
        unit = self.unit
        with unit.talking():
            self.is_shared = self._has_company()
            if self.is_shared:
                self._check_clocks_suit(waveform)
            if "tx" in self.roles or unit.read(STATE) != "fdd":
                silence(unit)
            unit.set(STATE, "fdd")
            bandwidths_hz = {role: self._bandwidth_hz(role, radio, waveform) for role in GAIN}
            with calibration_off(unit):
                if not self.is_shared:
                    self._set_clocks(waveform)
                    unit.set(LOOPBACK, int(radio.digital_loopback))
                    # Both, so that whoever joins on the other side need not interrupt this one.
                    for role, bandwidth_hz in bandwidths_hz.items():
                        unit.set(BANDWIDTH[role], bandwidth_hz)
                for role in self.roles:
                    self._set_path(role, radio)
            unit.watch(self._watched(radio))
            return [
                text
                for role in self.roles
                for text in self._bandwidth_warnings(role, bandwidths_hz[role])
            ]

    def restore(self) -> None:
        """Put back what other programs do not set for themselves. The radio may be gone."""
        unit = self.unit
        steps = [partial(self._give_back, attribute) for attribute in self._as_found]
        if "rx" in self.roles:
            steps += [partial(stop_receiving, unit), partial(set_kernel_buffers, unit, "rx")]
        with suppress(DeviceError), signals_deferred(), turn_to_tune(unit):
            unit.recover()
            for step in steps:
                with suppress(DeviceError), unit.talking():
                    step()

    def _give_back(self, attribute: Attribute) -> None:
        if attribute != XO_CORRECTION or not self._has_company():
            self.unit.set(attribute, self._as_found[attribute])

    def _has_company(self) -> bool:
        return any(is_in_use(self.unit, role) for role in CONVERTERS if role not in self.roles)

    def _borrow(self, attribute: Attribute, value: str) -> None:
        self._as_found.setdefault(attribute, self.unit.read(attribute))
        self.unit.set(attribute, value)

    def _check_clocks_suit(self, waveform: Waveform) -> None:
        """Both directions run from one clock, which must hold still for whoever came first."""
        unit, rate_hz, xo_hz = self.unit, waveform.sample_rate_hz, self._xo_correction_hz
        remedy = ""
        if unit.read(STATE) != "fdd" or unit.number(LOOPBACK):
            remedy = "in a mode that cannot be shared. Close"
        elif abs(unit.number(RATE) / rate_hz - 1) > _RATE_TOLERANCE:
            remedy = f"at {unit.number(RATE):,} samples a second. Use that rate, or close"
        elif xo_hz is not None and round(xo_hz) != unit.number(XO_CORRECTION):
            remedy = f"with xo_correction_hz at {unit.number(XO_CORRECTION):,}. Use that, or close"
        if remedy:
            raise BusyError(
                f"the radio at {unit.uri} is busy: another program runs it {remedy} that program."
            )

    def _bandwidth_hz(self, role: Role, radio: RadioSettings, waveform: Waveform) -> int:
        low, high = self.unit.limits(BANDWIDTH[role])
        if radio.bandwidth_hz and role in self.roles:
            _checked("radio.bandwidth_hz", radio.bandwidth_hz, (low, high))
        occupied_hz = waveform.bandwidth_hz + 2 * abs(waveform.center_offset_hz)
        return round(min(max(radio.bandwidth_hz or _BANDWIDTH_MARGIN * occupied_hz, low), high))

    def _set_clocks(self, waveform: Waveform) -> None:
        unit, rate_hz = self.unit, round(waveform.sample_rate_hz)
        if rate_hz > unit.limits(RATE)[1] and unit.number(FIR):  # The FIR may lower that limit.
            unit.write(RATE, _ANY_FIR_RATE_HZ)
            unit.write(FIR, 0)
        _checked("waveform.sample_rate_hz", rate_hz, (_LOWEST_RATE_HZ, unit.most_rate_hz()))
        if self._xo_correction_hz is not None:
            _checked("xo_correction_hz", self._xo_correction_hz, unit.limits(XO_CORRECTION))
            self._borrow(XO_CORRECTION, str(round(self._xo_correction_hz)))
        if abs(unit.number(RATE) - rate_hz) > _SAME_RATE_HZ or not unit.number(FIR):
            unit.sdr.sample_rate = rate_hz
        if abs(unit.number(RATE) / rate_hz - 1) > _RATE_TOLERANCE:
            raise DeviceError(
                f"the radio at {unit.uri} runs at {unit.number(RATE):,} samples a second, not "
                f"{rate_hz:,}; choose another waveform.sample_rate_hz"
            )

    def _set_path(self, role: Role, radio: RadioSettings) -> None:
        """A transmitter's gain stays at its minimum, and its oscillator off."""
        unit = self.unit
        carrier_hz = _checked("radio.carrier_hz", radio.carrier_hz, unit.limits(CARRIER[role]))
        # Not every FPGA design has the filter that divides the rate by 8.
        if unit.has(RATES[role]):
            unit.set(RATES[role].named(RATE.name), int(unit.read(RATES[role]).split()[0]))
        unit.set(CARRIER[role], round(carrier_hz))
        limits = unit.limits(GAIN[role])  # A receiver's range depends on the band.
        if role == "tx":
            set_kernel_buffers(unit, role)  # With fewer, a stream would stutter.
            _checked("radio.tx_gain_db", radio.tx_gain_db, limits)
            return
        unit.set(POWERDOWN[role], 0)
        for mode in unit.on_each_receiver(GAIN_MODE):
            self._borrow(mode, radio.rx_gain_mode)
        gain_db = sum(limits) // 2 if radio.rx_gain_db == "auto" else radio.rx_gain_db
        _checked("radio.rx_gain_db", gain_db, limits)
        if radio.rx_gain_mode == "manual":
            for gain in unit.on_each_receiver(GAIN[role]):
                unit.set(gain, gain_db)

    def _watched(self, radio: RadioSettings) -> Iterator[tuple[str, Attribute]]:
        yield from (("the state", STATE), ("the loopback", LOOPBACK), ("the sample rate", RATE))
        yield from (("the oscillator correction", XO_CORRECTION), ("the FIR filter", FIR))
        for role in self.roles:
            yield f"the {_WORDS[role]} carrier", CARRIER[role]
            yield f"the {_WORDS[role]} bandwidth", BANDWIDTH[role]
            yield f"the FPGA's {_WORDS[role]} rate", RATES[role].named(RATE.name)
            if role == "tx":
                yield from _numbered("transmit gain", transmit_gains(self.unit))
            else:
                yield from _numbered("gain mode", self.unit.on_each_receiver(GAIN_MODE))
            if role == "rx" and radio.rx_gain_mode == "manual":
                yield from _numbered("receive gain", self.unit.on_each_receiver(GAIN[role]))
            yield f"the {_WORDS[role]} oscillator's power-down", POWERDOWN[role]

    def _bandwidth_warnings(self, role: Role, wanted_hz: int) -> Iterator[str]:
        if (found_hz := self.unit.number(BANDWIDTH[role])) != wanted_hz:
            why = "another program is using the radio" if self.is_shared else "the chip limits it"
            yield (
                f"The {_WORDS[role]} bandwidth is {found_hz / 1e6:g} MHz, not "
                f"{wanted_hz / 1e6:g}, because {why}."
            )


def _numbered(label: str, by_channel: list[Attribute]) -> Iterator[tuple[str, Attribute]]:
    return zip((f"the {label}", f"the second {label}"), by_channel, strict=False)


def _checked(key: str, value: float, limits: tuple[float, float]) -> float:
    low, high = limits
    if not low <= value <= high:
        raise InputError(f"{key} is {value:,.10g}; this radio allows {low:,.10g} to {high:,.10g}")
    return value
