"""Finds a SigMF recording's metadata and samples: side by side, or in an archive."""

import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO
from zipfile import ZipFile, is_zipfile

from testbed.captures.recording import Recording, chosen_name
from testbed.captures.sample_file import ByteSource
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import DATA_SUFFIX, META_SUFFIX, sigmf_pair
from testbed.captures.sigmf_reader import dataset_name, load_metadata, recording_of
from testbed.errors import InputError
from testbed.memory import check_expansion

_ARCHIVE_ENDS = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")
_MOST_MEMBERS = 10_000


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(_ARCHIVE_ENDS)


def open_pair(path: Path, settings: CaptureSettings) -> Recording:
    meta_path, data_path = sigmf_pair(path)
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
    recording.format = "SigMF archive"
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
