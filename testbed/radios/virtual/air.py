"""What a virtual Pluto has sent, and what a receiver hears of it."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.channels.converter import quantize, unbalance
from testbed.channels.interference import Interference
from testbed.channels.multipath import apply_multipath
from testbed.channels.oscillator import BETWEEN_SAMPLES
from testbed.channels.paths import draw_paths
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes, phasors, power, tone
from testbed.link.transmitter import TRANSMIT_RMS
from testbed.link.waveform import Waveform
from testbed.radios.settings import RadioSettings

# The gains at which the cable gives the profile's Eb/N0, and the loss that puts them at −22 dBFS.
_USUAL = RadioSettings.model_validate({})
_CABLE_DB = -20
_AGC_RMS = 0.2  # 14 dB under full scale, so that peaks seldom clip.
_MOST_GAIN_DB = 71
_AGC_SAMPLES = 4096
# The data sheet's carrier leak: −50 dBc without attenuation, and −32 dBc with 40 dB of it.
_LEAK_DBC, _LEAK_DB_PER_DB = -50, 18 / 40
_WALK_SAMPLES = 16  # Phase noise takes a step this often, which keeps the emulation in real time.


@dataclass(frozen=True)
class Front:
    """The state of one direction of a radio. Rates and carriers are the true ones."""

    rate_hz: float
    carrier_hz: float
    gain_db: float | None  # None under automatic gain control.
    on_air: bool
    digital_loopback: bool


@dataclass(frozen=True, eq=False)
class Signal:
    """A buffer that plays from `start_s`, as it left the DAC and as it leaves the channel."""

    start_s: float
    clean: Complexes
    echoed: Complexes
    cyclic: bool


# What leaks from a transmitter whose oscillator is on, before it is scaled.
CARRIER = Signal(0, np.zeros(0, np.complex64), np.zeros(0, np.complex64), cyclic=True)


@dataclass(eq=False)
class Emission:
    """A signal, over a time in which the transmitter's settings held still."""

    signal: Signal
    front: Front
    start_s: float
    stop_s: float


