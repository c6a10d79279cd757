"""Figures that were once wrong without a warning."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.views.source import Source
from tests.support.outside import qpsk, through_taps
from tests.support.pluto import on
from tests.support.product import command, errors, received, rows, run
from tests.support.scores import SHORT
from tests.support.window import panel, run_to_end, summary, until_idle

ONE_FADING_TAP = {"channel.taps": 1, "channel.power_fading": True, "frame.modulation": "bpsk"}
ONE_FADING_TAP |= {"frame.data_symbols": 512, "frame.training_symbols": 32, "passes": 2}
ONE_FADING_TAP |= {"receivers": "iterated-soft"}


def closed_form(ebn0_db):
    snr = 10 ** (ebn0_db / 10)
    return (1 - np.sqrt(snr / (1 + snr))) / 2


def chance(ebn0_db, packets):
    """Three deviations of a mean over so many fades. No packet's BER is above a half."""
    return 3 * np.sqrt(closed_form(ebn0_db) * (0.5 - closed_form(ebn0_db)) / packets)


@pytest.mark.parametrize("ebn0_db", [0, 5, 10, 20])
@pytest.mark.long(every=2)
def test_with_lost_packets_counted_flat_fading_never_beats_its_bound(ebn0_db):
    report = run(200, ONE_FADING_TAP | {"channel.ebn0_db": ebn0_db, "seed": ebn0_db})
    last, bound = rows(report)[-1], report["theory"]["matched_filter_bound"]
    assert bound == pytest.approx(closed_form(ebn0_db), abs=chance(ebn0_db, 200))
    # The bound is for these very fades, so only the noise is left to chance.
    assert last["ber_with_lost"] > bound - 3 * np.sqrt(bound / (200 * 480))
    if ebn0_db <= 5:
        assert last["ber"] < bound < last["ber_with_lost"] < last["packet_error_rate"]
        assert any("counted as missed" in warning for warning in report["warnings"])


@pytest.mark.long
def test_over_many_fades_the_bound_is_the_closed_form():
    quick = {"radio.kind": "symbols", "receivers": "mmse-le+true", "channel.ebn0_db": 5}
    bound = run(2000, ONE_FADING_TAP | quick)["theory"]["matched_filter_bound"]
    assert bound == pytest.approx(6.4e-2, abs=chance(5, 2000))


def test_the_truth_is_never_worse_beyond_chance():
    link = {"channel.taps": [1, 0.3], "frame.modulation": "16qam", "channel.ebn0_db": 14}
    names = ["mlsd", "mmse-dfe", "mmse-le", "iterated-soft"]
    both = [name + told for name in names for told in ("", "+true")]
    report = run(10, link | {"frame.frequency_interleaving": False}, receivers=both)
    for name in names:
        estimated, true = errors(report, name)[-1], errors(report, f"{name}+true")[-1]
        assert true <= estimated + 3 * np.sqrt(estimated + 1)


@pytest.mark.parametrize("kind", ["emulator", "symbols"])
def test_the_truth_holds_the_true_noise(kind):
    """Theory gives the linear equalizer's error exactly, so the receiver must expect the same."""
    seen = []

    class Spy:
        def passes(self, observation):
            received, channel, noise = observation.spectra()
            seen.append(np.mean(np.abs(channel) ** 2) / noise)
            yield testbed.Pass(observation.slice(received), received)

    sys.modules["spy"] = type(sys)("spy")
    sys.modules["spy"].Spy = Spy
    run(2, {"radio.kind": kind, "channel.ebn0_db": 7}, receivers=["spy:Spy+true"])
    assert seen == pytest.approx([2 * 10**0.7] * 2, 0.1)


@pytest.mark.parametrize("told", ["", "+true"])
def test_pass_1_is_the_linear_equalizer(told):
    cable = {"channel.model": "flat", "channel.ebn0_db": 30, "channel.linewidth_hz": 1}
    names = [name + told for name in ("mmse-le", "iterated-soft", "iterated")]
    report = run(4, cable, receivers=names)
    linear, soft, hard = ([row["evm_db"] for row in rows(report, name)] for name in names)
    assert soft[0] == hard[0] == pytest.approx(linear[0])
    assert soft[-1] > soft[0] - 0.5


def test_an_uncoded_run_at_its_bound_does_not_look_broken():
    report = testbed.run(packets=20, receivers=["iterated-soft"])
    assert "failed the CRC (without a code, about 15 would fail" in str(report)
    assert report.warnings == ()


def test_a_part_of_a_pluto_recording_misses_nothing(server):
    settings = on(server.uri, SHORT | {"radio.capture_samples": 2**16})
    whole = testbed.run(packets=60, settings=settings, record="take")
    assert (whole.packets.detected, whole.packets.missed) == (60, 0)
    for part in ({"start_s": 0.05}, {"duration_s": 0.01}, {"start_s": 0.04, "duration_s": 0.03}):
        packets = testbed.replay("take", settings={"capture": part}).packets
        assert (packets.missed, 0 < packets.detected < 60) == (0, True)


