"""Finds the table in a file: its header, its body, and the rows that the user asked for."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.settings import Name, Settings, as_list, display
from sojourn.reading.files import InputFile
from sojourn.reading.numbers import Mark, NumberStyle
from sojourn.reading.sheets import Row, Sheet, layouts, plain

_NUMBER_LIKE = re.compile(r"[-+−–—.,%\deE ]*\d[-+−–—.,%\deE ]*")
_BAND_LIKE = re.compile(r"\d ?(\+|(and|or|&) (over|above|older))|(over|above) \d", re.IGNORECASE)


Parts = Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(as_list)]


class TableEntry(Settings):
    """The keys with which any TOML file points to a table."""

    table: Name = Field(description="The file, relative to the workspace.")
    column: Name | None = Field(None, description="Needed if there are several to choose from.")
    sheet: Name | None = None
    part: Parts = Field([], description="Which of the file's tables, counting from 1.")
    where: dict[str, str | float] = Field({}, description="Keep only rows with these values.")
    scale: float = Field(1.0, ge=0, description="Multiplies each cell: 0.001 if per 1,000.")
    decimal: Mark | None = Field(None, description="Needed only if the numbers leave it unclear.")


@dataclass(frozen=True)
class Table:
    file: InputFile
    sheet: str | None
    header_row: int
    header: list[str]
    rows: list[Row]  # each as wide as the header
    separator: str
    decimal: Mark | None
    _styles: dict[int, NumberStyle] = field(default_factory=dict, compare=False)
    part: int | None = None
    warnings: tuple[str, ...] = ()

    @property
    def header_style(self) -> NumberStyle:
        return NumberStyle.of(self.header, [], self.separator)

    def group(self, column: int) -> str:
        return ""

    def file_row(self, row: int, column: int) -> int:
        return row

    def style(self, column: int) -> NumberStyle:
        if self.decimal:
            return NumberStyle(frozenset([self.decimal]), has_thousands=True)
        if column not in self._styles:
            everything = (cell for _, cells in self.rows for cell in cells)
            own = [cells[column] for _, cells in self.rows]
            self._styles[column] = NumberStyle.of(own, everything, self.separator)
        return self._styles[column]

    def location(self, row: int | None = None, column: int | None = None) -> str:
        parts = [
            f'sheet "{self.sheet}"' if self.sheet else "",
            f"row {row}" if row else "",
            f'column "{self.header[column]}"' if column is not None else "",
        ]
        return ", ".join(filter(None, parts))

    def place(self, row: int | None = None, column: int | None = None) -> str:
        return ", ".join(filter(None, [self.file.path, self.location(row, column)]))

    def find(self, *names: str) -> int | None:
        """The column with one of these names, with or without a note such as "(years)"."""
        wanted = set(map(plain, names))
        found = [i for i, name in enumerate(self.header) if plain(name) in wanted]
        found = found or [i for i, name in enumerate(self.header) if _stem(name) in wanted]
        if len(found) > 1:
            raise InputError(
                f'{self.place(self.header_row)}: {len(found)} columns could be "{names[0]}". '
                "Give each its own name."
            )
        return found[0] if found else None

    def column(self, name: str) -> int:
        if (found := self.find(name)) is None:
            raise InputError(
                f'{self.place(self.header_row)}: there is no column "{name}". '
                + suggest(name, filter(None, self.header))
            )
        return found

    def others(self, taken: Collection[int | None]) -> list[int]:
        return [i for i, name in enumerate(self.header) if name and i not in taken]

    def value_column(self, name: str | None, taken: Collection[int | None]) -> int:
        """The named column, or else the only one that is not `taken`."""
        if name is not None:
            if (found := self.column(name)) in taken:
                raise InputError(
                    f"{self.place(column=found)}: this labels the rows, and holds no rates. "
                    + suggest("", (self.header[i] for i in self.others(taken)))
                )
            return found
        if len(others := self.others(taken)) != 1:
            raise InputError(
                f"{self.place(self.header_row)}: it is not clear which column holds the rates. Add "
                f'column = "...". {suggest("", (self.header[i] for i in others))}'
            )
        return others[0]


def read_table(file: InputFile, entry: TableEntry, axes: Collection[str], least: int = 2) -> Table:
    """The table whose header names one of `axes`, less its titles, footnotes and empty rows.

    It has at `least` that many columns.
    """
    for sheet in layouts(file, entry.sheet):
        if (start := _header_index(sheet, axes, least)) is not None:
            if sheet.fault:
                raise InputError(sheet.fault)
            return _selected(_table(file, sheet, start, entry, axes), entry)
    raise InputError(
        f"{file.path}: no header row was found. Start the table with a row that names its columns, "
        f'one of them "{next(iter(axes))}".'
    )


def read_tables(file: InputFile, entry: TableEntry, axes: Collection[str]) -> list[Table]:
    return [read_table(file, entry, axes)]


def check_parts(parts: list[int], count: int, place: str) -> None:
    if any(part > count for part in parts):
        raise InputError(f"{place}: this holds {count} table(s). Give part a number up to that.")


def _stem(name: str) -> str:
    return plain(re.sub(r"\s*[(\[\\].*", "", name))


def _header_index(sheet: Sheet, axes: Collection[str], least: int) -> int | None:
    """The last row that names an axis before the numbers start, since a title may name one too."""
    found = None
    for index, (_, cells) in enumerate(sheet.rows):
        filled = [cell for cell in cells if cell]
        if len(filled) < least or filled[0].startswith("#"):
            continue
        if found is not None and re.match(r"[-+.]?\d", filled[0]):
            break
        if any(_stem(cell) in axes for cell in filled):
            numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled)
            if found is None or not numbers or _stem(filled[0]) in axes:
                found = index
    return found


def _table(
    file: InputFile, sheet: Sheet, start: int, entry: TableEntry, axes: Collection[str]
) -> Table:
    header_row, header = sheet.rows[start]
    body = [row for row in sheet.rows[start + 1 :] if not _is_comment(row[1], header, axes)]
    while body and _is_footnote(body[-1][1], sheet.separator):
        body.pop()
    padded = [(number, (row + [""] * len(header))[: len(header)]) for number, row in body]
    table = Table(file, sheet.name, header_row, header, padded, sheet.separator, entry.decimal)
    problems = Problems()
    named = max(i for i, name in enumerate(header) if name) + 1
    for number, row in body:
        # Either fault may have moved values into the wrong columns.
        if sheet.separator and (any(row[named:]) or len(row) < named):
            problems.add(
                f"{table.place(number)}: this row has {len(row)} cells, but the header has "
                f"{named}. Give every row one cell for each column, and write decimals with a "
                "point if commas separate the cells."
            )
    if not body:
        problems.add(f"{table.place(header_row)}: there are no rows below the header. Add them.")
    problems.raise_any()
    return table


def _is_comment(cells: list[str], header: list[str], axes: Collection[str]) -> bool:
    starts_with_axis = _stem(header[0]) in axes
    return starts_with_axis and cells[0].startswith("# ")


def _is_footnote(cells: list[str], separator: str) -> bool:
    """Words below the table. A row that may stand for an age is data, however odd."""
    filled = [" ".join(cells)] if separator == " " else [cell for cell in cells if cell]
    if re.match(r"(sources?|notes?)\b", filled[0], re.IGNORECASE):
        return True
    if any(map(_NUMBER_LIKE.fullmatch, filled)) or _BAND_LIKE.search(filled[0]):
        return False
    is_sentence = len(re.findall(r"[^\W\d_]{2,}", filled[0])) >= 3
    return is_sentence or not re.search(r"\d", "".join(filled))


def _selected(table: Table, entry: TableEntry) -> Table:
    rows = table.rows
    for name, wanted in entry.where.items():
        column = table.column(name)
        if wanted != "" and (blank := [number for number, cells in rows if not cells[column]]):
            raise InputError(
                f"{table.place(blank[0], column)}: this cell is empty, so it is not clear whether "
                "the row is wanted. Fill in every row, and unmerge any merged cells."
            )
        if isinstance(wanted, str):
            kept = [row for row in rows if plain(row[1][column]) == plain(wanted)]
        else:
            kept = [row for row in rows if table.style(column).number(row[1][column]) == wanted]
        if not kept:
            values = dict.fromkeys(cells[column] for _, cells in rows)
            raise InputError(
                f'{table.place(column=column)}: no row has "{display(wanted)}". '
                + suggest(display(wanted), values)
            )
        rows = kept
    return replace(table, rows=rows, _styles={})
