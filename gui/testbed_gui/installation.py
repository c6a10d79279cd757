"""Whether the window can open here, for `testbed gui` and `testbed doctor`."""

import os
import subprocess
import sys

from testbed.errors import InputError
from testbed_gui.system_libraries import has_display, missing_packages

# PyQt5 5.15.13 loses its arguments, and crashes only on a real display, at the first native window.
_PROBE = """
from PyQt5.QtCore import PYQT_VERSION_STR, qVersion
from PyQt5.QtWidgets import QApplication, QMenu
print(f"Qt {qVersion()}, PyQt5 {PYQT_VERSION_STR}", flush=True)
application = QApplication(["testbed"])
QMenu().winId()
raise SystemExit(not application.arguments())
"""


def check() -> str:
    if missing := missing_packages():
        raise InputError(f"Qt needs system libraries: sudo apt-get install {' '.join(missing)}")
    # In another process, which may crash, and because only the window itself may load Qt.
    platform = {} if has_display() else {"QT_QPA_PLATFORM": "offscreen"}
    probe = subprocess.run(
        [sys.executable, "-P", "-c", _PROBE],
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | platform,
    )
    versions, said = probe.stdout.strip(), probe.stderr.strip().splitlines() or [""]
    if not versions:
        raise InputError(
            f"PyQt5 does not load ({said[-1]}). On ARM, install python3-pyqt5 and make the virtual "
            "environment with --system-site-packages."
        )
    if probe.returncode:
        if refusal := next((line for line in said if line.startswith("qt.qpa")), None):
            raise InputError(f"Qt cannot use the display ({refusal}). Check DISPLAY.")
        raise InputError(f"{versions} crashes at its first menu: pip install PyQt5==5.15.11")
    return versions + ("" if has_display() else "; there is no display, so only --screenshot works")
