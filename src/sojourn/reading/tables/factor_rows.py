"""Shares out a table's rows among the combinations of some factors' labels."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from sojourn.model.errors import InputError, located
from sojourn.model.factors import Labels
from sojourn.model.settings import display
from sojourn.reading.formats.rows import Row
from sojourn.reading.tables.search import rows_with_labels
from sojourn.reading.tables.table import Table
from sojourn.reading.tables.where import check_clear, kept_labels, matching_labels

# Each factor's labels as the user wrote them, since a number matches in more ways than text does.
Declared = Mapping[str, Sequence[str | float]]
_SHOWN = 10


def rows_by_labels(
    table: Table, columns: Mapping[str, str], declared: Declared, warnings: list[str] | None
) -> dict[Labels, list[Row]]:
    """The rows of each combination that has any. `columns` names the column of each factor.

    Rows with other labels are left out, with `warnings`; or refused, if that is None.
    """
    positions = [table.column(name, remedy=_REMEDY) for name in columns.values()]
    labels = [
        _labels_of_cells(table, column, factor, declared[factor], warnings)
        for factor, column in zip(columns, positions, strict=True)
    ]
    rows: dict[Labels, list[Row]] = defaultdict(list)
    for number, cells in table.rows:
        pairs = list(zip(labels, (cells[column] for column in positions), strict=True))
        if all(cell in known for known, cell in pairs):
            rows[tuple(known[cell] for known, cell in pairs)].append((number, cells))
    return rows


_REMEDY = 'If it has another heading, write by = { factor = "heading" }. '


def _labels_of_cells(
    table: Table,
    column: int,
    factor: str,
    declared: Sequence[str | float],
    warnings: list[str] | None,
) -> dict[str, str]:
    """The declared label that each of a column's texts is, just as `where` would match them."""
    counts, style = Counter(cells[column] for _, cells in table.rows), table.style(column)
    with located(table.place(column=column)):
        matches = {label: set.union(*matching_labels(label, counts, style)) for label in declared}
    numbered = partial(rows_with_labels, table.rows, column)
    if present := [label for label in declared if matches[label]]:
        kept_labels(table, column, present, counts, style, numbered, [])  # refuses a near miss
    check_clear(table, column, list(declared), counts, style, numbered)
    labels = {cell: display(label) for label, cells in matches.items() for cell in cells}
    if others := [cell for cell in counts if cell not in labels]:
        listed = ", ".join(f'"{cell[:100]}"' for cell in others[:_SHOWN])
        rows = f"{table.place(numbered(set(others))[0], column)}: the rows with {listed}"
        reason = f'since the factor "{factor}" has no such label. Mend the spelling'
        if warnings is None:
            raise InputError(f"{rows} match no case, {reason}, or list it in leave_out.")
        warnings.append(
            f"{rows} are left out, {reason}, or add it to [factors]; or, if that is meant, list it "
            "in leave_out."
        )
    return labels


def with_factors_marked(table: Table, columns: Mapping[str, str]) -> tuple[Table, list[str]]:
    """With new headings for the factors' columns, so that one such as "end age" is no axis."""
    header, marked = list(table.header), [f"factor {factor}" for factor in columns]
    for name, heading in zip(columns.values(), marked, strict=True):
        header[table.column(name)] = heading
    return replace(table, header=header), marked
