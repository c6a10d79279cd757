"""The archive of `--export`. Its arrays grow on disk, since they may not fit in memory."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from zipfile import ZipFile

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.files import writing
from testbed.link.formats.format import FrameFormat
from testbed.scoring.score import ScoredPacket


@contextmanager
def exporting(path: Path, frame: FrameFormat) -> Iterator[Callable[[ScoredPacket], None]]:
    block, count = frame.block, 0
    symbols = block.known.shape if block.is_spread else (len(block),)
    # Each array's type, and the shape of one frame's part of it.
    arrays: dict[str, tuple[str, tuple[int, ...]]] = {
        "decisions": ("<c8", symbols),
        "soft": ("<c8", symbols),
        "start_sample": ("<i8", ()),
        "bits": ("|u1", (frame.payload_bits,)),
        "bit_count": ("<i8", ()),
    }

    def filled(values: Complexes) -> Complexes:
        return np.pad(values, ((0, 0), (0, len(block) - values.shape[1])), constant_values=np.nan)

    def add(scored: ScoredPacket) -> None:
        nonlocal count
        answer, payload = scored.reception.answer, np.frombuffer(scored.payload, np.uint8)
        values = (
            filled(answer.decisions),
            filled(answer.soft),
            round(scored.start_sample),
            np.unpackbits(payload, count=frame.payload_bits),
            scored.payload_bits,
        )
        for (name, (dtype, _)), value in zip(arrays.items(), values, strict=True):
            files[name].write(np.asarray(value, dtype).tobytes())
        count += 1

    with writing(path), ExitStack() as stack:
        folder = path.resolve().parent
        files = {name: stack.enter_context(TemporaryFile(dir=folder)) for name in arrays}
        yield add
        with ZipFile(path, "w") as archive:
            for name, (dtype, shape) in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": dtype, "fortran_order": False, "shape": (count, *shape)}
                    np.lib.format.write_array_header_1_0(member, header)
                    files[name].seek(0)
                    shutil.copyfileobj(files[name], member)
