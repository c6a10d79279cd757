"""Takes other signals and the radios' flaws out of an alignment, and restores what that took.

All is found in what the decisions leave unexplained, so a weight takes only from that residual.
"""

from functools import lru_cache, partial

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power, single, tone, without_part
from testbed.dsp.compiled import compiled
from testbed.link.pulses import Pulse
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.records import replace
from testbed.sync.alignment import Alignment, arriving, in_order, knot_symbols
from testbed.sync.disturbance.amplifier import distortion_in
from testbed.sync.disturbance.bands import LEAST_SAMPLES
from testbed.sync.disturbance.bursts import LOUD_SIGNALS, is_even
from testbed.sync.disturbance.clipping import clipped_off
from testbed.sync.disturbance.findings import Findings
from testbed.sync.disturbance.flaws import leak_cycles, radio_flaws
from testbed.sync.disturbance.hidden_taps import Believed
from testbed.sync.disturbance.others import RESIDUAL_SWING, Others, is_quiet
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.tracking.track import Expectation

# Of the signal. A smaller residual is the ripple of our own filters, as on a noiseless loopback.
_NEGLIGIBLE = 1e-6
_OFF_LINE = 1e-4  # More than rounding.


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
    if not alignment.mitigates or span.stop - span.start < LEAST_SAMPLES:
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
    # On a constant envelope, those terms are the modulation's own.
    distortion = bent.level if bent and alignment.waveform.is_linear else 0.0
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
    own_gain = ROWS * _peaking(alignment.waveform.pulse_shape)
    leak_gain = 1.0 if cycles else energy(by_knot) / (own_gain * energy(taps) + 1e-30)
    if channel.motion is None:
        return np.ones((len(taps), len(symbols)), np.complex64), leak_gain
    times = channel.motion.spacing * np.arange(by_knot.shape[1])
    by_knot /= np.sqrt(power(by_knot).mean(axis=1, keepdims=True) + 1e-30)
    return np.array([np.interp(symbols, times, each) for each in by_knot]), leak_gain


@lru_cache(maxsize=4)
def _peaking(pulse: Pulse) -> float:
    """Its power at the centre, over that of a pulse that fills one symbol rate evenly."""
    gains = np.abs(pulse.spectrum(np.fft.fftfreq(256, 1 / ROWS))) ** 2
    return float(gains[0] / (ROWS * gains.mean()))
