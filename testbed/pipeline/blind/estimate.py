"""Takes a signal from its samples to its waveform, its constellation and its frame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, Mask, energy, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.formats.settings import FrameSettings
from testbed.link.offset import WAVEFORMS
from testbed.link.pulses import Doubled, Pulse, RootRaisedCosine
from testbed.link.waveform import Waveform
from testbed.pipeline.blind.bursts import burst_mask, steady_tone
from testbed.pipeline.blind.frames import Frames, likeliest_frames
from testbed.pipeline.blind.proof import (
    RESPONSE_BINS,
    Locked,
    holds_our_packets,
    locked,
    needs_its_rate,
)
from testbed.pipeline.blind.pulse import fitted_pulse
from testbed.pipeline.blind.spectrum import Band, likely_bands, zoomed
from testbed.pipeline.blind.symbol_rate import squared_lines, symbol_rate_lines

MOST_SAMPLES = 2**20
_MOST_SYMBOLS = 2**16  # Roughly. It keeps the estimate to a second or two.
_MOST_CENTRE_ERROR = 0.015  # A centre that is given is then within a replay's search of 0.06.
_MOST_SPACED_LIKENESS = 0.6  # Of neighbours. It is 0.64 where a signal fills only half the band.
_LEAST_SYMBOLS = 100  # Fewer show neither a line nor a constellation.
_MOST_BANDS = 4  # Both edges' heights, at two resolutions. Each takes up to a second.
_LINEAR_KINDS = (
    *(("bpsk", 0), ("bpsk", 90), ("qpsk", 0), ("qpsk", 45)),
    *((name, 0) for name in ("8psk", "16qam", "16psk", "64qam")),
)
_LEAST_KURTOSIS = 0.08  # Nearer to that of noise, a lock needs more symbols than are tried.
_TRIED_SYMBOLS, _TRIED_ROLLOFF = 4096, 0.35  # Too narrow a filter would cut off the pulse's slopes.
_MORE_SYMBOLS = 1.5  # That a denser constellation must hold. A preamble may have a sparser one.
# In cycles a bit. π/2-BPSK has a sixth of its power beyond that, and MSK a fortieth.
_OFFSET_EDGE, _OUTSIDE_SHARE = 0.42, 0.06
_Trial = tuple[Complexes, Mask, Waveform, FrameSettings]
_GMSK_ROLLOFF = 0.6  # With more, offset QPSK has nearly the spectrum of GMSK.


@dataclass(frozen=True)
class Estimate:
    """Frequencies are in cycles a sample. What the samples do not bear out is None."""

    samples_per_symbol: float
    centre_cycles: float
    rolloff: float | None = None
    is_rectangular: bool = False
    centre_error: float = 0  # One standard error, in symbol rates.
    modulation: str | None = None  # The one that was locked to. Without it, all is a guess.
    turn_per_symbol_deg: float | None = None
    period_symbols: float | None = None
    frames: Frames | None = None
    removed_turn_deg: float = 0  # What was taken out of the frames' symbols, with its sign.
    may_be_paired: bool = False  # Whether GMSK could as well be offset QPSK at half the rate.
    is_ours: bool = False  # Whether a header of our own packets has proved the rate.

    @property
    def is_proven(self) -> bool:
        return self.is_ours or (self.modulation is not None and not self.may_be_paired)

    @property
    def is_centre_sure(self) -> bool:
        return (
            self.is_ours or self.modulation is not None
        ) and self.centre_error < _MOST_CENTRE_ERROR


class _Guess(NamedTuple):
    """A signal that is cut out at about four samples a symbol, and what it may be."""

    samples: Complexes
    is_on: Mask
    band: Band  # That they span.
    estimate: Estimate
    kinds: tuple[tuple[str, float], ...]  # Each modulation with its turn.
    is_likely: bool


def estimated(samples: Complexes, *, is_real: bool) -> Estimate | None:
    """Of the strongest signal with a symbol rate, in the first `MOST_SAMPLES`. They are finite."""
    likely = None
    for guess in _guesses(samples, is_real):
        if proven := _proven(guess):
            return proven
        likely = likely or (guess.estimate if guess.is_likely else None)
    return likely


def guessed(samples: Complexes, *, is_real: bool) -> Estimate | None:
    """The same from the spectrum alone, for a caller that has its own proof."""
    return next((each.estimate for each in _guesses(samples, is_real) if each.is_likely), None)


def _guesses(samples: Complexes, is_real: bool) -> Iterator[_Guess]:
    samples = samples[:MOST_SAMPLES]
    if len(samples) < _LEAST_SYMBOLS or not (peak := float(np.max(np.abs(samples)))):
        return
    samples = (samples.astype(complex) / peak).astype(np.complex64)
    for band in islice(likely_bands(samples, is_real), _MOST_BANDS):
        yield from _in_band(samples, band, is_real)
    # What another program has filtered and timed fills the band, like noise.
    samples = samples[:_MOST_SYMBOLS]
    if not is_real and abs(np.vdot(samples[:-1], samples[1:])) < _MOST_SPACED_LIKENESS * energy(
        samples
    ):
        is_on = burst_mask(np.repeat(samples, 2))
        yield _Guess(samples, is_on, Band(0, 1), Estimate(1.0, 0.0), _LINEAR_KINDS, False)


def _in_band(samples: Complexes, band: Band, is_real: bool) -> Iterator[_Guess]:
    samples = _loudest(samples, round(_MOST_SYMBOLS / band.width))
    if len(samples) * band.width < _LEAST_SYMBOLS:
        return
    spectrum = dft(samples, fast_length(len(samples)))
    if is_real:
        spectrum[len(spectrum) // 2 :] = 0
    is_burst = burst_mask(zoomed(spectrum, band.centre, 2 * band.width)[0])
    if np.count_nonzero(is_burst) < _LEAST_SYMBOLS:
        return

    def cut_out(span: float) -> tuple[Complexes, Mask, Band]:
        part, exact = zoomed(spectrum, band.centre, span)
        is_on = is_burst[np.arange(len(part)) * len(is_burst) // len(part)]
        return part - steady_tone(part, is_on), is_on, exact

    part, is_on, exact = cut_out(4 * band.width)
    if pair := squared_lines(part * is_on):
        rate_cycles, centre_cycles = pair[0] * exact.width, exact.centre + pair[1] * exact.width
        estimate = Estimate(1 / rate_cycles, centre_cycles)
        yield _Guess(*cut_out(4 * rate_cycles), estimate, (("msk", 0),), False)
    for line in symbol_rate_lines(part, is_on, band.width / exact.width):
        rate_cycles = line.cycles * exact.width
        yield _linear(*cut_out(4 * rate_cycles), rate_cycles, is_real, line.is_sure)


def _linear(
    part: Complexes, is_on: Mask, band: Band, rate_cycles: float, is_real: bool, is_likely: bool
) -> _Guess:
    per_symbol = band.width / rate_cycles
    low, high = (-band.centre, 0.5 - band.centre) if is_real else (-0.5, 0.5)
    pulse = fitted_pulse(part * is_on, per_symbol, (low / rate_cycles, high / rate_cycles))
    gains = pulse.matched_filter(fft.fftfreq(len(part), 1 / per_symbol)).astype(np.float32)
    # The matched filter leaves less noise, so the bursts' edges show better.
    is_on = np.repeat(burst_mask(idft(dft(part) * gains)[::2]), 4)
    estimate = Estimate(
        1 / rate_cycles,
        band.centre + pulse.centre * rate_cycles,
        round(pulse.rolloff, 2) if pulse.is_clear else None,
        pulse.is_rectangular,
        pulse.centre_error,
    )
    # A dense constellation locks only where its line is clear, and failing takes long.
    return _Guess(part, is_on, band, estimate, _LINEAR_KINDS[: None if is_likely else 4], is_likely)


def _loudest(samples: Complexes, count: int) -> Complexes:
    return samples[_loudest_span(power(samples), count)]


def _loudest_span(powers: Floats, count: int) -> slice:
    if len(powers) <= count:
        return slice(None)
    sums = np.cumsum(powers, dtype=float)
    return slice(start := int(np.argmax(sums[count:] - sums[:-count])), start + count)


def _proven(guess: _Guess) -> Estimate | None:
    """The sparsest constellation that holds most of a short stretch, or else the most of it."""
    samples, is_on, band, estimate, kinds, _ = guess
    per_symbol = estimate.samples_per_symbol * band.width
    waveform = Waveform.model_construct(
        sample_rate_hz=per_symbol,
        symbol_rate_hz=1.0,
        center_offset_hz=(estimate.centre_cycles - band.centre) * estimate.samples_per_symbol,
        rolloff=max(estimate.rolloff or 0, _TRIED_ROLLOFF),
        pulse="rectangular" if estimate.is_rectangular else "rrc",
    )

    def trial(modulation: str, turn_deg: float, span: slice) -> _Trial:
        keys = {"stream": True, "modulation": modulation, "turn_per_symbol_deg": turn_deg}
        own = waveform.taken_as(WAVEFORMS.get(modulation, Waveform))
        return samples[span], is_on[span], own, FrameSettings.model_validate(keys)

    is_ours = guess.is_likely and holds_our_packets(samples, waveform)
    tried = _loudest_span(power(samples) * is_on, round(_TRIED_SYMBOLS * per_symbol))
    best, most = None, 0.0
    powers = power(samples[tried][is_on[tried]]).astype(float) + 1e-30
    is_gaussian = len(powers) and abs(np.mean(powers**2) / powers.mean() ** 2 - 2) < _LEAST_KURTOSIS
    kinds = (("qpsk", 0.0),) if is_ours else kinds
    for kind in kinds[: 0 if is_gaussian else None]:
        found = locked(*trial(*kind, tried))
        if found and (held := np.count_nonzero(found.is_on) * per_symbol) > _MORE_SYMBOLS * most:
            best, most = (kind, found), held
        if _MORE_SYMBOLS * most > np.count_nonzero(is_on[tried]):
            break
    if best is None or _MORE_SYMBOLS * most < np.count_nonzero(is_on[tried]):
        return replace(estimate, is_ours=True) if is_ours else None
    (modulation, turn_deg), found = best
    if per_symbol > 1 and not needs_its_rate(found, *trial(*best[0], tried)):
        return None
    if tried != slice(None) and (found := locked(*trial(*best[0], slice(None)))) is None:
        return None
    carrier_cycles = band.centre + found.carrier_cycles * band.width
    rate = 1.0 if per_symbol == 1 else found.per_symbol / band.width
    estimate = replace(estimate, samples_per_symbol=rate, modulation=modulation)
    if modulation == "msk":
        return _by_its_pulse(replace(estimate, centre_cycles=carrier_cycles), found.power_response)
    cycles = (carrier_cycles - estimate.centre_cycles) * rate + turn_deg / 360
    return _with_frames(_with_turn(estimate, cycles, found.points.symmetry), found)


def _by_its_pulse(estimate: Estimate, power_response: Floats) -> Estimate | None:
    """Of real symbols with a turn of 90°. None if it fills the band, as π/2-BPSK does."""
    cycles, sizes = (
        fft.fftfreq(RESPONSE_BINS, 1 / 2),
        np.sqrt(power_response / power_response.sum()),
    )
    if energy(sizes[np.abs(cycles) > _OFFSET_EDGE] + 0j) > _OUTSIDE_SHARE:
        return None

    def misfit(pulse: Pulse) -> float:
        shape = np.abs(pulse.spectrum(cycles))
        return float(np.linalg.norm(sizes - shape / np.linalg.norm(shape)))

    rolloff = min(np.arange(2, 21) / 20, key=lambda each: misfit(Doubled(RootRaisedCosine(each))))
    gmsk = misfit(WAVEFORMS["gmsk"].model_construct().pulse_shape)
    if rolloff > _GMSK_ROLLOFF or gmsk < 2 * misfit(Doubled(RootRaisedCosine(rolloff))):
        return replace(estimate, modulation="gmsk", may_be_paired=True)
    paired = 2 * estimate.samples_per_symbol
    return replace(estimate, samples_per_symbol=paired, modulation="oqpsk", rolloff=float(rolloff))


def _with_frames(estimate: Estimate, found: Locked) -> Estimate:
    if not (frames := likeliest_frames(found, found.is_on)):
        return estimate
    period = None
    if frames.period_steps.any():
        # The middle of a frame, since the times in a gap are guesses.
        middles = frames.starts + len(frames.known) // 2
        is_inside = frames.period_steps & (middles[:-1] >= 0) & (middles[1:] < len(found.times))
        counted = np.diff(frames.starts)[frames.period_steps]
        period = float(np.median(counted))
        if is_inside.any() and (frames.is_burst or np.ptp(counted)):
            period = float(np.diff(found.times.take(middles, mode="clip"))[is_inside].mean())
    return replace(estimate, frames=frames, period_symbols=period and round(period, 1))


def _with_turn(estimate: Estimate, cycles: float, order: int) -> Estimate:
    """`cycles` is how far the symbols turn against the spectrum's centre, modulo 1/order.

    A turn and a carrier offset do the same to the symbols, but only the offset moves the spectrum.
    """
    step = 1 / (2 * order)
    removed, cycles = cycles, (cycles + step) % (2 * step) - step
    steps = round(cycles / step)
    offset, turn_deg = cycles - steps * step, 360 * step * steps
    # Turns are rare, so one is named only where the centre is too sure for there to be none.
    is_sure = abs(offset) < step / 3 and not (steps and abs(cycles) < 3 * estimate.centre_error)
    return replace(
        estimate,
        centre_error=0 if is_sure else np.inf,
        removed_turn_deg=360 * step * round((removed - offset) / step) * is_sure,
        centre_cycles=estimate.centre_cycles
        + (offset if is_sure else cycles) / estimate.samples_per_symbol,
        turn_per_symbol_deg=abs(turn_deg) if is_sure else None,
    )
