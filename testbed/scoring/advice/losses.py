"""Names the packets that were lost or came twice, with the cause and the remedy."""

from collections import defaultdict
from collections.abc import Container, Iterator

from testbed.link.header import Header
from testbed.scoring.advice.naming import NamedPackets
from testbed.scoring.counting.ledger import Absence
from testbed.sync.events import Loss

_SLOWER = "Lower the sample rate, or give the radio a USB port of its own."
_TEXTS = {
    Loss.DROPPED: (
        f"Samples were lost inside {{}}, counted as damaged. {_SLOWER} If a described frame always "
        "ends early, its description is too long; if its length varies, set frame.variable_length."
    ),
    Loss.SLIPPED: f"Samples were lost inside {{}} or inserted there, counted as damaged. {_SLOWER}",
    Loss.REPEATED: (
        "Samples were repeated inside {}, counted as damaged. Check how the recorder handles its "
        "buffers."
    ),
    Loss.BLANKED: (
        "Samples are zeroed or stuck inside {}, counted as damaged. A recorder may fill in lost "
        f"samples that way. {_SLOWER}"
    ),
    Loss.NOT_NUMBERS: "Samples are NaN, infinite or huge inside {}, counted as damaged.",
    Loss.UNREADABLE_HEADER: (
        "There was a preamble but no readable header in {}, counted as missed. The signal may be "
        "too weak, the channel longer than frame.max_delay_symbols, its fading too fast for the "
        "symbol rate, another signal on top of it, or samples lost."
    ),
    Loss.OTHER_FRAME: (
        "The headers of {} name other frame settings, so they were not decoded. Use the "
        "transmitter's profile."
    ),
    Loss.OTHER_DATA: (
        "The data does not resemble what was sent in {}, counted as missed. The signal may be "
        "too weak, the known symbols too few for this channel, or the frames someone else's."
    ),
    Loss.LOCK: (
        "As many bits as {} hold were not received in lock, and count as missed. The signal may be "
        "too weak, or its echoes too long for a blind start."
    ),
    Loss.NOT_FOUND: (
        "No preamble was found for {}, counted as missed. The signal may be too weak or have "
        "faded, another signal may have covered it, or samples may have been lost."
    ),
}


class LossLog:
    def __init__(self) -> None:
        self._by_loss: defaultdict[Loss, NamedPackets] = defaultdict(NamedPackets)
        self._again = NamedPackets()
        self._last: Header | None = None

    def add(self, absence: Absence) -> None:
        self._by_loss[absence.loss].add(absence.number, absence.sample, absence.count)
        if absence.number == 0:  # A file has started again.
            self._last = None

    def add_scored(self, header: Header | None) -> None:
        """A file that is played in a loop goes back to 0. A repeated buffer goes back less far."""
        last, self._last = self._last, header
        if header and last and header.stream == last.stream and 0 < header.number <= last.number:
            self._again.add(header.number, None)

    def warnings(self, *, any_found: bool, sighted: Container[Loss] = ()) -> Iterator[str]:
        """Until a packet is found, losses that were `sighted` have no numbers, but are the news.

        Where nothing at all was sighted, the diagnosis says more.
        """
        for loss, text in _TEXTS.items():
            if loss in self._by_loss and (any_found or loss is not Loss.NOT_FOUND):
                yield text.format(self._by_loss[loss])
            elif loss in sighted and not any_found:
                yield text.format("some packets")
        if self._again.count:
            yield (
                f"The packet numbers went back at {self._again}, so some packets count twice. "
                "Samples may have been repeated."
            )