def test_equalize_warns_of_training_that_cannot_identify_its_window():
    rng = np.random.default_rng(0)
    sent = qpsk(rng, 1000)
    heard, _ = through_taps(rng, sent, [1] + [0] * 31, 30)
    few, enough = np.arange(0, 1000, 25), np.arange(0, 1000, 10)
    with pytest.warns(UserWarning, match="40 training symbols are too few to identify 32 taps"):
        testbed.equalize(heard, 32, training_positions=few, training_symbols=sent[few])
    passes = testbed.equalize(heard, 32, training_positions=enough, training_symbols=sent[enough])
    assert np.allclose(passes[-1].decisions, sent)


def test_a_plutos_keys_with_the_emulator_are_warned_of():
    (warning,) = run(1, {"radio.uri": "ip:127.0.0.1:1", "radio.tx_gain_db": -10})["warnings"]
    assert "ignores radio.tx_gain_db, radio.uri" in warning


def test_raw_counts_have_one_level_and_one_clipped_share(qtbot, window):
    samples, *_ = received(3, {"channel.level_dbfs": -2})
    np.save("counts.npy", np.round(2048 * samples))
    parts = np.abs(samples.view(np.float32))
    level_dbfs, clipped = 10 * np.log10(np.mean(np.abs(samples) ** 2)), np.mean(parts > 0.999)
    report = testbed.replay("counts.npy")
    for facts in (testbed.info("counts.npy"), report.as_dict()["signal"]):
        assert facts["full_scale"] == 2048
        assert facts["level_dbfs"] == pytest.approx(level_dbfs, abs=0.01)
        assert facts["clipped_share"] == pytest.approx(clipped, 0.02)
    share = f"{report.signal.clipped_share:.1%}"
    assert report.warnings[0].startswith(share)
    window.open(Source.named("counts.npy"))
    until_idle(qtbot, window)
    text = f"{level_dbfs:.0f} dBFS with full scale at 2,048, {share} clipped"
    assert summary(window)["Level"] == text
    assert text in str(report)


def test_the_window_leads_with_the_lost_packets(qtbot, window):
    window.change(ONE_FADING_TAP | {"channel.ebn0_db": 3})
    run_to_end(qtbot, window, 30)
    last, lost = window.report.receivers["iterated-soft"].passes[-1], window.report.packets.lost
    series = window.panels.passes.plot.series
    assert series["iterated-soft"].y[-1] == last.ber_with_lost > last.ber
    assert f"with {lost} missed or damaged packets" in window.panels.passes.plot.chart.notes
    assert summary(window)["BER with lost"] == f"{last.ber_with_lost:.2e}"
    history = np.nan_to_num(panel(window, "Errors over time").ber.series["iterated-soft"].y)
    assert (len(history), np.mean(history)) == (30, pytest.approx(last.ber_with_lost))


PLUG_IN = """
import numpy as np
import testbed
from edited_helper import GAIN

class Mine:
    def passes(self, observation):
        received, channel, _ = observation.spectra()
        soft = GAIN * np.fft.ifft(received / channel)
        yield testbed.Pass(observation.slice(soft), soft)
"""


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_refuses_to_resume_once_an_optional_helper_appears(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    optional = "try:\n    from late_helper import GAIN\nexcept ImportError:\n    GAIN = 1"
    Path("hopeful.py").write_text(PLUG_IN.replace("from edited_helper import GAIN", optional))
    importlib.invalidate_caches()
    settings = SHORT | {"receivers": "hopeful:Mine", "sweep.max_packets": 1}
    testbed.sweep(settings=settings, out="out", workers=1)
    Path("late_helper.py").write_text("GAIN = -1")
    with pytest.raises(testbed.InputError, match=r"another version of .* late_helper"):
        testbed.sweep(settings=settings, out="out", workers=1)


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_refuses_to_resume_after_an_edit_to_anything_that_it_reads(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("edited.py").write_text(PLUG_IN)
    Path("edited_helper.py").write_text("GAIN = +1")
    np.save("taps.npy", [1, 0.2])
    importlib.invalidate_caches()
    settings = SHORT | {"receivers": "edited:Mine", "channel.responses": "taps.npy"}
    settings |= {"sweep": {"over": {"channel.ebn0_db": [20]}, "max_packets": 2}}

    def sweep(**options):
        return testbed.sweep(settings=settings, out="out", workers=1, **options)["rows"][0]["ber"]

    assert sweep() == sweep() == 0
    Path("edited_helper.py").write_text("GAIN = -1")
    with pytest.raises(testbed.InputError, match=r"another version of .* edited_helper"):
        sweep()
    assert sweep(force=True) == 1
    Path("edited.py").write_text(PLUG_IN + "# Edited")
    with pytest.raises(testbed.InputError, match="module edited;"):
        sweep()
    np.save("taps.npy", [1, 0.3])
    with pytest.raises(testbed.InputError, match=r"differs in channel\.responses"):
        sweep()


def test_a_sweep_of_two_far_points_gives_the_bounds_ebn0_with_its_doubts():
    flat = ["radio.kind=symbols", "channel.model=flat", "receivers=mmse-le+true"]
    grid = ["sweep.over={channel.ebn0_db: [4, 9]}", "sweep.min_errors=150"]
    done = command("sweep", "--out=out", "--workers=1", *(f"--set={each}" for each in flat + grid))
    figure, _, low, _, high = done.stdout.rpartition(": ")[2].translate({40: 32, 41: 32}).split()
    assert float(figure) == pytest.approx(6.79, abs=0.15)
    assert float(low) < 6.79 < float(high)
    assert "5 dB apart, which is too wide" in done.stderr
