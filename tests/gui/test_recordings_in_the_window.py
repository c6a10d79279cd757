"""From opening a file to its constellation."""

import threading
from pathlib import Path

import numpy as np
import pytest
from PyQt5.QtCore import QMimeData, QPoint, Qt, QUrl
from PyQt5.QtGui import QDropEvent
from scipy.io import savemat

import testbed
from testbed.views import file_facts
from testbed.views.source import Source
from tests.support.outside import noise
from tests.support.product import errors, read_pair
from tests.support.window import (
    WAIT_MS,
    choose,
    click,
    click_at,
    drag,
    panel,
    retype,
    summary,
    turn_wheel,
    until,
    until_idle,
)
from tests.sync.test_described_frames import prepared


def in_view(window):
    return window.panels.shown.result.scored.reception


def open_file(qtbot, window, answer, name):
    answer(name)
    window.commands["Open…"].trigger()
    until_idle(qtbot, window)


def describing(qtbot, window):
    """The dialog, once it has made its suggestion."""
    click(qtbot, window, "Describe the frame…")
    dialog = window.menus.dialog
    until(qtbot, lambda: dialog.suggestion)
    return dialog


def apply(qtbot, window, dialog):
    with qtbot.waitSignal(dialog.accepted, timeout=WAIT_MS):
        qtbot.mouseClick(dialog.go, Qt.LeftButton)
    until_idle(qtbot, window)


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
    power = panel(window, "Recording").power
    marks = {label: each.x for label, each in power.series.items() if label.startswith("packets")}
    assert np.sort(np.concatenate([*marks.values()])) * 2e6 == pytest.approx(
        [a for a, _ in spans], abs=1
    )
    assert len(marks["packets with errors"]) == live.packets.crc_failed
    click_at(qtbot, power, (np.mean(spans[4]) / 2e6, -20))
    until_idle(qtbot, window)
    numbers = [in_view(window).number]
    for name in ("Next packet", "Previous packet", "Previous packet"):
        click(qtbot, window, name)
        until_idle(qtbot, window)
        numbers.append(in_view(window).number)
    assert numbers == [4, 5, 4, 3]
    choose(window.panels.constellation.receiver, "zf-le")
    until_idle(qtbot, window)
    assert (in_view(window).number, "zf-le" in in_view(window).passes) == (3, True)
    assert window.report == live
    drag(qtbot, power, (np.mean(spans[2]) / 2e6, -20), (np.mean(spans[7]) / 2e6, -20))
    until_idle(qtbot, window)
    assert (window.report.packets.detected, in_view(window).number) == (4, 6)
    click(qtbot, window, "Whole file")
    until_idle(qtbot, window)
    assert window.report == live


def test_a_pluto_recording_from_its_file_to_its_constellation(qtbot, window, answer, field):
    folder = field / "pluto-bpsk"
    open_file(qtbot, window, answer, folder / "clean.npy")
    assert window.notice.heading.text() == "No packets were found"
    assert window.panels.recording.spectrogram.isVisible()
    dialog = describing(qtbot, window)
    retype(qtbot, dialog.editors["waveform.sample_rate_hz"].control, "3 MS/s")
    assert float(dialog.editors["waveform.symbol_rate_hz"].text) == pytest.approx(750e3, rel=1e-3)
    bits = "".join("01"[int(value < 0)] for value in np.load(folder / "known.npy")[:56].real)
    wrong = "".join(map(str, np.random.default_rng(0).integers(0, 2, 56)))
    for typed, verdict in ((wrong, "No match"), (bits, "130 symbols apart")):
        retype(qtbot, dialog.preamble, typed)
        until(qtbot, lambda verdict=verdict: verdict in dialog.verdict.text())
    assert len(dialog.plot.series["matches"].x) in (62, 63)
    retype(qtbot, dialog.data, "64")
    apply(qtbot, window, dialog)
    assert window.report.packets.detected == 62
    assert window.bench.profile.waveform.symbol_rate_hz == pytest.approx(750e3, rel=1e-3)
    symbols = window.panels.constellation.chosen.plot.series["data symbols"]
    assert symbols.x + 1j * symbols.y == pytest.approx(np.load(folder / "data.npy"), abs=0.1)
    by_pass, passes = window.panels.passes.plot, window.report.receivers["iterated"].passes
    assert by_pass.chart.y_label == "EVM, dB"
    assert list(by_pass.series["iterated"].y) == [row.evm_db for row in passes]
    by_pass.export_asked.emit(by_pass)
    assert window.menus.dialog.origin.text().endswith("62 packets, 0 damaged, misses unknown")
    again = describing(qtbot, window)
    assert (again.preamble.text(), again.data.value()) == (bits, 64)
    again.reject()
    open_file(qtbot, window, answer, folder / "clipped.npy")
    assert window.report.packets.detected == 24
    open_file(qtbot, window, answer, folder / "empty.npy")
    assert (window.panels.shown, window.panels.constellation.widget.isVisible()) == (None, False)
    assert "EVM" not in summary(window)
    assert not any("packet" in label for label in window.panels.recording.power.series)


