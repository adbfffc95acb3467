"""All of Sojourn's SQL.

migrations/  numbered changes to the stored tables, each applied once
views/       the public views, made afresh in each version
templates/   the tables and views that are generated for each kind of result
queries/     what the commands ask
"""

from pathlib import Path

_FOLDER = Path(__file__).parent


def text(name: str) -> str:
    return (_FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def names_in(folder: str) -> list[str]:
    return [f"{folder}/{path.stem}" for path in sorted((_FOLDER / folder).glob("*.sql"))]
