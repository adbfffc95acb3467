"""Finds the tables in a file, and picks the one and the rows that an entry asks for."""

from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import islice

from sojourn.model.errors import InputError, suggest
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Row, Sheet
from sojourn.reading.formats.sheets import layouts
from sojourn.reading.tables.blocks import TableBlock, find_blocks
from sojourn.reading.tables.header_rows import TITLE_ROWS_OF_RECORDS, Sought, find_headers
from sojourn.reading.tables.stated_blocks import stated_block
from sojourn.reading.tables.table import Table, TableEntry
from sojourn.reading.tables.where import check_clear, kept_labels, labels_not_left_out

_SAMPLED = 200  # rows


class NoHeader(InputError):
    """No row names any of the columns that were looked for."""


def read_table(file: InputFile, entry: TableEntry, sought: Sought) -> Table:
    """The one table that the entry chooses, less its notes and the rows that `where` leaves out."""
    tables = _chosen(find_tables(file, entry, sought), entry)
    if len(tables) > 1 and not _are_pages(tables):
        raise InputError(f"{tables[0].place()}: these tables differ. Give part one number.")
    return _selected(_as_one(tables), entry)


def read_tables(file: InputFile, entry: TableEntry, sought: Sought) -> list[Table]:
    """As `read_table`, but `part` may choose several that have different columns."""
    tables = _chosen(find_tables(file, entry, sought), entry)
    if _are_pages(tables):
        tables = [_as_one(tables)]
    return [_selected(table, entry) for table in tables]


def find_tables(file: InputFile, entry: TableEntry, sought: Sought) -> list[Table]:
    """Every table in the file, or on the entry's sheet, with all its rows."""
    if entry.range is None and entry.header_rows is None:
        sheet, blocks = _best_layout(file, entry, sought)
    else:
        sheet, block = stated_block(file, entry, sought)
        blocks = [block]
    if sheet.fault:
        raise InputError(sheet.fault)
    tables = [_table(file, sheet, blocks, index, entry, sought) for index in range(len(blocks))]
    first = tables[0]
    if faults := {row: fault for block in blocks for row, fault in block.faults.items()}:
        raise InputError(*first.row_faults(list(faults), None, faults.values()))
    if not first.rows:
        place = first.place(first.header_row)
        raise InputError(f"{place}: there are no rows below the header. Add them.")
    return tables


def likeliest_headings(file: InputFile, sheet_name: str | None) -> list[str]:
    """Where no name is known: the filled cells of the first full row that holds no number."""
    for sheet in layouts(file, sheet_name):
        rows = [list(filter(None, cells)) for _, cells in sheet.rows[:TITLE_ROWS_OF_RECORDS]]
        widest = max(map(len, rows), default=0)
        for cells in rows:
            if len(cells) == widest and not any(map(is_number_like, cells)):
                return cells
    return []


def _best_layout(
    file: InputFile, entry: TableEntry, sought: Sought
) -> tuple[Sheet, list[TableBlock]]:
    """Of the ways to cut the file into cells, the first whose header has the most names."""
    best, most_named, first_fault = None, 0, ""
    for sheet in layouts(file, entry.sheet, set(map(stem, sought.names)), entry.is_scaled):
        place = file.path + (f', sheet "{sheet.name}"' if sheet.name else "")
        first_fault = first_fault or (sheet.fault if sheet.separator != " " else "")
        headers = find_headers(sheet, sought, place)
        if headers and headers[0].named > most_named:
            blocks = find_blocks(sheet, headers, sought, place)
            if sought.holds_records or not _is_miscut(sheet, blocks[0], entry):
                best, most_named = (sheet, blocks), headers[0].named
        if best and most_named >= sought.enough:
            break
    if best:
        return best
    if first_fault:
        raise InputError(first_fault)
    raise NoHeader(
        f'{place}: no header row was found, as no row names a column "{next(iter(sought.names))}". '
        + sought.remedy
    )


def _is_miscut(sheet: Sheet, block: TableBlock, entry: TableEntry) -> bool:
    """The separator is only in a title, or only within the numbers of a single column."""
    if sheet.separator in ("", " "):
        return False
    if len(block.header) == 1:
        return bool(block.faults and entry.decimal)
    below = [cells for number, cells in sheet.rows[:_SAMPLED] if number > block.header_row]
    return sum(len(cells) == 1 and " " in cells[0] for cells in below) > max(1, len(below) / 2)


