"""Several antennas in files, through the readers and the SigMF writer."""

import json
import re
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from scipy.io import savemat, wavfile

import testbed
from testbed.captures.capture import Capture, Chunk
from testbed.captures.readers.registry import READERS
from testbed.captures.sigmf_writer import SigmfWriter
from testbed.profile.loading import capture_settings, layer_of, layer_of_assignments
from tests.captures import formats
from tests.captures.formats import RATE_HZ, encoded
from tests.captures.reading import opened, samples_of, signal
from tests.support.product import command, command_json

THREE = signal(6000).reshape(3, -1).T.copy()


def parts(dtype):
    """I0, Q0, I1, Q1 and so on, in each row."""
    return encoded(THREE.ravel(), dtype).reshape(len(THREE), -1)


def by_the_library():
    parts("<i2").tofile("x.sigmf-data")
    fields = {"core:datatype": "ci16_le", "core:num_channels": 3, "core:sample_rate": RATE_HZ}
    recording = sigmf.SigMFFile(data_file="x.sigmf-data", global_info=fields)
    recording.add_capture(0)
    recording.add_annotation(10, 20)
    recording.tofile("x.sigmf-meta")
    assert "core:sha512" in Path("x.sigmf-meta").read_text()
    return "x.sigmf-meta"


def archived():
    sigmf.fromfile(by_the_library()).archive("y.sigmf")
    return "y.sigmf"


def saved_by(save, name, *held, **named):
    save(name, *held, **named)
    return name


def hdf5():
    with h5py.File("x.h5", "w") as file:
        file["iq"] = THREE.T
    return "x.h5"


def octave():
    rows = (" ".join(f"({x.real:.9g},{x.imag:.9g})" for x in row) for row in THREE.tolist())
    head = f"# name: rx\n# type: complex matrix\n# rows: {len(THREE)}\n# columns: 3\n"
    Path("x.mat").write_text("# Created by Octave 9.2.0\n" + head + "\n".join(rows) + "\n")
    return "x.mat"


def vectors():
    halves = np.split(THREE.ravel(), 2)
    heads = [formats.meta_header(24_000, at / RATE_HZ, item_bytes=24) for at in (0, 1000)]
    return formats.meta_file(False, list(zip(heads, halves, strict=True)))


FILES = {
    "SigMF": [by_the_library],
    "SigMF archive": [archived],
    "WAV": [partial(saved_by, wavfile.write, "x.wav", RATE_HZ, parts("<i2"))],
    "SDRangel": [],  # These two formats have no way to tell of a second channel.
    "raw": [],
    "GNU Radio": [vectors],
    "NumPy": [partial(saved_by, np.save, "x.npy", each) for each in (THREE, parts("<f4").T)],
    "NumPy archive": [partial(saved_by, np.savez, "x.npz", rx=THREE.T)],
    "HDF5": [hdf5],
    "Octave": [octave],
    "MATLAB": [partial(saved_by, savemat, "x.mat", {"rx": THREE})],
    "text": [
        partial(saved_by, np.savetxt, "x.csv", each, delimiter=",")
        for each in (THREE, parts("<f8"))
    ],
}
SAVERS = [pytest.param(save, id=each.name) for each in READERS for save in FILES[each.name]]


@pytest.mark.parametrize("save", SAVERS)
def test_a_reader_gives_the_listed_channels_in_their_order(save):
    name = save()
    for chosen, wanted in ([0, 1, 2], THREE), ([2, 0], THREE[:, [2, 0]]), ([1], THREE[:, 1]):
        recording = opened(name, channel=chosen)
        assert (recording.sample_count, recording.channels) == (len(THREE), 3)
        for part in range(len(THREE)), range(999, 1002), range(1):
            assert (read := samples_of(recording, part)).dtype == np.complex64
            assert np.array_equal(read, wanted[part])
        swapped = next(iter(recording.capture(range(50), swap_iq=True).chunks)).samples
        assert np.array_equal(swapped, 1j * wanted[:50].conj())
    with pytest.raises(testbed.InputError, match=r"no channel 3|pairs 0 to 2"):
        opened(name, channel=[0, 3])


@pytest.mark.parametrize("save", SAVERS)
def test_only_who_chose_no_channel_is_told_how_to_combine_them(save):
    name = save()
    try:
        said = opened(name).warnings[0]
    except testbed.InputError as choice:
        said = str(choice)
    assert re.search(r"--channel 0,1,2(?!,\d)", said)
    assert opened(name, channel=1).warnings == []


