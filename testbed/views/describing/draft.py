"""A description of a recording's frame while it is being typed. Its calls take time."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from testbed.errors import TestbedError
from testbed.pipeline.blind.estimate import Estimate
from testbed.profile.loading import flat_layer, layer_of
from testbed.profile.model import Profile
from testbed.profile.yaml_text import parse_yaml
from testbed.settings.units import number_text, without_unit
from testbed.views.charts.chart import Chart
from testbed.views.describing.correlation import EMPTY, correlation_chart, preamble_of
from testbed.views.describing.fields import LayoutFields
from testbed.views.describing.suggestion import Excerpt, suggested, suggestion_text
from testbed.views.open_file import OpenFile
from testbed.views.source import Source

_RATE = "waveform.sample_rate_hz"


@dataclass(frozen=True)
class Suggestion:
    estimate: Estimate | None

    @property
    def text(self) -> str:
        return suggestion_text(self.estimate, self.at_rate("1e6")[1] is not None)

    def at_rate(self, typed: str) -> tuple[dict[str, str], LayoutFields | None]:
        with suppress(ValueError):  # A rate that is only half typed suggests nothing.
            if (
                self.estimate
                and 1 <= (rate_hz := float(number_text(without_unit(_RATE, typed)))) <= 1e11
            ):
                return suggested(self.estimate, rate_hz)
        return {}, None


def layout_fields_of(source: Source) -> LayoutFields:
    """Of a layout that was typed in the window. One in a profile may name files beside it."""
    with suppress(TestbedError, AttributeError, LookupError, TypeError, ValueError):
        if isinstance(
            parts := parse_yaml(source.changes.get("frame.layout", ""), "the layout"), list
        ):
            return LayoutFields.of(parts)
    return LayoutFields()


class Draft:
    def __init__(
        self,
        source: Source,
        file: OpenFile,
        profile: Profile | None,
        band_cycles: tuple[float, float] | None,
    ) -> None:
        self._source, self._band_cycles = source, band_cycles
        self.is_rate_stated = bool(file.recording.sample_rate_hz)
        self.rate_hz = file.axis(profile).rate_hz
        # A recording may bring settings of its own, which the source does not hold.
        stored = profile.model_dump(mode="json", include={"frame", "waveform"}) if profile else {}
        self._known = flat_layer(stored, "the recording")
        self._lock = Lock()
        self._excerpt: Excerpt | None = None

    def _samples(self) -> Excerpt:
        with self._lock:
            self._excerpt = self._excerpt or Excerpt.of(self._source, self.rate_hz)
            return self._excerpt

    def suggestion(self) -> Suggestion:
        return Suggestion(self._samples().estimate(self._band_cycles))

    def tried(self, settings: dict[str, str], fields: LayoutFields) -> tuple[Chart, str]:
        """The correlation as far as it can be drawn, and what keeps the description from use."""
        chart, excerpt, source = EMPTY, self._samples(), self._source.changed(settings)
        try:
            layer = self._known | source.layer()
            if self.is_rate_stated or _RATE not in layer:
                layer |= layer_of({_RATE: self.rate_hz})
            waveform, preamble = preamble_of(layer, fields)
            if preamble is None:
                return chart, "Type the frame's preamble, or choose a file that holds it."
            chart = correlation_chart(excerpt, waveform, preamble)
            if fields.names_a_file and np.isnan(preamble).any() and (fields.data or fields.pilots):
                return chart, "That file holds the whole frame, so it needs no pilots and no data."
            block = source.changed(fields.settings()).profile().frame.described_block
        except TestbedError as error:
            return chart, _for_the_dialog(str(error))
        size = f"The frame has {len(block):,} symbols, {len(block.data_positions):,} of them data."
        return replace(chart, caption=f"{chart.caption} {size}"), ""


def _for_the_dialog(message: str) -> str:
    if "has no data" in message:
        return "Give the number of data symbols."
    plain = re.sub(r"^(--set:? ?)?(frame: )?", "", message).replace(
        "layout needs", "the frame needs"
    )
    return plain[:1].upper() + plain[1:] if " " in plain[:12] else plain
