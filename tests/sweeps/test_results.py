"""A sweep's table, curves and report, from points that are made by hand."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.emulated import Emulator
from testbed.receivers.registry import RECEIVERS
from testbed.scoring.display.axes import finished, look_of
from testbed.scoring.summary import PassResult
from testbed.sweeps import figures, page, words
from testbed.sweeps.batch import Batch, Outcome, Scored, batch_from, run_batch
from testbed.sweeps.crossing import crossing
from testbed.sweeps.curves import curves_of, receiver_label, x_key_of
from testbed.sweeps.point import Point
from testbed.sweeps.results import EBN0, Results
from testbed.sweeps.storage.migration import migrated_point
from tests.support.outside import qpsk_ber
from tests.support.scores import SHORT, scores

NAME = "iterated-soft"


def profile_at(ebn0_db, **sweep):
    return build_profile(layer_of(SHORT | {EBN0: ebn0_db, "sweep": sweep}))


def point_of(errors, ebn0_db=5, warnings=(), predicted=None, **sweep):
    """Each packet's errors in the last of two passes; None was missed and "d" damaged."""
    rate = predicted or np.mean([each for each in errors if isinstance(each, int)] or [0]) / 480
    expected = {"bound": [qpsk_ber(ebn0_db)], "iterated": [0.3, rate]}
    scored = {
        n: Scored({NAME: scores(each + 9, each)}, expected, 10.0 * (n % 2))
        for n, each in enumerate(errors)
        if isinstance(each, int)
    }
    damaged, point = {n for n, each in enumerate(errors) if each == "d"}, Point()
    outcome = Outcome(scored, damaged, -12.0, 0.02, tuple(warnings))
    limits = {"max_packets": len(errors), "min_errors": 10**6} | sweep
    point.add(profile_at(ebn0_db, **limits), range(len(errors)), outcome)
    return point


def results_of(points, over=None, name="s"):
    over = over or {EBN0: [5.0 + n for n in range(len(points))]}
    sweep = {"over": over, "target_ber": 1e-2, "target_packet_error_rate": 0.1}
    return Results(name, profile_at(5).resolved() | {"sweep": sweep}, ["1"], points)


def table(results):
    return list(csv.DictReader(results.csv_text().splitlines()))


def test_a_row_accounts_for_every_packet():
    results = results_of([point_of([12, 0, None, "d", None])])
    first, last = table(results)
    result = results.points[0].result(NAME).passes[-1]
    expected = {EBN0: 5, "pass": 2, "packets_sent": 5, "packets_lost": 3}
    expected |= {"packets_missed": 2, "packets_damaged": 1}
    expected |= {"bit_errors": 12, "bits": 960, "ber": 12 / 960, "ber_with_lost": 732 / 2400}
    expected |= {"packet_errors": 1, "packet_error_rate": 0.8, "evm_db": -10}
    expected |= {"predicted_ber": 12 / 960, "bound_ber": qpsk_ber(5), "level_dbfs": -12}
    expected |= {"estimated_ebn0_db": 10 * np.log10(5.5), "clipped_share": 0.02}
    for name in ("interval", "interval_with_lost"):
        expected |= dict(zip((f"{name}_low", f"{name}_high"), getattr(result, name), strict=True))
    expected["packet_error_rate_high"] = result.packet_error_interval[1]
    assert {key: float(last[key]) for key in expected} == pytest.approx(expected, 1e-5)
    assert (last["receiver"], last["complete"], last["caveat"]) == (NAME, "true", "")
    assert (first["bit_errors"], first["predicted_ber"], first["warnings"]) == ("30", "0.3", "")
    assert last["warnings"].startswith("3 of 5 packets were lost")


def test_a_point_that_lost_everything_is_drawn_as_a_coin():
    results = results_of([point_of([None, None]), Point()])
    (row,) = table(results)
    assert (row["ber"], row["ber_with_lost"], row["estimated_ebn0_db"]) == ("", "0.5", "")
    assert float(row["bound_ber"]) == pytest.approx(qpsk_ber(5), 1e-5)
    assert [mark.ber for mark in curves_of([results], EBN0)[0].marks] == [0.5]


