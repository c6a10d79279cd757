"""The first pass beside any other, or the diagnosis where there is no packet."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt, QTimer
from PyQt5.QtWidgets import QCheckBox, QComboBox, QPushButton, QSlider, QSpinBox, QStackedWidget

from testbed.profile.model import Profile
from testbed.scoring.display.palette import colour
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.sweeps.curves import receiver_label
from testbed.views.pictures import EXTENT, Scatter, scatter_of
from testbed_gui.panels.plot import ALERT, Plot, Series
from testbed_gui.widgets import column, plain_label, row

_PLAY_MS = 450
_AREA = QRectF(-EXTENT, -EXTENT, 2 * EXTENT, 2 * EXTENT)
_SHADES = pg.ColorMap([0, 0.45, 1], ["#ffffff", colour(0), "#001c30"]).getLookupTable(nPts=256)


class Constellation:
    def __init__(self, name: str) -> None:
        self.plot, self.caption = Plot(name, "", ""), plain_label(wraps=False)
        self.plot.setAspectLocked(True)
        # With a locked aspect, an axis that sized itself to its labels would redraw without end.
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setTicks([[(level, str(level)) for level in (-1, 0, 1)]])
        self.plot.getAxis("left").setWidth(self.plot.fontMetrics().horizontalAdvance("-1") + 10)
        self.plot.set_limits((-EXTENT, EXTENT), (-EXTENT, EXTENT))
        self.caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.widget = column(self.caption, self.plot, stretched=(self.plot,))

    def show(self, scatter: Scatter | None, *, as_density: bool = False) -> None:
        self.caption.setText(scatter.caption if scatter else "\n")
        counts = np.sqrt(scatter.density()) if scatter and as_density else None
        self.plot.show_image(
            counts, _AREA, (0, 1 if counts is None else max(1, counts.max())), _SHADES
        )
        soft = scatter.soft if scatter else np.zeros(0, complex)
        wrong, dots = soft[scatter.is_wrong] if scatter else soft, soft[: 0 if as_density else None]
        self.plot.show_series(
            [
                Series(" symbols", dots.real, dots.imag, line=None, marker="dot"),
                Series(" wrong decisions", wrong.real, wrong.imag, ALERT, None, "large dot"),
            ]
        )


class ConstellationPanel:
    def __init__(self) -> None:
        self.first, self.chosen = Constellation("First pass"), Constellation("Chosen pass")
        self.diagnosis = plain_label()
        self.diagnosis.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.diagnosis.setMargin(24)
        self.receiver, self.user = QComboBox(), QSpinBox()
        self.receiver.setToolTip(
            "Whose passes to show. On a capture, any other runs on the packet in view."
        )
        self.receiver.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.receiver.setMinimumContentsLength(14)
        self.user.setPrefix("User ")
        self.user.setToolTip("Whose constellation to show")
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setTickPosition(QSlider.TickPosition.TicksBelow)
        self.slider.setPageStep(1)
        self.slider.setToolTip("The pass on the right. Large orange dots are wrong decisions.")
        self.play, self.density = QPushButton("Play"), QCheckBox("Density")
        self.play.setCheckable(True)
        self.play.setToolTip("Step through the passes (Ctrl+P)")
        self.density.setToolTip("Shade by how many symbols fall there, in place of points")
        self._pages = QStackedWidget()
        halves = self.first.widget, self.chosen.widget
        self._pages.addWidget(row(*halves, stretched=halves))
        self._pages.addWidget(self.diagnosis)
        parts = (
            self.receiver,
            self.user,
            self.play,
            plain_label("Pass", wraps=False),
            self.slider,
            self.density,
        )
        self.widget = column(
            self._pages, row(*parts, stretched=(self.slider,)), stretched=(self._pages,)
        )
        self.plots = [self.first.plot, self.chosen.plot]
        self._shown: tuple[PacketResult, Measurement] | None = None
        self._timer = QTimer(self.widget)
        self._timer.timeout.connect(
            lambda: self.slider.setValue(self.slider.value() % self.slider.maximum() + 1)
        )
        self.play.toggled.connect(
            lambda on: self._timer.start(_PLAY_MS) if on else self._timer.stop()
        )
        for signal in (
            self.slider.valueChanged,
            self.user.valueChanged,
            self.density.toggled,
            self.receiver.activated,
        ):
            signal.connect(lambda _: self.show_packet(self._shown))

    def show_profile(self, profile: Profile, others: list[str]) -> None:
        """`others` are offered beside the profile's receivers."""
        self._shown, before = None, self.receiver.currentData()
        self.receiver.clear()
        for name in dict.fromkeys([*profile.receivers, *others]):
            self.receiver.addItem(receiver_label(name), name)
        self.receiver.setCurrentIndex(
            profile.receivers.index(before) if before in profile.receivers else 0
        )
        if profile.passes != self.slider.maximum() or self.slider.minimum() != 1:
            self.slider.setRange(1, profile.passes)
            self.slider.setValue(profile.passes)
        self.user.setMaximum(profile.users.user_count - 1)
        self.user.setVisible(profile.users.user_count > 1)

    def show_packet(self, shown: tuple[PacketResult, Measurement] | None) -> None:
        self._shown, name = shown, self.receiver.currentData()
        is_there = shown is not None and name in shown[0].scored.scores
        for view, number in ((self.first, 1), (self.chosen, self.slider.value())):
            scatter = (
                scatter_of(*shown, name, number, self.user.value()) if shown and is_there else None
            )
            view.show(scatter, as_density=self.density.isChecked())

    def show_diagnosis(self, text: str) -> None:
        self.diagnosis.setText(text)
        self._pages.setCurrentIndex(int(bool(text)))
