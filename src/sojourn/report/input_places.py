"""Where a version's input files go when they are written out."""

import re
from pathlib import PurePosixPath


def place_inside(path: str) -> str:
    """The file's own path; or, if that lay outside the workspace, one under outside/.

    So "/data/a.csv" goes to "outside/root/data/a.csv", and "../a.csv" to "outside/up-1/a.csv".
    A drive of Windows becomes a folder: "D:/a.csv" goes to "outside/root/D/a.csv".
    """
    parts = PurePosixPath(re.sub(r"^([A-Za-z]):", r"/\1/", path)).parts
    if parts[0].startswith("/"):
        return "/".join(["outside", "root", *parts[1:]])
    if ".." in parts:
        return "/".join(
            ["outside", f"up-{parts.count('..')}", *(part for part in parts if part != "..")]
        )
    return path
