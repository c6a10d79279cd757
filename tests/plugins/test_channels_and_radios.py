import json
import signal
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.views.source import Source
from testbed_gui.launch import launch
from tests.support.outside import noise
from tests.support.plug_ins import SHORT
from tests.support.product import command, command_json, errors, run

LINK = SHORT | {"receivers": "iterated-soft", "channel.ebn0_db": 5}


@dataclass
class Echo:
    gain: float = 1.0

    def apply(self, samples, sample_rate_hz, rng):
        return self.gain * np.convolve(samples, [1, 0, 0, 0, 0.6j])


class Function:
    def __init__(self, apply):
        self.apply = apply


def test_a_channel_does_what_the_same_taps_do_at_any_gain():
    ours, mine = (
        run(8, LINK | {"channel.taps": [1, 0, 0.6j]}),
        run(8, LINK | {"channel.model": Echo(30)}),
    )
    count = errors(ours)[-1]
    assert count > 50
    assert errors(mine)[-1] == pytest.approx(count, abs=3 * (2 * count) ** 0.5)
    assert mine["signal"]["delay_spread_s"] == pytest.approx(ours["signal"]["delay_spread_s"], 0.1)
    assert mine["theory"]["matched_filter_bound"] == ours["theory"]["matched_filter_bound"]


def test_with_fading_power_its_gain_counts_and_the_bound_follows_the_samples():
    settings = LINK | {"channel.model": Function(lambda x, *_: 2 * x), "channel.ebn0_db": 0}
    report = run(8, settings | {"channel.power_fading": True}, record="take")
    assert report["signal"]["estimated_ebn0_db"] == pytest.approx(6, abs=0.3)
    assert report["theory"]["matched_filter_bound"] == pytest.approx(2.4e-3, rel=0.3)
    assert testbed.replay("take").as_dict() == report


def test_it_draws_anew_for_each_packet_and_antenna_unless_held():
    def draws(**channel):
        seen = []
        model = Function(lambda samples, _, rng: seen.append(rng.random()) or samples)
        run(2, SHORT | {"channel": channel | {"model": model}})
        return seen

    assert len(set(draws(antennas=2))) == 4
    assert draws(hold=True) == draws()[:1] * 2


def test_it_acts_on_a_virtual_plutos_air(serve):
    (server,) = serve({"channel.model": Echo(), "channel.ebn0_db": 25})
    report = run(2, SHORT | {"radio.kind": "pluto", "radio.uri": server.uri})
    assert report["signal"]["delay_spread_s"] == pytest.approx(0.88e-6, rel=0.2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel.model": Function(lambda x, *_: x[::2])}, "must return a vector"),
        ({"channel.model": Function(lambda x, *_: None)}, "must return a vector"),
        ({"channel.model": Function(lambda x, *_: x * np.nan)}, "NaN"),
        ({"channel.model": Function(lambda x, *_: 1 / 0)}, "ZeroDivisionError.*line"),
        ({"channel.model": "nowhere:Thing"}, "cannot load the channel"),
        ({"channel.model": "json:JSONDecoder"}, "no method `apply`"),
        ({"channel.model": Echo(), "receivers": "mmse-le+true"}, "built-in channel.model"),
        ({"channel.model": Echo(), "radio.kind": "symbols"}, "acts on samples"),
        ({"channel.model": Echo(), "channel.doppler_hz": 5}, "random model"),
    ],
)
def test_a_faulty_channel_is_refused(settings, cause):
    with pytest.raises(testbed.InputError, match=cause):
        run(1, SHORT | settings)


class Wire:
    def __init__(self, **methods):
        self.log, self.queue = [], []
        vars(self).update(methods)

    def open(self, settings):
        self.log.append(("open", settings["carrier_hz"], settings["sample_rate_hz"]))

    def exchange(self, samples):
        self.log.append("on")
        return samples / 2

    def send(self, samples):
        self.queue.append(samples)

    def read(self):
        return self.queue.pop(0) if self.queue else None

    def silence(self):
        self.log.append("off")


def test_a_radio_runs_records_and_is_muted():
    settings = LINK | {"radio.kind": (wire := Wire()), "radio.impair": True}
    live = run(3, settings | {"radio.carrier_hz": "433 MHz"}, record="take")
    assert wire.log == [("open", 433e6, 2e6), "on", "on", "on", "off"]
    assert live["packets"]["scored"] == 3
    assert errors(live)[-1] > 0
    assert testbed.replay("take").as_dict() == live


def test_a_radio_serves_tx_and_rx():
    slow = {"waveform.symbol_rate_hz": 100, "waveform.sample_rate_hz": 200, "radio.carrier_hz": 0}
    settings = SHORT | slow | {"radio.kind": (wire := Wire())}
    Path("letter").write_bytes(text := b"Dear reader, " * 50)
    assert testbed.tx(settings=settings, duration_s=80, payload="letter")["packets_queued"] == 4
    testbed.rx(settings=settings, payload_out="copy")
    assert Path("copy").read_bytes() == text
    assert wire.log[1::2] == ["off", "off"]


