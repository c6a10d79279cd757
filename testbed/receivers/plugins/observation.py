"""A block as a plug-in receiver sees it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.coding import code
from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, Mask, local_mean
from testbed.errors import InputError
from testbed.receivers import observation as internal
from testbed.receivers.baselines.linear import zero_forcing_gain
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.deciders import LEAST_VARIANCE, NEARBY_SYMBOLS, extrinsic_beliefs
from testbed.receivers.plugins import checks
from testbed.receivers.state import LinkState

_NOTABLE_MOTION = 2  # The changes of the taps then cost a plug-in 3 dB, which is no false alarm.


@dataclass(frozen=True, eq=False)
class Decoded:
    extrinsic_llr: Floats
    information_llr: Floats
    is_final: bool
    _decodings: tuple[code.Decoding, ...] = field(repr=False)


@dataclass(eq=False)
class Latest:
    """What a plug-in last asked for, of any of one block's observations."""

    state: LinkState | None = None
    decodings: tuple[code.Decoding, ...] = ()
    ignores_motion: bool = False


class Observation:
    """One synchronised block of N symbols, as a plug-in receiver sees it.

    Its `passes` method is given one. The shapes are those of a single link. With several users, an
    array of symbols or bits has a row for each user. Time and delay count symbol periods.

    - `samples`, (rows, time): each antenna in turn has a row for each sample or chip of a period.
    - `antennas`: how many. They come mixed, so that their noise is equally strong and unrelated.
    - `known` and `is_known`, (N,): the training in its places, zero elsewhere, and those places.
    - `points`, (M,), and `labels`, (M, bits a symbol): the constellation at unit energy, and each
      point's bits.
    - `scrambler`, (N,): on the air, a data symbol is a point times this phasor.
    - `interleaver`, (N,) or None: DFT bin k is sent with the symbols' bin `interleaver[k]`.
    - `is_coded`: whether the data is a code word, which `decode` takes.
    - `channel`, (knots, rows, delays): the estimated taps, which run straight from knot to knot.
      With several users it is (knots, rows, users, delays).
    - `knot_times`, (knots,): each knot's time in `samples`. A still channel has one knot.
    - `noise_variance`, (rows,): the estimated noise density N0, on the scale of `samples`.

    The model is `samples[row, n] = Σ channel(n)[row, k]·sent[n − k] + noise`. It is circular if
    `samples` has N columns.

    >>> import testbed
    >>> class Linear:
    ...     def passes(self, observation):
    ...         print(observation.samples.shape, observation.channel.shape[:2])
    ...         soft, variance = observation.cancel(observation.known, 1.0)
    ...         yield testbed.Pass(observation.slice(soft), soft, variance)
    >>> report = testbed.run(packets=1, receivers=[Linear()])
    (2, 4096) (1, 2)
    """

    def __init__(
        self, observation: internal.Observation, track: Callable[[], LinkState], latest: Latest
    ) -> None:
        self._unsettled, self._block, self._track = observation, observation.block, track
        self._latest = latest
        self._beliefs = Beliefs.before_any_pass(block := self._block)
        # Copies, because the other receivers work on the same arrays.
        self.known: Complexes = checks.as_seen(block, block.known)
        self.is_known: Mask = block.is_known.copy()
        self.points: Complexes = block.constellation.points.copy()
        self.labels: Bits = block.constellation.labels.copy()
        self.scrambler: Complexes = block.phasors.copy()
        self.interleaver: Integers | None = copy(block.interleaver)
        self.is_coded: bool = block.code is not None

    def __repr__(self) -> str:
        return f"<Observation of symbols of shape {self.known.shape}>"

    @cached_property
    def _state(self) -> LinkState:
        self._latest.state = self._track()
        return self._latest.state

    @cached_property
    def _aligned(self) -> internal.Observation:
        try:
            return self._state.channel.observation
        except InputError:  # A plug-in may work from less training than the estimator needs.
            return self._unsettled

    @cached_property
    def samples(self) -> Complexes:
        return self._aligned.samples.copy()

    @property
    def antennas(self) -> int:
        return self._aligned.antennas

    @property
    def channel(self) -> Complexes:
        return self._state.channel.seen().taps

    @property
    def knot_times(self) -> Integers:
        return self._state.channel.seen().knot_times

    @property
    def noise_variance(self) -> Floats:
        return self._state.channel.noise_variance.copy()

    def spectra(self) -> tuple[Complexes, Complexes, float]:
        """R, A and N0 in R = A·DFT(symbols) + noise, with rows combined and interleaving undone.

        R and A have N bins, or more if the symbols are to be padded with zeros. Where the channel
        moves, A is its mean over the block, and N0 includes its changes. It serves a single link.
        """
        if self._block.is_spread:
            raise InputError("spectra() serves a single link; for several users call cancel()")
        channel = self._state.channel.held_still()
        self._latest.ignores_motion |= channel.n0 > _NOTABLE_MOTION * self._state.channel.n0
        matched, gain = channel.matched_filter
        response = np.sqrt(zero_forcing_gain(gain)).astype(np.complex64)
        interleaver = self._block.interleaver
        in_order = slice(None) if interleaver is None else np.argsort(interleaver)
        return (matched / response)[in_order], response[in_order], channel.n0

    def slice(self, soft: Complexes) -> Complexes:
        """The nearest points to `soft`, (N,), with the known symbols in their places."""
        block = self._block
        if np.shape(soft)[-1:] != (len(block),):
            raise InputError(f"slice() takes {len(block)} symbols, not shape {np.shape(soft)}")
        decisions = block.nearest(np.asarray(soft))
        decisions[..., block.known_positions] = checks.as_seen(block, block.training)
        return decisions

    def cancel(self, mean: ArrayLike, variance: ArrayLike) -> tuple[Complexes, Floats | float]:
        """One pass of the built-in canceller, for any channel, antennas and users.

        `mean`, (N,), is what is believed of each symbol. `variance` is the mean square error of
        that, as one number or one for each symbol. It returns unbiased estimates, (N,), each formed
        without its own belief, and their error variance. That is one number on a still single link,
        and otherwise may have the shape of the estimates.
        """
        block, channel = self._block, self._state.channel
        means = checks.symbols("cancel()'s mean", mean, block)
        given = checks.variances("cancel()'s variance", variance, block)
        if given.ndim == 2 and channel.motion is not None and block.interleaver is None:
            given = local_mean(given, NEARBY_SYMBOLS)
        elif given.ndim == 2 and not channel.observation.block.is_memoryless:
            given = given.mean(axis=1)
        beliefs = Beliefs.hard(means, means, 0)
        estimates = cancel(channel, replace(beliefs, variance=np.maximum(given, LEAST_VARIANCE)))
        soft, errors = checks.as_seen(block, estimates.soft), estimates.variance
        if errors.ndim == 1 and not block.is_spread:
            return soft, float(errors[0])
        return soft, checks.as_seen(block, checks.by_symbol(errors, block))

    def refit(self, mean: ArrayLike, variance: ArrayLike) -> "Observation":
        """A new observation, with channel, noise, phase and clock estimated again.

        `mean`, (N,), holds each symbol's posterior mean, and `variance` their mean variance, or one
        for each symbol. For hard decisions it is 0. The built-in receivers take this same step
        between their passes. Go on from the observation that it returns.
        """
        block, state = self._state.channel.observation.block, self._state
        means = np.where(block.is_known, block.known, checks.symbols("refit()'s mean", mean, block))
        given = checks.variances("refit()'s variance", variance, block).reshape(len(means), -1)
        # The estimator needs the extrinsic means, which the canceller's output gives.
        estimates = cancel(state.channel, self._beliefs)
        by_symbol = given * (~block.is_known if given.shape[1] > 1 else np.ones(len(block)))
        beliefs = extrinsic_beliefs(
            block, estimates, self._beliefs, means, by_symbol, block.slice(means)
        )
        if not given.any():
            beliefs = replace(beliefs, posterior_variance=np.zeros(len(means)))
        beliefs = replace(beliefs, decodings=self._latest.decodings)
        refitted = state.refit(beliefs, may_wait=self._beliefs.decisions is block.known)
        later = Observation(self._unsettled, lambda: refitted, self._latest)
        later._beliefs = beliefs
        return later

    def decode(self, llr: ArrayLike, before: Decoded | None = None) -> Decoded:
        """The link's soft decoder.

        `llr` holds log P(0)/P(1) for the label of each data symbol in turn, (data symbols × bits a
        symbol,). `before` is the last pass's result, from which an LDPC decoder goes on. The result
        has three attributes. `extrinsic_llr`, of the same shape, is what the code adds to each bit.
        `information_llr` is for `Pass.llr`. `is_final` says that it found a code word.
        """
        block = self._block
        if block.code is None:
            raise InputError("decode() needs a coded link; set frame.code, or ask `is_coded` first")
        if not isinstance(before, Decoded | None):
            raise InputError("decode()'s `before` is what an earlier decode() returned, or None")
        rows = checks.llr_values("decode()'s llr", llr, block, len(block.code.sources))
        earlier = before._decodings if before else [None] * len(rows)
        self._latest.decodings = decodings = tuple(map(block.code.decode_soft, rows, earlier))
        return Decoded(
            checks.as_seen(block, np.array([each.extrinsic_llr for each in decodings])),
            checks.as_seen(block, np.array([each.information_llr for each in decodings])),
            all(each.is_final for each in decodings),
            decodings,
        )
