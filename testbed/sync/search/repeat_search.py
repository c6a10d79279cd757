"""Finds preambles at a constant false-alarm rate, whatever the level, channel and carrier.

A cheap gate looks for a stretch that repeats after one period. A test then correlates that
stretch with the known period at every carrier offset that the repeat allows.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import betainccinv

from testbed.dsp.arrays import (
    Complexes,
    Floats,
    block_powers,
    evenness,
    past_peak,
    picked,
    tone,
)
from testbed.dsp.interpolation import BETWEEN_SAMPLES
from testbed.dsp.spatial import free_antennas, mixed, whitening
from testbed.dsp.transforms import dft, idft
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import GUARD_SYMBOLS
from testbed.link.waveform import Waveform
from testbed.sync.disturbance.limiter import flattened
from testbed.sync.search.detector import Detector, Sighting, signed_bins
from testbed.sync.search.repeat_sums import (
    GATE_STRIDE,
    fullest_window,
    likeness_by_lag,
    place_window,
    repeats,
    shifted_products,
    steadied,
    unit_phases,
)
from testbed.sync.tracking.symbol_rate import MOST_RATE_ERROR, repeat_rate_error, tied_carriers

# The chance that noise passes the test, each time that the gate opens.
FALSE_ALARM_RATE = 1e-9
SEARCH_PPM = 75  # Two Plutos can differ by 50.
_LEAST_SEARCH_PER_SYMBOL = 0.15  # For a capture whose carrier is low or not known.
# Noise opens the gate at one place in 2,500, which costs only a test. Fading weakens the repeat:
# 3.2 loses twice as many packets to it, and 2.5 makes the search a third slower.
_GATE_DEVIATIONS = 2.8
_STRICT_GATE = 1.3  # Times that, for each of several beams or rates, which then add few tests.
_HALF_ALIKE = 0.5  # A repeat is so alike at an SNR of 0 dB. Chance gives far less.
_FASTEST_SOUND_HZ = 2e5  # As a symbol rate.
_TIED = 0.25  # Of a rate's error. The repeat is no surer of the least one that counts.
# The margins hold a preamble with room to spare, and take a quarter of the work.
_STRETCH_PERIODS, _MARGIN_PERIODS = 32, 4
_TURNS_RAD = np.arange(4) * np.pi / 2  # What is spared at both ends of a preamble needs so many.
_FINE_TURNS_RAD = np.linspace(-2 * np.pi, 2 * np.pi, 17)  # In a period, out to the next carriers.


class RepeatSearch(Detector):
    _may_have_lines = False

    def __init__(self, frame: PacketFormat, waveform: Waveform, carrier_hz: float) -> None:
        self._frame = frame
        self._period = period = len(frame.preamble_period)
        per_symbol = waveform.samples_per_symbol
        wanted = SEARCH_PPM * 1e-6 * carrier_hz / waveform.symbol_rate_hz
        search = min(max(wanted, _LEAST_SEARCH_PER_SYMBOL), per_symbol / 2)
        self.search_hz = search * waveform.symbol_rate_hz
        edge = min(waveform.pulse_shape.edge_cycles + search, per_symbol / 2)

        self._oversampling = max(2, math.ceil(2 * edge))
        symbols, margin = _STRETCH_PERIODS * (period + 1), _MARGIN_PERIODS * period
        super().__init__(waveform, symbols, margin, self._oversampling, frame.packet_symbols)
        # A sharp edge would ring through silence, and ringing repeats.
        slope = np.clip((edge - np.abs(self._band_cycles)) / 0.05, 0, 1)
        self._band_gain = (np.sin(np.pi / 2 * slope) ** 2).astype(np.complex64)
        self._gate_threshold = _GATE_DEVIATIONS / math.sqrt(2 * edge * period)

        reach = math.ceil(search * period) + 1
        self._shifts = np.arange(-reach, reach + 1)
        self._known_spectrum = dft(frame.preamble_period) / math.sqrt(period + 1)
        self._lag = lag = self._oversampling * period
        self._last_row, most_late = 0, math.ceil(MOST_RATE_ERROR * lag - 0.5)
        # Steps of a whole symbol lose up to 4 dB, but halve the work where samples come fast.
        step = self._oversampling // (2 if waveform.symbol_rate_hz < _FASTEST_SOUND_HZ else 1)
        self._other_lags = [
            e * late for late in range(step, most_late + step, step) for e in (1, -1)
        ]
        self._per_symbol, self._carriers = per_symbol, tied_carriers(waveform, carrier_hz)
        self._shifted_bins = (signed_bins(period) + self._shifts[:, None]) % lag
        self._period_bins = signed_bins(lag)
        pulse = waveform.pulse_shape.spectrum(self._period_bins / period).conj()
        self._matched = self._known_spectrum[self._period_bins % period].conj() * pulse
        self.threshold = self._limit(1)

    def _limit(self, antennas: float) -> float:
        """For noise, the share of the correlation's energy in a window has a beta distribution."""
        window, each = self._frame.prefix_symbols, FALSE_ALARM_RATE / self._shifted_bins.size
        return float(betainccinv(antennas * window, antennas * (self._period - window), each))

    def _lift(self, phases: Complexes) -> float:
        """Noise scores more evenly on several antennas. This restores one antenna's scale."""
        if len(phases) == 1:
            return 1
        in_band = picked(phases, self._shifted_bins[len(self._shifts) // 2])
        return self.threshold / self._limit(free_antennas(in_band))

    def _frames_in(self, spectrum: Complexes, bursts: Iterable[range] = ()) -> list[Sighting]:
        spectrum = self._beams(spectrum * self._band_gain)
        size, band = spectrum.shape[1] // (128 * self._oversampling), idft(spectrum)
        levels = block_powers(spectrum.reshape(1, -1), size).reshape(len(band), -1)
        gated, gated_levels = band, levels
        # A signal that is too wide to be notched would still drown the repeat.
        if self.mitigates and (flat := flattened(spectrum, levels.sum(axis=0))) is not None:
            gated, gated_levels = idft(flat), block_powers(flat.reshape(1, -1), size)
        found: dict[int, Sighting] = {}
        likeness: dict[int, float] = {}

        def test(starts: list[int], *, is_off_rate: bool = False) -> None:
            """A gate that opened by chance may have shown a part of the same preamble."""
            for start in starts:
                by_lag = likeness_by_lag(band, start, self._lag, max(self._other_lags) + 1)
                near = [at for at in found if abs(at - start) <= 2 * self._lag and found[at]]
                if start in found or any(likeness[at] > _HALF_ALIKE * by_lag.max() for at in near):
                    continue
                sighting, likeness[start] = self._at_any_rate(band, start, by_lag), by_lag.max()
                found[start] = (
                    sighting if not is_off_rate or any(e.rate_error for e in sighting) else []
                )
                for at in near if found[start] else ():
                    del found[at]

        test(self._gate(gated, gated_levels, 1))
        # What is strong in one beam alone is lost in the sum of many.
        for beam in range(len(band)) if len(band) > 1 else ():
            test(self._gate(band[beam : beam + 1], levels[beam], _STRICT_GATE))
        if all(e[0].rate_error or likeness[at] < _HALF_ALIKE for at, e in found.items() if e):
            test(self._gate(gated, gated_levels, _STRICT_GATE, self._other_lags), is_off_rate=True)
        for burst in bursts:
            if (hidden := self._under(burst, band)) and (sighting := self._test(band, *hidden)):
                near = (at for at in found if found[at] and abs(at - hidden[0]) < 2 * self._lag)
                start = next(near, hidden[0])
                found[start] = found.get(start, []) + sighting
        return [found[start] for start in sorted(found) if found[start]]

    def _at_any_rate(self, band: Complexes, start: int, by_lag: Floats) -> Sighting:
        """At the stated symbol rate, and at the one that the repeat shows if that differs."""
        stated, rate_error = (
            self._test(band, start),
            repeat_rate_error(by_lag, self._lag, self._period),
        )
        if rate_error is None:
            return stated
        scaled = self._test(band, start, rate_error=rate_error)
        if not scaled:
            return stated
        # Motion, or one crystal, moves the carrier by the same share, and that is known far better.
        offset_cycles = scaled[0].carrier_cycles * self._per_symbol - self._carriers[0]
        for tied in (offset_cycles / each for each in self._carriers if each):
            if abs(rate_error - tied) < _TIED * abs(tied):
                return [each._replace(rate_error=tied) for each in scaled]
        return [scaled[0]._replace(is_doubtful=True), *stated, *scaled] if stated else scaled

    def _under(self, burst: range, band: Complexes) -> tuple[int, float] | None:
        """The start and the turn of a preamble that a burst leaves no repeat of, if one is there.

        What the burst has spared of the known period still fixes both.
        """
        lag = self._lag
        if 2 * len(burst) < lag:
            return None

        def scored(start: int, turn_rad: float, rows: slice = slice(None)) -> tuple[float, int]:
            phases = unit_phases(_folded(_turned(band, start, lag, turn_rad)))
            return self._best(phases, rows, self._lift(phases))

        starts = range(burst.start - 3 * lag // 2, burst.stop - lag // 2, lag // 2)
        tried = [(at, turn) for at in self._within_margins(starts, band) for turn in _TURNS_RAD]
        (score, row), start, turn_rad = max(
            ((scored(*e), *e) for e in tried), default=((0, 0), 0, 0)
        )
        if score < self.threshold:
            return None
        turns_rad = turn_rad + _FINE_TURNS_RAD
        scores = np.array([scored(start, each, slice(row, row + 1))[0] for each in turns_rad])
        best, self._last_row = int(scores.argmax()), row
        return start, float(
            np.interp(best + past_peak(scores, best), range(len(scores)), turns_rad)
        )

    def _gate(
        self, band: Complexes, levels: Floats, strictness: float, lates: Iterable[int] = (0,)
    ) -> list[int]:
        """`levels` are those of each row's spectrum, in parts. A repeat may come so many late."""
        # A narrow signal repeats more by chance. The limit keeps a tone from shutting the gate.
        free_values = len(band) * self._lag * evenness(levels.ravel())
        threshold = min(_GATE_DEVIATIONS / math.sqrt(free_values + 1), 2 * self._gate_threshold)
        peaks = (repeats(band, self._lag + late, strictness * threshold) for late in lates)
        return self._within_margins((GATE_STRIDE * np.concatenate([*peaks])).tolist(), band)

    def _within_margins(self, starts: Iterable[int], band: Complexes) -> list[int]:
        """Or half a period into them, so that a peak on the boundary is never lost."""
        edge = (_MARGIN_PERIODS - 0.5) * self._lag
        return [start for start in starts if edge <= start < band.shape[1] - edge]

    def _test(
        self, band: Complexes, start: int, given_rad: float | None = None, rate_error: float = 0.0
    ) -> Sighting:
        """The turn from one period to the next is measured between them, unless it is given."""
        period, lag, step = self._period, self._lag, 1 / (1 + rate_error)
        periods = (
            BETWEEN_SAMPLES(band, start, step, 2 * lag)
            if rate_error
            else band[:, start:][:, : 2 * lag].copy()
        )
        if given_rad is None:
            steady, turn_rad = steadied(periods, 0, lag)
        else:
            steady, turn_rad = _turned(periods, 0, lag, given_rad), given_rad
        # The two periods differ by the noise and any interferer. The turn is then surer too.
        for _ in range(2 * (len(band) > 1 and given_rad is None)):
            noise, heard = steady[:, :lag] - steady[:, lag:], steady[:, :lag]
            steady = mixed(whitening(noise, heard, period, nulls=self.mitigates), steady)
            steady, more_rad = steadied(steady, 0, lag)
            turn_rad += more_rad
        spectrum = _folded(steady)
        # Keeping only each bin's phase makes the score blind to the noise's colour, and to tones.
        phases = unit_phases(spectrum)
        lift = self._lift(phases)
        # No other carrier passes where one does, so the last packet's is tried first.
        if self._best(phases, slice(self._last_row, self._last_row + 1), lift)[0] < self.threshold:
            score, row = self._best(phases, slice(None), lift)
            if score < self.threshold:
                return []
            self._last_row = row
        shift = self._shifts.item(self._last_row)
        response = idft(picked(spectrum, self._period_bins + shift) * self._matched)
        delay_profile = block_powers(response, self._oversampling)
        # Few lags of noise pass this.
        floor = (1 + 3 / len(band) ** 0.5) * np.sort(delay_profile).item(period // 2)
        window = self._frame.settings.max_delay_symbols + 2
        first_tap = place_window(delay_profile, floor, window) + 1 - GUARD_SYMBOLS
        prefix = self._frame.prefix_symbols
        # The gate's peak lies somewhere in the prefix, which settles which period this is.
        first_tap = (first_tap - prefix // 2 + period // 2) % period + prefix // 2 - period // 2
        early = (prefix - first_tap) * self._oversampling
        # Fast fading can move that peak, so the periods on each side are guesses too.
        cycles = (shift + turn_rad / (2 * np.pi)) / (lag * step)
        origins = (start + (each - early) * step for each in (0, lag, -lag))
        return [self._detection(each, cycles, rate_error) for each in origins]

    def _best(self, phases: Complexes, rows: slice, lift: float) -> tuple[float, int]:
        """The greatest share of a correlation's energy in one window, and which carrier has it."""
        delays = idft(shifted_products(phases, self._shifted_bins[rows], self._known_spectrum))
        score, row = fullest_window(delays, self._frame.prefix_symbols)
        self.note_score(lift * score)
        return lift * score, row


def _turned(band: Complexes, start: int, lag: int, turn_rad: float) -> Complexes:
    """Two periods from `start` on, without this turn from one to the next."""
    return band[:, start : start + 2 * lag] * tone(-turn_rad / lag, 2 * lag, 0.0)


def _folded(periods: Complexes) -> Complexes:
    """The spectrum of their sum."""
    lag = periods.shape[1] // 2
    return dft(periods[:, :lag] + periods[:, lag:])
