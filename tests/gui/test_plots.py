"""Zooming, reading and exporting."""

import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from PyQt5.QtCore import QEvent, Qt

from testbed.views.charts.chart import Chart, Raster, Series
from testbed.views.charts.export import save_chart
from testbed.views.source import Source
from testbed_gui.plotting.plot import Plot
from tests.support.outside import noise
from tests.support.product import read_pair
from tests.support.window import (
    choose,
    click_at,
    drag,
    panel,
    point_at,
    retype,
    run_to_end,
    turn_wheel,
    until_idle,
)

RATES = Series(
    "ours",
    [1, 2, 3],
    [0.02, 3e-4, 5e-5],
    marker="o",
    interval=([0.01, 2e-4, 1e-5], [0.03, 4e-4, 9e-5]),
)
BY_PASS = Chart(
    "t", "Pass", "Bit error rate", [RATES], (0.5, 3.5), (1e-5, 0.1), is_log=True, is_counted=True
)


@pytest.fixture
def plot(qtbot):
    qtbot.addWidget(plot := Plot("Test"))
    plot.resize(600, 400)
    plot.show()
    plot.show_chart(BY_PASS)
    qtbot.wait(10)
    return plot


def test_a_zoom_outlasts_new_data_until_a_double_click(qtbot, plot):
    turn_wheel(plot, (2, -3), 3)
    zoomed = plot.spans
    assert 0.5 < zoomed[0][0] < 2 < zoomed[0][1] < 3.5
    plot.show_chart(Chart(**vars(BY_PASS) | {"x_span": (0, 9)}))
    assert plot.spans == zoomed == (plot.chart_in_view().x_span, plot.chart_in_view().y_span)
    drag(qtbot, plot, (2, -3), (1.5, -3))
    assert np.subtract(plot.spans[0], zoomed[0]) == pytest.approx(0.5, abs=0.02)
    click_at(qtbot, plot, (2.2, -3), QEvent.MouseButtonDblClick)
    assert np.ravel(plot.spans) == pytest.approx([0, 9, 1e-5, 0.1])
    drag(qtbot, plot, (1, -2), (4, -4), Qt.ShiftModifier)
    assert np.ravel(plot.spans) == pytest.approx([1, 4, 1e-4, 1e-2], rel=0.05)
    qtbot.keyClick(plot, Qt.Key_Right)
    assert plot.spans[0] == pytest.approx((1.3, 4.3), rel=0.05)


@pytest.mark.parametrize("decades", [0.01, 0.3, 1.5, 4, 12])
def test_a_log_axis_is_labelled_truly_at_any_zoom(plot, decades):
    axis = plot.getAxis("left")
    ((step, levels),) = axis.tickValues(-3.31 - decades / 2, -3.31 + decades / 2, 300)
    assert 2 <= len(levels) <= 14
    assert np.log10([float(each) for each in axis.tickStrings(levels, 1, step)]) == pytest.approx(
        levels
    )


def test_the_cursor_reads_a_curves_own_point(qtbot, plot):
    point_at(qtbot, plot, (2.2, -2))
    assert plot.readout.text() == "ours\nPass 2\nBit error rate 3e-4\n95%: 2e-4 to 4e-4"
    plot.leaveEvent(QEvent(QEvent.Leave))
    assert plot.readout.isHidden()


def test_a_tone_in_one_bin_of_an_image_is_drawn_and_read(qtbot, plot):
    for cell in (1101, 1102, 1103, 1104):
        values = np.full((4096, 10), -80.0)
        values[cell] = -10
        raster = Raster("level", "dBFS", values, (0, 4096), (0, 2), (-80, -10))
        plot.show_chart(Chart("t", "Offset, kHz", "Age, s", (), (0, 4096), (2, 0), raster))
        picture = plot.grab().toImage()
        assert any(picture.pixelColor(x, 150).name() == "#fde725" for x in range(picture.width()))
    drag(qtbot, plot, (1050, 0.2), (1150, 1.8), Qt.ShiftModifier)
    point_at(qtbot, plot, (1104.5, 1))
    assert plot.readout.text().endswith("Level -10.0 dBFS")


