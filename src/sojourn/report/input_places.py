"""Where a version's input files go when they are written out."""

from pathlib import PurePosixPath


def place_inside(path: str) -> str:
    """The file's own path, unless that lay outside the workspace."""
    parts = PurePosixPath(path).parts
    if parts[0].startswith("/"):
        return "/".join(["outside", "root", *parts[1:]])
    if ".." in parts:
        return "/".join(["outside", f"up-{parts.count('..')}", *(p for p in parts if p != "..")])
    return path
