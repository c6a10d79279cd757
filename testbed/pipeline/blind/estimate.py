"""Takes a signal from its samples to its waveform, its constellation and its frame."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, Mask, energy, phasors, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.pipeline.blind.bursts import burst_mask, steady_tone
from testbed.pipeline.blind.frames import Frames, frames_at, likeliest_frames
from testbed.pipeline.blind.modulation import Reading, equalised_reading, has_eye, reading_of
from testbed.pipeline.blind.pulse import fitted_pulse
from testbed.pipeline.blind.spectrum import Band, likely_bands, zoomed
from testbed.pipeline.blind.symbol_rate import symbol_rate_line
from testbed.pipeline.blind.timing import timed

MOST_SAMPLES = 2**20
_MOST_SYMBOLS = 2**16  # Roughly. It keeps the estimate to a second or two.
_MOST_CENTRE_ERROR = 0.015  # A centre that is given is then within a replay's search of 0.06.
_MOST_SPACED_LIKENESS = 0.6  # Of neighbours. It is 0.64 where a signal fills only half the band.
_LEAST_SYMBOLS = 100  # Fewer show neither a line nor a constellation.
_MOST_BANDS = 4  # Both edges' heights, at two resolutions. Each takes up to a second.


@dataclass(frozen=True)
class Estimate:
    """Frequencies are in cycles a sample. What the samples do not bear out is None."""

    samples_per_symbol: float
    centre_cycles: float
    rolloff: float | None = None
    is_rectangular: bool = False
    centre_error: float = 0  # One standard error, in symbol rates.
    modulation: str | None = None
    turn_per_symbol_deg: float | None = None
    period_symbols: float | None = None
    frames: Frames | None = None
    removed_turn_deg: float = 0  # What was taken out of the frames' symbols, with its sign.

    @property
    def is_centre_sure(self) -> bool:
        return self.centre_error < _MOST_CENTRE_ERROR


def estimated(samples: Complexes, *, is_real: bool) -> Estimate | None:
    """Of the strongest signal with a symbol rate, in the first `MOST_SAMPLES`. They are finite."""
    samples = samples[:MOST_SAMPLES]
    if len(samples) < _LEAST_SYMBOLS or not (peak := float(np.max(np.abs(samples)))):
        return None
    samples = (samples.astype(complex) / peak).astype(np.complex64)
    for _, band in zip(range(_MOST_BANDS), likely_bands(samples, is_real), strict=False):
        if estimate := _in_band(samples, band, is_real):
            return estimate
    return None if is_real else _symbol_spaced(samples[:_MOST_SYMBOLS])


def _in_band(samples: Complexes, band: Band, is_real: bool) -> Estimate | None:
    samples = _loudest(samples, round(_MOST_SYMBOLS / band.width))
    if len(samples) * band.width < _LEAST_SYMBOLS:
        return None
    spectrum = dft(samples, fast_length(len(samples)))
    if is_real:
        spectrum[len(spectrum) // 2 :] = 0
    is_burst = burst_mask(zoomed(spectrum, band.centre, 2 * band.width)[0])
    if np.count_nonzero(is_burst) < _LEAST_SYMBOLS:
        return None

    def cut_out(span: float) -> tuple[Complexes, Mask, Band]:
        part, exact = zoomed(spectrum, band.centre, span)
        is_on = is_burst[np.arange(len(part)) * len(is_burst) // len(part)]
        return part - steady_tone(part, is_on), is_on, exact

    part, is_on, exact = cut_out(4 * band.width)
    line = symbol_rate_line(part, is_on, band.width / exact.width)
    rate_cycles = line.cycles * exact.width
    part, is_on, exact = cut_out(4 * rate_cycles)
    per_symbol = exact.width / rate_cycles
    low, high = (-exact.centre, 0.5 - exact.centre) if is_real else (-0.5, 0.5)
    pulse = fitted_pulse(part * is_on, per_symbol, (low / rate_cycles, high / rate_cycles))
    gains = pulse.matched_filter(fft.fftfreq(len(part), 1 / per_symbol)).astype(np.float32)
    filtered = idft(dft(part) * gains)
    filtered *= phasors(-2 * np.pi * pulse.centre / per_symbol * np.arange(len(part)))
    # The matched filter leaves less noise, so the bursts' edges show better.
    is_on = np.repeat(burst_mask(filtered[::2]), 4)
    if np.count_nonzero(is_on) < 2 * _LEAST_SYMBOLS:
        return None
    symbols = timed(filtered, is_on, per_symbol, 2 * line.error_cycles / line.cycles)
    if np.count_nonzero(symbols.is_on) < _LEAST_SYMBOLS // 2:
        return None
    reading = equalised_reading(symbols.samples, symbols.is_on)
    if not (
        line.is_sure or (reading.name and has_eye(symbols.samples, symbols.is_on, reading.shape))
    ):
        return None
    if line.has_constant_envelope and not pulse.is_rectangular:
        # FSK's phase steps can land near PSK's points, but it has neither those nor a roll-off.
        reading, pulse = replace(reading, is_sure=False), replace(pulse, rolloff_error=np.inf)
    estimate = Estimate(
        symbols.per_symbol / exact.width,
        exact.centre + pulse.centre * rate_cycles,
        round(pulse.rolloff, 2) if pulse.is_clear else None,
        pulse.is_rectangular,
        pulse.centre_error,
    )
    return _with_frames(estimate, reading, symbols.is_on, symbols.times / symbols.per_symbol)


def _symbol_spaced(samples: Complexes) -> Estimate | None:
    """What another program has filtered and timed fills the band, like noise."""
    if abs(np.vdot(samples[:-1], samples[1:])) > _MOST_SPACED_LIKENESS * energy(samples):
        return None
    doubled = np.repeat(samples, 2)
    is_on = burst_mask(doubled)
    if np.count_nonzero(is_on) < _LEAST_SYMBOLS:
        return None
    if not (reading := equalised_reading(doubled, is_on)).name:
        return None
    return _with_frames(Estimate(1.0, 0.0), reading, is_on, np.arange(len(samples), dtype=float))


def _loudest(samples: Complexes, count: int) -> Complexes:
    if len(samples) <= count:
        return samples
    sums = np.cumsum(power(samples), dtype=float)
    return samples[int(np.argmax(sums[count:] - sums[:-count])) :][:count]


def _with_frames(estimate: Estimate, reading: Reading, is_on: Mask, times: Floats) -> Estimate:
    """`times` are those of the symbols, in symbol periods."""
    if frames := likeliest_frames(reading, is_on):
        reading, frames = _by_the_data(reading, frames, is_on)
        period = None
        if frames.period_steps.any():
            # The middle of a frame, since the times in a gap are guesses.
            middles = frames.starts + len(frames.known) // 2
            is_inside = frames.period_steps & (middles[:-1] >= 0) & (middles[1:] < len(times))
            counted = np.diff(frames.starts)[frames.period_steps]
            period = float(np.median(counted))
            if is_inside.any() and (frames.is_burst or np.ptp(counted)):
                period = float(np.diff(times.take(middles, mode="clip"))[is_inside].mean())
        estimate = replace(estimate, frames=frames, period_symbols=period and round(period, 1))
    if not reading.name:
        return estimate
    turn_deg, offset = _turn(reading, estimate.centre_error)
    return replace(
        estimate,
        centre_error=np.inf if turn_deg is None else 0,
        removed_turn_deg=turn_deg or 0,
        centre_cycles=estimate.centre_cycles + offset / estimate.samples_per_symbol,
        modulation=reading.name,
        turn_per_symbol_deg=turn_deg and abs(turn_deg),
    )


def _by_the_data(reading: Reading, frames: Frames, is_on: Mask) -> tuple[Reading, Frames]:
    """A preamble may have a constellation of its own, which misleads the first reading."""
    is_data = frames.data_mask(len(is_on)) & is_on
    if np.count_nonzero(is_data) < 2 * _LEAST_SYMBOLS:
        return reading, frames
    again = reading_of(reading.unlocked, is_on, is_data)
    refound = frames_at(again, is_on, *frames.word)
    if again.name == reading.name and (not refound or refound.nats < 0.98 * frames.nats):
        return reading, frames
    return again, refound or replace(frames, known=frames.known * np.nan)


def _turn(reading: Reading, centre_error: float) -> tuple[float | None, float]:
    """The turn, and how far the carrier lies from the spectrum's centre, in symbol rates.

    A turn and a carrier offset do the same to the symbols, but only the offset moves the spectrum.
    """
    step = 1 / (2 * reading.shape.order)
    steps = round(reading.cycles / step)
    offset = reading.cycles - steps * step
    # Turns are rare, so one is named only where the centre is too sure for there to be none.
    if abs(offset) > step / 3 or (steps and abs(reading.cycles) < 3 * centre_error):
        return None, reading.cycles
    return 360 * step * steps, offset
