"""Finds the profiles and sample captures that ship with the product."""

from pathlib import Path


def _folder(name: str) -> Path:
    package = Path(__file__).parents[1]
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name


def bundled_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("profiles").glob("*.yaml"))}


def figure_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("profiles/figures").glob("*.yaml"))}


def bundled_captures() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("captures/samples").glob("*.sigmf-meta"))}
