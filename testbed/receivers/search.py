"""A soft sequence search on a block without interleaving: the BCJR algorithm, on a beam.

On a short channel with a notch, a run of wrong symbols explains the samples nearly as well as the
right one, and no canceller leaves it, since it moves one symbol at a time. The search weighs whole
runs. About a guess m, with e = x − m and F the minimum-phase factor of |A|²/N0 + 1,

    |r − a∗x|²/N0 = |y − f∗e|² − |e|² + const,      Y = conj(A)·(R − A·M)/(N0·conj(F)),

which is causal in e, as in the MMSE decision-feedback equalizer.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, Mask, local_mean, power, single
from testbed.dsp.beam import SAME_ECHOES, beam_posterior
from testbed.dsp.transforms import dft, idft, minimum_phase
from testbed.link.block import Block
from testbed.link.demapping import Demapper
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import cancel, linear_estimates
from testbed.receivers.cancellers.moving import Knots
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import LEAST_VARIANCE, NEARBY_SYMBOLS, posterior
from testbed.receivers.decoding import decoded_beliefs
from testbed.receivers.likelihoods import agreeing, llr_of
from testbed.receivers.passes import Pass

_REPEAT_COST = 1e9  # Rules out the repeats that fill a sparser constellation's row.


def is_searchable(block: Block) -> bool:
    """Interleaving makes the channel as long as the block, and users share no order in time."""
    return block.interleaver is None and not block.is_spread


class Guess(NamedTuple):
    """A single link's symbols before any pass. Mean and variance are (symbols,)."""

    estimates: Estimates  # The linear receiver's.
    mean: Complexes
    variance: Floats
    is_searched: bool

    def cancelled(self, channel: ChannelEstimate) -> Estimates:
        """Estimates that are as good as the guess."""
        means = self.mean[np.newaxis]
        return (
            cancel(channel, Beliefs.hard(means, means, 0)) if self.is_searched else self.estimates
        )


def is_worth_searching(channel: ChannelEstimate, doubt: float) -> bool:
    """A decoder would do better, and needs truer chances than a beam gives at its SNR."""
    block = channel.observation.block
    return is_searchable(block) and block.code is None and channel.is_drowned_by(doubt)


def first_guess(channel: ChannelEstimate, is_trusted: Mask) -> Guess:
    """The posterior where it `is_trusted`. The other data has a mean of 0 and a variance of 1."""
    block, estimates = channel.observation.block, linear_estimates(channel)
    (mean,), (variance,) = posterior(block, estimates.soft, estimates.variance)
    is_free = is_trusted & ~block.is_known
    doubt = float(variance @ is_free) / max(int(np.count_nonzero(is_free)), 1)
    if is_searched := is_worth_searching(channel, doubt):
        guess = np.where(block.is_known, block.known[0], mean)
        mean, variance = _moments(block, _chances(channel, guess, doubt, is_free))
    return Guess(estimates, *guessed_only(block, is_free, mean, variance), is_searched)


def guessed_only(
    block: Block, is_free: Mask, mean: Complexes, variance: Floats
) -> tuple[Complexes, Floats]:
    """This mean and variance for the data that `is_free`, and the prior's for all else."""
    return np.where(is_free, mean, block.known[0]), np.where(is_free, variance, ~block.is_known)


def searched_pass(channel: ChannelEstimate, guess: Beliefs) -> tuple[Pass, Beliefs]:
    """It has no slicer, so its estimates are the symbols with the others' interference removed."""
    block, prior = channel.observation.block, None
    if guess.decodings:
        said = guess.decodings[0].extrinsic_llr.reshape(len(block.data_positions), -1)
        prior = -block.constellation.labels.astype(np.float32) @ said.T
    chances = _chances(
        channel, guess.posterior_mean[0], guess.error_variance, ~block.is_known, prior
    )
    likeliest = np.take_along_axis(block.alphabet, chances.argmax(axis=1, keepdims=True), axis=1)
    decisions = np.where(block.is_known, block.known, block.scrambled(likeliest[:, 0]))
    estimates = cancel(channel, Beliefs.hard(decisions, decisions, 0))
    variance = float(estimates.variance.mean())
    if prior is not None:
        demappers = [_demapper(block, chances, *_alone(channel.bare, estimates), prior)]
        beliefs = decoded_beliefs(block, estimates, guess, demappers)
        return Pass(beliefs.decisions, estimates.soft, variance, beliefs.bits, beliefs.llr), beliefs
    mean, by_symbol = (each[np.newaxis] for each in _moments(block, chances))
    mean, by_symbol = np.where(block.is_known, block.known, mean), by_symbol * ~block.is_known
    # No canceller had a say in it, so there is nothing to divide out.
    spread = local_mean(by_symbol, NEARBY_SYMBOLS) if channel.motion else by_symbol.mean(axis=1)
    spread = spread.astype(float) + LEAST_VARIANCE
    beliefs = Beliefs(mean, spread, decisions, mean, spread, are_searched=True)
    llr = partial(_llr, channel.bare, chances, estimates, decisions)
    return Pass(decisions, estimates.soft, variance, None, llr), beliefs


