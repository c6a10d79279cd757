"""The first launch, the form, the layout and the theme."""

from pathlib import Path
from statistics import median

import pytest
from PyQt5.QtCore import QPoint, QRect, QSettings, Qt
from PyQt5.QtGui import QContextMenuEvent
from PyQt5.QtWidgets import QApplication, QMenu, QTabBar, QTextBrowser, QToolButton

from testbed.profile.loading import profile_keys
from testbed.views.source import Source
from testbed_gui import arrangement
from testbed_gui.window import MainWindow
from tests.support.codes import gallager, write_alist
from tests.support.pluto import on
from tests.support.window import choose, retype, run_to_end, type_in, until_idle


def showing(window):
    return [name for name in window.panels.offered if window.panels.arrangement.is_showing(name)]


def keys_shown(window):
    return {key for key, editor in window.panels.form.editors.items() if editor.control.isVisible()}


def test_the_first_launch_says_what_to_do(qtbot, window):
    assert showing(window) == ["Start here", "Settings"]
    qtbot.mouseClick(window.panels.guide.buttons["Quick guide"], Qt.LeftButton)
    assert "Ctrl+E" in window.menus.dialog.findChild(QTextBrowser).toPlainText()
    qtbot.mouseClick(window.panels.guide.buttons["Start"], Qt.LeftButton)
    assert set(showing(window)) == {"Constellation", "By pass", "Spectrum", "Channel", "Summary"}
    assert not {"Coding", "Users", "Picture", "Recording"} & set(window.panels.offered)


def test_the_form_folds_searches_and_shows_only_what_applies(qtbot, window):
    form = window.panels.form
    assert (set(form.editors), keys_shown(window)) == (set(profile_keys()) - {"version"}, set())
    qtbot.mouseClick(form.headings["Interference"], Qt.LeftButton)
    assert keys_shown(window) == {"channel.tone_db", "channel.band_noise_db", "channel.burst_db"}
    type_in(qtbot, window, "channel.tone_db", "3 dB")
    assert "channel.tone_hz" in keys_shown(window)
    retype(qtbot, form.search, "TX gain")
    assert "radio.tx_gain_db" not in keys_shown(window)
    assert "radio.tx_gain_db" in form.unused.text()
    window.change(on("ip:127.0.0.1:1"))  # It is never opened.
    assert keys_shown(window) == {"radio.tx_gain_db"}


def test_an_error_opens_its_group_and_stands_beneath_its_key(qtbot, window):
    form = window.panels.form
    type_in(qtbot, window, "waveform.rolloff", "7")
    assert form.errors["waveform.rolloff"].text() == "Should be less than or equal to 1"
    assert form.errors["waveform.rolloff"].isVisible()
    assert not window.commands["Start"].isEnabled()
    type_in(qtbot, window, "waveform.rolloff", "0.5")
    assert form.errors["waveform.rolloff"].isHidden()
    choose(window.controls.model, "flat")
    choose(window.controls.model, "custom")  # Its remedy did not apply to the flat channel.
    type_in(qtbot, window, "channel.taps", "[1, 0.5]")
    assert window.commands["Start"].isEnabled()


def test_the_form_takes_an_alist_and_shows_it(window, answer):
    window.panels.form.headings["Frame"].click()
    choice, name = window.panels.form.editors["frame.code"].control, write_alist(gallager())
    for given, text in (("", "none"), (name, '"code.alist"')):
        answer(given)
        choose(choice, "an .alist file…")
        assert choice.currentText() == text
    assert window.bench.profile.frame.code.length == 240
    window.bench.source.save_profile(Path("saved.yaml"))
    window.open(Source.named("saved.yaml"))
    assert choice.currentText() == "(an alist)"


def test_extra_room_goes_to_the_plots_and_half_a_screen_still_holds_all(qtbot, window):
    run_to_end(qtbot, window, 1)
    side = window.panels.summary.widget
    width = side.width()
    window.resize(1920, 1050)
    qtbot.wait(20)
    assert (side.width(), window.panels.form.isVisible()) == (width, True)
    window.resize(952, 504)  # 1920 × 1080 at a scale of 2, less the window's frame.
    qtbot.wait(20)
    assert (window.width(), window.height()) == (952, 504)
    assert showing(window) == ["Constellation", "Summary"]
    overflows = window.findChildren(QToolButton, "qt_toolbar_ext_button")
    assert [each.isVisible() for each in overflows] == [False, False]


def test_the_layout_is_remembered(qtbot):
    memory, seen = QSettings("memory.ini", QSettings.IniFormat), []
    for _ in range(2):
        qtbot.addWidget(window := MainWindow(Source.named("default"), memory))
        window.show()
        window.resize(1340, 700)
        run_to_end(qtbot, window, 1)
        seen.append(set(showing(window)))
        window.panels.arrangement.close_panel("Channel")
        window.panels.arrangement.move_panel("Sweep", arrangement.APART)
        qtbot.wait(30)
        assert window.panels.sweep.widget.window().width() == 800
        window.close()
    assert seen[1] ^ seen[0] == {"Channel", "Channel over time", "Sweep"}


def test_a_panel_is_enlarged_and_the_others_come_back(qtbot, window):
    run_to_end(qtbot, window, 1)
    before, panels = set(showing(window)), window.panels.arrangement
    bar = next(each for each in panels.findChildren(QTabBar) if each.tabText(0) == "Spectrum")
    qtbot.mouseDClick(bar, Qt.LeftButton, pos=bar.tabRect(0).center())
    assert showing(window) == ["Spectrum"]
    QApplication.sendEvent(bar, QContextMenuEvent(QContextMenuEvent.Mouse, bar.tabRect(0).center()))
    menu = next(each for each in panels.findChildren(QMenu) if each.isVisible())
    assert [each.text() for each in menu.actions()] == ["Show all panels", "Move to", "Close"]
    menu.actions()[0].trigger()
    menu.close()
    assert set(showing(window)) == before


@pytest.fixture
def dark_desktop(qapp, monkeypatch):
    before = qapp.palette()
    monkeypatch.setenv("GTK_THEME", "Adwaita:dark")
    yield
    qapp.setPalette(before)


@pytest.mark.usefixtures("dark_desktop")
def test_it_follows_a_dark_desktop_unless_told_otherwise(qtbot):
    qtbot.addWidget(window := MainWindow(Source.named("default")))
    window.show()
    run_to_end(qtbot, window, 1)

    def lightness():
        qtbot.waitUntil(window.panels.arrangement.updatesEnabled)
        QApplication.processEvents()
        parts = window.panels.passes.plot, window.panels.passes.legend, window.panels.summary.widget
        return [
            median(picture.pixelColor(x, 1).lightness() for x in range(picture.width()))
            for picture in (
                window.grab(QRect(p.mapTo(window, QPoint()), p.size())).toImage() for p in parts
            )
        ]

    assert max(lightness()) < 80
    assert "#000000" not in window.panels.passes.legend.text()  # The bound is black on white.
    window.commands["Light"].trigger()
    until_idle(qtbot, window)
    assert min(lightness()) > 200
    assert "#000000" in window.panels.passes.legend.text()
