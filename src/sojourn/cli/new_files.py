"""Writes files whole or not at all."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sojourn.model.errors import InputError


def write_new_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """None of them, if any is in the way."""
    paths = {folder / name: content for name, content in sorted(contents.items())}
    if blocked := sorted(each for path in paths for each in path.parents if each.is_file()):
        raise InputError(f"{blocked[0]}: this is a file, where a folder is needed. Name another.")
    if taken := [path for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(
            f"{taken[0]}: this already exists, so nothing was copied. Name a new folder."
        )
    for path, content in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A draft beside the file, which takes its place if the block ends without error."""
    target = file.resolve()
    draft = target.with_name(f".sojourn-{os.urandom(6).hex()}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{file}: cannot write here ({error.strerror}). Name another.") from None
    try:
        if target.exists():  # it may have been kept from other users
            draft.chmod(target.stat().st_mode & 0o777 | 0o600)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        try:
            draft.replace(target)
        except PermissionError:
            raise InputError(f"{file}: this cannot be replaced. If it is open, close it.") from None
    finally:
        draft.unlink(missing_ok=True)
