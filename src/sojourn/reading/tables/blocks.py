"""Finds each table on a sheet: its headings, its body, and the notes around it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

from sojourn.model import limits
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.formats.rows import TOTAL, Row, Sheet, is_label_like, is_note, is_number_like

_DIGIT = re.compile(r"\d")
_RAGGED_SHOWN = 20
_TITLE_ROWS = 1000


@dataclass(frozen=True)
class TableBlock:
    header_row: int
    header: list[str]
    groups: list[str]  # for each column, the heading that spans it
    rows: list[Row]  # each as wide as the header
    titles: list[Row]
    footnotes: list[Row]
    faults: list[str]  # each starts with its row
    left: int = 0  # the sheet's column in which it starts

    @property
    def caption(self) -> str:
        spanning = next(filter(None, self.groups), "")
        return spanning or (" ".join(filter(None, self.titles[-1][1])) if self.titles else "")


def find_blocks(sheet: Sheet, axes: Collection[str], least: int, place: str) -> list[TableBlock]:
    """Down the sheet, then across it. Each has a header that names one of `axes`."""
    starts = _header_indices(sheet, axes, least, place)
    found: list[TableBlock] = []
    titles = sheet.rows[: starts[0]] if starts else []
    for start, end in pairwise([*starts, len(sheet.rows)]):
        block = _block(sheet, start, end, titles, axes, place)
        if block.rows or not found:
            found += _side_by_side(block, axes, place)
            limits.TABLES.check(len(found), place)
        titles = block.footnotes
    return [each for each in found if each.rows] or found[:1]


def _axis_column(cells: list[str], axes: Collection[str], least: int) -> int | None:
    """Where a row names an axis before any number, as a header does."""
    filled = [cell for cell in cells if cell]
    if len(filled) < least or (re.match(r"#( \S|$)|//", filled[0]) and filled[0] != "#"):
        return None
    for index, cell in enumerate(cells):
        if stem(cell) in axes:
            return index
        if is_number_like(cell):
            break
    return None


def _header_indices(sheet: Sheet, axes: Collection[str], least: int, place: str) -> list[int]:
    """For each table, the last row that names an axis before the numbers start: a title may too."""
    found: list[int] = []
    axis, has_body = 0, True
    for index, (_, cells) in enumerate(sheet.rows):
        if found and axis < len(cells) and _DIGIT.search(cell := cells[axis]):
            if has_body or is_number_like(cell) or is_label_like(cell):
                has_body = True
                continue
        elif not found and index > _TITLE_ROWS:
            break
        if (column := _axis_column(cells, axes, least)) is None:
            has_body = has_body or any(map(is_number_like, cells))
        elif has_body or not _continues(sheet.rows[found[-1]], sheet.rows[index], axis):
            found[len(found) - (not has_body) :] = [index]
            axis, has_body = column, False
            limits.TABLES.check(len(found), place)
    return found


def _continues(header: Row, row: Row, axis: int) -> bool:
    """A second row of headings, with nothing of its own over the axis."""
    own = row[1][axis] if axis < len(row[1]) else ""
    is_unit = bool(re.fullmatch(r"\(\D*\)|years?|yrs|x|[£$€]|[-–]", plain(own)))
    is_unit = is_unit and (own not in "-–" or sum(map(bool, row[1])) > 1)
    return row[0] <= header[0] + 2 and (not own or is_unit or plain(own) == plain(header[1][axis]))


def _block(
    sheet: Sheet, start: int, end: int, titles: list[Row], axes: Collection[str], place: str
) -> TableBlock:
    header_row, header = sheet.rows[start]
    axis = next(i for i, cell in enumerate(header) if stem(cell) in axes)
    body = sheet.rows[start + 1 : end]
    is_under = titles and titles[-1][0] == header_row - 1
    groups = _spread(titles[-1][1] if is_under else [], header)
    if len(body) > 1 and _is_subheading(sheet.rows[start], body[0], axis):
        header, groups = _two_rows(header, body.pop(0)[1], axis, groups)
    if axis == 0:
        body = [row for row in body if not row[1][0].startswith(("# ", "//"))]
    named = max(i for i, name in enumerate(header) if name) + 1
    footnotes: list[Row] = []
    width = sum(map(bool, header))
    while body and (is_note(body[-1][1], width) or _is_total(body[-1][1], axis)):
        footnotes.append(body.pop())
    faults = _ragged(body, named, len(header)) if sheet.separator else []
    size = len(header)
    limits.CELLS.check(size * len(body), place)
    rows = [r if len(r[1]) == size else (r[0], (r[1] + [""] * size)[:size]) for r in body]
    return TableBlock(header_row, header, groups, rows, titles, footnotes[::-1], faults)


def _is_total(cells: list[str], axis: int) -> bool:
    own = cells[axis] if axis < len(cells) else ""
    return bool(TOTAL.fullmatch(own or next(filter(None, cells))))


def _is_subheading(header: Row, row: Row, axis: int) -> bool:
    if not _continues(header, row, axis) or row[1] == header[1]:
        return False
    cells = [(i, cell) for i, cell in enumerate(row[1]) if cell and i != axis]
    if not any(is_number_like(cell) for _, cell in cells):
        return True
    # Numbers are headings only under a heading that spans several of them.
    spanned = any(i >= len(header[1]) or not header[1][i] for i, _ in cells)
    return spanned and not any(re.match(r"0[.,]0", cell) for _, cell in cells)


def _spread(above: list[str], header: list[str]) -> list[str]:
    """Each heading in the row above spans the columns up to the next, or to an empty column."""
    filled = [i for i, cell in enumerate(above) if cell]
    if not filled or filled == [next(i for i, cell in enumerate(header) if cell)]:
        return [""] * len(header)  # a title
    groups, current = [], ""
    for index, name in enumerate(header):
        own = above[index] if index < len(above) else ""
        current = (own or current) if name else ""
        groups.append(current)
    return groups


def _two_rows(
    top: list[str], below: list[str], axis: int, above: list[str]
) -> tuple[list[str], list[str]]:
    size = max(len(top), len(below))
    top, below, above = (row + [""] * (size + 1 - len(row)) for row in (top, below, above))
    header, groups, current = [], [], ""
    for i in range(size):
        current = top[i] or (current if below[i] else "")
        spans = not top[i] or (below[i + 1] and not top[i + 1]) or top.count(top[i]) > 1
        is_axis = i == axis or plain(top[i]) == plain(top[axis])
        if is_axis:
            current = ""
        if below[i] and spans and not is_axis:
            header.append(below[i])
            groups.append(current)
        else:
            note = "" if plain(below[i]) == plain(top[i]) else below[i].strip("()-–")
            header.append(f"{top[i]} ({note})" if note else top[i])
            groups.append(above[i])
    return header, groups


def _ragged(body: list[Row], named: int, size: int) -> list[str]:
    """A row that is too short or too long may have its values in the wrong columns."""
    odd = [
        (number, len(row))
        for number, row in body
        if len(row) < named
        or (any(row[named:]) and (len(row) > size or any(map(is_number_like, row[named:]))))
    ]
    remedy = (
        "Give every row one cell for each column, and write decimals with a point if commas "
        "separate the cells."
    )
    if named == 1:
        remedy = 'If the comma is part of the number, set decimal = "," or decimal = ".".'
    faults = [
        f"row {number}: this row has {count} cells, but the header has {named}. {remedy}"
        for number, count in odd[:_RAGGED_SHOWN]
    ]
    if rest := odd[_RAGGED_SHOWN:]:
        faults.append(f"row {rest[0][0]}: this and {len(rest) - 1:,} more have the same fault.")
    return faults


def _side_by_side(block: TableBlock, axes: Collection[str], place: str) -> list[TableBlock]:
    """Where the heading of an axis comes again, another table starts."""
    names = list(map(plain, block.header))
    counts = Counter(names)
    again = next((name for name in names if counts[name] > 1 and stem(name) in axes), None)
    if again is None:
        return [block]
    columns = [i for i, name in enumerate(names) if name == again]
    limits.TABLES.check(len(columns), place)
    lefts = [0]
    lead = columns[0] - next(i for i, name in enumerate(names) if name)
    for before, column in pairwise(columns):
        spacers = [i for i in range(before, column) if not names[i]]
        same_lead = names[column - lead : column] == names[columns[0] - lead : columns[0]]
        if spacers and (len(spacers) == 1 or (lead and spacers[0] == before + 1)):
            lefts.append(spacers[0] + 1)
        elif same_lead and column - lead > before:
            lefts.append(column - lead)
        elif not names[column - 1]:
            lefts.append(column)
        else:
            fault = (
                f'row {block.header_row}: "{block.header[column]}" comes twice, and it is not '
                "clear which columns go with each. Put one empty column between the tables."
            )
            return [replace(block, faults=[fault])]
    found = []
    for left, right in pairwise([*lefts, len(names)]):
        rows = [(n, cells[left:right]) for n, cells in block.rows if any(cells[left:right])]
        own = block.header[left:right], block.groups[left:right]
        found.append(replace(block, header=own[0], groups=own[1], rows=rows, left=left))
    return found
