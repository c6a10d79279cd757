import csv
import shlex
import threading
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PyQt5.QtCore import QMimeData, QPoint, QPointF, QSettings, Qt, QUrl
from PyQt5.QtGui import QColor, QDropEvent, QImage
from PyQt5.QtWidgets import QApplication, QFileDialog

import testbed
from testbed.profile.loading import profile_keys
from testbed.sweeps import runner
from testbed.views.source import Source
from testbed_gui import dialogs, system_libraries
from testbed_gui.panels.plot import Plot, Series
from testbed_gui.window import MainWindow
from tests.support.codes import gallager, write_alist
from tests.support.outside import noise
from tests.support.product import command_json, errors, read_pair
from tests.support.window import WAIT_MS, click, run_to_end, type_in, until_idle, wait_for_packets
from tests.sync.test_described_frames import prepared


@pytest.fixture
def answer(monkeypatch):
    """What the next file dialog returns."""

    def choose(name):
        monkeypatch.setattr(dialogs, "file_to_save", lambda *_: Path(name))
        monkeypatch.setattr(dialogs, "file_to_open", lambda *_: name)

    return choose


def spread(view):
    return np.std(np.abs(view.plot.series[" symbols"].x))


def in_view(window):
    return window.panels.shown[0].scored.reception


def test_the_window_shows_what_the_command_measures(qtbot, window):
    run_to_end(qtbot, window, 8)
    expected, panels = testbed.run(packets=8), window.panels
    assert window.report == expected
    series, chooser = panels.passes.plot.series, panels.constellation
    assert list(series["iterated"].y) == [row.ber for row in expected.receivers["iterated"].passes]
    assert {"prediction (known channel)", "matched-filter bound"} <= set(series)
    assert all(
        text in window.status.counts.text() for text in ("8 detected, 0 missed", "-15 dBFS", "ppm")
    )
    assert np.mean(panels.history.ber.series[" iterated"].y) == pytest.approx(
        series["iterated"].y[-1]
    )
    estimated, true = (panels.channel.impulse.series[name].y for name in ("estimated", "true"))
    assert np.abs(estimated - true).max() < 0.05
    spectrum = panels.spectrum.spectrum.series[" spectrum"]
    assert (
        spectrum.y[np.abs(spectrum.x) < 400].mean()
        > spectrum.y[np.abs(spectrum.x) > 700].mean() + 5
    )
    marked = len(chooser.first.plot.series[" wrong decisions"].x)
    assert marked == pytest.approx(int(chooser.first.caption.text().split()[-1]), rel=0.1)
    assert spread(chooser.chosen) < 0.8 * spread(chooser.first)
    qtbot.mouseClick(chooser.play, Qt.LeftButton)
    qtbot.waitUntil(lambda: chooser.slider.value() == 1, timeout=WAIT_MS)
    assert spread(chooser.chosen) == spread(chooser.first)
    window.close()
    assert not chooser.play.isChecked()


def test_other_signals_and_the_radios_flaws_are_named_at_the_foot(qtbot, window):
    settings = {"channel.tone_db": 5, "channel.tone_hz": 2e5, "channel.carrier_leak_db": -15}
    testbed.run(packets=2, settings=settings, record="take")
    assert not window.status.disturbances.isVisible()
    window.open(Source.named("take"))
    until_idle(qtbot, window)
    text = window.status.disturbances.text()
    assert window.status.disturbances.isVisible()
    assert ("Others: tone at +200,0" in text, "TX carrier leak -15" in text) == (True, True)


def test_each_antenna_has_its_spectrum_and_the_channel_says_whose_it_is(qtbot, window):
    settings = {"channel.antennas": 3, "channel.noise_spread_db": -10, "receivers": "mmse-le"}
    testbed.run(packets=2, settings=settings, record="take")
    window.open(Source.named("take").changed({"capture.channel": [2, 0]}))
    until_idle(qtbot, window)
    spectra = window.panels.spectrum.spectrum.series
    floors_db = {name: each.y[np.abs(each.x) > 700].mean() for name, each in spectra.items()}
    assert list(floors_db) == ["antenna 2", "antenna 0"]
    assert floors_db["antenna 0"] - floors_db["antenna 2"] == pytest.approx(10, abs=1)
    assert "dB combined" in window.status.counts.text()
    plot = window.panels.channel.impulse
    assert plot.getAxis("bottom").labelText.endswith("(antenna 2)")
    assert np.abs(plot.series["estimated"].y - plot.series["true"].y).max() < 0.05


