"""A picture as a payload. It goes as plain pixels, so that a wrong bit spoils only one."""

import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.files import writing
from testbed.link.header import FileStream
from testbed.receivers.passes import bits_in
from testbed.views.history import Shown

Pixels = NDArray[np.uint8]  # (height, width, RGB)
MOST_SIDE_PIXELS = 192  # About a hundred of the default packets.
_MOST_FILE_PIXELS = 10**8
_MOST_SHOWN_BYTES = 2**20  # It is kept once for each pass of each receiver.
_PPM_HEAD = re.compile(rb"P6\s(\d{1,5})\s(\d{1,5})\s255\s")
_ABSENT_GREY = 128

# Pillow would hand PostScript, under any name, to Ghostscript to run.
_FORMATS = "PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM"


def colour_bars() -> Pixels:
    """Colour bars, a disc and a grey scale. Errors show well on plain areas."""
    y, x = np.mgrid[:120, :160]
    bars = np.array([7, 6, 3, 2, 5, 4, 1, 0])[x // 20]
    pixels = 200 * (bars[..., np.newaxis] >> [2, 1, 0] & 1)
    pixels[np.hypot(x - 79.5, y - 44.5) < 30] = 255
    pixels[90:] = (x[90:] * 255 // 159)[..., np.newaxis]
    return np.asarray(pixels, np.uint8)


def read_picture(path: Path) -> Pixels:
    """Upright, on white, and no larger than `MOST_SIDE_PIXELS`."""
    from PIL import Image, ImageOps

    too_large = InputError(f"{path} has over {_MOST_FILE_PIXELS:,} pixels; choose a smaller one")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as opened:
            if opened.width * opened.height > _MOST_FILE_PIXELS:
                raise too_large
            opened.draft("RGB", (2 * MOST_SIDE_PIXELS,) * 2)
            image = ImageOps.exif_transpose(opened)
            if image.mode.startswith("I;16"):  # Converting would clip it to white.
                image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
            image = image.convert("RGBA")
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError, EOFError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, or is no PNG, JPEG or the like"
        raise InputError(f"cannot read the picture {path}: {reason}") from None
    image.thumbnail((MOST_SIDE_PIXELS,) * 2)
    white = Image.new("RGBA", image.size, "white")
    return np.asarray(Image.alpha_composite(white, image).convert("RGB"))


def write_payload(pixels: Pixels, path: Path) -> None:
    """As a binary PPM, which any viewer opens."""
    height, width, _ = pixels.shape
    with writing(path):
        path.write_bytes(b"P6\n%d %d\n255\n" % (width, height) + pixels.tobytes())


class ArrivingPicture:
    """A file's bytes as each pass of each receiver decided them, whether or not a CRC held.

    Another thread may read it.
    """

    def __init__(self, sent: Pixels | None = None) -> None:
        self.sent, self.packets = sent, 0
        self.shape = None if sent is None else sent.shape
        self._stream: FileStream | None = None
        self._bytes: dict[str, NDArray[np.uint8]] = {}  # (passes, bytes)

    def add(self, shown: Shown) -> None:
        reception, frame = shown.result.scored.reception, shown.measurement.frame
        stream = reception.header.stream if reception.header and frame.has_header else None
        if not isinstance(stream, FileStream) or stream.size_bytes > _MOST_SHOWN_BYTES:
            return
        if stream != self._stream:
            self._begin(stream, shown.measurement.analyser.pass_counts)
        start = reception.number * frame.payload_bytes
        for name, by_pass in self._bytes.items():
            for row, each in enumerate(reception.passes[name]):
                data, _ = frame.payload(bits_in(frame.block, each), reception.number)
                room = by_pass[row:, start : start + len(data)]  # A receiver may stop early.
                room[:] = np.frombuffer(data, np.uint8)[: room.shape[1]]
                if not start and self.sent is None:
                    self.shape = _shape_in(data, stream.size_bytes) or self.shape
        self.packets += 1

    def _begin(self, stream: FileStream, pass_counts: dict[str, int]) -> None:
        self._stream, self.shape = stream, None if self.sent is None else self.sent.shape
        self._bytes = {
            name: np.full((passes, stream.size_bytes), _ABSENT_GREY, np.uint8)
            for name, passes in pass_counts.items()
        }

    def pixels(self, receiver: str, number: int) -> Pixels | None:
        """Grey where no packet has come."""
        shape, by_pass = self.shape, self._bytes.get(receiver)
        if shape is None or by_pass is None or (size := int(np.prod(shape))) > by_pass.shape[1]:
            return None
        return by_pass[min(number, len(by_pass)) - 1, -size:].reshape(shape).copy()


def _shape_in(data: bytes, size_bytes: int) -> tuple[int, int, int] | None:
    """The file's size vouches for a head that may have errors."""
    if head := _PPM_HEAD.match(data):
        width, height = int(head[1]), int(head[2])
        if 0 < 3 * width * height == size_bytes - head.end():
            return height, width, 3
    return None
