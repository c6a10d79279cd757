"""What the window's own dialogs have in common."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QDialogButtonBox, QPushButton, QVBoxLayout, QWidget

from testbed_gui.widgets import Alert


class Dialog(QDialog):
    """Its parts, a line for what is wrong, and a button that does what it is for."""

    def __init__(self, parent: QWidget, title: str, verb: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowFlag(Qt.WindowType.WindowContextHelpButtonHint, False)
        self.fault, self.go = Alert(), QPushButton(verb)
        self._buttons, self.cancel = QDialogButtonBox(), QPushButton("Cancel")
        self._buttons.addButton(self.cancel, QDialogButtonBox.ButtonRole.RejectRole)
        self._buttons.addButton(self.go, QDialogButtonBox.ButtonRole.AcceptRole)
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)

    def lay_out(self, *parts: QWidget, stretched: QWidget | None = None) -> None:
        layout = QVBoxLayout(self)
        for part in (*parts, self.fault, self._buttons):
            layout.addWidget(part, int(part is stretched))
        self.go.setDefault(True)

    def widen_to(self, letters: int) -> None:
        self.setMinimumWidth(letters * self.fontMetrics().horizontalAdvance("0"))
