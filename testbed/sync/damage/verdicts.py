"""Puts the tests together for each kind of frame."""

import cmath

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers, energy, padded
from testbed.sync.alignment import in_order
from testbed.sync.damage.ending import TAIL_SYMBOLS, ends_early, symbol_powers
from testbed.sync.damage.slips import Known, breaks_off, has_slipped
from testbed.sync.damage.steadiness import REACH_SYMBOLS, is_steady
from testbed.sync.damage.timing import timing_steps
from testbed.sync.described.reading import PART_SYMBOLS, Reading
from testbed.sync.events import Loss
from testbed.sync.knots import ROWS
from testbed.sync.measurements import Measurements
from testbed.sync.packets.aligner import PacketAligner
from testbed.sync.tracking.track import Expectation

SURE = 12.0  # A log-likelihood ratio, of a tail's silence.


def packet_damage(
    coarse: PacketAligner, aligner: PacketAligner, training: Known, *, is_still: bool
) -> Loss | None:
    frame, moves = aligner.frame, aligner.lead_moves
    # No fading is as sudden as a slip shows on symbols that are all known.
    if (
        not aligner.is_routine
        and _lead_breaks(coarse)
        and _is_steady_up_to(aligner, frame.lead_symbols)
    ):
        return Loss.SLIPPED
    if has_slipped(training, ROWS * frame.prefix_symbols, lambda: not moves):
        return Loss.SLIPPED
    # Training vouches that no other path has taken over.
    return _end_damage(aligner, is_still=is_still and frame.data_share < 1)


def _end_damage(aligner: PacketAligner, *, is_still: bool) -> Loss | None:
    """Past a slip near the end, too little training is left to show it."""
    frame, alignment, measured = aligner.frame, aligner.alignment, aligner.measurements
    window, late = ROWS * frame.prefix_symbols, measured.start_sample - alignment.sample_of(0)
    delay, end = round(late / alignment.symbol_period_samples), frame.packet_symbols
    copy = _prefix_copy(aligner, delay)
    if has_slipped(copy, window, lambda: is_still and _is_steady_up_to(aligner, end - window)):
        return Loss.SLIPPED
    sent = range(frame.lead_symbols + delay, end)
    return Loss.DROPPED if ends_early(alignment, sent, measured) else None


def _is_steady_up_to(aligner: PacketAligner, symbol: int) -> bool:
    return is_steady(symbol_powers(aligner.alignment, range(aligner.frame.prefix_symbols, symbol)))


def _lead_breaks(coarse: PacketAligner) -> bool:
    samples, by_preamble, by_header = coarse.lead_as_foretold()
    return breaks_off(samples, by_preamble) or breaks_off(samples[:, ::-1], by_header[:, ::-1])


def _prefix_copy(aligner: PacketAligner, delay_symbols: int) -> Known:
    """The block's end, which its prefix foretells, with two windows of room on each side."""
    frame, alignment, count = aligner.frame, aligner.alignment, aligner.frame.prefix_symbols
    first, room = frame.lead_symbols + delay_symbols, 2 * count
    copy = alignment.between(first, count)
    samples = alignment.between(first + frame.body_symbols - room, count + 2 * room)
    turn = cmath.exp(1j * cmath.phase(np.vdot(copy, samples[:, ROWS * room : -ROWS * room])))
    signal_share = 1 / (1 + len(alignment.rows) / aligner.measurements.snr)
    expected = padded(copy * np.complex64(turn * signal_share), ROWS * room, ROWS * room)
    return Known(samples, expected, expected * np.float32(count / (energy(copy) + 1e-30)))


def described_damage(
    still: Reading, best: Reading, loud_symbols: int, last: Measurements | None
) -> Loss | None:
    """It is sought on `still` taps, since moving ones would follow it, but only where the `best`
    smooth model leaves more than noise. No slip leaves the residual even, since no tap jumps.

    `loud_symbols` is the frame less any known silence. `last` is of a frame just before, which
    tells of the transmitter's and the channel's habits.
    """
    lock, measured, is_even, tail = still.lock, still.measurements, best.is_even, still.silent_tail
    # Through a narrow channel, the last symbols' errors are alike, and so prove less.
    may_end = last and last.ends_whole and tail > SURE and tail * measured.flatness > SURE
    if is_even and (_stays_above(best, loud_symbols) if best.channel.motion else not may_end):
        return None
    # The coarse clock, since tracking follows a slip, and runs wild in silence.
    coarse = still.coarse.cleaned_like(still.alignment)
    first = round((measured.start_sample - coarse.sample_of(0)) / coarse.symbol_period_samples)
    first = min(max(first, lock.margin_symbols), lock.margin_symbols + lock.length)
    sent = range(first, first + loud_symbols)
    powers = symbol_powers(coarse, sent)
    # A null that crosses the band swings the timing.
    has_faded = bool(last and last.doppler_spread_cycles)
    if not is_even and _known_symbols_slip(still, is_still=is_steady(powers) and not has_faded):
        return Loss.SLIPPED
    is_tail_silent = may_end and is_steady(powers[:-TAIL_SYMBOLS][-REACH_SYMBOLS:])
    if is_tail_silent or ends_early(coarse, sent, measured):
        return Loss.DROPPED
    if is_even or has_faded:
        return None
    samples = coarse.samples[:, ROWS * sent.start : ROWS * sent.stop]
    # The whole frame gives the better response, unless a slip has spoilt it.
    responses = in_order(still.channel.taps[0, :, 0]), in_order(lock.opening_taps(coarse))
    steps = (step for each in responses for step in timing_steps(samples, each))
    around = (powers[max(0, step - REACH_SYMBOLS) : step + REACH_SYMBOLS] for step in steps)
    return Loss.SLIPPED if any(map(is_steady, around)) else None


def _stays_above(best: Reading, loud_symbols: int) -> bool:
    """Whether the samples stay above what its residual may reach. Moving taps explain silence."""
    channel = best.channel
    heard: Complexes = channel.observation.samples[:, best.lock.length - 1 : loud_symbols]
    levels = block_powers(heard[:, heard.shape[1] % PART_SYMBOLS :], PART_SYMBOLS)
    return bool(levels.min(initial=np.inf) > best.uneven_power * channel.mean_energy)


def _known_symbols_slip(still: Reading, *, is_still: bool) -> bool:
    lock, alignment = still.lock, still.alignment
    due = Expectation.of(lock.opening_taps(alignment), lock.wide.known[0], still.channel.n0, 1)
    known = Known(alignment.samples, due.samples, due.weighted)
    directions = known, known.backwards()
    return any(has_slipped(each, ROWS * lock.length, lambda: is_still) for each in directions)
