"""Lays frames over each other, to see how long they are and which of their symbols repeat."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr

from testbed.dsp.arrays import Complexes, Integers, Mask, phasors, power
from testbed.link.constellation import Constellation
from testbed.pipeline.blind.proof import Locked
from testbed.pipeline.blind.repeats import repeated_words
from testbed.pipeline.blind.runs import likeliest_states, runs_of

_LEAST_PERIOD_SYMBOLS = 24  # A shorter one is an idle pattern, more likely than a frame.
_EDGE_SYMBOLS = 6  # How far off the edge of a burst may have been put.
_MAJORITY = 0.6
_LEAST_COVER = 0.4  # Of the signal. What recurs in less of it is a part of a frame.
_LEAD_NATS = 15  # Beyond what the search can gain by chance.


@dataclass(frozen=True)
class Frames:
    """`known` has a value for each symbol that repeats, and NaN for the others.

    `starts` count symbols, and may lie before the first. `period_steps` marks those that are
    one period before the next, and is all False where frames come at uneven times.
    """

    known: Complexes
    starts: Integers
    period_steps: Mask
    is_burst: bool
    is_variable: bool
    nats: float

    @property
    def is_known(self) -> Mask:
        return ~np.isnan(self.known)


def likeliest_frames(locked: Locked, is_on: Mask) -> Frames | None:
    found, seen = [], set()
    for starts, length in repeated_words(locked.symbols, is_on, locked.points):
        if (key := (length, np.diff(starts).tobytes())) not in seen:
            seen.add(key)
            if frames := frames_at(locked, is_on, starts, length):
                found.append(frames)
    if not found:
        return None
    # Pilots explain nearly as much as the frame that holds them, and two frames as much as one.
    best = max(found, key=lambda frames: frames.nats)
    longer = (each for each in found if _holds(each, best) and each.nats > best.nats / 2)
    return max(longer, key=lambda frames: frames.nats, default=best)


def _holds(long: Frames, short: Frames) -> bool:
    """Whether it is made of several of the other, with something besides."""
    times = len(long.known) / len(short.known)
    return times > 1.5 and (long.is_burst > short.is_burst or abs(times - round(times)) > 1e-9)


def frames_at(locked: Locked, is_on: Mask, words: Integers, length: int) -> Frames | None:
    """`words` are where a word of this length starts. None if they do not mark frames."""
    runs, symbols = runs_of(is_on), locked.symbols
    numbers = np.searchsorted(runs[:, 0], words, "right") - 1
    before, after = words - runs[numbers, 0], runs[numbers, 1] - words
    is_whole = (runs[numbers, 0] > 0) & (runs[numbers, 1] < len(is_on))
    is_placed = np.abs(before - np.quantile(before, 0.5, method="higher")) <= _EDGE_SYMBOLS
    is_placed &= np.diff(numbers, prepend=-1) > 0
    is_burst, is_variable = bool(is_placed.mean() > _MAJORITY and is_whole[is_placed].any()), False
    period, steps = _period(words)
    if is_burst:
        kept, ends = words[is_placed], after[is_placed & is_whole]
        end = int(np.quantile(ends, 0.5, method="higher"))
        is_variable = bool(np.mean(np.abs(ends - end) <= _EDGE_SYMBOLS + 0.02 * end) < 0.5)
        first, stop = -int(np.median(before[is_placed])), int(ends.max()) if is_variable else end
        first, stop = _exact_edges(symbols, is_on, kept, first, stop, is_variable)
    elif period:
        # The word may lie a little way into the preamble.
        kept, first = words[np.append(steps, False) | np.append(False, steps)], -_EDGE_SYMBOLS
        stop = first + period
    else:
        return None
    count = stop - first
    if count < _LEAST_PERIOD_SYMBOLS or len(kept) < 2:
        return None
    if len(kept) * count < _LEAST_COVER * np.count_nonzero(is_on):
        return None
    known, nats = _repeated(locked, is_on, kept, length, np.arange(first, stop))
    if not is_burst and (shift := _start_in_period(known, before + first)):
        first += shift - count * (shift > count // 2)
        known, nats = _repeated(locked, is_on, kept, length, np.arange(first, first + count))
    # The search tried every word at every period, or every place near each burst's start.
    freedom_nats = 2 * np.log(len(symbols)) + len(kept) * np.log(1 + 2 * _EDGE_SYMBOLS**is_burst)
    if nats < freedom_nats + _LEAD_NATS:
        return None
    steps = _period(kept)[1]
    frames = Frames(known, kept + first, steps, is_burst, is_variable, nats)
    return _without_silence(frames, locked.points)


def _period(starts: Integers) -> tuple[int | None, Mask]:
    """The usual spacing, and where it holds. A gap need not be whole symbols, so it may vary."""
    spacings = np.diff(starts)
    usual = int(np.quantile(spacings, 0.5, method="lower"))
    steps = np.abs(spacings - usual) <= 1
    # A frame that was missed leaves a multiple.
    multiples = np.rint(spacings / usual)
    fits = np.abs(spacings - multiples * usual) <= multiples.clip(max=3)
    # Any two sightings have a spacing, so one spacing is no period.
    if len(spacings) > 1 and fits.mean() > _MAJORITY and steps.mean() > 1 / 3:
        return usual, steps
    return None, np.zeros_like(steps)


def _exact_edges(
    symbols: Complexes, is_on: Mask, words: Integers, first: int, stop: int, is_variable: bool
) -> tuple[int, int]:
    """Where the gaps are quiet, the mean power of all the frames shows their edges exactly."""
    gap = float(np.median(power(symbols[~is_on])))
    if gap > 0.3:
        return first, stop

    def edge(guess: int, sign: int) -> int:
        offsets = guess + sign * np.arange(-_EDGE_SYMBOLS, _EDGE_SYMBOLS + 1)
        powers = power(symbols.take(words[:, np.newaxis] + offsets, mode="clip")).mean(axis=0)
        loud = np.flatnonzero(powers > max(0.03, 0.7 * np.sqrt(gap)))
        return int(offsets[loud[0]]) if len(loud) else guess

    return min(0, edge(first, 1)), stop if is_variable else edge(stop - 1, -1) + 1


def _start_in_period(known: Complexes, after_burst_start: Integers) -> int:
    """At the longest stretch that repeats. If all of it does, in step with a burst's start."""
    is_known = ~np.isnan(known)
    if is_known.all():
        return int(-after_burst_start[0] % len(known))
    runs = runs_of(np.tile(is_known, 2))
    return int(runs[np.argmax(np.diff(runs)), 0] % len(known)) if len(runs) else 0


