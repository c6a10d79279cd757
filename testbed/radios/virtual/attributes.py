"""A virtual Pluto's settings, with the real driver's ranges and rounding."""

import errno
import math

from testbed.radios.virtual.description import (
    ADC,
    DAC,
    FIR,
    PHY,
    RX_LO,
    TX_LO,
    Build,
    Place,
    power_on_values,
)

_STATUS_REGISTER, _SOURCE_REGISTER = (ADC, 0x80000088), (DAC, 0x80000418)
_LOWEST_UNFILTERED_HZ = 2_083_333
_MOST_FIR_INPUT_HZ = 122_880_000
_MOST_BANDWIDTH_HZ = 20_000_000  # An AD9363's driver clamps to this, whatever range it states.
_RECALIBRATION_HZ = 100e6  # A carrier that moves further is calibrated again.


class Attributes:
    """Reads and writes fail with the OSError that the driver would give."""

    def __init__(self, build: Build) -> None:
        self._values = power_on_values(build)
        self.rate_hz = 30_720_000
        self._most_rate_hz = 61_440_000 // build.channels  # They share the lines to the FPGA.
        self._port_b_under_hz = build.port_b_under_hz
        self._fir_decimation = 1
        self.status = 0
        self.is_buffer_selected = False  # As the DAC's source, in place of the tones.
        self._addresses = {DAC: 0, ADC: 0}
        # The FPGA's own filters divide each converter's rate by 1 or 8.
        self.dividers = {DAC: 1, ADC: 1}
        self._calibrated_hz = self.number(TX_LO, "frequency")

    def number(self, place: Place, name: str) -> float:
        return float(self.read(place, name).split()[0])

    def read(self, place: Place, name: str) -> str:
        if name not in self._values.get(place, {}):
            raise OSError(errno.ENOENT, name)
        return self._values[place][name] or self._worked_out(place, name)

    def _worked_out(self, place: Place, name: str) -> str:
        # The synthesiser cannot make every rate exactly.
        rate = self.rate_hz - (self.rate_hz % 3 != 0)
        if name == "sampling_frequency":
            return str(rate // self.dividers.get(place[0], 1))
        if name == "sampling_frequency_available" and place[0] != PHY:
            return f"{rate} {rate // 8} "
        if name == "sampling_frequency_available":
            decimation = self._fir_decimation if self.number(FIR, "voltage_filter_fir_en") else 1
            most_hz = min(self._most_rate_hz, _MOST_FIR_INPUT_HZ // decimation)
            return f"[{_LOWEST_UNFILTERED_HZ // decimation} 1 {most_hz}]"
        if name == "rf_port_select":
            oscillator, suffix = (RX_LO, "_BALANCED") if place[1] == "INPUT" else (TX_LO, "")
            is_low = self.number(oscillator, "frequency") < self._port_b_under_hz
            return ("B" if is_low else "A") + suffix
        if name == "hardwaregain_available":
            return "[-1 1 73]" if self.number(RX_LO, "frequency") < 1.3e9 else "[-3 1 71]"
        if name == "tx_path_rates":
            stages = {"BBPLL": 256, "DAC": 16, "T2": 8, "T1": 4, "TF": 4, "TXSAMP": 1}
            return " ".join(f"{stage}:{rate * factor}" for stage, factor in stages.items())
        registers = {_STATUS_REGISTER: self.status, _SOURCE_REGISTER: 2 * self.is_buffer_selected}
        return hex(registers.get((place[0], self._addresses[place[0]]), 0))

    def write(self, place: Place, name: str, text: str) -> bool:
        """True if it made the chip calibrate its transmitter."""
        before, text = self.read(place, name), text.strip()
        if name.endswith("_available") or name == "tx_path_rates":
            raise OSError(errno.EACCES, name)
        is_asleep = self.read((PHY,), "ensm_mode") == "sleep"
        if is_asleep and place[0] == PHY and name not in ("ensm_mode", "loopback"):
            raise OSError(errno.EINVAL, name)
        try:
            self._store(place, name, text)
        except (ValueError, IndexError, KeyError):
            raise OSError(errno.EINVAL, name) from None
        return text == "tx_quad" or self._recalibrates(place, name, before)

    def _recalibrates(self, place: Place, name: str, before: str) -> bool:
        mode, after = self.read((PHY,), "calib_mode"), self.read(place, name)
        if place[0] != PHY or mode.startswith("manual_tx_quad"):
            return False
        if (place, name) == (TX_LO, "frequency"):
            is_far = mode == "auto" and abs(float(after) - self._calibrated_hz) > _RECALIBRATION_HZ
            self._calibrated_hz = float(after) if is_far else self._calibrated_hz
            return is_far
        is_filter = name in ("rf_bandwidth", "voltage_filter_fir_en")
        return name == "sampling_frequency" or (is_filter and after != before)

    def _store(self, place: Place, name: str, text: str) -> None:
        values = self._values[place]
        if name == "direct_reg_access":
            self._addresses[place[0]], *written = (int(word, 0) for word in text.split())
            if written and (place[0], self._addresses[place[0]]) == _STATUS_REGISTER:
                self.status &= ~written[0]  # A one clears its bit.
        elif name == "filter_fir_config":
            self._fir_decimation = factor = int(text.partition("DEC")[2].split()[0])
            values[name] = f"FIR Rx: 128,{factor} Tx: 128,{factor}"
        elif name == "voltage_filter_fir_en":
            if not int(text) and self.rate_hz < _LOWEST_UNFILTERED_HZ:
                raise ValueError(text)
            values[name] = text
        elif name == "rf_port_select":
            if text != self.read(place, name):  # The firmware locks it to the board's wiring.
                raise ValueError(text)
        elif name == "calib_mode":
            if self._allowed(place, name, text) not in ("tx_quad", "rf_dc_offs"):
                values[name] = text + " 0" * (text == "manual_tx_quad")  # With the last phase.
        elif name == "rf_bandwidth":
            values[name] = str(min(int(self._allowed(place, name, text)), _MOST_BANDWIDTH_HZ))
        elif name == "sampling_frequency" and place[0] != PHY:
            rates = self.read(place, f"{name}_available").split()
            self.dividers[place[0]] = (1, 8)[rates.index(text)]
        elif name == "sampling_frequency":
            self.rate_hz = int(self._allowed(place, name, text))
        elif name == "hardwaregain":
            if values.get("gain_control_mode", "manual") != "manual":
                raise ValueError(text)
            step_db = 1 if place[1] == "INPUT" else 0.25
            gain_db = float(self._allowed(place, name, text.split()[0]))
            values[name] = f"{round(gain_db / step_db) * step_db:.6f} dB"
        elif name == "frequency" and place[0] == PHY:
            values[name] = str(int(self._allowed(place, name, text)) // 4 * 4)
        elif f"{name}_available" in values:
            values[name] = self._allowed(place, name, text)
        elif math.isfinite(float(text)):
            values[name] = text
        else:
            raise ValueError(text)

    def _allowed(self, place: Place, name: str, text: str) -> str:
        choices = self.read(place, f"{name}_available")
        if choices.startswith("["):
            low, _, high = map(float, choices.strip("[]").split())
            if low <= float(text) <= high:
                return text
        elif text in choices.split():
            return text
        raise ValueError(text)