@pytest.mark.parametrize(
    ("exchange", "raised"),
    [
        (lambda _: 1 / 0, testbed.DeviceError),
        (lambda samples: samples.real, testbed.InputError),
        (lambda samples: np.stack([samples, samples], axis=1), testbed.InputError),
        (lambda _: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda _: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
)
def test_it_is_muted_on_every_way_out(exchange, raised):
    with pytest.raises(raised):
        run(2, SHORT | {"radio.kind": (wire := Wire(exchange=exchange))})
    assert wire.log[-1] == "off"


def test_a_signal_waits_until_it_is_muted():
    def silence():
        signal.raise_signal(signal.SIGINT)
        wire.log.append("off")

    with pytest.raises(KeyboardInterrupt):
        run(1, SHORT | {"radio.kind": (wire := Wire(silence=silence))})
    assert wire.log[-1] == "off"


def test_one_that_cannot_be_muted_is_never_opened_and_one_that_fails_to_says_so():
    with pytest.raises(testbed.InputError, match="`silence`"):
        run(1, {"radio.kind": (wire := Wire(silence=None))})
    assert wire.log == []
    with pytest.raises(testbed.DeviceError, match="may still be transmitting"):
        run(1, SHORT | {"radio.kind": Wire(silence=lambda: 1 / 0)})


PARTS = """
open("imported", "w")
class Cable:
    def __init__(self, loss=2):
        open("made", "w")
    def exchange(self, samples):
        return samples / 2
    def silence(self):
        pass
class Same:
    def apply(self, samples, sample_rate_hz, rng):
        return samples
"""


def test_the_window_does_not_even_make_a_radio_unasked(monkeypatch):
    Path("bench_parts.py").write_text(PARTS)
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(testbed.InputError, match="transmits"):
        launch(None, None, ["radio.kind=bench_parts:Cable"], None, Path("window.png"))
    assert not Path("made").exists()


def test_names_in_a_recording_are_never_imported_or_passed_on():
    Path("parts.py").write_text(PARTS)
    chosen = "radio.kind=parts:Cable(loss=3)", "channel.model=parts:Same", "radio.impair=true"
    live = command_json("run", "--packets=2", "--record=take", *(f"--set={x}" for x in chosen))
    Path("imported").unlink()
    assert command_json("replay", "take") == live
    meta = json.loads(Path("take.sigmf-meta").read_text())
    assert meta["global"]["testbed:profile"]["radio"]["kind"] == "parts:Cable(loss=3)"
    meta["global"]["testbed:source"] = "parts:Cable"
    meta["global"]["testbed:profile"]["receivers"] = [
        "iterated-soft(damping=0.1),parts:Cable",
        "iterated-soft(damping=0),parts:Cable,iterated-soft(damping=0)",
        "iterated-soft(damping=parts:Cable)",
    ]
    Path("take.sigmf-meta").write_text(json.dumps(meta))
    for words in (["replay"], ["info"], ["convert", "--out=copy"], ["gui", "--screenshot=w.png"]):
        assert command(*words, "take").returncode == 0
    assert "parts" not in Source.named("take").profile_text()
    assert not Path("imported").exists()


def test_installed_packages_publish_all_three_kinds(monkeypatch):
    (info := Path("site/lab-1.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[testbed.radios]\ncable = lab:Cable\n[testbed.channels]\nsame = lab:Same\n"
        "[testbed.receivers]\nsoft = testbed:IteratedSoft\n"
    )
    Path("site/lab.py").write_text(PARTS)
    monkeypatch.syspath_prepend(Path("site").resolve())
    chosen = {"radio.kind": "cable(loss=1)", "channel.model": "same", "radio.impair": True}
    assert run(2, LINK | chosen, receivers=["soft(damping=0.1)"])["packets"]["scored"] == 2


def test_the_window_shows_a_channel_by_name_and_keeps_a_receivers_parameters(window, monkeypatch):
    Path("shown_parts.py").write_text(PARTS)
    monkeypatch.syspath_prepend(Path.cwd())
    receivers = ["testbed:IteratedSoft(damping=0.1, name=(1, 2))", "mmse-le"]
    window.change({"channel.model": "shown_parts:Same", "receivers": receivers})
    assert window.controls.model.currentText() == "shown_parts:Same"
    assert list(window.bench.profile.receivers) == receivers


def test_a_radio_with_two_antennas_has_them_combined():
    def exchange(samples):
        rng = np.random.default_rng(0)
        return samples[:, None] * [1, 1j] + noise(rng, 2 * len(samples), 0.01).reshape(-1, 2)

    settings = SHORT | {"radio.kind": Wire(exchange=exchange), "radio.rx_channels": 2}
    live = run(2, settings, record="take")
    gain_db = live["signal"]["combined_ebn0_db"] - live["signal"]["estimated_ebn0_db"]
    assert gain_db == pytest.approx(3, abs=0.4)
    assert errors(testbed.replay("take").as_dict()) == errors(live)


def test_listening_ends_though_the_radio_never_gives_a_sample():
    wire = Wire(read=lambda: np.zeros(0, complex))
    assert (
        testbed.rx(duration_s=0.01, settings={"radio.kind": wire}).rows()[0]["packets_scored"] == 0
    )
