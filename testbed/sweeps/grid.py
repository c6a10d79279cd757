"""A sweep's points, each a whole profile."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

from testbed.errors import InputError
from testbed.pipeline.analyse import check_runnable
from testbed.profile.loading import Layer, Setting, build_profile
from testbed.profile.model import Profile


@dataclass(frozen=True)
class Grid:
    """The last key varies fastest. `axes` holds the values as a resolved profile spells them."""

    base: Profile
    axes: dict[str, list[Any]]
    profiles: list[Profile]

    @classmethod
    def of(cls, layer: Layer) -> Self:
        sweep = {key: value for key, value in layer.items() if key.startswith("sweep.")}
        over = build_profile(sweep).sweep.over
        origin = layer["sweep.over"].origin if over else ""
        profiles = [
            build_profile(
                layer | {key: Setting(v, origin) for key, v in zip(over, values, strict=True)}
            )
            for values in itertools.product(*over.values())
        ]
        axes, step = {}, len(profiles)
        for key, values in over.items():
            step //= len(values)
            axes[key] = [_value(profiles[index * step], key) for index in range(len(values))]
            if len(set(map(repr, axes[key]))) < len(values):
                raise InputError(f"{origin}: sweep.over gives {key} the same value twice")
        return cls(profiles[0], axes, profiles)

    def check(self) -> None:
        """What cannot run is refused now, and not hours into the sweep."""
        checked = set()
        for profile in self.profiles:
            kind = profile.model_dump_json(
                include={"receivers", "frame", "users", "radio", "waveform"}
            )
            if kind not in checked:
                check_runnable(profile)
                checked.add(kind)

    @property
    def radiates(self) -> bool:
        return any(profile.radio.traits.radiates for profile in self.profiles)

    @property
    def can_be_shared(self) -> bool:
        """A worker can be killed before it mutes, so a radio that radiates never runs in one."""
        return not self.radiates and all(each.radio.traits.can_be_shared for each in self.profiles)

    def description(self) -> dict[str, Any]:
        """The first point's profile, with the grid."""
        sweep = self.base.sweep.model_dump(mode="json", exclude={"over"})
        return self.base.resolved() | {"sweep": {"over": self.axes} | sweep}


def _value(profile: Profile, key: str) -> Any:
    value: Any = profile.resolved()
    for part in key.split("."):
        value = value[part]
    return value
