"""A table in a file: its columns by name, and the place of each cell."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Annotated

from pydantic import BeforeValidator, Field

from sojourn.model.errors import InputError, suggest
from sojourn.model.settings import Name, Settings, as_list
from sojourn.reading.cells.names import letters, plain, stem, tidy
from sojourn.reading.cells.numbers import Mark, NumberStyle
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Row

Parts = Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(as_list)]
Wanted = str | float | list[str | float]
# These keys are the same for rates, for experience and for records.
TablePath = Annotated[Name, Field(description="The file, relative to the workspace.")]
SheetName = Annotated[
    Name | None, Field(description="Of a workbook. Default: the only one with numbers.")
]
DecimalMark = Annotated[
    Mark | None, Field(description="Needed only if the numbers leave it unclear.")
]


class TableEntry(Settings):
    """The keys with which any TOML file points to a table."""

    table: TablePath
    column: Name | None = Field(None, description="Needed if there are several to choose from.")
    sheet: SheetName = None
    part: Parts = Field([], description="Which of the file's tables, counting from 1.")
    where: dict[str, Wanted] = Field({}, description="Keep only rows with these values.")
    scale: float = Field(1.0, ge=0, description="Multiplies each cell: 0.001 if per 1,000.")
    decimal: DecimalMark = None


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
            return NumberStyle.stated(self.decimal)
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

    def column_location(self, column: int) -> str:
        return f"{self.location(column=column)}, rows {self.rows[0][0]}-{self.rows[-1][0]}"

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
