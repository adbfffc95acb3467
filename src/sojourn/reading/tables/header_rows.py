"""Finds the row that heads each table on a sheet, and joins headings that take two rows."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sojourn.model import limits
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.formats.rows import Row, Sheet, cell_at, is_label_like
from sojourn.reading.tables.column_names import heading_key

TITLE_ROWS, TITLE_ROWS_OF_RECORDS = 1000, 100  # the most that may stand above the first header

_DIGIT = re.compile(r"\d")
_COMMENT = re.compile(r"# \S|//")
_UNIT_OF_AXIS = re.compile(r"\(\D*\)|years?|yrs|x|[£$€]")
_UNIT_OF_RECORDS = re.compile(r"\(\D*(000\D*)?\)|[£$€]('?000)?")


class HeaderRow(NamedTuple):
    """A row that could head a table."""

    position: int  # among the sheet's rows
    axis: int  # the first column that has a name that is sought
    named: int  # how many of the names it has; 1 unless it heads records


@dataclass(frozen=True)
class Sought:
    """What a reader knows of its table before the file is opened.

    A table of numbers is known by a column that labels its rows, such as "age", and runs as far as
    its numbers do. Records may hold no numbers, and a lost one would go unseen. So their header is
    the first row with the most of `names`, and every row below it is a record unless it plainly
    is not.
    """

    names: Collection[str]  # the first is the one to suggest, if none is there
    least_columns: int = 2
    holds_records: bool = False
    remedy: str = "Head one so, or give the row's number with header_rows."  # if none is found
    labels: Collection[str] = ()  # words that mark a row of the body, even if they are `names` too

    def _key(self, heading: str) -> str:
        """One name is enough to head a table of numbers, so there it must be spelt more closely."""
        return heading_key(heading) if self.holds_records else stem(heading)

    @cached_property
    def _keys(self) -> frozenset[str]:
        return frozenset(map(self._key, self.names)) - {""}

    @property
    def enough(self) -> int:
        """How many names in one row prove that the file has been cut into cells rightly."""
        return min(2, len(self._keys)) if self.holds_records else 1

    def is_name(self, cell: str) -> bool:
        return self._key(cell) in self._keys

    @cached_property
    def _labels(self) -> frozenset[str]:
        return frozenset(map(plain, self.labels))

    def is_labelled(self, cells: list[str]) -> bool:
        """Whether a row has a number and one of `labels`."""
        has_label = bool(self._labels) and not self._labels.isdisjoint(map(plain, cells))
        return has_label and any(map(is_number_like, cells))

    def as_header(self, position: int, cells: list[str]) -> HeaderRow | None:
        """None unless the row could be a header."""
        if not self.holds_records:
            filled = [cell for cell in cells if cell]
            if len(filled) < self.least_columns or _COMMENT.match(filled[0]):
                return None
        for column, cell in enumerate(cells):
            if self.is_name(cell):
                named = len(self._keys & set(map(self._key, cells))) if self.holds_records else 1
                return HeaderRow(position, column, named)
            if is_number_like(cell) and not self.holds_records:
                break
        return None


def find_headers(sheet: Sheet, sought: Sought, place: str) -> list[HeaderRow]:
    """The header of each table, down the sheet.

    A title may name an axis too, so of several such rows with no numbers between, it is the last.
    """
    headers: list[HeaderRow] = []
    has_body = False
    rows = sheet.rows[:TITLE_ROWS_OF_RECORDS] if sought.holds_records else sheet.rows
    for position, (_, cells) in enumerate(rows):
        if not headers and position > TITLE_ROWS:
            break
        label = cell_at(cells, headers[-1].axis) if headers and not sought.holds_records else ""
        is_numbered = _DIGIT.search(label) and (
            has_body or is_number_like(label) or is_label_like(label)
        )
        if is_numbered or (
            headers and sought.is_labelled(cells) and cells != rows[headers[-1].position][1]
        ):
            has_body = True
        elif (header := sought.as_header(position, cells)) is None:
            has_body = has_body or any(map(is_number_like, cells))
        elif not headers or header.named > headers[-1].named:
            headers, has_body = [header], False
        elif sought.holds_records:
            continue
        elif has_body:
            headers.append(header)
            has_body = False
            limits.TABLES.check(len(headers), place)
        elif not _continues(rows[headers[-1].position], rows[position], headers[-1].axis):
            headers[-1] = header
    return headers


def _continues(header: Row, row: Row, axis: int) -> bool:
    """Whether `row` could be a second row of headings: it has no new name over the axis."""
    (header_number, headings), (number, cells) = header, row
    under = plain(cell_at(cells, axis))
    is_dash = under in ("-", "–") and sum(map(bool, cells)) > 1
    is_same = under in ("", plain(headings[axis]))
    return number <= header_number + 2 and bool(
        is_same or is_dash or _UNIT_OF_AXIS.fullmatch(under)
    )


def is_subheading(header: Row, row: Row, axis: int, sought: Sought) -> bool:
    """Whether `row`, the next below `header`, holds more headings or their units."""
    (_, headings), (_, cells) = header, row
    filled = {column: cell for column, cell in enumerate(cells) if cell}
    is_spanned = any(not cell_at(headings, column) for column in filled if column != axis)
    if sought.holds_records:
        return not is_spanned and all(map(_UNIT_OF_RECORDS.fullmatch, filled.values()))
    if not _continues(header, row, axis) or cells == headings:
        return False
    filled.pop(axis, None)
    if not any(map(is_number_like, filled.values())):
        return True
    # Numbers are headings only under a heading that spans several of them.
    return is_spanned and not any(re.match(r"0[.,]0", cell) for cell in filled.values())


def spanning_headings(above: list[str], header: list[str]) -> list[str]:
    """For each column, the heading above. Each spans up to the next, or to an empty column."""
    filled = [column for column, cell in enumerate(above) if cell]
    if not filled or filled == [next(column for column, cell in enumerate(header) if cell)]:
        return [""] * len(header)  # a title
    groups, group = [], ""
    for column, name in enumerate(header):
        group = (cell_at(above, column) or group) if name else ""
        groups.append(group)
    return groups


def joined_headings(
    top: list[str], below: list[str], axis: int, above: list[str]
) -> tuple[list[str], list[str]]:
    """One header from two rows, and the heading that spans each column.

    A heading over several others spans them. Over one, it takes that as a note: "Age (years)".
    """
    size = max(len(top), len(below))
    top, below, above = (row + [""] * (size + 1 - len(row)) for row in (top, below, above))
    top[axis] = top[axis] or below[axis]
    header, groups, group = [], [], ""
    for i in range(size):
        group = top[i] or (group if below[i] else "")
        spans = not top[i] or (below[i + 1] and not top[i + 1]) or top.count(top[i]) > 1
        is_axis = i == axis or (top[i] and plain(top[i]) == plain(top[axis]))
        if is_axis:
            group = ""
        if below[i] and spans and not is_axis:
            header.append(below[i])
            groups.append(group)
        else:
            note = "" if plain(below[i]) == plain(top[i]) else below[i].strip("()-–")
            header.append(f"{top[i]} ({note})" if note else top[i])
            groups.append(above[i])
    return header, groups
