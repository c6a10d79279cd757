"""Looks closer at a sighted frame, for the carriers and delays at which it may lie."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from testbed.batches import Steps
from testbed.dsp.arrays import (
    Complexes,
    Floats,
    Integers,
    Mask,
    energy,
    median_of,
    past_peak,
    phasors,
    picked,
    power,
    single,
)
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.formats.described import DescribedFormat
from testbed.sync.knots import ROWS

_MOST_GUESSES = 8  # Each costs an acquisition.
_FADED_SHARE = 0.4  # Of the loudest group's level. Still groups of 24 symbols differ less.
_POOLED_GROUPS, _POOLED_DEVIATIONS = 3, 7  # Side lobes then pass the floor at one delay in 1,000.
_TONE_SHARE = 0.7  # With more than this of its energy in one line, a stretch is a tone.
_RIVAL_SHARE = 0.6  # Of the best carrier's energy. Noise can lift a wrong carrier that far over it.
# Known symbols that repeat have side lobes, which count from this share of the peak and this lag.
# What lies under twice a lobe's height, and under the peak, is not taken for a path.
_LOBE_SHARE, _LEAST_LOBE_LAG = 0.05, 4
# To a cycle over the known symbols. A parabola then places the peak to a thousandth of that.
_CARRIER_STEPS = 4
_MAIN_LOBE = 1.5  # In such cycles. Rival carriers that fill more are the mark of a chirp.


def delay_between(first: Floats, second: Floats) -> float:
    """How much later the second of two frames lies among its delays, from `examine`'s powers."""
    both = first, second
    heights = [each.max(axis=0) / each.max() for each in both]
    carriers = [int(np.argmax(each)) for each in heights]
    # A chirp's delay moves with the carrier, so the two are compared on one where both fit it.
    if first.shape == second.shape and (shared := np.minimum(*heights)).max() > _RIVAL_SHARE:
        carriers = [int(np.argmax(shared))] * 2
    alike = np.correlate(second[:, carriers[1]], first[:, carriers[0]], "full")
    best = int(np.argmax(alike))
    return best + past_peak(alike, best) - len(first) + 1


_ByCarrier = tuple[Floats, Floats, Floats, Mask]


