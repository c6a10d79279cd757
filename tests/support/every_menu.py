"""Opens every menu and drop-down of a real window, and prints how many of each kind there were.

It runs as a script, on a display, against whichever testbed is installed. Qt's offscreen platform
hides the crashes that this is for.
"""

import json
import time
from collections import Counter

from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtGui import QContextMenuEvent
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QComboBox, QMenu, QPushButton, QTabBar

from testbed.views.source import Source
from testbed_gui.launch import make_application
from testbed_gui.window import MainWindow

opened = Counter()


def wait_until(condition):
    end_s = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < end_s, dict(opened)
        QTest.qWait(2)


def look_at(kind, popup):
    assert QTest.qWaitForWindowExposed(popup), kind
    opened[kind] += 1
    for action in popup.actions() if isinstance(popup, QMenu) else ():
        if action.menu():
            action.menu().popup(popup.pos())
            look_at("submenus", action.menu())
    popup.close()


def open_by(kind, act, *arguments):
    act(*arguments)
    wait_until(QApplication.activePopupWidget)
    look_at(kind, QApplication.activePopupWidget())


def right_click(widget, place):
    QApplication.sendEvent(widget, QContextMenuEvent(QContextMenuEvent.Mouse, place, QPoint()))


def open_lists_in(parent):
    """Also those that other settings would show."""
    for choice in parent.findChildren(QComboBox):
        if choice.count() and not choice.property("seen"):
            choice.setProperty("seen", True)
            open_by("drop-downs", choice.showPopup)
            choice.hidePopup()
    for button in parent.findChildren(QPushButton):
        if button.isVisible() and button.menu():
            open_by("buttons", button.menu().popup, button.mapToGlobal(QPoint()))


def open_panels(window):
    panels = window.panels
    for name in panels.offered:
        panels.arrangement.bring_up(name)
        wait_until(panels.arrangement.updatesEnabled)
        open_lists_in(window)
        for plot in panels.drawn[name].plots if name in panels.drawn else ():
            if plot.isVisible():
                open_by("plots", right_click, plot.viewport(), plot.rect().center())
    for bar in window.findChildren(QTabBar):
        if bar.isVisible():
            open_by("tabs", right_click, bar, bar.tabRect(bar.currentIndex()).center())


def open_dialogs(window, *names):
    for name in names:
        window.commands[name].trigger()
        dialog = window.menus.dialog
        assert QTest.qWaitForWindowExposed(dialog), name
        opened["dialogs"] += 1
        open_lists_in(dialog)
        dialog.reject()


def finish(window):
    wait_until(lambda: not (window.bench.is_busy or window.errands.is_busy))
    assert window.report.packets.detected, window.bench.failure


def main():
    application, window = make_application(), MainWindow(Source())
    window.show()
    assert QTest.qWaitForWindowExposed(window)
    bar = window.menuBar()
    for action in bar.actions():
        place = bar.actionGeometry(action).center()
        open_by("menus", QTest.mouseClick, bar, Qt.LeftButton, Qt.NoModifier, place)
    window.start(2)
    finish(window)
    open_panels(window)
    open_dialogs(window, "Export a plot…", "Sweep…", "Connect to a Pluto…", "Quick guide", "About")
    window.open(Source.named("emulated-qpsk"))
    finish(window)
    open_panels(window)
    open_dialogs(window, "Describe the frame…")
    window.close()
    print(json.dumps({"platform": application.platformName(), **opened}))


if __name__ == "__main__":
    main()
