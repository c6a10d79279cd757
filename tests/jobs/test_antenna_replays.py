"""Several antennas through the jobs: recording, replay, copies, `info` and the warnings."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

import testbed
from tests.support.outside import noise, qpsk_ber
from tests.support.product import counts, errors, run, transmitted

SHORT = {"frame.data_symbols": 500, "receivers": "iterated-soft", "passes": 3}
TWO = SHORT | {"channel.antennas": 2, "channel.ebn0_db": 4}


def replayed(name, channel=None, settings=None, **options):
    settings = (settings or {}) | {"capture.channel": channel}
    return testbed.replay(name, settings=settings, **options).as_dict()


def saved(*antennas):
    np.save("x.npy", np.column_stack(antennas).astype(np.complex64))
    return "x.npy"


def clean_and_noise(packets=3):
    sent = transmitted(packets, SHORT)[0]
    rng = np.random.default_rng(0)
    return sent + noise(rng, len(sent), 1e-4), noise(rng, len(sent), 0.02)


@pytest.mark.parametrize("adc_bits", [12, None])
def test_a_recording_keeps_both_antennas_and_replays_to_the_same_report(adc_bits):
    live = run(6, TWO | {"channel.adc_bits": adc_bits}, record="take")
    assert replayed("take", export="e.npz") == live
    assert np.load("e.npz")["soft"].shape[0] == counts(live)[0] == 6
    theirs = sigmf.fromfile("take.sigmf-meta")
    theirs.validate()
    assert theirs.read_samples().shape == (testbed.info("take")["samples"], 2)
    assert errors(replayed(saved(*theirs.read_samples().T), [0, 1], TWO)) == errors(live)
    for alone in (0, 1):
        assert errors(replayed("take", alone))[-1] > 3 * errors(live)[-1]


def test_a_copy_remembers_which_antennas_it_has():
    three = {"channel.antennas": 3, "channel.noise_spread_db": 4, "receivers": "iterated+true"}
    run(2, SHORT | three, record="take")
    testbed.convert("take", out="two", settings={"capture.channel": [2, 1]})
    testbed.convert("two", out="one", settings={"capture.channel": 0})
    testbed.convert("take", out="all")
    metas = {name: json.loads(Path(f"{name}.sigmf-meta").read_text()) for name in ("all", "one")}
    assert [each["global"].get("testbed:antennas") for each in metas.values()] == [None, [2]]
    sigmf.fromfile("two.sigmf-meta").validate()
    assert replayed("two") == replayed("take", [2, 1])
    assert (alone := replayed("one")) == replayed("take", 2)
    assert alone["signal"]["ebn0_db"] == pytest.approx(4)
    assert alone["theory"]["matched_filter_bound"] == pytest.approx(qpsk_ber(4))
    with pytest.raises(testbed.InputError, match=r"channel\.antennas as it was recorded"):
        replayed("one", settings={"channel.antennas": 2})
    for bad in ([0, 0, 1], [0, 1], "0,1,2", [0, 1, -2], [0, 1, [2]]):
        metas["all"]["global"]["testbed:antennas"] = bad
        Path("all.sigmf-meta").write_text(json.dumps(metas["all"]))
        with pytest.raises(testbed.InputError, match="testbed:antennas should"):
            replayed("all")


def test_a_warning_names_the_antenna_by_its_number_in_the_file():
    clean, hiss = clean_and_noise()
    clipped = np.clip(clean.view(float), -0.2, 0.2).view(complex)
    hiss[:3] = np.nan
    name = saved(0 * clean, hiss, clipped, clean)
    report, facts = (
        replayed(name, [3, 2, 1, 0], SHORT),
        testbed.info(name, settings={"capture.channel": [3, 2, 1, 0]}),
    )
    assert (counts(report)[0], errors(report)[-1]) == (3, 0)
    for said in (report["warnings"], facts["warnings"]):
        told = [each for each in said if "antenna" in each]
        assert len(told) == 3
        assert "on antenna 2 sit at the converter's limit" in told[0]
        assert told[1].startswith("3 samples on antenna 1 were NaN")
        assert told[2].startswith("Every sample on antenna 0 is zero")


def test_info_and_the_diagnosis_look_at_the_antenna_that_hears_the_signal():
    clean, hiss = clean_and_noise(8)
    name, both = saved(3 * hiss, clean), {"capture.channel": [0, 1]}
    facts = testbed.info(name, settings=both)
    assert facts["likely_samples_per_symbol"] == pytest.approx(2, 1e-3)
    powers = np.mean(np.abs(np.load(name)) ** 2)
    assert facts["level_dbfs"] == pytest.approx(10 * np.log10(powers), abs=0.01)
    said = " ".join(replayed(name, [0, 1], SHORT | {"waveform.symbol_rate_hz": 8e5})["warnings"])
    assert "There is a signal from" in said
    assert "--set waveform.symbol_rate_hz=1000000" in said
    said = " ".join(replayed(saved(hiss, clean.conj()), [0, 1], SHORT)["warnings"])
    assert "add --swap-iq" in said


def test_a_tone_on_one_antenna_is_named_unless_another_hears_a_signal():
    clean, hiss = clean_and_noise()
    tone = 0.5 * np.exp(0.25j * np.pi * np.arange(len(hiss))) + hiss[::-1]
    (said,) = replayed(saved(hiss, tone), [0, 1], SHORT)["warnings"]
    assert "mostly a tone near +250,000 Hz" in said
    facts = testbed.info(saved(tone, clean, np.nan * hiss), settings={"capture.channel": [0, 1, 2]})
    assert facts["likely_samples_per_symbol"] == pytest.approx(2, 1e-3)
    assert ["on antenna 2 were NaN" in each for each in facts["warnings"]] == [True]
