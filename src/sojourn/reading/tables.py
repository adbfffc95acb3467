"""A table in a file: its columns by name, the place of each cell, and the rows that are wanted."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Annotated

from pydantic import BeforeValidator, Field

from sojourn.model.errors import InputError, located, suggest
from sojourn.model.settings import Name, Settings, as_list
from sojourn.reading.blocks import Block, find_blocks
from sojourn.reading.files import InputFile
from sojourn.reading.names import letters, plain, stem, tidy
from sojourn.reading.numbers import Mark, NumberStyle
from sojourn.reading.row_labels import matching
from sojourn.reading.rows import Row, Sheet
from sojourn.reading.sheets import layouts
from sojourn.reading.unsettled import Unsettled

_SAMPLED = 200  # rows

Parts = Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(as_list)]
Wanted = str | float | list[str | float]


class NoHeader(InputError):
    """No row names any of the columns that were looked for."""


class TableEntry(Settings):
    """The keys with which any TOML file points to a table."""

    table: Name = Field(description="The file, relative to the workspace.")
    column: Name | None = Field(None, description="Needed if there are several to choose from.")
    sheet: Name | None = Field(
        None, description="Of a workbook. Default: the only one with numbers."
    )
    part: Parts = Field([], description="Which of the file's tables, counting from 1.")
    where: dict[str, Wanted] = Field({}, description="Keep only rows with these values.")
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
    part: int | None = None  # if the file or the sheet holds several
    caption: str = ""
    groups: Sequence[str] = ()  # for each column, the heading that spans it
    notes: Sequence[Row] = ()  # titles and footnotes
    left: int = 0  # the sheet's column in which it starts
    repeated: frozenset[str] = frozenset()  # headings that its row of the sheet has twice
    hides_percentages: bool = False
    unfiltered: Sequence[Row] = ()  # every row shows how numbers are written, wanted or not
    warnings: tuple[str, ...] = ()

    def style(self, column: int) -> NumberStyle:
        if self.decimal:
            return NumberStyle(frozenset([self.decimal]), has_thousands=True)
        if column not in self._styles:
            rows = self.unfiltered or self.rows
            everything = (cell for _, cells in rows for cell in cells)
            own = [cells[column] for _, cells in rows]
            self._styles[column] = NumberStyle.of(own, everything, self.separator)
        return self._styles[column]

    @cached_property
    def header_style(self) -> NumberStyle:
        if self.decimal:
            return self.style(0)
        everything = (cell for _, cells in self.rows for cell in cells)
        return NumberStyle.of(self.header, everything, self.separator)

    def group(self, column: int) -> str:
        return self.groups[column] if column < len(self.groups) else ""

    def file_row(self, row: int, column: int) -> int:
        return row

    def name(self, column: int) -> str:
        """A name by which `find` knows this column from any other."""
        heading = self.header[column]
        if len(self._matches([heading])) == 1:
            return heading
        with_group = f"{self.group(column)} {heading}"
        if self.group(column) and self._matches([with_group]) == [column]:
            return with_group
        return f"{heading} [{letters(self.left + column)}]"

    def location(self, row: int | None = None, column: int | None = None) -> str:
        parts = [f'sheet "{self.sheet}"' if self.sheet else "", f"row {row}" if row else ""]
        if column is not None:
            heading = self.header[column]
            is_repeated = plain(heading) in self.repeated
            parts.append(f'column "{heading}"' + f" [{letters(self.left + column)}]" * is_repeated)
        return ", ".join(filter(None, parts))

    def place(self, row: int | None = None, column: int | None = None) -> str:
        return ", ".join(filter(None, [self.file.path, self.location(row, column)]))

    @cached_property
    def _by_name(self) -> list[dict[str, list[int]]]:
        """The columns under each spelling of their names, the strictest spelling first."""
        found: list[dict[str, list[int]]] = [{}, {}, {}, {}]
        for index, name in enumerate(self.header):
            spellings = (
                [plain(name), plain(f"{name} [{letters(self.left + index)}]")],
                [stem(name)],
                [_squeezed(f"{self.group(index)} {each}") for each in (name, stem(name))],
                [_squeezed(name)],
            )
            for names, own in zip(found, spellings if name else (), strict=False):
                for each in set(own):
                    names.setdefault(each, []).append(index)
        return found

    def _matches(self, names: Sequence[str]) -> list[int]:
        for known, wanted in zip(self._by_name, _spellings(tuple(names)), strict=True):
            if found := {index for name in known.keys() & wanted for index in known[name]}:
                return sorted(found)
        return []

    def has(self, name: str) -> bool:
        return bool(self._matches([name])) or plain(name) in map(plain, self.groups)

    def find(self, *names: str) -> int | None:
        """The column with one of these names, with or without a note such as "(years)"."""
        found = self._matches(names)
        if len(found) > 1:
            choices = " or ".join(f'"{self.name(index)}"' for index in found[:10])
            raise InputError(
                f'{self.place(self.header_row)}: {len(found)} columns could be "{names[0]}". '
                f"Give each its own name; or, in column or where, write {choices}."
            )
        return found[0] if found else None

    def column(self, name: str) -> int:
        if (found := self.find(name)) is None:
            raise InputError(
                f'{self.place(self.header_row)}: there is no column "{name}". '
                + self._suggest(name, self.others(()))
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
                    + self._suggest("", self.others(taken))
                )
            return found
        if len(others := self.others(taken)) != 1:
            raise InputError(
                f"{self.place(self.header_row)}: it is not clear which column holds the rates. Add "
                f'column = "...". {self._suggest("", others)}'
            )
        return others[0]

    def _suggest(self, name: str, columns: list[int]) -> str:
        return suggest(name, (self.name(index)[:100] for index in columns[:500]))


@lru_cache(maxsize=256)
def _spellings(names: tuple[str, ...]) -> list[set[str]]:
    """What to look for among each kind of spelling in `Table._by_name`."""
    spaced, squeezed = {plain(tidy(name)) for name in names}, set(map(_squeezed, names)) - {""}
    return [spaced, spaced, squeezed, squeezed]


def _squeezed(name: str) -> str:
    """So that "Sick rate", "sick_rate" and "Sick (rate)" are one name."""
    return re.sub(r"[\s_():;]+", "", tidy(name)).casefold()


def read_table(file: InputFile, entry: TableEntry, axes: Collection[str], least: int = 2) -> Table:
    """The table whose header names one of `axes`, less its titles, footnotes and empty rows.

    It has at `least` that many columns.
    """
    tables = _chosen(find_tables(file, entry, axes, least), entry)
    if len(tables) > 1 and not _are_pages(tables):
        raise InputError(f"{tables[0].place()}: these tables differ. Give part one number.")
    return _selected(_as_one(tables), entry)


def read_tables(file: InputFile, entry: TableEntry, axes: Collection[str]) -> list[Table]:
    """As `read_table`, but `part` may choose several that have different columns."""
    tables = _chosen(find_tables(file, entry, axes), entry)
    return [
        _selected(each, entry) for each in ([_as_one(tables)] if _are_pages(tables) else tables)
    ]


def find_tables(
    file: InputFile, entry: TableEntry, axes: Collection[str], least: int = 2
) -> list[Table]:
    """Every table in the file, or on the entry's sheet, with all its rows."""
    axes = dict.fromkeys(map(stem, axes))
    first_fault = ""
    for sheet in layouts(file, entry.sheet, axes):
        place = file.path + (f', sheet "{sheet.name}"' if sheet.name else "")
        blocks = find_blocks(sheet, axes, least, place)
        first_fault = first_fault or (sheet.fault if sheet.separator != " " else "")
        if not blocks or _is_miscut(sheet, blocks[0], entry):
            continue
        if sheet.fault:
            raise InputError(sheet.fault)
        if faults := dict.fromkeys(f"{place}, {fault}" for each in blocks for fault in each.faults):
            raise InputError(*faults)
        if not blocks[0].rows:
            place += f", row {blocks[0].header_row}"
            raise InputError(f"{place}: there are no rows below the header. Add them.")
        return [_table(file, sheet, blocks, index, entry) for index in range(len(blocks))]
    if first_fault:
        raise InputError(first_fault)
    raise NoHeader(
        f"{place}: no header row was found. Start the table with a row that names its columns, "
        f'one of them "{next(iter(axes))}".'
    )


