"""Brings a sweep that an earlier release stored to today's form. No other code knows of those."""

from typing import Any

from testbed.profile.loading import build_profile


def migrated_head(head: dict[str, Any]) -> dict[str, Any]:
    """A profile key that came later takes its default, which must keep the earlier behaviour."""
    default, profile = build_profile({}), dict(head["profile"])
    for key, value in (default.resolved() | {"sweep": default.sweep.model_dump()}).items():
        stored = profile.get(key, value)
        profile[key] = value | stored if isinstance(value, dict) else stored
    return {"plug_ins": {}} | head | {"profile": profile}


def migrated_point(state: dict[str, Any]) -> dict[str, Any]:
    """The first release counted no damage, and measured neither the signal nor a decoder."""
    return {"damaged": 0, "sums": {}, "trajectories": {}} | state