def test_start_stop_and_hold(qtbot, window):
    click(qtbot, window, "Start")
    wait_for_packets(qtbot, window)
    assert not window.commands["Start"].isEnabled()
    click(qtbot, window, "Stop")
    until_idle(qtbot, window)
    assert window.report.packets.sent == window.report.packets.detected
    before = window.panels.passes.plot.series["iterated"].y
    click(qtbot, window, "Hold")
    window.controls.ebn0.setValue(5)
    run_to_end(qtbot, window, 2)
    assert np.array_equal(
        window.panels.passes.plot.series[" held: iterated"].y, before, equal_nan=True
    )


def test_a_changed_setting_restarts_the_counts(qtbot, window):
    window.start()
    wait_for_packets(qtbot, window)
    window.controls.ebn0.setValue(11)
    window.controls.interleaving.setChecked(False)
    window.controls.model.textActivated.emit("1+d")
    next(a for a in window.controls.receiver_menu.actions() if a.text() == "mmse-dfe").trigger()
    assert window.report is None
    wait_for_packets(qtbot, window)
    assert window.report.signal.estimated_ebn0_db == pytest.approx(11, abs=0.5)
    assert list(window.report.receivers) == ["iterated-soft", "iterated", "mmse-dfe"]


def test_no_errors_are_drawn_as_a_bound(qtbot, window):
    chooser = window.controls.source
    chooser.setCurrentText("loopback")
    chooser.activated.emit(chooser.currentIndex())
    assert not window.controls.ebn0.isEnabled()
    run_to_end(qtbot, window, 2)
    plot = window.panels.passes.plot
    assert plot.series["iterated: no errors, so below"].y == pytest.approx(3 / (2 * 7648))
    assert plot.viewRange()[1][0] < np.log10(3 / (2 * 7648)) < plot.viewRange()[1][1]


def test_the_form_has_every_key_and_shows_errors_beneath_them(qtbot, window):
    form = window.panels.form
    assert set(form.editors) == set(profile_keys()) - {"version"}
    type_in(qtbot, window, "waveform.rolloff", "7")
    assert form.errors["waveform.rolloff"].text() == "Should be less than or equal to 1"
    assert not window.commands["Start"].isEnabled()
    type_in(qtbot, window, "waveform.rolloff", "0.5")
    assert form.errors["waveform.rolloff"].isHidden()
    assert window.commands["Start"].isEnabled()


def test_the_saved_profile_and_the_copied_command_give_the_same_result(qtbot, window, answer):
    type_in(qtbot, window, "channel.taps", "[1, 0.5-0.7j]")
    type_in(qtbot, window, "frame.data_symbols", "1_000")
    run_to_end(qtbot, window, 3)
    answer("mine.yaml")
    window.commands["Save profile…"].trigger()
    window.commands["Copy command line"].trigger()
    copied = shlex.split(QApplication.clipboard().text())[1:]
    assert command_json(*copied, "--packets", 3) == window.report.as_dict()
    assert testbed.run("mine.yaml", packets=3) == window.report


def test_record_replay_and_move_through_the_packets(qtbot, window, answer):
    window.start(12)
    answer("take.sigmf-meta")
    click(qtbot, window, "Record…")
    until_idle(qtbot, window)
    live, spans = window.report, read_pair("take")[1]
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(Path("take.sigmf-data").resolve()))])
    window.dropEvent(QDropEvent(QPoint(), Qt.CopyAction, data, Qt.LeftButton, Qt.NoModifier))
    until_idle(qtbot, window)
    assert (window.report, in_view(window).number) == (live, 11)
    window.timeline.slider.setValue(round(1e5 * (spans[4][0] - 500) / spans[-1][1]))
    until_idle(qtbot, window)
    numbers = [in_view(window).number]
    for name in ("Next packet", "Previous packet", "Previous packet"):
        window.commands[name].trigger()
        until_idle(qtbot, window)
        numbers.append(in_view(window).number)
    assert numbers == [4, 5, 4, 3]
    chooser = window.panels.constellation.receiver
    chooser.setCurrentText("zf-le")
    chooser.activated.emit(chooser.currentIndex())
    until_idle(qtbot, window)
    assert (in_view(window).number, "zf-le" in in_view(window).passes) == (3, True)
    assert window.report == live