def _is_miscut(sheet: Sheet, block: Block, entry: TableEntry) -> bool:
    """The separator is only in a title, or only within the numbers of a single column."""
    if sheet.separator in ("", " "):
        return False
    if len(block.header) == 1:
        return bool(block.faults and entry.decimal)
    below = [cells for number, cells in sheet.rows[:_SAMPLED] if number > block.header_row]
    return sum(len(cells) == 1 and " " in cells[0] for cells in below) > max(1, len(below) / 2)


def _table(
    file: InputFile, sheet: Sheet, blocks: list[Block], index: int, entry: TableEntry
) -> Table:
    block = blocks[index]
    beside = (each for each in blocks if each.header_row == block.header_row)
    counts = Counter(plain(name) for each in beside for name in each.header)
    is_last = block.header_row == blocks[-1].header_row
    notes = dict([*blocks[0].titles, *block.titles, *blocks[-1].footnotes])
    if not is_last:  # those between two tables may belong to either
        notes |= dict(block.footnotes[:-1])
    table = Table(
        *(file, sheet.name, block.header_row, block.header, block.rows),
        *(sheet.separator, entry.decimal),
        part=index + 1 if len(blocks) > 1 else None,
        caption=block.caption,
        groups=block.groups,
        notes=sorted(notes.items()),
        left=block.left,
        repeated=frozenset(name for name, count in counts.items() if count > 1),
        hides_percentages=sheet.hides_percentages,
    )
    if hidden := sheet.hidden_rows and [n for n, _ in block.rows if n in sheet.hidden_rows]:
        warning = (
            f"{table.place(hidden[0])}: {len(hidden):,} hidden row(s) are read like the rest. "
            "Show them, or delete them."
        )
        return replace(table, warnings=(warning,))
    return table


