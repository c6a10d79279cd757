import re

import pytest

from testbed.scoring.advice.caveats import far_from_predictions, no_errors_caveat
from testbed.scoring.report_text import no_errors_key
from testbed.scoring.summary import PassResult, RadioSummary, ReceiverResult, Theory
from tests.support.scores import report_of


def table(report):
    """The cells of the last pass, by heading."""
    lines = str(report).splitlines()
    start = next(n for n, line in enumerate(lines) if line.startswith("pass"))
    passes = len(report.receivers["mine"].passes)
    return dict(
        zip(*(re.split(r"  +", lines[start + n].strip()) for n in (0, passes)), strict=True)
    )


def test_the_table_gives_each_figure_under_its_heading():
    report = report_of([900, 1200], [30, 0], [10, 0], prediction=(0.5, 0.0123))
    low, high = report.receivers["mine"].passes[1].interval
    assert table(report) == {
        "pass": "2",
        "errors": "1,200",
        "bits": "3,000",
        "BER": "4.00e-01",
        "95% interval": f"{low:.1e} to {high:.1e}",
        "PER": "0.333",
        "predicted*": "1.23e-02",
        "EVM dB": "-10.0",
        "EVM %": "31.6",
        "changed": "25.00%",
    }
    assert "Matched-filter bound: 2.00e-04" in str(report)
    assert not re.search("lost|damaged|below|unknown|scored", str(report))


def test_where_packets_were_lost_the_table_leads_with_them():
    report = report_of([0], [4], missed=1, damaged=1, cut=3, crc_failed=1)
    cells, row = table(report), report.receivers["mine"].passes[0]
    assert [*cells.items()][1:4] == [
        ("BER with lost", "2.51e-01"),
        ("95% interval", "{:.1e} to {:.1e}".format(*row.interval_with_lost)),
        ("PER", "0.75"),
    ]
    assert cells["BER of scored"] == "2.00e-03"
    assert str(report).startswith(
        "Packets: 7 sent, 2 detected, 1 missed, 1 damaged, 3 truncated, 1 failed the CRC\n"
    )
    assert "half the bits of each missed or damaged packet" in str(report)


def test_damaged_frames_without_numbers_lead_with_the_packet_error_rate():
    report = report_of([0], missed=None, damaged=1)
    assert [*table(report).items()][1] == ("PER", "0.5")
    assert str(report).startswith("Packets: 1 detected, 1 damaged, 0 truncated\n")
    assert "Missed frames cannot be counted" in str(report)


def test_no_errors_read_as_bounds_with_their_caveat():
    report = report_of(*[[0]] * 20, unscored=1, prediction=(1e-40,))
    cells = table(report)
    assert (cells["BER"], cells["95% interval"]) == ("below 1.5e-04", "-")
    assert (cells["PER"], cells["predicted*"]) == ("below 0.15", "<1e-30")
    assert re.search("assumes independent errors.*3/packets = 0.15", str(report))
    assert re.search("only 20 scored.*EVM is measured from the decisions", str(report), re.DOTALL)
    caveat = no_errors_caveat(report.receivers["mine"].passes[0])
    assert re.search("below 1.5e-04 assumes independent.*packet error rate below 0.15", caveat)
    assert "3/packets = 1." in str(report_of([0]))
    assert no_errors_caveat(report_of([1]).receivers["mine"].passes[0]) is None


def test_the_caveat_stays_where_packets_were_lost():
    row = report_of(*[[0]] * 20, missed=5).receivers["mine"].passes[0]
    # Clopper and Pearson's upper limit for 5 in 25 is 0.407.
    assert re.search("below 1.5e-04 in the scored packets.*below 0.41", no_errors_caveat(row))


@pytest.mark.parametrize(
    ("failed", "share", "words"),
    [
        (17, 0.77, "about 15 would"),
        (1, 0.006, "about 0.1 would"),
        (1, 0.004, None),
        (0, 0.77, None),
    ],
)
def test_failed_crcs_are_explained_where_the_bound_expects_them(failed, share, words):
    report = report_of(*[[1]] * 20, crc_failed=failed, theory=Theory(None, 2e-4, share))
    line = str(report).splitlines()[0]
    assert words in line if words else line.endswith("failed the CRC")


