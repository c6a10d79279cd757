"""Finds frames by any pattern of known symbols, searching carrier and timing together.

The known symbols are cut into groups. Each group is correlated coherently and the groups' powers
are added, so neither clock error nor phase noise limits their number.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import zip_longest

import numpy as np
from scipy.linalg import eigvalsh, toeplitz
from scipy.ndimage import maximum_filter1d
from scipy.special import betainccinv

from testbed.batches import in_batches
from testbed.dsp.arrays import Complexes, Floats, Integers, energy, picked, power
from testbed.dsp.spatial import free_antennas
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import GUARD_SYMBOLS, USUAL_DELAY_SYMBOLS
from testbed.link.waveform import Waveform
from testbed.sync.knots import ROWS
from testbed.sync.search.detector import Detector, Sighting
from testbed.sync.search.guesses import Guesser, delay_between
from testbed.sync.search.known_pattern import (
    autocorrelation,
    groups_of,
    identifiable_length,
    is_white,
)
from testbed.sync.search.known_sums import add_shares, raise_to_sums
from testbed.sync.search.peaks import TELLING_SYMBOLS, Peaks
from testbed.sync.search.short_preamble import ShortPreamble
from testbed.sync.search.sidebands import other_centres

# The chance that noise passes at one delay and one carrier: the first group, then all of them.
_GATE_RATE, FALSE_ALARM_RATE = 1e-8, 1e-11
_TIED_SHARE = 0.8  # Of the best carrier's score. The grid alone takes up to this much off another.
# Two Plutos can differ by so much. The search's time grows with its share of the symbol rate, and
# past the greatest, too much of the signal misses the matched filter.
_SEARCH_PPM, _SEARCH_PER_SYMBOL = 50, (0.06, 0.2)
_SEARCH_HZ = 15  # A receiver that was tuned by ear is off by so much.
# The window in which a frame is found and first read: its taps, and their share of a known run.
_FIRST_WINDOW = USUAL_DELAY_SYMBOLS + GUARD_SYMBOLS, 1 / 3
# Groups this far apart slide by a quarter of a symbol at 50 ppm. Each such cluster is sought on its
# own, as far to either side as this error of the clock would take it.
_CLUSTER_SYMBOLS, _MOST_CLOCK_ERROR = 5000, 200e-6
_KEPT_BYTES = 2**25  # Of templates. A long frame's are made again at each use.
_WIDE_SYMBOLS = 2**17
# One over the energy at the places of each kind of group, which count from its first symbol.
_Weights = dict[tuple[int, ...], Floats]


def _clusters(groups: list[Integers]) -> dict[int, list[Integers]]:
    """By how many clusters they lie from the first group."""
    clusters: dict[int, list[Integers]] = {}
    for group in groups:
        apart = int((group[0] - groups[0][0]) / _CLUSTER_SYMBOLS)
        clusters.setdefault(apart, []).append(group)
    return clusters


def _slide(apart: int) -> int:
    """The number of lags among which a cluster may lie."""
    return 1 + 2 * bool(apart) * math.ceil(
        ROWS * (abs(apart) + 1) * _CLUSTER_SYMBOLS * _MOST_CLOCK_ERROR
    )


class KnownSearch(Detector):
    def __init__(self, frame: DescribedFormat, waveform: Waveform, carrier_hz: float) -> None:
        wanted = max(_SEARCH_PPM * 1e-6 * carrier_hz, _SEARCH_HZ) / waveform.symbol_rate_hz
        search = float(np.clip(wanted, *_SEARCH_PER_SYMBOL))
        head = frame.shortest
        self._known = known = head.block.known[0]
        self.channel_length = length = identifiable_length(head, *_FIRST_WINDOW)
        self._may_end_early = frame.settings.variable_length
        self.groups = groups_of(head.training_positions)
        self._longest_symbols = frame.packet_symbols
        self._margin_symbols = 2 * frame.packet_symbols + 4 * length
        # Wide stretches waste less time on their margins, but a long frame's fill the memory.
        symbols = fast_length(
            max(8192, min(5 * self._margin_symbols, _WIDE_SYMBOLS), 5 * self._margin_symbols // 2)
        )
        super().__init__(waveform, symbols, self._margin_symbols, ROWS, head.packet_symbols)
        self._may_have_lines = not is_white(known)
        self.search_hz = search * waveform.symbol_rate_hz
        self._matched = waveform.pulse_shape.spectrum(self._band_cycles).conj().astype(np.complex64)
        self._clusters = _clusters(self.groups)
        self._template = lru_cache(_KEPT_BYTES // self._matched.nbytes)(self._new_template)
        step = max(1, symbols // (2 * (int(np.ptp(self.groups[0])) + 1)))
        reach = math.ceil(search * symbols / step)
        self._shifts = step * np.arange(-reach, reach + 1)
        self._window = max(1, min(length - 2, len(self.groups[0]) // 4))
        # One path, a few close ones, or all. A short training passes only the best fitting.
        self._windows = sorted({1, min(2, self._window), self._window})
        first = np.zeros_like(known)
        first[self.groups[0]] = known[self.groups[0]]
        # Where shifts of the training resemble each other, a window holds fewer free terms.
        self._overlaps = np.maximum(
            [eigvalsh(toeplitz(autocorrelation(first, each)))[-1] for each in self._windows], 1.0
        ).astype(float)
        self.threshold = float(self._limits(self.groups, FALSE_ALARM_RATE, 1)[0])
        self._peaks = Peaks(frame, self.groups, self._window, length)
        self._guesser = Guesser(frame, self._clusters[0], self._window, length, search)
        self.nearest_symbols = self._peaks.nearest_symbols
        is_short = len(head.training_positions) < TELLING_SYMBOLS
        self._short = ShortPreamble(frame, search) if is_short else None
        self._least_likeness = self._short.least_score / self.threshold if self._short else 1

    def _new_template(self, places: tuple[int, ...], first: int | None = None) -> Complexes:
        """Of the known symbols from the `first` on, at unit energy, or else of ones."""
        spread, positions = np.zeros(len(self._matched), np.complex64), np.array(places)
        known = None if first is None else self._known[first + positions]
        spread[ROWS * positions] = 1 if known is None else known / energy(known) ** 0.5
        spectrum: Complexes = dft(spread).conj()
        return spectrum

    def _limits(self, groups: list[Integers], rate: float, antennas: float) -> Floats:
        """For each window of delays. In noise, its sum has a beta distribution."""
        terms = len(groups) * np.array(self._windows) / self._overlaps
        terms += sum(math.log(_slide(apart)) for apart in _clusters(groups))
        others = sum(map(len, groups)) - terms
        limits: Floats = self._overlaps * betainccinv(antennas * terms, antennas * others, rate)
        return limits

    def _row_limits(self, groups: list[Integers], rate: float, beams: int) -> Floats:
        """(windows, rows of `_scores`, 1)."""
        rows = [self._limits(groups, rate, 1)] * beams
        rows += [self._limits(groups, rate, beams)] if beams > 1 else []
        return np.transpose(rows)[..., np.newaxis]

    def _frames_in(self, spectrum: Complexes, bursts: Iterable[range] = ()) -> list[Sighting]:
        lags, found = self._frames_about(spectrum, 0, [])
        longest = ROWS * self._longest_symbols
        # What fills the stretch's ends may belong to frames that start outside it.
        spans = [range(each, each + longest) for each in (0, *lags, len(self._matched) - longest)]
        centres = other_centres(spectrum, self._matched, spans)
        others = [(each, self._frames_about(spectrum, each, lags)[1]) for each in centres]
        # Two centres may see the same frame, and the nearer one sees it better.
        by_distance = [
            (abs(each[0].carrier_cycles - (self._centre_bin + centre) / self.stretch_samples), each)
            for centre, sightings in others
            for each in sightings
        ]
        return self._merged(found, (each for _, each in sorted(by_distance)))

    def _frames_about(
        self, spectrum: Complexes, centre: int, taken: list[int]
    ) -> tuple[list[int], list[Sighting]]:
        """Centred on this bin, and clear of the frames at the lags that are `taken`.

        Its own lags include those in the margins.
        """
        spectrum = np.roll(spectrum, -centre, axis=1) if centre else spectrum
        spectrum = self._beams(spectrum * self._matched)
        band = idft(spectrum)
        powers = dft(power(band))
        weights: _Weights = {}
        for places in {_places(group) for group in self.groups}:
            energies = idft(powers * self._template(places)).real
            # The floor keeps rounding errors in silence from counting.
            weights[places] = len(places) / (energies + 1e-4 * np.max(energies) + 1e-30)
        limits = self._row_limits(self.groups, FALSE_ALARM_RATE, len(band))
        # Data that lies at the middle fills less of this filter, and so matches better by chance.
        limits /= 1 - ROWS * abs(centre) / band.shape[1]
        by_row = np.zeros((limits.shape[1], band.shape[1]), np.float32)
        shifts, of_first = self._likely_shifts(twice := np.tile(spectrum, 2), weights)
        for shift in shifts:
            np.maximum(by_row, self._pooled(twice, shift, weights, limits), out=by_row)
        by_beam = by_row[: len(band)]
        likeness = by_beam.max(axis=0)
        if len(band) > 1:
            np.maximum(likeness, self._together(band, by_row[-1], likeness), out=likeness)
        self.note_score(self.threshold * float(np.max(likeness)))
        lags = self._frames(band, by_beam, likeness, of_first)
        least = ROWS * self._peaks.apart_symbols
        lags = [lag for lag in lags if all(abs(lag - each) >= least for each in taken)]
        return lags, self._sightings(band, by_beam, lags, centre / band.shape[1])

    def _together(self, band: Complexes, pooled: Floats, alone: Floats) -> Floats:
        """The peaks of all the beams' likeness, less where a passing signal makes them alike."""
        lags = _tops(pooled, 1)
        positions, checked = ROWS * np.concatenate(self.groups), np.zeros_like(pooled)
        hoped = self._limits(self.groups, FALSE_ALARM_RATE, len(band))
        for lag in lags[pooled[lags] > alone[lags]].tolist():
            heard = picked(band, lag + positions)
            free = free_antennas(heard / (np.linalg.norm(heard, axis=1, keepdims=True) + 1e-30))
            due = self._limits(self.groups, FALSE_ALARM_RATE, free)
            checked[lag] = pooled[lag] * np.min(hoped / due)
        return checked

    def _frames(
        self, band: Complexes, by_beam: Floats, likeness: Floats, of_first: Floats
    ) -> list[int]:
        lags = _tops(likeness, self._least_likeness)
        if self._short is None:
            # Pilots that repeat fit nearly as well a period away, and would outvote a preamble.
            return self._peaks.chosen(lags, likeness[lags], of_first[lags])
        scores, passes = self.threshold * likeness[lags], likeness[lags] > 1
        beams = np.argmax(by_beam[:, lags], axis=0)
        return self._peaks.chosen(*self._short.judged(band, beams, lags, scores, passes))

    def _sightings(
        self, band: Complexes, by_beam: Floats, lags: list[int], centre_cycles: float
    ) -> list[Sighting]:
        edge, count = ROWS * (self._margin_symbols - 2 * self.channel_length), band.shape[1]
        # A frame in the margin is another stretch's to report, but it may end the one before it.
        stop = count - edge + self._may_end_early * edge // 2
        lags, sightings = [lag for lag in lags if edge <= lag < stop], []
        jobs = (self._guesser.examine(self._weighted(band, by_beam, lag), lag) for lag in lags)
        found = zip(lags, in_batches(jobs, len(self._known)), strict=True)
        seen = [(lag, guesses, powers) for lag, (guesses, powers) in found if guesses]
        for (lag, guesses, powers), after in zip_longest(seen, seen[1:]):
            room = math.inf
            if after and self._may_end_early:
                room = (after[0] - lag + delay_between(powers, after[2])) / ROWS
            if lag < count - edge:
                each_guess = (
                    self._detection(origin, carrier / ROWS + centre_cycles)
                    for origin, carrier in guesses
                )
                sightings.append([each._replace(room_symbols=room) for each in each_guess])
        return sightings

    def _weighted(self, band: Complexes, by_beam: Floats, lag: int) -> Complexes:
        """Each beam by how well it shows the frame that lies about here, the best first."""
        if len(band) == 1:
            return band
        reach = ROWS * self._window
        shown = by_beam[:, max(0, lag - reach) : lag + reach + 1].max(axis=1)
        order = np.argsort(-shown)
        levels = np.linalg.norm(picked(band, lag + ROWS * np.concatenate(self.groups)), axis=1)
        weighted: Complexes = band[order] * (shown / (levels + 1e-9))[order, np.newaxis]
        return weighted

    def _scores(
        self, twice: Complexes, shift: int, groups: list[Integers], weights: _Weights
    ) -> Floats:
        """At each delay, the share of the energy at these groups that their symbols explain.

        `twice` is the spectrum and then its copy. There is a row for each beam, and
        with several a last one for their mean.
        """
        shifted = twice[:, shift % len(self._matched) :][:, : len(self._matched)]
        scores = np.zeros(shifted.shape, np.float32)
        symbols = sum(map(len, groups))
        for group in groups:
            places, first = _places(group), int(group[0])
            correlation = idft(shifted * self._template(places, first))
            add_shares(scores, correlation, weights[places], 1 / symbols, ROWS * first)
        return scores if len(scores) == 1 else np.vstack([scores, scores.mean(axis=0)])

    def _likeness(self, scores: Floats, limits: Floats) -> Floats:
        likeness: Floats = scores / limits[0].astype(np.float32)
        for window, limit in zip(self._windows[1:], limits[1:], strict=True):
            raise_to_sums(likeness, scores, ROWS * window, 1 / (ROWS * limit[:, 0]))
        return likeness

    def _pooled(self, twice: Complexes, shift: int, weights: _Weights, limits: Floats) -> Floats:
        """The likeness of all the groups, with each cluster where it fits best."""
        pooled: Floats = np.zeros(0)
        for apart, groups in self._clusters.items():
            likeness = self._likeness(self._scores(twice, shift, groups, weights), limits)
            likeness *= sum(map(len, groups)) / sum(map(len, self.groups))
            pooled = pooled + maximum_filter1d(likeness, _slide(apart)) if apart else likeness
        return pooled

    def _likely_shifts(self, twice: Complexes, weights: _Weights) -> tuple[set[int], Floats]:
        """The carriers at which the first group shows, and the best one in any case.

        Also gives that group's likeness, on whichever carrier it is greatest.
        """
        edges = np.arange(0, len(self._matched), max(len(self._known), 256))
        limits = self._row_limits(self.groups[:1], _GATE_RATE, len(twice))
        by_shift, of_first = [], np.zeros(len(self._matched), np.float32)
        for shift in self._shifts.tolist():
            scores = self._scores(twice, shift, self.groups[:1], weights)
            likeness = self._likeness(scores, limits).max(axis=0)
            by_shift.append(np.maximum.reduceat(likeness, edges))
            np.maximum(of_first, likeness, out=of_first)
        peaks = np.array(by_shift)
        best = peaks.max(axis=0)
        shows = best >= min(self._least_likeness, best.max())
        # One group of a long chirp fits many carriers alike, and only the others tell them apart.
        is_tied = (peaks > _TIED_SHARE * best) & (peaks > 1) & (len(self.groups) > 1)
        likely = [*np.argmax(peaks, axis=0)[shows], *np.flatnonzero(is_tied.any(axis=1))]
        return set(self._shifts[likely].tolist()), of_first


def _places(group: Integers) -> tuple[int, ...]:
    return tuple((group - group[0]).tolist())


def _tops(likeness: Floats, least: float) -> Integers:
    lags = np.flatnonzero(likeness > least)
    nearby = likeness.take(lags + np.arange(-ROWS, ROWS + 1)[:, np.newaxis], mode="clip")
    tops: Integers = lags[likeness[lags] == nearby.max(axis=0)]
    return tops
