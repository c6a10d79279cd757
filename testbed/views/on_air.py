"""All that a transmitter is sending, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from testbed.profile.loading import build_profile
from testbed.profile.model import Profile
from testbed.radios.radio import Radio as Radio
from testbed.views.applying import applies
from testbed.views.form import settings_of, settings_text
from testbed.views.spectra import hertz_text

_ALWAYS_NAMED = "channel.model", "channel.ebn0_db", "channel.oscillator_ppm"


@dataclass
class Transmitter:
    """A radio, and the profile by which a job makes its samples. `data` names the payload."""

    radio: Radio
    profile: Profile
    data: str
    is_swept: bool

    def text(self) -> str:
        """Empty while it is silent. The carrier and the gain are the radio's, not the profile's."""
        if (state := self.radio.on_air) is None:
            return ""
        tuning = f"{hertz_text(state.carrier_hz)} at a gain of {state.gain_db:g} dB"
        return "; ".join([f"{tuning}, from {state.unit}", *self._signal])

    @cached_property
    def _signal(self) -> list[str]:
        profile = self.profile
        radio, waveform, frame = profile.radio, profile.waveform, profile.frame
        points = frame.modulation.upper() if isinstance(frame.mapping, str) else "your own points"
        parts = [f"{self.data} as {points}, {hertz_text(waveform.bandwidth_hz, 3)} wide"]
        if waveform.center_offset_hz:
            parts[0] += f", centred {hertz_text(waveform.center_offset_hz)} off"
        if profile.users.count:
            parts[0] += f", for {profile.users.count} users"
        if radio.digital_loopback:
            parts.append("looped back inside the chip, with the transmitter muted")
        if radio.traits.impairs(radio):
            added = settings_text(dict(_impairments(profile)), most=None)
            across = hertz_text(waveform.sample_rate_hz)
            parts.append(f"IMPAIRED before the DAC, across {across}: {added}")
        if self.is_swept:
            parts.append("one point of a sweep")
        return parts


def _impairments(profile: Profile) -> Iterator[tuple[str, str]]:
    usual = settings_of(build_profile({}))
    for key, text in settings_of(profile).items():
        is_told = key in _ALWAYS_NAMED or text != usual[key]
        if key.startswith("channel.") and is_told and applies(key, profile):
            yield key, text
