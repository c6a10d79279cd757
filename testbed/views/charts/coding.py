"""A turbo equalizer's transfer chart, for the packet in view."""

from testbed.profile.model import Profile
from testbed.scoring.coded_theory import (
    chart_span_db,
    trajectory_of,
    transfer_chart,
)
from testbed.scoring.display.palette import colour
from testbed.theory.decoders import decoder_transfer
from testbed.views.charts.chart import INK, Chart, Series
from testbed.views.history import Shown

_LOOKS = {"canceller": colour(2), "decoder": colour(3), "passes": INK}


def prepare_transfer_chart(profile: Profile) -> None:
    """Simulates the decoder's curve now, so that it holds up neither a radio nor the drawing."""
    if (frame := profile.frame).code is not None:
        decoder_transfer(frame.code, frame.points, frame.sent_bits)


def turbo_chart(shown: Shown | None) -> Chart:
    """For the first receiver that is a turbo equalizer."""
    names, lines = ("Transfer chart", "Feedback variance", "SINR, dB"), {}
    if shown:
        scored, capacity = shown.result.scored, shown.result.quality.capacity
        paths = (
            trajectory_of(scored.reception.number, s, capacity) for s in scored.scores.values()
        )
        if path := next(filter(None, paths), None):
            lines = transfer_chart(shown.measurement.profile.frame, path)
    if not lines:
        need = "The transfer chart needs iterated-soft and the bits that were sent."
        return Chart(*names, (), (1, 0), (-3, 3), notes=[need])
    series = [
        Series(label, *line, _LOOKS[label], "-" if label == "passes" else "--")
        for label, line in lines.items()
    ]
    return Chart(*names, series, (1, 0), chart_span_db(lines))
