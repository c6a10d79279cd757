"""Headers that are wrong, unfinished or not declared, and facts that only a name holds."""

import json
import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import testbed
from testbed.captures.readers import gnu_radio
from tests.captures.formats import RATE_HZ, encoded, meta_file, meta_header, saved, wav_of
from tests.captures.reading import opened, samples_of, signal
from tests.support.product import command, transmitted

SAMPLES = signal()
SHORTS = encoded(SAMPLES, "<i2")


@pytest.mark.parametrize("stated_bytes", [0, 4, 4002, 23_996, 2**31 - 1, 2**32 - 1])
def test_a_wav_with_a_wrong_length_is_read_whole(stated_bytes):
    recording = opened(wav_of(SHORTS, stated_bytes))
    assert np.array_equal(samples_of(recording), SAMPLES)
    assert ["header" in each for each in recording.warnings] == [True]


@pytest.mark.parametrize("after", [b"", b"LIST\4\0\0\0INFO"])
def test_a_wav_whose_length_wrapped_is_read_whole(after):
    wav_of(SHORTS, SHORTS.nbytes)
    with Path("x.wav").open("r+b") as file:
        file.seek(44 + 2**32)  # The hole takes no space.
        file.write(SHORTS.tobytes() + after)
    recording = opened("x.wav")
    assert recording.sample_count == 2**30 + len(SAMPLES)
    assert np.array_equal(samples_of(recording, range(2**30, recording.sample_count)), SAMPLES)
    assert "4 GiB" in recording.warnings[0]


@pytest.mark.parametrize(
    "after",
    [b"cue \3\0\0\0abc\0_PMX\2\0\0\0ab", b"LIST\xff\0\0\0cut", b"TAG".ljust(128), b"ID3\4\0\0tag"],
)
def test_what_follows_a_wavs_samples_is_not_read_as_more(after):
    recording = opened(wav_of(SHORTS, SHORTS.nbytes, after=after))
    assert (recording.sample_count, recording.warnings) == (len(SAMPLES), [])


def test_floats_under_a_wavs_tag_for_integers_are_read_as_floats():
    wavfile.write("x.wav", RATE_HZ, (floats := 0.9 * np.sin(np.arange(999, dtype="f4"))).view("i4"))
    assert np.array_equal(samples_of(recording := opened("x.wav")), floats)
    assert "floats" in recording.warnings[0]
    for level in 2**10, 2**30.1, 2**31 - 200:
        wavfile.write("y.wav", RATE_HZ, (level * floats).astype("i4"))
        assert opened("y.wav").sample_type == "int32"


def test_the_published_hfdl_recording_equals_the_mended_one(field):
    published, mended = (opened(field / f"hf/hfdl-three{end}.wav") for end in ("-mistagged", ""))
    assert abs(np.corrcoef(samples_of(published), samples_of(mended))[0, 1]) > 0.9999


def test_sdrangels_header_gives_carrier_and_time_unless_it_fails_its_crc():
    name, _ = saved("sdriq 16", SAMPLES)
    (segment,) = opened(name).segments
    assert segment.carrier_hz == 915e6
    assert segment.time == datetime(2023, 11, 14, 22, 13, 20, 250_000, UTC)
    Path(name).write_bytes(b"\1" + Path(name).read_bytes()[1:])
    assert (recording := opened(name)).sample_rate_hz is None
    assert "CRC" in recording.warnings[0]


