"""The numbers behind the window's plots."""

import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import fft

from testbed.captures.capture import Chunk
from testbed.channels.emulation import paths_met
from testbed.dsp.arrays import Complexes, Floats, Mask, energy, is_undamaged, power
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.model import Profile
from testbed.scoring.coded_theory import trajectory_of, transfer_chart
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.tally import evm_of
from testbed.sync.alignment import ROWS
from testbed.sync.true_channel import fitted_response
from testbed.theory.decoders import decoder_transfer

EXTENT = 1.9
_MOST_POINTS = 4096
_DENSITY_BINS = 44
_SPECTRUM_BINS = 256
_WATERFALL_ROWS = 120
_ROW_INTERVAL_S = 0.05
_HISTORY_PACKETS = 1000
Line = tuple[Floats, Floats]


@dataclass(frozen=True)
class Scatter:
    soft: Complexes
    is_wrong: Mask
    caption: str

    def density(self) -> Floats:
        """[I, Q], over ±EXTENT."""
        span = [(-EXTENT, EXTENT)] * 2
        return np.histogram2d(self.soft.real, self.soft.imag, _DENSITY_BINS, span)[0]


def scatter_of(
    result: PacketResult, measurement: Measurement, receiver: str, number: int, user: int
) -> Scatter:
    """One pass's data symbols, descrambled. A receiver that ended earlier shows its last pass."""
    scored = result.scored
    passes, scores = scored.reception.passes[receiver], scored.scores[receiver]
    row = min(number, len(passes)) - 1
    soft, decisions = passes[row].soft, passes[row].decisions
    block = measurement.frame.block.first(soft.shape[1])
    sent = decisions if scored.sent is None else scored.sent.symbols_beside(block, decisions)
    data = block.data_positions[:_MOST_POINTS]
    soft, decisions, sent = (
        block.descrambled(each)[user, data] for each in (soft, decisions, sent)
    )
    caption = f"Pass {number}" + (f" (ended at {row + 1})" if row + 1 < number else "")
    known = ~np.isnan(sent)
    caption += f"\nEVM {evm_of(energy((soft - sent)[known]) / max(1, known.sum())):.1f} dB"
    if scores.bit_errors is not None:
        caption += f", bit errors {scores.bit_errors[row, user]}"
    return Scatter(soft, np.abs(decisions - sent) > 1e-3, caption)


def _shown_place(result: PacketResult) -> int:
    return int(np.argmax(np.array(result.scored.reception.measurements.antenna_shares) > 0))


def shown_antenna(result: PacketResult, measurement: Measurement) -> int | None:
    """Of several, the number of the one whose responses are drawn: the first that is not dead."""
    count = len(result.scored.reception.measurements.antenna_shares)
    numbers = measurement.capture.channels or range(count)
    return numbers[_shown_place(result)] if count > 1 else None


