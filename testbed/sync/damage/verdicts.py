"""Puts the tests together for each kind of frame."""

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers, median_of
from testbed.sync.alignment import ROWS, in_order
from testbed.sync.damage.ending import TAIL_SYMBOLS, ends_early, symbol_powers
from testbed.sync.damage.lead import lead_breaks
from testbed.sync.damage.pilots import pilot_slip
from testbed.sync.damage.prefix import prefix_slip
from testbed.sync.damage.slips import SUSPECT, has_changed, training_slip
from testbed.sync.damage.steadiness import REACH_SYMBOLS, is_steady
from testbed.sync.damage.timing import timing_steps
from testbed.sync.described.lock import Reading
from testbed.sync.events import Loss
from testbed.sync.measurements import Measurements
from testbed.sync.packet import PacketAligner

SURE = 12.0  # A log-likelihood ratio, of a tail's silence.
_UNEVEN = 4  # Over its median. In a tail's length, even twice the noise seldom reaches it.


def packet_damage(
    coarse: PacketAligner,
    aligner: PacketAligner,
    compared: tuple[Complexes, Complexes, Complexes],
    gone: int,
    absence: float,
) -> Loss | None:
    """The last three are what `vanishing_point` took and gave, for the block."""
    frame, alignment, measured = aligner.frame, aligner.alignment, aligner.measurements

    def is_steady_up_to(symbol: int) -> bool:
        return is_steady(symbol_powers(alignment, range(frame.prefix_symbols, symbol)))

    is_broken = aligner.lead_moves and lead_breaks(*coarse.lead_as_foretold())
    if is_broken and is_steady_up_to(frame.lead_symbols):
        return Loss.SLIPPED
    # Fading can make a channel resemble itself, as far away as its window is long.
    window = ROWS * frame.prefix_symbols
    least_slip = window if aligner.lead_moves else 2
    if absence > SUSPECT and training_slip(*compared, gone, least_slip):
        return Loss.SLIPPED
    # Past a slip near the end, too little training is left to show it.
    delay = round(
        (measured.start_sample - alignment.sample_of(0)) / alignment.symbol_period_samples
    )
    prefix = range(frame.lead_symbols + delay, frame.block_span.start + delay)
    if late := prefix_slip(alignment, prefix, frame.body_symbols, measured.flatness):
        # Training vouches that no other path has taken over.
        is_still = frame.data_share < 1 and not (aligner.lead_moves or has_changed(*compared))
        if abs(late) > window or (is_still and is_steady_up_to(frame.packet_symbols - window)):
            return Loss.SLIPPED
    is_short = ends_early(alignment, range(prefix.start, frame.packet_symbols), measured)
    return Loss.DROPPED if is_short else None


def described_damage(
    still: Reading, loud_symbols: int, silent_tail: float, last: Measurements | None
) -> Loss | None:
    """`still` is a reading on still taps, and `loud_symbols` the frame less any known silence.

    `last` is of a frame just before, which tells of the transmitter's and the channel's habits.
    """
    lock, measured = still.lock, still.measurements
    # The coarse clock, since tracking follows a slip, and runs wild in silence.
    coarse = still.coarse.cleaned_like(still.alignment)
    first = round((measured.start_sample - coarse.sample_of(0)) / coarse.symbol_period_samples)
    first = min(max(first, lock.margin_symbols), lock.margin_symbols + lock.length)
    sent = range(first, first + loud_symbols)
    powers = symbol_powers(coarse, sent)
    late = pilot_slip(lock.block, still.estimates.soft[0], lock.length)
    if abs(late) > lock.length or (late and is_steady(powers)):
        return Loss.SLIPPED
    is_tail_silent = bool(last and last.ends_whole) and silent_tail > SURE
    is_tail_silent = is_tail_silent and is_steady(powers[:-TAIL_SYMBOLS][-REACH_SYMBOLS:])
    if is_tail_silent or ends_early(coarse, sent, measured):
        return Loss.DROPPED
    if last and last.doppler_spread_cycles:  # A null that crosses the band swings the timing.
        return None
    samples = coarse.samples[:, ROWS * sent.start : ROWS * sent.stop]
    # The whole frame gives the better response, unless a slip has spoilt it.
    responses = in_order(still.channel.taps[0, :, 0]), lock.opening_response(coarse)
    steps = (step for each in responses for step in timing_steps(samples, each))
    around = (powers[max(0, step - REACH_SYMBOLS) : step + REACH_SYMBOLS] for step in steps)
    return Loss.SLIPPED if any(map(is_steady, around)) else None


def is_explained(damage: Loss, best: Reading, loud_symbols: int) -> bool:
    """Whether a channel that moves smoothly leaves only noise, and for a drop, never silence.

    Fading can pass any one test for damage. No slip leaves the residual even, since no tap jumps.
    """
    channel, first = best.channel, best.lock.length - 1
    if channel.motion is None or loud_symbols - first < TAIL_SYMBOLS:
        return False
    inside = np.s_[:, first + (loud_symbols - first) % TAIL_SYMBOLS : loud_symbols]
    left = channel.residual(best.believed[0])[inside]
    noise, heard = (
        block_powers(x, TAIL_SYMBOLS) for x in (left, channel.observation.samples[inside])
    )
    most = _UNEVEN * median_of(noise)
    return bool(noise.max() < most and (damage is Loss.SLIPPED or most < heard.min()))
