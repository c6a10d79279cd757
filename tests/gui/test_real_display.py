"""What Qt's offscreen platform cannot show."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import product
from tests.support.product import COMMAND, ROOT

ON_A_DISPLAY = {key: value for key, value in os.environ.items() if key != "QT_QPA_PLATFORM"}
FAULTY_QT = """
import os, signal

class QApplication:
    def __init__(self, words):
        self.arguments = lambda: {arguments}

class QMenu:
    def winId(self):
        {native_window}
"""


@pytest.fixture
def on_a_display():
    if not shutil.which("xvfb-run"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("xvfb-run is missing")

    def run(*words):
        words = ["xvfb-run", "-a", *words]
        return subprocess.run(words, env=ON_A_DISPLAY, capture_output=True, text=True, timeout=280)

    return run


def test_every_menu_and_drop_down_of_a_real_window_opens(on_a_display):
    done = on_a_display(sys.executable, "-P", ROOT / "tests/support/every_menu.py")
    assert done.returncode == 0, done.stderr
    opened = json.loads(done.stdout)
    assert (opened.pop("platform"), opened.pop("menus"), opened.pop("dialogs")) == ("xcb", 4, 6)
    assert opened.keys() == {"submenus", "drop-downs", "buttons", "plots", "tabs"}
    assert opened["drop-downs"] > 20


def test_the_doctor_passes_a_sound_qt_and_names_a_display_that_is_not_there(on_a_display):
    assert "ok      Qt: Qt 5" in on_a_display(*COMMAND, "doctor").stdout
    done = on_a_display("env", "DISPLAY=/absent/socket:0", *COMMAND, "gui")
    assert (done.returncode, "cannot use the display" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "native_window"),
    [("[]", "pass"), ("words", "os.kill(os.getpid(), signal.SIGSEGV)")],
    ids=["as 5.15.13 is offscreen", "as it is on a display"],
)
def test_the_doctor_and_the_window_notice_a_qt_that_crashes(arguments, native_window):
    Path("site/PyQt5").mkdir(parents=True)
    Path("site/PyQt5/__init__.py").touch()
    Path("site/PyQt5/QtCore.py").write_text("PYQT_VERSION_STR, qVersion = '5.15.13', lambda: 5")
    Path("site/PyQt5/QtWidgets.py").write_text(FAULTY_QT.format(**locals()))
    for verb, status in (("doctor", 1), ("gui", 2)):
        done = product.command(verb, env=os.environ | {"PYTHONPATH": "site"})
        assert done.returncode == status
        assert "PyQt5 5.15.13 crashes at its first menu: pip" in done.stdout + done.stderr
