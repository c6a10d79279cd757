"""Samples as people arrange them in text and in arrays."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import testbed
from tests.captures.formats import encoded
from tests.captures.reading import opened, samples_of, signal

SAMPLES = signal(600)


def table(row, head="", foot="", decimal=".", rate_hz=1e6, encoding="utf-8", end="\n"):
    rows = (
        row.format(n=n, t=n / rate_hz, ms=1e3 * n / rate_hz, i=z.real, q=z.imag, z=z)
        for n, z in enumerate(SAMPLES.tolist())
    )
    text = head + "".join(f"{each.replace('.', decimal)}\n" for each in rows) + foot
    Path("x.csv").write_text(text, encoding, newline=end)
    return "x.csv"


@pytest.mark.parametrize(
    ("row", "style"),
    [
        ("{i},{q}", {}),
        ("{i},{q}", {"head": "Bench 3, take 2\nDate,2026-01-01\n\nI,Q\n", "end": "\r\n"}),
        ("{i},{q}", {"head": "0,1\n"}),
        ("{q},{i}", {"head": "Imag,Real\n", "encoding": "utf-8-sig"}),
        ("{i};{q}", {"head": "sep=;\nI [µV];Q [µV]\n", "decimal": ",", "encoding": "cp1252"}),
        ("{i}\t{q}", {"decimal": ",", "encoding": "utf-16"}),
        ('"{i}","{q}"', {"decimal": ","}),
        ("  {i:.8e}   {q:.8e}", {"head": "% saved today\n", "end": "\r"}),
        ("{i},{q},", {"foot": ",,\n\n"}),
        ("{z}", {}),
        ("{i}{q:+}i", {}),
        ("{i} + {q}j", {}),
        ("({i},{q})", {}),
        ("{n},{z}", {"head": ",0\n"}),
        ("{n},{i},{q}", {}),
        ("2026-01-01 12:00:{t:09.6f},{i},{q}", {"head": "when,a,b\n"}),
    ],
)
def test_a_table_gives_the_same_samples_however_it_is_set_out(row, style):
    recording = opened(table(row, **style))
    assert np.array_equal(samples_of(recording), SAMPLES)
    assert (recording.sample_rate_hz, recording.rate_hint, recording.warnings) == (None, None, [])


@pytest.mark.parametrize("is_timed", [False, True])
def test_signals_may_lie_in_rows(is_timed):
    np.savetxt("x.txt", [np.arange(600) / 1e6] * is_timed + [SAMPLES.real, SAMPLES.imag])
    assert np.array_equal(samples_of(opened("x.txt")), SAMPLES)


@pytest.mark.parametrize(
    ("row", "style", "rate_hz"),
    [
        ("{t},{i},{q}", {}, 1e6),
        ("{t:.9f};{i};{q}", {"decimal": ",", "rate_hz": 2.4e6}, 2.4e6),
        ("{ms:.7f},{z}", {"head": "Time (ms),rx\n", "rate_hz": 61.44e6}, 61.44e6),
        ("{i},{q},{t}", {"head": "I,Q,t\n", "rate_hz": 44_100}, 44_100),
        ("{ms},{i},{q}", {}, None),  # These may be seconds.
        ("{t:.4f},{i},{q}", {}, None),  # These are too coarse.
    ],
)
def test_a_time_column_gives_the_rate_unless_the_profile_does(row, style, rate_hz):
    assert np.array_equal(samples_of(opened(table(row, **style))), SAMPLES)
    facts = testbed.info("x.csv")
    assert facts["sample_rate_hz"] == rate_hz
    assert facts["sample_rate_source"] == (rate_hz and "time column")
    facts = testbed.info("x.csv", settings={"waveform.sample_rate_hz": 5e5})
    assert facts["sample_rate_hz"] == 5e5


def test_rows_that_are_missing_from_a_timed_table_are_reported():
    lines = Path(table("{t},{i},{q}")).read_text().splitlines(keepends=True)
    Path("x.csv").write_text("".join(lines[:300] + lines[350:]))
    assert (recording := opened("x.csv")).rate_hint is None
    assert "rows may be missing" in recording.warnings[0]


@pytest.mark.parametrize(
    "line", ["0.5,oops", "0.5", "0.5,0.5,0.5", "0.5,1.2.3", "0.5,(0.5)", "#VALUE!,0.5"]
)
def test_a_bad_row_is_refused_in_the_middle_and_left_out_at_the_end(line):
    rows = Path(table("{i},{q}", foot=line)).read_text()
    assert np.array_equal(samples_of(recording := opened("x.csv")), SAMPLES)
    assert "line 601" in recording.warnings[0]
    Path("x.csv").write_text(f"{rows}\n0.5,0.5\n")
    with pytest.raises(testbed.InputError, match="line 601"):
        opened("x.csv")


def test_a_mark_that_may_part_thousands_is_refused():
    Path("x.csv").write_text("1,234;-567\n890;-2,345\n" * 50)
    with pytest.raises(testbed.InputError, match="decimal or thousands"):
        opened("x.csv")


def save_hdf5(name, **arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize(
    ("save", "names"),
    [
        (np.savez, ("I", "Q")),
        (np.savez, ("rx_re", "rx_im")),
        (save_hdf5, ("take/real", "take/imag")),
        (lambda name, **arrays: savemat(name, arrays), ("i_data", "q_data")),
    ],
)
def test_separate_i_and_q_are_one_signal(save, names):
    real, imaginary = encoded(SAMPLES, "<i2").T
    save("x.npz", **{names[1]: imaginary, names[0]: real, "t": np.arange(600.0)})
    assert np.array_equal(samples_of(opened("x.npz")), SAMPLES)


def test_i_and_q_under_any_names_can_be_chosen():
    np.savez("x.npz", left=SAMPLES.real, other=SAMPLES.imag)
    with pytest.raises(testbed.InputError, match="--variable NAME,NAME"):
        opened("x.npz")
    assert np.array_equal(samples_of(opened("x.npz", variable="left, other")), SAMPLES)


@pytest.mark.parametrize("dtype", ["<i2", "<f4"])
def test_interleaved_values_name_the_option_that_reads_them(dtype):
    np.save("x.npy", encoded(samples := signal(), dtype).ravel())
    (datatype,) = re.findall(r"--datatype (\w+)", opened("x.npy").warnings[0])
    assert np.array_equal(samples_of(opened("x.npy", datatype=datatype)), samples)
    assert opened("x.npy", datatype="rf32").warnings == []


def appended(name, buffers):
    with Path(name).open("wb") as file:
        for each in buffers:
            np.save(file, each)


def cell(name, buffers):
    held = np.empty(len(buffers), object)
    held[:] = list(buffers)
    savemat(name, {"buffers": held})


@pytest.mark.parametrize(
    "save",
    [
        np.save,
        lambda name, buffers: np.save(name, np.transpose(buffers)),
        lambda name, buffers: np.save(name, [encoded(each, "<i2") for each in buffers]),
        lambda name, buffers: save_hdf5(name, **{f"b{n}": b for n, b in enumerate(buffers)}),
        appended,
        cell,
    ],
)
def test_a_list_of_buffers_names_the_option_that_joins_them(save):
    save("x.npy", np.split(samples := signal(), 12))
    with pytest.raises(testbed.InputError, match="--join") as refusal:
        opened("x.npy")
    recording = opened("x.npy", join=str(refusal.value).rpartition("--join ")[2])
    assert np.array_equal(samples_of(recording), samples)


def test_buffers_of_two_channels_are_joined_for_one():
    np.save("x.npy", [[0 * each, each] for each in np.split(SAMPLES, 4)])
    assert np.array_equal(samples_of(opened("x.npy", join="rows", channel=1)), SAMPLES)


def test_hdf5_reaches_no_other_file():
    SAMPLES.tofile("secret")
    save_hdf5("other.h5", rx=SAMPLES)
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("a", (600,), "c8", external=[("secret", 0, 4800)])
        file["b"] = h5py.ExternalLink("other.h5", "rx")
    with pytest.raises(testbed.InputError, match="no array of samples"):
        opened("x.h5")


def test_octaves_text_with_structs_cells_and_strings():
    columns = "".join(f" {value}\n" for value in encoded(SAMPLES, "<i2").ravel("F"))
    Path("x.txt").write_text(
        "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        "# name: notes\n# type: cell\n# rows: 1\n# columns: 1\n"
        "# name: <cell-element>\n# type: string\n# elements: 1\n# length: 3\n1 2\n\n\n"
        f"# name: iq\n# type: int16 matrix\n# ndims: 2\n 600 2\n{columns}\n\n"
        "# name: fs\n# type: scalar\n48000\n"
    )
    assert np.array_equal(samples_of(recording := opened("x.txt")), SAMPLES)
    assert (recording.format, recording.sample_rate_hz) == ("Octave text, variable s.iq", 48_000)
    Path("x.txt").write_text(Path("x.txt").read_text()[:2000])
    with pytest.raises(testbed.InputError, match="cut short"):
        opened("x.txt")
