"""What every reader must do, and how one is chosen."""

import gzip
import pickle
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.captures import opening
from testbed.captures.readers.registry import READERS
from testbed.captures.settings import CaptureSettings
from testbed.settings.arrays import spool
from tests.captures.formats import RATE_HZ, saved
from tests.captures.reading import opened, samples_of, signal
from tests.support.product import counts

# For each reader, files of `formats.py`. All those are also cut and altered in `test_formats.py`.
KINDS = {
    "SigMF": ["header bytes"],
    "SigMF archive": ["tar", "gz", "zip"],
    "WAV": ["wav <i2", "wav 24", "rf64"],
    "SDRangel": ["sdriq 16", "sdriq 24"],
    "GNU Radio": ["attached headers", "detached headers"],
    "NumPy": ["n by 2"],
    "NumPy archive": ["npz", "buffers"],
    "HDF5": ["hdf5", "mat 7.3"],
    "Octave": ["octave"],
    "MATLAB": ["mat"],
    "text": ["csv"],
    "raw": ["CS16", "after a header"],
}
WITHOUT_A_RATE = {"NumPy", "raw"}


@pytest.mark.parametrize(
    ("reader", "kind"), [(each, kind) for each in READERS for kind in KINDS[each.name]]
)
def test_a_reader_gives_any_part_of_the_samples_and_names_its_files(reader, kind):
    name, settings = saved(kind, samples := signal())
    written = set(Path().iterdir())
    assert opening.reader_of(Path(name), CaptureSettings(**settings["capture"])) is reader
    assert opening.is_capture(Path(name))
    recording = opened(name, **settings["capture"])
    assert (recording.sample_count, recording.is_real) == (len(samples), False)
    assert recording.sample_rate_hz == (None if reader.name in WITHOUT_A_RATE else RATE_HZ)
    assert recording.warnings == []
    assert not any(segment.gap for segment in recording.segments)
    for part in range(len(samples)), range(2499, 3002), range(1), range(5999, 6000):
        assert (read := samples_of(recording, part)).dtype == np.complex64
        assert np.array_equal(read, samples[part])
    assert set(Path().iterdir()) == written <= set(recording.files)


@pytest.mark.parametrize(
    "kind", ["tar", "gz", "zip", "wav 24", "sdriq 16", "attached headers", "n by 2", "npz", "hdf5"]
)
@pytest.mark.parametrize("other", ["take", "take.cf32", "take.csv"])
def test_content_decides_the_format(kind, other):
    Path(saved(kind, samples := signal())[0]).rename(other)
    assert np.array_equal(samples_of(opened(other)), samples)
    assert opening.is_capture(Path(other))


@pytest.mark.parametrize(
    ("kind", "other"),
    [("mat", "a.npy"), ("octave", "a.wav"), ("csv", "a.mat"), ("csv", "a.cu8"), ("rf64", "a.bb")],
)
def test_content_wins_over_the_extension_and_a_given_type(kind, other):
    Path(saved(kind, samples := signal())[0]).rename(other)
    assert np.array_equal(samples_of(opened(other, datatype="ci16")), samples)


@pytest.mark.parametrize("other", ["x.json", "x.sigmf-meta.txt"])
def test_sigmf_metadata_under_another_name_finds_its_data(other):
    saved("ci16_le", samples := signal())
    Path("x.sigmf-meta").rename(other)
    assert np.array_equal(samples_of(opened(other)), samples)


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", ">i2", "<f4"])
@pytest.mark.parametrize(("mean", "spread"), [(0, 0), (0, 3), (50, 2), (44, 8), (100, 10)])
def test_raw_values_that_are_letters_or_digits_stay_raw(dtype, mean, spread):
    np.random.default_rng(0).normal(mean, spread, 4000).clip(0).astype(dtype).tofile("x.bin")
    assert opened("x.bin", datatype="cu8").format == "raw"


@pytest.mark.parametrize(
    "kind", ["wav 24", "sdriq 24", "attached headers", "hdf5", "n by 2", "after a header"]
)
def test_reading_a_part_does_not_load_the_whole(kind):
    name, settings = saved(kind, np.tile(signal(), 150))
    tracemalloc.start()
    samples_of(opened(name, **settings["capture"]), range(500_000, 501_000))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < Path(name).stat().st_size / 2


@pytest.mark.parametrize("kind", ["csv", "octave"])
def test_long_text_is_parsed_in_blocks_and_kept_on_disk(kind, monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 1000)
    name, _ = saved(kind, samples := np.tile(signal(), 12))
    assert Path(name).stat().st_size > spool.BLOCK_LETTERS
    assert np.array_equal(samples_of(opened(name)), samples)
    with Path(name).open("r+b") as file:
        file.truncate(spool.MAX_TEXT_BYTES + 1)
    with pytest.raises(testbed.InputError, match="limit of 1,024 MiB"):
        opened(name)


def test_a_format_that_is_not_read_is_named_with_a_way_out():
    data = signal().tobytes()
    with zipfile.ZipFile("x.xlsx", "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
    for name, content, way_out in [
        ("x.cf32", gzip.compress(data), "unpack it"),
        ("x.csv", Path("x.xlsx").read_bytes(), "save it as CSV"),
        ("x.wav", b"fLaC\0" + data, "save it as WAV"),
        ("x.npy", pickle.dumps(signal()), "np.save"),
        ("x.bb", data, "BasebandFileReader"),
        ("x.mat", b"Octave-1-L" + data, "-v7"),
    ]:
        Path(name).write_bytes(content)
        with pytest.raises(testbed.InputError, match=way_out):
            opened(name)
    assert opened("x.bb", datatype="cf32").format == "raw"


def test_a_profile_is_no_capture_whatever_its_extension():
    for name in "p.yaml", "p.yaml.txt", "p":
        Path(name).write_text("channel:\n  taps: [1, 0.5]\n  ebn0_db: 12\n")
        assert not opening.is_capture(Path(name))


def test_others_files_of_one_reception_all_give_its_frames(field):
    folder = field / "reported/files"
    profile = Path(shutil.copy(folder / "mine.yaml", "."))
    shutil.copy(folder / "known.npy", ".")
    profile.chmod(0o600)
    lines = profile.read_text().splitlines(keepends=True)
    Path("rateless.yaml").write_text("".join(each for each in lines if "sample_rate" not in each))
    takes = [path for path in folder.iterdir() if path.suffix not in (".npy", ".yaml")]
    assert len(takes) >= 8
    for take in takes:
        has_rate = take.suffix not in (".csv", ".mat")
        report = testbed.replay(
            take,
            profile="rateless.yaml" if has_rate else profile,
            receivers=["mmse-le"],
            settings={"capture.sent": folder / "sent.npy"},
            workers=1,
        ).as_dict()
        last = report["receivers"]["mmse-le"]["passes"][-1]
        assert (last["bits"], last["bit_errors"]) == (10_000, 0), take.name
        assert (counts(report), report["radio"]["sample_rate_hz"]) == ((10, None, 0), 1e6)
