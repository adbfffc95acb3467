"""Which files an export may write."""

import re
from collections.abc import Iterator
from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.reading.formats.files import FOLDERS, WorkspaceFiles
from sojourn.warehouse.connection import FILE_NAME
from sojourn.warehouse.past import Version

_QUOTED = re.compile(r'"([^"\n\0]+)"|\'([^\'\n\0]+)\'')


def check_target(file: Path, audit: bool) -> str:
    """Refuse a file that an export cannot be written to. Return its ending, such as ".csv"."""
    ending = file.suffix.lower()
    if audit and ending != ".zip":
        raise InputError(f"{file}: an audit archive is a zip file. End its name with .zip.")
    if not audit and ending not in (".xlsx", ".csv", ".parquet"):
        raise InputError(
            f"{file}: the ending says what to write. Use .xlsx, .csv or .parquet; or .zip, with "
            "--audit."
        )
    if file.exists() and not file.is_file():
        raise InputError(f"{file}: this is not a file. Name one.")
    if not file.resolve().parent.is_dir():
        raise InputError(f"{file.parent}: there is no such folder. Make it, or name another.")
    return ending


def check_is_no_input(file: Path, version: Version) -> None:
    """Refuse to overwrite the warehouse, anything in tables/, or an input of any version."""
    if not file.exists():
        return
    root = version.root
    if _is_same(file, root / FILE_NAME):
        raise InputError(f"{file}: this is the warehouse. Name another file.")
    is_table = file.resolve().is_relative_to((root / "tables").resolve())
    if is_table or any(_is_same(file, root / path) for path in _inputs(version)):
        raise InputError(f"{file}: this is an input of the workspace. Name another file.")


def _inputs(version: Version) -> Iterator[str]:
    """The paths that any version read, and any quoted text in the present TOML files.

    Those files are not parsed, so that a table is safe even while the file that names it has
    faults.
    """
    newest = version.other(None).number
    yield from {path for number in range(1, newest + 1) for path in version.other(number).hashes()}
    files = WorkspaceFiles(version.root)
    for folder in FOLDERS:
        for path in files.named(folder).values():
            yield path
            try:
                quoted = _QUOTED.findall(files.read(path).text)
            except InputError:
                continue
            yield from (re.sub(r"\\+", "/", double or single) for double, single in quoted)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