def test_no_errors_carry_their_caveat_into_the_table_and_the_plots():
    results = results_of([point_of([0] * 20)])
    row, (curve,) = table(results)[-1], curves_of([results], EBN0)
    assert (row["packet_error_rate_high"], "independent" in row["caveat"]) == ("0.15", True)
    for axes in figures.by_setting([curve], EBN0), figures.by_pass([("a", curve.marks[0])]):
        assert "no errors: upper bound, if errors are independent; PER below 0.15" in legend(axes)
        (bound,) = (line for line in axes.get_lines() if line.get_gid() == "bound")
        assert np.nanmax(bound.get_ydata()) == 3 / 9600


def legend(axes):
    return [text.get_text() for text in finished(axes).legends[0].get_texts()]


def drawn(axes):
    return [np.asarray(line.get_ydata()).tolist() for line in axes.get_lines()]


def test_every_plot_counts_the_lost_packets_and_says_so():
    points = [point_of([48, 1, None, "d"]), point_of([24], ebn0_db=6)]
    (curve,) = curves_of([results_of(points)], EBN0)
    series = [(NAME, curve.marks[0])]
    plots = figures.by_setting([curve], EBN0), figures.by_pass(series), figures.by_packet(series)
    assert [drawn(axes)[0] for axes in plots] == [
        [529 / 1920, 24 / 480],
        [547 / 1920, 529 / 1920],
        [1] + [0.75] * 5,
    ]
    assert [qpsk_ber(5), qpsk_ber(6)] == pytest.approx(drawn(plots[0])[-2])
    assert pytest.approx([529 / 1920, 24 / 480]) == drawn(plots[0])[-4]  # The prediction.
    for axes, name in zip(plots, ("iterated, soft decisions", NAME, NAME), strict=True):
        assert legend(axes)[0] == f"{name} (2 missed or damaged, counted)"
    assert legend(figures.by_pass([(NAME, curve.marks[1])]))[0] == NAME


def test_warnings_name_their_points():
    clipped = ["4.1% of the values sit at the limit."]
    points = [point_of([3], warnings=clipped), point_of([3]), point_of([3], warnings=clipped)]
    points += [point_of([200] + [0] * 9), point_of([100] * 9, predicted=1e-9)]
    clipping, bursts, far = results_of(points).warnings()
    assert clipping.startswith("At Eb/N0 = 5 dB; Eb/N0 = 7 dB: 4.1% of the values")
    assert bursts.startswith("At Eb/N0 = 8 dB: A few packets hold most")
    assert far.startswith("At Eb/N0 = 9 dB: The BER of iterated-soft, 2.1e-01, lies far above")


def test_many_points_and_many_warnings_are_cut_short():
    lost, sound = point_of([3, None]), point_of([3])
    assert results_of([lost] * 7).warnings()[0].startswith("At every point: 1 of 2")
    assert "10 dB; and 2 more points: 1 of" in results_of([lost] * 8 + [sound]).warnings()[0]
    warnings = results_of([point_of([3], warnings=["a" * n]) for n in range(1, 24)]).warnings()
    assert (len(warnings), warnings[-1][:15]) == (21, "3 more warnings")


def test_a_later_batch_repeats_no_warning_with_other_numbers():
    point = point_of([1], warnings=["1 packet (number 4) was lost."], max_packets=9)
    again = "12 packets (numbers 7 and 9) was lost.", "Something else."
    point.add(profile_at(5), range(1, 3), Outcome({}, set(), None, None, again))
    assert [text.partition(" (Seen first among packets ")[2] for text in point.warnings] == [
        "0 to 0.)",
        "1 to 2.)",
    ]
    assert (point.sent, point.is_done, point.mean_db("level")) == (3, False, pytest.approx(-12))