@pytest.mark.parametrize("is_detached", [False, True])
class TestFileMetaSink:
    def opened(self, is_detached, *later):
        headers = [meta_header(16_000), *later]
        return opened(meta_file(is_detached, list(zip(headers, np.split(SAMPLES, 3), strict=True))))

    def test_one_that_was_not_closed_is_read_whole(self, is_detached):
        recording = self.opened(is_detached, meta_header(16_000, 0.001), meta_header(0, 0.002))
        assert np.array_equal(samples_of(recording), SAMPLES)
        assert "not closed" in recording.warnings[0]

    @pytest.mark.parametrize(
        ("times_s", "carrier_hz", "gap_and_dropout"),
        [
            ((0.001, 0.002001), 915e6, (True, True)),
            ((0.001, 0.002), 868e6, (True, False)),
            # At a tag other than a time, the sink repeats its last time.
            ((0, 0.001), 915e6, (False, False)),
            ((0, 0.002), 915e6, (False, False)),
        ],
    )
    def test_lost_samples_and_retuning(self, is_detached, times_s, carrier_hz, gap_and_dropout):
        later = meta_header(16_000, times_s[0]), meta_header(16_000, times_s[1], carrier_hz)
        _, second, third = self.opened(is_detached, *later).segments
        assert not second.gap
        assert (third.start, third.carrier_hz) == (4000, carrier_hz)
        assert (third.gap, third.is_dropout) == gap_and_dropout

    def test_samples_at_another_rate_are_left_out(self, is_detached):
        later = meta_header(16_000, 0.001), meta_header(16_000, 0.002, rate_hz=1e6)
        recording = self.opened(is_detached, *later)
        assert np.array_equal(samples_of(recording), SAMPLES[:4000])
        assert "changes at sample 4,000" in recording.warnings[0]

    def test_too_many_headers_are_refused(self, is_detached, monkeypatch):
        monkeypatch.setattr(gnu_radio, "MAX_HEADERS", 2)
        with pytest.raises(testbed.InputError, match="limit of 2 headers"):
            self.opened(is_detached, meta_header(16_000), meta_header(16_000))


def test_detached_headers_can_be_named_in_place_of_their_samples():
    saved("detached headers", SAMPLES)
    assert np.array_equal(samples_of(opened("x.dat.hdr")), SAMPLES)
    Path("x.dat").unlink()
    with pytest.raises(testbed.InputError, match=r"cannot read x\.dat:"):
        opened("x.dat.hdr")


@pytest.mark.parametrize(
    ("header", "name", "dtype"),
    [
        (b"RECORDER ZZZZxyz", "x.cf32", "<f4"),
        (b"MyRadio", "x.cf32", "<f4"),
        (struct.pack("<ff", 2e6, 915e6), "x.cf32", "<f4"),
        (b"CAPTUREz1234", "x.cf64", "<f8"),
        (b"sample_rate=2000000\n", "x.ci16", "<i2"),
    ],
)
def test_a_header_read_as_samples_is_named(header, name, dtype):
    samples = SAMPLES * np.float32(1 if dtype == "<i2" else 0.77)
    Path(name).write_bytes(header + encoded(samples.astype(complex) / 1.000001, dtype).tobytes())
    assert "header" in testbed.info(name)["warnings"][0]
    assert "--header-bytes" in testbed.convert(name, out="copy")["warnings"][0]
    recording = opened(name, header_bytes=len(header))
    assert np.allclose(samples_of(recording), samples, atol=1e-5)
    assert recording.warnings == []


@pytest.mark.parametrize("scale", [1e-20, 1, 2**15, 1e20])
def test_a_loud_start_or_a_nan_is_no_header(scale):
    np.r_[np.nan, np.inf, scale * SAMPLES[:500], 1e-4 * scale * SAMPLES].astype("c8").tofile(
        "x.c64"
    )
    assert opened("x.c64").warnings == []


def test_a_start_that_is_truly_wild_is_converted_with_a_warning():
    (samples := np.r_[1e7 * signal()[:100], signal()].astype(np.complex64)).tofile("x.cf32")
    done = command("convert", "x.cf32", "--out", "y")
    assert (done.returncode, "starts with wild values" in done.stderr) == (0, True)
    assert np.array_equal(np.fromfile("y.sigmf-data", np.complex64), samples)


def test_the_commands_take_header_bytes_and_join():
    name, _ = saved("after a header", SAMPLES)
    assert "which may be 5 or more" in command("info", name).stderr
    assert command("convert", name, "--header-bytes", 13, "--out", "copy").returncode == 0
    assert np.array_equal(samples_of(opened("copy")), SAMPLES)
    assert "past the end" in command("replay", name, "--header-bytes", 10**6).stderr
    facts = command("info", saved("buffers", SAMPLES)[0], "--join", "arrays", "--json").stdout
    assert json.loads(facts)["samples"] == len(SAMPLES)