def test_a_fading_hf_recording(qtbot, window, answer, field):
    open_file(qtbot, window, answer, field / "pluto-bpsk/clean.npy")
    window.change({"waveform.sample_rate_hz": 3e6, "waveform.symbol_rate_hz": 75e4})
    open_file(qtbot, window, answer, field / "hf/hfdl-three.wav")  # Those are kept, and do not fit.
    assert list(window.notice.buttons) == ["Describe the frame…", "Forget the frame"]
    dialog = describing(qtbot, window)
    assert not dialog.editors["waveform.sample_rate_hz"].control.isEnabled()
    retype(qtbot, dialog.preamble, str(field / "hf/hfdl-known.npy"))
    retype(qtbot, dialog.editors["capture.sent"].control, str(field / "hf/hfdl-three-sent.npy"))
    until(qtbot, lambda: "3,771 symbols, 2,160 of them data" in dialog.verdict.text())
    assert dialog.verdict.text().startswith("3 matches")
    dialog.data.setValue(30)
    until(qtbot, lambda: "holds the whole frame" in dialog.fault.text())
    dialog.data.setValue(0)
    apply(qtbot, window, dialog)
    assert window.report.packets.scored == 3
    assert errors(window.report.as_dict())[-1] <= 3
    assert 0.5 < float(summary(window)["Doppler spread"].split()[0]) < 1.3
    gains = panel(window, "Channel over time").gains.chart.raster
    is_known = np.isfinite(gains.values[:, 0])
    assert is_known.mean() * np.ptp(gains.x_span) == pytest.approx(3 * 3771 / 1800, rel=0.08)
    assert np.ptp(gains.values[:25], axis=0).max() > 15  # Notches pass within the first burst.


def test_pilots_are_described_by_their_lengths(qtbot, window, answer):
    preamble, pilot = np.random.default_rng(1).choice([-1, 1], 48), [1, 1, -1, 1]
    period = np.r_[np.full(30, np.nan), pilot]
    samples, *_ = prepared(np.r_[preamble, np.tile(period, 9), np.full(20, np.nan)].astype(complex))
    np.save("theirs.npy", samples)
    open_file(qtbot, window, answer, "theirs.npy")
    dialog = describing(qtbot, window)
    choose(dialog.editors["frame.modulation"].control, "qpsk")
    dialog.bits.setCurrentText("bpsk")
    retype(qtbot, dialog.preamble, ", ".join(map(str, preamble)))
    retype(qtbot, dialog.pilot, "0010")
    dialog.pilots.setValue(0)
    until(qtbot, lambda: "their number and their spacing" in dialog.fault.text())
    assert not dialog.go.isEnabled()
    for count, text in ((dialog.pilots, "9"), (dialog.spacing, "30"), (dialog.data, "20")):
        retype(qtbot, count, text)
    retype(qtbot, dialog.editors["capture.sent"].control, "sent.npy")
    apply(qtbot, window, dialog)
    last = window.report.receivers["iterated-soft"].passes[-1]
    assert (last.bit_errors, last.bits) == (0, 4 * 290 * 2)


def test_a_drag_picks_the_weaker_of_two_signals(qtbot, window, answer):
    weak, strong = (prepared(seed=seed, per_symbol=rate)[0] for seed, rate in ((0, 16), (1, 12)))
    times = np.arange(len(weak))
    both = weak * np.exp(2j * np.pi * 0.21 * times)
    both += 3 * np.resize(strong, len(weak)) * np.exp(-2j * np.pi * 0.2 * times)
    np.save("both.npy", both)
    open_file(qtbot, window, answer, "both.npy")
    window.change({"waveform.symbol_rate_hz": 2e5})
    until_idle(qtbot, window)
    spectrogram, end_s = panel(window, "Recording").spectrogram, len(both) / 2e6
    drag(qtbot, spectrogram, (0.01 * end_s, 250), (0.99 * end_s, 700))
    until_idle(qtbot, window)
    assert window.bench.profile.waveform.center_offset_hz == pytest.approx(420e3, abs=6e3)
    assert describing(qtbot, window).suggestion.estimate.samples_per_symbol == pytest.approx(
        16, rel=1e-3
    )


def test_zooming_in_reads_the_part_again_in_detail(qtbot, window, answer):
    samples = noise(np.random.default_rng(0), 2**21, 1e-4)
    samples[1_000_000:1_000_600] += 0.5
    np.save("burst.npy", samples.astype(np.complex64))
    open_file(qtbot, window, answer, "burst.npy")
    overview = panel(window, "Recording")
    assert overview.power.series["mean power"].y.max() < -9
    for _ in range(6):
        turn_wheel(overview.power, (0.5, -30), 2)
    assert overview.spectrogram.spans[0] == pytest.approx(overview.power.spans[0])
    until(qtbot, lambda: overview.detail)
    mean = overview.power.series["mean power"]
    assert mean.x[mean.y > -7][[0, -1]] == pytest.approx([0.5, 0.5003], abs=4e-5)