def check_parts(parts: list[int], count: int, place: str) -> None:
    if any(part > count for part in parts) or len(set(parts)) < len(parts):
        raise InputError(
            f"{place}: this holds {count} table(s). Give part numbers up to that, once each."
        )


def _chosen(tables: list[Table], entry: TableEntry) -> list[Table]:
    check_parts(entry.part, len(tables), tables[0].place())
    if entry.part:
        return [tables[part - 1] for part in sorted(entry.part)]
    if len(tables) == 1 or is_one_table(tables):
        return tables
    named = [each for each in tables if entry.column and each.has(entry.column)]
    if len(named) == 1:
        return named
    if entry.column and not named:
        headings = dict.fromkeys(name for each in tables for name in each.header if name)
        raise InputError(
            f'{tables[0].place()}: there is no column "{entry.column}". '
            + suggest(entry.column, islice(headings, 500))
        )
    listed = "; ".join(
        f"part = {each.part} at {letters(each.left)}{each.header_row}"
        + (f' ("{each.caption[:80]}")' if each.caption else "")
        for each in (named or tables)[:20]
    )
    having = f' with a column "{entry.column}"' if named else ""
    raise Unsettled(
        f"{tables[0].place()}: this holds {len(named or tables)} tables{having}. Choose one: "
        f"{listed}. To join tables that follow one another, list them: part = [1, 2].",
        "part",
        [(named or tables)[0].part],
    )


def is_one_table(tables: list[Table]) -> bool:
    """Its header is repeated, as on each page of a printout, with nothing new above it."""
    captions = {each.caption for each in tables[1:]}
    return _are_pages(tables) and captions <= {"", tables[0].caption}


def _are_pages(tables: list[Table]) -> bool:
    return len({(each.left, *map(plain, each.header)) for each in tables}) == 1


def _as_one(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    notes = {number: cells for each in tables for number, cells in each.notes}
    rows = [row for each in tables for row in each.rows]
    return replace(tables[0], rows=rows, notes=sorted(notes.items()), _styles={})


def _selected(table: Table, entry: TableEntry) -> Table:
    rows, warnings = table.rows, list(table.warnings)
    for name, wanted in entry.where.items():
        column = table.column(name)
        choices = wanted if isinstance(wanted, list) else [wanted]
        counts = Counter(cells[column] for _, cells in rows)
        if "" in counts and "" not in choices:
            blank = next(number for number, cells in rows if not cells[column])
            raise InputError(
                f"{table.place(blank, column)}: this cell is empty, so it is not clear whether "
                "the row is wanted. Fill in every row."
            )
        with located(table.place(column=column)):
            kept = matching(choices, counts, table.style(column))
        # A misspelt label would drop its row, and another row would hold in its place.
        strays = [each for each, count in counts.items() if count == 1 and each not in kept]
        if 0 < len(strays) <= 2 and sum(counts[each] for each in kept) >= 3:
            number = next(number for number, cells in rows if cells[column] == strays[0])
            warnings.append(
                f'{table.place(number, column)}: only this row has "{strays[0]}", so it is left '
                "out. Check its spelling, or delete it."
            )
        rows = [row for row in rows if row[1][column] in kept]
    return replace(table, rows=rows, unfiltered=table.rows, warnings=tuple(warnings))
