import subprocess
from pathlib import Path

import pytest

from docs.update import DOCS
from tests.support.product import COMMAND, command
from tests.test_docs import commands_in

pytestmark = pytest.mark.usefixtures("libiio")


def test_the_guides_commands_run_on_a_virtual_pair():
    """With free ports in place of the guide's, and without the one that lists USB."""
    Path("link.yaml").write_text("radio: {kind: pluto}\nreceivers: mmse-le")
    serve = [*COMMAND, "virtual-pluto", "--port", "0", "--pair"]
    background = []
    try:
        background.append(server := subprocess.Popen(serve, stdout=subprocess.PIPE, text=True))
        first, second = (server.stdout.readline().split()[-1] for _ in range(2))
        single = subprocess.Popen(serve[:-1], stdout=subprocess.PIPE, text=True)
        background.append(single)
        alone = single.stdout.readline().split()[-1]
        ran = []
        for words in commands_in(DOCS / "bench.md"):
            uri = {"tx": first, "rx": second}.get(words[0], alone)
            words = [word.replace("URI", uri).replace("ip:127.0.0.1:30500", uri) for word in words]
            if words[0] == "tx":
                background.append(subprocess.Popen([*COMMAND, *words]))
            elif words[0] != "virtual-pluto" and "--list" not in words:
                assert "ip:127.0.0.1:" in " ".join(words)
                done = command(*words)
                assert done.returncode == 0, done.stdout + done.stderr
                ran.append(words[0])
        assert ran == ["doctor", "run", "rx", "doctor", "run"]
    finally:
        for process in reversed(background):
            process.terminate()
            process.communicate()