def test_the_signals_lines():
    signal = {"estimated_ebn0_db": 7.94, "carrier_offset_hz": 18_300.2, "clock_offset_ppm": 18.66}
    signal |= {"delay_spread_s": 4.4e-6, "doppler_spread_hz": 1234.5, "peak_to_average_db": 9.3}
    signal |= {"level_dbfs": -10.2, "full_scale": 2048.0, "clipped_share": 0.103}
    signal |= {"bits_per_symbol": 2, "net_bits_per_symbol": 1.0}
    radio = RadioSummary(
        "pluto", True, {"rx": {"model": "A\x1b[2J\nB", "gain_db": 4}}, 2e6, "profile"
    )
    assert str(report_of([1], signal=signal, radio=radio)).splitlines()[1:9] == [
        "Signal:  Eb/N0 8 dB set, 7.9 dB estimated; carrier +18,300 Hz; clock +18.7 ppm",
        "Paths:   delay spread 4.4 us; Doppler spread 1,230 Hz",
        "Level:   -10 dBFS with full scale at 2,048, 10.3% clipped",
        "Frame:   27% overhead, not charged to Eb/N0; peak-to-average 9.3 dB",
        "Bits:    2 a data symbol, or 1 net of all overhead; charging that would add "
        "3.0 dB to Eb/N0",
        r"RX:      A\x1b[2J\nB, serial None, gain 4 dB",
        "Rate:    2,000,000 Hz, from the profile",
        "Channel: the profile's multipath and noise were applied before the DAC",
    ]
    signal |= {"ebn0_source": "estimated", "clock_uncertainty_ppm": 7.0}
    signal |= {"delay_spread_s": 2e-3, "doppler_spread_hz": 0.0}
    assert str(report_of([1], signal=signal)).splitlines()[1:3] == [
        "Signal:  Eb/N0 7.9 dB estimated; carrier +18,300 Hz; clock +19 +/- 7 ppm",
        "Paths:   delay spread 2 ms; no fading seen",
    ]
    simulated = report_of([1], radio=RadioSummary("symbols", False, {}, 2e6, "profile"))
    assert "8 dB set; simulated" in str(simulated).splitlines()[1]
    assert "Rate" not in str(simulated)
    assert "Signal" not in str(report_of([1]))


def test_the_worst_users_are_listed_with_any_lost_packets():
    errors = [[0] * 10, [5, 0, 1, 2, 3, 4, 0, 6, 7, 8]]
    lines = str(report_of(errors)).partition("BER by pass, for the worst users:\n")[2].splitlines()
    assert [int(line.split()[0]) for line in lines[:8]] == [0, 2, 3, 4, 5, 7, 8, 9]
    assert lines[0].split()[1:] == ["<3.0e-03", "5.0e-03"]
    assert "Single-user bound" in lines[9]
    assert "BER with lost by pass, for each user:\n   0   2.5e-01" in str(
        report_of([[0, 2]], missed=1)
    )


@pytest.mark.parametrize(
    ("parts", "limit", "failure"),
    [
        ({}, 2e-3, None),
        ({"cut": 2}, 1, None),
        ({"unscored": 1}, 1, None),
        ({"missed": None}, 1, None),
        ({}, 1.9e-3, "2.00e-03, is above 0.0019"),
        ({"missed": 1}, 1, "1 packets were missed and 0 damaged"),
        ({"missed": None, "damaged": 2}, 1, "0 packets were missed and 2 damaged"),
        ({"missed": None, "unscored": 3}, 1, "3 frames match no row"),
    ],
)
def test_a_limit_fails_on_errors_and_on_losses_inside_the_capture(parts, limit, failure):
    said = report_of([900, 2], **parts).limit_failure(limit)
    assert failure in said if failure else said is None


def test_json_names_the_pass_and_holds_lists():
    (row,) = report_of([4], missed=1).as_dict()["receivers"]["mine"]["passes"]
    assert (row["pass"], row["ber"], row["ber_with_lost"]) == (1, 4e-3, 0.252)
    assert isinstance(row["interval_with_lost"], list)
    assert "number" not in row


@pytest.mark.parametrize(
    ("errors", "predicted", "words"),
    [
        (10, 8e-4, "1.0e-02, lies far above its prediction of 8.0e-04"),
        (10, 1e-3, None),
        (10, 0.1, None),
        (10, 0.12, "far below"),
        (0, 1e-3, "under 3.0e-05, lies far below"),
        (0, 0.0, None),
    ],
)
def test_a_result_ten_times_from_its_prediction_says_so(errors, predicted, words):
    report = report_of(*[[500, errors]] * 100, prediction=(1e-9, predicted))
    assert [words in each for each in far_from_predictions(report.receivers)] == [True] * bool(
        words
    )


@pytest.mark.parametrize(("delay_s", "shown"), [(2.5, "2.5 s"), (4e-7, "400 ns"), (0, "0 ns")])
def test_a_delay_spread_takes_the_unit_that_suits_it(delay_s, shown):
    report = report_of([1], signal={"delay_spread_s": delay_s, "doppler_spread_hz": 0})
    assert f"delay spread {shown};" in str(report)


def test_where_the_sent_bits_are_unknown_no_rate_is_shown():
    report = report_of([1])
    report.receivers["mine"] = ReceiverResult("estimated", (PassResult(1),), None)
    assert set(table(report).values()) == {"1", "-", "unknown"}


def test_a_legend_gives_the_loosest_bound_on_packets():
    rows = [
        report_of(*[[errors]] * count).receivers["mine"].passes[0]
        for errors, count in ((0, 10), (0, 30), (1, 1))
    ]
    assert no_errors_key(rows) == "no errors: upper bound, if errors are independent; PER below 0.3"
