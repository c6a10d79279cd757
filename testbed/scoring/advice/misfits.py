"""Warns where the samples do not fit the model, whatever the cause."""

from collections.abc import Iterator

from testbed.link.constellation import Constellation
from testbed.pipeline.leftover import Leftover
from testbed.scoring.advice.naming import NamedPackets
from testbed.scoring.fit import HARMLESS_SHARE
from testbed.scoring.score import ScoredPacket
from testbed.theory.error_rates import to_db

# What is left may be this many times the noise between packets: the first for the model's own
# errors, and the second more for the scatter of one packet's measure of that noise.
_MODEL_FACTOR, _SCATTER_FACTOR = 1.4, 2.0
_BURST_FACTOR = 6  # Noise alone stands so high, over eight symbols, once in a million packets.
_PEAK_FACTOR = 10  # Distortion comes at the signal's peaks, which hold a tenth of its time.
_LEAST_NOISE = 1e-6


class Misfits:
    def __init__(self, constellation: Constellation) -> None:
        self._modulation = constellation.name
        self._harmless = HARMLESS_SHARE * constellation.least_distance**2
        self._packets = self._off_points = self._measured = 0
        self._unexplained = self._quiet = 0.0
        self._worst_excess = self._worst_burst = self._worst_surprise = 0.0
        self._named = NamedPackets()

    def add(self, scored: ScoredPacket) -> None:
        reception, surprise = scored.reception, scored.fit.surprise
        self._packets += 1
        self._off_points += scored.fit.data_misfits
        leftover, has_errors = reception.leftover, scored.fit.has_errors
        # A step of gain and an amplifier's peaks leave short bursts, and the report names them.
        step, findings = reception.measurements.gain_change or 1, reception.findings
        named = (step**0.5 - 1) ** 2 + _PEAK_FACTOR * (findings.flaws.distortion if findings else 0)
        excess, burst = self._add_leftover(leftover, has_errors, named) if leftover else (0, 0)
        if excess or burst or surprise:
            self._named.add(reception.number if reception.header else None, scored.start_sample)
            self._worst_excess = max(self._worst_excess, excess)
            self._worst_burst = max(self._worst_burst, burst)
            self._worst_surprise = max(self._worst_surprise, surprise or 0)

    def _add_leftover(
        self, leftover: Leftover, has_errors: bool, named_peak: float
    ) -> tuple[float, float]:
        """How far it stands over the noise between packets, and a burst over it; 0 if not far."""
        unexplained, quiet, peak, total = leftover
        burst = peak / total if peak > _BURST_FACTOR * total + self._harmless + named_peak else 0
        if quiet is None:
            return 0, burst
        # Each packet weighs alike, or one in a deep fade would stand for all.
        weight = 1 / (unexplained + quiet + self._harmless)
        self._measured += 1
        self._unexplained += weight * max(unexplained - self._harmless, 0)
        self._quiet += weight * quiet
        is_far = unexplained > _factor(1) * quiet + self._harmless * (not has_errors)
        return unexplained / max(quiet, _LEAST_NOISE) if is_far else 0, burst

    def warnings(self) -> Iterator[str]:
        if 2 * self._off_points > self._packets:
            yield (
                f"The data fits {self._modulation} far worse than the known symbols fit. Check "
                "frame.modulation, frame.rotation_deg, frame.turn_per_symbol_deg, frame.scrambler "
                "and the frame's length."
            )
        elif symptoms := [*self._symptoms()]:
            where = f" in {self._named}" if self._named.count else ""
            yield (
                f"The samples do not fit the description{where}: {', and '.join(symptoms)}. Their "
                "errors are counted. The cause may be interference, distortion, lost samples, a "
                "wrong lock, or a wrong modulation, pulse or frame length. For such packets, the "
                "estimates of Eb/N0 and the clock may be false."
            )

    def _symptoms(self) -> Iterator[str]:
        left = "the residual after the last pass is {} dB above the noise between packets"
        if self._worst_excess:
            yield left.format(f"up to {to_db(self._worst_excess):.0f}")
        elif self._measured and self._unexplained > _factor(self._measured) * self._quiet:
            yield left.format(f"{to_db(self._unexplained / max(self._quiet, _LEAST_NOISE)):.0f}")
        if self._worst_burst:
            yield (
                "the residual after the last pass holds a burst of up to "
                f"{to_db(self._worst_burst):.0f} dB over its mean"
            )
        if self._worst_surprise:
            yield (
                f"the symbols' error is up to {to_db(self._worst_surprise):.0f} dB greater than "
                "the receiver expects"
            )


def _factor(packets: int) -> float:
    return float(_MODEL_FACTOR + _SCATTER_FACTOR / packets**0.5)
