"""Links between those that the receiver was built against, on which it once broke a law."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import expit

import testbed
from testbed.pipeline.size import packet_bytes
from testbed.profile.loading import build_profile, layer_of
from testbed.sync.packets import header
from tests.support.outside import assert_count_near, noise, qpsk, rayleigh, through_taps
from tests.support.product import errors, rows, run

PLAIN, QAM = {"frame.frequency_interleaving": False}, {"frame.modulation": "16qam"}
DESCRIBED = {"frame.layout": [{"known": "m-sequence-127"}, {"data": 2000}]}
SOFT = {"receivers": "iterated-soft"}


def channel(**keys):
    return {f"channel.{key}": value for key, value in keys.items()}


def as_a_stranger(packets, settings):
    """Replayed from an array, by one who knows the frame alone."""
    sent = testbed.transmit(packets=packets, settings=settings)
    known = {key: value for key, value in settings.items() if not key.startswith("channel.")}
    return testbed.replay(
        testbed.emulate(sent.samples, settings=settings), settings=known
    ).as_dict()


def invented(report):
    signal = report["signal"]
    return signal["interferers"] or signal["bursts"] or signal["doppler_spread_hz"]


def test_slow_fading_at_a_high_snr_gets_no_worse_over_the_passes():
    names = ["iterated-search", "iterated-soft", "mmse-dfe"]
    report = run(20, PLAIN | QAM | channel(ebn0_db=25, doppler_hz=20), receivers=names)
    soft = errors(report, "iterated-soft")
    assert soft[-1] <= soft[0] < 100
    assert errors(report)[-1] <= min(errors(report, "mmse-dfe")[-1], 2)
    assert report["signal"]["interferers"] == []


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(("model", "ebn0_db"), [("b", 9), ("b", 15), ("c", 12), ("c", 21)])
@pytest.mark.long(every=3)
def test_on_a_notch_the_search_is_near_mlsd(modulation, model, ebn0_db):
    settings = {"frame.modulation": modulation} | channel(model=f"proakis-{model}", ebn0_db=ebn0_db)
    report = run(10, PLAIN | settings, receivers=["iterated-search", "mlsd", "iterated-soft"])
    search, best, soft = (errors(report, name)[-1] for name in report["receivers"])
    assert search <= 1.1 * best + 4 * best**0.5
    assert search < soft / 4
    assert not invented(report)


@pytest.mark.parametrize(("frame", "ebn0_db"), [(PLAIN, 25), (DESCRIBED, 30)])
def test_mlsd_alone_makes_no_error_on_a_notch_and_finds_nothing_there(frame, ebn0_db):
    report = run(15, frame | channel(model="proakis-c", ebn0_db=ebn0_db), receivers="mlsd")
    assert (errors(report), report["warnings"]) == ([0], [])
    assert not invented(report)


@pytest.mark.parametrize("model", ["proakis-c", "bandpass"])
def test_interleaved_qam_has_no_floor_on_a_notch(model):
    report = run(10, SOFT | QAM | channel(model=model, ebn0_db=30))
    assert errors(report)[-1] == 0
    assert not invented(report)


def test_a_notch_does_not_pass_for_noise():
    signal = run(10, DESCRIBED | channel(model="proakis-b", ebn0_db=15))["signal"]
    assert signal["estimated_ebn0_db"] == pytest.approx(15, abs=0.2)


@pytest.mark.parametrize(("rate_hz", "ppm"), [(2e6, 20), (2e6, 50), (4e6, 20), (2e6, -150)])
@pytest.mark.long(every=2)
def test_a_thousand_pilots_lose_no_frame(rate_hz, ppm):
    pilots = {"repeat": 1000, "parts": [{"data": 20}, {"known": "barker-5"}]}
    frame = {"frame.layout": [{"known": "m-sequence-63"}, pilots], "radio.carrier_hz": 2e8}
    frame |= SOFT | {"waveform.sample_rate_hz": rate_hz}
    report = as_a_stranger(4, frame | channel(model="flat", ebn0_db=14, oscillator_ppm=ppm))
    assert (report["packets"]["scored"], errors(report)[-1]) == (4, 0)


def test_a_long_frame_of_pilots_takes_the_memory_that_is_checked_for():
    layout = [{"repeat": 88, "parts": [{"data": 1440}, {"known": "m-sequence-31"}]}]
    settings = SOFT | {"frame.layout": layout} | channel(model="flat", ebn0_db=14)
    tracemalloc.start()
    try:
        report = run(2, settings)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (report["packets"]["scored"], errors(report)[-1]) == (2, 0)
    assert peak_bytes < packet_bytes(build_profile(layer_of(settings))) < 400e6


def test_fast_fading_is_not_damage_whatever_the_source():
    pilots = {"repeat": 20, "parts": [{"data": 50}, {"known": "m-sequence-15"}]}
    settings = SOFT | {"frame.layout": [{"known": "m-sequence-127"}, pilots]}
    settings |= channel(model="etu", doppler_hz=600, ebn0_db=15)
    ran, replayed = run(40, settings), as_a_stranger(40, settings)
    assert replayed["packets"]["scored"] == 40
    assert errors(replayed) == errors(ran)


def test_on_off_keying_on_a_coarse_converter_is_whole():
    frame = {"frame.mapping": [0, 1], "frame.layout": [{"known": "m-sequence-63"}, {"data": 500}]}
    report = run(20, frame | channel(model="flat", ebn0_db=40, adc_bits=8, level_dbfs=-25))
    assert (report["packets"]["scored"], errors(report)[-1]) == (20, 0)


@pytest.mark.parametrize(
    "keys",
    [
        channel(burst_db=15, ebn0_db=15),
        channel(taps=1, power_fading=True, doppler_hz=100, ebn0_db=25),
        channel(model="proakis-b", ebn0_db=10),
        channel(model="proakis-c", ebn0_db=12) | {"frame.modulation": "bpsk"},
    ],
    ids=["bursts", "flat fading", "notch", "real notch"],
)
def test_the_likelihoods_of_a_plain_block_foresee_its_errors(keys):
    names = ["iterated-search", "iterated-soft", "iterated", "mmse-dfe", "mmse-le"]
    sent = testbed.transmit(packets=25, settings=PLAIN | keys)
    heard, sums = testbed.emulate(sent.samples, settings=PLAIN | keys), np.zeros((len(names), 2))
    for packet in testbed.receive(heard, receivers=names, settings=PLAIN | keys):
        for row, (*_, last) in zip(sums, packet.passes.values(), strict=True):
            row += expit(-np.abs(last.llr)).sum(), np.sum(last.bits != sent.bits[packet.number])
    assert sums[:, 1].min() > 40
    assert np.abs(np.log(sums[:, 0] / sums[:, 1])).max() < np.log(1.5), sums


def test_in_flat_fading_the_evm_is_the_symbols():
    report = run(40, PLAIN | channel(taps=1, power_fading=True, doppler_hz=100, ebn0_db=25))
    assert all(-28 < rows(report, name)[-1]["evm_db"] < -15 for name in report["receivers"])


def test_a_block_that_is_half_training_is_still():
    rng, knots = np.random.default_rng(0), []

    def noting(observation, mean, variance):
        knots.append(len(observation.channel))
        return observation.channel

    for _ in range(20):
        sent = qpsk(rng, 8192)
        known = {"training_positions": np.arange(4096), "training_symbols": sent[:4096]}
        heard, _ = through_taps(rng, sent, rayleigh(rng, 16), 10)
        testbed.equalize(heard, 16, receiver=testbed.IteratedSoft(estimator=noting), **known)
    assert set(knots) == {1}


@pytest.mark.parametrize(
    "keys",
    [
        channel(ebn0_db=33, model="proakis-c", carrier_leak_db=-18) | {"frame.code": "1/2"},
        channel(ebn0_db=25, band_noise_db=-14, band_noise_hz=-160e3) | {"frame.data_symbols": 896},
        channel(ebn0_db=40, linewidth_hz=1, model="flat"),
    ],
    ids=["leak", "band of noise", "phase noise"],
)
def test_the_oscillators_do_not_pass_for_doppler(keys):
    report = run(20, SOFT | keys)
    assert (report["signal"]["doppler_spread_hz"], report["warnings"]) == (0, [])


def test_the_turbo_profile_has_no_bursts():
    assert not invented(testbed.run("turbo", packets=60, settings=SOFT).as_dict())


@pytest.mark.parametrize(
    "keys", [channel(ebn0_db=3) | {"frame.code": "ldpc-1/2"}, channel(doppler_hz=100)]
)
def test_a_leak_has_its_level_under_a_code_and_in_fading(keys):
    signal = run(40, SOFT | keys | channel(carrier_leak_db=-20))["signal"]
    assert signal["carrier_leak_db"] == pytest.approx(-20, abs=1.2)
    assert signal["interferers"] == []


def test_a_receivers_imbalance_in_much_noise_is_not_the_transmitters():
    signal = run(300, SOFT | channel(ebn0_db=2, iq_gain_db=1, iq_phase_deg=3))["signal"]
    assert signal["rx_image_db"] == pytest.approx(-24, abs=1.2)
    assert signal["tx_image_db"] is None


@pytest.mark.long
def test_the_vehicle_meets_the_bound_of_its_fades():
    report = testbed.run("vehicle", packets=150, settings=SOFT | channel(power_fading=False))
    last, document = report.rows()[-1], report.as_dict()
    signal, bound = document["signal"], document["theory"]["matched_filter_bound"]
    assert_count_near(last["bit_errors"], bound * last["bits"])
    assert abs(signal["clock_offset_ppm"] - 20) < 4 * signal["clock_uncertainty_ppm"]


def test_a_preamble_that_ends_in_noise_is_not_followed(monkeypatch):
    monkeypatch.setattr(header, "_header_attempts", pytest.fail)
    sent, rng = testbed.transmit(packets=1).samples, np.random.default_rng(0)
    samples = np.tile(np.pad(sent[:1200], (0, 10_000)), 20)
    counts = testbed.replay(samples + noise(rng, len(samples), 1e-3)).as_dict()["packets"]
    assert (counts["detected"], counts["missed"]) == (0, 20)


def test_a_header_is_followed_even_where_its_preamble_seems_still():
    settings = channel(doppler_hz=200, taps=3, oscillator_ppm=50)
    assert run(150, settings, receivers=["mmse-le"])["packets"]["missed"] == 0