def test_another_programs_sigmf_still_gives_its_first_channel():
    assert np.array_equal(samples_of(opened(by_the_library())), THREE[:, 0])


def test_real_channels_are_pairs_only_in_a_list_and_the_user_is_told():
    wavfile.write("six.wav", RATE_HZ, parts("<i2"))
    assert "--datatype rf32" in opened("six.wav", channel=[0, 1]).warnings[0]
    assert np.array_equal(samples_of(opened("six.wav", channel=3)), THREE[:, 1].imag)
    real = opened("six.wav", channel=[4, 0], datatype="rf32")
    assert (real.is_real, real.warnings) == (True, [])
    assert np.array_equal(samples_of(real), THREE[:, [2, 0]].real)
    wavfile.write("two.wav", RATE_HZ, parts("<i2")[:, [0, 2]])
    assert np.array_equal(samples_of(opened("two.wav", channel=[0, 1])), THREE[:, :2].real)


def test_buffers_and_rows_of_i_and_q_in_turn_hold_antennas_too():
    np.save("x.npy", [each.T for each in np.split(THREE, 4)])
    assert np.array_equal(samples_of(opened("x.npy", channel=[0, 1, 2], join="rows")), THREE)
    np.save("y.npy", [encoded(each, "<i2").ravel() for each in THREE.T])
    assert np.array_equal(samples_of(opened("y.npy", channel=[0, 1, 2], datatype="ci16")), THREE)


@pytest.mark.parametrize("typed", ["[2,0]", "[2, 0]", "2,0", "2, 0", "2 0", "[2 0]", "'(2; 0)'"])
def test_a_list_is_read_as_it_is_typed(typed):
    assert capture_settings(layer_of_assignments([f"capture.channel={typed}"])).channel == (2, 0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([], "1 to 8 channels"),
        ("1,0,1", "channel 1 twice"),
        (np.arange(9), "at most 8"),
        ("0 1 2 3 4 5 6 7 8", "1 to 8 channels"),
        *[(each, "whole number") for each in (-1, [0, 1.5], "0-3", [[0, 1]], True)],
    ],
)
def test_a_bad_list_names_its_cause(given, cause):
    with pytest.raises(testbed.InputError, match=f"capture.channel is .*{cause}"):
        capture_settings(layer_of({"capture.channel": given}))


def test_convert_keeps_the_listed_channels_and_its_copy_needs_no_list():
    made = command_json("convert", by_the_library(), "--channel", "2,0", "--out", "copy")
    assert (made["samples"], made["warnings"]) == (len(THREE), [])
    assert np.array_equal(samples_of(opened("copy")), THREE[:, [2, 0]])
    assert np.array_equal(samples_of(second := opened("copy", channel=1)), THREE[:, 0])
    assert second.warnings == []
    refused = command("info", "copy", "--channel", "0,0")
    assert (refused.returncode, "twice" in refused.stderr) == (2, True)


@pytest.mark.parametrize("datatype", ["ci16_le", "cf32_le", "rf32_le"])
@pytest.mark.parametrize("live", [False, True])
def test_the_sigmf_library_reads_ours_and_we_do_at_every_moment(datatype, live):
    samples = THREE.real.astype(np.complex64) if datatype[0] == "r" else THREE
    writer = SigmfWriter(Path("take"), Capture((), RATE_HZ, datatype=datatype), "", live=live)
    writer.write(Chunk(samples[:700], 0))
    assert np.array_equal(samples_of(opened("take")), samples[:700])
    writer.write(Chunk(np.asfortranarray(samples[700:]), 700, gap=True))
    writer.annotate(1400, 200, 7)
    writer.end_at(1500)
    writer.close(complete=True)
    theirs = sigmf.fromfile("take.sigmf-meta")
    theirs.validate()
    assert np.array_equal(theirs.read_samples(), samples[:1500])
    assert theirs.get_annotations()[0]["core:sample_count"] == 100
    ours = opened("take")
    assert [(each.start, each.gap) for each in ours.segments] == [(0, False), (700, True)]
    assert not ours.provenance.is_altered
    with Path("take.sigmf-data").open("r+b") as file:
        file.truncate(file.seek(0, 2) - 4)
    assert np.array_equal(samples_of(cut := opened("take")), samples[:1499])
    assert "ends inside a sample" in cut.warnings[0]


def test_a_recording_of_one_antenna_states_no_count():
    testbed.convert(by_the_library(), out="one", settings={"capture.channel": [1]})
    assert "core:num_channels" not in json.loads(Path("one.sigmf-meta").read_text())["global"]
