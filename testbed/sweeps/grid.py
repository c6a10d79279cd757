"""A sweep's points, each a whole profile."""

import itertools
import math
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Self

from testbed.errors import InputError
from testbed.pipeline.analyse import check_runnable
from testbed.plugins.parameters import text_of, value_of
from testbed.profile.loading import Layer, Setting, build_profile, flat_layer
from testbed.profile.model import FOLLOWING_KEYS, Profile
from testbed.profile.sweep_settings import swept_parameter, with_swept_parameter
from testbed.sweeps.results import Results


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
            _point(layer, dict(zip(over, values, strict=True)), origin)
            for values in itertools.product(*over.values())
        ]
        axes, step = {}, len(profiles)
        for key, values in over.items():
            step //= len(values)
            axes[key] = [
                _stored(value) if swept_parameter(key) else _value(profiles[index * step], key)
                for index, value in enumerate(values)
            ]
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
            kind += profile.channel.model * profile.channel.is_plug_in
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
        first = self.base.resolved()
        swept = {(swept_parameter(key) or (key,))[0] for key in self.axes}
        for key in set(FOLLOWING_KEYS) - swept:
            if len(set(map(attrgetter(key), self.profiles))) > 1:
                section, _, name = key.rpartition(".")
                first.get(section, first)[name] = None
        return first | {"sweep": {"over": self.axes} | sweep}


def profiles_of(results: Results) -> list[Profile]:
    """Of each point."""
    return Grid.of(flat_layer(results.profile, results.name)).profiles


def _point(layer: Layer, values: dict[str, Any], origin: str) -> Profile:
    layer |= {key: Setting(v, origin) for key, v in values.items() if not swept_parameter(key)}
    for key, value in values.items():
        if parameter := swept_parameter(key):
            names = attrgetter(parameter[0])(build_profile(layer))
            changed = with_swept_parameter(names, parameter[1], value)
            layer |= {parameter[0]: Setting(changed, origin)}
    return build_profile(layer)


def _stored(parameter: Any) -> Any:
    """As JSON can hold it."""
    value = value_of(parameter)
    is_plain = value is None or (isinstance(value, int | float) and abs(value) < math.inf)
    return value if is_plain else text_of(value)


def _value(profile: Profile, key: str) -> Any:
    value: Any = profile.resolved()
    for part in key.split("."):
        value = value[part]
    return value
