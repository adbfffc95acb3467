"""The keys that say what each column of a file of records, or a table of experience, is for."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from math import inf, isfinite
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sojourn.model.errors import InputError, suggest
from sojourn.model.settings import Names, Settings, as_list, is_number
from sojourn.reading.cells.cell_ranges import is_column_letter
from sojourn.reading.cells.names import tidy
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.tables.table import TableHead

# The keys that say where a file's cells are, and how they are written.
LAYOUT_KEYS = ("table", "sheet", "range", "header_rows", "decimal")


def _as_stated(value: object) -> object:
    """TOML's bare inf stands for the text that a file would hold."""
    if value == inf:
        return "inf"
    is_finite = isfinite(value) if isinstance(value, float) else is_number(value)
    if not (is_finite or isinstance(value, str | date)) or isinstance(value, datetime):
        raise ValueError("this is no value for a cell. Give a number, a date, or text in quotes")
    return value


StatedValue = Annotated[str | float | date, BeforeValidator(_as_stated)]
# What may be so of a file, but is as often a mistake. Each is warned of until it is confirmed.
Doubt = Literal[
    "one currency",
    "anniversary today",
    "terms start today",
    "repeated rows",
    "short sicknesses",
    "shared dates",
    "quiet ends",
    "some claims",
    "own expiry dates",
    "claims outlast policies",
    "exits after claims",
    "claims are exposed",
    "no totals",
    "events are counted",
    "scales are complete",
    "unused values",
    "similar values",
]


class Confirmable(str):
    """A warning that `confirm` settles, from a reader that also serves files with no such key."""

    doubt: Doubt

    @classmethod
    def of(cls, doubt: Doubt, warning: str) -> "Confirmable":
        confirmable = cls(warning)
        confirmable.doubt = doubt
        return confirmable


class ColumnKeys(Settings):
    columns: dict[str, str] = Field(
        {}, description='The file\'s heading for each of our names; or "" if it has none.'
    )
    ignore: Literal["others"] | Names = Field(
        [], description='The headings of columns that are meant to go unread; or "others".'
    )
    store: Literal["whole file", "used columns"] = Field(
        "whole file", description='"used columns" keeps the others out of the warehouse.'
    )
    defaults: dict[str, StatedValue] = Field(
        {}, description="For one of our names, its value wherever the file gives none."
    )
    codes: dict[str, dict[str, StatedValue]] = Field(
        {}, description="For one of our names, what some of its cells stand for."
    )
    confirm: Annotated[list[Doubt], BeforeValidator(as_list)] = Field(
        [], description="What a warning has doubted, and is so."
    )

    @property
    def wants_trimming(self) -> bool:
        return self.store == "used columns"

    def check_names(self, document: Document, at: KeyPath, known: Collection[str]) -> None:
        """Refuse any key whose names are not among those that are read here."""
        check_names(document, at, self, dict.fromkeys(("columns", "defaults", "codes"), known))

    def unconfirmed(self, warnings: Iterable[str]) -> Iterator[str]:
        """The warnings that `confirm` does not settle. Any that it could settle then say so."""
        for warning in warnings:
            if not isinstance(warning, Confirmable):
                yield warning
            elif warning.doubt not in self.confirm:
                yield f"{warning} {how_to_confirm(warning.doubt)}"

    def meanings(self, name: str) -> dict[str, StatedValue]:
        """What a column's cells stand for, by their text in lower case."""
        codes = {tidy(cell).lower(): value for cell, value in self.codes.get(name, {}).items()}
        if name not in self.defaults:
            return codes
        default = self.defaults[name]
        return {"": default} | {cell: default if to == "" else to for cell, to in codes.items()}


def check_names(
    document: Document, at: KeyPath, entry: Settings, known: Mapping[str, Collection[str]]
) -> None:
    """`known` has, for each key of the entry, the columns that it may speak of."""
    problems = [
        f'{document.place(*at, key, name)}: "{name}" is not a column that {key} can speak of '
        f"here. {suggest(name, names)} Our name goes on the left of the =."
        for key, names in known.items()
        for name in getattr(entry, key)
        if name not in names
    ]
    if problems:
        raise InputError(*problems)


def listed_to_ignore(table: TableHead, entry: ColumnKeys) -> set[int]:
    """The columns that `ignore` names. None of them is read, whatever its heading."""
    names = [] if isinstance(entry.ignore, str) else entry.ignore
    return {column for name in names for column in table.matching(name)}


def mapped_column(table: TableHead, entry: ColumnKeys, name: str) -> int | None:
    """The column that the entry's `columns` gives for one of our names."""
    heading = entry.columns[name]
    if not heading:
        return None
    column = the_only(table, table.matching(heading), name)
    if column is None:
        remedy = f'Give its heading with columns = {{ {toml_key(name)} = "..." }}. '
        column = table.column(heading, remedy=remedy)
    if column in listed_to_ignore(table, entry):
        raise InputError(
            f"{table.place(column=column)}: columns reads this as {name}, but ignore lists it. "
            "Take it out of one."
        )
    return column


def check_header_is_known(
    table: TableHead, entry: ColumnKeys, header_rows: list[int] | None, read: Collection[str]
) -> None:
    """If no column is known by its heading, the row that was taken for them may be a record."""
    by_letter = all(is_column_letter(entry.columns.get(name, "")) for name in read)
    if by_letter and header_rows is None and table.header_row:  # Parquet's is row 0
        raise InputError(
            f"{table.place(table.header_row)}: every column is named by its letter, so nothing "
            f"shows that this row holds headings. If it does, set header_rows = "
            f"{table.header_row}. If there are none, set header_rows = []."
        )


def the_only(table: TableHead, columns: Sequence[int], name: str) -> int | None:
    """The one of `columns`, all of which have a heading that could mean our `name`."""
    if len(columns) > 1:
        letters = " or ".join(f'"[{table.letter(column)}]"' for column in columns[:10])
        raise InputError(
            f'{table.place(table.header_row)}: {len(columns)} columns could be "{name}". Choose '
            f"one by its letter: columns = {{ {toml_key(name)} = {letters} }}."
        )
    return columns[0] if columns else None


def without_headings(table: TableHead, columns: Collection[int]) -> TableHead:
    """The same table, in which no heading leads to any of `columns`."""
    header = ["" if column in columns else text for column, text in enumerate(table.header)]
    return replace(table, header=header) if columns else table


def how_to_supply(name: str) -> str:
    """The remedy for a column that is needed, and is not there."""
    key = toml_key(name)
    return (
        f'Give its heading with columns = {{ {key} = "..." }}, or one value for every row with '
        f"defaults = {{ {key} = ... }}."
    )


def how_to_confirm(doubt: Doubt) -> str:
    """The last sentence of a warning."""
    return f'If it is as you mean, add confirm = ["{doubt}"] to the keys of this file.'


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else f'"{name}"'
