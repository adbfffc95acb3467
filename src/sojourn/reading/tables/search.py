"""Finds the tables in a file, and picks the one and the rows that an entry asks for."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

from sojourn.model.errors import InputError, located, suggest
from sojourn.reading.cells.names import letters, plain, stem
from sojourn.reading.cells.row_labels import matching
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Sheet
from sojourn.reading.formats.sheets import layouts
from sojourn.reading.tables.blocks import TableBlock, find_blocks
from sojourn.reading.tables.table import Table, TableEntry

_SAMPLED = 200  # rows


class NoHeader(InputError):
    """No row names any of the columns that were looked for."""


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


def _is_miscut(sheet: Sheet, block: TableBlock, entry: TableEntry) -> bool:
    """The separator is only in a title, or only within the numbers of a single column."""
    if sheet.separator in ("", " "):
        return False
    if len(block.header) == 1:
        return bool(block.faults and entry.decimal)
    below = [cells for number, cells in sheet.rows[:_SAMPLED] if number > block.header_row]
    return sum(len(cells) == 1 and " " in cells[0] for cells in below) > max(1, len(below) / 2)


def _table(
    file: InputFile, sheet: Sheet, blocks: list[TableBlock], index: int, entry: TableEntry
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