def test_someone_elses_capture_is_diagnosed_and_then_described(qtbot, window, answer):
    samples, settings, *_ = prepared()
    np.save("theirs.npy", np.column_stack([noise(np.random.default_rng(0), len(samples)), samples]))
    Path("theirs.yaml").write_text("\n".join(f"{key}: {value}" for key, value in settings.items()))
    answer("theirs.npy")
    click(qtbot, window, "Open…")
    assert "--channel 0 to 1" in window.status.message.text()
    type_in(qtbot, window, "capture.channel", "0")
    until_idle(qtbot, window)
    diagnosis = window.panels.constellation.diagnosis
    assert diagnosis.isVisible()
    assert "noise alone" in diagnosis.text()
    type_in(qtbot, window, "capture.channel", "1")
    answer("theirs.yaml")
    window.commands["Profile for this capture…"].trigger()
    until_idle(qtbot, window)
    assert (window.report.packets.detected, errors(window.report.as_dict())[-1]) == (4, 0)
    assert not diagnosis.isVisible()


def test_many_users(qtbot, window):
    window.open(Source.named("near-far"))
    run_to_end(qtbot, window, 1)
    chooser = window.panels.constellation
    expected = [user.ber[0] for user in window.report.receivers["iterated-soft"].users]
    assert (
        list(np.nan_to_num(window.panels.users.plot.series["iterated-soft, pass 1"].y)) == expected
    )
    weak = spread(chooser.chosen)
    chooser.user.setValue(1)
    assert spread(chooser.chosen) < weak / 1.5


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_grows_stops_and_resumes(qtbot, window, monkeypatch):
    panel, is_stopped, save = window.panels.sweep, threading.Event(), runner._Sweep.save
    # It waits at its first save, so that it cannot end before the click.
    monkeypatch.setattr(runner._Sweep, "save", lambda sweep: (save(sweep), is_stopped.wait(120)))
    window.panels.docks["Sweep"].raise_()
    window.change({"receivers": "mmse-le", "sweep.min_errors": 10**6, "sweep.max_packets": 40})
    panel.grid.setText("{channel.ebn0_db: [2, 4, 6]}")
    qtbot.mouseClick(panel.start, Qt.LeftButton)
    qtbot.waitUntil(lambda: "mmse-le" in panel.plot.series, timeout=WAIT_MS)
    click(qtbot, window, "Stop")
    is_stopped.set()
    until_idle(qtbot, window)
    assert "resumes" in window.status.counts.text()
    qtbot.mouseClick(panel.start, Qt.LeftButton)
    until_idle(qtbot, window)
    rows = testbed.report("sweep")["rows"]
    assert [row["packets_sent"] for row in rows] == [40] * 3
    assert list(panel.plot.series["mmse-le"].y) == [row["ber"] for row in rows]
    panel.rate.setCurrentText("PER")
    assert list(panel.plot.series["mmse-le"].y) == [row["packet_error_rate"] for row in rows]


def test_every_plot_exports_on_white(qtbot, window, answer):
    run_to_end(qtbot, window, 3)
    for plot in window.panels.plots:
        for kind in ("png", "svg", "csv"):
            answer(f"{plot.plot_name}.{kind}")
            window.commands[f"{plot.plot_name}…"].trigger()
        assert QImage(f"{plot.plot_name}.png").pixelColor(1, 1) == QColor("white")
        assert ElementTree.parse(f"{plot.plot_name}.svg").findall(".//{*}text")
    table = list(csv.DictReader(Path("BER by pass.csv").read_text().splitlines()))
    assert float(table[0]["y"]) == window.report.receivers["iterated-soft"].passes[0].ber
    assert "image" in Path("Waterfall.csv").read_text()