def responses_of(result: PacketResult, measurement: Measurement) -> dict[str, tuple[Line, Line]]:
    """By label: the impulse response's size over symbols, and the level in dB over Hz."""
    profile, reception = measurement.profile, result.scored.reception
    waveform, traits = profile.waveform, measurement.traits
    measured, shapes = reception.measurements.impulse_responses[_shown_place(result)], {}
    place, antennas = _shown_place(result), measurement.capture.antennas
    met = profile.emulated, waveform, measurement.frame, profile.seed, reception.number
    paths = paths_met(*met, antennas[place] if antennas else place)
    frequency = np.linspace(-0.5, 0.5, 257)
    if not traits.has_waveform:
        level_db = 10 * np.log10(power(paths.response(frequency)) + 1e-6)
        delays = np.repeat(paths.delays_symbols, 3)
        stems = np.outer(np.abs(paths.gains()), [0, 1, 0]).ravel()
        return {"true": ((delays, stems), (frequency * waveform.symbol_rate_hz, level_db))}
    shapes["estimated"] = measured
    if (
        traits.knows_channel
        and not profile.channel.is_plug_in
        and (fitted := fitted_response(measured, paths.response, waveform.pulse_shape))
    ):
        shapes["true"] = fitted.gain * fitted.shape
    scale = (energy(measured) + 1e-30) ** 0.5
    bins = ROWS * (len(frequency) - 1) * -(-len(measured) // 512)
    band = np.rint(frequency * bins / ROWS).astype(int)
    pulse = waveform.pulse_shape.spectrum(frequency) * ROWS**0.5
    return {
        label: (
            (np.arange(len(shape)) / ROWS, np.abs(shape) / scale),
            (
                frequency * waveform.symbol_rate_hz,
                10 * np.log10(power(fft.fft(shape, bins)[band] / (scale * pulse)) + 1e-6),
            ),
        )
        for label, shape in shapes.items()
    }


def prepare_transfer_chart(profile: Profile) -> None:
    """Simulates the decoder's curve now, so that it holds up neither a radio nor the drawing."""
    if (frame := profile.frame).code is not None:
        decoder_transfer(frame.code, frame.points, frame.sent_bits)


def transfer_chart_of(
    result: PacketResult, measurement: Measurement
) -> dict[str, tuple[Floats, Floats]]:
    """For the first receiver that is a turbo equalizer."""
    number, capacity = result.scored.reception.number, result.quality.capacity
    paths = (trajectory_of(number, each, capacity) for each in result.scored.scores.values())
    path = next(filter(None, paths), None)
    return transfer_chart(measurement.profile.frame, path) if path else {}


class Scope:
    """The recent past of a measurement. Its size is fixed, and another thread may read it."""

    def __init__(self) -> None:
        self.frequencies_hz: Floats = np.zeros(0)
        self.spectra_db: dict[int, Floats] = {}  # By antenna.
        self._bits = 1
        self._rows: deque[Floats] = deque(maxlen=_WATERFALL_ROWS)
        self._history: deque[tuple[int, list[float], list[float]]] = deque(maxlen=_HISTORY_PACKETS)
        self._packets = 0
        self._row_due_s = 0.0

    def add_samples(self, measurement: Measurement, samples: Complexes) -> None:
        samples = samples[: 64 * _SPECTRUM_BINS]
        if time.monotonic() < self._row_due_s or len(samples) < _SPECTRUM_BINS:
            return
        self._row_due_s = time.monotonic() + _ROW_INTERVAL_S
        samples = np.where(is_undamaged(samples), samples, 0)
        rate_hz, survey = measurement.profile.waveform.sample_rate_hz, measurement.survey
        if not survey.count:  # It has yet to see these samples.
            (survey := SampleSurvey()).add(Chunk(samples, 0), in_depth=False)
        whole = samples[: len(samples) // _SPECTRUM_BINS * _SPECTRUM_BINS]
        wide = Chunk(whole, 0).by_antenna.astype(complex) / survey.full_scale
        window = np.hanning(_SPECTRUM_BINS)
        segments = wide.reshape(len(wide), -1, _SPECTRUM_BINS)
        spectra = fft.fftshift(power(fft.fft(segments * window)), axes=2)
        if not measurement.traits.has_waveform:
            rate_hz = measurement.profile.waveform.symbol_rate_hz
        self.frequencies_hz = fft.fftshift(fft.fftfreq(_SPECTRUM_BINS, 1 / rate_hz))
        levels_db = 10 * np.log10(spectra.mean(axis=1) / window.sum() ** 2 + 1e-20)
        numbers = measurement.capture.channels or range(len(wide))
        self.spectra_db = dict(zip(numbers, levels_db, strict=True))
        spectra = spectra.mean(axis=0)  # Of powers, since the antennas' samples could cancel.
        # A file's first samples give several rows, so that a short capture has a waterfall too.
        for group in np.array_split(
            spectra,
            1 if self._rows or not measurement.capture.sample_count else min(16, len(spectra)),
        ):
            self._rows.append(10 * np.log10(group.mean(axis=0) / window.sum() ** 2 + 1e-20))

    def add_packet(self, result: PacketResult, bits: int) -> None:
        scores = result.scored.scores.values()
        rates = [np.nan if s.bit_errors is None else s.bit_errors[-1].sum() / bits for s in scores]
        self._packets, self._bits = self._packets + 1, bits
        self._history.append((self._packets, rates, [evm_of(s.error_power[-1]) for s in scores]))

    def add_absence(self, absence: Absence, receivers: int) -> None:
        count = absence.count * absence.is_lost
        for before in range(max(0, count - _HISTORY_PACKETS), count):
            row = self._packets + before + 1, [0.5] * receivers, [np.nan] * receivers
            self._history.append(row)
        self._packets += count

    def waterfall_db(self) -> Floats:
        """The antennas' mean power. The newest row is last."""
        return np.array(self._rows.copy())

    def history(self) -> tuple[Floats, Floats, Floats, float]:
        """For groups of recent packets: the count so far, and each receiver's BER and EVM.

        Half of a lost packet's bits count as wrong. Last comes the BER that a group without errors
        lies below.
        """
        rows = list(self._history.copy())
        size = 1 if len(rows) < 50 else 5 if len(rows) < 300 else 20
        rows = (
            rows[-(rows[0][0] - 1) % size :] if rows else rows
        )  # So that groups keep their packets.
        rows = rows[: len(rows) // size * size]
        if not rows:
            return np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), 1
        counts, rates, evm_db = (np.array(column) for column in zip(*rows, strict=True))
        rates, evm_db = (each.reshape(-1, size, each.shape[1]) for each in (rates, evm_db))
        arrived_db = np.ma.masked_invalid(evm_db).mean(axis=1).filled(np.nan)
        return counts[size - 1 :: size], rates.mean(axis=1).T, arrived_db.T, 3 / (size * self._bits)
