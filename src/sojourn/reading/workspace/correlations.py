"""Reads a table of correlations: whole, or as either triangle, with its risks in any order."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sojourn.model.errors import InputError, Problems, suggest
from sojourn.model.lineage import note
from sojourn.model.settings import display
from sojourn.model.units import Array
from sojourn.reading.cells.names import squeezed
from sojourn.reading.cells.numbers import EITHER_MARK, NumberStyle
from sojourn.reading.formats.documents import Document, exact
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.inputs import Inputs
from sojourn.reading.tables.cell_formats import format_warnings
from sojourn.reading.tables.header_rows import Sought
from sojourn.reading.tables.search import read_table
from sojourn.reading.tables.table import Table, TableEntry

_BLANKS = ("", "-", "–", "—")
_ROUNDING = 1e-9

Pair = frozenset[str]  # of names, squeezed


class _Correlation(NamedTuple):
    value: float
    row: int
    column: int


@dataclass(frozen=True)
class Correlations:
    """Symmetric and positive semi-definite. Names match whatever their case and spacing."""

    names: Mapping[str, str]  # each risk's, squeezed and as the table spells it
    values: Mapping[Pair, float]
    keys: Mapping[Pair, str]
    option_keys: frozenset[str]

    def keys_among(self, risks: Collection[str]) -> frozenset[str]:
        pairs = combinations(map(squeezed, risks), 2)
        return self.option_keys.union(self.keys[frozenset(pair)] for pair in pairs)

    def among(self, risks: Sequence[str]) -> Array:
        """The matrix for these risks, in their order."""
        note(self.keys_among(risks))
        return _matrix(self.values, list(map(squeezed, risks)))

    def besides(self, risks: Collection[str]) -> list[str]:
        """The table's other risks, in an order that does not depend on its layout."""
        return [self.names[name] for name in sorted(self.names.keys() - set(map(squeezed, risks)))]


def read_correlations(
    document: Document, at: KeyPath, entry: TableEntry, inputs: Inputs, risks: Collection[str]
) -> Correlations:
    """The table to which `document` points `at` a path. It must have each of `risks`."""
    if entry.column is not None:
        raise InputError(f"{document.place(*at, 'column')}: every column is read. Remove this.")
    file = inputs.file(entry.table, document.place(*at))
    remedy = 'Head the first column "risk", and each of the others with the name of a risk.'
    sought = Sought(["risk", *risks], holds_records=True, remedy=remedy)
    table = read_table(file, entry, sought)
    inputs.warn(*table.warnings)
    chosen_by = set(map(table.column, [*entry.where, *entry.leave_out]))
    side = _side(table, risks, chosen_by)
    names = _row_names(table, side)
    columns = _columns(table, side, {*names, *map(squeezed, risks)})
    names |= {name: table.header[column] for name, column in columns.items() if name not in names}
    for column in sorted(set(range(len(table.header))) - {side, *columns.values(), *chosen_by}):
        if any(cells[column] for _, cells in table.rows):
            inputs.warn(
                f"{table.place(column=column)}: this is not read, as no row and no risk of the "
                "study has its name. Mend its heading, or leave it out with range."
            )
    if missing := [risk for risk in risks if squeezed(risk) not in names]:
        raise InputError(
            *(
                f'{table.place()}: there is no risk "{risk}". Give it a row and a column, or '
                f"rename it in the study. {suggest(risk, names.values())}"
                for risk in missing
            )
        )
    for column in columns.values():
        inputs.warn(*format_warnings(table, column, entry))
    cells = _pairs(table, side, columns, entry)
    _check_whole(table, cells, names)
    keys = {}
    for pair, (value, row, column) in cells.items():
        name, location = " and ".join(sorted(pair)), table.location(row, column)
        source = document.column_source(at, name, file, location, display(value), exact(value))
        keys[pair] = inputs.add(source)
    values = {pair: cell.value for pair, cell in cells.items()}
    return Correlations(
        names, values, keys, inputs.add_table_options(document, at, entry, "correlations")
    )


def _side(table: Table, risks: Collection[str], chosen_by: Collection[int]) -> int:
    """The column that names the rows: the one headed "risk", or else the first to name a risk."""
    if (headed := table.find("risk")) is not None:
        return headed
    wanted = set(map(squeezed, risks))
    for column in sorted(range(len(table.header)), key=chosen_by.__contains__):
        if any(squeezed(cells[column]) in wanted for _, cells in table.rows):
            return column
    raise InputError(
        f'{table.place(table.header_row)}: no column names the rows. Add one headed "risk".'
    )


