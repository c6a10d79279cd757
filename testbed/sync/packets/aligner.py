"""Aligns a packet whose header has been read."""

import cmath

import numpy as np

from testbed.batches import Steps
from testbed.dsp.arrays import Complexes, energy, mean_of, power
from testbed.dsp.convolution import filtered
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.link.formats.packet import PacketFormat
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.normal_equations import NormalEquations
from testbed.receivers.observation import Lead, Observation
from testbed.records import cached_property, record, replace, with_cache
from testbed.sync.alignment import Alignment, in_order
from testbed.sync.damage.slips import Known
from testbed.sync.disturbance.findings import Findings
from testbed.sync.disturbance.removal import (
    has_no_bursts,
    mitigated,
    nothing_found,
)
from testbed.sync.echoes import Overlong, echoes_in, overlong
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.measurements import Measurements, delay_profile
from testbed.sync.packets.lead import known_rows, lead_noise, lead_prior
from testbed.sync.plain_link import PlainLink
from testbed.sync.remixing import remixed_prior, whitened_by_expected, whitened_by_known
from testbed.sync.tracking.outward import Foresight, further, tolerated_variance
from testbed.sync.tracking.steady import steadied
from testbed.sync.tracking.track import Expectation, track

_PULL_RAD = 1.0  # The tracker follows a phase that is off by up to this.
_LINEAR_SYMBOLS = 0.33  # The clock's step is linearised, which holds up to about this slide.
# Each half of the lead differs from their mean by this share when a default packet has lost a
# tenth of its correlation. Slower motion is left to the passes.
_MOVED_SHARE, _MOVED_DEVIATIONS = 1e-3, 5
_CARRIER_STEPS = 8  # To a cycle over the packet, which leaves its end within the tracker's pull.
_ECHOING_NOISE = 1.2  # Three deviations of the ratio, on the shortest preamble.


def _shrunk(equations: NormalEquations) -> Complexes:
    """Taps at the level with which the rest of the packet will bear them out, without their error.

    At a code's SNR that error is a tenth of many taps' energy, and would pass for a fade.
    """
    return equations.taps * (equations.channel_energy / equations.fitted_energy)


