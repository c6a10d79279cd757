"""What a virtual Pluto has sent, and what a receiver hears of it."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.channels.converter import quantize, unbalance
from testbed.channels.multipath import apply_multipath
from testbed.channels.oscillator import BETWEEN_SAMPLES
from testbed.channels.paths import draw_paths
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes, Floats, phasors, power
from testbed.link.transmitter import TRANSMIT_RMS
from testbed.link.waveform import Waveform
from testbed.radios.settings import RadioSettings

# The gains at which the cable gives the profile's Eb/N0, and the loss that puts them at −22 dBFS.
_USUAL = RadioSettings.model_validate({})
_CABLE_DB = -20
_AGC_RMS = 0.2  # 14 dB under full scale, so that peaks seldom clip.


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
        self._buffers = 0
        self._usual_rms = TRANSMIT_RMS * 10 ** ((_USUAL.tx_gain_db + _CABLE_DB) / 20)
        self._noise_per_hz = 0.0
        if settings.ebn0_db is not None:
            bit_rate_hz = waveform.symbol_rate_hz * bits_per_symbol
            self._noise_per_hz = self._usual_rms**2 / bit_rate_hz / 10 ** (settings.ebn0_db / 10)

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
        heard = np.zeros(count, np.complex64)
        for emission in emissions:
            first = max(0, math.ceil((emission.start_s - start_s) * front.rate_hz))
            last = math.ceil(min(count, (emission.stop_s - start_s) * front.rate_hz))
            if first < last:
                times_s = start_s + np.arange(first, last) / front.rate_hz
                heard[first:last] += _arriving(emission, front, times_s)
        return quantize(heard if front.digital_loopback else self._amplified(heard, front), 12)

    def _amplified(self, heard: Complexes, front: Front) -> Complexes:
        settings, count = self._settings, len(heard)
        walk_rad = math.sqrt(2 * np.pi * settings.linewidth_hz / front.rate_hz)
        heard = heard * phasors(walk_rad * np.cumsum(self._rng.standard_normal(count)))
        heard += complex_gaussian(self._rng, count, self._noise_per_hz * front.rate_hz)
        heard = unbalance(heard, settings.iq_gain_db, settings.iq_phase_deg)
        if settings.dc_offset_db is not None:
            heard += self._usual_rms * 10 ** (settings.dc_offset_db / 20)
        if front.gain_db is None:
            return heard * min(_AGC_RMS / math.sqrt(np.mean(power(heard)) + 1e-20), 10 ** (71 / 20))
        return heard * math.pow(10, front.gain_db / 20)


def _arriving(emission: Emission, receiver: Front, times_s: Floats) -> Complexes:
    sender, signal = emission.front, emission.signal
    positions = (times_s - signal.start_s) * sender.rate_hz
    if receiver.digital_loopback:
        return _sampled(signal.clean, positions, signal.cyclic, exact=False)
    offset_hz = sender.carrier_hz - receiver.carrier_hz
    if not (sender.on_air and receiver.on_air) or abs(offset_hz) > receiver.rate_hz / 2:
        return np.zeros(len(times_s), np.complex64)
    exact = sender.rate_hz != receiver.rate_hz
    samples = _sampled(signal.echoed, positions, signal.cyclic, exact=exact)
    gain = math.pow(10, ((sender.gain_db or 0) + _CABLE_DB) / 20)
    return samples * phasors(2 * np.pi * offset_hz * times_s) * gain


def _sampled(samples: Complexes, positions: Floats, cyclic: bool, *, exact: bool) -> Complexes:
    margin = BETWEEN_SAMPLES.half_width
    first = math.floor(positions[0]) - margin
    indices = np.arange(first, math.ceil(positions[-1]) + margin)
    stretch: Complexes = samples[indices % len(samples)]
    if not cyclic:
        stretch[(indices < 0) | (indices >= len(samples))] = 0
    if not exact:  # With one clock there is no need to interpolate.
        return stretch[margin:][: len(positions)]
    step = (positions[-1] - positions[0]) / max(1, len(positions) - 1)
    return BETWEEN_SAMPLES(stretch, positions[0] - first, step, len(positions))
