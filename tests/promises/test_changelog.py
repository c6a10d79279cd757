"""Users are told of every break, under a version that no release has had."""

import json
import re

import pytest
from packaging.version import Version

import testbed
from tests.promises.breaks import BREAKS
from tests.promises.conftest import RELEASES
from tests.support.product import ROOT

CHANGELOG = (ROOT / "CHANGELOG.md").read_text()


@pytest.mark.parametrize("change", BREAKS, ids=lambda each: each.in_changelog)
def test_each_break_has_its_upgrade_step_and_excuses_only_what_was_pinned(change):
    assert re.search(rf"^\|.*{re.escape(change.in_changelog)}.*\| \S.* \|$", CHANGELOG, re.M)
    surfaces = [json.loads((each / "surface.json").read_text()) for each in RELEASES]
    facts = [fact for surface in surfaces for part in surface.values() for fact in part]
    assert change.facts is None or any(re.match(change.facts, fact) for fact in facts)


def test_the_version_is_past_that_of_every_release(release):
    recorder = json.loads((release / "plain.sigmf-meta").read_text())["global"]["core:recorder"]
    assert Version(testbed.__version__) > Version(recorder.split()[-1])


def test_the_changelog_begins_with_this_version():
    assert re.search(r"^## (.*)", CHANGELOG, re.M)[1] == testbed.__version__