def _table(
    file: InputFile,
    sheet: Sheet,
    blocks: list[TableBlock],
    index: int,
    entry: TableEntry,
    sought: Sought,
) -> Table:
    block = blocks[index]
    beside = (other for other in blocks if other.header_row == block.header_row)
    counts = Counter(plain(name) for other in beside for name in other.header)
    is_last = block.header_row == blocks[-1].header_row
    notes = dict([*blocks[0].titles, *block.titles, *blocks[-1].footnotes])
    if not is_last:  # those between two tables may belong to either
        notes |= dict(block.footnotes[:-1])
    table = Table(
        file=file,
        sheet=sheet.name,
        header_row=block.header_row,
        header=block.header,
        separator=sheet.separator,
        decimal=entry.decimal,
        holds_records=sought.holds_records,
        groups=block.groups,
        notes=sorted(notes.items()),
        left=block.left,
        repeated=frozenset(name for name, count in counts.items() if count > 1),
        hidden_rows=sheet.hidden_rows,
        rows=block.rows,
        part=index + 1 if len(blocks) > 1 else None,
        caption=block.caption,
        formatting=sheet.formatting,
    )
    warnings = [] if entry.range else table.hidden_row_warnings(number for number, _ in block.rows)
    return replace(table, warnings=tuple(warnings))


def check_parts(parts: list[int], count: int, place: str) -> None:
    """Refuse a `part` that lists a table twice, or one beyond the `count` that the file has."""
    if any(part > count for part in parts) or len(set(parts)) < len(parts):
        raise InputError(
            f"{place}: this holds {count} table(s). Give part numbers up to that, once each."
        )


def _chosen(tables: list[Table], entry: TableEntry) -> list[Table]:
    """Those that `part` lists; or else the only one, or the only one with the entry's column."""
    check_parts(entry.part, len(tables), tables[0].place())
    if entry.part:
        return [tables[part - 1] for part in sorted(entry.part)]
    if len(tables) == 1 or is_one_table(tables):
        return tables
    named = [table for table in tables if entry.column and table.has(entry.column)]
    if len(named) == 1:
        return named
    if entry.column and not named:
        headings = dict.fromkeys(name for table in tables for name in table.header if name)
        raise InputError(
            f'{tables[0].place()}: there is no column "{entry.column}". '
            + suggest(entry.column, islice(headings, 500))
        )
    candidates = named or tables
    listed = "; ".join(
        f"part = {table.part} at {table.letter(0)}{table.header_row}"
        + (f' ("{table.caption[:80]}")' if table.caption else "")
        for table in candidates[:20]
    )
    having = f' with a column "{entry.column}"' if named else ""
    raise Unsettled(
        f"{tables[0].place()}: this holds {len(candidates)} tables{having}. Choose one: "
        f"{listed}. To join tables that follow one another, list them: part = [1, 2].",
        "part",
        [candidates[0].part],
    )


def is_one_table(tables: list[Table]) -> bool:
    """Whether one header is repeated, as on each page of a printout, with nothing new above it."""
    captions = {table.caption for table in tables[1:]}
    return _are_pages(tables) and captions <= {"", tables[0].caption}


def _are_pages(tables: list[Table]) -> bool:
    return len({(table.left, *map(plain, table.header)) for table in tables}) == 1


def _as_one(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    notes = {number: cells for table in tables for number, cells in table.notes}
    rows = [row for table in tables for row in table.rows]
    return replace(tables[0], rows=rows, notes=sorted(notes.items()), styles={})


def _selected(table: Table, entry: TableEntry) -> Table:
    rows, warnings = table.rows, list(table.warnings)
    for name, unwanted in entry.leave_out.items():
        column = table.column(name)
        labels = Counter(cells[column] for _, cells in table.rows)
        style = table.style(column)
        kept = labels_not_left_out(table, column, unwanted, entry.where, labels, style, warnings)
        rows = [(number, cells) for number, cells in rows if cells[column] in kept]
    if not rows:
        raise InputError(f"{table.place()}: leave_out leaves no rows. List fewer values.")
    for name, wanted in entry.where.items():
        column = table.column(name)
        counts = Counter(cells[column] for _, cells in rows)
        rows_with = partial(rows_with_labels, rows, column)
        kept = kept_labels(table, column, wanted, counts, table.style(column), rows_with, warnings)
        rows = [(number, cells) for number, cells in rows if cells[column] in kept]
    for name, wanted in entry.where.items():
        column = table.column(name)
        labels, rows_with = (
            Counter(row[column] for _, row in rows),
            partial(rows_with_labels, rows, column),
        )
        check_clear(table, column, wanted, labels, table.style(column), rows_with)
    return replace(table, rows=rows, unfiltered=table.rows, warnings=tuple(warnings))


def rows_with_labels(rows: list[Row], column: int, labels: set[str]) -> list[int]:
    return [number for number, cells in rows if cells[column] in labels]
