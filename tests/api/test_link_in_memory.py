import json
import logging
import pickle
from pathlib import Path

import numpy as np
import pytest
import yaml

import testbed
from tests.support.outside import noise
from tests.support.plug_ins import SHORT, link
from tests.support.product import errors, read_pair, run

BARKER = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]
DESCRIBED = {"frame.layout": [{"known": BARKER * 5}, {"data": 400}], "channel.taps": [1, 0.3]}
USERS = {"users.count": 3, "frame.data_symbols": 200, "frame.training_symbols": 60}
LINKS = {
    "plain": SHORT | {"channel.ebn0_db": 5, "seed": 3},
    "16-QAM": SHORT | {"frame.modulation": "16qam"},
    "coded": SHORT | {"frame.code": "1/2", "channel.ebn0_db": 2},
    "antennas": SHORT | {"channel.antennas": 2, "channel.ebn0_db": 2},
    "fading": SHORT | {"channel.doppler_hz": 400, "channel.ebn0_db": 6},
    "users": USERS | {"channel.model": "flat", "channel.ebn0_db": 4},
    "described": DESCRIBED | {"channel.ebn0_db": 5},
    "differential": DESCRIBED | {"frame.differential": True, "channel.ebn0_db": 6},
}


@pytest.fixture(params=LINKS)
def settings(request):
    return LINKS[request.param]


def test_the_steps_make_what_the_commands_do(settings):
    sent = testbed.transmit(packets=3, settings=settings)
    testbed.waveform(out="clean", packets=3, settings=settings)
    assert np.array_equal(sent.samples, read_pair("clean")[0])
    live, heard = run(3, settings, record="take"), testbed.emulate(sent.samples, settings=settings)
    assert np.array_equal(heard.ravel(), read_pair("take")[0])
    assert errors(testbed.replay(heard, settings=settings).as_dict()) == errors(live)


def test_bits_and_likelihoods_have_the_errors_of_the_report(settings):
    live, (sent, packets) = run(3, settings), link(3, settings)
    packets = list(packets)
    assert [each.number for each in packets] == [0, 1, 2]
    for name in live["receivers"]:
        for place in (0, -1):
            passes = [each.passes[name][place] for each in packets]
            assert np.array_equal([each.llr < 0 for each in passes], [p.bits for p in passes])
            wrong = np.array([each.bits for each in passes]) != sent.bits
            assert wrong.sum() == errors(live, name)[place]
    assert errors(live)[0] > 0
    assert sent.bits.size == live["receivers"][name]["passes"][0]["bits"]


def test_a_clean_link_gives_back_the_symbols_and_the_payload(settings):
    settings = settings | {"channel.ebn0_db": 30, "receivers": "iterated-soft"}
    sent, packets = link(2, settings)
    assert np.allclose(
        [each.passes["iterated-soft"][-1].decisions for each in packets], sent.symbols
    )
    run(2, settings, record="take")
    testbed.replay("take", export="out.npz", settings={"capture.channel": [0]})
    assert np.array_equal(np.load("out.npz")["bits"], sent.bits.reshape(2, -1))


def test_a_packet_shows_the_offsets_and_the_taps_that_were_set():
    taps = [1, 0, 0, 0.5j, 0, 0, 0, -0.3]
    settings = {"channel.taps": taps, "channel.oscillator_ppm": -30, "channel.ebn0_db": 20}
    (packet,) = link(1, settings | {"channel.delay_symbols": 0})[1]
    assert packet.carrier_offset_hz == pytest.approx(-30e-6 * 915e6, abs=20)
    assert packet.clock_offset_ppm == pytest.approx(-30, abs=3)
    assert packet.ebn0_db == pytest.approx(20, abs=0.5)
    (rows,) = packet.channel
    row, first = np.unravel_index(np.argmax(np.abs(rows)), rows.shape)
    assert np.allclose(rows[row, first : first + 8] / rows[row, first], taps, atol=0.08)
    esn0 = np.sum(np.abs(rows) ** 2 / packet.noise_variance[:, None])
    assert 10 * np.log10(esn0 / 2) == pytest.approx(20, abs=0.5)
    assert packet.crc_ok


@pytest.mark.parametrize("scale", [1e-200, 3e-6, 1e6, 1e200])
def test_the_level_given_to_the_emulator_does_not_matter(scale):
    samples = testbed.transmit(packets=2, settings=SHORT).samples
    usual = testbed.emulate(samples, settings=SHORT)
    scaled = testbed.emulate(scale * samples.astype(complex), settings=SHORT)
    assert np.abs(scaled - usual).max() <= 2**-11  # One step of the converter.


def test_other_samples_are_carried_whole_with_the_noise_set_against_them_while_on():
    tone = np.pad(7 * np.exp(0.3j * np.arange(60_000)), (0, 90_000))
    flat = {"model": "flat", "ebn0_db": 10, "adc_bits": None, "dc_offset_db": None}
    heard = np.abs(testbed.emulate(tone, settings={"channel": flat})) ** 2
    assert abs(len(heard) - len(tone)) < 10
    on, off = heard[100:59_000].mean(), heard[61_000:].mean()
    # QPSK at two samples a symbol has an SNR of Eb/N0. The estimate deviates by 0.5%.
    assert (on - off) / off == pytest.approx(10, rel=0.02)


def test_packets_that_were_distorted_or_padded_still_meet_their_own_channels():
    samples = testbed.transmit(packets=3, settings=SHORT).samples
    changed = np.pad(samples / (1 + np.abs(samples) ** 2), (0, 20_000))
    usual, other = (testbed.emulate(each, settings=SHORT) for each in (samples, changed))
    starts = [[p.start_sample for p in testbed.receive(x, settings=SHORT)] for x in (usual, other)]
    assert len(starts[0]) == 3
    assert np.allclose(*starts, atol=0.5)


