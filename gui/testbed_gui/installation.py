"""Whether the window can open here, for `testbed gui` and `testbed doctor`."""

import subprocess
import sys

from testbed.errors import InputError
from testbed_gui.system_libraries import has_display, missing_packages

_PROBE = "import PyQt5.QtWidgets, PyQt5.QtCore as core; print(core.qVersion())"


def check() -> str:
    if missing := missing_packages():
        raise InputError(f"Qt needs system libraries: sudo apt-get install {' '.join(missing)}")
    # In another process, because only the window itself may load Qt.
    probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True)
    if probe.returncode:
        cause = probe.stderr.strip().rpartition("\n")[2]
        raise InputError(
            f"PyQt5 does not load ({cause}). On ARM, install python3-pyqt5 and make the virtual "
            "environment with --system-site-packages."
        )
    display = "" if has_display() else "; there is no display, so only --screenshot works"
    return f"Qt {probe.stdout.strip()}{display}"
