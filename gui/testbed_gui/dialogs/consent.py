"""Asks before a profile file may run the code that it names."""

from collections.abc import Callable

from PyQt5.QtWidgets import QWidget

from testbed.profile.consent import ConsentNeededError
from testbed.text import as_text
from testbed_gui.dialogs.dialog import Dialog
from testbed_gui.widgets import plain_label


class ConsentDialog(Dialog):
    def __init__(
        self, parent: QWidget, needed: ConsentNeededError, allow: Callable[[], None]
    ) -> None:
        super().__init__(parent, "Run this profile's code?", "Run its code")
        self.question = plain_label(
            f"{as_text(str(needed.path.absolute()))}\n\nThis profile names code to run: "
            f"{as_text(needed.names)}. That code can do anything that you can do on this "
            "computer. Run it only if you trust whoever made the file."
        )
        self.lay_out(self.question)
        self.widen_to(70)
        self.cancel.setDefault(True)  # A habitual Return must not say yes.
        self.cancel.setFocus()
        self.accepted.connect(allow)