@record
class PacketAligner:
    """Once its header is read, all of a packet's `lead` is known and serves as training."""

    frame: PacketFormat
    lead: Complexes
    alignment: Alignment
    findings: Findings | None = None
    is_routine: bool = False

    def acquired(self) -> Steps[tuple["PacketAligner", Known]]:
        """Tracks the known symbols outward from the lead. Also gives the block's training.

        The carrier counts as steady until a round's symbols arrive otherwise than it foretold.
        """
        frame, (aligner, equations) = self.frame, self._without_lead_turn()
        known, whole = self._with_lead(frame.pilot), range(frame.packet_symbols)
        trusted, is_steady, slid_symbols = range(frame.lead_symbols), True, 0.0
        snr = equations.fitted_energy / lead_noise(equations, aligner.alignment)
        foresight = Foresight.even(trusted, 2 * snr * len(trusted))
        while trusted != whole or slid_symbols > _LINEAR_SYMBOLS:
            least, most = further(trusted, whole, foresight, tolerated_variance(QPSK))
            reach, before = most if is_steady else least, aligner.alignment
            yield
            sent, noise = known[: reach.stop], lead_noise(equations, before)
            expected = Expectation.of(
                _shrunk(equations), sent, noise, frame.data_share, frame.lead_symbols
            )
            yield
            # Decisions side with the clock that they were made on, so that must have no bias.
            tracked, _ = track(before, expected, reach, must_retime=reach == whole)
            yield
            heard = Known(tracked.samples, expected.samples, expected.within(tracked).weighted)
            training = heard.part(slice(ROWS * frame.block_span.start, ROWS * reach.stop))
            moved_rad = (tracked.phase_rad - before.phase_rad)[: ROWS * reach.stop // KNOT_SAMPLES]
            if len(reach) > len(least) and (
                np.abs(moved_rad).max() > _PULL_RAD or training.has_changed
            ):
                is_steady = False
                continue
            change = tracked.symbol_period_samples / before.symbol_period_samples - 1
            slid_symbols = 0 if trusted == whole else len(reach) * abs(change)
            aligner, trusted = PacketAligner(frame, self.lead, tracked), reach
            equations = aligner.equations
            foresight = heard.foresight if trusted != whole else foresight
        return aligner, training

    @property
    def noise_power(self) -> float | None:
        return self.alignment.as_captured(self.equations.noise_power)

    def on(self, link: PlainLink | None) -> "PacketAligner":
        """Routine, if its lead leaves no more than that link's noise."""
        if (
            link
            and link.allows(self.noise_power, ROWS * self.equations.symbols)
            and not self.lead_moves
        ):
            return with_cache(self, is_routine=True)
        return self

    def locked_to(self, channel: ChannelEstimate) -> tuple["PacketAligner", float]:
        """Tracks the known symbols through a given channel. Also gives their level against it."""
        frame, alignment = self.frame, self.alignment
        known = self._with_lead(frame.pilot)
        expected = Expectation.through(channel, known, frame.data_share, frame.lead_symbols)
        # Fading may have put the carrier off by more than tracking can pull in.
        products = (alignment.samples[:, : ROWS * len(known)] * expected.weighted.conj()).sum(0)
        lines = dft(products, fast_length(_CARRIER_STEPS * len(products)))
        peak = int(np.argmax(power(lines)))
        alignment = alignment.turned(2 * np.pi * ROWS * np.fft.fftfreq(len(lines))[peak])
        alignment = replace(alignment, phase_rad=alignment.phase_rad + np.angle(lines[peak]))
        for reach in (len(known) // 5, len(known), len(known)):
            alignment = track(alignment, expected, range(max(reach, frame.lead_symbols)))[0]
        heard = np.vdot(expected.weighted, alignment.samples[:, : ROWS * len(known)])
        level = abs(heard) / abs(np.vdot(expected.weighted, expected.samples))
        return replace(self, alignment=alignment), float(level)

    def observation(self, block: Block) -> Observation:
        frame, alignment = self.frame, self.alignment
        prior = lead_prior(self.equations, alignment, self._known_lead())
        if (
            alignment.weights is not None
            and alignment.added is None
            and block.interleaver is not None
        ):
            # A burst that was turned down takes the signal's place, which the lead does not show.
            spoilt = mean_of(1 - alignment.weights) * self.equations.fitted_energy
            noise = lead_noise(self.equations, alignment)
            added = spoilt / (len(alignment.rows) * alignment.noise_share)
            prior = replace(prior, noise_variance=np.full(len(alignment.rows), noise + added))
        return alignment.observation(block, frame.block_span, frame.prefix_symbols, prior)

    def whitened(self, *, looks_ahead: bool = False) -> "PacketAligner":
        """With the antennas mixed by the whole lead."""
        if self.alignment.antennas == 1:
            return self
        taps = self.equations.taps
        alignment = whitened_by_known(self.alignment, self.lead, taps, looks_ahead=looks_ahead)
        return replace(self, alignment=alignment)

    def realign(
        self, channel: ChannelEstimate, beliefs: Beliefs
    ) -> tuple[Observation, "PacketAligner", float]:
        frame, block = self.frame, channel.observation.block
        sent = beliefs.posterior_mean[0]
        if block.interleaver is not None:  # The estimator needs that spectrum too.
            sent = idft(beliefs.spectrum(block, len(block), of_posterior=True))
        moved, gained = self.refitted(channel, sent, beliefs.error_variance)
        prior = remixed_prior(channel.observation.prior, self.alignment, moved.alignment)
        prior = replace(prior, lead=moved._known_lead())
        if moved.alignment.added is not None and channel.motion is None:
            noise = lead_noise(moved.equations, moved.alignment)
            prior = replace(prior, noise_variance=np.full(len(channel.noise_variance), noise))
        again = moved.alignment.observation(block, frame.block_span, frame.prefix_symbols, prior)
        return again, moved, gained

    def steadied(self, channel: ChannelEstimate) -> tuple["PacketAligner", ChannelEstimate] | None:
        steady = steadied(self.alignment, channel, findings=self.findings)
        return steady and (replace(self, alignment=steady[0]), steady[1])

    def measured(self, channel: ChannelEstimate, first: Measurements) -> Measurements:
        """The lead gives the truer Es/N0, since no decision has a part in it."""
        measured = first.realigned(self.alignment, channel)
        kept_share = self.findings and self.findings.kept_share
        # Only now is the noise alone left, or the taps known to be still.
        if channel.motion is None and (kept_share or first.doppler_spread_cycles):
            taps, error = self.equations.taps[np.newaxis], self.equations.tap_error_power
            measured = measured.through(self.alignment, self.measurements.snr, taps, error)
        return measured.cleaned(self.findings)

    def refitted(
        self, channel: ChannelEstimate, block_sent: Complexes, variance: float
    ) -> tuple["PacketAligner", float]:
        """To a block that errs by `variance`. Also the share of the noise that this removed."""
        frame, sent = self.frame, self._with_lead(block_sent)
        expected = Expectation.through(channel, sent, variance, frame.lead_symbols)
        tracked, gained = track(self.alignment, expected, symbols := range(frame.packet_symbols))
        if self.is_routine and has_no_bursts(tracked, expected):
            return replace(self, alignment=tracked, findings=nothing_found(tracked)), gained
        alignment, findings = mitigated(tracked, expected, symbols, channel, sent, variance)
        # What was removed or restored rests on these beliefs, so better ones always gain.
        gained = gained if alignment is tracked else 1.0
        # A residual that the symbols' errors drown would have the signal nulled.
        end = frame.lead_symbols if channel.is_drowned_by(variance) else frame.packet_symbols
        alignment, nulled = whitened_by_expected(
            alignment, expected.samples, range(frame.prefix_symbols, end)
        )
        return PacketAligner(frame, self.lead, alignment, findings), gained + nulled

    @cached_property
    def measurements(self) -> Measurements:
        equations, taps = self.equations, self.equations.taps
        snr = equations.channel_energy / lead_noise(equations, self.alignment)
        knots, error = taps.astype(np.complex64)[np.newaxis], equations.tap_error_power
        strongest_symbols = int(delay_profile(knots).argmax()) / ROWS
        return Measurements.of(self.alignment, strongest_symbols, snr, knots, error)

    def overlong(self) -> Overlong | None:
        """Echoes repeat with the preamble and noise does not, which is a quick first test.

        The header then shows them. Distortion would put false ones into a maximal sequence.
        """
        frame, equations, rows = self.frame, self.equations, self._rows
        periods = rows[:, frame.preamble_span].reshape(len(rows), 2, -1)
        noise_power = energy(periods[:, 0] - periods[:, 1]) / periods.size
        if equations.noise_power < _ECHOING_NOISE * noise_power:
            return None
        residual = (
            rows[:, : len(self.lead)] - filtered(equations.taps, self.lead)[:, : len(self.lead)]
        )
        span, length = frame.header_span, frame.prefix_symbols
        (echoes,) = echoes_in(
            residual[:, span], self.lead[np.newaxis, span], length, frame.repeat_symbols
        )
        return overlong(echoes, length, equations.fitted_energy, len(rows) * equations.noise_power)

    def lead_as_foretold(self) -> list[Complexes]:
        """The lead's samples, and what the preamble's taps and the header's foretell of them."""
        span = slice(ROWS * self.frame.prefix_symbols, ROWS * len(self.lead))
        foretold = (in_order(filtered(half.taps, self.lead)) for half in self._halves)
        return [each[:, span] for each in (self.alignment.bare().samples, *foretold)]

    @cached_property
    def equations(self) -> NormalEquations:
        preamble, header = self._halves
        return preamble + header

    @cached_property
    def lead_moves(self) -> bool:
        """Whether preamble and header differ by more than noise, and by enough to spoil pass 1."""
        both, (preamble, _) = self.equations, self._halves
        # A maximal sequence's autocorrelation is the same at every lag but the first.
        peak, side = preamble.autocorrelation.item(0).real, preamble.autocorrelation.item(1).real
        foreseen = (peak - side) * both.taps + side * np.add.reduce(both.taps, 1, keepdims=True)
        tap_error = both.tap_error_power
        change = energy(preamble.crosscorrelation - foreseen) / peak**2 - both.taps.size * tap_error
        chance = _MOVED_DEVIATIONS * both.taps.size**0.5 * tap_error
        margin = self.frame.block.constellation.margin
        return bool(change > max(chance, _MOVED_SHARE * margin * both.fitted_energy))

    def _without_lead_turn(self) -> tuple["PacketAligner", NormalEquations]:
        """The turn from preamble to header is removed about their middle, so the taps hold."""
        frame, (preamble, header) = self.frame, self._halves
        turn_rad = cmath.phase(np.vdot(preamble.crosscorrelation, header.crosscorrelation))
        middle = (frame.preamble_span.start + frame.lead_symbols) / 2
        turned = self.alignment.turned(2 * turn_rad / frame.lead_symbols, middle)
        aligner = PacketAligner(frame, self.lead, turned)
        return aligner, preamble.turned(turn_rad / 2) + header.turned(-turn_rad / 2)

    @cached_property
    def _rows(self) -> Complexes:
        return known_rows(self.alignment, self.lead, self.frame.prefix_symbols)

    @cached_property
    def _halves(self) -> list[NormalEquations]:
        frame, rows = self.frame, self._rows
        spans, length = (frame.preamble_span, frame.header_span), frame.prefix_symbols
        return [NormalEquations.of_prefixed(rows, self.lead, span, length) for span in spans]

    def _known_lead(self) -> Lead:
        return Lead(self.lead, self._rows[:, : self.frame.block_span.start], self.equations)

    def _with_lead(self, block_sent: Complexes) -> Complexes:
        return np.concatenate([self.lead, block_sent[-self.frame.prefix_symbols :], block_sent])
