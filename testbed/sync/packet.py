"""Reads a detected packet's header and synchronises its block."""

import cmath
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.dsp.transforms import dft
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.link.formats.packet import Frame
from testbed.link.header import Header, decode_header
from testbed.receivers.estimation import Evidence
from testbed.receivers.observation import Observation
from testbed.receivers.spectral_canceller import SpectralCanceller
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment
from testbed.sync.slips import LIKELY, SUSPECT, reappears_earlier, vanishing_point
from testbed.sync.tracking import Expectation, track

# How far beyond the symbols tracked so far the next round may reach.
_REACH = 5
_STRAIGHT_SYMBOLS = 0.33
_RESPONSE_BINS = 256


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the known symbols say of one packet. Nothing here depends on a receiver."""

    carrier_cycles: float
    symbol_period_samples: float
    # The centre of the first symbol on the strongest path, in the samples that were aligned.
    start_sample: float
    snr: float  # Es/N0
    power_response: Floats
    # At two samples a symbol, with the pulse.
    impulse_response: Complexes
    # In someone else's frame: 1 where the data lies on the constellation, −1 halfway between.
    data_fit: float = 1.0
    # Whether the known symbols seem to be gone from some point of the block on.
    training_vanishes: bool = False


def read_header(frame: Frame, alignment: Alignment) -> Header | None:
    rows = alignment.rows
    observation = Observation(
        _unknown_block(len(frame.preamble)),
        rows[:, frame.header_span],
        frame.prefix_symbols,
        cyclic=True,
        noise_share=alignment.noise_share,
        lead=Evidence.of_prefixed(
            rows, frame.prefixed(frame.preamble), frame.preamble_span, frame.prefix_symbols
        ),
    )
    return decode_header(SpectralCanceller(observation).linear_estimates().soft[0])


@cache
def _unknown_block(length: int) -> Block:
    return Block(QPSK, np.zeros(length, np.complex64), np.zeros(length, bool))


class PacketSync:
    """Once its header is read, all of a packet's lead is known and serves as training."""

    def __init__(self, frame: Frame, header: Header, *, lossless: bool) -> None:
        self._frame, self._lossless = frame, lossless
        self._lead = frame.lead(header)

    def acquire(self, alignment: Alignment) -> tuple[Observation, Measurements] | None:
        """Track the known symbols, outward from the lead so that no error grows too large.

        None if samples were lost inside the packet.
        """
        frame = self._frame
        known, reach = self._with_lead(frame.pilot), frame.lead_symbols
        # The turn from the preamble to the header is removed about their middle, so the taps hold.
        preamble, header = self._halves(alignment)
        turn_rad = cmath.phase(np.vdot(preamble.crosscorrelation, header.crosscorrelation))
        middle = (frame.preamble_span.start + frame.lead_symbols) / 2
        times = np.arange(len(alignment.phase_rad)) * (KNOT_SAMPLES / ROWS)
        alignment = replace(
            alignment, phase_rad=(times - middle) * (2 * turn_rad / frame.lead_symbols)
        )
        evidence = preamble.turned(turn_rad / 2) + header.turned(-turn_rad / 2)
        slid_symbols = 0.0
        # The clock's step is linearised, so a large one over the whole packet is checked once more.
        while reach < frame.packet_symbols or slid_symbols > _STRAIGHT_SYMBOLS:
            is_check, reach = (
                reach == frame.packet_symbols,
                min(_REACH * reach, frame.packet_symbols),
            )
            taps = evidence.taps()
            noise = self._noise_variance(evidence, taps, alignment)
            expected = Expectation.of(
                taps, known[:reach], noise, frame.data_share, frame.lead_symbols
            )
            period_before = alignment.symbol_period_samples
            alignment = track(alignment, expected, range(reach))[0]
            change = abs(alignment.symbol_period_samples / period_before - 1)
            slid_symbols = 0 if is_check else reach * change
            evidence = self._lead_evidence(alignment)
        block = slice(ROWS * frame.block_span.start, ROWS * frame.packet_symbols)
        compared = alignment.samples[block], expected.samples[block], expected.weighted[block]
        start, absence = (0, 0.0) if self._lossless else vanishing_point(*compared)
        if absence > SUSPECT and reappears_earlier(*compared, start):
            return None
        measured = self._measure(alignment, evidence, training_vanishes=absence > LIKELY)
        return self._observe(alignment, evidence), measured

    def _with_lead(self, block_sent: Complexes) -> Complexes:
        return np.concatenate([self._lead, block_sent[-self._frame.prefix_symbols :], block_sent])

    def _observe(self, alignment: Alignment, lead: Evidence) -> Observation:
        frame, rows = self._frame, alignment.rows

        def realign(
            taps: Complexes, sent: Complexes, noise: float, variance: float
        ) -> tuple[Observation, float]:
            expected = Expectation.of(
                taps, self._with_lead(sent), noise, variance, frame.lead_symbols
            )
            moved, gained = track(alignment, expected, range(frame.packet_symbols))
            return self._observe(moved, self._lead_evidence(moved)), gained

        return Observation(
            frame.block,
            rows[:, frame.block_span],
            frame.prefix_symbols,
            cyclic=True,
            noise_share=alignment.noise_share,
            lead=lead,
            lead_stretch=(self._lead, rows[:, : frame.lead_symbols]),
            realign=realign,
        )

    def _halves(self, alignment: Alignment) -> list[Evidence]:
        frame = self._frame
        return [
            Evidence.of_prefixed(alignment.rows, self._lead, span, frame.prefix_symbols)
            for span in (frame.preamble_span, frame.header_span)
        ]

    def _lead_evidence(self, alignment: Alignment) -> Evidence:
        preamble, header = self._halves(alignment)
        return preamble + header

    @staticmethod
    def _noise_variance(evidence: Evidence, taps: Complexes, alignment: Alignment) -> float:
        return max(evidence.noise_power(taps) / alignment.noise_share, 1e-6 * energy(taps))

    def _measure(
        self, alignment: Alignment, evidence: Evidence, *, training_vanishes: bool
    ) -> Measurements:
        taps = evidence.taps()
        # The estimate's own noise adds to the taps' energy.
        excess = taps.size * evidence.noise_power(taps) / evidence.symbols
        signal = max(energy(taps) - excess, 0.1 * energy(taps))
        response = taps.T.ravel()
        strongest = int(np.argmax(power(response)))
        return Measurements(
            alignment.measured_carrier_cycles,
            alignment.measured_period_samples,
            alignment.origin_sample + strongest / ROWS * alignment.symbol_period_samples,
            signal / self._noise_variance(evidence, taps, alignment),
            power(dft(taps.astype(np.complex64), max(_RESPONSE_BINS, 4 * taps.shape[1]))).sum(
                axis=0
            ),
            response,
            training_vanishes=training_vanishes,
        )
