"""Accounts for every column of a file: it is read, or meant to go unread, or named in a warning.

No heading is taken to be harmless. A status, a weight or a currency changes what the other columns
mean, and may be called anything.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from sojourn.model.errors import suggest
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.table_uses import TableUse
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.tables.column_keys import ColumnKeys, listed_to_ignore, toml_key
from sojourn.reading.tables.table import Table, TableHead

_MOST_REPEATED = 12  # names, in the remedy
_HOW_TO_TRIM = 'To keep unread columns out of the warehouse, add store = "used columns".'


def unread_columns(
    table: TableHead, entry: ColumnKeys, read: Collection[int], has_content: Callable[[int], bool]
) -> list[int]:
    """Those with a heading or with content that are neither `read` nor meant to go unread."""
    if entry.ignore == "others":
        return []
    accounted = {*read, *listed_to_ignore(table, entry)}
    return [
        column
        for column, heading in enumerate(table.header)
        if column not in accounted and (heading or has_content(column))
    ]


def table_use(
    table: TableHead,
    place: str,
    entry: ColumnKeys,
    read: Collection[int],
    rows: Sequence[int] = (),
    is_regular: bool = False,
) -> TableUse:
    """The cells that the entry at `place` needs, so that a copy can leave the rest out.

    `rows` are the numbers of all its records, in order, whether or not `where` keeps them.
    A `Table` has its own.
    """
    if isinstance(table, Table):
        rows = [number for number, _ in table.unfiltered or table.rows]
    heading_rows = {table.header_row, *(getattr(entry, "header_rows", None) or ())}
    if getattr(entry, "range", None) is None and getattr(entry, "header_rows", None) is None:
        heading_rows |= {*range(table.header_row, rows[0])}  # units, say
        heading_rows |= {table.header_row - 1} if any(table.groups) else set()
    return TableUse(
        path=table.file.path,
        place=place,
        wants_trimming=entry.wants_trimming,
        sheet=table.sheet,
        separator=table.separator,
        left=table.left,
        header=table.header,
        heading_rows=heading_rows,
        rows=rows,
        is_regular=is_regular,
        read=frozenset(read),
    )


def content_of(table: Table) -> Callable[[int], bool]:
    """For `unread_columns`: whether any of the table's rows has something in a column."""
    return lambda column: any(cells[column] for _, cells in table.rows)


def unread_warnings(
    table: TableHead,
    document: Document,
    at: KeyPath,
    entry: ColumnKeys,
    unread: Sequence[int],
    advice: Sequence[str] = (),
) -> Iterator[str]:
    """One warning for all that are `unread`, and one for each name in `ignore` that is not there.

    `advice` has sentences on what follows from that, or on what some of them may be.
    """
    listed = [] if isinstance(entry.ignore, str) else entry.ignore
    for name in listed:
        if not table.matching(name):
            yield (
                f'{document.place(*at, "ignore")}: {table.place()} has no column "{name}". Take '
                f"it out of ignore, or mend it. {suggest(name, filter(None, table.header))}"
            )
    if not unread:
        return
    names = [quoted_name(table, column) for column in unread]
    subject = f"the column {names[0]} is"
    if len(names) > 1:
        subject = f"the columns {', '.join(names[:-1])} and {names[-1]} are"
    to_list = [*map(_quoted, listed), *names]
    setting = f"ignore = [{', '.join(to_list) if len(to_list) <= _MOST_REPEATED else '...'}]"
    if entry.model_fields_set == {"table"}:  # which may have been given as a bare path
        setting = f"{{ table = {_quoted(table.file.path)}, {setting} }}"
    yield " ".join(
        [
            f"{table.place()}: {subject} not read.",
            *advice,
            "To choose rows by a column, set where or leave_out. If nothing depends on "
            f"{'them' if len(names) > 1 else 'it'}, say so in {document.place(*at)}: {setting}, or "
            'ignore = "others".',
            *([] if "store" in entry.model_fields_set else [_HOW_TO_TRIM]),
        ]
    )


def read_twice_warnings(
    table: TableHead, entry: ColumnKeys, positions: Mapping[str, int], optional: Iterable[str]
) -> Iterator[str]:
    """A column that `columns` gives one meaning may, by its heading, have an `optional` one too."""
    mapped = {column: name for name, column in positions.items() if name in entry.columns}
    for name in optional:
        if name not in entry.columns and (column := positions.get(name, -1)) in mapped:
            yield (
                f"{table.place(column=column)}: this is read as {mapped[column]}, and by its "
                f'heading as {name} too. If it is not both, add {toml_key(name)} = "" to columns. '
                f"If it is, add {toml_key(name)} = {quoted_name(table, column)}."
            )


def unused_key_warnings(
    document: Document, at: KeyPath, entry: ColumnKeys, keys: Iterable[str], read: Collection[str]
) -> list[str]:
    """For each of our names that one of the entry's `keys` speaks of, and that is not `read`."""
    return [
        f"{document.place(*at, key, name)}: no column is read as {name}, so this changes nothing. "
        "Remove it, or give the column's heading in columns."
        for key in keys
        for name in getattr(entry, key)
        if name not in read
    ]


def quoted_name(table: TableHead, column: int) -> str:
    """As a TOML file names the column: by its heading, or its letter if that would not do."""
    heading = table.header[column]
    is_clear = heading and len(heading) <= 100 and table.matching(heading) == [column]
    return _quoted(heading if is_clear else f"[{table.letter(column)}]")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
