"""I/Q images and the carrier leak, made outside the product, and those of real Plutos."""

import numpy as np
import pytest

import testbed
from tests.support.crowded import (
    blind_image_db,
    demodulator,
    heard,
    image_db,
    modulator,
    real_pluto,
    tone,
)
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.product import errors, replay_samples, rows, run

SOFT = {"receivers": "iterated-soft"}
NAMES = "image_db", "gain_imbalance_db", "quadrature_error_deg"
FLAWS = "rx_image_db", "tx_image_db", "either_image_db", "carrier_leak_db"


def assert_imbalance(signal, end, gain_db, phase_deg):
    level_db, found_db, found_deg = (signal[f"{end}_{name}"] for name in NAMES)
    assert level_db == pytest.approx(image_db(gain_db, phase_deg), abs=0.5)
    assert found_db == pytest.approx(gain_db, abs=0.06)
    assert found_deg == pytest.approx(phase_deg, abs=0.4)


@pytest.mark.parametrize(("ppm", "taps"), [(40, [1]), (-3, [0.5, 1, 0.6j]), (0, [0.5, 1, 0.6j])])
def test_both_ends_are_told_apart_and_removed(ppm, taps):
    """Without a carrier offset, the echoes tell the images apart, but not the leak from DC."""
    rng = np.random.default_rng(0)
    air = {"ebn0_db": 25, "taps": taps, "ppm": ppm}

    def flawed(sent):
        sent = modulator(sent, 1, -4)
        return sent + 0.1j * 10 ** (0.5 / 20)

    samples = demodulator(heard(rng, 4, before=flawed, **air), -0.6, 7)
    report = replay_samples(samples, SOFT)
    assert_imbalance(report["signal"], "tx", 1, -4)
    assert_imbalance(report["signal"], "rx", -0.6, 7)
    assert report["signal"]["carrier_leak_db"] == (pytest.approx(-20, abs=0.6) if ppm else None)
    assert report["signal"]["interferers"] == []
    perfect = replay_samples(heard(rng, 4, **air), SOFT)
    assert [perfect["signal"][name] for name in FLAWS] == [None] * 4
    assert rows(report)[-1]["evm_db"] == pytest.approx(rows(perfect)[-1]["evm_db"], abs=0.7)
    assert rows(replay_samples(samples, SOFT | {"mitigation": False}))[-1]["evm_db"] > -21


def test_one_oscillator_and_one_path_cannot_tell_the_ends_apart():
    settings = {"channel.oscillator_ppm": 0, "channel.model": "flat", "channel.ebn0_db": 30}
    settings |= {"channel.iq_gain_db": 1, "channel.iq_phase_deg": 0}
    report = testbed.run(packets=4, settings=SOFT | settings)
    signal = report.as_dict()["signal"]
    assert [signal[name] for name in FLAWS] == [
        None,
        None,
        pytest.approx(image_db(1, 0), abs=0.5),
        None,
    ]
    assert rows(report.as_dict())[-1]["evm_db"] < -32
    assert "of RX and TX together" in str(report)


def test_the_report_reads_back_the_emulators_keys():
    keys = {"tx_iq_gain_db": -1, "tx_iq_phase_deg": 3, "iq_gain_db": 0.5, "iq_phase_deg": -5}
    keys |= {"carrier_leak_db": -15, "ebn0_db": 20, "antennas": 2}
    report = testbed.run(packets=4, settings=SOFT | {f"channel.{k}": v for k, v in keys.items()})
    signal = report.as_dict()["signal"]
    assert_imbalance(signal, "tx", -1, 3)
    assert_imbalance(signal, "rx", 0.5, -5)
    assert signal["carrier_leak_db"] == pytest.approx(-15, abs=0.7)
    assert f"RX image {signal['rx_image_db']:.1f} dB: gain imbalance +0." in str(report)
    last = rows(report.as_dict())[-1]
    assert last["evm_percent"] == pytest.approx(100 * 10 ** (last["evm_db"] / 20))


@pytest.mark.parametrize("carrier", [0.004, 0.055])
def test_a_described_frame_off_centre_has_part_of_its_image_in_its_band(carrier):
    rng, points = np.random.default_rng(1), np.exp(1j * np.pi * (np.arange(4) / 2 + 0.25))
    radio = OtherRadio(esn0_db=35, carrier_per_symbol=0.25 + carrier)
    samples, *_ = radio.send(rng, known := known_pattern(rng, points, 800, range(64)), points)
    samples = demodulator(samples + tone(-12, carrier * 1e5, 4e5)(rng, len(samples)), 1, 8)
    report = replay_samples(samples, radio.settings(known) | {"waveform.center_offset_hz": 25e3})
    assert_imbalance(report["signal"], "rx", 1, 8)
    assert report["signal"]["carrier_leak_db"] == pytest.approx(-12, abs=0.5)
    assert (report["signal"]["tx_image_db"], report["signal"]["interferers"]) == (None, [])
    assert rows(report)[-1]["evm_db"] < -33.5


def test_real_symbols_show_no_image_of_the_transmitter():
    rng, points = np.random.default_rng(2), np.array([1.0, -1.0])
    samples, *_ = (radio := OtherRadio(carrier_per_symbol=0.03)).send(
        rng, known := known_pattern(rng, points, 600, range(64)), points
    )
    samples = demodulator(samples, 1, 0)
    signal = replay_samples(samples, radio.settings(known) | {"frame.modulation": "bpsk"})["signal"]
    assert signal["tx_image_db"] is None
    assert signal["rx_image_db"] == pytest.approx(image_db(1, 0), abs=1)


def test_a_narrow_signal_on_the_carrier_is_no_leak():
    noisy = {"channel.band_noise_db": -12, "channel.band_noise_hz": 18e3, "channel.ebn0_db": 20}
    signal = run(6, SOFT | noisy)["signal"]
    assert (signal["carrier_leak_db"], len(signal["interferers"])) == (None, 1)


@pytest.mark.parametrize(
    ("column", "evm_db", "level_db"),
    [(0, -47, -29.7), (1, -46, -42), (2, -46, -34.8), (3, -45, -27.2)],
)
def test_real_plutos(field, column, evm_db, level_db):
    """The levels are those of another fit, apart from the second, which `blind_image_db` backs."""
    report = real_pluto(field, column)
    assert errors(report)[-1] == 0
    # The second capture's data repeats. Only the receiver's own noise at 0 Hz is foreign.
    assert all(abs(each["frequency_hz"]) < 2e3 for each in report["signal"]["interferers"])
    assert rows(report)[-1]["evm_db"] <= evm_db
    assert report["signal"]["rx_image_db"] == pytest.approx(level_db, abs=1.5)
    assert report["signal"]["rx_image_db"] == pytest.approx(blind_image_db(field, column), abs=2)
