"""A sweep's grid, as lists and ranges that are typed into fields."""

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation

from testbed.errors import InputError
from testbed.profile.loading import build_profile
from testbed.profile.model import Profile
from testbed.profile.sweep_settings import MAX_POINTS
from testbed.settings.units import number_text, without_unit
from testbed.views.applying import applies
from testbed.views.form import FormField, as_text, form_fields
from testbed.views.source import Source

USUAL_AXES = {"channel.ebn0_db": "3, 4, 5, 6, 7, 8, 9"}
_RADIO_AXES = {"radio.tx_gain_db": "-60, -55, -50, -45, -40"}  # All under the default gain.
_UNSWEPT = "sweep.", "capture.", "frame.layout", "radio.kind", "radio.uri", "radio.rx_uri"


def sweepable_fields(profile: Profile) -> list[FormField]:
    return [
        each
        for each in form_fields()
        if applies(each.key, profile) and not (each.is_file or each.key.startswith(_UNSWEPT))
    ]


def axes_texts(profile: Profile) -> dict[str, str]:
    """The profile's own grid, or one to start from."""
    over = profile.sweep.model_dump(mode="json")["over"]
    usual = USUAL_AXES if applies("channel.ebn0_db", profile) else _RADIO_AXES
    if not (over or applies(next(iter(usual)), profile)):
        return {"passes": "1, 2, 3"}
    return {key: as_text(values)[1:-1] for key, values in over.items()} or usual


def grid_text(axes: Mapping[str, str]) -> str:
    """For `sweep.over`."""
    return "{" + ", ".join(f"{key}: [{values}]" for key, values in axes.items()) + "}"


def stepped(key: str, first: str, last: str, step: str) -> str:
    """The list of a range's values. Each of the three may have the key's unit."""
    try:
        start, stop, size = (
            Decimal(number_text(without_unit(key, t))) for t in (first, last, step)
        )
        count = int(abs((stop - start) / size)) + 1
    except (InvalidOperation, ArithmeticError):
        raise InputError("From, to and step need numbers, and a step that is not 0.") from None
    except ValueError as error:
        raise InputError(f"The range cannot be used: {error}.") from None
    if count > MAX_POINTS:
        raise InputError(f"That range has more than {MAX_POINTS:,} values; take a larger step.")
    size = size.copy_sign(stop - start)
    return ", ".join(as_text(float(start + n * size)) for n in range(count))


def swept_counts(source: Source) -> list[int]:
    """How many values each key takes."""
    layer = {key: each for key, each in source.layer().items() if key.startswith("sweep.")}
    return [len(values) for values in build_profile(layer).sweep.over.values()]