class Guesser:
    """A band is (beams, time), the best beam first, and its lags count `ROWS` a symbol.

    Carriers are in cycles a symbol.
    """

    def __init__(
        self,
        frame: DescribedFormat,
        groups: list[Integers],
        window: int,
        channel_length: int,
        search_per_symbol: float,
    ) -> None:
        self._search = search_per_symbol
        self.groups, self._window, self.channel_length = groups, window, channel_length
        self._known = frame.shortest.block.known[0]
        self._templates = lru_cache(maxsize=2)(self._new_templates)
        self._symmetry = frame.block.constellation.symmetry
        self._descrambler = frame.block.phasors.conj().repeat(ROWS)
        pattern = np.zeros(len(self._known) + channel_length, complex)
        pattern[groups[0]] = self._known[groups[0]]
        shares = power(idft(power(dft(pattern)))[:channel_length] / energy(pattern))
        lags = _LEAST_LOBE_LAG + np.flatnonzero(shares[_LEAST_LOBE_LAG:] > _LOBE_SHARE)
        self._lobes = [(ROWS * int(lag), min(2 * float(shares[lag]), 0.9)) for lag in lags]

    def examine(self, band: Complexes, lag: int) -> Steps[tuple[list[tuple[float, float]], Floats]]:
        """Each guess's origin and carrier, the likeliest first. A tone gives none.

        Also gives the power at each nearby delay and carrier.
        """
        group, reach = self._unfaded_group(band, lag), ROWS * self.channel_length
        bins = fast_length(_CARRIER_STEPS * (group.item(-1) - group.item(0) + 1))
        if self._is_tone(band[0, lag + ROWS * group], group, 2 * bins):
            return [], np.zeros(0)
        yield
        powers = self._correlation(band, lag, group, bins)
        yield
        by_carrier = self._by_carrier(powers, bins)
        if is_chirp := np.count_nonzero(by_carrier[3]) > _MAIN_LOBE * _CARRIER_STEPS:
            # One piece of a long chirp fits the others too. Only all of them together place it.
            alike = (each for each in self.groups if np.ptp(each) < 2 * np.ptp(group))
            powers = np.sum([self._correlation(band, lag, each, bins) for each in alike], axis=0)
            by_carrier = self._by_carrier(powers, bins)
        yield
        guesses = []
        for profile, carrier in self._rivals(by_carrier, bins, band[:, lag:] if is_chirp else None):
            if len(self.groups) >= _POOLED_GROUPS:
                profile = self._pooled_profile(band, lag, carrier)
            guesses.append((lag - reach + self._first_tap(profile), carrier))
        return guesses, powers

    def _correlation(self, band: Complexes, lag: int, group: Integers, bins: int) -> Floats:
        """Its power at each nearby delay, and each carrier in reach."""
        places, templates = self._templates(tuple(group.tolist()), bins)
        powers: Floats = power(picked(band, lag + places) @ templates).sum(axis=0)
        return powers

    def _new_templates(self, positions: tuple[int, ...], bins: int) -> tuple[Integers, Complexes]:
        """Where they lie at each delay, and these known symbols, conjugated, on each carrier."""
        group, reach = np.array(positions), ROWS * self.channel_length
        turns = phasors(-2 * np.pi * np.outer(group - group[0], _in_reach(bins, self._search)))
        places = np.arange(-reach, reach + 1)[:, np.newaxis] + ROWS * group
        return places, single(self._known[group, np.newaxis].conj() * turns)

    def _is_tone(self, heard: Complexes, group: Integers, bins: int) -> bool:
        """A tone fits at some shift. It may be cut short by the capture's end."""
        levels = power(heard).astype(float)
        present = float(levels.sum()) ** 2 / float(levels @ levels + 1e-60)
        share = _line(heard, group, bins) / (present + 1e-9)
        return share > _TONE_SHARE and share > 2 * _line(self._known[group], group, bins) / len(
            group
        )

    def _pooled_profile(self, band: Complexes, lag: int, carrier: float) -> Floats:
        """Over all the groups, side lobes even out, and a path shows that has faded in one."""
        reach = ROWS * self.channel_length
        profile: Floats = np.zeros(2 * reach + 1)
        delays = lag + np.arange(-reach, reach + 1)[:, np.newaxis]
        for group in self.groups:
            expected = self._known[group] * phasors(2 * np.pi * carrier * group)
            profile += power(band[:, delays + ROWS * group] @ expected.conj()).sum(axis=0)
        floor = np.median(profile) * (1 + _POOLED_DEVIATIONS / len(self.groups) ** 0.5)
        above: Floats = np.maximum(profile - min(floor, 0.5 * np.max(profile)), 0)
        return above

    def _unfaded_group(self, band: Complexes, lag: int) -> Integers:
        """The first, unless a fade has taken it."""
        if len(self.groups) == 1:
            return self.groups[0]
        groups = [group for group in self.groups if 2 * len(group) > len(self.groups[0])]
        levels = [
            energy(band[:, lag + ROWS * group]) / energy(self._known[group]) for group in groups
        ]
        return groups[0 if levels[0] >= _FADED_SHARE * max(levels) else int(np.argmax(levels))]

    def _by_carrier(self, profiles: Floats, bins: int) -> _ByCarrier:
        """The carriers in reach, their profiles, their best window's energy, and the rivals."""
        carriers = _in_reach(bins, self._search)
        # Side lobes and noise are taken off, but never more than half of the peak.
        floor = max(0.05 * (peak := float(profiles.max())), 4 * median_of(profiles[::2, ::2]))
        profiles = np.maximum(profiles - min(floor, 0.5 * peak), 0)
        held = uniform_filter1d(profiles, ROWS * self._window, axis=0, mode="constant").max(axis=0)
        return carriers, profiles, held, held >= _RIVAL_SHARE * held.max()

    def _rivals(
        self, by_carrier: _ByCarrier, bins: int, chirp: Complexes | None
    ) -> Iterator[tuple[Floats, float]]:
        """The delay profile and the carrier of each that fits nearly the best."""
        carriers, profiles, held, is_near = by_carrier
        peaks = np.flatnonzero(
            is_near & (held == maximum_filter1d(held, _CARRIER_STEPS + 1))
        ).tolist()
        for at in sorted(peaks, key=lambda index: -held[index])[:_MOST_GUESSES]:
            yield profiles[:, at], float(carriers[at]) + past_peak(held, at) / bins
        # A chirp fits every carrier, each at its own delay. The data's own line then settles it.
        if chirp is not None:
            carrier = self._data_carrier(chirp[:, : len(self._descrambler)] * self._descrambler)
            yield profiles[:, np.argmin(np.abs(carriers - carrier))], carrier

    def _data_carrier(self, band: Complexes) -> float:
        """In cycles a symbol. Raising the symbols to their order of symmetry leaves a tone."""
        bins = fast_length(4 * band.shape[1])
        carriers = fft.fftfreq(bins, self._symmetry / ROWS)
        lines = np.abs(dft(band.astype(complex) ** self._symmetry, bins)).sum(axis=0)
        return float(carriers[np.argmax(lines * (np.abs(carriers) <= self._search))])

    def _first_tap(self, profile: Floats) -> float:
        """Centres the paths in the channel's window. Side lobes must not push one out of it."""
        shadow = np.zeros(len(profile))
        for lag, share in self._lobes:
            shadow[lag:] = np.maximum(shadow[lag:], share * profile[:-lag])
            shadow[:-lag] = np.maximum(shadow[:-lag], share * profile[lag:])
        profile = profile * (profile >= shadow)
        width = ROWS * max(1, self.channel_length - 3)
        held = np.convolve(profile, np.ones(width))
        ends = np.flatnonzero(held >= (1 - 1e-3) * held.max())
        return float(ends[0] + ends[-1] - width + 1) / 2 - (ROWS * self.channel_length - 1) / 2


@lru_cache(maxsize=8)
def _in_reach(bins: int, search_per_symbol: float) -> Floats:
    """The carriers that are searched, in rising order."""
    frequencies = np.sort(fft.fftfreq(bins))
    carriers: Floats = frequencies[
        np.abs(frequencies) <= search_per_symbol + _CARRIER_STEPS / 2 / bins
    ]
    return carriers


def _line(values: Complexes, positions: Integers, bins: int) -> float:
    """The peak of their power spectrum over its mean. They lie at these symbols."""
    spread = np.zeros(bins, np.complex64)
    spread[positions - positions[0]] = values
    return float(power(dft(spread)).max()) / (energy(values) + 1e-30)
