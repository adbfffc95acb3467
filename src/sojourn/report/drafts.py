"""Replaces a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sojourn.model.errors import InputError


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
