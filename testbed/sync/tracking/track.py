"""Refines phase, gain, DC offset and clock against what the receiver expects to have arrived."""

from functools import lru_cache

import numpy as np

from testbed.dsp.arrays import Complexes, Integers, energy, padded, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.records import record, replace
from testbed.sync.alignment import Alignment, arriving, in_order, knot_symbols
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.tracking.segment_fit import (
    SUMS,
    fit_segments,
    refitted_dc,
    segment_snr,
    segment_sums,
)
from testbed.sync.tracking.wander import on_bent_clock

# The phase is measured in segments this long, or half as long where the gain moves too. That is
# short against an oscillator's wander, and their number is held down for speed.
_SEGMENT_SYMBOLS, _MOST_SEGMENTS = 128, 64
# They are cut finer while the walk of phase and gain in them adds this share to the noise, 0.2 dB.
_FINER, _MISSED_NOISE = 4, 0.05
_LEAST_SEGMENT_SNR = 4.0  # 6 dB. Under it, a phase loop slips cycles.
# A correction that would take less than this share off the noise, 0.01 dB, is not worth making.
_TOLERATED_NOISE = 0.003
# Thin training shows only a little of what a slide costs the data. So a correction is also made
# whenever it is this sure, as a chi-square, which matters only beyond the default packet's length.
_SURE_RETIMING = 32


@record
class Expectation:
    """What should have arrived, and the same over the covariance of everything else."""

    samples: Complexes  # (antennas, time), after the mixing.
    weighted: Complexes
    # The precision of a sample up to `sure_samples`, and after.
    precisions: tuple[float, float]
    sure_samples: int

    @staticmethod
    def of(
        taps: Complexes, sent: Complexes, noise: float, variance: float, sure_symbols: int = 0
    ) -> "Expectation":
        """`sent` errs by `variance`, except in its first `sure_symbols`.

        That error passes through the channel too, so it is strongest where the signal is.
        """
        count, sure, rest = ROWS * len(sent), ROWS * sure_symbols, variance * energy(taps)
        if rest > noise / 2:
            bins = fast_length(len(sent) + taps.shape[1])
            response, spectrum = dft(single(in_order(taps)), ROWS * bins), dft(single(sent), bins)
            spectra = _shaped(response, spectrum, noise, variance)
            samples, weighted = idft(spectra)[..., :count]
        else:  # The noise is nearly all the rest, and it is white.
            samples = arriving(taps, sent)
            weighted = samples * np.float32(1 / (noise + rest))
        if sure:
            np.multiply(samples[:, :sure], 1 / noise, out=weighted[:, :sure])
        return Expectation(samples, weighted, (1 / noise, 1 / (noise + rest)), sure)

    @staticmethod
    def through(
        channel: ChannelEstimate, sent: Complexes, variance: float, sure: int = 0, start: int = 0
    ) -> "Expectation":
        """The same for a channel that may move, whose first knot lies at `sent[start]`."""
        noise, length = channel.n0, channel.taps.shape[3]
        if channel.motion is None:
            return Expectation.of(channel.still_taps[:, 0], sent, noise, variance, sure)
        covered = (len(channel.taps) - 1) * channel.motion.spacing
        rows = channel.echoed(padded(sent, length - 1, 0)[start:][: covered + length - 1])
        samples = in_order(padded(rows, start, len(sent) - start - rows.shape[1]))
        precisions = 1 / noise, 1 / (noise + variance * channel.mean_energy)
        weighted = samples * precisions[1]
        weighted[:, : ROWS * sure] *= precisions[0] / precisions[1]
        return Expectation(samples, weighted, precisions, ROWS * sure)

    def within(self, alignment: Alignment) -> "Expectation":
        """Samples that were weighed down have as little say."""
        if alignment.weights is None:
            return self
        weights = alignment.weights.repeat(KNOT_SAMPLES)[: self.samples.shape[1]]
        return replace(self, weighted=self.weighted * weights)


