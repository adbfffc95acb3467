"""Cuts a sheet into tables at its header rows: the headings, the body and the notes of each."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from sojourn.model import limits
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.formats.rows import TOTAL, Row, Sheet, cell_at, is_note, is_plainly_note
from sojourn.reading.tables.header_rows import (
    HeaderRow,
    Sought,
    is_subheading,
    joined_headings,
    spanning_headings,
)


@dataclass(frozen=True)
class TableBlock:
    """The part of a sheet that one table takes up."""

    header_row: int
    header: list[str]
    groups: list[str]  # for each column, the heading that spans it
    rows: list[Row]  # each as wide as the header
    titles: list[Row]
    footnotes: list[Row]
    faults: dict[int, str]  # by row
    left: int = 0  # the sheet's column in which it starts

    @property
    def caption(self) -> str:
        """The first spanning heading, or else the nearest title."""
        _, title = self.titles[-1] if self.titles else (0, [])
        return next(filter(None, self.groups), " ".join(filter(None, title)))


def find_blocks(
    sheet: Sheet, headers: list[HeaderRow], sought: Sought, place: str
) -> list[TableBlock]:
    """Down the sheet, then across it. One with no rows is kept only if none has any."""
    blocks: list[TableBlock] = []
    titles = sheet.rows[: headers[0].position]
    ends = [*(header.position for header in headers[1:]), len(sheet.rows)]
    for header, end in zip(headers, ends, strict=True):
        block = _block(sheet, header, end, titles, sought, place)
        if block.rows or not blocks:
            blocks += [block] if sought.holds_records else _side_by_side(block, sought, place)
            limits.TABLES.check(len(blocks), place)
        titles = block.footnotes
    return [block for block in blocks if block.rows] or blocks[:1]


def _block(
    sheet: Sheet, start: HeaderRow, end: int, titles: list[Row], sought: Sought, place: str
) -> TableBlock:
    top, body = sheet.rows[start.position], sheet.rows[start.position + 1 : end]
    header_row, header = top
    above = dict(titles[-1:]).get(header_row - 1, [])
    groups = spanning_headings(above, header)
    if sought.holds_records:
        # Neighbouring columns of records have little in common, so a heading spans only its own.
        groups = [group if cell_at(above, i) else "" for i, group in enumerate(groups)]
        body = [row for row in body if row[1] != header]  # it may be repeated on each page
    if len(body) > 1 and is_subheading(top, body[0], start.axis, sought):
        _, below = body.pop(0)
        header, groups = joined_headings(header, below, start.axis, groups)
    heading = TableBlock(header_row, header, groups, [], titles, [], {})
    return with_body(heading, body, start.axis, sheet, sought, place)


def with_body(
    heading: TableBlock, body: list[Row], axis: int, sheet: Sheet, sought: Sought, place: str
) -> TableBlock:
    """The block with its rows, less any notes below them. `axis` is the column that labels them."""
    header = heading.header
    named = max(column for column, name in enumerate(header) if name) + 1
    if not sought.holds_records and axis == 0:
        body = [row for row in body if not row[1][0].startswith(("# ", "//"))]
    footnotes: list[Row] = []
    while body and _is_footnote(body[-1], header, axis, sheet, sought):
        footnotes.append(body.pop())
    if sought.holds_records:  # a column with no heading is kept, if it holds anything
        filled = (i for i in range(named, len(header)) if any(cell_at(c, i) for _, c in body))
        header = header[: max(filled, default=named - 1) + 1]
    width = len(header)
    faults = _ragged(body, named, width) if sheet.separator else {}
    if sought.holds_records and all(len(cells) == len(heading.header) for _, cells in body):
        faults = {}
    limits.CELLS.check(width * len(body), place)
    for index, (number, cells) in enumerate(body):
        if len(cells) != width:
            body[index] = number, (cells + [""] * width)[:width]
    return replace(heading, header=header, rows=body, footnotes=footnotes[::-1], faults=faults)


def _is_footnote(row: Row, header: list[str], axis: int, sheet: Sheet, sought: Sought) -> bool:
    """Whether the last row is a note or, under a table of numbers, their total."""
    _, cells = row
    if sought.holds_records:
        return len(header) > 1 and is_plainly_note(cells, sheet.separator)
    label = cell_at(cells, axis) or next(filter(None, cells))
    is_total = bool(TOTAL.fullmatch(label)) and not sought.is_labelled(cells)
    return is_total or is_note(cells, sum(map(bool, header)))


def _ragged(body: list[Row], named: int, width: int) -> dict[int, str]:
    """A row that is too short or too long may have its values in the wrong columns.

    The header has `width` cells, of which the first `named` reach to its last heading.
    """
    counts = {
        number: len(cells)
        for number, cells in body
        if len(cells) < named
        or (any(cells[named:]) and (len(cells) > width or any(map(is_number_like, cells[named:]))))
    }
    remedy = (
        "Give every row one cell for each column, and put quotes round any that holds the "
        "separator, as a number with a decimal comma may."
    )
    if named == 1:
        remedy = 'If the comma is part of the number, set decimal = "," or decimal = ".".'
    faults = {
        count: f"this row has {count} cells, but the header has {named}. {remedy}"
        for count in set(counts.values())
    }
    return {number: faults[count] for number, count in counts.items()}


def _side_by_side(block: TableBlock, sought: Sought, place: str) -> list[TableBlock]:
    """Where the heading of an axis comes again, another table starts."""
    names = list(map(plain, block.header))
    counts = Counter(names)
    axis_name = next((name for name in names if counts[name] > 1 and sought.is_name(name)), None)
    if axis_name is None:
        return [block]
    axes = [i for i, name in enumerate(names) if name == axis_name]
    limits.TABLES.check(len(axes), place)
    lefts = [0]
    lead = axes[0] - next(i for i, name in enumerate(names) if name)  # columns left of the axis
    for before, axis in pairwise(axes):
        spacers = [i for i in range(before, axis) if not names[i]]
        same_lead = names[axis - lead : axis] == names[axes[0] - lead : axes[0]]
        if spacers and (len(spacers) == 1 or (lead and spacers[0] == before + 1)):
            lefts.append(spacers[0] + 1)
        elif same_lead and axis - lead > before:
            lefts.append(axis - lead)
        elif not names[axis - 1]:
            lefts.append(axis)
        else:
            fault = (
                f'"{block.header[axis]}" comes twice, and it is not clear which columns go with '
                "each. Put one empty column between the tables."
            )
            return [replace(block, faults={block.header_row: fault})]
    blocks = []
    for left, right in pairwise([*lefts, len(names)]):
        rows = [(row, cells[left:right]) for row, cells in block.rows if any(cells[left:right])]
        header, groups = block.header[left:right], block.groups[left:right]
        blocks.append(replace(block, header=header, groups=groups, rows=rows, left=left))
    return blocks
