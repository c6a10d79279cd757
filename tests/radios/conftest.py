import os

import pytest


@pytest.fixture
def uri(request, libiio):
    """A virtual Pluto, unless the user names a real one with its TX cabled to its RX."""
    return os.environ.get("TESTBED_PLUTO_URI") or request.getfixturevalue("server").uri
