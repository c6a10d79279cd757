"""Finds a SigMF recording's metadata and samples: side by side, or in an archive."""

import lzma
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO
from zipfile import ZipFile, is_zipfile

from testbed.captures.byte_source import ByteSource
from testbed.captures.recording import Recording, chosen_name
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import DATA_SUFFIX, META_SUFFIX, sigmf_pair
from testbed.captures.sigmf_reader import dataset_name, load_metadata, recording_of
from testbed.errors import InputError
from testbed.memory import check_expansion
from testbed.settings.encoding import text_in

ARCHIVE_ENDS = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")
_MOST_MEMBERS = 10_000
_TAR_MARK, _TAR_MARK_PLACE, _TAR_BLOCK_BYTES = b"ustar", 257, 512
_GZIP_WINDOW = 31  # Asks zlib for gzip's framing.


def is_metadata(path: Path, head: bytes) -> bool:
    text = text_in(head) or ""
    return text.lstrip().startswith("{") and '"core:' in text


def is_archive(path: Path, head: bytes) -> bool:
    if head.startswith(b"PK\x03\x04"):
        return b".sigmf-" in head or path.name.lower().endswith(ARCHIVE_ENDS)
    for unpacker in zlib.decompressobj(_GZIP_WINDOW), lzma.LZMADecompressor(lzma.FORMAT_XZ):
        with suppress(zlib.error, lzma.LZMAError):
            head = unpacker.decompress(head, _TAR_BLOCK_BYTES) or head
    is_named = head.startswith((b"\x1f\x8b", b"BZh")) and path.name.lower().endswith(ARCHIVE_ENDS)
    return is_named or head.startswith(_TAR_MARK, _TAR_MARK_PLACE)


def open_pair(path: Path, settings: CaptureSettings) -> Recording:
    meta_path, data_path = sigmf_pair(path)
    if path.is_file() and not meta_path.exists() and path != data_path:
        # Metadata that was saved under another extension, or with one more.
        meta_path, data_path = path, sigmf_pair(path.with_suffix(""))[1]
    meta = load_metadata(ByteSource.of_file(meta_path))
    if name := dataset_name(meta, meta_path):
        data_path = meta_path.with_name(name)
    recording = recording_of(meta, meta_path, ByteSource.of_file(data_path), settings)
    recording.files = (data_path,)
    return recording


def open_archive(path: Path, settings: CaptureSettings) -> Recording:
    """Nothing is extracted to disk."""
    members = _members(path)
    stems = [name.removesuffix(META_SUFFIX) for name in members if name.endswith(META_SUFFIX)]
    # macOS adds a hidden file beside each.
    by_name = {Path(stem).name: stem for stem in stems if not Path(stem).name.startswith("._")}
    stem = by_name[chosen_name(path, settings.variable, by_name, dict.fromkeys(by_name, "SigMF"))]
    meta = load_metadata(members[stem + META_SUFFIX])
    name = dataset_name(meta, path)
    data_name = str(Path(stem).with_name(name).as_posix()) if name else stem + DATA_SUFFIX
    if data_name not in members:
        raise InputError(f"{path} lacks {data_name}")
    recording = recording_of(meta, path, members[data_name], settings)
    recording.format, recording.is_seekable = "SigMF archive", False
    return recording


def _members(path: Path) -> dict[str, ByteSource]:
    if not tarfile.is_tarfile(path) and is_zipfile(path):
        with ZipFile(path) as zipped:
            check_expansion(path, sum(each.file_size for each in zipped.infolist()))
            return {
                each.filename: ByteSource(
                    path, each.file_size, partial(_zipped, path, each.filename)
                )
                for each in zipped.infolist()[:_MOST_MEMBERS]
            }
    members, total_bytes = {}, 0
    with tarfile.open(path) as archive:
        for each in islice(archive, _MOST_MEMBERS):
            # Before going on, since reaching the next member unpacks this one.
            check_expansion(path, total_bytes := total_bytes + each.size)
            if each.isreg():
                members[each.name] = ByteSource(path, each.size, partial(_tarred, path, each))
    return members


@contextmanager
def _zipped(path: Path, name: str) -> Iterator[IO[bytes]]:
    with ZipFile(path) as archive, archive.open(name) as file:
        yield file


@contextmanager
def _tarred(path: Path, member: tarfile.TarInfo) -> Iterator[IO[bytes]]:
    with tarfile.open(path) as archive:
        file = archive.extractfile(member)
        assert file is not None
        yield file
