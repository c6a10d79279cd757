"""Writes an estimate as a profile to start from. Comments say what is left to the user."""

import textwrap
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from testbed.dsp.arrays import Complexes, phasors
from testbed.link.constellation import Constellation, constellation
from testbed.link.formats.description import LEAST_KNOWN_SYMBOLS
from testbed.pipeline.blind.estimate import Estimate
from testbed.pipeline.blind.runs import runs_of

_STAND_IN_RATE_HZ = 1e6
_STAND_IN_ROLLOFF = 0.35  # The commonest. The receiver's equaliser makes up for a wrong one.
_MOST_KNOWN_SYMBOLS = 2048  # More would fill the screen, and no receiver needs them.
_MOST_KNOWN_PARTS = 256
_WIDTH = 96
_GUESS = "  # A guess: the spectrum does not show it."
_UNPROVEN = "  # A guess: the receiver does not lock to it."


def profile_text(estimate: Estimate, sample_rate_hz: float | None) -> str:
    """It holds no text from the recording, so nothing there can pass for a key."""
    return "\n".join([*_waveform(estimate, sample_rate_hz), *_frame(estimate), ""])


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="  # ", subsequent_indent="  # ")


def _number(value: float, digits: int) -> str:
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def _waveform(estimate: Estimate, sample_rate_hz: float | None) -> Iterator[str]:
    rate_hz, per_symbol = sample_rate_hz or _STAND_IN_RATE_HZ, estimate.samples_per_symbol
    yield "waveform:"
    if not sample_rate_hz:
        yield from _comment(
            "The recording gives no sample rate, so this one is a stand-in. For true frequencies, "
            "run info again with --set waveform.sample_rate_hz=HZ."
        )
    yield f"  sample_rate_hz: {_number(rate_hz, 15)}"
    symbol_rate = _number(rate_hz / per_symbol, 15 if per_symbol == 1 else 6)
    is_locked = estimate.modulation or estimate.is_ours
    yield f"  symbol_rate_hz: {symbol_rate}{'' if is_locked else _UNPROVEN}"
    rolloff, centre_hz = estimate.rolloff or _STAND_IN_ROLLOFF, estimate.centre_cycles * rate_hz
    step_hz = 10 ** np.floor(np.log10(1e-4 * rate_hz / per_symbol))
    doubt = "" if estimate.is_centre_sure else _GUESS
    yield f"  center_offset_hz: {_number(round(centre_hz / step_hz) * step_hz, 9)}{doubt}"
    if estimate.is_rectangular:
        yield "  pulse: rectangular"
    elif per_symbol != 1 and estimate.modulation != "gmsk":
        yield f"  rolloff: {rolloff:g}{_GUESS * (estimate.rolloff is None)}"


def _frame(estimate: Estimate) -> Iterator[str]:
    yield "frame:"
    if estimate.modulation is None:
        yield f"  modulation: qpsk{_UNPROVEN}"
    elif estimate.may_be_paired:
        yield "  modulation: gmsk  # A guess: msk locks too, and oqpsk at half this rate."
    else:
        yield f"  modulation: {estimate.modulation}"
    if estimate.turn_per_symbol_deg:
        turn = f"{estimate.turn_per_symbol_deg:g}"
        yield f"  turn_per_symbol_deg: {turn}  # Or -{turn}, which differs only in the bits."
    frames = estimate.frames
    if estimate.is_ours:
        yield from _comment("These are the testbed's own packets. Add the sender's other keys.")
        return
    if not (frames and estimate.modulation and frames.is_known.sum() >= LEAST_KNOWN_SYMBOLS):
        period = f" Something repeats every {estimate.period_symbols or 0:g} symbols."
        yield from _comment(
            "No preamble could be read. If you know one, give a layout in place of the next line."
            + (period if estimate.period_symbols else "")
        )
        yield "  stream: true"
        return
    if frames.is_variable:
        yield "  variable_length: true"
    yield from _comment(
        f"The known symbols are those that repeat in {len(frames.starts):,} frames. A payload that "
        "repeats looks like a preamble too. Their rotation, and so the bit mapping, cannot be told "
        "blindly: the bits here and in a replay may not be the sender's."
    )
    known = frames.known.copy()
    if frames.is_known.mean() > 0.98:
        known[len(known) // 2 :] = np.nan
        yield from _comment(
            "The whole frame repeats, so where it starts and where its data begins are guesses."
        )
    known[np.cumsum(frames.is_known) > _MOST_KNOWN_SYMBOLS] = np.nan
    for start, _ in runs_of(frames.is_known)[_MOST_KNOWN_PARTS:][:1]:
        known[start:] = np.nan
    yield "  layout:"
    yield from _layout(known, constellation(estimate.modulation), estimate.removed_turn_deg)


def _layout(known: Complexes, points: Constellation, turn_deg: float) -> Iterator[str]:
    """Each known part goes with the data before it, so that pilots fold into a repeat."""
    groups, place = [], 0
    for start, stop in runs_of(~np.isnan(known)):
        turns = phasors(np.radians(turn_deg) * np.arange(start, stop)) if turn_deg else None
        data = [f"- data: {start - place}"] if start else []
        groups.append([*data, *_known_part(known[start:stop], points, turns)])
        place = stop
    if place < len(known):
        groups.append([f"- data: {len(known) - place}"])
    for lines, alike in groupby(groups):
        if (count := len(list(alike))) > 1:
            lines = [f"- repeat: {count}", "  parts:", *(f"    {line}" for line in lines)]
        yield from (f"    {line}" for line in lines)


def _known_part(values: Complexes, points: Constellation, turns: Complexes | None) -> list[str]:
    """As bits where they lie on the data's points, and otherwise as they were on the air."""
    nearest = points.slice(values.astype(np.complex64))
    if np.mean(np.abs(values - nearest) < min(0.3, 0.35 * points.least_distance)) >= 0.9:
        if turns is not None:  # Bits would hold for only one sign of the turn.
            return _values(nearest * turns)
        bits = "".join(map(str, points.demodulate(nearest)))
        words = " ".join(textwrap.wrap(bits, 8 * points.bits_per_symbol))
        return _folded(f"- bits: '{words}'")
    on_air = values if turns is None else values * turns
    # Most preambles are PSK of some order, and measured values would keep their noise.
    psk = phasors(np.rint(np.angle(on_air) * 4 / np.pi) * np.pi / 4)
    return _values(psk if np.all(np.abs(on_air - psk) < 0.2) else on_air)


def _values(on_air: Complexes) -> list[str]:
    return _folded(f"- known: [{', '.join(map(_value, on_air.tolist()))}]")


def _value(value: complex) -> str:
    real, imaginary = round(value.real, 3) + 0.0, round(value.imag, 3)
    return f"{real:g}{imaginary:+g}j" if imaginary else f"{real:g}"


def _folded(line: str) -> list[str]:
    return textwrap.wrap(line, _WIDTH - 8, subsequent_indent="    ", break_on_hyphens=False)