def test_a_point_ends_with_enough_errors_but_not_before_20_packets():
    assert point_of([50] * 30, min_errors=100).sent == 20
    assert point_of([4] * 30, min_errors=100).sent == 25
    unfinished = point_of([2] * 10, min_errors=100, max_packets=900)
    limits = [(100, 900), (100, 30), (1, 900)]
    likely = [
        unfinished.likely_packets(profile_at(5, min_errors=e, max_packets=n)) for e, n in limits
    ]
    assert likely == [50, 30, 20]
    assert point_of([0] * 3, max_packets=999).likely_packets(profile_at(5, min_errors=100)) == 300


def test_a_stored_point_comes_back_whole():
    point = point_of([12, 0, None, "d"], warnings=["Careful."])
    again = Point.restored(json.loads(json.dumps(point.state())))
    assert table(results_of([again])) == table(results_of([point]))


def test_an_older_points_bound_is_marked_as_leaving_out_its_lost_packets():
    state = point_of([12, None]).state()
    del state["sums"], state["damaged"]
    results = results_of([Point.restored(migrated_point(state))])
    assert results.warnings()[1].endswith("over only the packets that were scored.")
    assert table(results)[-1]["packets_damaged"] == "0"


def test_curves_run_in_order_along_the_key_with_the_most_numbers():
    over = {"frame.modulation": ["bpsk", "qpsk", "8psk"], "passes": [9, 2]}
    results = results_of([point_of([n]) for n in range(1, 7)], over)
    assert x_key_of(results) == "passes"
    curves = curves_of([results, results_of([point_of([1])], name="t")], "passes")
    assert curves[0].label == "s: iterated-soft, frame.modulation = bpsk"
    assert [(mark.x, mark.passes[-1].bit_errors) for mark in curves[1].marks] == [(2, 4), (9, 3)]
    assert (len(curves), curves[1].marks[0].at_pass(1).bit_errors) == (4, 13)


LONG_TAPS = [[first, *[0.125] * 6, last] for first, last in ((2, 1), (1, 1), (1, 2))]


def test_long_values_that_start_alike_get_labels_of_their_own():
    points = [point_of([n], warnings=[f"Number {n}."]) for n in range(1, 7)]
    results = results_of(points, {"channel.taps": LONG_TAPS, EBN0: [5, 6]})
    labels = list(page.needed_ebn0([results]))
    assert [bool(re.search(r"= \[\d, .*… [0-9a-f]{8}$", each)) for each in labels] == [True] * 3
    curves = curves_of([results], EBN0)
    assert [[m.passes[-1].bit_errors for m in c.marks] for c in curves] == [[1, 2], [3, 4], [5, 6]]
    (warning,) = (each for each in results.warnings() if "Number 6" in each)
    assert labels[2].partition(", ")[2] in warning


def test_long_values_of_two_sweeps_keep_their_own_places_on_the_axis():
    sweeps = [results_of([point_of([1])], {"channel.taps": [taps]}) for taps in LONG_TAPS]
    xs = [curve.marks[0].x for curve in curves_of(sweeps, "channel.taps")]
    assert (len(set(xs)), max(map(len, xs))) == (3, 40)


def rayleigh_ber(ebn0_db):
    return (1 - np.sqrt(1 / (1 + 10 ** (-ebn0_db / 10)))) / 2


def on_curve(ber_at, places, share=0.0):
    rates = [ber_at(x) for x in places]
    rows = [PassResult(1, ber=r, interval=(r * (1 - share), r * (1 + share))) for r in rates]
    return list(zip(places, rows, strict=True))


@pytest.mark.parametrize(
    ("ber_at", "places", "answer_db"),
    [(qpsk_ber, [0, 4, 9], 6.79), (qpsk_ber, [6, 7], 6.79), (rayleigh_ber, [15, 30], 23.97)],
)
def test_the_needed_ebn0_is_exact_on_both_textbook_curves(ber_at, places, answer_db):
    found = crossing(on_curve(ber_at, places), 1e-3)
    assert found.ebn0_db == pytest.approx(answer_db, abs=0.005)
    assert found.is_too_wide == ("too wide" in str(found)) == (np.diff(places)[-1] > 3)
    width_db = np.diff(found.interval_db)[0]
    assert width_db > 0.5 if found.is_too_wide else width_db < 0.1


