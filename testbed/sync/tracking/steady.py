"""Whether the oscillators and the receiver's gain alone explain why taps seem to move.

A carrier's error turns all the taps together, a clock's slides them along the delay axis, and an
AGC scales them. Moving taps follow all three, at the price of many more unknowns, and would pass
them off as fading.
"""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, block_powers, energy, mean_of, phasors
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.records import replace, with_cache
from testbed.sync.alignment import Alignment, in_order, knot_symbols
from testbed.sync.disturbance.findings import Findings
from testbed.sync.knots import KNOT_SAMPLES, ROWS

# Moving taps must gain more than their own error, which is what their unknowns cost. That error
# alone makes them stray by as much again.
_STRAY = 2
_PART_SYMBOLS, _LEAST_SHARE = 32, 1e-3
_TELLING = 100  # A chi-square, with which the noise shows to five deviations whether it follows.


def steadied(
    alignment: Alignment,
    channel: ChannelEstimate,
    start_symbols: int = 0,
    findings: Findings | None = None,
) -> tuple[Alignment, ChannelEstimate] | None:
    """An alignment on which still taps do as well, and those. None if still or truly moving.

    The taps' first knot lies at `start_symbols`. Distortion differs between a frame's parts, so a
    change that is within what the `findings` hold of it is left to that term.
    """
    if channel.motion is None:
        return None
    knots, rows, _, delays = channel.taps.shape
    spacing, observation = channel.motion.spacing, channel.observation
    times = start_symbols + spacing * np.arange(knots)
    centres = knot_symbols(len(alignment.gain)) + KNOT_SAMPLES / ROWS / 2
    # The taps also undo whatever error the tracked gain has.
    tracked = np.interp(times, centres, alignment.gain / (level := alignment.gain.mean()))
    responses = dft(in_order(channel.taps[:, :, 0]), bins := fast_length(ROWS * delays))
    flat, late_per_knot, phase_rad = _lined_up(responses * tracked[:, np.newaxis, np.newaxis])
    mean, gains = flat.mean(axis=0), np.ones(knots)
    own_share = NOISE_FLOOR / 2 + (findings.flaws.distortion if findings else 0)
    most = _STRAY * channel.motion.error.sum() * bins + own_share * energy(flat)
    if gain_moves := energy(flat - mean) > most:
        gains = np.maximum((flat @ mean.conj()).real / energy(mean), _LEAST_SHARE)
        fits = energy(flat - np.outer(gains, mean)) < most
        if not (fits and _scales_noise(channel, spacing, tracked, gains)):
            return None
    taps = idft(mean.reshape(-1, bins))[:, : ROWS * delays].reshape(-1, delays, ROWS)
    still = taps.swapaxes(1, 2).reshape(1, rows, 1, delays)
    turned = replace(
        alignment,
        phase_rad=alignment.phase_rad + np.interp(centres, times, phase_rad),
        gain=(level * np.interp(centres, times, gains)).astype(np.float32),
        gain_moves=gain_moves,
    )
    late = late_per_knot / spacing
    return turned.retimed(-late * float(times.mean()), late), ChannelEstimate(
        observation, still, channel.noise_variance, len(observation.block), channel.beliefs
    )


def _lined_up(responses: Complexes) -> tuple[Complexes, float, Floats]:
    """(knots, antennas, bins) as (knots, all), without their slide a knot and each one's phase."""
    knots, _, bins = responses.shape
    steps = (responses[1:] * responses[:-1].conj()).sum(axis=1)
    turns_rad = np.angle(steps.sum(axis=1))
    by_bin, cycles = phasors(-turns_rad) @ steps, np.fft.fftfreq(bins, 1 / ROWS)
    weights = np.abs(by_bin) + 1e-30
    apart = cycles - np.average(cycles, weights=weights)
    late_per_knot = float(by_bin.imag @ apart / (weights @ apart**2 + 1e-30)) / (2 * np.pi)
    slides = np.outer(np.arange(knots) - (knots - 1) / 2, cycles)
    flat = (responses * phasors(-2 * np.pi * late_per_knot * slides)[:, np.newaxis]).reshape(
        knots, -1
    )
    phase_rad = np.unwrap(np.angle(flat @ flat[knots // 2].conj()))
    return flat * phasors(-phase_rad)[:, np.newaxis], late_per_knot, phase_rad


def with_gain_motion(
    alignment: Alignment, channel: ChannelEstimate, start_symbols: int
) -> Alignment:
    """Marked, if the gain that was tracked under still taps is the receiver's own."""
    if alignment.gain_moves or channel.motion is not None:
        return alignment
    knots = slice(ROWS * start_symbols // KNOT_SAMPLES, None, ROWS * _PART_SYMBOLS // KNOT_SAMPLES)
    gains = alignment.gain[knots][: len(channel.observation.block) // _PART_SYMBOLS + 1]
    nepers = 2 * np.log(gains)
    variance = float(nepers @ nepers) / len(gains) - mean_of(nepers) ** 2
    is_telling = variance * channel.observation.samples.size > _TELLING
    if is_telling and _scales_noise(channel, _PART_SYMBOLS, gains, gains):
        return with_cache(alignment, gain_moves=True)
    return alignment


def _scales_noise(channel: ChannelEstimate, spacing: int, tracked: Floats, gains: Floats) -> bool:
    """Whether the noise follows these gains more nearly than it holds. A fade leaves it alone.

    They lie `spacing` symbols apart, as do those that were `tracked`, and so divided out.
    """
    if channel.beliefs is None:
        return False
    mean, samples = channel.beliefs.posterior_mean[0], channel.observation.whole_samples
    residual = channel.whole_residual(mean) if channel.motion else channel.residual(mean)
    left, heard, expected = (
        block_powers(each, spacing)[: len(gains) - 1] + 1e-30
        for each in (residual, samples, samples - residual)
    )
    # A smooth fit misses a step, so each part's own error of gain is taken out first.
    missed = (heard - expected - left) / (2 * expected)
    levels = np.log(np.maximum(left - missed**2 * expected, left * _LEAST_SHARE))
    own, due = (np.log(each[1:] * each[:-1])[: len(levels)] for each in (tracked, gains))
    due += 2 * np.log(np.maximum(1 + missed, _LEAST_SHARE))
    # By medians, since the step itself, or a burst, leaves far more in a few places.
    holding, following = (
        np.abs(each - np.median(each)).sum() for each in (levels + own, levels + own - due)
    )
    return bool(following < holding)
