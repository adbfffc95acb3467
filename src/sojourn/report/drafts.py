"""Replaces a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.system.access import copy_access, create_private
from sojourn.system.held_files import holders, is_refusal, patiently, remove, replace

_PATIENCE_SECONDS = 2


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A draft beside the file, which takes its place if the block ends without error.

    The file may have been kept from other users. It keeps its mode and group, and until then only
    the draft's owner can read that.
    """
    target = file.resolve()
    draft = target.with_name(f".sojourn-{os.urandom(6).hex()}.part")
    try:
        if target.exists():
            create_private(draft)
        else:
            draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{file}: cannot write here ({error.strerror}). Name another.") from None
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.is_file():
            copy_access(target, draft)
        try:
            patiently(lambda: replace(target, draft), _PATIENCE_SECONDS)
        except OSError as error:
            if not is_refusal(error):
                raise
            raise InputError(
                f"{file}: this cannot be replaced. If it is open in {holders(target)}, close it."
            ) from None
    finally:
        remove(draft)
