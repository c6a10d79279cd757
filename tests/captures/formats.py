"""Saves samples as other programs do. Each function returns the name, and any settings needed."""

import json
import struct
import tarfile
import wave
import zipfile
import zlib
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat, wavfile

RATE_HZ = 2_000_000


def encoded(samples, dtype):
    dtype, parts = np.dtype(dtype), np.column_stack([samples.real, samples.imag]).astype(float)
    if dtype.kind == "f":
        return parts.astype(dtype)
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return (np.rint(parts * half).clip(-half, half - 1) + half * (dtype.kind == "u")).astype(dtype)


def sigmf(data, datatype, captures=(), encoding="utf-8", **fields):
    fields = {f"core:{key}": value for key, value in fields.items()}
    fields = {"core:datatype": datatype, "core:sample_rate": RATE_HZ} | fields
    captures = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    Path("x.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}), encoding)
    Path(fields.get("core:dataset", "x.sigmf-data")).write_bytes(bytes(data))
    return "x"


def typed_sigmf(name, samples):
    order = ">" if name.endswith("be") else "<"
    size = int(name[2:].partition("_")[0]) // 8
    return sigmf(encoded(samples, f"{order}{name[1]}{size}"), name)


def raw(name, dtype, samples, **settings):
    encoded(samples, dtype).tofile(name)
    return name, settings


def with_headers(samples):
    data = encoded(samples, "<f4")
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 3000, "header_bytes": 11}]
    body = b"h" * 5 + data[:3000].tobytes() + b"h" * 11 + data[3000:].tobytes() + b"end"
    return sigmf(body, "cf32_le", captures, dataset="x.dat", trailing_bytes=3)


def second_channel(samples):
    both = np.stack([encoded(0 * samples, "<i2"), encoded(samples, "<i2")], axis=1)
    return sigmf(both, "ci16_le", num_channels=2), {"channel": 1}


def archive(name, mode, samples):
    typed_sigmf("ci16_le", samples)
    with zipfile.ZipFile(name, "w", 8) if mode == "zip" else tarfile.open(name, mode) as out:
        for part in ("x.sigmf-meta", "x.sigmf-data"):
            (out.write if mode == "zip" else out.add)(part, f"folder/{part}")
            Path(part).unlink()
    return name


def npy(arrange, samples):
    np.save("x.npy", arrange(samples))
    return "x.npy"


def variables(save, name, samples):
    times = np.arange(len(samples)) / RATE_HZ
    save(
        name, {"t": times, "rx": samples, "Fs": RATE_HZ, "note": "bench", "taps": np.ones(70) * 1j}
    )
    return name


