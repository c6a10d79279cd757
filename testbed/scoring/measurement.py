"""One capture's way from samples to a report. Every command and the window go through here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from testbed.captures.capture import Capture, Chunk
from testbed.channels.advice import channel_warnings
from testbed.channels.settings import MAX_TAPS
from testbed.link.payload import Payload
from testbed.pipeline.analyse import Analyser, Reception
from testbed.pipeline.diagnosis import diagnosis, remedies
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.receivers.registry import TRUE_CHANNEL, channel_knowledge
from testbed.scoring.link_quality import LinkQuality, PacketQuality
from testbed.scoring.packet_counting import NumberGaps, PacketCounter
from testbed.scoring.report import Report
from testbed.scoring.score import ScoredPacket, Scorer
from testbed.scoring.summary import PacketCounts, RadioSummary, ReceiverResult
from testbed.scoring.totals import Totals
from testbed.sync.events import Loss, LostPacket, RunEdge

_LOSS_WARNINGS = {
    Loss.BROKEN: (
        "Samples were lost inside {} packets, which count as truncated. Lower the sample rate, "
        "or give the radio a USB port of its own."
    ),
    Loss.UNREADABLE_HEADER: (
        "{} packets had a preamble but no readable header. The signal may be too weak, the "
        "channel longer than frame.max_delay_symbols, or its fading too fast for the symbol rate."
    ),
    Loss.OTHER_FRAME: (
        "{} packets were sent with other frame settings, and were not decoded. Use the "
        "transmitter's profile."
    ),
}


@dataclass(frozen=True, eq=False)
class PacketResult:
    scored: ScoredPacket
    quality: PacketQuality


Finding = PacketResult | LostPacket | RunEdge
Finder = Callable[[Iterator[Chunk]], Iterator[Finding]]


class Measurement:
    """Iterate `packets` to do the work. `report` holds at any moment."""

    def __init__(self, capture: Capture, profile: Profile, sent: Payload) -> None:
        if rate_hz := capture.sample_rate_hz:  # A radio's own rate wins, as it will on replay.
            waveform = profile.waveform.model_copy(update={"sample_rate_hz": rate_hz})
            profile = profile.model_copy(update={"waveform": waveform})
        self.capture, self.profile, provenance = capture, profile, capture.provenance
        self.traits = traits = traits_of(provenance.source)
        lossless = not (traits.loses_samples or provenance.is_altered)
        self.analyser = analyser = Analyser(profile, traits, lossless=lossless)
        self.frame = frame = analyser.frame
        symbols = profile.capture.sent and profile.capture.sent.values
        self._scorer = Scorer(frame, sent, symbols, analyser.pass_counts)
        self.totals = Totals(frame, self._scorer)
        self._quality = LinkQuality(profile, frame, provenance)
        gaps = NumberGaps(self.packet_samples, frame.payload_bytes, steady=not traits.radiates)
        self.counter = PacketCounter(
            gaps if frame.has_header else None,
            cyclic=provenance.cyclic,
            once=traits.impairs(profile.radio),
        )
        self.survey = SampleSurvey(round(4 * self.packet_samples))
        self._notes = [*capture.warnings, *self._channel_warnings()]
        self._finished = False

    @property
    def packet_samples(self) -> float:
        return self.frame.packet_symbols * self.profile.waveform.samples_per_symbol

    def findings(self, chunks: Iterable[Chunk]) -> Iterator[Finding]:
        """The part of the work that adds to no total, and so can be done anywhere."""
        for event in self.analyser.analyse(chunks):
            if isinstance(event, Reception):
                yield PacketResult(self._scorer.score(event), self._quality.of(event.measurements))
            else:
                yield event

    def packets(
        self, chunks: Iterable[Chunk], find: Finder, limit: int | None
    ) -> Iterator[PacketResult]:
        for event in find(self._surveyed(chunks)):
            if isinstance(event, PacketResult):
                reception = event.scored.reception
                if self.counter.add(reception.header, reception.measurements.start_sample):
                    yield self._counted(event)
                if self.counter.detected == limit:
                    self.counter.add_edge(self.end_sample(event))
                    break
            elif isinstance(event, LostPacket):
                self.counter.add(event.header, event.sample, event.loss)
            else:
                self.counter.add_edge(event.sample)
        self._finished = True

    def end_sample(self, result: PacketResult) -> int:
        """Where a packet ends, with its echoes."""
        start = result.scored.reception.measurements.start_sample
        echo_samples = self.frame.prefix_symbols * self.profile.waveform.samples_per_symbol
        return round(start + self.packet_samples + echo_samples)

    def report(self, notes: Iterable[str] = (), *, is_whole: bool = True) -> Report:
        """`notes` are the job's own warnings, and `is_whole` is false if it stopped part way."""
        counter, totals, quality = self.counter, self.totals, self._quality
        # Until the end, packets that were sent may still be on their way.
        sent = self.capture.packets_sent if self._finished and is_whole else None
        crc_failed = totals.crc_failed if self.frame.has_header else None
        counts = PacketCounts(
            sent,
            counter.detected,
            counter.missed(sent),
            counter.truncated,
            crc_failed,
            totals.scored,
        )
        receivers = {
            name: ReceiverResult(
                channel_knowledge(name),
                tally.results(with_errors=totals.scored > 0),
                quality.prediction(name),
                tally.user_results(),
            )
            for name, tally in totals.tallies.items()
        }
        radio = RadioSummary(
            self.capture.provenance.source,
            self.traits.impairs(self.profile.radio),
            dict(self.capture.provenance.devices),
            self.profile.waveform.sample_rate_hz,
            "capture" if self.capture.sample_rate_hz else "profile",
        )
        warnings = (*self._notes, *notes, *self._warnings())
        return Report(counts, receivers, quality.signal(), quality.theory(), radio, warnings)

    def _surveyed(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            self.survey.add(chunk, in_depth=not self.counter.detected)
            yield chunk

    def _counted(self, result: PacketResult) -> PacketResult:
        scored = result.scored
        self.totals.add(scored)
        self._quality.add(result.quality)
        if scored.reception.header is not None:
            return result
        numbered = replace(scored.reception, number=self.counter.detected - 1)
        return replace(result, scored=replace(scored, reception=numbered))

    def _channel_warnings(self) -> list[str]:
        profile, traits = self.profile, self.traits
        if not (traits.knows_channel or traits.impairs(profile.radio)):
            return []
        # At the symbol level, these receivers are given the channel's own length.
        is_told = profile.users.count or all(n.endswith(TRUE_CHANNEL) for n in profile.receivers)
        longest = (
            MAX_TAPS if is_told and not traits.has_waveform else profile.frame.max_delay_symbols
        )
        return channel_warnings(
            profile.emulated, profile.waveform, longest, self.frame.repeat_symbols
        )

    def _warnings(self) -> Iterator[str]:
        losses, survey = self.counter.losses, self.survey
        yield from survey.warnings(self.traits.converter_bits)
        yield from (text.format(losses[k]) for k, text in _LOSS_WARNINGS.items() if losses[k])
        yield from self.totals.warnings()
        if survey.count and not self.counter.detected:
            if not losses:
                yield diagnosis(survey, self.analyser.scanner.synchroniser, self.capture.is_real)
            if self._finished and set(losses) <= {Loss.UNREADABLE_HEADER}:
                yield from remedies(survey, self.capture, self.profile)
