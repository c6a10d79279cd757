"""The recent packets of a measurement. Another thread may read them."""

from array import array
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.transforms import dft
from testbed.link.pulses import Pulse
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.tally import evm_of
from testbed.sync.alignment import in_order
from testbed.sync.knots import ROWS

HISTORY_PACKETS = 1000
FOUND, FLAWED, LOST = "packets", "packets with errors", "lost packets"
_MOST_SNAPSHOTS, _SNAPSHOTS_A_PACKET = 600, 24
_SNAPSHOT_CYCLES = (np.arange(128) - 63.5) / 128
_PATH_SHARE = 0.01  # Of the strongest. Weaker delays hold mostly the estimate's error.


class Shown(NamedTuple):
    result: PacketResult
    measurement: Measurement


class Snapshot(NamedTuple):
    """The channel for a moment, against its packet's mean. The antennas' powers are added."""

    start_s: float
    end_s: float
    powers_db: Floats  # By delay, in half symbols.
    centre_sample: int  # The packet's mean delay. Each packet has an origin of its own.
    reach_samples: int  # From there to its furthest path.
    gains_db: Floats  # Across the symbol rate's band.


def band_response(responses: Complexes, pulse: Pulse, cycles: Floats) -> Floats:
    """The power gain of impulse responses at two samples a symbol, with their pulse taken out."""
    bins = 512 * -(-responses.shape[-1] // 512)
    band = np.rint(cycles * bins / ROWS).astype(int)
    gains: Floats = power(dft(responses, bins)[..., band]) / _pulse_gains(pulse, bins)[band]
    return gains


@lru_cache(maxsize=4)
def _pulse_gains(pulse: Pulse, bins: int) -> Floats:
    gains: Floats = ROWS * np.abs(pulse.spectrum(np.fft.fftfreq(bins, 1 / ROWS))) ** 2 + 1e-9
    return gains


class History:
    def __init__(self) -> None:
        self.first_samples = {kind: array("d") for kind in (FOUND, FLAWED, LOST)}  # In a file.
        self._rates: deque[tuple[int, list[float], list[float]]] = deque(maxlen=HISTORY_PACKETS)
        self._snapshots: deque[Snapshot] = deque(maxlen=_MOST_SNAPSHOTS)
        self._packets, self._bits = 0, 1

    def add_packet(self, shown: Shown) -> None:
        scored, measurement = shown.result.scored, shown.measurement
        scores, bits = scored.scores.values(), max(1, measurement.totals.bits_per_packet)
        rates = [np.nan if s.bit_errors is None else s.bit_errors[-1].sum() / bits for s in scores]
        self._packets, self._bits = self._packets + 1, bits
        self._rates.append((self._packets, rates, [evm_of(s.error_power[-1]) for s in scores]))
        for snapshot in _snapshots(shown):
            if self._snapshots and snapshot.start_s < self._snapshots[-1].start_s:
                self._snapshots.clear()  # A sweep's next batch has a clock of its own.
            self._snapshots.append(snapshot)
        if measurement.capture.sample_count:
            is_flawed = scored.bit_errors or scored.crc_ok is False
            self.first_samples[FLAWED if is_flawed else FOUND].append(scored.start_sample)

    def add_absence(self, absence: Absence, measurement: Measurement) -> None:
        count, receivers = absence.count * absence.is_lost, len(measurement.profile.receivers)
        for before in range(max(0, count - HISTORY_PACKETS), count):
            self._rates.append(
                (self._packets + before + 1, [0.5] * receivers, [np.nan] * receivers)
            )
        self._packets += count
        if count and absence.sample is not None and measurement.capture.sample_count:
            self.first_samples[LOST].append(absence.sample)

    def snapshots(self) -> list[Snapshot]:
        return list(self._snapshots.copy())

    def rates(self) -> tuple[Floats, Floats, Floats, float]:
        """For groups of recent packets: the count so far, and each receiver's BER and EVM.

        Half of a lost packet's bits count as wrong. Last comes the BER that a group without errors
        lies below.
        """
        rows = list(self._rates.copy())
        size = 1 if len(rows) < 50 else 5 if len(rows) < 300 else 20
        if rows:  # So that groups keep their packets.
            rows = rows[-(rows[0][0] - 1) % size :]
        if not (rows := rows[: len(rows) // size * size]):
            return np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), 1
        counts, rates, evm_db = (np.array(column) for column in zip(*rows, strict=True))
        rates, evm_db = (each.reshape(-1, size, each.shape[1]) for each in (rates, evm_db))
        arrived_db = np.ma.masked_invalid(evm_db).mean(axis=1).filled(np.nan)
        return counts[size - 1 :: size], rates.mean(axis=1).T, arrived_db.T, 3 / (size * self._bits)


def _snapshots(shown: Shown) -> Iterator[Snapshot]:
    scored, measurement = shown.result.scored, shown.measurement
    frame, waveform = measurement.frame, measurement.profile.waveform
    if (channel := scored.reception.channel) is None or frame.block.is_spread:
        return
    step = -(-len(channel.taps) // _SNAPSHOTS_A_PACKET)
    responses, knots = in_order(channel.taps[::step]), channel.knot_times[::step]
    powers = power(responses).sum(axis=1)
    profile = powers.mean(axis=0) + 1e-30
    paths = np.flatnonzero(profile >= _PATH_SHARE * profile.max())
    if not len(paths):
        return
    centre, total = round(float(paths @ profile[paths] / profile[paths].sum())), profile.sum()
    gains = band_response(responses, waveform.pulse_shape, _SNAPSHOT_CYCLES).sum(axis=1)
    powers_db, gains_db = (10 * np.log10(each / total + 1e-6) for each in (powers, gains))
    symbols = frame.packet_symbols - len(frame.block) + scored.reception.answer.soft.shape[1]
    edges = np.r_[0, (knots[1:] + knots[:-1]) / 2 - knots[0], symbols].clip(0, symbols)
    edges_s = scored.start_sample / waveform.sample_rate_hz + edges / waveform.symbol_rate_hz
    reach = int(np.abs(paths - centre).max())
    for knot in np.flatnonzero(np.diff(edges)):
        span_s = float(edges_s[knot]), float(edges_s[knot + 1])
        yield Snapshot(*span_s, powers_db[knot], centre, reach, gains_db[knot])
