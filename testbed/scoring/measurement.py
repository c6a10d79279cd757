"""One capture's way from samples to a report. Every command and the window go through here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.captures.capture import Capture, Chunk
from testbed.channels.advice import channel_warnings
from testbed.channels.settings import MAX_TAPS
from testbed.dsp.arrays import Complexes
from testbed.link.formats.packet import Frame
from testbed.link.payload import Payload
from testbed.pipeline.analyse import Analyser, Reception
from testbed.pipeline.diagnosis import diagnosis, remedies
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.receivers.registry import TRUE_CHANNEL, channel_knowledge
from testbed.scoring.foreign_score import ForeignScorer
from testbed.scoring.link_quality import LinkQuality, PacketQuality
from testbed.scoring.packet_counting import CyclicCounter, FrameCounter, PacketCounter
from testbed.scoring.report import PacketCounts, RadioSummary, ReceiverResult, Report
from testbed.scoring.score import ScoredPacket, Scorer
from testbed.scoring.tally import Tally
from testbed.sync.events import Loss, LostPacket, RunEdge

_LOSS_WARNINGS = {
    Loss.BROKEN: (
        "Samples were lost inside {} packets, which count as truncated. Lower the sample rate, "
        "or give the radio a USB port of its own."
    ),
    Loss.UNREADABLE_HEADER: (
        "{} packets had a preamble but no readable header. The signal may be too weak, or the "
        "channel longer than frame.max_delay_symbols."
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
    """Iterate `packets()` to do the work. `report()` holds at any moment."""

    def __init__(self, capture: Capture, profile: Profile, sent: Payload) -> None:
        self.capture = capture
        self._rate_source = "capture" if capture.sample_rate_hz else "profile"
        if capture.sample_rate_hz is not None:  # A radio's own rate wins, as it will on replay.
            waveform = profile.waveform.model_copy(
                update={"sample_rate_hz": capture.sample_rate_hz}
            )
            profile = profile.model_copy(update={"waveform": waveform})
        self.profile = profile
        self.traits = traits = traits_of(capture.provenance.source)
        lossless = not (traits.loses_samples or capture.provenance.is_altered)
        self._analyser = analyser = Analyser(profile, traits, lossless=lossless)
        self.frame = frame = analyser.frame
        self.detector = analyser.synchroniser.detector
        self.pass_counts = analyser.pass_counts
        self.packet_samples = frame.packet_symbols * profile.waveform.samples_per_symbol
        self._impaired = traits.impairs(profile.radio)
        self._scorer: Scorer | ForeignScorer
        self._counter: CyclicCounter | PacketCounter | FrameCounter
        if isinstance(frame, Frame):
            self._scorer = Scorer(frame, sent, analyser.pass_counts)
            self._counter = (
                CyclicCounter()
                if capture.provenance.cyclic
                else PacketCounter(
                    self.packet_samples,
                    frame.payload_bytes,
                    steady=not traits.radiates,
                    once=self._impaired,
                )
            )
        else:
            given = profile.capture.sent and profile.capture.sent.values
            self._scorer = ForeignScorer(frame.block, given, analyser.pass_counts)
            self._counter = FrameCounter()
        self.bits_per_packet = self._scorer.bits_per_packet * profile.users.user_count
        self._tallies = {
            name: Tally(rows, self._scorer.bits_per_packet, profile.users.user_count)
            for name, rows in analyser.pass_counts.items()
        }
        if self._impaired or traits.knows_channel:
            longest = profile.frame.max_delay_symbols
            is_told = all(name.endswith(TRUE_CHANNEL) for name in profile.receivers)
            if not traits.has_waveform and (is_told or profile.users.count):
                longest = MAX_TAPS
            capture.warnings += channel_warnings(profile.channel, profile.waveform, longest)
        self._overflows = 0
        self.latest_samples: Complexes = np.zeros(0, np.complex64)
        # Where the last packet of a limited measurement ended.
        self.end_sample: int | None = None
        self._quality = LinkQuality(profile, frame, capture.provenance)
        self._survey = SampleSurvey(round(4 * self.packet_samples))
        self._crc_failed = 0
        self._finished = False

    @property
    def samples_read(self) -> int:
        return self._survey.count

    @property
    def detected(self) -> int:
        return self._counter.detected

    def findings(self, chunks: Iterable[Chunk]) -> Iterator[Finding]:
        """The part of the work that adds to no total, and so can be done anywhere."""
        for event in self._analyser.analyse(chunks):
            if isinstance(event, Reception):
                yield PacketResult(self._scorer.score(event), self._quality.of(event.measurements))
            else:
                yield event

    def packets(
        self, limit: int | None = None, find: Finder | None = None
    ) -> Iterator[PacketResult]:
        for event in (find or self.findings)(self._surveyed()):
            if isinstance(event, PacketResult):
                reception = event.scored.reception
                start = reception.measurements.start_sample
                if self._counter.add(reception.header, start):
                    yield self._counted(event)
                if self._counter.detected == limit:
                    echo_samples = (
                        self.frame.prefix_symbols * self.profile.waveform.samples_per_symbol
                    )
                    self.end_sample = round(start + self.packet_samples + echo_samples)
                    self._counter.add_edge(self.end_sample)
                    break
            elif isinstance(event, LostPacket):
                self._counter.add(event.header, event.sample, event.loss)
            else:
                self._counter.add_edge(event.sample)
        self._finished = True

    def _surveyed(self) -> Iterator[Chunk]:
        for chunk in self.capture.chunks:
            self._survey.add(chunk.samples, in_depth=not self._counter.detected)
            self._overflows += chunk.overflow
            yield chunk

    def _counted(self, result: PacketResult) -> PacketResult:
        scored = result.scored
        self._scorer.note(scored)
        self._crc_failed += scored.crc_ok is False
        for name, scores in scored.scores.items():
            self._tallies[name].add(scores)
        self._quality.add(result.quality)
        if scored.reception.header is not None:
            return result
        numbered = replace(scored.reception, number=self._counter.detected - 1)
        return replace(result, scored=replace(scored, reception=numbered))

    def report(self) -> Report:
        counter = self._counter
        # Until the end, packets that were sent may still be on their way.
        sent = self.capture.packets_sent if self._finished else None
        is_credible = self._scorer.is_credible()
        counts = PacketCounts(
            sent=sent,
            detected=counter.detected,
            missed=counter.missed(sent),
            truncated=counter.truncated,
            crc_failed=self._crc_failed if isinstance(self.frame, Frame) else None,
            scored=next(iter(self._tallies.values())).scored * is_credible,
        )
        receivers = {
            name: ReceiverResult(
                channel_knowledge(name),
                tally.results(with_errors=is_credible),
                self._quality.prediction(name),
                tally.user_results(),
            )
            for name, tally in self._tallies.items()
        }
        quality = self._quality
        provenance = self.capture.provenance
        radio = RadioSummary(
            provenance.source,
            self._impaired,
            dict(provenance.devices),
            self.profile.waveform.sample_rate_hz,
            self._rate_source,
        )
        return Report(
            counts, receivers, quality.signal(), quality.theory(), radio, self._warnings()
        )

    def _warnings(self) -> tuple[str, ...]:
        losses = self._counter.losses
        warnings = [*self.capture.warnings, *self._survey.warnings(self.traits.converter_bits)]
        if self._overflows:
            warnings.append(
                f"The radio reported an overflow in {self._overflows} captures. Lower the sample "
                "rate or radio.capture_samples."
            )
        warnings += [
            text.format(losses[loss]) for loss, text in _LOSS_WARNINGS.items() if losses[loss]
        ]
        warnings += self._scorer.warnings()
        if self._survey.count and not self._counter.detected:
            if not losses:
                warnings.append(
                    diagnosis(self._survey, self._analyser.synchroniser, self.capture.is_real)
                )
            if self._finished and set(losses) <= {Loss.UNREADABLE_HEADER}:
                warnings += self._remedies
        return tuple(warnings)

    @cached_property
    def _remedies(self) -> list[str]:
        return remedies(self._survey, self.capture, self.profile)
