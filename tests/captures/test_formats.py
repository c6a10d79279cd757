import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import sigmf as sigmf_library
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

import testbed
from testbed.jobs import info
from testbed.link.header import FileStream, Header
from tests.captures.formats import FORMATS, encoded, saved, sigmf
from tests.support.outside import noise, rayleigh, through_the_air
from tests.support.product import command, counts, read_pair, received, replay_samples, transmitted


@pytest.fixture(scope="module")
def reception(tmp_path_factory):
    rng = np.random.default_rng(0)
    with chdir(tmp_path_factory.mktemp("reception")):
        Path("sent").write_bytes(payload := rng.bytes(1500))
        sent, _ = transmitted(payload="sent")
    parts = through_the_air(rng, sent, 1 / 16, rayleigh(rng, 8), 10, 16)
    return (parts.astype(np.float32) / 2048).view(np.complex64), payload


@pytest.mark.parametrize("kind", FORMATS)
def test_one_reception_in_every_format(reception, kind):
    samples, payload = reception
    name, reading = saved(kind, samples)
    report = testbed.replay(name, settings=reading, payload_out="got").as_dict()
    assert Path("got").read_bytes() == payload
    has_rate = not name.lower().endswith(("npy", "cf32", "cfile", "cs16", "8", "bin"))
    assert report["radio"]["sample_rate_source"] == ("capture" if has_rate else "profile")
    testbed.convert(name, settings=reading, out="copy")
    assert np.abs(read_pair("copy")[0] - samples).max() <= 2**-7.4
    sigmf_library.sigmffile.fromfile("copy").validate()


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 2**32))
def test_a_cut_or_altered_file_gives_samples_or_a_clear_error(kind, seed):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        name, reading = saved(kind, 0.1 * noise(rng, 3100))
        victim = rng.choice(sorted(Path().iterdir()))
        data = np.fromfile(victim, np.uint8)
        places = rng.integers(min(len(data), rng.choice([64, 700, 10**6])), size=3)
        data[places] = rng.integers(256, size=3)
        data[: places[0] if seed % 3 == 0 else None].tofile(victim)
        # The signal's estimates take ten times as long as the reading, so only some cases get them.
        estimate = info.estimated if seed % 8 == 1 else lambda *_, **__: None
        try:
            with patch.object(info, "estimated", estimate):
                assert testbed.info(name, settings=reading).get("samples", 1) > 0
        except testbed.TestbedError as error:
            assert "x." in str(error)  # noqa: PT017
            assert "\n" not in str(error)  # noqa: PT017


@given(st.integers(0, 18), st.integers(1, 255), st.integers(0, 18))
def test_a_cut_or_altered_header_is_no_header(place, change, length):
    data = bytearray(Header(1, 2, FileStream(3, 4)).pack())
    assert Header.unpack(bytes(data[:length])) is None
    data[place] ^= change
    assert Header.unpack(bytes(data)) is None


@pytest.mark.parametrize(
    ("second", "whole"),
    [
        ({"frequency": 9e8, "global_index": 5 + 2**60 + 6000}, 2),
        ({}, 2),
        ({"frequency": 9.1e8}, 1),
        ({"global_index": 6 + 2**60 + 6000}, 1),
    ],
)
def test_segments_are_one_stream_unless_they_say_otherwise(reception, second, whole):
    first = {"sample_start": 0, "frequency": 9e8, "global_index": 5 + 2**60}
    sigmf(encoded(reception[0], "<f4"), "cf32_le", [first, {"sample_start": 6000} | second])
    testbed.convert("x", out="copy")
    for name in ("x.sigmf-data", "copy"):
        assert counts(testbed.replay(name).as_dict())[0] == whole


def test_a_part_keeps_the_files_sample_numbers_and_converts():
    _, spans = transmitted(6)
    part = [
        "--start",
        (spans[2][0] - 50) / 2e6,
        "--duration",
        (spans[3][1] - spans[2][0] + 100) / 2e6,
    ]
    assert command("replay", "tx", *part, "--export", "e.npz", "--max-ber", 0).returncode == 0
    assert np.load("e.npz")["start_sample"].tolist() == [spans[2][0], spans[3][0]]
    command("convert", "tx", *part, "--out", "part")
    report = testbed.replay("part").as_dict()
    assert (report["packets"]["sent"], counts(report), report["warnings"]) == (None, (2, 0, 0), [])
    assert "past the end" in command("replay", "tx", "--start", 9).stderr
    assert "also an input" in command("convert", "tx", "--out", "tx", "--force").stderr


def test_a_real_choice_lists_the_candidates():
    both = np.ones((500, 3), complex)
    savemat("two.mat", {"tx": both[:, 0], "rx": both})
    assert "--variable" in testbed.info("two.mat")["choice"]
    with pytest.raises(testbed.InputError, match=r"tx \(500 complex128\), rx .*--variable"):
        testbed.replay("two.mat")
    with pytest.raises(testbed.InputError, match="--channel 0 to 2"):
        testbed.replay("two.mat", settings={"capture.variable": "rx"})


def test_nothing_is_unpickled():
    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    np.save("a.npy", np.array([Trap()] * 100))
    np.savez("a.npz", rx=np.array([Trap()] * 100))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(testbed.InputError, match="object"):
            testbed.replay(name)
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"core:dataset": "../secret"}, "same folder"),
        ({"core:dataset": "/etc/hostname"}, "same folder"),
        ({"testbed:profile": {"frame": {"known_symbols": "k.npy"}}}, "known_symbols"),
        ({"core:num_channels": 1e9}, "limit"),
        ({"core:datatype": "cf31"}, "core:datatype"),
        ({"core:sample_rate": "fast"}, "core:sample_rate"),
    ],
)
def test_metadata_reaches_no_other_file_and_its_faults_are_named(fields, cause):
    np.save("k.npy", np.r_[np.ones(20), np.nan])
    sigmf(bytes(800), "cf32_le")
    Path("x.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ci8"} | fields}))
    with pytest.raises(testbed.InputError, match=cause):
        testbed.replay("x")


