"""A picture as it was sent, after the first pass, and after any other."""

import numpy as np
from PyQt5.QtCore import QRect, Qt
from PyQt5.QtGui import QImage, QPainter, QPaintEvent
from PyQt5.QtWidgets import QWidget

from testbed.views.picture import ArrivingPicture, Pixels
from testbed_gui.panels.panel import Panel, Scene
from testbed_gui.panels.pass_chooser import PassChooser
from testbed_gui.widgets import Caption, column, row


class PictureView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.pixels: Pixels | None = None
        self.caption = Caption(lines=2)
        self.widget = column(self.caption, self, stretched=(self,))

    def show_pixels(self, pixels: Pixels | None, caption: str) -> None:
        self.pixels = pixels
        self.caption.say(caption)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.pixels is None:
            return
        height, width, _ = self.pixels.shape
        data = self.pixels.tobytes()
        image = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888)
        area = QRect(self.rect())
        area.setSize(image.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio))
        area.moveCenter(self.rect().center())
        QPainter(self).drawImage(area, image)


class PicturePanel(Panel):
    def __init__(self, chooser: PassChooser) -> None:
        self.sent, self.first, self.chosen = views = [PictureView() for _ in range(3)]
        self.chooser, thirds = chooser, tuple(view.widget for view in views)
        controls = row(*chooser.widgets, stretched=(chooser.slider,))
        self.lay_out(row(*thirds, stretched=thirds), below=(controls,))
        self.legend.setText("What has not arrived is grey.")

    def draw(self, scene: Scene) -> None:
        picture = scene.bench.measured.picture if scene.bench.measured else ArrivingPicture()
        self.sent.widget.setVisible(picture.sent is not None)
        self.sent.show_pixels(picture.sent, "As sent\n")
        for view, number in ((self.first, 1), (self.chosen, scene.pass_number)):
            pixels, wrong = picture.pixels(scene.receiver, number), ""
            if (
                pixels is not None
                and picture.sent is not None
                and pixels.shape == picture.sent.shape
            ):
                wrong = f"{np.count_nonzero((pixels != picture.sent).any(axis=2)):,} pixels differ"
            view.show_pixels(pixels, f"Pass {number}\n{wrong}")
