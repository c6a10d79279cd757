"""Takes other signals and the radios' flaws out of an alignment, and restores what that took.

At first only what stands out of the signal can be found. Once there are decisions, all is found
again in what they leave unexplained, so a notch or a weight takes only from that residual.
"""

import math
from functools import partial

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power, single, tone, without_part
from testbed.dsp.compiled import compiled
from testbed.dsp.interpolation import lowpass
from testbed.dsp.spatial import mixed
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.records import replace
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment, arriving, in_order, knot_symbols
from testbed.sync.disturbance.amplifier import distortion_in
from testbed.sync.disturbance.bands import OVER_NOISE, Band, OwnSpectrum
from testbed.sync.disturbance.bursts import LOUD_SIGNALS, is_even, limiting_weights
from testbed.sync.disturbance.clipping import clipped_off
from testbed.sync.disturbance.findings import Findings
from testbed.sync.disturbance.flaws import leak_cycles, radio_flaws
from testbed.sync.disturbance.hidden_taps import Believed
from testbed.sync.disturbance.others import RESIDUAL_SWING, Others, is_quiet
from testbed.sync.disturbance.steady import fitted, steady_signals, total
from testbed.sync.tracking.track import Expectation

# Densities. The signal's own peaks on a Rayleigh channel stay under the first, but not the second.
_OVER_SIGNAL, _OVER_EAGER = 8.0, 3.0
_EVEN_SAMPLES = 4096  # A shorter frame is too small a part of what the search looked at.
_SIGNAL_SWING = 1.25  # Over four deviations, for an eighth of a default packet.
_LEAST_SAMPLES = 64  # Fewer have no spectrum to speak of.
# Of the signal. A smaller residual is the ripple of our own filters, as on a noiseless loopback.
_NEGLIGIBLE = 1e-6
_STEPS = 4  # Samples a symbol, at which a short filter is flat across the receive filter's band.
_OFF_LINE = 1e-4  # More than rounding.


def screened(coarse: Alignment, is_crowded: bool, *, is_eager: bool = False) -> Alignment:
    """Without what is much stronger than the signal, at some frequency or at some time.

    Unless the band `is_crowded` at the frame's start, only a change of power needs a closer look.
    If it `is_eager`, it may take a peak of the channel, so the result must prove to be better.
    """
    if not coarse.mitigates or coarse.resampled.shape[1] < _LEAST_SAMPLES:
        return coarse
    heard, is_long = coarse.resampled, coarse.resampled.shape[1] >= _EVEN_SAMPLES
    if coarse.antennas > 1:  # A narrow signal may hide under a wide one that the mixing nulls.
        heard = coarse.samples
    elif is_long and not is_crowded and is_even(coarse.samples, _SIGNAL_SWING):
        return coarse
    heard = heard[:, _heard_span(coarse.resampled)]
    if heard.shape[1] >= _LEAST_SAMPLES and (
        fits := steady_signals(heard, _OVER_EAGER if is_eager else _OVER_SIGNAL)
    ):
        coarse = without_bands(coarse, [each.band for each in fits])
    weights = limiting_weights(coarse.samples)
    return coarse if weights is None else replace(coarse, weights=weights)


def _heard_span(samples: Complexes) -> slice:
    """Zeros stand for what lies outside the capture."""
    is_heard = np.logical_or.reduce(samples)
    return slice(int(is_heard.argmax()), len(is_heard) - int(is_heard[::-1].argmax()))


def without_bands(coarse: Alignment, bands: list[Band]) -> Alignment:
    """As its samples showed them. They are fitted in its baseband, at a few samples a symbol."""
    span, step = _heard_span(coarse.baseband), max(coarse.waveform.samples_per_symbol / _STEPS, 1)
    values, taken = coarse.baseband[:, span], np.zeros_like(coarse.baseband)
    if step > 1:
        count = math.ceil(values.shape[1] / step)
        values = lowpass(0.25 / step, 0.5 / step)(values, 0, step, count)
    values = mixed(coarse.mixing, values)
    bands = [each.scaled(step * ROWS / coarse.symbol_period_samples) for each in bands]
    waveform = mixed(coarse.unmixing, total(fitted(values, bands)))
    taken[:, span] = (
        lowpass(0.25, 0.5)(waveform, 0, 1 / step, span.stop - span.start) if step > 1 else waveform
    )
    return coarse.without(taken)


def beside_known(coarse: Alignment, expected: Complexes, symbols: slice) -> list[Band]:
    """What stands out of the residual in symbol periods that are all known. Decisions would follow
    it. `expected` are rows.
    """
    wanted = in_order(expected[:, symbols])
    if not coarse.mitigates or wanted.shape[1] < _LEAST_SAMPLES:
        return []
    residual = in_order(coarse.rows[:, symbols]) - wanted
    return [each.band for each in steady_signals(residual, OVER_NOISE, OwnSpectrum(lambda: wanted))]


def nothing_found(alignment: Alignment) -> Findings | None:
    return Findings() if alignment.mitigates else None


def has_no_bursts(alignment: Alignment, expected: Expectation) -> bool:
    wanted = expected.samples
    residual = alignment.samples[:, : wanted.shape[1]] - wanted
    return is_even(residual, RESIDUAL_SWING, LOUD_SIGNALS * energy(wanted) / wanted.shape[1])