def test_arrays_and_columns_are_offered_as_choices(qtbot, window, answer):
    samples, settings, *_ = prepared()
    idle = noise(np.random.default_rng(0), len(samples))
    savemat("theirs.mat", {"idle": idle, "takes": np.column_stack([idle, samples, idle])})
    Path("theirs.yaml").write_text("\n".join(f"{key}: {value}" for key, value in settings.items()))
    open_file(qtbot, window, answer, "theirs.mat")
    guide = window.panels.guide
    assert (len(guide.buttons), window.status.message.text()) == (2, "")
    qtbot.mouseClick(
        next(b for label, b in guide.buttons.items() if "takes" in label), Qt.LeftButton
    )
    qtbot.mouseClick(guide.buttons["Channel 0"], Qt.LeftButton)
    until_idle(qtbot, window)
    assert "noise alone" in window.notice.text.text()
    answer("theirs.yaml")
    window.commands["Profile for this recording…"].trigger()
    choose(window.controls.choices["channel"], "Channel 1")
    until_idle(qtbot, window)
    assert (window.report.packets.detected, errors(window.report.as_dict())[-1]) == (4, 0)
    assert not window.notice.widget.isVisible()
    arrays = window.controls.choices["variable"]
    assert arrays.currentText().startswith("takes")
    choose(arrays, arrays.itemText(0))
    until_idle(qtbot, window)
    assert (window.report.packets.detected, window.controls.choices["channel"].isVisible()) == (
        0,
        False,
    )


def test_a_raw_file_asks_for_its_type_and_our_own_recording_drops_a_kept_frame(
    qtbot, window, answer
):
    live = testbed.run(packets=2, record="take")
    Path("take.bin").write_bytes(Path("take.sigmf-data").read_bytes())
    open_file(qtbot, window, answer, "take.bin")
    qtbot.mouseClick(window.panels.guide.buttons["I/Q as 16-bit integers"], Qt.LeftButton)
    until_idle(qtbot, window)
    assert window.report.packets.detected == 2
    window.change({"frame.layout": "[{known: barker-13}, {data: 99}]"})
    open_file(qtbot, window, answer, "take.sigmf-meta")
    assert window.report == live


def test_a_file_that_cannot_be_read_leaves_nothing_of_the_last(qtbot, window, answer):
    testbed.run(packets=2, record="take")
    window.open(Source.named("take"))
    until_idle(qtbot, window)
    Path("bad.npy").write_bytes(b"\x93NUMPY nonsense")
    open_file(qtbot, window, answer, "bad.npy")
    assert window.panels.offered == ["Start here", "Settings"]
    assert window.panels.guide.heading.text() == "bad.npy cannot be read"
    assert (window.report, window.panels.recording.whole) == (None, None)


def test_the_dialog_correlates_the_frame_that_a_recording_brings(qtbot, window, answer):
    testbed.run("stanag-4285", packets=4, record="take")
    open_file(qtbot, window, answer, "take.sigmf-meta")
    dialog = describing(qtbot, window)
    until(qtbot, lambda: dialog.is_checked)
    assert (dialog.verdict.text()[:9], dialog.fault.text()) == ("4 matches", "")


def test_a_large_file_is_never_opened_on_the_windows_thread(qtbot, window, answer, monkeypatch):
    threads, open_recording = [], file_facts.open_recording

    def watched(*arguments):
        threads.append(threading.current_thread())
        return open_recording(*arguments)

    monkeypatch.setattr(file_facts, "open_recording", watched)
    samples = noise(np.random.default_rng(0), 200_000)
    savemat("large.mat", {"one": samples, "other": samples})
    open_file(qtbot, window, answer, "large.mat")
    next(iter(window.panels.guide.buttons.values())).click()
    assert "Opening large.mat" in window.status.counts.text()
    until_idle(qtbot, window)
    window.change({"capture.duration_s": 0.01, "passes": 3})
    assert (window.bench.profile.passes, len(threads)) == (3, 2)
    until_idle(qtbot, window)
    savemat("large.mat", {"third": np.r_[samples, samples, samples]})
    window.open(Source.named("large.mat"))
    click(qtbot, window, "Stop")  # That gives the opening up.
    until_idle(qtbot, window)
    assert window.bench.profile.passes == 3
    window.open(Source.named("large.mat"))
    until_idle(qtbot, window)
    assert (window.bench.problem, window.panels.recording.file.recording.sample_count) == (
        "",
        600_000,
    )
    assert threading.main_thread() not in threads
