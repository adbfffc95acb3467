"""Finds each column that a study wants in a file of records, and accounts for the rest."""

import re
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from sojourn.model.errors import InputError, Problems
from sojourn.reading.cells.cell_ranges import is_column_letter
from sojourn.reading.cells.names import squeezed
from sojourn.reading.formats.long_csv import Form
from sojourn.reading.records.record_entries import RecordColumn, RecordsEntry
from sojourn.reading.tables.column_keys import (
    how_to_supply,
    listed_to_ignore,
    mapped_column,
    the_only,
    toml_key,
    without_headings,
)
from sojourn.reading.tables.table import TableHead
from sojourn.reading.tables.unread_columns import quoted_name

_MOST_ADVISED = 200  # columns


def spellings(column: RecordColumn, entry: RecordsEntry) -> tuple[str, ...]:
    """The headings that a column may have, the likeliest first."""
    if column.name in entry.columns:
        return tuple(filter(None, [entry.columns[column.name]]))
    return column.name, *column.also


def find_positions(
    table: TableHead, entry: RecordsEntry, columns: Sequence[RecordColumn]
) -> dict[str, int]:
    """Where each column is in the file. One that need not be there, and is not, is left out."""
    needed = {
        column.name
        for column in columns
        if entry.columns.get(column.name) or not (column.optional or column.name in entry.defaults)
    }
    visible = without_headings(table, listed_to_ignore(table, entry))
    problems, positions = Problems(), {}
    for column in columns:
        with problems.collect():
            if column.name == entry.numbered:
                continue
            if entry.columns.get(column.name):
                position = mapped_column(table, entry, column.name)
            else:
                position = _by_heading(visible, column, entry, column.name in needed)
            if position is not None:
                positions[column.name] = position
    problems.raise_any()
    # "Duration (weeks)" is not also "duration", if another column claims the whole of it.
    is_whole = {
        column.name: squeezed(table.header[positions[column.name]])
        in map(squeezed, spellings(column, entry))
        for column in columns
        if column.name in positions
    }
    by_letter = {name for name in positions if is_column_letter(entry.columns.get(name, ""))}
    claimed = {at for name, at in positions.items() if is_whole[name] or name in by_letter}
    mapped = {at for name, at in positions.items() if name in entry.columns}
    yielding = {column.name for column in columns if column.is_tentative} - needed
    return {
        name: position
        for name, position in positions.items()
        if (is_whole[name] or name in needed or position not in claimed)
        and not (name in yielding and position in mapped)
    }


def column_forms(
    entry: RecordsEntry, columns: Sequence[RecordColumn], table: TableHead
) -> dict[int, Form]:
    """How a long file's columns are best held.

    Numbers are taken as they stand only with commas between the cells, where `NumberStyle` is sure
    to choose the point, and only if no code needs their text.
    """
    try:
        positions = find_positions(table, entry, columns)
    except InputError:  # which is reported once the file has been read
        return {}
    columns = [column for column in columns if column.name in positions]
    numbers = [column.name for column in columns if column.type == "number"]
    choosing = {at for name in (*entry.where, *entry.leave_out) for at in table.matching(name)}
    forms: dict[int, Form] = dict.fromkeys(choosing, "labels")
    if table.separator == "," and table.decimal != "," and entry.codes.keys().isdisjoint(numbers):
        forms |= {positions[name]: "numbers" for name in numbers}
    forms |= {positions[c.name]: "labels" for c in columns if c.is_label or c.type == "date"}
    texts = {positions[c.name] for c in columns if c.type == "text" and not c.is_label}
    return {position: form for position, form in forms.items() if position not in texts}


def _by_heading(
    table: TableHead, column: RecordColumn, entry: RecordsEntry, is_needed: bool
) -> int | None:
    names = spellings(column, entry)
    if matches := next(filter(None, map(table.matching, names)), []):
        is_unclear = column.is_tentative and len(matches) > 1
        return None if is_unclear else the_only(table, matches, column.name)
    if not is_needed:
        return None
    remedy = how_to_supply(column.name)
    if column.is_id:
        remedy = (
            f'Give its heading with columns = {{ {column.name} = "..." }}, or number the rows '
            f'with numbered = "{column.name}".'
        )
    unheaded = table if names else without_headings(table, table.matching(column.name))
    return unheaded.column(*names or [column.name], remedy=remedy + " ")


def likely_meanings(
    table: TableHead, unread: Sequence[int], columns: Sequence[RecordColumn], given: Collection[str]
) -> Iterator[str]:
    """Advice on any unread heading that is like one of our names, for which nothing is `given`."""
    known = {squeezed(column.name): column.name for column in columns}
    for position in unread[:_MOST_ADVISED]:
        heading = squeezed(table.header[position][:100])
        mistakes = filter(None, (column.mistaken_for for column in columns))
        if advice := next((text for pattern, text in mistakes if re.match(pattern, heading)), None):
            yield advice.format(heading=quoted_name(table, position))
            continue
        names = [
            column.name
            for column in columns
            if column.resembles and re.match(column.resembles, heading)
        ] or [known[near] for near in get_close_matches(heading, known, 1, 0.85)]
        if names and not any(name in given for name in names):
            quoted = quoted_name(table, position)
            yield (
                f"Check {quoted}. If it means {' or '.join(names)}, say so, as in "
                f"columns = {{ {toml_key(names[0])} = {quoted} }}."
            )