class Air:
    def __init__(
        self, settings: ChannelSettings, waveform: Waveform, bits_per_symbol: float, seed: int
    ) -> None:
        self._settings = settings
        self._waveform = waveform
        self._seed = seed
        self._rng = generator(seed, "virtual")
        self._interference = Interference(settings, waveform, seed)
        self._buffers = 0
        self._phases_rad: dict[Front, float] = {}
        self._usual_rms = TRANSMIT_RMS * 10 ** ((_USUAL.tx_gain_db + _CABLE_DB) / 20)
        self._noise_per_hz = 0.0
        if settings.ebn0_db is not None:
            bit_rate_hz = waveform.symbol_rate_hz * bits_per_symbol
            self._noise_per_hz = self._usual_rms**2 / bit_rate_hz / 10 ** (settings.ebn0_db / 10)
        # Loading their compiled code takes seconds, in which the first stream would overflow.
        BETWEEN_SAMPLES(tone(0.0, 1, 0.0), 0, 1, 1)

    def signal(self, samples: Complexes, rate_hz: float, start_s: float, *, cyclic: bool) -> Signal:
        """Each buffer meets a new draw of the channel."""
        paths = draw_paths(
            self._settings, self._waveform, self._seed, self._buffers, len(samples) / rate_hz
        )
        self._buffers += 1
        if self._settings.model == "flat":
            return Signal(start_s, samples, samples, cyclic)
        waveform = self._waveform.model_copy(update={"sample_rate_hz": rate_hz})
        echoed = apply_multipath(samples, paths, 0, waveform)
        if cyclic:
            echoed = np.pad(echoed, (0, -len(echoed) % len(samples)))
            echoed = echoed.reshape(-1, len(samples)).sum(axis=0)
        return Signal(start_s, samples, echoed, cyclic)

    def hear(
        self, emissions: list[Emission], front: Front, start_s: float, count: int
    ) -> Complexes:
        """Samples at the receiver's converter, with full scale 1."""
        heard = self._arriving(emissions, front, start_s, count)
        if front.digital_loopback:
            return quantize(heard, 12)
        heard = self._mixed_down(heard, front, start_s)
        gain_db = _automatic_gain_db(heard) if front.gain_db is None else front.gain_db
        return quantize(heard * math.pow(10, gain_db / 20), 12)

    def automatic_gain_db(self, emissions: list[Emission], front: Front, now_s: float) -> float:
        start_s = now_s - _AGC_SAMPLES / front.rate_hz
        heard = self._arriving(emissions, front, start_s, _AGC_SAMPLES)
        return _automatic_gain_db(self._mixed_down(heard, front, start_s))

    def _arriving(
        self, emissions: list[Emission], front: Front, start_s: float, count: int
    ) -> Complexes:
        heard = np.zeros(count, np.complex64)
        for emission in emissions:
            first = max(0, math.ceil((emission.start_s - start_s) * front.rate_hz))
            last = math.ceil(min(count, (emission.stop_s - start_s) * front.rate_hz))
            if first < last:
                first_s = start_s + first / front.rate_hz
                heard[first:last] += self._carried(emission, front, first_s, last - first)
        return heard

    def _carried(
        self, emission: Emission, receiver: Front, start_s: float, count: int
    ) -> Complexes | float:
        sender, signal = emission.front, emission.signal
        first = (start_s - signal.start_s) * sender.rate_hz
        if receiver.digital_loopback:
            return (
                0 if signal is CARRIER else _sampled(signal.clean, first, 1, count, signal.cyclic)
            )
        offset_hz, gain_db = sender.carrier_hz - receiver.carrier_hz, sender.gain_db or 0
        if not (sender.on_air and receiver.on_air) or abs(offset_hz) > receiver.rate_hz / 2:
            return 0
        turning = tone(
            math.tau * offset_hz / receiver.rate_hz, count, math.tau * offset_hz * start_s
        )
        turning *= math.pow(10, (gain_db + _CABLE_DB) / 20)
        if signal is not CARRIER:
            step = sender.rate_hz / receiver.rate_hz
            return turning * _sampled(signal.echoed, first, step, count, signal.cyclic)
        if (leak_db := self._settings.carrier_leak_db) is None:
            leak_db = _LEAK_DBC - _LEAK_DB_PER_DB * gain_db
        return turning * (TRANSMIT_RMS * math.pow(10, leak_db / 20))

    def _mixed_down(self, heard: Complexes, front: Front, start_s: float) -> Complexes:
        settings, count = self._settings, len(heard)
        step_rad = math.sqrt(math.tau * settings.linewidth_hz * _WALK_SAMPLES / front.rate_hz)
        steps_rad = step_rad * self._rng.standard_normal(-(-count // _WALK_SAMPLES))
        # It runs on from the last buffer, or each would begin with a jump.
        walk_rad = self._phases_rad.get(front, 0.0) + np.cumsum(steps_rad)
        self._phases_rad[front] = float(walk_rad[-1])
        heard = heard * phasors(walk_rad).repeat(_WALK_SAMPLES)[:count]
        heard += complex_gaussian(self._rng, count, self._noise_per_hz * front.rate_hz)
        self._interference.add_to(heard[np.newaxis], start_s, front.rate_hz, self._usual_rms)
        heard = unbalance(heard, settings.iq_gain_db, settings.iq_phase_deg)
        if settings.dc_offset_db is not None:
            heard += self._usual_rms * 10 ** (settings.dc_offset_db / 20)
        return heard


def _automatic_gain_db(heard: Complexes) -> float:
    return min(10 * math.log10(_AGC_RMS**2 / (np.mean(power(heard)) + 1e-20)), _MOST_GAIN_DB)


def _sampled(samples: Complexes, first: float, step: float, count: int, cyclic: bool) -> Complexes:
    margin = BETWEEN_SAMPLES.half_width
    start = math.floor(first) - margin
    stop = math.ceil(first + step * count) + margin
    if cyclic:
        stretch = np.resize(np.roll(samples, -start), stop - start)
    else:
        stretch = np.pad(samples[max(start, 0) : max(stop, 0)], (max(-start, 0), 0))
        stretch = np.pad(stretch, (0, max(0, stop - start - len(stretch))))
    if step == 1:  # With one clock there is no need to interpolate.
        return stretch[margin:][:count]
    return BETWEEN_SAMPLES(stretch, first - start, step, count)