def test_the_layout_is_remembered_and_fits_a_small_screen(qtbot):
    memory = QSettings("memory.ini", QSettings.IniFormat)
    shown = []
    for _ in range(2):
        qtbot.addWidget(window := MainWindow(Source.named("default"), memory))
        window.show()
        qtbot.wait(10)
        shown.append(window.panels.docks["Channel"].isVisible())
        window.panels.docks["Channel"].close()
        window.close()
    assert shown == [True, False]
    assert window.minimumSizeHint().width() <= 1366
    assert window.minimumSizeHint().height() <= 700


def test_a_bad_profile_shows_as_plain_text_and_the_window_stays_usable(qtbot, window):
    Path("bad.yaml").write_text("<b>bold</b>: 1")
    window.open(Source.named("bad.yaml"))
    assert "<b>bold</b>" in window.status.message.text()
    assert window.status.message.textFormat() == Qt.PlainText
    window.open(Source.named("default"))
    run_to_end(qtbot, window, 1)
    assert window.report.packets.detected == 1


def test_a_failure_in_the_worker_shows_as_a_message(qtbot, window):
    testbed.run(packets=1, record="take")
    window.open(Source.named("take"))
    until_idle(qtbot, window)
    Path("take.sigmf-data").unlink()
    run_to_end(qtbot, window, None)
    assert "take.sigmf-data" in window.status.message.text()
    assert window.commands["Start"].isEnabled()


def test_closing_finishes_the_recording_and_ends_every_thread(qtbot, window, answer):
    before = set(threading.enumerate())
    answer("take.sigmf-meta")
    click(qtbot, window, "Record…")
    wait_for_packets(qtbot, window)
    window.close()
    assert set(threading.enumerate()) <= before
    packets = testbed.replay("take").packets
    assert packets.sent == packets.detected > 0


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(system_libraries._ALWAYS, "libabsent.so.9", "libabsent9")
    assert system_libraries.missing_packages() == ["libabsent9"]


@pytest.mark.parametrize("rising", [False, True])
def test_the_legend_keeps_off_the_points(qtbot, rising):
    plot, x = Plot("Test", "x", "y"), np.linspace(0, 1, 30)
    qtbot.addWidget(plot)
    plot.resize(400, 300)
    plot.show()
    plot.set_limits((0, 1), (0, 1))
    y = x if rising else np.ones(30) - 0.05
    plot.show_series([Series("a long label", x, y)])
    covered = plot.getPlotItem().legend.sceneBoundingRect()
    places = [plot.getViewBox().mapViewToScene(QPointF(*point)) for point in zip(x, y, strict=True)]
    assert plot.getViewBox().sceneBoundingRect().contains(covered)
    assert not any(covered.contains(place) for place in places)


def test_a_note_that_two_receivers_share_is_in_the_legend_once(qtbot, window):
    window.change({"channel.model": "flat", "channel.ebn0_db": 30})
    run_to_end(qtbot, window, 1)
    window.panels.draw(everything=True)
    labels = [label.text for _, label in window.panels.passes.plot.getPlotItem().legend.items]
    assert len(labels) == len(set(labels))
    assert sum("no errors, so below" in each for each in labels) == 2


def test_the_coding_panel_shows_the_packets_and_their_passes(qtbot, window):
    window.open(Source.named("turbo"))
    run_to_end(qtbot, window, 6)
    panel, passes = window.panels.coding, window.report.receivers["iterated-soft"].passes
    assert panel.rates.series["iterated-soft"].y[0] == passes[0].packet_error_rate > 0.4
    assert list(panel.chart.series) == ["canceller", "decoder", "passes"]
    assert len(panel.chart.series["passes"].x) == 2 * len(in_view(window).passes["iterated-soft"])
    assert "capacity needs" in panel.caption.text()


def test_the_form_takes_an_alist_and_shows_it(window, monkeypatch):
    choice, name = window.panels.form.editors["frame.code"], write_alist(gallager())
    for answer_given, text in (("", "none"), (name, '"code.alist"')):
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_, a=answer_given: (a, ""))
        choice.setCurrentText("an .alist file…")
        choice.activated.emit(choice.currentIndex())
        assert choice.currentText() == text
    assert window.bench.profile.frame.code.length == 240
    window.bench.source.save_profile(Path("saved.yaml"))
    window.open(Source.named("saved.yaml"))
    assert choice.currentText() == "(an alist)"