def _row_names(table: Table, side: int) -> dict[str, str]:
    names, rows = {}, dict[str, int]()
    for row, cells in table.rows:
        if not (name := squeezed(cells[side])):
            raise InputError(f"{table.place(row, side)}: this is empty. Name the row's risk.")
        if rows.setdefault(name, row) != row:
            raise InputError(
                f'{table.place(row, side)}: "{cells[side]}" is also in row {rows[name]}. Give each '
                "risk one row, or choose among the rows with where."
            )
        names[name] = cells[side]
    return names


def _columns(table: Table, side: int, known: Collection[str]) -> dict[str, int]:
    columns = dict[str, int]()
    for column in table.others([side]):
        name = squeezed(table.header[column])
        if name in known and columns.setdefault(name, column) != column:
            raise InputError(
                f"{table.place(table.header_row, column)}: column {table.letter(columns[name])} "
                "is for this risk too. Give each risk one column."
            )
    return columns


def _cells(
    table: Table, side: int, columns: Mapping[str, int], entry: TableEntry, problems: Problems
) -> Iterator[tuple[Pair, _Correlation]]:
    """Those that are filled. No correlation has thousands, so a lone mark is a decimal one."""
    style = NumberStyle.of((), (), table.separator, entry.decimal) if entry.decimal else EITHER_MARK
    for row, cells in table.rows:
        for name, column in columns.items():
            if (text := cells[column]) in _BLANKS:
                continue
            with problems.collect(table.place(row, column)):
                if (number := style.number(text)) is None:
                    raise InputError(f'"{text}" is not a number. Give one from -1 to 1.')
                if not abs(value := number * entry.scale) <= 1 + _ROUNDING:
                    raise InputError(
                        f"{value:g} is no correlation. Give one from -1 to 1, or set scale = 0.01 "
                        "if these are percentages."
                    )
                yield (
                    frozenset([squeezed(cells[side]), name]),
                    _Correlation(value + 0.0, row, column),
                )


def _pairs(
    table: Table, side: int, columns: Mapping[str, int], entry: TableEntry
) -> dict[Pair, _Correlation]:
    """The first cell for each pair of different risks. Any second one must agree with it."""
    problems, pairs = Problems(), dict[Pair, _Correlation]()
    for pair, cell in list(_cells(table, side, columns, entry, problems)):
        place = table.place(cell.row, cell.column)
        if len(pair) == 1:
            if abs(cell.value - 1) > _ROUNDING:
                problems.add(
                    f"{place}: a risk's correlation with itself is 1, not {cell.value:g}. Mend it, "
                    "and check that the row's numbers are under the right headings."
                )
        elif abs((first := pairs.setdefault(pair, cell)).value - cell.value) > _ROUNDING:
            problems.add(
                f"{place}: the matrix is not symmetric. This is {display(cell.value)}, but "
                f"{table.location(first.row, first.column)} is {display(first.value)}. Make them "
                "equal, or leave one triangle empty."
            )
    problems.raise_any()
    return pairs


def _check_whole(
    table: Table, cells: Mapping[Pair, _Correlation], names: Mapping[str, str]
) -> None:
    if gaps := [pair for pair in combinations(names, 2) if frozenset(pair) not in cells]:
        more = f", nor for {len(gaps) - 1} other pair(s)" if gaps[1:] else ""
        raise InputError(
            f'{table.place()}: there is no correlation for "{names[gaps[0][0]]}" and '
            f'"{names[gaps[0][1]]}"{more}. An empty cell is not taken as 0: write that, if it is '
            "meant."
        )
    values = {pair: cell.value for pair, cell in cells.items()}

    def least_eigenvalue(risks: Sequence[str]) -> float:
        return float(np.linalg.eigvalsh(_matrix(values, risks))[0])

    at_fault = list(names)
    if (least := least_eigenvalue(at_fault)) >= -_ROUNDING:
        return
    for name in names:  # each is dropped if the fault is still there without it
        if least_eigenvalue(rest := [each for each in at_fault if each != name]) < -_ROUNDING:
            at_fault = rest
    listed = ", ".join(f'"{names[name]}"' for name in at_fault)
    raise InputError(
        f"{table.place()}: the matrix is not positive semi-definite: its least eigenvalue is "
        f"{least:.3g}. No risks could have the correlations that it gives among {listed}. Check "
        "those, and their signs."
    )


def _matrix(values: Mapping[Pair, float], risks: Sequence[str]) -> Array:
    return np.array([[1.0 if a == b else values[frozenset([a, b])] for b in risks] for a in risks])
