"""How far a stream is there, and how far it is in lock. Both are tests for a change point."""

import math
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Floats, block_powers, local_mean, mean_of, power
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.estimators.evidence import DEVIATIONS
from testbed.sync.alignment import Alignment
from testbed.sync.described.reading import PART_SYMBOLS, Reading

# Against the signal, by which it has surely ended. Neighbours err alike, so they overstate it.
_ENDING_NATS = 50
# The most that one symbol may lose, so that a short burst counts as errors and not as an end.
_MOST_LOSS = 0.4
_SHAPING_NATS = math.log(math.pi * math.e / 6)  # By which an even spread is easier to explain.
_SILENT = 9  # A point's energy over that of its estimate. Noise seldom takes one so near to 0.
_NEWTON_STEPS = 4
_SMOOTHED_BINS = 32  # They give a spectrum's level to a fifth.


class Extent(NamedTuple):
    symbols: range  # The likeliest.
    surely_starts: bool
    surely_ends: bool


def held_about(nats: Floats, seed: range) -> Extent:
    """From each symbol's evidence."""
    middle = (seed.start + seed.stop) // 2
    (before, starts), (after, ends) = _reach(nats[:middle][::-1]), _reach(nats[middle:])
    return Extent(range(middle - before, middle + after), starts, ends)


def _reach(nats: Floats) -> tuple[int, bool]:
    sums = np.append(0, np.cumsum(nats))
    has_ended = np.maximum.accumulate(sums) - sums > _ENDING_NATS
    return int(np.argmax(sums[: np.argmax([*has_ended, True])])), bool(has_ended.any())


def presence_nats(coarse: Alignment, symbols: slice, seed: range, snr: float) -> Floats:
    """That each of these periods holds more than the noise of the seed, which has this Es/N0."""
    powers = block_powers(coarse.rows[:, symbols], 1).astype(float)
    on = mean_of(powers[seed.start : seed.stop]) + 1e-30
    ratio = 1 + snr / (len(coarse.rows) * coarse.noise_share)
    nats: Floats = np.minimum(powers / on * (ratio - 1) - math.log(ratio), 1)
    return nats


def lock_nats(reading: Reading) -> Floats:
    """That each symbol lies on the constellation. No decisions could explain Gaussian samples so
    well that the channel's capacity exceeded their rate. A signal whose phase is not held would fit
    as well between the points.
    """
    channel, block = reading.channel, reading.lock.block
    points, decisions = block.constellation, block.nearest(reading.mean[np.newaxis])
    soft = cancel(channel, Beliefs.hard(decisions, decisions, 0)).soft
    half_step = np.complex64(np.exp(1j * np.pi / points.symmetry))
    errors, between = (
        local_mean(power(each - block.nearest(each))[0], PART_SYMBOLS) + 1e-9
        for each in (soft, soft * half_step)
    )
    least_snr = _least_snr(reading) * math.exp(2 * channel.fitted_share)
    nats: Floats = np.log(np.minimum(1 / least_snr, between) / errors)
    # Silence is told symbol by symbol, which places a burst's edges.
    is_silent = _SILENT * power(block.on_axis(soft)) < power(decisions)
    return np.where(is_silent[0], -1, nats.clip(-_MOST_LOSS, 1))


def undoes_channel(reading: Reading) -> bool:
    """Whether the symbols are coloured against their channel. Four shifts of a PRBS can add up to
    a sequence that lies on the constellation too. Text is coloured as well, but by itself.
    """
    response, spectrum = _spectra(reading)
    flattening = mean_of(np.log(spectrum)) - math.log(mean_of(response * spectrum))
    return flattening > DEVIATIONS * float(np.std(response)) / math.sqrt(len(spectrum))


def _spectra(reading: Reading) -> tuple[Floats, Floats]:
    """Of the channel and of the symbols, each with a mean power of 1."""
    spectrum = power(reading.channel.observation.sent_spectrum(reading.mean[np.newaxis]))
    response = reading.measurements.power_response.mean(axis=0)
    bins = np.linspace(0, len(response), len(spectrum))
    response = np.interp(bins, np.arange(len(response)), response) + 1e-20
    spectrum = local_mean(spectrum, _SMOOTHED_BINS).clip(1e-20)
    return response / mean_of(response), spectrum / mean_of(spectrum)


def _least_snr(reading: Reading) -> float:
    """At which the capacity is the rate. A tone fills too little of the band to have any."""
    block, gains = reading.lock.block, np.multiply(*_spectra(reading))
    gains = gains / (mean_of(gains) + 1e-30) + 1e-9
    # Several rings fill their area evenly, as may a signal that is not in lock.
    points = block.constellation.points
    nats = math.log(len(points)) + _SHAPING_NATS * (np.ptp(np.abs(points)) > 0.1)
    if block.is_offset:  # A real symbol has a bin and its mirror, and meets half of their noise.
        gains, nats = gains + np.roll(gains[::-1], len(gains) // 2 + 1), 2 * nats
    elif block.constellation.symmetry == 2:
        gains, nats = gains + np.roll(gains[::-1], 1), 2 * nats
    snr = math.expm1(nats)
    for _ in range(_NEWTON_STEPS):  # On its logarithm, in which the capacity is convex.
        snr *= math.exp(
            min((nats - mean_of(np.log1p(snr * gains))) / mean_of(1 - 1 / (1 + snr * gains)), 5)
        )
    return snr
