import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import testbed
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import layer_of
from testbed.scoring.coded_theory import transfer_chart
from testbed.scoring.summary import PacketRate
from testbed.sweeps.crossing import packet_crossing
from testbed.sweeps.runner import SweepOptions, run_sweep
from testbed.sweeps.storage.store import load_results
from testbed.theory.confidence import share_interval
from tests.support.codes import gallager, write_alist
from tests.support.product import command

SHORT = {
    "radio.kind": "symbols",
    "receivers": ["iterated-soft+true", "mmse-le+true"],
    "frame": {"code": "ldpc-1/2", "data_symbols": 256, "training_symbols": 0},
    "channel.model": "1+d",
    "sweep": {"over": {"channel.ebn0_db": [1.5, 3, 4.5, 6]}, "max_packets": 40},
}


def points(levels_db, failed, packets):
    return [
        (x, PacketRate(1, ber=count / packets, interval=share_interval(count, packets)))
        for x, count in zip(levels_db, failed, strict=True)
    ]


def test_the_interval_of_a_packet_crossing_covers_the_truth():
    rng, levels_db = np.random.default_rng(0), np.arange(0, 4, 0.4)
    truth_db = 2 - 0.3 * ndtri(0.1)
    draws = rng.binomial(100, ndtr((2 - levels_db) / 0.3), (300, len(levels_db)))
    found = [packet_crossing(points(levels_db, each, 100), 0.1) for each in draws]
    assert np.mean([each.ebn0_db for each in found]) == pytest.approx(truth_db, abs=0.02)
    assert np.mean([f.interval_db[0] <= truth_db <= f.interval_db[1] for f in found]) > 0.93


def test_a_cliff_gives_a_crossing_only_where_the_packets_can_show_it():
    cliff = points([1, 2], [50, 0], 50)
    low, high = packet_crossing(cliff, 0.1).interval_db
    assert 1 < low < 1.4 < 1.9 < high < 2
    assert packet_crossing(cliff, 1e-3) is None


def test_a_coded_sweep_gives_its_distance_from_capacity_and_draws_its_charts():
    made = testbed.sweep(SHORT, out="s", workers=1)
    turbo, once = made["packet_targets"].values()
    # Between 1 + D's gains 1 + cos ω, log₂(1 + s·gain) averages 1 at s = 4 − 2√2.
    capacity_db = 10 * np.log10(4 - 8**0.5)
    assert turbo["capacity_ebn0_db"] == pytest.approx(capacity_db, abs=0.02)
    assert turbo["from_capacity_db"] == turbo["ebn0_db"] - turbo["capacity_ebn0_db"]
    assert 1.2 < turbo["noise_alone_ebn0_db"] < turbo["ebn0_db"] < once["ebn0_db"]
    page = Path("s/report.html").read_text()
    assert f"<td>{turbo['from_capacity_db']:.2f} dB</td>" in page
    assert "canceller" in Path("s/transfer-chart.svg").read_text()
    assert "the code in noise alone" in Path("s/packet-error-rate.svg").read_text()
    with Path("s/results.csv").open() as file:
        assert float(next(csv.DictReader(file))["capacity_ebn0_db"]) == pytest.approx(
            0.69, abs=0.02
        )
    assert (
        f"which is {turbo['from_capacity_db']:.2f} dB from capacity"
        in command("report", "s").stdout
    )


def test_the_stored_path_runs_between_the_transfer_curves():
    settings = {"frame.code": "ldpc-1/2-notch", "frame.data_symbols": 8192, "passes": 20}
    settings |= {"channel.model": "proakis-c", "channel.ebn0_db": 4.5, "radio.kind": "symbols"}
    settings |= {"receivers": "iterated-soft+true", "sweep.max_packets": 1}
    run_sweep(layer_of(settings), Path("s"), SweepOptions(1), Monitor())
    results = load_results(Path("s"))
    (path,) = results.points[0].trajectories.values()
    chart = transfer_chart(results.coded_frame(0), path)
    variances, sinrs_db = chart["passes"]
    canceller_db, decoder_db = (
        np.interp(variances, *(each[::-1] for each in chart[name]))
        for name in ("canceller", "decoder")
    )
    assert path.is_decoded
    assert len(path.sinrs_db) > 5
    assert sinrs_db[::2] == pytest.approx(canceller_db[::2], abs=0.4)
    assert sinrs_db[1:-1:2] == pytest.approx(decoder_db[1:-1:2], abs=0.5)


def test_a_point_of_an_ldpc_code_counts_packets_and_a_new_target_resumes(undrawn):
    settings = SHORT | {"sweep": {"min_errors": 1, "max_packets": 200}, "channel.ebn0_db": 2}
    last = testbed.sweep(settings, out="s", workers=1)["rows"][9]
    assert (last["packet_errors"], last["packets_sent"] > 25) == (20, True)
    again = testbed.sweep(settings, out="s", settings={"sweep.target_packet_error_rate": 0.5})
    assert again["target_packet_error_rate"] == 0.5
    fewer = testbed.sweep(settings, out="t", workers=1, settings={"sweep.min_packet_errors": 0})
    assert fewer["rows"][0]["packets_sent"] == 20


def test_an_alist_is_swept_beside_names_and_outlives_its_file(undrawn):
    over = {"frame.code": ["none", "1/2", write_alist(gallager())]}
    sweep = {"sweep": {"over": over, "max_packets": 2}, "frame": {"data_symbols": 120}}
    made = testbed.sweep(SHORT | sweep, out="s", workers=1)
    Path("code.alist").unlink()
    assert [*dict.fromkeys(row["frame.code"] for row in made["rows"])] == [None, "1/2", "alist 2"]
    assert testbed.report("s")["rows"] == made["rows"]
    assert load_results(Path("s")).coded_frame(2).code.length == 240
