"""One capture's way from samples to a report. Every command and the window go through here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from testbed.captures.capture import Capture, Chunk
from testbed.link.payload import Payload
from testbed.link.transmitter import STREAM_PRBS
from testbed.pipeline.analyse import Analyser, Reception
from testbed.pipeline.diagnosis import diagnosis, out_of_reach, remedies
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.receivers.registry import channel_knowledge
from testbed.scoring.advice.caveats import far_from_predictions, no_errors_caveat
from testbed.scoring.advice.settings import setting_warnings
from testbed.scoring.counting.counter import PacketCounter
from testbed.scoring.counting.in_cycles import InCycles
from testbed.scoring.counting.in_order import InOrder
from testbed.scoring.counting.ledger import Absence, Ledger
from testbed.scoring.counting.numbering import (
    FrameNumbers,
    OnceNumbered,
    changed_since_sent,
    was_sent_here,
)
from testbed.scoring.references import (
    MOST_CHANCE,
    SURE_CHANCE,
    PayloadReference,
    Reference,
    SeededReference,
    SymbolReference,
)
from testbed.scoring.report import Report
from testbed.scoring.score import ScoredPacket, Scorer
from testbed.scoring.signal.link_quality import LinkQuality, PacketQuality
from testbed.scoring.summary import PacketCounts, RadioSummary, ReceiverResult, SignalSummary
from testbed.scoring.tester.given import given_reference
from testbed.scoring.tester.log import StreamLog
from testbed.scoring.tester.rows import in_order
from testbed.scoring.totals import Totals
from testbed.sync.events import Loss, LostPacket, RunEdge
from testbed.text import as_text


@dataclass(frozen=True, eq=False)
class PacketResult:
    scored: ScoredPacket
    quality: PacketQuality


Finding = PacketResult | LostPacket | RunEdge
Finder = Callable[[Iterator[Chunk]], Iterator[Finding]]


def _scored_in(finding: Finding) -> ScoredPacket | None:
    return finding.scored if isinstance(finding, PacketResult) else None


def _unscored(finding: Finding) -> Finding:
    assert isinstance(finding, PacketResult)
    return replace(finding, scored=finding.scored.unscored())


class Measurement:
    """Iterate `packets` to do the work, and then call `close`. `report` holds at any moment."""

    def __init__(self, capture: Capture, profile: Profile, sent: Payload) -> None:
        if rate_hz := capture.sample_rate_hz:  # A radio's own rate wins, as it will on replay.
            waveform = profile.waveform.model_copy(update={"sample_rate_hz": rate_hz})
            profile = profile.model_copy(update={"waveform": waveform})
        self.capture, self.profile, provenance = capture, profile, capture.provenance
        self.traits = traits = traits_of(provenance.source)
        self.analyser = analyser = Analyser(profile, traits, antennas=capture.antennas)
        self.frame = frame = analyser.frame
        self.sent, impaired = sent, traits.impairs(profile.radio)
        self._numbers: FrameNumbers | None = None
        self._stream: StreamLog | None = None
        reference, self._ledger = self._bookkeeping(sent)
        self._scorer = Scorer(frame, reference, analyser.pass_counts)
        self.totals = Totals(frame, self._scorer)
        self._quality = LinkQuality(profile, frame, provenance, analyser.antennas)
        self.counter = PacketCounter(self._ledger, cyclic=provenance.cyclic, impaired=impaired)
        self.survey = SampleSurvey(round(4 * self.packet_samples), capture.channels)
        self._notes = list(setting_warnings(profile, frame, traits))
        self._is_closed = False
        self._sent: int | None = None
        self.enough_at_sample: int | None = None

    @property
    def packet_samples(self) -> float:
        return self.frame.packet_symbols * self.profile.waveform.samples_per_symbol

    def findings(self, chunks: Iterable[Chunk]) -> Iterator[Finding]:
        """The part of the work that adds to no total, and so can be done anywhere."""
        for event in self.analyser.analyse(chunks, self.sent.stream):
            if isinstance(event, Reception):
                number = event.number if event.header else None
                quality = self._quality.of(event.measurements, number, event.mode_snrs)
                yield PacketResult(self._scorer.score(event), quality)
            else:
                yield event

    def packets(
        self, chunks: Iterable[Chunk], find: Finder, is_enough: Callable[[], bool]
    ) -> Iterator[PacketResult | Absence]:
        """`is_enough` is asked after each whole packet."""
        counter = self.counter
        found = find(self._surveyed(chunks))
        if isinstance(reference := self._scorer.reference, SymbolReference):
            found = in_order(found, reference.firsts, _scored_in, _unscored)
        for event in map(self._numbered, found):
            if isinstance(event, PacketResult):
                scored = event.scored
                absences, counts = counter.add_whole(scored.reception.header, scored.start_sample)
                yield from self._absent(absences)
                if counts:
                    yield self._counted(event)
                if is_enough():
                    self.enough_at_sample = self._end_sample(event)
                    yield from self._absent(counter.add(RunEdge(self.enough_at_sample)))
                    return
            else:
                self.totals.cadence.interrupt()
                if isinstance(event, RunEdge):  # The sender may have started again meanwhile.
                    self.totals.losses.add_scored(None)
                    self._quality.drift.interrupt()
                yield from self._absent(counter.add(event))

    def close(self, *, is_whole: bool) -> list[Absence]:
        """The last absences. Packets that were sent may lie past the end, unless it `is_whole`."""
        self._is_closed, self._sent = True, self.capture.packets_sent if is_whole else None
        return self._absent(self.counter.close(self._sent))

    def _end_sample(self, result: PacketResult) -> int:
        """Where a packet ends, with its echoes."""
        start = result.scored.start_sample
        echo_samples = self.frame.prefix_symbols * self.profile.waveform.samples_per_symbol
        return round(start + self.packet_samples + echo_samples)

    def report(self, notes: Iterable[str] = ()) -> Report:
        """`notes` are the job's own warnings."""
        totals, quality, counts = self.totals, self._quality, self._counts()
        receivers = {
            name: ReceiverResult(
                channel_knowledge(name),
                tally.results(
                    counts.lost + totals.matching.garbled,
                    knows_losses=counts.missed is not None,
                    with_errors=counts.scored > 0 or not counts.detected,
                ),
                quality.prediction(name),
                tally.user_results(counts.lost),
            )
            for name, tally in totals.tallies.items()
        }
        radio = RadioSummary(
            self.capture.provenance.source,
            self.traits.impairs(self.profile.radio),
            dict(self.capture.provenance.devices),
            self.profile.waveform.sample_rate_hz,
            self.capture.rate_source,
        )
        said = (*self.capture.warnings, *self._notes, *notes, *self._warnings(receivers))
        warnings = tuple(map(as_text, said))
        rows = [row for each in receivers.values() for row in each.passes]
        caveats = tuple(dict.fromkeys(filter(None, map(no_errors_caveat, rows))))
        signal, theory = self._signal(), quality.theory()
        symbols = self.survey.count / self.profile.waveform.samples_per_symbol
        kinds = quality.coding(), self._stream.summary(symbols) if self._stream else None
        return Report(counts, receivers, signal, theory, radio, warnings, caveats, *kinds)

    def _counts(self) -> PacketCounts:
        absent, has_header = self.counter.absent, self.frame.has_header
        return PacketCounts(
            sent=self._sent,
            detected=self.counter.detected,
            missed=absent["missed"] if self._ledger.knows_numbers else None,
            truncated=absent["truncated"],
            crc_failed=self.totals.crc_failed if has_header else None,
            scored=self.totals.matching.scored,
            damaged=absent["damaged"],
        )

    def _signal(self) -> SignalSummary:
        signal, survey = self.totals.disturbances.added_to(self._quality.signal()), self.survey
        if not (survey.peak and self.traits.has_waveform):
            return signal
        clipped = survey.clipped_share(self.traits.converter_bits)
        return replace(
            signal,
            level_dbfs=survey.level_dbfs,
            full_scale=survey.full_scale,
            clipped_share=clipped,
        )

    def _bookkeeping(self, sent: Payload) -> tuple[Reference, Ledger]:
        """How to tell what each frame should hold, and which frames never came."""
        capture, frame, given = self.capture, self.frame, self.profile.capture.sent
        steady = not self.traits.radiates
        ledger = (
            InCycles(capture)
            if capture.provenance.cyclic
            else InOrder(capture, self.packet_samples, frame.payload_bytes, steady=steady)
        )
        if frame.has_header:
            return PayloadReference(frame, sent), ledger
        if frame.settings.stream:
            is_ours = given is None and was_sent_here(capture, self.profile)
            self._stream = StreamLog(
                frame.payload_bits, lambda: capture.packets_sent if is_ours else None
            )
            reference = given_reference(frame, given or STREAM_PRBS)
            reference.is_given = given is not None
            return reference, self._stream
        if given is not None:
            return given_reference(frame, given), Ledger()
        period = frame.distinct_payloads
        self._numbers = FrameNumbers(capture, sent.stream, period, self.packet_samples)
        if was_sent_here(capture, self.profile):
            return SeededReference(frame, sent, MOST_CHANCE), ledger
        return SeededReference(frame, sent, SURE_CHANCE), OnceNumbered(ledger)

    def _numbered(self, event: Finding) -> Finding:
        if self._numbers is None or not isinstance(event, PacketResult):
            return event
        scored = event.scored
        if header := self._numbers.header(scored.sent, scored.start_sample):
            reception = replace(scored.reception, number=header.number, header=header)
            quality = self._quality.numbered(event.quality, header.number)
            return PacketResult(replace(scored, reception=reception), quality)
        is_lost = self._ledger.knows_numbers
        return LostPacket(Loss.OTHER_DATA, scored.start_sample) if is_lost else event

    def _absent(self, absences: list[Absence]) -> list[Absence]:
        for each in absences:
            self.totals.losses.add(each)
            if each.is_lost:
                self._quality.add_lost(each.numbers)
        return absences

    def _surveyed(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            self.survey.add(chunk, in_depth=not self.counter.detected)
            yield chunk

    def _counted(self, result: PacketResult) -> PacketResult:
        scored = result.scored
        self.totals.add(scored)
        if self._stream:
            self._stream.add(scored)
        if not self.capture.provenance.cyclic:
            self.totals.losses.add_scored(scored.reception.header)
        share = scored.payload_bits / self.frame.payload_bits if self._stream else 1
        self._quality.add(result.quality, self.totals.bits_per_packet, share**2)
        measured, rate_hz = scored.reception.measurements, self.profile.waveform.sample_rate_hz
        carrier_hz, drift_hz_per_s = (
            result.quality.carrier_offset_hz,
            measured.drift_cycles * rate_hz**2,
        )
        self._quality.drift.add(measured.start_sample / rate_hz, carrier_hz, drift_hz_per_s)
        if scored.reception.header is not None:
            return result
        numbered = replace(scored.reception, number=self.counter.detected - 1)
        return replace(result, scored=replace(scored, reception=numbered))

    def _warnings(self, receivers: dict[str, ReceiverResult]) -> Iterator[str]:
        sighted, survey = self.counter.sighted, self.survey
        yield from survey.warnings(self.traits.converter_bits)
        yield from self.totals.count_warnings(sighted)
        yield from self._stream.warnings() if self._stream else ()
        is_clipped = bool(survey.clipped_share(self.traits.converter_bits))
        yield from (causes := [*self.totals.model_warnings(is_clipped=is_clipped)])
        if not (causes or is_clipped):
            yield from far_from_predictions(receivers, self.totals.disturbances.distortion_db)
        if self._numbers and self.counter.detected and not self._ledger.knows_numbers:
            yield from changed_since_sent(self.capture, self.profile)
        if survey.count and not self.counter.detected:
            scanner = self.analyser.scanner
            if self.traits.knows_channel and (far := out_of_reach(self.profile, scanner)):
                yield far
                return
            # Where another signal sets in with the capture, it may pass for a cut preamble.
            is_covered = survey.is_line() or self.counter.absent["missed"]
            hidden = {Loss.TRUNCATED, *([Loss.UNREADABLE_HEADER] if survey.is_line() else [])}
            if not sighted or (is_covered and sighted <= hidden):
                yield diagnosis(survey, scanner, self.capture.is_real)
                if is_covered and not self.profile.mitigation:
                    yield "With mitigation off, another signal can hide every packet."
            if self._is_closed and sighted <= {Loss.UNREADABLE_HEADER}:
                yield from remedies(survey, self.capture, self.profile)