def test_metadata_nested_without_end_is_refused():
    sigmf(bytes(800), "cf32_le")
    Path("x.sigmf-meta").write_text("[" * 10**6)
    with pytest.raises(testbed.InputError, match="nested"):
        testbed.replay("x")


@pytest.mark.parametrize("suffix", ["cf32", "npy", "npz", "mat", "wav", "sigmf", "bin"])
@pytest.mark.parametrize("content", [b"", b"abc"])
def test_an_empty_file_or_a_few_bytes(suffix, content):
    Path(f"x.{suffix}").write_bytes(content)
    with pytest.raises(testbed.InputError, match=r"no samples|not a readable|sample type"):
        testbed.replay(f"x.{suffix}")


def test_swapped_i_and_q_are_named_and_can_be_corrected(reception):
    swapped = reception[0].imag + 1j * reception[0].real
    assert "add --swap-iq" in replay_samples(swapped)["warnings"][-1]
    assert counts(replay_samples(swapped, {"capture.swap_iq": True})) == (2, 0, 0)


@pytest.mark.parametrize(
    ("sent_with", "remedy"),
    [
        ({"waveform.symbol_rate_hz": 4e5}, "symbol_rate_hz=400000"),
        ({"waveform.sample_rate_hz": 8e6, "waveform.center_offset_hz": 2e6}, "center_offset_hz=2"),
    ],
)
def test_a_wrong_rate_or_offset_is_found_by_trying(sent_with, remedy):
    samples, _ = transmitted(4, sent_with)
    samples = samples + noise(np.random.default_rng(0), len(samples), 1e-3)
    rate = {"waveform.sample_rate_hz": sent_with.get("waveform.sample_rate_hz", 2e6)}
    assert remedy in replay_samples(samples, rate)["warnings"][-1]


@pytest.mark.parametrize(
    ("dtype", "name", "remedy"),
    [("<i2", "x.cf32", "ci16_le"), ("<f4", "x.ci16", "cf32_le"), ("u1", "x.ci8", "cu8")],
)
def test_a_wrong_sample_type_is_named(reception, dtype, name, remedy):
    encoded(reception[0], dtype).tofile(name)
    assert remedy in testbed.info(name)["warnings"][-1]
    report = testbed.replay(name).as_dict()
    assert counts(report)[0] == 2 or remedy in report["warnings"][-1]


def test_our_packets_as_real_audio():
    rates = {"sample_rate_hz": 48_000, "symbol_rate_hz": 9600, "center_offset_hz": 12_000}
    samples, _ = transmitted(2, {"waveform": rates})
    wavfile.write("a.wav", 48_000, samples.real)
    assert testbed.replay("a.wav", settings={"waveform": rates}).limit_failure(0) is None


@pytest.mark.parametrize("name", ["dmr_call_48k", "sigmf_logo", "no-rate-ru8", "numeric-datetime"])
def test_others_recordings_open_and_hold_no_packets(field, name):
    report = testbed.replay(field / "sigmf" / name).as_dict()
    assert counts(report) == (0, 0, 0)
    assert "No packets were found" in " ".join(report["warnings"])
    assert ("gives no sample rate" in report["warnings"][0]) == name.startswith("n")


@pytest.mark.parametrize("channel", [0, 1])
def test_a_channel_of_the_logo_is_what_the_sigmf_library_reads(field, channel):
    testbed.convert(field / "sigmf/sigmf_logo", out="one", settings={"capture.channel": channel})
    theirs = sigmf_library.sigmffile.fromfile(str(field / "sigmf/sigmf_logo")).read_samples()
    assert np.array_equal(np.fromfile("one.sigmf-data", "<i2") / 32768, theirs[:, channel])


@pytest.mark.parametrize("name", ["sdrangel-pluto-ci32", "no-annotations"])
def test_others_metadata_opens_beside_data_and_names_it_when_absent(field, name):
    shutil.copy(field / f"sigmf/{name}.sigmf-meta", "x.sigmf-meta")
    with pytest.raises(testbed.InputError, match=r"x\.sigmf-data"):
        testbed.replay("x")
    Path("x.sigmf-data").write_bytes(bytes(8000))
    assert testbed.info("x")["samples"] == 1000
    assert counts(testbed.replay("x").as_dict()) == (0, 0, 0)


def test_a_satellite_pass_shows_its_carrier(field):
    facts = testbed.info(field / "wav/il01.wav")
    assert (facts["real"], facts["sample_rate_hz"]) == (True, 48_000)
    assert facts["band_centre_hz"] == pytest.approx(11_967, abs=500)
    assert facts["likely_samples_per_symbol"] == pytest.approx(5, 0.01)


@pytest.mark.parametrize("inside", [300, 4000, 9000])
def test_overwritten_bytes_cost_only_their_own_packet(inside):
    samples, spans, _ = received(5, {"channel.ebn0_db": 14})
    rubbish = np.frombuffer(np.random.default_rng(inside).bytes(8000), np.complex64)
    samples[spans[2][0] + inside :][:1000] = rubbish
    report = replay_samples(samples)
    assert (counts(report)[0], sum(counts(report))) == (4, 5)
    assert report["receivers"]["iterated"]["passes"][-1]["bit_errors"] == 0