def test_its_interval_is_where_the_ends_of_the_points_intervals_cross():
    found = crossing(on_curve(qpsk_ber, [6, 7], share=0.3), 1e-3)
    low_db, high_db = found.interval_db
    assert [0.7 * qpsk_ber(low_db), 1.3 * qpsk_ber(high_db)] == pytest.approx([1e-3] * 2, 0.01)
    assert str(found) == f"6.79 dB ({low_db:.2f} to {high_db:.2f})"
    assert not crossing(on_curve(qpsk_ber, [5, 8]), 1e-3).is_too_wide


def test_no_ebn0_is_made_up_where_no_two_points_with_errors_enclose_it():
    assert crossing(on_curve(qpsk_ber, [4, 6]), 1e-3) is None
    assert crossing(on_curve(lambda x: qpsk_ber(x) * (x < 5), [4, 9]), 1e-3) is None


@pytest.mark.usefixtures("undrawn")
def test_the_page_leads_with_lost_packets_and_gives_intervals():
    points = [point_of([60, 4] + [0] * 7 + [None]), point_of([1, 0], max_packets=9)]
    page.write_report([results := results_of(points)], Path())
    text = Path("report.html").read_text()
    cells = [re.findall("<td>(.*?)</td>", line) for line in text.splitlines() if "<td>" in line]
    assert cells[0] == [NAME, str(page.needed_ebn0([results])[NAME])]
    del cells[1][3]
    assert cells[1] == [NAME, "5", "6.33e-02", "0.3", "64", "9", "1", "84%"]
    assert re.search(
        "At Eb/N0 = 5 dB: 1 of 10 packets were lost.*1 points are left", text, re.DOTALL
    )
    assert "assumes independent errors" in text
    assert re.search("By pass.*<img.*Spread over packets.*<img.*data_symbols: 256", text, re.DOTALL)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.long
def test_a_real_sweep_agrees_with_its_run_and_doubts_a_wide_gap():
    fading = SHORT | {"channel.taps": 1, "channel.power_fading": True}
    sweep = {"over": {EBN0: [0, 9]}, "max_packets": 20, "target_ber": 0.15}
    made = testbed.sweep(settings=fading | {"sweep": sweep}, out="out", workers=1)
    run, row = testbed.run(packets=20, settings=fading | {EBN0: 0}), made["rows"][1]
    assert row["packets_missed"] == run.packets.missed > 0
    assert row["ber_with_lost"] == run.receivers[NAME].passes[-1].ber_with_lost
    assert row["bound_ber"] == pytest.approx(run.theory.matched_filter_bound)
    for name in ("estimated_ebn0_db", "level_dbfs", "clipped_share"):
        assert row[name] == pytest.approx(getattr(run.signal, name))
    low_db, high_db = made["ebn0_db_for_target_interval"][NAME]
    assert low_db < made["ebn0_db_for_target"][NAME] < high_db
    assert testbed.sweep(settings=fading | {"sweep": sweep}, out="out", workers=1) == made
    assert testbed.report("out", out="new/place")["rows"] == made["rows"]
    assert Path("new/place/report.html").exists()
    assert testbed.report("out") == made
    assert "9 dB apart, which is too wide a gap" in made["warnings"][-1]


def test_the_page_shows_the_last_point_with_30_errors_and_the_worst_tenths_share(monkeypatch):
    legends = []
    monkeypatch.setattr(
        figures, "save_figure", lambda figure, _: legends.append(figure.legends[0]) or ""
    )
    points = [point_of([9] * 10), point_of([3] * 10), point_of([29]), point_of([0])]
    page.write_report([results_of(points)], Path())
    assert NAME in page.needed_ebn0([results_of(points)])
    assert page.needed_ebn0([results_of(points[:1])]) == {}
    assert legends[1].get_texts()[0].get_text() == "iterated, soft decisions; Eb/N0 6 dB"
    rows = [line for line in Path("report.html").read_text().splitlines() if "<td>" in line]
    assert rows[1].endswith("<td>90</td><td>10</td><td>0</td><td>10%</td></tr>")
    assert rows[4].endswith("<td>below 1</td><td>0</td><td>1</td><td>0</td><td></td></tr>")


