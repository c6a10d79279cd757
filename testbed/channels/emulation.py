"""The whole emulated path, from a transmitter's samples to a receiver's."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from testbed.channels.converter import quantize, unbalance
from testbed.channels.front_end import stepped_gain, transmitted
from testbed.channels.interference import Interference
from testbed.channels.multipath import apply_multipath, carrier_gain
from testbed.channels.oscillator import Oscillator
from testbed.channels.paths import Paths, draw_paths
from testbed.channels.plug_in import OwnChannel
from testbed.channels.randomness import complex_gaussian, generator
from testbed.channels.settings import ChannelSettings
from testbed.dsp.arrays import Complexes, energy, padded
from testbed.link.formats.format import FrameFormat
from testbed.link.transmitter import TRANSMIT_RMS, Burst, burst_layout
from testbed.link.waveform import Waveform

_MOST_IDLE_SAMPLES = 1000  # Enough that the receiver cannot count on where a packet starts.
_SETTLING_SYMBOLS = 128  # Where a stream is cut, a fractional delay rings for so long.
_STREAM_S = 1e3  # Paths that move have unit energy over so long.


def idle_samples(seed: int, packet_number: int) -> int:
    """The silence that an emulated radio puts before a burst."""
    return int(generator(seed, "idle", packet_number).integers(_MOST_IDLE_SAMPLES))


def paths_met(
    settings: ChannelSettings,
    waveform: Waveform,
    frame: FrameFormat,
    seed: int,
    number: int,
    antenna: int = 0,
) -> Paths:
    """Those that a packet met on its way to an antenna, with time counted from its first symbol."""
    idle, (count, start) = idle_samples(seed, number), burst_layout(frame, waveform)
    times_s = (idle + count) / waveform.sample_rate_hz, idle / waveform.sample_rate_hz
    paths = draw_paths(settings, waveform, seed, number, *times_s, antenna)
    return paths.after((idle + start) / waveform.sample_rate_hz)


class EmulatedChannel:
    """Transmitter, multipath, oscillator, noise and interference, and receiver, in that order."""

    def __init__(
        self,
        settings: ChannelSettings,
        waveform: Waveform,
        carrier_hz: float,
        bits_per_symbol: float,
        seed: int,
    ) -> None:
        self._settings = settings
        self._waveform = waveform
        self._seed = seed
        delay_symbols, phase_turns = generator(seed, "start").random(2).tolist()
        given_delay, given_deg = settings.delay_symbols, settings.phase_deg
        self._delay_symbols = delay_symbols if given_delay is None else given_delay
        self._oscillator = Oscillator(
            settings.oscillator_ppm,
            carrier_hz,
            waveform.sample_rate_hz,
            2 * np.pi * phase_turns if given_deg is None else math.radians(given_deg),
            settings.linewidth_hz,
            settings.drift_ppm_per_s,
        )
        self._interference = Interference(settings, waveform, seed)
        self._own = OwnChannel(settings, seed)
        self._next_sample: int | None = None
        # Against the signal's power. Noise fills the sampled band, so it grows with the rate.
        self._noise_shares = settings.noise_factors * (
            0.0
            if settings.ebn0_db is None
            else waveform.samples_per_symbol / (bits_per_symbol * 10 ** (settings.ebn0_db / 10))
        )

    def carry(self, samples: Complexes, packet_number: int, idle: int = 0) -> Complexes:
        """What arrives for one packet's burst, which comes after the first `idle` samples.

        It is (time,) at one antenna and (time, antennas) at several, which share one gain.
        """
        settings = self._settings
        times_s = len(samples) / self._waveform.sample_rate_hz, idle / self._waveform.sample_rate_hz
        draws = [
            draw_paths(settings, self._waveform, self._seed, packet_number, *times_s, antenna)
            for antenna in range(settings.antennas)
        ]
        return self._through(draws, samples, packet_number, idle)

    def carry_stream(self, blocks: Iterable[Burst]) -> Iterator[Burst]:
        """Each block goes through with the samples about it, and all meet the same paths."""
        settings, waveform, rate_hz = self._settings, self._waveform, self._waveform.sample_rate_hz
        draws = [
            draw_paths(settings, waveform, self._seed, 0, _STREAM_S, antenna=antenna)
            for antenna in range(settings.antennas)
        ]
        echo_symbols = max(each.delays_symbols.max() for each in draws)
        margin = math.ceil((echo_symbols + _SETTLING_SYMBOLS) * waveform.samples_per_symbol)
        before, start = np.zeros(margin, np.complex64), None
        for own, after in pairwise(chain(blocks, [None])):
            assert own is not None
            start = own.number * len(own.samples) if start is None else start
            coming = padded(after.samples[:margin] if after else before[:0], 0, margin)[:margin]
            samples = np.concatenate([before, own.samples, coming])
            paths = [each.after((start - margin) / rate_hz) for each in draws]
            yield replace(own, samples=self._through(paths, samples, own.number, margin=margin))
            before, start = samples[-2 * margin : -margin], start + len(own.samples)

    def _through(
        self,
        draws: list[Paths],
        samples: Complexes,
        packet_number: int,
        idle: int = 0,
        margin: int = 0,
    ) -> Complexes:
        """With a `margin`, so many samples at each end only lead in and out."""
        settings, rng = self._settings, generator(self._seed, "noise", packet_number)
        sent, leak = self._transmitted(samples / TRANSMIT_RMS)
        each = zip(self._own.by_antenna(sent, packet_number, self._waveform), draws, strict=True)
        signal = np.stack(
            [apply_multipath(*pair, self._delay_symbols, self._waveform) for pair in each]
        )
        count, carrier = signal.shape[1], None
        if leak:
            carrier = leak * np.stack([carrier_gain(each, count, self._waveform) for each in draws])
        signal = signal[:, : len(samples)] if margin else signal
        signal = self._oscillator.apply(signal, rng, carrier, margin)
        for row, share in zip(signal, self._noise_shares.tolist(), strict=True):
            row += complex_gaussian(rng, len(row), share)
        count, rate_hz = signal.shape[1], self._waveform.sample_rate_hz
        start_s = self._advance(packet_number, len(samples) - idle, count)
        self._interference.add_to(signal, start_s, rate_hz)
        signal *= stepped_gain(settings, self._seed, start_s, count, rate_hz)
        signal = unbalance(signal, settings.iq_gain_db, settings.iq_phase_deg)
        if settings.dc_offset_db is not None:
            signal += 10 ** (settings.dc_offset_db / 20) * (0.8 + 0.6j)
        total_power = 1 + self._noise_shares.max() + self._interference.mean_power
        signal *= 10 ** (settings.level_dbfs / 20) / math.sqrt(total_power)
        signal = np.ascontiguousarray(signal.T) if len(signal) > 1 else signal[0]
        return signal if settings.adc_bits is None else quantize(signal, settings.adc_bits)

    def _transmitted(self, clean: Complexes) -> tuple[Complexes, complex]:
        """The burst, and the steady carrier under it. It keeps its energy, so that Eb/N0 holds."""
        settings = self._settings
        leak = 0 if settings.carrier_leak_db is None else 10 ** (settings.carrier_leak_db / 20)
        if not settings.distorts:
            return clean, leak
        carrier = complex(transmitted(np.zeros(1, np.complex64), settings, leak)[0])
        sent = transmitted(clean, settings, leak) - carrier
        scale = math.sqrt(energy(clean) / energy(sent)) if clean.any() else 1
        return scale * sent, scale * carrier

    def _advance(self, packet_number: int, burst_samples: int, count: int) -> float:
        """When these samples begin. A sweep's batches start far enough apart to share no time."""
        first = self._next_sample
        if first is None:
            first = 2 * packet_number * (burst_samples + _MOST_IDLE_SAMPLES)
        self._next_sample = first + count
        return first / self._waveform.sample_rate_hz
