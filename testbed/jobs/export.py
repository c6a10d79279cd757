"""The archive of `--export`. Its arrays grow on disk, since they may not fit in memory."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from testbed.files import is_stream, replacing, writing
from testbed.link.formats.format import FrameFormat
from testbed.pipeline.payload_passes import payload_pass
from testbed.receivers.passes import Pass
from testbed.scoring.measurement import PacketResult

# Each array's type, and the shape of one frame's part of it.
Layout = dict[str, tuple[str, tuple[int, ...]]]
_QUALITIES = "carrier_offset_hz", "clock_offset_ppm", "ebn0_db"


@contextmanager
def exporting(
    path: Path, frame: FrameFormat, pass_counts: dict[str, int]
) -> Iterator[Callable[[PacketResult], None]]:
    """`pass_counts` names the receivers of which every pass is wanted."""
    layout, count = _layout(frame, pass_counts), 0

    def add(result: PacketResult) -> None:
        nonlocal count
        for name, value in _values(frame, pass_counts, result):
            files[name].write(np.asarray(value, layout[name][0]).tobytes())
        count += 1

    with writing(path, "It was not made."), ExitStack() as stack:
        folder = None if is_stream(path) else path.resolve().parent
        files = {name: stack.enter_context(TemporaryFile(dir=folder)) for name in layout}
        yield add
        with replacing(path) as file, ZipFile(file, "w") as archive:
            for name, (dtype, shape) in layout.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": dtype, "fortran_order": False, "shape": (count, *shape)}
                    np.lib.format.write_array_header_1_0(member, header)
                    files[name].seek(0)
                    shutil.copyfileobj(files[name], member)
                    files[name].close()  # Its room is needed for the next.
            if pass_counts:
                with archive.open("receivers.npy", "w") as member:
                    np.save(member, np.array(list(pass_counts)))


def _layout(frame: FrameFormat, pass_counts: dict[str, int]) -> Layout:
    block = frame.block
    symbols, bits = block.known.shape if block.is_spread else (len(block),), (frame.payload_bits,)
    of_pass: Layout = {
        "decisions": ("<c8", symbols),
        "soft": ("<c8", symbols),
        "bits": ("|u1", bits),
        "llr": ("<f4", bits),
    }
    layout = of_pass | dict.fromkeys(("start_sample", "bit_count", "number"), ("<i8", ()))
    layout |= dict.fromkeys(_QUALITIES, ("<f8", ()))
    # By place, since a receiver's name may not do for a file's or for a MATLAB variable's.
    for place, passes in enumerate(pass_counts.values()):
        layout[f"pass_count_{place}"] = "<i8", ()
        layout |= {f"{key}_{place}": (t, (passes, *shape)) for key, (t, shape) in of_pass.items()}
    return layout


def _values(
    frame: FrameFormat, pass_counts: dict[str, int], result: PacketResult
) -> Iterator[tuple[str, Any]]:
    scored, reception = result.scored, result.scored.reception
    yield from _of_pass(frame, reception.answer, reception.number).items()
    yield "start_sample", round(scored.start_sample)
    yield "bit_count", scored.payload_bits
    yield "number", reception.number
    yield from ((name, getattr(result.quality, name)) for name in _QUALITIES)
    for place, (name, most) in enumerate(pass_counts.items()):
        passes = [_of_pass(frame, each, reception.number) for each in reception.passes[name]]
        yield f"pass_count_{place}", len(passes)
        for arrays in passes + passes[-1:] * (most - len(passes)):
            yield from ((f"{key}_{place}", values) for key, values in arrays.items())


def _of_pass(frame: FrameFormat, result: Pass, number: int) -> dict[str, NDArray[Any]]:
    """Filled up, where the frame ended early."""
    result, symbols = payload_pass(frame, result, number), len(frame.block)
    bits = frame.payload_bits // len(frame.block.known)

    def filled(values: Any, length: int, filling: float) -> NDArray[Any]:
        return np.pad(values, ((0, 0), (0, length - values.shape[1])), constant_values=filling)

    return {
        "decisions": filled(result.decisions, symbols, np.nan),
        "soft": filled(result.soft, symbols, np.nan),
        "bits": filled(result.bits, bits, 0),
        "llr": filled(result.llr, bits, 0),
    }
