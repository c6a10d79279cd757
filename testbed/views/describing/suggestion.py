"""What the samples suggest of their waveform and their frame."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from testbed.captures.opening import open_recording
from testbed.dsp.arrays import Complexes, power
from testbed.jobs.info import excerpt_of, surveyed
from testbed.jobs.stored_capture import part_of
from testbed.pipeline.blind.estimate import Estimate, estimated
from testbed.pipeline.blind.profile_text import profile_text
from testbed.profile.loading import capture_settings
from testbed.profile.yaml_text import parse_yaml
from testbed.views.describing.fields import LayoutFields
from testbed.views.source import Source

_FLOOR_BINS, _FLOOR_SHARE = 256, 0.1


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The loudest stretch of the chosen part of a recording, from its clearest antenna."""

    samples: Complexes
    first_sample: int
    is_real: bool

    @classmethod
    def of(cls, source: Source, rate_hz: float) -> Self:
        assert source.capture is not None
        settings = capture_settings(source.layer())
        recording = open_recording(source.capture, settings)
        part = part_of(recording, settings, rate_hz)
        first, samples = excerpt_of(recording, part, *surveyed(recording, part), settings.swap_iq)
        return cls(samples, first, recording.is_real)

    def estimate(self, band_cycles: tuple[float, float] | None) -> Estimate | None:
        """Of the strongest signal in a band, or in all of it."""
        samples = self.samples if band_cycles is None else self._within(*band_cycles)
        return estimated(samples, is_real=self.is_real)

    def _within(self, low: float, high: float) -> Complexes:
        """Noise replaces the rest, since silence would make the band look like a signal."""
        spectrum, cycles = fft.fft(self.samples.astype(complex)), fft.fftfreq(len(self.samples))
        cycles = np.abs(cycles) if self.is_real else cycles
        is_outside = (cycles < low) | (cycles > high)
        levels = [each.mean() for each in np.array_split(power(spectrum), _FLOOR_BINS) if len(each)]
        noise = np.random.default_rng(0).standard_normal(2 * len(spectrum)).view(complex)
        floor = np.quantile(levels, _FLOOR_SHARE) / (1 if self.is_real else 2)
        samples: Complexes = fft.ifft(np.where(is_outside, noise * floor**0.5, spectrum))
        return samples.real.astype(complex) if self.is_real else samples


def suggested(estimate: Estimate, rate_hz: float) -> tuple[dict[str, str], LayoutFields | None]:
    """The settings, and the layout if a preamble could be read."""
    tree = parse_yaml(profile_text(estimate, rate_hz), "the suggestion")
    layout = tree["frame"].pop("layout", None)
    tree["frame"].pop("stream", None)  # These settings go with a layout.
    settings = {"waveform.pulse": "rrc", "frame.turn_per_symbol_deg": "0"}
    settings["frame.variable_length"] = "false"
    settings |= {f"{part}.{key}": str(text) for part in tree for key, text in tree[part].items()}
    del settings["waveform.sample_rate_hz"]
    return settings, layout and LayoutFields.of(layout)


def suggestion_text(estimate: Estimate | None, has_layout: bool) -> str:
    if estimate is None:
        return "The samples show no symbol rate. Choose a part that holds the signal alone."
    facts = [f"{estimate.samples_per_symbol:.4g} samples a symbol"]
    facts.append(estimate.modulation.upper() if estimate.modulation else "no clear constellation")
    if estimate.period_symbols:
        facts.append(f"a repeat every {estimate.period_symbols:g} symbols")
    preamble = (
        "The suggested preamble is what repeats, so its ends and its bits may not be the sender's."
        if has_layout
        else "No preamble could be read."
    )
    verb = "show" if estimate.is_proven else "suggest"
    return f"The samples {verb} {', '.join(facts)}. {preamble}"
