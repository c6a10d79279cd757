"""Light and dark colours. Qt 5 follows only some desktops by itself."""

import os

import darkdetect
from PyQt5.QtGui import QColor, QPalette
from PyQt5.QtWidgets import QApplication

from testbed.scoring.display.palette import colour
from testbed.views.charts.chart import ALERT, INK, THEORY

THEMES = "As the desktop", "Light", "Dark"
_ON_DARK = {INK: "#F0F0F0", THEORY: "#B0B0B0", ALERT: "#FF7A45", colour(0): "#3D9BE0"}
_Role = QPalette.ColorRole


def is_dark() -> bool:
    return QApplication.palette().color(_Role.Window).lightness() < 128


def shade(light_colour: str) -> str:
    """The colour that stands for this one on the present background."""
    return _ON_DARK.get(light_colour, light_colour) if is_dark() else light_colour


class Themes:
    def __init__(self) -> None:
        self._own = QApplication.palette()
        self._is_own_dark = is_dark()

    def choose(self, name: str) -> None:
        wants_dark = name == "Dark" or (name == THEMES[0] and self._desktop_is_dark())
        if wants_dark == is_dark():
            return
        QApplication.setStyle("Fusion")  # The native styles ignore a palette.
        is_own = wants_dark == self._is_own_dark
        QApplication.setPalette(self._own if is_own else _palette(is_dark=wants_dark))

    def _desktop_is_dark(self) -> bool:
        is_named = "dark" in os.environ.get("GTK_THEME", "").lower()
        has_desktop = QApplication.platformName() != "offscreen"
        return self._is_own_dark or is_named or (has_desktop and bool(darkdetect.isDark()))


def _palette(*, is_dark: bool) -> QPalette:
    palette = QPalette(QColor("#353535" if is_dark else "#EFEFEF"))
    if is_dark:
        text, dim = QColor("#E8E8E8"), QColor("#8A8A8A")
        for role in (_Role.WindowText, _Role.Text, _Role.ButtonText, _Role.ToolTipText):
            palette.setColor(role, text)
            palette.setColor(QPalette.ColorGroup.Disabled, role, dim)
        palette.setColor(_Role.PlaceholderText, dim)
        palette.setColor(_Role.Base, QColor("#1E1E1E"))
        palette.setColor(_Role.ToolTipBase, QColor("#1E1E1E"))
    palette.setColor(_Role.Highlight, QColor(colour(0)))
    palette.setColor(_Role.HighlightedText, QColor("white"))
    return palette
