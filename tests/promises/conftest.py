import json
import shutil
from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def promised(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def results(release):
    """What the release made of its own files, which are copied into the working folder."""
    shutil.copytree(release, ".", dirs_exist_ok=True)
    return json.loads((release / "results.json").read_text())
