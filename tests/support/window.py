"""Drives the window as a user does."""

from PyQt5.QtCore import QEvent, QPoint, QPointF, Qt
from PyQt5.QtGui import QMouseEvent, QWheelEvent
from PyQt5.QtWidgets import QApplication

WAIT_MS = 180_000


def is_visible(widget):
    """Once Qt has laid the window out."""
    QApplication.processEvents()
    return widget.isVisible()


def click(qtbot, window, name):
    button = (window.sources.buttons | window.controls.buttons)[name]
    assert is_visible(button)
    qtbot.mouseClick(button, Qt.LeftButton)


def choose(choice, text):
    assert is_visible(choice)
    choice.setCurrentIndex(index := choice.findText(text))
    assert index >= 0
    choice.activated.emit(index)
    choice.textActivated.emit(text)


def retype(qtbot, line, text):
    line.selectAll()
    qtbot.keyClick(line, Qt.Key_Delete)
    qtbot.keyClicks(line, text)


def enter(qtbot, line, text):
    retype(qtbot, line, text)
    qtbot.keyClick(line, Qt.Key_Return)


def type_in(qtbot, window, key, text):
    editor = window.panels.form.editors[key].control
    assert not editor.isHidden()
    enter(qtbot, editor, text)


def until(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=WAIT_MS)


def until_idle(qtbot, window):
    until(qtbot, lambda: not (window.bench.is_busy or window.errands.is_busy))


def run_to_end(qtbot, window, packets):
    window.start(packets)
    until_idle(qtbot, window)


def wait_for_packets(qtbot, window):
    until(qtbot, lambda: window.report and window.report.packets.detected and window.panels.shown)


def panel(window, name):
    """Brings it to the front."""
    window.panels.arrangement.bring_up(name)
    assert window.panels.arrangement.is_showing(name)
    QApplication.processEvents()
    return window.panels.drawn[name]


def summary(window):
    """By the first of each name."""
    return dict(reversed(panel(window, "Summary").rows))


def connect(qtbot, window, uri):
    """The dialog, once the address has answered or failed."""
    choose(window.sources.kind, "Pluto")
    dialog = window.menus.dialog
    retype(qtbot, dialog.address.lineEdit(), uri)
    qtbot.mouseClick(dialog.go, Qt.LeftButton)
    until(qtbot, dialog.go.isEnabled)
    return dialog


def use_pluto(qtbot, window, uri):
    qtbot.mouseClick(connect(qtbot, window, uri).go, Qt.LeftButton)
    assert window.bench.profile.radio.uri == uri


def _pixel(plot, x, y):
    return QPointF(plot.mapFromScene(plot.view.mapViewToScene(QPointF(x, y))))


def _mouse(qtbot, plot, kind, place, button, held, keys=Qt.NoModifier):
    pixel, port = _pixel(plot, *place), plot.viewport()
    on_screen = QPointF(port.mapToGlobal(pixel.toPoint()))
    QApplication.sendEvent(port, QMouseEvent(kind, pixel, on_screen, button, held, keys))
    qtbot.wait(15)  # pyqtgraph takes only a hundred moves a second.


def point_at(qtbot, plot, place):
    """Places are on the plot's own scales."""
    _mouse(qtbot, plot, QEvent.MouseMove, place, Qt.NoButton, Qt.NoButton)


def click_at(qtbot, plot, place, press=QEvent.MouseButtonPress):
    point_at(qtbot, plot, place)
    _mouse(qtbot, plot, press, place, Qt.LeftButton, Qt.LeftButton)
    _mouse(qtbot, plot, QEvent.MouseButtonRelease, place, Qt.LeftButton, Qt.NoButton)


def drag(qtbot, plot, start, end, keys=Qt.NoModifier):
    point_at(qtbot, plot, start)
    _mouse(qtbot, plot, QEvent.MouseButtonPress, start, Qt.LeftButton, Qt.LeftButton, keys)
    last = _pixel(plot, *end)  # A pan moves the scales.
    for kind, button, held in (
        (QEvent.MouseMove, Qt.NoButton, Qt.LeftButton),
        (QEvent.MouseButtonRelease, Qt.LeftButton, Qt.NoButton),
    ):
        place = plot.view.mapSceneToView(plot.mapToScene(last.toPoint()))
        _mouse(qtbot, plot, kind, (place.x(), place.y()), button, held, keys)


def turn_wheel(plot, place, notches):
    pixel, port = _pixel(plot, *place), plot.viewport()
    where = pixel, QPointF(port.mapToGlobal(pixel.toPoint())), QPoint(), QPoint(0, 120 * notches)
    event = QWheelEvent(*where, Qt.NoButton, Qt.NoModifier, Qt.NoScrollPhase, False)
    QApplication.sendEvent(port, event)
