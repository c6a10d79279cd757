"""Finds short loud bursts in (antennas, time), and gives a weight for each knot of them."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, block_powers, energy
from testbed.dsp.compiled import compiled
from testbed.sync.knots import KNOT_SAMPLES

# Over the median of eight symbols' power. White noise gets there once in 10⁹. On a narrow or fading
# channel the power swings more, and the limit is this power of the median over the 15% quantile.
_LOUD, _SWING_POWER = 5.0, 4
_MEDIAN_SHARE = 0.8  # Of the mean power, at least, while that is even.
_LONGEST_SHARE = 0.4  # Of a frame. What lasts longer is the frame's level, and no burst.
_SIDE_KNOTS = 8  # They give the level beside a burst to an eighth, and no fade is shorter.
_LEAST_KNOTS = 12  # Fewer give no median.
LOUD_SIGNALS = 0.5  # Doubtful decisions seldom leave so much of the signal unexplained.
# Of a residual's power: a step of gain has more in line with the expected signal. Where decisions
# can follow a burst, up to π/4 of that is in line too. Chance puts so many samples' worth there.
_COHERENT_SHARE, _FOLLOWED_SHARE, _CHANCE_SAMPLES = 0.25, 0.85, 16


def is_even(values: Complexes, swing: float, least: float = 0.0) -> bool:
    """A quick test that nothing comes or goes: no burst with a power over `least`, and no eighth
    of the time `swing` times as loud as the mean.
    """
    return _is_even(block_powers(values, KNOT_SAMPLES), swing, least)


@compiled
def _is_even(powers: Floats, swing: float, least: float) -> bool:
    mean, part = _total(powers) / len(powers), max(len(powers) // 8, 1)
    most = 2 * max(_LOUD * _MEDIAN_SHARE * mean, least)
    for knot in range(1, len(powers)):
        if powers[knot - 1] + powers[knot] > most:
            return False
    for start in range(0, len(powers) - part + 1, part):
        if _total(powers[start : start + part]) > swing * mean * part:
            return False
    return True


@compiled
def _total(powers: Floats) -> float:
    total = 0.0
    for n in range(len(powers)):
        total += powers[n]
    return total


def limiting_weights(samples: Complexes) -> Floats | None:
    """Before any decision: the frame's usual power over that in each knot."""
    powers = block_powers(samples, KNOT_SAMPLES)
    usual, runs = _loud_runs(powers, powers, 0.0)
    return _weights(powers, usual, runs) if runs else None


def burst_weights(residual: Complexes, expected: Complexes, is_spread: bool) -> Floats | None:
    """The usual power of the residual over that in each knot, as a matched filter would weigh.

    `is_spread` says that each symbol is spread over the block, so that none follows a burst.
    """
    share = _COHERENT_SHARE if is_spread else _FOLLOWED_SHARE
    powers = block_powers(residual, KNOT_SAMPLES)
    heard = block_powers(residual + expected, KNOT_SAMPLES)
    usual, runs = _loud_runs(powers, heard, LOUD_SIGNALS * energy(expected) / expected.shape[1])
    runs = [
        run
        for run in runs
        if _adds_power(heard, powers, run, is_spread)
        and not _is_in_line(residual, expected, run, share)
    ]
    return weights if runs and (weights := _weights(powers, usual, runs)).min() < 1 else None


def burst_extent(residual: Complexes, weights: Floats) -> tuple[float, float]:
    """The bursts' power while they last, and their share of the time."""
    powers, is_hit = block_powers(residual, KNOT_SAMPLES).astype(float), weights < 1
    excess = np.maximum(powers - np.median(powers), 0) * is_hit
    # Weighted by its neighbour, so that neither a burst's ends nor chance tilt the mean.
    level = float(
        max(excess[1:] @ excess[:-1] / (excess.sum() + 1e-30), excess.sum() / is_hit.sum())
    )
    return level, float(excess.mean()) / (level + 1e-30)


def runs_over(powers: Floats, edge: float, peak: float, longest: float) -> list[slice]:
    """Runs above `edge` that reach `peak`, with a block more on each side."""
    is_over = np.convolve(powers > edge, np.ones(3), "same") > 0
    bounds = np.flatnonzero(np.diff(is_over, prepend=False, append=False)).reshape(-1, 2)
    runs = (slice(start, stop) for start, stop in bounds.tolist() if stop - start <= longest)
    return [run for run in runs if powers[run].max() > peak]


def _loud_runs(powers: Floats, heard: Floats, least: float) -> tuple[float, list[slice]]:
    """Also the usual power. The channel's swing is read from all that is `heard`, since a residual
    also swings between known symbols and decided ones.
    """
    if len(powers) < _LEAST_KNOTS:
        return 0.0, []
    pairs = (powers[1:] + powers[:-1]) / 2
    if (most := float(pairs.max())) <= least:
        return 0.0, []
    usual = float(np.sort(pairs)[len(pairs) // 2])
    low, middle = np.sort(heard[1:] + heard[:-1])[[3 * len(pairs) // 20, len(pairs) // 2]].tolist()
    peak = max(usual * max(_LOUD, min(middle / (low + 1e-30), 1e4) ** _SWING_POWER), least)
    if not (usual and most > peak):
        return usual, []
    edge = (usual * peak) ** 0.5
    return usual, runs_over(np.append(pairs, pairs[-1]), edge, peak, _LONGEST_SHARE * len(powers))


def _weights(powers: Floats, usual: float, runs: list[slice]) -> Floats:
    weights, nearby = np.ones(len(powers), np.float32), np.convolve(powers, np.ones(3) / 3, "same")
    for run in runs:
        weights[run] = usual / np.maximum(np.maximum(nearby[run], powers[run] / 2), usual)
    return weights


def _adds_power(heard: Floats, residual: Floats, run: slice, is_spread: bool) -> bool:
    """A slip, a fade or wrong decisions leave a large residual too, but bring no more power."""
    before, after = heard[max(0, run.start - _SIDE_KNOTS) : run.start], heard[run.stop :]
    beside = np.concatenate([before, after[:_SIDE_KNOTS]])
    # Other bursts may lie beside it.
    level = min(beside.mean(), np.median(beside) / _MEDIAN_SHARE)
    # Just inside its ends, since between two fades the power rises too, but slowly.
    ends = sum(
        np.average(heard[run][end], weights=residual[run][end] + 1e-30)
        for end in np.s_[:_SIDE_KNOTS, -_SIDE_KNOTS:]
    )
    # Unless symbols are spread, wrong ones come in runs, and a weight would leave them as they are.
    least = max(np.median(residual[run]) / 3, 0 if is_spread else level)
    return bool(ends / 2 > level + least)


def _is_in_line(residual: Complexes, expected: Complexes, run: slice, share: float) -> bool:
    """Piece by piece, since a phase that slips turns the residual all the way round."""
    span = np.s_[:, KNOT_SAMPLES * run.start : KNOT_SAMPLES * run.stop]
    left, wanted = residual[span], expected[span]
    starts = np.arange(0, left.shape[1], KNOT_SAMPLES * _SIDE_KNOTS)
    along, levels = (
        np.add.reduceat((wanted.conj() * x).sum(axis=0), starts) for x in (left, wanted)
    )
    share += (_CHANCE_SAMPLES + len(starts)) / left.shape[1]
    return bool(np.sum(np.abs(along) ** 2 / (levels.real + 1e-30)) > share * energy(left))
