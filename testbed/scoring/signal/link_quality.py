"""Signal figures and theory. The bound covers lost packets too, where their channel is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from testbed.captures.capture import Provenance
from testbed.coding.choice import code_label
from testbed.dsp.arrays import Floats, power
from testbed.link.formats.format import FrameFormat
from testbed.link.payload import SeededPayload
from testbed.pipeline.acquire import transmitter_of
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.scoring.coded_theory import Capacity
from testbed.scoring.expectation import (
    BOUND,
    ITERATED,
    MOST_EBN0_DB,
    emulated_bound,
    single_user_rates,
    theory_name,
    user_energies,
    users_rates,
)
from testbed.scoring.signal.carrier_drift import CarrierDrift
from testbed.scoring.summary import CodingSummary, SignalSummary, Theory
from testbed.sync.measurements import Measurements
from testbed.theory.error_rates import from_db, to_db

Rates = dict[str, list[float]]
_ENOUGH_PACKETS = 8  # Their scatter is then known to about a quarter.
_LEAST_GAIN_DB = 0.1  # Less is the ripple of any radio.
_MOST_DRAWN = 1000  # Of a run of lost packets, so many stand for all in the bound.


@dataclass(frozen=True)
class PacketQuality:
    ebn0_db: float  # Of the first live antenna.
    carrier_offset_hz: float
    clock_offset_ppm: float
    clock_deviation_ppm: float
    delay_variance: float  # In symbols squared, with the pulse's own.
    doppler_spread_hz: float
    gain_change: float  # A ratio of powers, or 0.
    expected: Rates
    antenna_ebn0: tuple[float, ...]  # Of each in turn, and last of all together; not in dB.
    capacity: Capacity | None = None  # On a coded link.


class LinkQuality:
    def __init__(
        self,
        profile: Profile,
        frame: FrameFormat,
        provenance: Provenance,
        antennas: Sequence[int] = (0,),
    ) -> None:
        self._profile, self._frame, self._antennas = profile, frame, antennas
        # The first emulated antenna's, and what those that were heard have against that.
        self._set_ebn0_db, self._antenna_gains = None, np.ones(1)
        if max(antennas) < profile.channel.antennas:
            self._set_ebn0_db = provenance.ebn0_db
            self._antenna_gains = 1 / profile.channel.noise_factors[list(antennas)]
        self._is_simulated = not traits_of(provenance.source).has_waveform
        self._users_rates = cache(partial(users_rates, profile))
        self._bound = lru_cache(1)(
            partial(emulated_bound, profile, frame, self._set_ebn0_db, antennas=antennas)
        )
        self._packets = self._fading = self._gain_changes = 0
        self._gain_change_db = self._shares = 0.0
        self.drift = CarrierDrift()
        self._totals = np.zeros(7)
        self._antenna_totals = np.zeros(1)
        self._expected: dict[str, Floats] = {}
        self._capacity_totals = np.zeros(4)
        self._lost = 0
        self._lost_bounds = self._packet_bounds = 0.0

    def of(
        self, measured: Measurements, number: int | None, mode_snrs: Floats | None = None
    ) -> PacketQuality:
        profile, waveform = self._profile, self._profile.waveform
        bits = profile.frame.information_bits
        ebn0 = measured.snr / (bits if self._is_simulated else profile.bits_per_symbol)
        by_antenna = (*(ebn0 * share for share in measured.antenna_shares), ebn0)
        # Where the power fades, or a band of noise takes some, each packet has an Eb/N0 of its own.
        varies = profile.channel.power_fading or profile.channel.band_noise_db is not None
        is_set = self._set_ebn0_db is not None and not varies
        set_db = (self._set_ebn0_db or 0) + to_db(sum(self._antenna_gains.tolist()))
        nominal_db = min(set_db if is_set else to_db(ebn0), MOST_EBN0_DB)
        expected: Rates = {}
        if profile.frame.has_theory and profile.users.count:
            expected = self._users_rates(from_db(round(nominal_db, 2 if is_set else 1)) * bits)
        elif profile.frame.has_theory:
            expected = single_user_rates(
                profile, from_db(nominal_db) * bits, measured.power_response
            )
        quality = PacketQuality(
            to_db(next(filter(None, by_antenna), 0)),
            measured.carrier_cycles * waveform.sample_rate_hz - waveform.center_offset_hz,
            (waveform.samples_per_symbol / measured.symbol_period_samples - 1) * 1e6,
            measured.clock_deviation * 1e6,
            measured.delay_variance,
            measured.doppler_spread_cycles * waveform.symbol_rate_hz,
            measured.gain_change,
            expected,
            by_antenna,
        )
        if mode_snrs is not None:
            is_steady = is_set and not profile.channel.moves
            steady_snr = from_db(nominal_db) * bits if is_steady else None
            quality = replace(quality, capacity=self._capacity(mode_snrs, steady_snr, by_antenna))
        return quality if number is None else self.numbered(quality, number)

    def _capacity(
        self, mode_snrs: Floats, steady_snr: float | None, by_antenna: Sequence[float]
    ) -> Capacity:
        """Where every packet has the SNR that was set, only the shape comes from the estimate."""
        profile, bits = self._profile, self._profile.frame.information_bits
        user_energy = float(user_energies(profile.users).mean()) if profile.users.count else 1
        snr = steady_snr * user_energy if steady_snr else float(mode_snrs.mean())
        if self._set_ebn0_db is not None:
            ebn0 = from_db(min(self._set_ebn0_db, MOST_EBN0_DB)) * float(self._antenna_gains[0])
        else:
            ebn0 = snr / (bits * user_energy) * next(filter(None, by_antenna)) / by_antenna[-1]
        return Capacity.of(mode_snrs * (snr / mode_snrs.mean()), bits, to_db(ebn0))

    def numbered(self, quality: PacketQuality, number: int) -> PacketQuality:
        """A packet's number tells which channel the emulator gave it."""
        bound = self.true_bound(number)
        known = {} if bound is None else {BOUND: [bound]}
        return replace(quality, expected=quality.expected | known)

    def true_bound(self, number: int) -> float | None:
        channel = self._profile.channel
        return self._bound(number if channel.power_fading or channel.moves else 0)

    def add_lost(self, numbers: range) -> None:
        bounds = [self.true_bound(n) for n in numbers[:: len(numbers) // _MOST_DRAWN + 1]]
        if known := [bound for bound in bounds if bound is not None]:
            self._lost += len(numbers)
            self._lost_bounds += sum(known) * len(numbers) / len(known)

    def add(self, quality: PacketQuality, bits: int, share: float = 1.0) -> None:
        """A stream's block may be short, and then has only a `share` of a say."""
        self._packets, self._shares = self._packets + 1, self._shares + share
        self._fading += quality.doppler_spread_hz > 0
        self._gain_changes += quality.gain_change > 0
        self._gain_change_db += to_db(quality.gain_change or 1)
        values = (
            from_db(quality.ebn0_db),
            quality.carrier_offset_hz,
            quality.clock_offset_ppm,
            quality.clock_offset_ppm**2,
            quality.clock_deviation_ppm**2,
            quality.delay_variance,
            quality.doppler_spread_hz**2 * from_db(quality.ebn0_db),  # A fade has little say.
        )
        self._totals += np.multiply(values, share)
        self._antenna_totals = self._antenna_totals + quality.antenna_ebn0
        if each := quality.capacity:
            self._capacity_totals += 1, each.bits_per_symbol, each.ebn0_db, each.is_outage
        for name, rates in quality.expected.items():
            self._expected[name] = self._expected.get(name, 0) + np.array(rates)
        for bound in quality.expected.get(BOUND, ()):
            self._packet_bounds += 1 - (1 - bound) ** bits

    def prediction(self, receiver: str) -> tuple[float, ...] | None:
        totals = self._expected.get(theory_name(receiver))
        return None if totals is None else tuple((totals / self._packets).tolist())

    def theory(self) -> Theory | None:
        if BOUND not in self._expected and not self._lost:
            return None
        total = float(np.sum(self._expected.get(BOUND, 0))) + self._lost_bounds
        by_packet = self._packet_bounds / self._packets if self._packets else None
        return Theory(self.prediction(ITERATED), total / (self._packets + self._lost), by_packet)

    def coding(self) -> CodingSummary | None:
        settings, (count, *totals) = self._profile.frame, self._capacity_totals.tolist()
        if settings.code is None:
            return None
        means = (total / count for total in totals if count)
        return CodingSummary(code_label(settings.code), settings.code_rate, *means)

    def signal(self) -> SignalSummary:
        is_set, frame = self._set_ebn0_db is not None, self._frame
        set_db = (self._set_ebn0_db or 0) + to_db(float(self._antenna_gains[0]))
        # The symbol level sends the block alone.
        overhead = 1 - frame.block.data_share if self._is_simulated else frame.overhead_share
        is_packet = frame.has_header and not self._is_simulated
        users, chips = len(frame.block.known), self._profile.users.chips_per_symbol
        symbols = len(frame.block) if self._is_simulated else frame.packet_symbols / chips
        unmeasured = SignalSummary(
            ebn0_db=set_db if is_set else None,
            ebn0_source="set" if is_set else "estimated",
            overhead_share=overhead,
            bits_per_symbol=frame.settings.information_bits,
            net_bits_per_symbol=frame.payload_bits / (users * symbols),
            peak_to_average_db=self._peak_to_average_db if is_packet else None,
        )
        if self._is_simulated or not self._packets:
            return unmeasured
        count, waveform = self._packets, self._profile.waveform
        # Powers are averaged, since the mean of a fading level's decibels lies below its mean.
        means = (self._totals / self._shares).tolist()
        ebn0, carrier_hz, ppm, ppm_squared, foreseen_squared, delay_variance, doppler_squared = (
            means
        )
        pulse_variance = waveform.pulse_shape.delay_variance
        # A few packets' scatter says little, so then each one's own judgement counts too.
        scatter_squared = max(ppm_squared - ppm**2, 0) * count / max(count - 1, 1)
        # A channel's slow change passes for a clock's, alike in all the packets of one fade.
        spread_hz = (doppler_squared / ebn0) ** 0.5
        cycles = spread_hz * count * frame.packet_symbols / waveform.symbol_rate_hz
        apart = min(count, 1 + cycles) if spread_hz else count
        error_squared = max(scatter_squared, foreseen_squared * (count < _ENOUGH_PACKETS)) / apart
        is_gain = self._gain_changes > self._fading  # A slight fade may pass for one.
        is_gain = is_gain and self._gain_change_db > _LEAST_GAIN_DB * self._gain_changes
        *each_db, combined_db = (
            to_db(x) if x else None for x in (self._antenna_totals / count).tolist()
        )
        return replace(
            unmeasured,
            antenna_ebn0_db=tuple(each_db) if len(each_db) > 1 else None,
            combined_ebn0_db=combined_db if len(each_db) > 1 else None,
            ebn0_db=set_db if is_set else to_db(ebn0),
            estimated_ebn0_db=to_db(ebn0),
            carrier_offset_hz=carrier_hz,
            carrier_drift_hz_per_s=self.drift.hz_per_s(spread_hz),
            clock_offset_ppm=ppm,
            clock_uncertainty_ppm=error_squared**0.5 or None,
            gain_change_db=self._gain_change_db / self._gain_changes if is_gain else None,
            delay_spread_s=max(delay_variance - pulse_variance, 0) ** 0.5 / waveform.symbol_rate_hz,
            doppler_spread_hz=spread_hz,
        )

    @cached_property
    def _peak_to_average_db(self) -> float:
        burst = transmitter_of(self._profile, SeededPayload(self._profile.seed)).burst(0)
        powers = power(burst.samples[burst.packet])
        return to_db(float(np.max(powers) / np.mean(powers)))
