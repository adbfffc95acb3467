"""Printing rows as an aligned table, as CSV or as JSON."""

import csv
import json
import math
import os
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from enum import StrEnum
from io import TextIOWrapper
from pathlib import Path
from typing import Any

from sojourn.model.errors import refuse_warnings
from sojourn.report.csv_text import as_text

_WARNINGS_SHOWN = 30
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Format(StrEnum):
    """How a command prints its result."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def say(text: str = "", aside: bool = False) -> None:
    """Print a line, with control characters escaped so that no file can command the terminal.

    An `aside` goes to standard error, and so stays out of a result that is redirected.
    """
    stream = sys.stderr if aside else sys.stdout
    shown = _harmless(text)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _harmless(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match.group()).strip("'"), text)


def warn(warnings: Sequence[str], strict: bool = False) -> None:
    """Print the first warnings on standard error, and count the rest. If `strict`, raise them."""
    if strict:
        refuse_warnings(warnings)
    for warning in warnings[:_WARNINGS_SHOWN]:
        say(f"Warning: {warning}", aside=True)
    if len(warnings) > _WARNINGS_SHOWN:
        say(f"... and {len(warnings) - _WARNINGS_SHOWN} more warnings.", aside=True)


def command(words: str, workspace: Path) -> str:
    """A command for the user to type next, which works from where they are."""
    import shutil

    program = Path(sys.argv[0])
    if program.stem != "sojourn" or shutil.which("sojourn"):
        program = Path("sojourn")
    elif program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    option = "" if workspace == Path() else f" -w {quoted(str(workspace))}"
    return f"{quoted(str(program))} {words}{option}"


def quoted(path: str) -> str:
    """For the user's shell. cmd.exe knows only double quotes, which no path on Windows holds."""
    if sys.platform != "win32":
        return shlex.quote(path)
    return path if re.fullmatch(r"[\w.:\\/-]+", path) else f'"{path}"'


def use_utf_8() -> None:
    """Windows would read and write pipes and files in a code page, which lacks most letters."""
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        for stream in (sys.stdin, sys.stdout, sys.stderr):
            if isinstance(stream, TextIOWrapper) and not stream.isatty():
                # PowerShell starts what it pipes with a byte order mark.
                encoding = "utf-8-sig" if stream is sys.stdin else "utf-8"
                stream.reconfigure(encoding=encoding, errors=stream.errors)


def readable(value: object) -> str:
    """Seven significant figures for a float, without an exponent if it is of everyday size."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e7 <= abs(value) < 1e15 else f"{value + 0.0:.7g}"
    return "" if value is None else " ".join(str(value).split("\n"))


def table_lines(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    header: bool = True,
    numeric: Sequence[str] = (),
) -> list[str]:
    """Rows as aligned lines of text, with numbers and the `numeric` columns to the right.

    No cell is cut short or wrapped, whatever the width of the terminal.
    """
    justified = []
    for index, name in enumerate(columns):
        values = [row[index] for row in rows]
        cells = [readable(value) for value in values]
        width = max(map(len, [name if header else "", *cells]))
        is_number = name in numeric or any(isinstance(v, int | float | Decimal) for v in values)
        cells = [name, "-" * width, *cells] if header else cells
        justified.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    return ["  ".join(line).rstrip() for line in zip(*justified, strict=True)]


def say_indented(lines: Iterable[str]) -> None:
    """Print lines, each set in by two spaces."""
    say("\n".join(f"  {line}" for line in lines))


def print_rows(columns: Sequence[str], rows: Sequence[Sequence[Any]], form: Format) -> None:
    """Print a result. A table rounds its numbers; CSV and JSON keep every digit."""
    if form is Format.TABLE:
        say("\n".join(table_lines(columns, rows)))
    elif form is Format.JSON:
        print_json(as_records(columns, rows))
    else:
        _print_csv([as_text(value) for value in row] for row in [columns, *rows])


def _print_csv(rows: Iterable[Sequence[Any]]) -> None:
    """A file or a pipe gets each character as it is. A terminal gets control characters escaped."""
    if sys.stdout.isatty():
        rows = ([cell if cell is None else _harmless(str(cell)) for cell in row] for row in rows)
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    sys.stdout.flush()


def as_records(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[dict[str, Any]]:
    """Each row as a dictionary. A repeated column name gets a suffix, so that no value is lost."""
    names: list[str] = []
    for column in columns:
        name, count = column, 0
        while name in names or (count and name in columns):
            count += 1
            name = f"{column}_{count}"
        names.append(name)
    return [dict(zip(names, row, strict=True)) for row in rows]


def print_json(content: object) -> None:
    """Print strict JSON, in which infinity and NaN become null."""
    print(json.dumps(_strict(content), indent=2, default=str), flush=True)


def _strict(value: object) -> object:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, Decimal):
        return float(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
