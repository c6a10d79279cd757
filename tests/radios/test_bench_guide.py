import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from docs.update import DOCS
from tests.support.pluto import SLOW
from tests.support.product import COMMAND, command
from tests.test_docs import commands_in

pytestmark = pytest.mark.usefixtures("libiio")


def test_the_guides_commands_run_on_a_virtual_pair(serve):
    """With free ports in place of the guide's, and without the one that lists USB."""
    Path("link.yaml").write_text(
        "".join(f"{k}: {v}\n" for k, v in SLOW.items()) + "radio.kind: pluto"
    )
    Path("picture.png").write_bytes(bytes(range(256)) * 40)
    (first, second), (alone,), ran = serve(pair=True), serve(channels=2), []
    with ExitStack() as senders:
        for words in commands_in(DOCS / "bench.md"):
            uri = {"tx": first, "rx": second}.get(words[0], alone).uri
            words = [word.replace("URI", uri).replace("ip:127.0.0.1:30500", uri) for word in words]
            if words[0] == "tx":
                senders.close()
                sender = senders.enter_context(subprocess.Popen([*COMMAND, *words]))
                senders.callback(sender.terminate)
            elif words[0] != "virtual-pluto" and "--list" not in words:
                assert words[1] == "both" or "ip:127.0.0.1:" in " ".join(words)
                done = command(*words)
                assert done.returncode == 0, done.stdout + done.stderr
                ran.append(words[0])
    assert ran == ["doctor", "run", "run", "replay", "rx", "rx", "doctor", "doctor", "run"]
    assert Path("copy.png").read_bytes() == Path("picture.png").read_bytes()
