"""Connects to a Pluto, and shows what answers or why nothing does."""

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QComboBox, QLabel, QLineEdit, QWidget

from testbed.errors import TestbedError
from testbed.views.connection import none_on_usb, usb_addresses
from testbed_gui.bench import Bench
from testbed_gui.dialogs.dialog import Dialog
from testbed_gui.widgets import button, form, plain_label, row, table_html
from testbed_gui.worker import Worker

_LOOK_MS = 30


class ConnectDialog(Dialog):
    def __init__(self, parent: QWidget, bench: Bench) -> None:
        super().__init__(parent, "Connect to a Pluto", "Connect")
        self._bench = bench
        self._job: Worker | None = None
        self._units: dict[str, list[tuple[str, str]]] = {}
        radio = bench.last_valid.radio if bench.last_valid and bench.uses_radio else None
        self.address, self.second, self.facts = QComboBox(), QLineEdit(), QLabel()
        self.address.setEditable(True)
        self.address.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.address.addItems(bench.units)
        self.address.setEditText((radio and radio.uri) or "")
        self.second.setText((radio and radio.rx_uri) or "")
        self.second.setPlaceholderText("Only if another Pluto receives")
        if editor := self.address.lineEdit():
            editor.setPlaceholderText("ip:HOST or usb:1.4.5")
        self.facts.setTextFormat(Qt.TextFormat.RichText)
        self.facts.setWordWrap(True)
        self.facts.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.facts.setMinimumHeight(9 * self.fontMetrics().lineSpacing())
        self.usb = button("List radios on USB", "The network is not searched", self._list_usb)
        self.virtual = button(
            "Start a virtual Pluto",
            "An emulated Pluto, with a cable from TX to RX",
            self._use_virtual,
        )
        self.lay_out(
            plain_label("Connecting changes nothing on the radio, and sends nothing."),
            form({"&Address": self.address, "&Second address": self.second}),
            row(self.usb, self.virtual),
            self.facts,
            stretched=self.facts,
        )
        self.widen_to(60)
        self.address.editTextChanged.connect(self._forget)
        self.second.textChanged.connect(self._forget)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look_in)

    def accept(self) -> None:
        """The first press connects, and the second takes the radio that answered."""
        if self._units:
            self._bench.use_pluto(self._units)
            super().accept()
            return
        uris = [self.address.currentText().strip(), *filter(None, [self.second.text().strip()])]
        self._forget()
        self._job = self._bench.connect(uris)
        self.facts.setText("Connecting…")
        self.go.setEnabled(False)
        self._timer.start(_LOOK_MS)

    def _forget(self) -> None:
        self._job, self._units = None, {}
        self.facts.clear()
        self.fault.say("")
        self.go.setText("Connect")
        self.go.setEnabled(True)

    def _look_in(self) -> None:
        if (job := self._job) is None or self._bench.is_busy:
            return
        self._timer.stop()
        self._forget()
        if failure := job.failure or self._bench.failure:
            self.fault.say(f"Error: {failure}")
            if job.failure:  # It is said here, and is no fault of the source that stays open.
                self._bench.failure = None
            return
        self._units = job.units
        self.facts.setText(table_html(each for rows in job.units.values() for each in rows))
        self.go.setText("Use this radio" if job.units else "Connect")
        self.go.setFocus()
        self.adjustSize()

    def _list_usb(self) -> None:
        self._forget()
        try:
            found = usb_addresses()
        except TestbedError as error:
            self.fault.say(f"Error: {error}")
            return
        if found:
            self.address.clear()
            self.address.addItems(found)
        self.facts.setText(table_html(found.items()) if found else none_on_usb())

    def _use_virtual(self) -> None:
        try:
            self.address.setEditText(self._bench.virtual_pluto())
        except TestbedError as error:
            self.fault.say(f"Error: {error}")
            return
        self.second.clear()
        self._forget()
        self.accept()