def mat73(samples):
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        pairs = encoded(samples, "<f8").view([("real", "<f8"), ("imag", "<f8")])
        file.create_dataset("rx", data=pairs.T, compression="gzip")
        file["fs"] = [[float(RATE_HZ)]]
    with Path("x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "x.mat"


def wav(dtype, samples):
    wavfile.write("x.WAV", RATE_HZ, encoded(samples, dtype))
    return "x.WAV"


def wav24(samples):
    with wave.open("x.wav", "wb") as file:
        file.setparams((2, 3, RATE_HZ, 0, "NONE", ""))
        file.writeframes(encoded(samples, "<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    return "x.wav"


def wav_of(data, stated_bytes, *, mark=b"RIFF", before=b"", after=b"", name="x.wav"):
    """Of 16-bit I and Q, with whatever length its recorder left in the header."""
    described = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, RATE_HZ, 4 * RATE_HZ, 4, 16)
    head = struct.pack("<4sI4s", mark, (stated_bytes + 36) % 2**32, b"WAVE") + before + described
    Path(name).write_bytes(head + struct.pack("<4sI", b"data", stated_bytes) + bytes(data) + after)
    return name


def rf64(samples):
    data = encoded(samples, "<i2")
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, data.nbytes + 84, data.nbytes, len(data), 0)
    return wav_of(data, 2**32 - 1, mark=b"RF64", before=sizes, after=b"note\4\0\0\0text")


def sdriq(bits, samples):
    head = struct.pack("<IQQII", RATE_HZ, 915_000_000, 1_700_000_000_250, bits, 0)
    data = encoded(samples, "<i2") if bits == 16 else encoded(samples, "<i4") >> 8
    Path("x.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + data.tobytes())
    return "x.sdriq"


def pmt_dictionary(**serialised):
    pairs = (b"\x09\x07\x02\0%c%b%b" % (len(k), k.encode(), v) for k, v in serialised.items())
    return b"".join(pairs) + b"\x06"


def meta_header(data_bytes, time_s=0.0, carrier_hz=915e6, rate_hz=RATE_HZ, item_bytes=8):
    """As GNU Radio 3.10 writes it for complex floats."""
    tags = pmt_dictionary(note=b"\x02\0\2hi", rx_freq=struct.pack(">Bd", 4, carrier_hz))
    fixed = pmt_dictionary(
        strt=struct.pack(">BQ", 11, 149 + len(tags)),
        bytes=struct.pack(">BQ", 11, data_bytes),
        cplx=b"\0",
        type=struct.pack(">Bi", 3, 5),
        size=struct.pack(">Bi", 3, item_bytes),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, time_s),
        rx_rate=struct.pack(">Bd", 4, rate_hz),
        version=struct.pack(">Bi", 3, 0),
    )
    return fixed + tags


def meta_file(is_detached, parts):
    """Each of `parts` is a header and its samples."""
    heads, bodies = [head for head, _ in parts], [encoded(s, "<f4").tobytes() for _, s in parts]
    if is_detached:
        Path("x.dat.hdr").write_bytes(b"".join(heads))
    else:
        bodies = [head + body for head, body in zip(heads, bodies, strict=True)]
    Path("x.dat").write_bytes(b"".join(bodies))
    return "x.dat"


def meta_sink(is_detached, samples):
    parts = {start: samples[start : start + 2500] for start in range(0, len(samples), 2500)}
    return meta_file(
        is_detached, [(meta_header(8 * len(s), at / RATE_HZ), s) for at, s in parts.items()]
    )


def hdf5(samples):
    with h5py.File("x.h5", "w") as file:
        file.create_group("bench").create_dataset("iq", data=samples, chunks=True)
        file["bench/iq"].attrs["sample_rate"] = RATE_HZ
    return "x.h5"


def octave(samples):
    rows = "".join(f" ({each.real:.9g},{each.imag:.9g})\n" for each in samples.tolist())
    Path("x.mat").write_text(
        f"# Created by Octave 9.2.0\n# name: fs\n# type: scalar\n{RATE_HZ}\n\n\n"
        f"# name: rx\n# type: complex matrix\n# rows: {len(samples)}\n# columns: 1\n{rows}\n\n"
    )
    return "x.mat"


def table(samples):
    np.savetxt("x.csv", encoded(samples, "<f8"), "%.9g", ",", header=f"Fs = {RATE_HZ}\nI,Q")
    return "x.csv"


def after_a_header(samples):
    Path("x.cf32").write_bytes(b"a header" + b"." * 5 + encoded(samples, "<f4").tobytes())
    return "x.cf32", {"header_bytes": 13}


def buffers(samples):
    np.savez("x.npz", *np.array_split(samples, 12), fs=RATE_HZ)
    return "x.npz", {"join": "arrays"}


_TYPES = [f"c{n}_{o}e" for n in ("f32", "f64", "i16", "i32", "u16", "u32") for o in "lb"]
FORMATS = {
    **{name: partial(typed_sigmf, name) for name in (*_TYPES, "ci8", "cu8")},
    "bom": lambda s: sigmf(encoded(s, "<f4"), "CF32", encoding="utf-8-sig", sample_rate="2e6"),
    "utf-16": lambda s: sigmf(encoded(s, "<f4"), "cf32_le", encoding="utf-16"),
    "header bytes": with_headers,
    "two channels": second_channel,
    "tar": partial(archive, "x.sigmf", "w"),
    "gz": partial(archive, "x.sigmf.gz", "w:gz"),
    "zip": partial(archive, "x.sigmf.zip", "zip"),
    "cfile": partial(raw, "x.cfile", "<f4"),
    "CS16": partial(raw, "x.CS16", "<i2"),
    "raw cu8": partial(raw, "x.cu8", "u1"),
    "raw ci8": partial(raw, "x.ci8", "i1"),
    "bin": partial(raw, "x.bin", ">i2", datatype="ci16_be"),
    "vector": partial(npy, lambda s: s.astype(">c16")),
    "row": partial(npy, lambda s: s[None]),
    "column": partial(npy, lambda s: s[:, None]),
    "n by 2": partial(npy, lambda s: np.asfortranarray(encoded(s, "<i2"))),
    "2 by n": partial(npy, lambda s: encoded(s, "<f8").T),
    "npz": partial(variables, lambda name, held: np.savez_compressed(name, **held), "x.npz"),
    "mat": partial(variables, savemat, "x.mat"),
    "struct": partial(variables, lambda name, held: savemat(name, {"take": held}), "x.mat"),
    "mat 7.3": mat73,
    **{f"wav {dtype}": partial(wav, dtype) for dtype in ("u1", "<i2", "<f4")},
    "wav 24": wav24,
    "wav unfinished": lambda s: wav_of(encoded(s, "<i2"), 0),
    "rf64": rf64,
    "sdriq 16": partial(sdriq, 16),
    "sdriq 24": partial(sdriq, 24),
    "attached headers": partial(meta_sink, False),
    "detached headers": partial(meta_sink, True),
    "hdf5": hdf5,
    "octave": octave,
    "csv": table,
    "after a header": after_a_header,
    "buffers": buffers,
}


def saved(kind, samples):
    result = FORMATS[kind](samples)
    name, settings = result if isinstance(result, tuple) else (result, {})
    return name, {"capture": settings}