@pytest.mark.parametrize(
    ("name", "dtype", "rate_hz", "carrier_hz"),
    [
        ("gqrx_20260101_120000_433920000_1800000_fc.raw", "<f4", 1.8e6, 433.92e6),
        ("roof gqrx_20260101_120000_0_48000_fc (2).raw", "<f4", 48e3, None),
        ("gqrx_20260101_120000_433920000_1800000_fc.cs16", "<i2", 1.8e6, 433.92e6),
        ("2026-01-01_12-00-00_2400000SPS_137900000Hz.f32", "<f4", 2.4e6, 137.9e6),
        ("2026-01-01_12-00-00-250_6000000SPS_1701300000Hz.s16", "<i2", 6e6, 1701.3e6),
        ("2026-01-01_12-00-00_2400000SPS_137900000Hz.cs16", "<i2", 2.4e6, 137.9e6),
        ("baseband_118700000Hz_12-00-00_18-11-2026.wav", None, RATE_HZ, 118.7e6),
        ("SDRSharp_20260101_120000Z_137650kHz_IQ.wav", None, RATE_HZ, 137.65e6),
        ("2026-01-01_12-00-00_1000SPS_137900000Hz.wav", None, RATE_HZ, 137.9e6),
        ("audio_118700000Hz_12-00-00_18-11-2026.wav", None, RATE_HZ, None),
        ("qpsk_4sps_1000000.cf32", "<f4", None, None),
    ],
)
def test_a_recorders_name_gives_what_the_content_lacks(name, dtype, rate_hz, carrier_hz):
    encoded(SAMPLES, dtype).tofile(name) if dtype else wav_of(SHORTS, SHORTS.nbytes, name=name)
    facts = testbed.info(name)
    assert (facts["sample_rate_hz"], facts["carrier_hz"]) == (rate_hz, carrier_hz)
    assert facts["sample_rate_source"] == (rate_hz and ("file name" if dtype else "capture"))
    assert (f"{carrier_hz or 1:,.0f} Hz" in " ".join(facts["warnings"])) == bool(carrier_hz)
    assert np.array_equal(samples_of(opened(name)), SAMPLES)


def test_the_report_says_when_the_rate_is_the_names_and_a_profiles_wins():
    samples, _ = transmitted(1, {"waveform.sample_rate_hz": 4e6})
    samples.astype("c8").tofile(right := "gqrx_20260101_120000_868000000_4000000_fc.raw")
    report = testbed.replay(right)
    assert "4,000,000 Hz, from the file name" in str(report)
    assert report.limit_failure(0) is None
    assert testbed.convert(right, out="copy")["sample_rate_hz"] == 4e6
    assert opened("copy").segments[0].carrier_hz == 868e6
    wrong = Path(right).rename(right.replace("_4000000", "_3000000"))
    report = testbed.replay(wrong, settings={"waveform.sample_rate_hz": "4 MS/s"})
    assert "4,000,000 Hz, from the profile" in str(report)
    assert "gives a rate of 3,000,000 Hz" in " ".join(report.as_dict()["warnings"])
    assert report.limit_failure(0) is None


def test_another_programs_f32_stays_real_but_is_doubted():
    SAMPLES.tofile("iq.f32")
    np.tile(SAMPLES.real, 2).tofile("audio.f32")
    assert opened("iq.f32").is_real
    assert "--datatype cf32" in opened("iq.f32").warnings[0]
    assert opened("audio.f32").warnings == []


STARTED = datetime(2026, 3, 4, 5, 6, 7, tzinfo=UTC)
SYSTEMTIME = struct.pack("<8H", 2026, 3, 3, 4, 5, 6, 7, 0)
CONSOLE = (
    '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="2400000000" '
    f'SampleRate="2000000" UTCSeconds="{STARTED.timestamp():.0f}"/></SDR-XML-Root>'
)


@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize(
    ("body", "carrier_hz", "time"),
    [
        (2 * SYSTEMTIME + struct.pack("<I128x", 2_400_000_000), 2.4e9, STARTED),
        (CONSOLE.encode("utf-16-le"), 2.4e9, STARTED),
        (bytes(32) + struct.pack("<I", 7_100_000), 7.1e6, None),
        (SYSTEMTIME, None, None),
    ],
    ids=["binary", "xml", "no time", "cut short"],
)
def test_an_auxi_chunk_gives_the_carrier_and_the_time(place, body, carrier_hz, time):
    chunk = struct.pack("<4sI", b"auxi", len(body)) + body
    recording = opened(wav_of(SHORTS, SHORTS.nbytes, **{place: chunk}))
    assert [(each.carrier_hz, each.time) for each in recording.segments] == [(carrier_hz, time)]
    assert np.array_equal(samples_of(recording), SAMPLES)
