"""Tells bursts from the silence, noise or tone between them."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from testbed.dsp.arrays import Complexes, Mask, phasors, power
from testbed.dsp.transforms import dft, fast_length
from testbed.pipeline.blind.runs import Bursts, likeliest_states
from testbed.pipeline.blind.spectrum import periodograms, without_lines

_SWITCH_NATS = 7  # A steady signal then shows a false gap about once in a million symbols.
_LEVEL_SYMBOLS = 64  # Their mean power is good to about a decibel.
_TONE_SHARE = 0.03  # A weaker tone spoils no constellation that could be read without it.
_TONE_SAMPLES = 2048  # Random data moves the mean of so many by a quarter of the weakest tone.


def burst_mask(samples: Complexes) -> Mask:
    """For each pair of samples, of which the signal fills about half the band."""
    powers = power(samples - steady_tone(samples, np.ones(len(samples), bool)))
    powers = powers.reshape(-1, 2).mean(axis=1, dtype=float)
    levels = np.sort(uniform_filter1d(powers, _LEVEL_SYMBOLS).clip(0))
    quiet = np.median(levels[levels <= 2 * levels[len(levels) // 50]])
    # The level that holds the middle of the energy, once the gaps' share of that is left out.
    energies = np.cumsum((levels - quiet).clip(0) ** 2)
    on = levels[np.searchsorted(energies, energies[-1] / 2)]
    if not on > 0:
        return np.zeros(len(powers), bool)
    # Where nothing is much quieter, any gaps are too short to have shown their level.
    off = max(quiet, on / 30) if quiet < on / 2 else on / 10
    return likeliest_states(powers * (1 / off - 1 / on) - np.log(on / off), _SWITCH_NATS)


def steady_tone(samples: Complexes, is_on: Mask) -> Complexes:
    """A tone that lasts through the bursts, such as a DC offset or a leaking carrier, or zeros."""
    nothing, samples = np.zeros_like(samples), samples * is_on
    density = periodograms(samples, 512).mean(axis=0)
    lines = uniform_filter1d(density - 3 * without_lines(density), 5, mode="wrap") * 5
    if not lines.max() > _TONE_SHARE * density.sum():
        return nothing
    bins = fast_length(4 * len(samples))
    cycles = fft.fftfreq(bins)[np.argmax(power(dft(samples, bins)))]
    carrier, bursts = phasors(2 * np.pi * cycles * np.arange(len(samples))), Bursts(is_on)

    def means(width: int) -> Complexes:
        sums = bursts.moving_sum(samples * carrier.conj(), width)
        within: Complexes = sums / bursts.moving_sum(is_on, width).clip(1)
        return within

    # Data that repeats one symbol for a while makes a line too, but one that comes and goes.
    low, high = np.quantile(np.abs(means(_TONE_SAMPLES))[is_on], [0.1, 0.9])
    if low < high / 2:
        return nothing
    return (means(max(_TONE_SAMPLES, len(samples) // 4)) * carrier * is_on).astype(np.complex64)
