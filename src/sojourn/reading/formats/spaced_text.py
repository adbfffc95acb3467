"""Text set out with spaces, in which a heading may have several words and a cell may be blank."""

import re
from bisect import bisect_right
from collections.abc import Collection
from itertools import pairwise

from sojourn.reading.cells.names import stem
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import (
    NOTE_START,
    Row,
    Sheet,
    count_words,
    is_label_like,
    is_rule,
    tidy_rows,
)

Line = tuple[int, str]  # its number in the file, and its text

_WORD = re.compile(r'"[^"]{0,200}"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_WIDEST = 10_000  # characters; a longer line is not laid out for the eye


def spaced_sheet(file: InputFile, axes: Collection[str]) -> Sheet:
    """The file cut into cells at its spaces. A line that is in no table is one cell."""
    numbered = enumerate(file.text.split("\n"), start=1)
    lines = [
        (row, text.expandtabs()) for row, text in numbered if text.strip() and not is_rule([text])
    ]
    rows = {number: [text] for number, text in lines}
    faults = []
    for start, end in pairwise([*_header_indices(lines, axes), len(lines)]):
        table = [line for line in lines[start:end] if not re.match(r"\s*#( |$)", line[1])]
        first = next((text for _, text in table[1:] if _has_number(text)), "")
        while len(table) > 1 and _is_prose(table[-1][1], first):
            table.pop()
        if (split := _evenly(table) or _by_position(table)) is None:
            split = [(number, _words(text)) for number, text in table]
            header_row, header = split[0]
            odd = next((row for row, cells in split if len(cells) != len(header)), header_row)
            faults.append(
                f"{file.path}, row {odd}: this row does not have one cell for each heading, and "
                "the columns do not line up. Line them up with two spaces between, or save the "
                "table as CSV."
            )
        rows.update(split)
    return Sheet(None, tidy_rows(rows.items(), file.path), " ", faults[0] if faults else "")


def _words(text: str) -> list[str]:
    return [word[1:-1] if word[0] == word[-1] == '"' else word for word in _WORD.findall(text)]


def _has_number(text: str) -> bool:
    return any(map(is_number_like, _words(text)))


def _header_indices(lines: list[Line], axes: Collection[str]) -> list[int]:
    """For each table, the last line that could head it before its numbers start."""
    headers: list[int] = []
    candidate = None
    for index, (_, text) in enumerate(lines):
        if NOTE_START.match(text.lstrip()) or len(text) > _WIDEST:
            continue
        is_row = (headers or candidate is not None) and re.search(r"\d[.,]\d", text)
        if not is_row and (_names_axis(text, axes) if axes else not _has_number(text)):
            candidate = index
        elif candidate is not None and _has_number(text) and not (headers and _is_prose(text, "0")):
            headers.append(candidate)
            candidate = None
            if not axes:
                break
    return headers or ([] if candidate is None else [candidate])


def _names_axis(text: str, axes: Collection[str]) -> bool:
    words = _words(text)
    words = words[: next((i for i, word in enumerate(words) if is_number_like(word)), len(words))]
    runs = (" ".join(words[i : i + length]) for i in range(len(words)) for length in (1, 2, 3))
    return any(stem(run) in axes for run in runs)


def _is_prose(text: str, first_row: str) -> bool:
    """Whether a line is words about a table, judged against the table's first row of numbers."""
    words = _words(text)
    if NOTE_START.match(text.lstrip()):
        return True
    if any(is_label_like(" ".join(words[:count])) for count in (1, 2, 3, 4)):
        return False
    if not re.search(r"\d", text):
        return count_words(text) > 0
    extra = count_words(text) - count_words(first_row)
    starts_unlike = first_row.lstrip()[:1].isdigit() and not words[0][:1].isdigit()
    return extra >= 3 or (starts_unlike and extra > 0 and not re.search(r"\d[.,]\d", text))


def _evenly(table: list[Line]) -> list[Row] | None:
    """The cells, if wide gaps or else all gaps cut every line into as many."""
    for cut in (_PHRASE.findall, _words):
        rows = [(number, cut(text)) for number, text in table]
        is_even = len({len(cells) for _, cells in rows}) == 1
        if is_even and (cut is _words or not (_has_joined_numbers(rows) or _is_quoted(table))):
            return rows if cut is _words or len(rows[0][1]) > 1 else _whole_or_words(table, rows)
    return None


def _whole_or_words(table: list[Line], rows: list[Row]) -> list[Row]:
    words = [(number, _words(text)) for number, text in table]
    return words if len({len(cells) for _, cells in words}) == 1 else rows


def _is_quoted(table: list[Line]) -> bool:
    return any('"' in text for _, text in table)


def _has_joined_numbers(rows: list[Row]) -> bool:
    """Two numbers in one cell, as "1 200", could pass for one."""
    return any(re.search(r"[\d%] [-+.]?\d", cell) for _, cells in rows for cell in cells)


def _by_position(table: list[Line]) -> list[Row] | None:
    """The cells between gutters that run down the whole table; None unless they line up."""
    width = max(len(text) for _, text in table)
    if width > _WIDEST:
        return None
    heading = _filled([table[0][1]], width)
    body = _filled([text for _, text in table[1:]], width)
    both = "".join(max(pair) for pair in zip(heading, body, strict=True))
    spans: list[tuple[int, int]] = []
    for run in re.finditer("x+", both):
        start, end = run.span()
        if spans and start - spans[-1][1] == 1:
            sides = (slice(*spans[-1]), slice(start, end))
            if not all("x" in line[side] for line in (heading, body) for side in sides):
                start = spans.pop()[0]  # a later word of a heading, or of a cell
        spans.append((start, end))
    rows = [(number, [text[start:end].strip() for start, end in spans]) for number, text in table]
    if _has_joined_numbers(rows) or not all(rows[0][1][1:]) or not _line_up(table[1:], spans):
        return None
    return rows


def _filled(lines: list[str], width: int) -> str:
    """An x wherever any line has a mark."""
    marks = [" "] * width
    for start, end in {word.span() for text in lines for word in re.finditer(r"\S+", text)}:
        marks[start:end] = "x" * (end - start)
    return "".join(marks)


def _line_up(body: list[Line], spans: list[tuple[int, int]]) -> bool:
    """Each column's numbers overlap one another, so that none can belong to the next column."""
    starts = [start for start, _ in spans]
    common = list(spans)
    for _, text in body:
        for word in re.finditer(r"\S+", text):
            if re.fullmatch(r"[-+]?\d*[.,]\d+%?", word[0]):
                column = bisect_right(starts, word.start()) - 1
                low, high = common[column]
                common[column] = max(low, word.start()), min(high, word.end())
    return all(low < high for low, high in common)
