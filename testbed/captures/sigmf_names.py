"""What the SigMF reader and writer share."""

from pathlib import Path

from testbed.errors import InputError

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
EXTENSION = "testbed"
EXTENSION_VERSION = "1.1.0"


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    """The metadata and data files, from either of them or from their stem."""
    if path.suffix.lower() not in (META_SUFFIX, DATA_SUFFIX):
        return Path(f"{path}{META_SUFFIX}"), Path(f"{path}{DATA_SUFFIX}")
    spelt = str.upper if path.suffix.isupper() else str.lower
    return path.with_suffix(spelt(META_SUFFIX)), path.with_suffix(spelt(DATA_SUFFIX))


def pair_to_write(path: Path) -> tuple[Path, Path]:
    """An empty name reads as ".", and a folder's would put the pair beside it, not in it."""
    if not path.name.strip(". ") or path.is_dir():
        raise InputError(
            f"a recording needs a name, but '{path}' is empty or a folder; give one such as "
            f"{path / 'take'}"
        )
    return sigmf_pair(path)
