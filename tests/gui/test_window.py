import html
import shlex
import threading
from pathlib import Path

import numpy as np
import pytest
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QApplication

import testbed
from testbed.sweeps import runner
from testbed.views.source import Source
from testbed_gui import system_libraries
from tests.support.product import command_json
from tests.support.window import (
    WAIT_MS,
    choose,
    click,
    is_visible,
    panel,
    retype,
    run_to_end,
    summary,
    type_in,
    until,
    until_idle,
    wait_for_packets,
)


def spread(view):
    return np.std(np.abs(view.plot.series["data symbols"].x))


def in_view(window):
    return window.panels.shown.result.scored.reception


def test_the_window_shows_what_the_command_measures(qtbot, window):
    run_to_end(qtbot, window, 8)
    expected, panels = testbed.run(packets=8), window.panels
    assert window.report == expected
    series, chooser = panels.passes.plot.series, panels.constellation
    assert list(series["iterated"].y) == [row.ber for row in expected.receivers["iterated"].passes]
    assert {"prediction (known channel)", "matched-filter bound"} <= set(series)
    assert "8 detected, 0 missed" in window.status.counts.text()
    assert np.mean(
        np.nan_to_num(panel(window, "Errors over time").ber.series["iterated"].y)
    ) == pytest.approx(series["iterated"].y[-1])
    estimated, true = (panels.channel.impulse.series[name].y for name in ("estimated", "true"))
    assert np.abs(estimated - true).max() < 0.05
    spectrum = panels.spectrum.spectrum.series["mean"]
    assert (
        spectrum.y[np.abs(spectrum.x - 915) < 0.4].mean()
        > spectrum.y[np.abs(spectrum.x - 915) > 0.7].mean() + 5
    )
    marked = len(chooser.first.plot.series["wrong decisions"].x)
    assert marked == pytest.approx(int(chooser.first.caption.text.split()[-1]), rel=0.1)
    assert spread(chooser.chosen) < 0.8 * spread(chooser.first)
    qtbot.mouseClick(panels.chooser.play, Qt.LeftButton)
    qtbot.waitUntil(lambda: panels.chooser.slider.value() == 1, timeout=WAIT_MS)
    assert spread(chooser.chosen) == spread(chooser.first)
    window.close()
    assert not panels.chooser.play.isChecked()


def test_each_antenna_has_its_spectrum_and_its_channel(qtbot, window):
    settings = {"channel.antennas": 3, "channel.noise_spread_db": -10, "receivers": "mmse-le"}
    testbed.run(packets=2, settings=settings, record="take")
    window.open(Source.named("take").changed({"capture.channel": [2, 0]}))
    until_idle(qtbot, window)
    spectra = panel(window, "Spectrum").spectrum.series
    floors_db = {name: each.y[np.abs(each.x - 915) > 0.7].mean() for name, each in spectra.items()}
    assert list(floors_db) == ["antenna 2", "antenna 0"]
    assert floors_db["antenna 0"] - floors_db["antenna 2"] == pytest.approx(10, abs=1)
    assert "dB combined" in summary(window)["Antennas"]
    plot = panel(window, "Channel").impulse
    assert list(plot.series) == ["estimated, antenna 2", "estimated, antenna 0"]
    for number in (2, 0):
        choose(window.panels.channel.antenna, f"Antenna {number}")
        estimated, true = (
            plot.series[f"{kind}, antenna {number}"] for kind in ("estimated", "true")
        )
        assert np.abs(estimated.y - true.y).max() < 0.05


def test_a_changed_setting_restarts_the_counts(qtbot, window):
    window.start()
    wait_for_packets(qtbot, window)
    window.controls.ebn0.setValue(11)
    window.controls.interleaving.setChecked(False)
    window.controls.model.textActivated.emit("1+d")
    next(a for a in window.sources.receiver_menu.actions() if a.text() == "mmse-dfe").trigger()
    assert window.report is None
    wait_for_packets(qtbot, window)
    assert window.report.signal.estimated_ebn0_db == pytest.approx(11, abs=0.5)
    assert list(window.report.receivers) == [
        "iterated-search",
        "iterated-soft",
        "iterated",
        "mmse-dfe",
    ]


def test_no_errors_are_drawn_as_a_bound(qtbot, window):
    choose(window.sources.profile, "loopback")
    assert not is_visible(window.controls.ebn0)
    run_to_end(qtbot, window, 2)
    plot = window.panels.passes.plot
    assert plot.series["iterated: no errors, upper bound"].y == pytest.approx(3 / (2 * 7648))
    assert plot.spans[1][0] < 3 / (2 * 7648) < plot.spans[1][1]
    assert "if errors are independent" in summary(window)["BER"]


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


def test_the_coding_panel_shows_the_packets_and_their_passes(qtbot, window):
    window.open(Source.named("turbo"))
    run_to_end(qtbot, window, 6)
    coding, passes = window.panels.coding, window.report.receivers["iterated-soft"].passes
    assert coding.rates.series["iterated-soft"].y[0] == passes[0].packet_error_rate > 0.4
    assert list(coding.chart.series) == ["canceller", "decoder", "passes"]
    assert len(coding.chart.series["passes"].x) == 2 * len(in_view(window).passes["iterated-soft"])
    assert "capacity needs" in summary(window)["Code"]