def test_the_axes_are_named_and_hold_what_was_measured():
    (curve,) = curves_of([results_of([point_of([200, 3]), point_of([0])])], EBN0)
    by_ebn0, by_packet = (
        figures.by_setting([curve], EBN0),
        figures.by_packet([("a", curve.marks[0])]),
    )
    finished(by_ebn0)
    assert (by_ebn0.get_xlabel(), by_ebn0.get_yscale()) == ("Eb/N0, dB", "log")
    assert by_ebn0.get_ylim() == pytest.approx((1e-3, 2.5 * 203 / 960))
    assert (by_packet.get_xscale(), by_packet.get_xlim()[1]) == ("log", 256)
    assert by_packet.get_lines()[0].get_xdata().tolist() == [2**n for n in range(8)]
    assert curve.marks[1].ber == 0
    (bar, _) = by_ebn0.containers[0].lines[2][0].get_segments()
    assert bar[:, 1] == pytest.approx(curve.marks[0].passes[-1].interval)
    assert receiver_label("mlsd+true") == "mlsd (true channel)"


@pytest.mark.parametrize(
    "change", [{EBN0: None}, {"frame.code": "1/2"}, {"radio.kind": "loopback"}]
)
def test_a_lost_packet_has_no_bound_where_theory_has_none(change):
    point = Point()
    point.add(build_profile(layer_of(SHORT | change)), range(1), Outcome({}, set(), None, None, ()))
    assert (point.lost, point.bound) == (1, None)


def test_batches_grow_where_workers_share_them():
    sizes = [len(batch_from(profile_at(5), first)) for first in (0, 79, 80, 160, 900, 990)]
    assert sizes == [20, 20, 40, 60, 100, 10]
    assert len(batch_from(build_profile(layer_of({"radio.kind": "pluto"})), 160)) == 20
    assert len(batch_from(build_profile(layer_of({"frame.data_symbols": 40_000})), 0)) == 3


def test_a_batch_notes_its_damaged_packets(monkeypatch):
    carry = Emulator.carry

    def blanked(radio, samples, number, idle):
        heard = carry(radio, samples, number, idle)
        heard[-400:-300] *= number != 21
        return heard

    monkeypatch.setattr(Emulator, "carry", blanked)
    outcome = run_batch(Batch(profile_at(12), range(20, 23)))
    assert (list(outcome.scored), outcome.damaged) == ([20, 22], {21})


def test_figures_say_in_words_what_was_measured_and_differ_in_grey(monkeypatch):
    drawn_figures = []
    monkeypatch.setattr(figures, "save_figure", lambda each, _: drawn_figures.append(each) or "")
    over = {EBN0: [2, 4], "channel.doppler_hz": [0, 50], "frame.modulation": ["8psk", "16qam"]}
    settings = SHORT | {"sweep.over": over, "sweep.max_packets": 1, "receivers": "mmse-le+true"}
    testbed.sweep(out="out", settings=settings | {"channel.taps": 3}, workers=1)
    figure, (axes,) = drawn_figures[0], drawn_figures[0].axes
    assert figure.get_suptitle() == "Bit error rate against Eb/N0"
    assert axes.get_title() == "3 Rayleigh taps; MMSE linear equalizer; true channel"
    labels = [text.get_text().partition(" (")[0] for text in figure.legends[0].get_texts()]
    assert labels[1:3] == ["Doppler shift 0 Hz; 16-QAM", "Doppler shift 50 Hz; 8-PSK"]
    looks = [look_of(index) for index in range(figures.MOST_SERIES)]
    assert len({(each["marker"], each["fillstyle"]) for each in looks}) == len(looks)


def test_every_built_in_receiver_has_words():
    assert words.RECEIVERS.keys() == RECEIVERS.keys()