def _repeated(
    locked: Locked, is_on: Mask, words: Integers, length: int, offsets: Integers
) -> tuple[Complexes, float]:
    """The values that repeat at these offsets from the words, and the evidence for them."""
    symbols, points = locked.symbols, locked.points
    places = words[:, np.newaxis] + offsets
    is_there = (places >= 0) & (places < len(symbols))
    # A burst's edge may have been misplaced, but a shorter frame has truly ended.
    near = (is_on.take(places + shift, mode="clip") for shift in (-_EDGE_SYMBOLS, 0, _EDGE_SYMBOLS))
    is_there &= np.logical_or.reduce(list(near))
    copies = symbols[words[:, np.newaxis] + np.arange(length)]
    turns = phasors(-np.angle(copies @ copies[0].conj()))
    # All alike, and on the whole by a turn that leaves the data on its points.
    turns = phasors(-np.angle(copies @ (turns @ copies).conj()))
    turns *= np.exp(-1j * np.angle(np.sum(turns**points.symmetry)) / points.symmetry)
    rows = symbols.take(places, mode="clip") * turns[:, np.newaxis] * is_there
    copies *= turns[:, np.newaxis]
    variance = float(np.sum(power(copies - copies.mean(axis=0)))) / (length * (len(words) - 1))
    reach = max(0.5 * min(points.least_distance, 1) ** 2, 6 * max(variance, locked.noise_variance))
    reach = min(reach, max(1, points.least_distance**2 / 2))
    # Each frame is compared with the next, so that a slip of the carrier costs only a few pairs.
    is_pair = is_there[1:] & is_there[:-1]
    agreeing = np.sum((power(rows[1:] - rows[:-1]) < reach) & is_pair, axis=0)
    pairs = is_pair.sum(axis=0)
    usual = float(np.clip(np.mean(power(copies[1:] - copies[:-1]) < reach) - 0.05, 0.6, 0.95))
    shuffled = np.random.default_rng(0).permutation(symbols[is_on][:4096])
    chance = float(np.clip(np.mean(power(shuffled[1:] - shuffled[:-1]) < reach), 0.02, 0.55))
    llr = agreeing * np.log(usual / chance) + (pairs - agreeing) * np.log(
        (1 - usual) / (1 - chance)
    )
    # A counter or an idle payload repeats in many frames, but not in nearly all.
    is_steady = (pairs > 0) & (bdtr(agreeing, pairs, usual) >= 1e-3)
    switch_nats = np.log(len(offsets)) / 2 + 3
    is_known = likeliest_states(np.where(is_steady, llr, np.minimum(llr, -2)), switch_nats)
    means = rows.sum(axis=0) / is_there.sum(axis=0).clip(1)
    # Then without the frames that disagree.
    weights = is_there * np.exp(-power(rows - means) / reach).clip(1e-9)
    means = np.sum(rows * weights, axis=0) / (weights.sum(axis=0) + 1e-30)
    nats = float(llr[is_known].sum() - 2 * switch_nats * len(runs_of(is_known)))
    return np.where(is_known, means, np.nan), nats


def _without_silence(frames: Frames, points: Constellation) -> Frames:
    """A gap that was too short to be seen as one repeats like a preamble."""
    loud = np.flatnonzero(~(power(frames.known) < np.min(power(points.points)) / 3))
    first, stop = (loud[0], loud[-1] + 1) if len(loud) else (0, None)
    return replace(frames, known=frames.known[first:stop], starts=frames.starts + first)