def test_the_summary_gives_what_was_put_into_the_signal(qtbot, window):
    put_in = {"tone_db": 5, "tone_hz": 2e5, "carrier_leak_db": -15, "iq_gain_db": 1, "ebn0_db": 12}
    window.change({f"channel.{key}": value for key, value in put_in.items()})
    run_to_end(qtbot, window, 6)
    rows, last = summary(window), window.report.receivers["iterated-soft"].passes[-1]
    assert rows["Interferers"].startswith("tone at +200,0")
    assert float(rows["Carrier leak"].split()[0]) == pytest.approx(-15, abs=0.5)
    image_db = 20 * np.log10((10**0.05 - 1) / (10**0.05 + 1))
    assert float(rows["Images"].split()[1]) == pytest.approx(image_db, abs=1)
    assert float(rows["Carrier offset"][:-3].replace(",", "")) == pytest.approx(20 * 915, abs=20)
    assert float(rows["Clock offset"].split()[0]) == pytest.approx(20, abs=4)
    assert (rows["Found"], rows["Lost"], rows["Doppler spread"]) == ("6", "0", "no fading seen")
    assert rows["EVM"].startswith(f"{last.evm_db:.1f} dB")
    assert 2 < float(rows["Delay spread"].removesuffix("µs")) < 6  # 16 even taps give 4.6.


def test_held_curves_keep_their_colours_and_say_how_they_differ(qtbot, window):
    click(qtbot, window, "Start")
    wait_for_packets(qtbot, window)
    assert not window.commands["Start"].isEnabled()
    click(qtbot, window, "Stop")
    until_idle(qtbot, window)
    assert window.report.packets.sent == window.report.packets.detected
    plot = window.panels.passes.plot
    before = plot.series["iterated"]
    click(qtbot, window, "Hold")
    window.controls.ebn0.setValue(5)
    run_to_end(qtbot, window, 2)
    held, live = plot.series["iterated (held 1)"], plot.series["iterated"]
    assert np.array_equal(held.y, before.y, equal_nan=True)
    assert held.colour == before.colour != live.colour
    assert {"held 1: Eb/N0 8 dB", "now: Eb/N0 5 dB"} <= set(plot.chart.notes)
    assert panel(window, "Errors over time").evm.series["iterated"].colour == live.colour
    click(qtbot, window, "Clear held curves")
    assert plot.series["iterated"].colour == before.colour
    assert "iterated (held 1)" not in plot.series


def test_every_mark_is_in_a_legend_once(qtbot, window):
    window.change({"channel.model": "flat", "channel.ebn0_db": 30})
    run_to_end(qtbot, window, 2)
    names = [name for name in window.panels.offered if name in window.panels.drawn]
    charts = 0
    for shown in (panel(window, name) for name in names):
        for chart in (plot.chart for plot in shown.plots):
            text, charts = shown.legend.text().replace("&nbsp;", " "), charts + 1
            labels = [each.label for each in [*chart.series, *filter(None, [chart.raster])]]
            assert [label for label in labels if html.escape(label) not in text] == []
    assert charts == 13
    assert window.panels.passes.legend.text().count("independent") == 1


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_is_set_up_followed_stopped_and_resumed(qtbot, window, monkeypatch):
    is_stopped, save = threading.Event(), runner._Sweep.save
    # It waits at its first save, so that it cannot end before the click.
    monkeypatch.setattr(runner._Sweep, "save", lambda sweep: (save(sweep), is_stopped.wait(120)))
    window.change({"receivers": "mmse-le"})
    window.commands["Sweep…"].trigger()
    dialog = window.menus.dialog
    for line, text in zip(dialog.rows[0].range, ("2", "6 dB", "2"), strict=True):
        retype(qtbot, line, text)
    qtbot.mouseClick(dialog.more, Qt.LeftButton)
    choose(dialog.rows[1].key, "Channel: Eb/N0, dB")
    assert not dialog.go.isEnabled()
    choose(dialog.rows[1].key, "Frame: Frequency interleaving")
    assert dialog.size_text.text() == "6 points"
    choose(dialog.rows[1].key, "Nothing else")
    for key, text in (("sweep.min_errors", "1000000"), ("sweep.max_packets", "40")):
        retype(qtbot, dialog.endings[key].control, text)
        dialog.endings[key].control.editingFinished.emit()
    qtbot.mouseClick(dialog.go, Qt.LeftButton)
    curves = window.panels.sweep
    until(qtbot, lambda: "MMSE linear equalizer" in curves.plot.series)
    assert summary(window)["At"] == "Eb/N0 2 dB"
    assert len(window.panels.constellation.first.plot.series["data symbols"].x) == 3840
    click(qtbot, window, "Stop")
    is_stopped.set()
    until_idle(qtbot, window)
    assert "to resume it" in window.status.counts.text()
    qtbot.mouseClick(curves.set_up, Qt.LeftButton)
    qtbot.mouseClick(window.menus.dialog.go, Qt.LeftButton)
    until_idle(qtbot, window)
    rows = testbed.report("sweep")["rows"]
    assert [(row["channel.ebn0_db"], row["packets_sent"]) for row in rows] == [
        (2, 40),
        (4, 40),
        (6, 40),
    ]
    assert list(curves.plot.series["MMSE linear equalizer"].y) == [row["ber"] for row in rows]
    assert summary(window)["Eb/N0"].startswith("6 dB set")
    for plot, ending in (
        (curves.plot, "mmse-le"),
        (window.panels.passes.plot, "6 dB; 20 packets, 0 lost"),
    ):
        plot.export_asked.emit(plot)
        assert window.menus.dialog.origin.text().endswith(ending)
    curves.rate.setCurrentText("PER")
    assert list(curves.plot.series["MMSE linear equalizer"].y) == [
        row["packet_error_rate"] for row in rows
    ]
