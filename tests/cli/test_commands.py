import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.product import command, command_json, counts, rows


def test_json_has_the_documented_shape():
    report = command_json("run", "--packets", 2, "--receiver", "iterated", "--receiver", "MMSE-LE")
    assert {"sent", "detected", "missed", "truncated", "crc_failed"} <= set(report["packets"])
    assert list(report["receivers"]) == ["iterated", "mmse-le"]
    assert report["receivers"]["iterated"]["channel_knowledge"] == "estimated"
    first = rows(report)[0]
    assert (first["pass"], first["ber"]) == (1, first["bit_errors"] / first["bits"])
    assert first["interval"][0] < first["ber"] < first["interval"][1]


def test_a_file_goes_through_waveform_and_replay():
    Path("letter.txt").write_text("Dear receiver, " * 100)
    assert command_json("waveform", "--payload", "letter.txt", "--out", "tx")["packets"] == 2
    assert counts(command_json("replay", "tx", "--payload-out", "copy.txt")) == (2, 0, 0)
    assert Path("copy.txt").read_text() == Path("letter.txt").read_text()


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("--max-ber 1e-2", 0, ""),
        ("--max-ber 1e-6 --set channel.ebn0_db=5", 1, "is above 1e-06"),
        ("--max-ber 1 --set channel.ebn0_db=-25", 1, "nothing could be scored"),
        ("--max-ber 1 --set channel.ebn0_db=-6 --packets 6", 1, "were missed"),
    ],
)
def test_max_ber(arguments, status, said):
    done = command("run", "--packets", 2, *arguments.split())
    assert done.returncode == status
    assert said in done.stderr
    assert "Packets:" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run nothing.yaml", "bundled ones"),
        ("run --set frame.modulation", "dotted.key=value"),
        ("run --set channel.ebno_db=3", "channel.ebn0_db"),
        ("run --packets 0", "packets"),
        ("run --packets many", "--packets"),
        ("run --record nowhere/take", "no folder"),
        ("replay nothing", "no capture"),
        ("waveform", "--out"),
        ("waveform --out tx --payload nothing", "payload"),
        ("gui nothing.yaml --screenshot w.png", "no profile"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, cause):
    done = command(*arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
    assert not list(Path().iterdir())


def test_outputs_are_kept_without_force_and_inputs_always():
    Path("take.sigmf-data").write_text("precious")
    assert command("run", "--record", "take").returncode == 2
    assert Path("take.sigmf-data").read_text() == "precious"
    assert command("run", "--record", "take", "--force", "--packets", 1).returncode == 0
    before = Path("take.sigmf-data").read_bytes()
    assert command("replay", "take", "--payload-out", "take.sigmf-data", "--force").returncode == 2
    assert Path("take.sigmf-data").read_bytes() == before


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import testbed.cli.main", ["numpy", "scipy", "pydantic"]),
        ("import testbed; testbed.run(packets=1)", ["PyQt5", "iio", "adi", "scipy.optimize"]),
    ],
)
def test_nothing_heavy_loads_before_it_is_needed(code, unwanted):
    check = f"{code}; import sys; print([name for name in {unwanted} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "[]\n"
