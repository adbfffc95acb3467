"""All of Sojourn's SQL.

migrations/  numbered changes to the stored tables, each applied once
views/       the public views, made afresh whenever they change
templates/   the tables and views that are generated for each kind of result
queries/     what the commands ask
examples/    audit queries for users to adapt
"""

from functools import cache
from pathlib import Path

_FOLDER = Path(__file__).parent


def text(name: str) -> str:
    return _read(_FOLDER, name)


@cache
def _read(folder: Path, name: str) -> str:
    return (folder / f"{name}.sql").read_text(encoding="utf-8")


def names_in(folder: str) -> list[str]:
    return [f"{folder}/{path.stem}" for path in sorted((_FOLDER / folder).glob("*.sql"))]
