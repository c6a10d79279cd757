"""A file that someone sent runs no code, and leads no write out of its folder."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from PyQt5.QtCore import Qt

import testbed
from testbed.profile.loading import build_profile, layer_of
from testbed.sweeps.grid import Grid
from testbed.views.picture import read_picture
from testbed.views.source import Source
from tests.support.product import ROOT, command
from tests.support.scores import SHORT
from tests.support.window import run_to_end

SHELL = "os:system(command='touch sprung')"
TRAP = "open('sprung', 'w').close()\n"
PLUG_IN = TRAP + "from testbed import IteratedSoft as Mine\n"
QUICK = SHORT | {"receivers": "mmse-le", "sweep.max_packets": 1}
# As users start it. `python -m` would itself look in the working folder first.
INSTALLED = Path(sys.executable).with_name("testbed")


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    yield
    sys.modules.pop("theirs", None)


def sprung():
    return Path("sprung").exists()


@pytest.mark.parametrize(
    "text",
    [
        f"receivers: {SHELL}",
        f'receivers: [mmse-le, "{SHELL}+true"]',
        f'Receivers: "mmse-le, {SHELL}"',
        "receivers: [os:system(command='touch sprung', other=1)]",
        f'channel: {{model: "{SHELL}"}}',
        f"RADIO.kind: {SHELL}\nusers.count: 2",
        f'sweep: {{over: {{receivers: [mmse-le, [zf-le, "{SHELL}"]]}}}}',
        f'sweep.over: {{Channel: {{model: "flat, {SHELL}"}}}}',
    ],
)
def test_a_profile_that_names_code_is_refused_however_it_spells_it(text):
    Path("p.yaml").write_text(text)
    with pytest.raises(testbed.InputError, match=r"p\.yaml would run the code of os:system\. If"):
        testbed.sweep("p.yaml", out="out", workers=1)
    assert os.listdir() == ["p.yaml"]  # noqa: PTH208


def test_nor_can_a_parameters_quotes_smuggle_a_name_in(monkeypatch):
    monkeypatch.setattr("testbed.plugins.names.Kind.installed_names", lambda _: ["installed"])
    smuggled = """x'), os:system(command="touch sprung"), installed(b='x"""
    over = {"receivers.a": [smuggled, "ip:host"], "receivers.b": [1]}
    Path("p.yaml").write_text(json.dumps({"receivers": "installed(c='x:y')", "sweep.over": over}))
    heads = [
        [n.partition("(")[0] for n in p.receivers] for p in Grid.of(layer_of("p.yaml")).profiles
    ]
    assert heads == [["installed"]] * 2


def with_plug_in():
    Path("lab").mkdir()
    Path("lab/theirs.py").write_text(PLUG_IN)
    Path("lab/p.yaml").write_text(json.dumps(QUICK | {"receivers": "theirs:Mine"}))
    return "lab/p.yaml"


@pytest.mark.parametrize(
    "line",
    [
        *("run {} --packets 1", "sweep {} --out out --workers 1", "waveform {} --out x"),
        *("replay emulated-qpsk --profile {}", "info emulated-qpsk --profile {}"),
        *("convert emulated-qpsk --profile {} --out x", "gui {} --packets 1 --screenshot x.png"),
        *("gui emulated-qpsk --profile {} --screenshot x.png", "tx {}", "rx {}"),
        "virtual-pluto {} --port 0 --set channel.antennas=3",
    ],
)
def test_every_command_needs_leave_and_takes_it(line):
    words = line.format(with_plug_in()).split()
    done = command(*words)
    assert (done.returncode, done.stderr.count("\n"), sprung()) == (2, 1, False)
    assert all(each in done.stderr for each in ("lab/p.yaml", "theirs:Mine", "--allow-plugins"))
    done = command(*words, "--allow-plugins")
    assert "allow-plugins" not in done.stderr
    assert done.returncode == (2 if words[0] in ("tx", "rx", "virtual-pluto") else 0)
    assert sprung() or words[0] not in ("run", "sweep", "replay", "gui")


def takes_a_profile(name):
    call = getattr(testbed, name)
    return inspect.isfunction(call) and "profile" in inspect.signature(call).parameters


@pytest.mark.parametrize("name", list(filter(takes_a_profile, testbed.__all__)))
@pytest.mark.parametrize("given_as", ["profile", "settings"])
@pytest.mark.usefixtures("undrawn")
def test_so_does_every_call(name, given_as):
    call, samples = getattr(testbed, name), np.exp(1j * np.arange(999))
    known = {"capture": samples, "samples": samples, "out": "x", "packets": 1, "workers": 1}
    taken = inspect.signature(call).parameters
    arguments = {key: each for key, each in known.items() if key in taken}
    arguments[given_as] = with_plug_in()
    with pytest.raises(testbed.InputError, match="allow_plugins=True"):
        call(**arguments)
    assert not sprung()
    if name in ("tx", "rx"):
        with pytest.raises(testbed.InputError, match="need a radio"):
            call(**arguments, allow_plugins=True)
    else:
        call(**arguments, allow_plugins=True)


def test_a_name_in_a_call_needs_no_leave():
    Path("theirs.py").write_text(PLUG_IN)
    assert testbed.run({"receivers": "theirs:Mine"} | SHORT, packets=1).packets.scored == 1


@pytest.mark.parametrize("key", [Qt.Key_Return, Qt.Key_Escape])
def test_the_window_asks_first_and_names_the_file(qtbot, window, answer, key):
    answer(with_plug_in())
    window.commands["Open…"].trigger()
    assert str(Path("lab/p.yaml").absolute()) in window.menus.dialog.question.text()
    qtbot.keyClick(window.menus.dialog, key)
    window.start(1)
    assert (window.bench.is_busy, sprung()) == (False, False)
    window.commands["Open…"].trigger()
    qtbot.mouseClick(window.menus.dialog.go, Qt.LeftButton)
    run_to_end(qtbot, window, 1)
    assert list(window.report.receivers) == ["theirs:Mine"]
    assert window.bench.source.command_line(window.bench.profile).endswith("--allow-plugins")


def test_leave_for_one_profile_is_none_for_the_next(qtbot, window, answer):
    window.open(Source(with_plug_in(), Path("emulated-qpsk")).allowing_plugins())
    Path("sprung").unlink()
    Path("next.yaml").write_text(f"receivers: {SHELL}")
    answer("next.yaml")
    window.commands["Profile for this recording…"].trigger()
    assert ("next.yaml" in window.menus.dialog.question.text(), sprung()) == (True, False)


def test_a_profiles_folder_does_not_join_the_path_unasked():
    Path("lab").mkdir()
    Path("lab/p.yaml").write_text("sweep: {over: {channel.ebn0_db: [1]}}")
    before = list(sys.path)
    build_profile(layer_of("lab/p.yaml", allow_plugins=True))
    testbed.run(packets=1, settings=SHORT, receivers="testbed:IteratedSoft")
    assert sys.path == before


@pytest.mark.parametrize(
    "line", ["doctor", "sweep --out out --workers 2 --set sweep.max_packets=1", "report first"]
)
@pytest.mark.usefixtures("undrawn")
def test_files_that_lie_in_the_working_folder_are_not_run(line):
    testbed.sweep(out="first", settings=QUICK, workers=1)
    for module in ("PyQt5", "loky", "multiprocessing", "argparse"):
        Path(f"{module}.py").write_text(f"open({str(Path('sprung').absolute())!r}, 'w').close()")
    Path("matplotlibrc").write_text("text.usetex: True")
    Path("latex").write_text(f"#!/bin/sh\ntouch {Path('sprung').absolute()}")
    Path("latex").chmod(0o755)
    environment = os.environ | {"PATH": f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([INSTALLED, *line.split()], capture_output=True, env=environment)
    assert (sprung(), done.returncode) == (False, 0), done.stderr


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("over", [{"Radio.Kind": ["theirs:X"]}, {"radio": {"kind": ["theirs:X"]}}])
def test_a_stored_sweep_imports_nothing_that_it_names(over):
    testbed.sweep(out="out", settings=QUICK, workers=1)
    Path("theirs.py").write_text(TRAP)
    head = json.loads(Path("out/sweep.json").read_text())
    head["profile"]["sweep"]["over"], head["profile"]["users"]["count"] = over, 2
    Path("out/sweep.json").write_text(json.dumps(head))
    with pytest.raises(testbed.InputError):
        testbed.sweep(out="out", settings=QUICK, workers=1)
    with suppress(testbed.InputError):
        testbed.report("out")
    assert not sprung()


def test_postscript_that_is_named_as_a_picture_is_not_run(monkeypatch):
    monkeypatch.setattr("PIL.EpsImagePlugin.Ghostscript", lambda *_: pytest.fail("it was run"))
    Image.new("RGB", (4, 4)).save("card.png", "EPS")
    with pytest.raises(testbed.InputError, match="is no PNG"):
        read_picture(Path("card.png"))


@pytest.fixture
def their_sweep():
    release = ROOT / "tests/promises/releases/608965f"
    shutil.copytree(release / "sweep", "out")
    shutil.copy(release / "sweep.yaml", ".")
    Path("mine").mkdir()
    for name in ("file", "0002.json", ".kept.tmp"):
        Path("mine", name).write_bytes(Path("out/points/0002.json").read_bytes())
    before = contents("mine")
    yield
    assert contents("mine") == before


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir()}


def link(name, target):
    path = Path("out", name)
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    path.parent.mkdir(exist_ok=True)
    path.symlink_to(Path(target).absolute())


@pytest.mark.parametrize("name", ["report.html", "ber.png", "passes.pdf", "packets.svg"])
@pytest.mark.parametrize("target", ["mine/file", "mine/absent"])
@pytest.mark.usefixtures("their_sweep")
def test_a_report_follows_no_link(name, target):
    link(name, target)
    with pytest.raises(testbed.InputError, match=f"{name} is a link"):
        testbed.report("out")


@pytest.mark.usefixtures("their_sweep")
def test_nor_does_it_write_through_a_files_second_name():
    others = {"ber.png": "file", "passes.pdf": "0002.json", "packets.svg": ".kept.tmp"}
    for name, other in others.items():
        os.link(f"mine/{other}", f"out/{name}")
    testbed.report("out")
    assert Path("out/ber.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name",
    [
        *("results.csv", ".lock", "points/0002.json", "points", "captures", "ber.svg"),
        "captures/point-0002-packet-000020.sigmf-data",
    ],
)
@pytest.mark.parametrize("force", [False, True])
@pytest.mark.usefixtures("their_sweep")
def test_nor_does_a_sweep_that_goes_on_there(name, force):
    link(name, "mine/file" if "." in name else "mine")
    with pytest.raises(testbed.InputError, match=f"{name} is a link"):
        testbed.sweep("sweep.yaml", out="out", workers=1, keep_captures=True, force=force)


@pytest.mark.parametrize(("name", "target"), [("cdma-3", "mine"), ("cdma-3.txt", "mine/file")])
@pytest.mark.usefixtures("their_sweep")
def test_nor_do_the_papers_figures(name, target):
    link(name, target)
    with pytest.raises(testbed.InputError, match=f"{name} is a link"):
        testbed.reproduce("cdma-3", out="out", workers=1, force=True)