def test_the_spectrum_is_an_analyser(qtbot, window):
    times = np.arange(2**20)
    samples = 0.1 * np.exp(2j * np.pi * 0.125 * times) + noise(
        np.random.default_rng(0), 2**20, 1e-4
    )
    samples[300_000:303_000] += 0.5 * np.exp(-2j * np.pi * 0.25 * times[:3000])
    samples.astype(np.complex64).tofile(name := "gqrx_20240101_120000_433920000_2000000_fc.raw")
    window.open(Source.named(name))
    until_idle(qtbot, window)
    analyser = panel(window, "Spectrum")
    qtbot.mouseClick(analyser.peak, Qt.LeftButton)
    assert analyser.reading.text == "Marker at 434.1700 MHz: mean -20.0 dBFS"
    analyser.max_hold.click()
    click_at(qtbot, analyser.spectrum, (433.42, -40))
    mean_db, held_db = analyser.spectrum.series["marker"].y
    assert (mean_db < -60, held_db) == (True, pytest.approx(-6, abs=0.1))  # The burst is long gone.
    analyser.rf.click()
    assert analyser.reading.text.startswith("Marker at -500.0 kHz")
    floors_db = []
    for averaging in ("No average", "Average 16"):
        choose(analyser.averaging, averaging)
        floors_db.append(analyser.spectrum.series["mean"].y[700:])
    assert floors_db[0].std() / floors_db[1].std() == pytest.approx(4, rel=0.2)
    assert floors_db[1].mean() == pytest.approx(10 * np.log10(1e-4 * 1.5 / 1024), abs=0.1)
    assert analyser.waterfall.chart.raster.y_span[1] == pytest.approx(2**20 / 2e6)
    qtbot.mouseClick(analyser.clear, Qt.LeftButton)
    assert list(analyser.spectrum.series) == ["mean"]


def export(qtbot, window, answer, plot, name, title=None):
    plot.export_asked.emit(plot)
    dialog = window.menus.dialog
    if title:
        retype(qtbot, dialog.title, title)
    for side, length_cm in zip(dialog.sides, (12.7, 7.62 + 0.08), strict=True):
        side.setValue(length_cm)
    answer(name)
    qtbot.mouseClick(dialog.go, Qt.LeftButton)
    until_idle(qtbot, window)


def test_an_export_is_a_titled_figure_of_the_chosen_size(qtbot, window, answer):
    window.controls.ebn0.setValue(7)
    run_to_end(qtbot, window, 3)
    plot, title = window.panels.passes.plot, r"<b>$\alpha & $"
    for kind in ("pdf", "png", "svg", "csv"):
        export(qtbot, window, answer, plot, f"figure.{kind}", title)
    box = re.search(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+)", Path("figure.pdf").read_bytes())
    assert [float(each) * 2.54 / 72 for each in box.groups()] == pytest.approx([12.7, 7.7])
    assert Image.open("figure.png").size == (1500, 909)
    texts = {each.text for each in ElementTree.parse("figure.svg").iterfind(".//{*}text")}
    said = {
        title,
        "Pass",
        "Bit error rate",
        "iterated",
        "Profile default; Eb/N0 7 dB; 3 packets, 0 lost",
    }
    assert said <= texts
    table = list(csv.DictReader(Path("figure.csv").read_text().splitlines()))
    first = window.report.receivers["iterated-soft"].passes[0]
    assert [float(table[0][key]) for key in ("y", "interval_high")] == [
        first.ber,
        first.interval[1],
    ]
    export(qtbot, window, answer, plot, "nowhere/figure.pdf")
    assert "there is no folder" in window.status.message.text()


def test_every_plot_exports_even_from_behind_its_tab(qtbot, window, answer, monkeypatch):
    monkeypatch.setattr("testbed_gui.commands.save_apart", save_chart)  # It starts no process.
    run_to_end(qtbot, window, 3)
    plots = [
        plot
        for name in (
            "Constellation",
            "Spectrum",
            "Channel",
            "Channel over time",
            "Errors over time",
        )
        for plot in window.panels.drawn[name].plots
    ]
    for plot in plots:
        export(qtbot, window, answer, plot, "figure.svg")
        texts = {each.text for each in ElementTree.parse("figure.svg").iterfind(".//{*}text")}
        assert {plot.chart.title, plot.chart.x_label, plot.chart.y_label} <= texts
    export(qtbot, window, answer, waterfall := window.panels.spectrum.waterfall, "image.csv")
    rows = list(csv.DictReader(Path("image.csv").read_text().splitlines()))
    assert len(rows) == waterfall.chart.raster.values.size
    assert float(rows[0]["x"]) == pytest.approx(914)


@pytest.mark.parametrize(("level_dbfs", "clips"), [(-30, False), (-3, True)])
def test_the_level_meter_reads_what_the_converter_got(qtbot, window, level_dbfs, clips):
    window.change({"channel.level_dbfs": level_dbfs, "receivers": "mmse-le"})
    window.bench.record = Path("take")
    run_to_end(qtbot, window, 1)
    samples, meter = read_pair("take")[0], window.controls.meter
    meter.show_level(window.bench.measured.spectra.level())
    expected = 10 * np.log10([np.mean(np.abs(samples) ** 2), np.max(samples.view(np.float32) ** 2)])
    assert meter.level == pytest.approx(expected, abs=0.4)
    assert meter.text.endswith("clips") == clips
