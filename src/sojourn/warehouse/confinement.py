"""Runs a user's SQL so that it can read files and write none.

A read-only database does not stop DuckDB from writing other files, and statements can hide inside
one another. So a query first runs with DuckDB's file system turned off and its settings locked.

If it needs a file, it runs again with leave to open only the existing files that DuckDB asked for,
so it still cannot create one. DuckDB has no leave to read alone. For that step only, the query
must have none of the words with which it could overwrite one of those files.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import duckdb

from sojourn.model.errors import InputError
from sojourn.warehouse.connection import Connection, in_memory, literal, rows, template
from sojourn.warehouse.snapshots import read_only

Answer = TypeVar("Answer")

_WANTED_PATH = re.compile(r'Cannot access (?:file|directory) "(.*)" - ')
_WRITING_KEYWORDS = {"attach", "copy", "export", "import"}
_FUNCTIONS_THAT_RUN_STATEMENTS = {"import_database", "json_execute_serialized_sql"}
# DuckDB's parser takes these for spaces, and its tokeniser for part of a word. They come with text
# from a web page, or at the start of a file from Notepad.
_UNUSUAL_SPACE = re.compile(r"[\u00a0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]")
_ONLY_READS = (
    "`sojourn sql` only reads. To save a result, add --format csv and redirect it to a file."
)


def confined(
    root: Path,
    query: str,
    prepare: Callable[[Connection], None],
    run: Callable[[Connection], Answer],
) -> Answer:
    """What `run` gives for `query`, on a confined connection to a workspace's warehouse.

    `prepare` is given each such connection first. Raises `InputError` if the query would write.
    """

    def attempt(file_access: str) -> Answer:
        with read_only(root) as connection:
            prepare(connection)
            ((harmless,),) = rows(connection, "harmless_settings")
            connection.execute(file_access + template("lock_settings", harmless=_list(harmless)))
            return run(connection)

    with suppress(duckdb.PermissionException):
        return attempt(template("no_files"))
    if word := _writing_word(query):
        raise InputError(
            f'{_ONLY_READS} If {word} is the name of a column, write it in quotes: "{word}".'
        )
    allowed: list[str] = []
    with TemporaryDirectory(prefix="sojourn-") as spill:  # for a query too large for memory
        while True:
            try:
                return attempt(template("some_files", paths=_list(allowed), spill=literal(spill)))
            except duckdb.PermissionException as refusal:
                allowed += _wanted_paths(refusal, allowed)


def _wanted_paths(refusal: Exception, allowed: list[str]) -> list[str]:
    """The path or pattern that DuckDB was refused, and the existing files that it stands for."""
    match = _WANTED_PATH.search(str(refusal))
    if match is None or match[1] in allowed or "://" in match[1]:
        raise InputError(_ONLY_READS) from None
    wanted = match[1]
    # DuckDB takes only one ** in a pattern, and on Windows will not look for files under a file.
    patterns = [wanted] if "**" in wanted or Path(wanted).is_file() else [wanted, f"{wanted}/**"]
    with in_memory() as connection:
        files = [file for (file,) in rows(connection, "matching_files", patterns=patterns)]
    if not files:
        raise InputError(
            f'The query failed. There is no file "{wanted}", and `sojourn sql` only reads. A path '
            "starts from the folder that you are in."
        ) from None
    return [wanted, *files]


def _writing_word(query: str) -> str | None:
    """The first with which the query could overwrite a file."""
    query = _UNUSUAL_SPACE.sub(" ", query)
    encoded = query.encode()  # DuckDB counts bytes
    for start, kind in duckdb.tokenize(query):
        if word := re.match(rb'"?(\w+)', encoded[start : start + 64]):
            name = word[1].decode().lower()
            is_keyword = kind == duckdb.token_type.keyword
            if name in (_WRITING_KEYWORDS if is_keyword else _FUNCTIONS_THAT_RUN_STATEMENTS):
                return name
    return None


def _list(texts: list[str]) -> str:
    return f"[{', '.join(map(literal, texts))}]"
