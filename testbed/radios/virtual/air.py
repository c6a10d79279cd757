"""What a virtual Pluto has sent, and what a receiver hears of it."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.channels.converter import quantize, unbalance
from testbed.channels.front_end import stepped_gain, transmitted
from testbed.channels.interference import Interference
from testbed.channels.multipath import apply_multipath, carrier_gain
from testbed.channels.paths import Paths, draw_paths
from testbed.channels.plug_in import OwnChannel
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes, phasors, power, tone
from testbed.dsp.interpolation import BETWEEN_SAMPLES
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
    gains_db: tuple[float | None, ...]  # By channel. None under automatic gain control.
    on_air: bool
    digital_loopback: bool


@dataclass(frozen=True, eq=False)
class Signal:
    """A buffer that plays from `start_s`, as it left the DAC and as it leaves the channel."""

    start_s: float
    clean: Complexes
    echoed: Complexes  # (antennas, time), with one row where all hear the same.
    cyclic: bool
    # How the channel's gain at the carrier differs from the bare cable's, while the buffer plays.
    carrier_change: Complexes | None = None


# What leaks from a transmitter whose oscillator is on, before it is scaled.
CARRIER = Signal(0, np.zeros(0, np.complex64), np.zeros((1, 0), np.complex64), cyclic=True)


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
        self._own = OwnChannel(settings, seed)
        self._buffers = 0
        self._phases_rad: dict[Front, float] = {}
        self._usual_rms = TRANSMIT_RMS * 10 ** ((_USUAL.tx_gain_db + _CABLE_DB) / 20)
        self._noise_per_hz = 0.0
        if settings.ebn0_db is not None:
            bit_rate_hz = waveform.symbol_rate_hz * bits_per_symbol
            self._noise_per_hz = self._usual_rms**2 / bit_rate_hz / 10 ** (settings.ebn0_db / 10)
        # Loading their compiled code takes seconds, in which the first stream would overflow.
        direct = Paths(np.zeros(1), np.ones((1, 1), complex), np.zeros((1, 1)))
        BETWEEN_SAMPLES(apply_multipath(tone(0.0, 16, 0.0), direct, 0, waveform), 0, 1, 1)

    def signal(self, samples: Complexes, rate_hz: float, start_s: float, *, cyclic: bool) -> Signal:
        """Each buffer meets a new draw of the channel."""
        settings, count, number, sent = self._settings, len(samples), self._buffers, samples
        self._buffers += 1
        if settings.distorts:
            sent = TRANSMIT_RMS * transmitted(samples / TRANSMIT_RMS, settings)
        if settings.model == "flat":
            return Signal(start_s, samples, sent[np.newaxis], cyclic)
        waveform = self._waveform.model_copy(update={"sample_rate_hz": rate_hz})
        draws = [
            draw_paths(settings, waveform, self._seed, number, count / rate_hz, antenna=antenna)
            for antenna in range(settings.antennas)
        ]
        own = self._own.by_antenna(sent / TRANSMIT_RMS, number, waveform)
        pairs = zip(own, draws, strict=True)
        echoed = TRANSMIT_RMS * np.stack([apply_multipath(*pair, 0, waveform) for pair in pairs])
        change = np.stack([carrier_gain(paths, count, waveform) - 1 for paths in draws])
        if cyclic:
            echoed = np.pad(echoed, ((0, 0), (0, -echoed.shape[1] % count)))
            echoed = echoed.reshape(len(draws), -1, count).sum(axis=1)
        return Signal(start_s, samples, echoed, cyclic, change)

    def hear(
        self, emissions: list[Emission], front: Front, start_s: float, count: int
    ) -> Complexes:
        """(channels, time) at the receiver's converters, with full scale 1."""
        heard = self._arriving(emissions, front, start_s, count)
        if front.digital_loopback:
            return quantize(heard, 12)
        heard = self._mixed_down(heard, front, start_s)
        for row, gain_db in zip(heard, _gains_db(heard, front), strict=True):
            row *= math.pow(10, gain_db / 20)
        return quantize(heard, 12)

    def gains_db(self, emissions: list[Emission], front: Front, now_s: float) -> list[float]:
        start_s = now_s - _AGC_SAMPLES / front.rate_hz
        heard = self._arriving(emissions, front, start_s, _AGC_SAMPLES)
        return _gains_db(self._mixed_down(heard, front, start_s), front)

    def _arriving(
        self, emissions: list[Emission], front: Front, start_s: float, count: int
    ) -> Complexes:
        heard = np.zeros((self._settings.antennas, count), np.complex64)
        for emission in emissions:
            first = max(0, math.ceil((emission.start_s - start_s) * front.rate_hz))
            last = math.ceil(min(count, (emission.stop_s - start_s) * front.rate_hz))
            if first < last:
                first_s = start_s + first / front.rate_hz
                # Inside the chip, each transmitter feeds its own receiver alone.
                reached = heard[:1] if front.digital_loopback else heard
                reached[:, first:last] += self._carried(emission, front, first_s, last - first)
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
        offset_hz, gain_db = sender.carrier_hz - receiver.carrier_hz, sender.gains_db[0] or 0
        if not (sender.on_air and receiver.on_air) or abs(offset_hz) > receiver.rate_hz / 2:
            return 0
        turning = tone(
            math.tau * offset_hz / receiver.rate_hz, count, math.tau * offset_hz * start_s
        )
        turning *= math.pow(10, (gain_db + _CABLE_DB) / 20)
        if (leak_db := self._settings.carrier_leak_db) is None:
            leak_db = _LEAK_DBC - _LEAK_DB_PER_DB * gain_db
        leak = TRANSMIT_RMS * math.pow(10, leak_db / 20)
        if signal is CARRIER:
            return turning * leak
        echoed, step = signal.echoed, sender.rate_hz / receiver.rate_hz
        if (change := signal.carrier_change) is not None:
            echoed = echoed.copy()
            echoed[:, : change.shape[1]] += leak * change
        rows = np.stack([_sampled(row, first, step, count, signal.cyclic) for row in echoed])
        rows *= turning
        return rows

    def _mixed_down(self, heard: Complexes, front: Front, start_s: float) -> Complexes:
        settings, count = self._settings, heard.shape[1]
        step_rad = math.sqrt(math.tau * settings.linewidth_hz * _WALK_SAMPLES / front.rate_hz)
        steps_rad = step_rad * self._rng.standard_normal(-(-count // _WALK_SAMPLES))
        # It runs on from the last buffer, or each would begin with a jump.
        walk_rad = self._phases_rad.get(front, 0.0) + np.cumsum(steps_rad)
        self._phases_rad[front] = float(walk_rad[-1])
        heard = heard * phasors(walk_rad).repeat(_WALK_SAMPLES)[:count]
        for row, factor in zip(heard, settings.noise_factors.tolist(), strict=True):
            row += complex_gaussian(self._rng, count, factor * self._noise_per_hz * front.rate_hz)
        self._interference.add_to(heard, start_s, front.rate_hz, self._usual_rms)
        heard *= stepped_gain(settings, self._seed, start_s, count, front.rate_hz)
        heard = unbalance(heard, settings.iq_gain_db, settings.iq_phase_deg)
        if settings.dc_offset_db is not None:
            heard += self._usual_rms * 10 ** (settings.dc_offset_db / 20)
        return heard


def _gains_db(heard: Complexes, front: Front) -> list[float]:
    return [
        _automatic_gain_db(row) if gain_db is None else gain_db
        for row, gain_db in zip(heard, front.gains_db, strict=True)
    ]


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
