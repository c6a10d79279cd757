"""No seeded link or field recording is received worse than in release 608965f, beyond chance."""

import json
from pathlib import Path

import pytest

from tests.laws import frozen
from tests.support.real_channels import RECORDINGS

RELEASED = json.loads(Path(frozen.__file__).with_suffix(".json").read_text())


def assert_no_worse(outcome, released):
    assert outcome["scored"] >= released["scored"]
    for name, (_, most) in released["ber"].items():
        assert outcome["ber"][name][0] <= most, name


@pytest.mark.parametrize("name", frozen.SEEDED)
def test_a_seeded_link(name):
    assert_no_worse(frozen.seeded(name), RELEASED[name])


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.long(every=2)
def test_a_field_recording(field, name):
    assert_no_worse(frozen.in_the_field(field, name), RELEASED[name])
