"""The quick guide, and what the program is."""

from collections.abc import Iterable

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QAction, QDialog, QDialogButtonBox, QTextBrowser, QVBoxLayout, QWidget

from testbed.version import __version__
from testbed_gui.widgets import table_html

_GUIDE = (
    ("Sources", ""),
    ("Emulator", "Sends packets through an emulated channel. Choose a profile, and press Start."),
    (
        "Pluto",
        "Connects to a radio. It can listen, transmit, or both. A red banner shows for as long as "
        "anything is sent.",
    ),
    (
        "Recording",
        "Opens a file, which can also be dropped on the window. If it holds another program's "
        "frames, describe them.",
    ),
    ("In any plot", ""),
    ("Point", "Reads the nearest value."),
    ("Wheel, + and -", "Zooms. Over an axis, the wheel zooms that axis alone."),
    ("Drag, arrows", "Pans. With Shift, a drag zooms to a box."),
    ("Double-click, Home", "Shows everything again."),
    ("Right-click", "Exports the plot as PDF, SVG, PNG or CSV."),
    ("Click", "Places the spectrum's marker, or goes to a recording's packet."),
    ("In a recording's overview", ""),
    ("Drag", "Chooses a part in time, and in the spectrogram a band too. With Shift, it pans."),
    ("On a panel's tab", ""),
    ("Double-click", "Enlarges the panel, or shows the others again."),
    ("Right-click", "Moves or closes it. The View menu brings it back."),
)
_ABOUT = (
    (f"Iterated-decision testbed {__version__}", ""),
    ("Purpose", "It measures iterated-decision equalization on real samples, pass by pass."),
    (
        "Manual",
        "README.md and the folder docs, in the project's source. `testbed --help` lists the "
        "commands.",
    ),
    ("Licences", "This window uses PyQt5, which is under the GPL, version 3."),
)


def show_guide(parent: QWidget, commands: Iterable[QAction]) -> QDialog:
    keys = [
        (each.shortcut().toString(), each.text())
        for each in commands
        if not each.shortcut().isEmpty()
    ]
    return _page(parent, "Quick guide", table_html([*_GUIDE, ("Keys", ""), *keys]), 460)


def show_about(parent: QWidget) -> QDialog:
    return _page(parent, "About", table_html(_ABOUT), 200)


def _page(parent: QWidget, title: str, text: str, height: int) -> QDialog:
    layout = QVBoxLayout(dialog := QDialog(parent))
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    layout.addWidget(page := QTextBrowser())
    layout.addWidget(buttons := QDialogButtonBox(QDialogButtonBox.StandardButton.Close))
    page.setHtml(text)
    buttons.rejected.connect(dialog.reject)
    dialog.resize(640, height)
    dialog.show()
    return dialog
