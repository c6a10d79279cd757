"""Learns a moving channel outward from the known symbols, on first guesses at the data."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import distance_transform_edt

from testbed.dsp.arrays import Mask
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.estimators.moving import fit_moving, fit_to_beliefs
from testbed.receivers.search import Guess, first_guess

# The scattering and the noise start as guesses, and each round's are better than the last's.
_KNOWN_ROUNDS, _CLOSING_ROUNDS = 3, 2
# Data is guessed at where the taps' error is under this share of their energy, for QPSK. Further
# out, wrong guesses would confirm themselves.
_TRUSTED_ERROR = 0.1
# Of the symbols in use: how far past them a round may guess. Twice this lost 1 fading frame in 25.
_GROWTH = 0.15


def learnt_outward(channel: ChannelEstimate) -> Iterator[tuple[ChannelEstimate, Guess]]:
    """Each round's channel and guess, from a still start. The last draws on the whole block."""
    observation, block = channel.observation, channel.observation.block
    is_data = ~block.is_known
    for _ in range(_KNOWN_ROUNDS):
        channel = fit_moving(observation, channel, block.known[0], 0.0 * is_data, 1.0 * is_data)
    is_guessed = np.zeros(len(block), bool)
    for _ in range(_CLOSING_ROUNDS):
        while True:
            is_guessed = _grown(is_guessed, channel)
            yield channel, (guess := first_guess(channel, is_guessed))
            if block.interleaver is None:
                doubts = guess.variance * is_guessed, guess.variance * ~is_guessed
                channel = fit_moving(observation, channel, guess.mean, *doubts)
            else:
                beliefs = decide_soft(guess.estimates, Beliefs.before_any_pass(block), channel, 0)
                channel = fit_to_beliefs(observation, channel, beliefs)
            if is_guessed.all():
                break
    yield channel, first_guess(channel, is_guessed)


def last_round(channel: ChannelEstimate) -> tuple[ChannelEstimate, Guess]:
    """Of `learnt_outward`. A long block takes hundreds of rounds, so the others are not kept."""
    return deque(learnt_outward(channel), maxlen=1)[0]


def _grown(is_guessed: Mask, channel: ChannelEstimate) -> Mask:
    """At least half a knot's worth more, where the taps are surest."""
    block, motion = channel.observation.block, channel.motion
    assert motion is not None
    if block.interleaver is not None or is_guessed.all():  # Each symbol then meets every time.
        return np.ones_like(is_guessed)
    error = np.interp(np.arange(len(block)), channel.knot_symbols, motion.error)
    # A short stretch cannot show slow fading, so its taps are surer of themselves than is due.
    lead = channel.observation.lead_length
    is_covered = np.append(lead > 0, is_guessed | block.is_known)
    reach = max(_GROWTH * (lead + np.count_nonzero(is_covered)), motion.spacing)
    error[distance_transform_edt(~is_covered)[1:] > reach] = np.inf
    candidates = np.sort(error[~is_guessed & np.isfinite(error)])
    surest = candidates[: motion.spacing // 2][-1]
    trusted = _TRUSTED_ERROR * block.constellation.margin
    grown: Mask = is_guessed | (error <= max(trusted * channel.mean_energy, surest))
    return grown