def _moments(block: Block, chances: Floats) -> tuple[Any, Any]:
    """Each symbol's mean and variance."""
    mean, squares = chances @ (points := block.constellation.points), chances @ power(points)
    for points_of, is_there in block.others:
        points, own = points_of.points, chances[is_there, : len(points_of.points)]
        mean[is_there], squares[is_there] = own @ points, own @ power(points)
    return block.scrambled(mean), np.maximum(squares - power(mean), 0)


def _llr(
    channel: ChannelEstimate, chances: Floats, estimates: Estimates, decisions: Complexes, **_: bool
) -> Floats:
    block = channel.observation.block
    soft, variance = _alone(channel, estimates)
    llr = block.by_parts(
        lambda part, at: llr_of(part, [_demapper(part, chances[at], soft[at], variance[at], 0.0)])
    )
    return agreeing(llr, block.bits_of(decisions))


def _alone(channel: ChannelEstimate, estimates: Estimates) -> tuple[Complexes, Floats]:
    """Each symbol's estimate and its variance."""
    return estimates.soft[0], estimates.variance[0] / channel.say


def _demapper(
    block: Block, chances: Floats, soft: Complexes, variance: Floats, prior: Floats | float
) -> Demapper:
    """A point that left the beam is at least as likely as if it alone had changed."""
    chances = chances[block.data_positions, : len(block.constellation.points)].T
    best = chances.argmax(axis=0)[np.newaxis]
    distances = (
        power(block.descrambled(soft) - block.constellation.points[:, np.newaxis]) / variance
    )
    alone = prior - distances[:, block.data_positions]
    alone = np.minimum(alone - np.take_along_axis(alone, best, axis=0), 0)
    with np.errstate(divide="ignore"):
        logs = np.log(chances / chances.max(axis=0))
    return Demapper.of_log_likelihoods(block.constellation, np.maximum(logs, alone) - prior)


def _chances(
    channel: ChannelEstimate,
    guess: Complexes,
    doubt: float,
    is_free: Mask,
    prior: Floats | None = None,
) -> Floats:
    """The posterior, (symbols, points). `prior` holds logarithms, as (points, data symbols)."""
    observation, block = channel.observation, channel.observation.block
    count, first, length = len(block), channel.first_symbol, observation.channel_length
    # A circular block has no known end, so the search runs on through its start, and the reverse.
    run_in = min(length, count) if observation.cyclic and not first else 0
    times = first + np.arange(-run_in, count + length - 1)
    outputs, filters, knots = _whitened(channel, guess, doubt, times)
    tails = np.cumsum(power(filters)[:, ::-1], axis=1).max(axis=0)
    memory = max(int(np.count_nonzero(tails > SAME_ECHOES**2)), 1)
    places = times % len(block) if observation.cyclic else np.minimum(times, len(block) - 1)
    rows, order = block.alphabet.shape
    costs = np.zeros((rows if prior is None else len(block), order), np.float32)
    for points, is_there in block.others:
        costs[is_there, len(points.points) :] = _REPEAT_COST
    if prior is not None:
        costs[block.data_positions] = -prior.T
    chances = beam_posterior(
        outputs,
        channel.say[places],
        single(filters[:, :memory]),
        knots,
        places,
        is_free[places] & (observation.cyclic | (times < len(block))),
        single(guess),
        single(block.phasors),
        block.alphabet,
        costs,
    )
    return np.roll(chances[run_in : run_in + count], first, axis=0)


def _whitened(
    channel: ChannelEstimate, guess: Complexes, doubt: float, times: Integers
) -> tuple[Complexes, Complexes, Integers]:
    """y at these times, the filters f as (knots, delays), and the knot of each time."""
    observation, length = channel.observation, channel.observation.channel_length
    if channel.motion is None:
        matched, gain = (each * np.float32(1 / channel.n0) for each in channel.matched_filter)
        factor = minimum_phase(gain + 1)
        left = matched - gain * observation.sent_spectrum(guess[np.newaxis])
        outputs = idft(left / factor.conj()).take(times, mode="wrap")
        return outputs, idft(factor[np.newaxis], length), 0 * times
    knots = Knots(channel)
    responses = dft(single(channel.taps[:, :, 0]), knots.bins)
    precisions = (1 / channel.knot_noise(doubt)[:, np.newaxis]).astype(np.float32)
    factor = minimum_phase(power(responses).sum(axis=1) * precisions + 1)
    left = (responses.conj() * knots.residual_spectra(guess)).sum(axis=1) * precisions
    nearest = np.interp(times, knots.symbols, np.arange(len(factor))).round().astype(np.intp)
    return knots.joined(idft(left / factor.conj()), len(times)), idft(factor, length), nearest