def test_an_array_reads_as_its_file_does():
    heard = testbed.emulate(testbed.transmit(packets=2, settings=SHORT).samples, settings=SHORT)
    counts = np.rint(heard.view(np.float32).reshape(-1, 2) * 2**15).astype(np.int16)
    for form in (heard, heard.astype(complex)[:, None], heard.tolist(), counts, 1e6 * heard):
        np.save("take.npy", form)
        from_file = testbed.replay("take.npy", settings=SHORT).as_dict()
        assert testbed.replay(form, settings=SHORT).as_dict() == from_file
        assert from_file["packets"]["scored"] == 2


def test_lost_packets_and_empty_captures_are_logged(caplog):
    samples = testbed.transmit(packets=3, settings=SHORT).samples.reshape(3, -1) * [[1], [0], [1]]
    heard = samples.ravel() + noise(np.random.default_rng(0), samples.size, 1e-3)
    with caplog.at_level(logging.WARNING, "testbed"):
        assert [each.number for each in testbed.receive(heard, settings=SHORT)] == [0, 2]
        assert "1 missed" in caplog.text
        assert list(testbed.receive(noise(np.random.default_rng(0), 50_000, 1))) == []
        assert "No packets" in caplog.text


def test_packets_can_be_kept_and_have_short_reprs():
    sent, (packet,) = link(1, SHORT)
    again = pickle.loads(pickle.dumps(packet))
    assert np.array_equal(again.passes["iterated"][0].llr, packet.passes["iterated"][0].llr)
    assert max(len(repr(each)) for each in (sent, packet, packet.passes["iterated"][0])) < 80


def test_an_export_can_hold_every_receiver_and_pass(monkeypatch):
    names, settings = ["iterated-soft", "mmse-le"], SHORT | {"channel.ebn0_db": 6}
    run(6, settings, record="take")
    testbed.replay("take", receivers=names, export="all.npz", all_passes=True)
    archive = dict(np.load("all.npz"))
    assert archive["receivers"].tolist() == names
    for row, packet in enumerate(testbed.receive("take", receivers=names)):
        assert archive["carrier_offset_hz"][row] == packet.carrier_offset_hz
        assert np.array_equal(archive["llr"][row], packet.passes[names[0]][-1].llr)
        for place, passes in enumerate(packet.passes.values()):
            assert archive[f"pass_count_{place}"][row] == len(passes)
            for key in ("soft", "decisions", "bits", "llr"):
                held = archive[f"{key}_{place}"][row]
                assert np.array_equal(held[: len(passes)], [getattr(p, key) for p in passes])
                assert np.array_equal(held[-1], getattr(passes[-1], key))
    assert archive["number"].tolist() == list(range(6))
    monkeypatch.setattr("testbed.jobs.sections.SECTION_SAMPLES", 4096)
    testbed.replay("take", receivers=names, export="shared.npz", all_passes=True, workers=2)
    with np.load("shared.npz") as shared:
        assert all(np.array_equal(shared[key], each) for key, each in archive.items())


QPSK_POINTS = np.array([1, 1j, -1, -1j])
ARRAYS = {
    "channel.responses": (np.array([[1, 0.5j], [0.2, 1]]), {}),
    "frame.mapping": (QPSK_POINTS, {}),
    "frame.scrambler": (np.resize(QPSK_POINTS, 465), DESCRIBED),
    "frame.known_symbols": (np.r_[BARKER * 5, [np.nan] * 300], {"channel.model": "flat"}),
    "waveform.pulse": (np.sinc(np.arange(-16, 17) / 2) * np.hamming(33), {}),
    "users.signature_values": (np.array([[1, 1, 1, -1], [1, -1, 1, 1], [1, 1, -1, 1]]), USERS),
    "users.responses": (np.array([[1, 0.2], [0.3, 1], [1j, 0]]), USERS),
    "capture.sent": (np.resize(QPSK_POINTS * np.exp(0.25j * np.pi), 400), DESCRIBED),
}


def test_every_key_that_takes_a_file_is_tried():
    from testbed.profile.loading import ARRAY_KEYS

    assert ARRAYS.keys() == ARRAY_KEYS


@pytest.mark.parametrize("key", ARRAYS)
def test_an_array_serves_where_its_file_does(key):
    from testbed.profile.loading import build_profile, layer_of

    array, others = ARRAYS[key]
    np.save("values.npy", array)
    given, read = (build_profile(layer_of(others | {key: x})) for x in (array, "values.npy"))
    assert given == read != build_profile(layer_of(others))


@pytest.mark.usefixtures("undrawn")
def test_arrays_serve_in_a_layout_and_on_a_sweeps_axis():
    parts = [{"known": np.array(BARKER * 4)}, {"bits": np.array(BARKER) < 0}, {"data": 400}]
    as_lists = [{key: np.array(value, int).tolist() for key, value in x.items()} for x in parts]
    as_arrays = {"frame.layout": parts, "frame.modulation": "bpsk"}
    assert run(2, as_arrays) == run(2, as_arrays | {"frame.layout": as_lists})
    axis = {"channel.responses": [np.array([1, 0.1]), np.array([1, 1])], "passes": np.arange(1, 3)}
    curve = testbed.sweep(
        out="c", workers=1, settings=SHORT | {"sweep.over": axis, "sweep.max_packets": 2}
    )
    assert {row["channel.responses"] for row in curve.rows()} == {"array 0", "array 1"}
    assert yaml.safe_load(yaml.safe_dump(dict(curve))) == json.loads(json.dumps(curve)) == curve
    assert Path(curve["report"]).exists()
