"""Numbers described frames by their seeded data, so that they are counted as packets are."""

from collections.abc import Iterator

from testbed.captures.capture import Capture
from testbed.link.header import Header, Stream
from testbed.profile.model import Profile
from testbed.scoring.counting.ledger import Absence, Ledger
from testbed.scoring.references import SURE_CHANCE, Sent
from testbed.sync.events import LostPacket

_RECEIVERS_KEYS = {"max_delay_symbols", "variable_length"}  # They change nothing that is sent.


def was_sent_here(capture: Capture, profile: Profile) -> bool:
    """Whether this program sent the capture's frames, just as the profile describes them."""
    stored, own = capture.provenance.profile or {}, profile.resolved()
    if capture.packets_sent is None and not capture.provenance.cyclic:
        return False
    frame = stored.get("frame")
    return (
        isinstance(frame, dict)
        and stored.get("seed") == own["seed"]
        and all(
            frame.get(key) == own["frame"][key] for key in own["frame"].keys() - _RECEIVERS_KEYS
        )
    )


def changed_since_sent(capture: Capture, profile: Profile) -> Iterator[str]:
    """Says why a recording of our own frames has no BER."""
    if capture.packets_sent is not None and not was_sent_here(capture, profile):
        yield (
            "The frames were sent with another seed or description, so there is no BER. Leave "
            "seed and the frame's keys as the recording has them, or give --sent."
        )


class FrameNumbers:
    """The data repeats after `period` frames, so the order and time of arrival tell the rest."""

    def __init__(self, capture: Capture, stream: Stream, period: int, frame_samples: float) -> None:
        self._stream, self._period, self._frame_samples = stream, period, frame_samples
        self._last, self._last_sample = capture.first_packet - 1, -frame_samples

    def header(self, sent: Sent | None, sample: float) -> Header | None:
        """A match that chance might explain must also come when its number could."""
        if sent is None:
            return None
        step = 1 + (sent.row - self._last - 1) % self._period
        if step > (sample - self._last_sample) / self._frame_samples + 0.5:
            if sent.chance > SURE_CHANCE:
                return None
            # A cycle has begun again, or samples are missing. The nearer number is the likelier.
            if step > self._period // 2 and self._last + step >= self._period:
                step -= self._period
        self._last, self._last_sample = self._last + step, sample
        return Header(0, self._last, self._stream)


class OnceNumbered(Ledger):
    """Takes frames for someone else's, until one has a number."""

    def __init__(self, numbered: Ledger) -> None:
        self._numbered = numbered

    def whole(self, header: Header | None, sample: float) -> list[Absence]:
        self.knows_numbers |= header is not None
        return self._numbered.whole(header, sample) if header else []

    def lost(self, packet: LostPacket) -> list[Absence]:
        return self._numbered.lost(packet) if self.knows_numbers else super().lost(packet)

    def edge(self, sample: int) -> list[Absence]:
        return self._numbered.edge(sample)

    def close(self, unaccounted: int | None) -> list[Absence]:
        return self._numbered.close(unaccounted) if self.knows_numbers else []
