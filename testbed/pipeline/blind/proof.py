"""Proves a guess at a signal, by locking the receiver of streams to it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import entr

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes, Floats, Mask, padded, power, tone
from testbed.dsp.transforms import dft
from testbed.link.constellation import Constellation
from testbed.link.formats.settings import FrameSettings
from testbed.link.formats.stream import StreamFormat
from testbed.link.waveform import Waveform
from testbed.pipeline.blind.runs import runs_of
from testbed.profile.model import Profile
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.estimators.least_squares import LEAST_SQUARES
from testbed.sync.described.aligner import DescribedAligner
from testbed.sync.events import LostPacket, Packet
from testbed.sync.scanner import Scanner

# Nats a symbol. QPSK explains 16-QAM with up to 0.3 to spare, and no constellation another better.
_LEAST_MARGIN = 0.4
_LEAST_USE = 0.6  # Of the points. A signal that uses half of them has another constellation.
_MOST_STRETCH = 4  # Of errors along a point over those across it. More means other rings.
_MOST_BIAS = 0.2  # Of the errors' power, in each point's mean. 16-APSK has 0.5 against 16-QAM.
_FLAW = 0.002  # An error's power that is too small to come from other points.
_WRONG_RATE, _LEAST_CONTRAST = 0.93, 1.5
_LEAST_SYMBOLS = 200
_PAD_SYMBOLS, _EDGE_SYMBOLS = 32, 12  # Of silence about a burst, and of symbols kept past a lock.
RESPONSE_BINS = 256


@dataclass(frozen=True)
class Locked:
    """Soft symbols without their turn, on one grid of time, and zero where there was no lock."""

    points: Constellation
    symbols: Complexes
    is_on: Mask
    times: Floats  # Of each, in symbol periods.
    noise_variance: float
    snr: float
    per_symbol: float
    carrier_cycles: float
    power_response: Floats  # Of pulse and channel, over twice the symbol rate.


def locked(
    samples: Complexes, is_on: Mask, waveform: Waveform, frame: FrameSettings
) -> Locked | None:
    """Each stretch where it `is_on` is received alone. None if the guess is not borne out."""
    blocks = _blocks(samples, is_on, waveform, frame)
    blocks = [each for each in blocks if each.part and each.part.margin_nats > _LEAST_MARGIN]
    if not blocks:
        return None
    sizes = [len(each.part.kept) ** 2 for each in blocks if each.part]
    rates = ((e.measurements.symbol_period_samples, e.measurements.carrier_cycles) for e in blocks)
    per_symbol, carrier_cycles = np.average([*rates], axis=0, weights=sizes).tolist()
    symbols, is_held, times = _on_one_grid(blocks, per_symbol, len(samples))
    is_held = _to_the_edges(is_held, power(symbols) / power(frame.points.points).min())
    points, used = frame.points, symbols[is_held]
    noise = float(np.median(power(used - points.slice(used)))) / math.log(2)
    if not _is_borne_out(points, [symbols[start:stop] for start, stop in runs_of(is_held)], noise):
        return None
    response = sum(power(dft(e.measurements.impulse_responses[0], RESPONSE_BINS)) for e in blocks)
    return Locked(
        points,
        symbols,
        is_held,
        times,
        noise,
        _snr(blocks),
        per_symbol,
        carrier_cycles,
        np.asarray(response),
    )


def needs_its_rate(
    found: Locked, samples: Complexes, is_on: Mask, waveform: Waveform, frame: FrameSettings
) -> bool:
    """Whether a wrong rate fits worse. BPSK stays on its axis between its symbols too, and offset
    QPSK near the corners, so either can be locked to at any rate.
    """
    wrong = waveform.taken_as(type(waveform), symbol_rate_hz=_WRONG_RATE * waveform.symbol_rate_hz)
    return found.snr > _LEAST_CONTRAST * _snr(_blocks(samples, is_on, wrong, frame))


def holds_our_packets(samples: Complexes, waveform: Waveform) -> bool:
    """Interleaved symbols look like noise to a blind lock, but a header is proof too."""
    frame = Profile.model_validate({}).frame_format()
    events = Scanner(frame, waveform, 0.0).events([Chunk(samples, 0)])
    return any(isinstance(each, Packet | LostPacket) and each.header for each in events)


def _blocks(
    samples: Complexes, is_on: Mask, waveform: Waveform, frame: FrameSettings
) -> list[Packet]:
    scanner = Scanner(StreamFormat(frame), waveform, 0.0, mitigates=False)
    events = scanner.events(_bursts(samples, is_on, waveform.samples_per_symbol))
    return [each for each in events if isinstance(each, Packet)]


def _snr(blocks: list[Packet]) -> float:
    return float(np.median([each.measurements.snr for each in blocks] or 0))


def _is_borne_out(points: Constellation, runs: list[Complexes], noise: float) -> bool:
    """A lock also holds on what is only like the constellation."""
    used = np.concatenate(runs)
    decided = points.slice(used)
    errors = (used - decided) * decided.conj()
    errors -= errors.mean()
    _, labels, counts = np.unique(decided, return_inverse=True, return_counts=True)
    sums = np.bincount(labels, errors.real) + 1j * np.bincount(labels, errors.imag)
    bias = (np.sum(power(sums) / counts) - len(counts) * noise) / len(used)
    along, across = np.median(errors.real**2), np.median(errors.imag**2) * used.imag.any()
    # Each burst has its own phase, so two points may pass for four.
    shares = (np.unique(points.slice(each), return_counts=True)[1] / len(each) for each in runs)
    variety = np.average([entr(each).sum() for each in shares], weights=[*map(len, runs)])
    return bool(
        len(used) >= _LEAST_SYMBOLS
        and math.exp(variety) > _LEAST_USE * len(points.points)
        and (not across or along < _MOST_STRETCH * across + _FLAW)
        and bias < _MOST_BIAS * noise + _FLAW
    )


def _bursts(samples: Complexes, is_on: Mask, per_symbol: float) -> Iterator[Chunk]:
    pad, edge = round(_PAD_SYMBOLS * per_symbol), round(2 * per_symbol)
    for start, stop in runs_of(is_on).tolist():
        start, stop = max(start - edge, 0), min(stop + edge, len(samples))
        before, after = pad * (start > 0), pad * (stop < len(samples))
        yield Chunk(padded(samples[start:stop], before, after), start - before, gap=True)


def _on_one_grid(
    blocks: list[Packet], per_symbol: float, samples: int
) -> tuple[Complexes, Mask, Floats]:
    """A block that goes on from the last follows it exactly, and any other lies at its own time."""
    count = round(1.05 * samples / per_symbol) + 2 * _PAD_SYMBOLS
    symbols, is_held, times = (
        np.zeros(count, np.complex64),
        np.zeros(count, bool),
        np.arange(count * 1.0),
    )
    place, late = 0, 0.0
    for each in blocks:
        assert each.part is not None
        kept, measured = each.part.kept, each.measurements
        first = measured.start_sample / per_symbol
        place = (
            max(place, 0, round(first - late))
            if abs(first - late - place) > 0.75 or each.part.starts_lock
            else place
        )
        soft, margin = _linear_symbols(each)
        places = np.arange(-_EDGE_SYMBOLS, len(kept) + _EDGE_SYMBOLS)
        places = places[
            (margin + kept.start + places >= 0) & (margin + kept.start + places < len(soft))
        ]
        places = places[(place + places >= 0) & (place + places < count)]
        places = places[(places >= 0) | ~is_held[place + places]]
        symbols[place + places] = soft[margin + kept.start + places]
        times[place + places] = first + places * measured.symbol_period_samples / per_symbol
        is_held[place : place + len(kept)] = True
        place = min(place + len(kept), count)
        late = times[place - 1] + 1 - place
    end = min(count, max(place + _EDGE_SYMBOLS, round(samples / per_symbol - late)))
    return symbols[:end], is_held[:end], times[:end]


def _to_the_edges(is_held: Mask, levels: Floats) -> Mask:
    """A lock ends only near a burst's edge. `levels` are powers over that of the weakest point."""
    exact = np.zeros_like(is_held)
    for start, stop in runs_of(is_held).tolist():
        start = max(start - _EDGE_SYMBOLS, 0)
        sums = np.append(0, np.cumsum(levels[start : stop + _EDGE_SYMBOLS].clip(max=1) - 0.5))
        first = int(np.argmin(sums[: len(sums) // 2]))
        exact[start + first : start + first + max(int(np.argmax(sums[first:])), 1)] = True
    return exact


def _linear_symbols(block: Packet) -> tuple[Complexes, int]:
    """They keep the values of a preamble that lies off the points. Also how many come first."""
    aligner, prior = cast(DescribedAligner, block.acquisition.aligner), block.observation.prior
    assert prior.taps is not None
    assert prior.noise_variance is not None
    lock, margin = aligner.lock, aligner.lock.margin_symbols
    wide = lock.wide_channel(aligner.alignment, prior.taps[0, :, 0], prior.noise_variance.item(0))
    soft = linear_estimates(wide).soft[0]
    if prior.motion is not None:
        soft[lock.inside] = linear_estimates(LEAST_SQUARES.first(block.observation)).soft[0]
    turn_rad = float(np.angle(lock.block.phasors[1]))
    soft = soft * tone(-turn_rad, len(soft), margin * turn_rad)
    return soft.real + 0j if lock.block.is_offset else soft, margin