def mitigated(
    alignment: Alignment,
    expected: Expectation,
    symbols: range,
    channel: ChannelEstimate,
    sent: Complexes,
    variance: float,
    start: int = 0,
) -> tuple[Alignment, Findings | None]:
    """Judged on these symbol periods. The last four are what `expected` was made of."""
    symbols = alignment.within_capture(symbols)
    first = -(-ROWS * symbols.start // KNOT_SAMPLES)
    knots = slice(first, min(ROWS * symbols.stop, expected.samples.shape[1]) // KNOT_SAMPLES)
    span = slice(KNOT_SAMPLES * knots.start, KNOT_SAMPLES * knots.stop)
    if not alignment.mitigates or span.stop - span.start < _LEAST_SAMPLES:
        return alignment, None

    def through(values: Complexes, count: int = span.stop - span.start) -> Complexes:
        """The first `count` samples that other values than those sent would give."""
        if channel.motion is None:
            samples = arriving(channel.taps[0, :, 0], values[: (span.start + count) // ROWS])
        else:
            samples = Expectation.through(channel, values, 0.0, start=start).samples
        return alignment.unmixed(samples[:, span.start : span.start + count])

    bare = alignment.bare()
    wanted = alignment.unmixed(expected.samples[:, span])
    residual = bare.unmixed(bare.samples[:, span]) - wanted
    before = None if alignment.weights is None else alignment.weights[knots].repeat(KNOT_SAMPLES)
    # The mean of an unsure symbol is weaker than the symbol.
    unsure = variance * len(sent) / (energy(sent) + 1e-30)
    wanted_energy = energy(wanted)
    level = wanted_energy / wanted.shape[1] * (1 + unsure) + 1e-30
    gains, leak_gain = _leak_gains(alignment, channel, knot_symbols(knots.stop)[knots] - start)
    real_symbols = start + _first_off_line(single(sent[start:]))
    real_samples = ROWS * (real_symbols + channel.mean_delay) - span.start
    clipped = clipped_off(alignment, span, wanted)
    unclipped = residual + clipped.waveform if clipped else residual
    bent = distortion_in(unclipped, sent, unsure, alignment.waveform.pulse_shape, through, before)
    unbent, mirrored = (
        unclipped - bent.waveform if bent else unclipped,
        partial(through, sent.conj()),
    )
    flaws, flawed = radio_flaws(
        alignment, span, unbent, wanted, mirrored, gains, before, level, real_samples
    )
    distortion = bent.level if bent else 0.0
    if clipped:
        distortion += energy(without_part(clipped.waveform, wanted)) / (wanted_energy + 1e-30)
    flaws = flaws._replace(leak_gain=leak_gain, distortion=distortion)
    if unbent is not residual:
        flawed = residual - unbent + (0 if flawed is None else flawed)
    if bare is alignment and alignment.taken is None:
        if energy(residual) < _NEGLIGIBLE * wanted_energy:
            return bare, Findings(flaws=flaws)
        # With several antennas a burst may hide from the quick test, under what their mixing nulls.
        if flawed is None and len(residual) == 1 and is_quiet(residual, level):
            return bare, Findings(flaws=flaws)

    is_spread = channel.observation.block.interleaver is not None
    heard = residual if flawed is None else residual - flawed
    others = Others(alignment, knots, heard, wanted, is_spread)
    believed = Believed(in_order(channel.taps.mean(axis=0)[:, 0]), sent, variance)
    if (lacking := others.lacking_signal(believed)) is not None:
        wanted, residual = wanted + lacking, residual - lacking
        others = Others(alignment, knots, heard - lacking, wanted, is_spread)
    if flawed is None and alignment.taken is None and not others.are_found:
        return bare, Findings(flaws=flaws)
    weights = (
        np.ones_like(alignment.gain) if alignment.weights is None else alignment.weights.copy()
    )
    weights[knots] = 1 if others.weights is None else others.weights
    # The samples become the expected ones and the weighted rest. That is scaled up by what it has
    # lost, or each decision would partly confirm itself.
    kept, added = weights[knots].repeat(KNOT_SAMPLES), np.zeros_like(alignment.resampled)
    kept_share = others.kept_share * (clipped.kept_share if clipped else 1)
    rest = others.left / kept_share
    added[alignment.is_live, span] = (1 - kept) * wanted + kept * (rest - residual)
    lowered = weights if weights.min() < 1 else None
    cleaned = replace(
        alignment, weights=lowered, added=added, kept_share=min(kept_share, others.noise_kept)
    )
    return cleaned, others.findings(flaws, level, clipped.kept_share if clipped else 1)


@compiled
def _first_off_line(sent: Complexes) -> int:
    """The first symbol that is no real multiple of the very first, or else 0."""
    for n in range(len(sent)):
        if abs((sent[n] * sent[0].conjugate()).imag) > _OFF_LINE:
            return n
    return 0


def _leak_gains(
    alignment: Alignment, channel: ChannelEstimate, symbols: Floats
) -> tuple[Complexes, float]:
    """How the transmitter's leak fades at each antenna, with a mean power of 1, at these times.

    Also the channel's power gain for it, over the mean in the band. Off centre that is not told.
    """
    taps = alignment.unmixed(in_order(channel.taps[:, :, 0]).swapaxes(0, 1))
    by_knot = taps @ tone(-2 * np.pi * (cycles := leak_cycles(alignment)), taps.shape[2], 0.0)
    leak_gain = 1.0 if cycles else energy(by_knot) / (ROWS * energy(taps) + 1e-30)
    if channel.motion is None:
        return np.ones((len(taps), len(symbols)), np.complex64), leak_gain
    times = channel.motion.spacing * np.arange(by_knot.shape[1])
    by_knot /= np.sqrt(power(by_knot).mean(axis=1, keepdims=True) + 1e-30)
    return np.array([np.interp(symbols, times, each) for each in by_knot]), leak_gain
