"""Writes a set of files into a folder, or none of them if any is in the way."""

from collections.abc import Mapping
from pathlib import Path

from sojourn.model.errors import InputError


def write_new_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """`contents` has each file's bytes, by its path within `folder`."""
    paths = {folder / name: content for name, content in sorted(contents.items())}
    if blocked := sorted(parent for path in paths for parent in path.parents if parent.is_file()):
        raise InputError(f"{blocked[0]}: this is a file, where a folder is needed. Name another.")
    if taken := [path for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(
            f"{taken[0]}: this already exists, so nothing was copied. Name a new folder."
        )
    for path, content in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