@compiled
def _shaped(response: Complexes, sent: Complexes, noise: float, variance: float) -> Complexes:
    """At two samples a symbol, bins k and k + N hold the same symbols, and so the same error."""
    count, (antennas, bins) = len(sent), response.shape
    spectra, precision = np.empty((2, antennas, bins), np.complex64), np.zeros(count, np.float32)
    for antenna in range(antennas):
        for start in range(0, bins, count):
            half = response[antenna][start:]
            for k in range(count):
                precision[k] += squared(half[k])
    for k in range(count):
        precision[k] = np.float32(1) / (
            np.float32(noise) + np.float32(variance / ROWS) * precision[k]
        )
    for antenna in range(antennas):
        for start in range(0, bins, count):
            half, plain = response[antenna][start:], spectra[0, antenna][start:]
            weighted = spectra[1, antenna][start:]
            for k in range(count):
                plain[k] = value = half[k] * sent[k]
                weighted[k] = complex(value.real * precision[k], value.imag * precision[k])
    return spectra


def track(
    alignment: Alignment,
    expected: Expectation,
    symbols: range,
    *,
    follow_gain: bool = False,
    must_retime: bool = False,
) -> tuple[Alignment, float]:
    """Judged on these symbol periods. Also gives the share of the noise that this took away."""
    expected, heard = expected.within(alignment), alignment.samples
    sure_knots, before = (
        expected.sure_samples // KNOT_SAMPLES,
        (alignment.phase_rad, alignment.gain),
    )
    follow_gain |= alignment.gain_moves
    for edges in _segmentations(symbols, expected.samples.shape[1], follow_gain):
        sums = np.empty((len(heard), SUMS, len(edges) - 1), complex)
        for antenna in range(len(heard)):
            compared = heard[antenna], expected.samples[antenna], expected.weighted[antenna]
            segment_sums(*compared, alignment.dc_shape, alignment.correction, edges, sums[antenna])
        phase_rad, gain, turn, (gained, by_phase, by_gain, bend), clock = fit_segments(
            sums, edges, *before, follow_gain
        )
        missed = by_phase + (by_gain if alignment.gain_moves else 0)
        if missed < _MISSED_NOISE or segment_snr(sums) < _FINER * _LEAST_SEGMENT_SNR:
            break
    late, growth, retiming_gain, rad_per_symbol, timings = clock
    dc_offset = refitted_dc(
        alignment.dc_offset, alignment.unmixing, sums, turn, edges, sure_knots, *expected.precisions
    )
    moved = replace(
        alignment,
        phase_rad=phase_rad,
        gain=gain,
        dc_offset=dc_offset,
        late_per_symbol=growth,
        bend_rad=bend,
    )
    samples = KNOT_SAMPLES * (edges.item(-1) - edges.item(0))
    # Whatever bends a clock bends the carrier far more.
    if (bend or moved.wander is not None) and (
        bent := on_bent_clock(moved, timings, edges, rad_per_symbol)
    ):
        return bent[0], (gained + bent[1] / 2) / samples
    if retiming_gain < min(_TOLERATED_NOISE * samples, _SURE_RETIMING) and not must_retime:
        return moved, gained / samples
    phase_rad -= rad_per_symbol * (late + growth * knot_symbols(len(phase_rad)))
    return moved.retimed(late, growth), (gained + retiming_gain / 2) / samples


@lru_cache(maxsize=64)
def _segmentations(symbols: range, expected_samples: int, follow_gain: bool) -> list[Integers]:
    """Edges in knots, ever finer. A line and a walk about it need three segments, and a gain or a
    bend one more.
    """
    first = -(-ROWS * symbols.start // KNOT_SAMPLES)
    knots = min(ROWS * symbols.stop, expected_samples) // KNOT_SAMPLES - first
    size = _SEGMENT_SYMBOLS // (1 + follow_gain) * ROWS // KNOT_SAMPLES
    counts = [min(max(knots // size, 3 + follow_gain), _MOST_SEGMENTS, knots)]
    while _FINER * counts[-1] <= knots // 2:
        counts.append(_FINER * counts[-1])
    return [first + np.arange(count + 1) * knots // count for count in counts]
