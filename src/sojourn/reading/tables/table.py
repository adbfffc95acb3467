"""A table in a file: its columns by name, and the place of each cell."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from sojourn.model.errors import InputError, suggest
from sojourn.model.settings import Name, Settings, as_list
from sojourn.reading.cells.cell_ranges import check_cell_range, is_column_letter
from sojourn.reading.cells.names import letters, plain
from sojourn.reading.cells.numbers import Mark, NumberStyle, is_number_like
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.number_formats import Display, Formatting
from sojourn.reading.formats.rows import Row, is_missing
from sojourn.reading.tables.column_names import (
    IN_RECORDS,
    IN_TABLES,
    LAST_RESORT,
    ColumnHeading,
    ColumnIndex,
)

T = TypeVar("T")
ROWS_IN_FULL = 20  # of those with one fault; the rest are only listed
_RUNS_LISTED = 10_000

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
StatedRange = Annotated[
    Annotated[str, AfterValidator(check_cell_range)] | None,
    Field(description='The cells of the table, as "B4:F90". Default: it is searched for.'),
]
HeaderRows = Annotated[
    Parts | None,
    Field(description="The numbers of its rows of headings. Default: the first of the range."),
]
KeptRows = Annotated[dict[str, Wanted], Field(description="Keep only rows with these values.")]
LeftOutRows = Annotated[
    dict[str, Wanted], Field(description="Leave out each row with any of these values.")
]


class TableEntry(Settings):
    """The keys with which any TOML file points to a table."""

    table: TablePath
    column: Name | None = Field(None, description="Needed if there are several to choose from.")
    sheet: SheetName = None
    range: StatedRange = None
    header_rows: HeaderRows = None
    part: Parts = Field([], description="Which of the file's tables, counting from 1.")
    where: KeptRows = Field({})
    leave_out: LeftOutRows = Field({})
    scale: float = Field(1.0, ge=0, description="Multiplies each cell: 0.001 if per 1,000.")
    decimal: DecimalMark = None

    @property
    def is_scaled(self) -> bool:
        """Whether `scale` is stated, even as 1."""
        return "scale" in self.model_fields_set


@dataclass(frozen=True, kw_only=True, eq=False)
class TableHead:
    """All of a table but its body, which `Table` holds as rows and `RecordCells` as columns.

    Rows are numbered as in the file, from 1. Columns are positions in `header`, from 0.
    """

    file: InputFile
    sheet: str | None
    header_row: int
    header: list[str]
    separator: str
    decimal: Mark | None  # if the entry states it
    holds_records: bool = False
    groups: Sequence[str] = ()  # for each column, the heading that spans it
    notes: Sequence[Row] = ()  # titles and footnotes
    left: int = 0  # the sheet's column in which it starts
    repeated: frozenset[str] = frozenset()  # headings that its row of the sheet has twice
    hidden_rows: frozenset[int] = frozenset()
    formatting: Formatting = field(default_factory=Formatting)
    is_private: bool = False  # what lies outside its used columns must not be quoted

    def displays(self, column: int) -> Mapping[Display, Sequence[int]]:
        """The rows of the sheet in which a column has each number format that is not plain."""
        return self.formatting.displays.get(self.left + column, {})

    def group(self, column: int) -> str:
        return self.groups[column] if column < len(self.groups) else ""

    def letter(self, column: int) -> str:
        """As a spreadsheet names the column."""
        return letters(self.left + column)

    def location(self, row: int | None = None, column: int | None = None) -> str:
        """Where a row, a column or a cell is within its file."""
        parts = [f'sheet "{self.sheet}"' if self.sheet else "", f"row {row}" if row else ""]
        if column is not None:
            heading = self.header[column]
            letter = f" [{self.letter(column)}]" if plain(heading) in self.repeated else ""
            is_headed = heading and not is_column_letter(heading)
            parts.append(
                f'column "{heading}"{letter}' if is_headed else f"column {self.letter(column)}"
            )
        return ", ".join(filter(None, parts))

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """The file's path and then the `location`, with which a message starts."""
        return ", ".join(filter(None, [self.file.path, self.location(row, column)]))

    def row_faults(
        self, rows: Sequence[int], column: int | None, faults: Iterable[str]
    ) -> list[str]:
        """A problem for each of the first `rows`, from its own fault, and one to list the rest."""
        described = zip(rows[:ROWS_IN_FULL], faults, strict=False)
        problems = [f"{self.place(row, column)}: {fault}" for row, fault in described]
        if rest := rows[ROWS_IN_FULL:]:
            problems.append(self.more_rows(rest, column))
        return problems

    def more_rows(self, rows: Iterable[int], column: int | None, like: int | None = None) -> str:
        """A problem that lists sorted rows, as "3, 7-12", whose fault is described already."""
        runs: list[range] = []
        for row in rows:
            if runs and runs[-1].stop == row:
                runs[-1] = range(runs[-1].start, row + 1)
            else:
                runs.append(range(row, row + 1))
        listed = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:_RUNS_LISTED]]
        if len(runs) > _RUNS_LISTED:
            listed.append("...")
        same = "the same fault" + (f" as row {like}" if like else "")
        count = sum(map(len, runs))
        return (
            f"{self.place(column=column)}: {count:,} more row(s) have {same}: {', '.join(listed)}."
        )

    def hidden_row_warnings(self, rows: Iterable[int]) -> list[str]:
        """Of `rows`, those that the workbook hides may be ones that its user thinks are out."""
        if not (hidden := self.hidden_rows and sorted(self.hidden_rows.intersection(rows))):
            return []
        return [
            f"{self.place(hidden[0])}: {len(hidden):,} hidden row(s) are read like the rest. "
            "Delete them; or show them, or give a range that takes them in, to confirm."
        ]

    @cached_property
    def _headings(self) -> list[ColumnHeading]:
        return [
            ColumnHeading(text, self.group(i), self.letter(i)) for i, text in enumerate(self.header)
        ]

    @cached_property
    def _index(self) -> ColumnIndex:
        return ColumnIndex(self._headings, IN_RECORDS if self.holds_records else IN_TABLES)

    def name(self, column: int) -> str:
        """A name by which `find` knows this column from any other; in records, its heading."""
        heading = self.header[column] or f"[{self.letter(column)}]"
        if self.holds_records or len(self._index.matches([heading])) == 1:
            return heading
        with_group = f"{self.group(column)} {heading}"
        if self.group(column) and self._index.matches([with_group]) == [column]:
            return with_group
        return f"{heading} [{self.letter(column)}]"

    def has(self, name: str) -> bool:
        """Whether a column, or a heading that spans some, has this name."""
        return bool(self._index.matches([name])) or plain(name) in map(plain, self.groups)

    def matching(self, *names: str) -> list[int]:
        """Every column that `find` could take for any of these names."""
        return self._index.matches(names)

    def find(self, *names: str) -> int | None:
        """The one column with any of these names, with or without a note such as "(years)"."""
        return self._only(self._index.matches(names), names[0])

    def find_first(self, names: Iterable[str]) -> int | None:
        """As `find`, for the first of `names` that any column has."""
        return next((column for column in map(self.find, names) if column is not None), None)

    def column(self, *names: str, remedy: str = "") -> int:
        """As `find_first`, for a column that must be there."""
        column = self.find_first(names)
        if column is None:
            column = self._only(ColumnIndex(self._headings, LAST_RESORT).matches(names), names[0])
        if column is None:
            # Records list them all, since the nearest to one date's name is often another date.
            choices = self._suggest("" if self.holds_records else names[0], self.others(()))
            raise InputError(
                f'{self.place(self.header_row)}: there is no column "{names[0]}". {remedy}{choices}'
            )
        return column

    def others(self, taken: Collection[int | None]) -> list[int]:
        """The columns that have a heading, less those `taken`."""
        return [i for i, name in enumerate(self.header) if name and i not in taken]

    def _only(self, columns: list[int], name: str) -> int | None:
        if len(columns) > 1:
            choices = " or ".join(f'"{self.name(column)}"' for column in columns[:10])
            otherwise = (
                ""
                if self.holds_records
                else f"; or write {choices} in column, where, age_column or duration_column"
            )
            raise InputError(
                f'{self.place(self.header_row)}: {len(columns)} columns could be "{name}". '
                f"Give each its own name{otherwise}."
            )
        return columns[0] if columns else None

    def _suggest(self, name: str, columns: list[int]) -> str:
        return suggest(name, (self.name(column)[:100] for column in columns[:500]))


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(TableHead):
    """A table with its rows of text."""

    rows: list[Row]  # each as wide as the header
    part: int | None = None  # if the file or the sheet holds several
    caption: str = ""
    unfiltered: Sequence[Row] = ()  # every row shows how numbers are written, wanted or not
    warnings: tuple[str, ...] = ()
    styles: dict[int, NumberStyle] = field(default_factory=dict)  # of the columns read so far

    def style(self, column: int) -> NumberStyle:
        """How the numbers in a column are written."""
        if column not in self.styles:
            rows = self.unfiltered or self.rows
            self.styles[column] = self._style_of((cells[column] for _, cells in rows), rows)
        return self.styles[column]

    @cached_property
    def header_style(self) -> NumberStyle:
        """How numbers among the headings are written."""
        return self._style_of(self.header, self.rows)

    def _style_of(self, texts: Iterable[str], rows: Sequence[Row]) -> NumberStyle:
        every_cell = (cell for _, cells in rows for cell in cells)
        return NumberStyle.of(texts, every_cell, self.separator, self.decimal)

    def read_texts(
        self, column: int, texts: Iterable[str], read: Callable[[str, NumberStyle], T]
    ) -> tuple[dict[str, T], dict[str, str]]:
        """What `read` makes of each text, in a column's style; and the fault of each it refuses."""
        style, values, faults = self.style(column), {}, {}
        for text in set(texts):
            try:
                values[text] = read(text, style)
            except InputError as error:
                faults[text] = str(error)
        return values, faults

    def read_column(self, column: int, read: Callable[[str, NumberStyle], T]) -> list[T]:
        """What `read` makes of each row's cell."""
        texts = [cells[column] for _, cells in self.rows]
        values, faults = self.read_texts(column, texts, read)
        if faults:
            numbered = zip(self.rows, texts, strict=True)
            by_row = {row: faults[text] for (row, _), text in numbered if text in faults}
            raise InputError(*self.row_faults(list(by_row), column, by_row.values()))
        return [values[text] for text in texts]

    def file_row(self, row: int, column: int) -> int:
        """The line of the file that holds a cell: `row`, except in a published table."""
        return row

    def column_location(self, column: int) -> str:
        (first, _), (last, _) = self.rows[0], self.rows[-1]
        return f"{self.location(column=column)}, rows {first}-{last}"

    def holds_remarks(self, column: int) -> bool:
        """Whether a column has words, and nothing that is a number or could stand for one."""
        texts = {cells[column] for _, cells in self.unfiltered or self.rows} - {""}
        return bool(texts) and not any(is_number_like(text) or is_missing(text) for text in texts)

    def value_column(self, name: str | None, taken: Collection[int | None]) -> int:
        """The named column, or else the only one that is neither `taken` nor of remarks."""
        if name is not None:
            if (column := self.column(name)) in taken:
                raise InputError(
                    f"{self.place(column=column)}: this labels the rows, and holds no rates. "
                    + self._suggest("", self.others(taken))
                )
            return column
        others = self.others(taken)
        others = [column for column in others if not self.holds_remarks(column)] or others
        if len(others) != 1:
            raise InputError(
                f"{self.place(self.header_row)}: it is not clear which column holds the rates. Add "
                f'column = "...". {self._suggest("", others)}'
            )
        return others[0]
