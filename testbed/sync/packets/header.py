"""Reads a detected packet's header."""

import cmath
from collections.abc import Iterator
from itertools import islice

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers, energy
from testbed.dsp.convolution import filtered
from testbed.link.formats.packet import PacketFormat
from testbed.link.header import (
    Header,
    decode_header,
    decode_slipping_header,
    header_block,
    header_in,
)
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.receivers.estimators.normal_equations import NormalEquations
from testbed.receivers.observation import Lead, Observation
from testbed.receivers.registry import TURBO
from testbed.receivers.state import Acquisition
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.disturbance.screening import beside_known, screened, without_bands
from testbed.sync.following import following, prior_of
from testbed.sync.packets.lead import known_rows, lead_noise, lead_prior
from testbed.sync.remixing import whitened_by_known

# From this Es/N0 on, QPSK's first decisions show what interference is left. Below it they follow
# the interference, and only known symbols show it.
_WORKABLE_SNR = 6.0
_HEADER_PASSES = 4  # Nearly all that turbo equalization gains on a header comes in its second pass.
_SILENT_ENERGY = 1e-15  # With the peak at 1. Below it, single precision would divide by zero.
# Of the preamble's power. A fade that is fast enough to pass for noise does not stay under it.
_DEEP_SHARE = 0.1


class Absent:
    """Only noise follows the preamble."""


def before_header(frame: PacketFormat, coarse: Alignment, is_crowded: bool) -> Alignment:
    """Without the other signals that stand out, and with the antennas mixed by the preamble."""
    sent, length = frame.opening, frame.prefix_symbols

    def fitted(alignment: Alignment) -> NormalEquations:
        return NormalEquations.of_prefixed(
            known_rows(alignment, sent, length), sent, frame.preamble_span, length
        )

    def cleaned(without: Alignment) -> Alignment:
        if without.taken is not None:  # What was taken out had its part in the search's carrier.
            periods = without.rows[:, frame.preamble_span].reshape(len(without.rows), 2, -1)
            turn_rad = cmath.phase(np.vdot(periods[:, 0], periods[:, 1]))
            without = without.turned(turn_rad / periods.shape[2])
        if without.antennas == 1:
            return without
        return whitened_by_known(without, sent, fitted(without).taps, looks_ahead=True)

    usual = cleaned(screened(coarse, is_crowded))
    equations = fitted(usual)
    workable = _WORKABLE_SNR / frame.block.constellation.margin
    if equations.fitted_energy > workable * lead_noise(equations, usual):
        return usual
    # What fading changes of the taps has a spectrum of its own, so they may run in a line.
    ramp, expected = np.zeros(len(sent), np.float32), filtered(equations.taps, sent)[:, : len(sent)]
    ramp[frame.preamble_span] = np.linspace(-(3**0.5), 3**0.5, len(frame.preamble))
    tilted = ramp * (usual.rows[:, : len(sent)] - expected)
    slopes = NormalEquations.of_prefixed(tilted, sent, frame.preamble_span, length).taps
    expected += ramp * filtered(slopes, sent)[:, : len(sent)]
    bands = beside_known(usual, expected, frame.preamble_span)
    return cleaned(without_bands(usual, bands)) if bands else usual


def read_header(frame: PacketFormat, alignment: Alignment) -> Header | Absent | None:
    """Through the preamble's channel, or failing that, through one that is followed from it."""
    length, sent = frame.prefix_symbols, frame.opening
    rows = known_rows(alignment, sent, length)
    if not energy(rows[:, frame.header_span]) > _SILENT_ENERGY:
        return None
    equations = NormalEquations.of_prefixed(rows, sent, frame.preamble_span, length)
    prior = lead_prior(
        equations, alignment, Lead(sent, rows[:, : frame.header_span.start], equations)
    )
    block = header_block(len(frame.preamble))
    observation = alignment.observation(block, frame.header_span, length, prior)
    channel = LEAST_SQUARES.first(observation)
    if header := decode_header(linear_estimates(channel).soft[0] * channel.say):
        return header
    if _ends_in_noise(frame, alignment.bare().rows):  # Weights would take the preamble for a burst.
        return Absent()
    return next(filter(None, _header_attempts(observation)), None)


def _ends_in_noise(frame: PacketFormat, rows: Complexes) -> bool:
    fit = NormalEquations.of_prefixed(
        rows, frame.opening, frame.preamble_span, frame.prefix_symbols
    )
    # The first piece may hold the preamble's echoes.
    level = block_powers(rows[:, frame.header_span], fit.symbols // 4)[1:].max()
    return bool(level < min(2 * len(rows) * fit.noise_power, _DEEP_SHARE * fit.channel_energy))


def _header_attempts(observation: Observation) -> Iterator[Header | None]:
    """The cheapest first. On deep notches only turbo equalization keeps up with a coded block."""
    yield from _turbo_headers(observation)
    for channel, (estimates, *_) in following(observation):
        yield decode_slipping_header((estimates.soft / estimates.variance)[0])
        followed = prior_of(channel)
    yield from _turbo_headers(replace(observation, prior=followed))


def _turbo_headers(observation: Observation) -> Iterator[Header | None]:
    steps = islice(TURBO.steps(Acquisition(observation).first(TURBO.estimator)), _HEADER_PASSES)
    return (header_in(each.bits[0]) for each, _ in steps if each.bits is not None)
