"""Files that hold a secret: only their owner can read them, and git leaves them out."""

import os
from pathlib import Path

from sojourn.system.access import create_private


def write_private(file: Path, text: str) -> None:
    """Whole or not at all. The text is never, even briefly, in a file that others can open."""
    file.parent.mkdir(exist_ok=True)
    ignored = file.with_name(".gitignore")
    if not (ignored.exists() and ignored.stat().st_size):
        ignored.write_text("*\n", encoding="utf-8")
    draft = file.with_name(f"{file.name}.next")
    draft.unlink(missing_ok=True)
    create_private(draft)
    with draft.open("w", encoding="utf-8") as written:
        written.write(text)
        written.flush()
        os.fsync(written.fileno())
    draft.replace(file)
