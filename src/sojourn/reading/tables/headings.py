"""Questions a column whose heading, or whose table's notes, suggest other units than are read.

A reader says what a column holds and what it expects of it. `question` does the rest.
"""

import re
from collections.abc import Iterator
from enum import Flag, auto
from itertools import islice
from typing import NamedTuple

from sojourn.reading.cells.names import plain
from sojourn.reading.cells.units import Hint, Quantity, Topic, hints_in
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.tables.table import Table, TableEntry, TableHead

_DESCRIBING = ("unit", "units", "per", "frequency", "measure")  # columns that describe the rates
_MOST_DESCRIPTIONS, _MOST_NOTES = 20, 100
_LONGEST_HEADING, _LONGEST_NOTE = 300, 1000  # characters that are searched


class Position(Flag):
    """Where words that describe a column may stand."""

    NOWHERE = 0
    HEADING = auto()
    CORNER = auto()  # the heading up to any slash: "age" in "age \ weeks"
    GROUP = auto()  # the heading that spans it, alone
    SHORT_SPAN = auto()  # a spanning heading of one or two words, and then its own
    LONG_SPAN = auto()  # likewise a longer one, unless that is a title
    NOTE_CELL = auto()  # a cell of a title or a footnote
    NOTE_ROW = auto()  # the whole of one, which a separator may have cut into cells
    DESCRIPTION = auto()  # a cell in a column such as "units"
    FORMAT = auto()  # the text that a number format adds to its cells, which only ever warns
    SPANS = SHORT_SPAN | LONG_SPAN
    NOTES = NOTE_CELL | NOTE_ROW


class Subject(NamedTuple):
    """What a column holds, and where to look for words about it."""

    quantity: Quantity
    stopped_by: Position  # a sign here can refuse the file
    warned_by: Position = Position.NOWHERE  # and here, only warn

    def leniently(self) -> "Subject":
        """The same, with a warning in place of each refusal."""
        return Subject(self.quantity, Position.NOWHERE, self.stopped_by | self.warned_by)


RATES = Subject(
    Quantity.RATES,
    Position.HEADING | Position.SPANS | Position.NOTE_CELL | Position.DESCRIPTION,
    Position.NOTE_ROW,
)
LIFE_TABLE = Subject(Quantity.RATES, Position.HEADING)
EXPOSURE = Subject(
    Quantity.EXPOSURE, Position.HEADING | Position.SHORT_SPAN | Position.NOTES, Position.LONG_SPAN
)
GROWTH = Subject(Quantity.RATES, Position.NOWHERE, Position.HEADING)  # in a file of records
EVENTS = Subject(Quantity.EVENTS, Position.HEADING)
MONEY = Subject(Quantity.MONEY, Position.HEADING, Position.SPANS | Position.NOTE_ROW)
LENGTH = Subject(Quantity.LENGTH, Position.HEADING, Position.SHORT_SPAN)
# Of the lengths of time in a file of records, a note can speak only of this one.
TIME_IN_STATE = LENGTH._replace(warned_by=LENGTH.warned_by | Position.NOTE_ROW)
AGES = Subject(Quantity.LABELS, Position.CORNER)
DURATIONS = Subject(Quantity.LABELS, Position.GROUP | Position.NOTE_CELL, Position.NOTE_ROW)
TIMES_DOWN = Subject(Quantity.LABELS, Position.NOWHERE, Position.HEADING | Position.SHORT_SPAN)


class Expectation(NamedTuple):
    """How a column is read in one respect, and what to do if the file suggests otherwise."""

    topic: Topic
    remedy: str  # may quote the {meaning} that is suggested, and the {heading}
    assumed: str | None = None  # the unit of time that is read; otherwise any hint is a doubt
    key: str = ""  # that of the entry which settles it, for `sojourn inspect` to propose


class _Wording(NamedTuple):
    position: Position
    text: str
    place: str
    called: str = "the heading"


class _Contradiction(NamedTuple):
    is_refusal: bool
    wording: _Wording
    hint: Hint


def question(table: TableHead, column: int, subject: Subject, *expected: Expectation) -> list[str]:
    """Raise `Unsettled` if the file contradicts an expectation; or else return any warnings."""
    wordings = list(_wordings(table, column, subject.stopped_by | subject.warned_by))
    warnings: list[str] = []
    for expectation in expected:
        doubts = [
            doubt for words in wordings for doubt in _contradictions(words, subject, expectation)
        ]
        if not doubts:
            continue
        is_refusal, wording, hint = max(doubts, key=lambda doubt: doubt.is_refusal)
        advice = f"{expectation.topic.value}. {expectation.remedy}"
        advice = advice.replace("{meaning}", str(hint.meaning))
        advice = advice.replace("{heading}", table.header[column])
        message = f"{wording.place}: {wording.called} suggests {advice}"
        if is_refusal:
            raise Unsettled(message, expectation.key, hint.meaning)
        warnings.append(Doubt(message, expectation.key, hint.meaning))
    return warnings


def suggested(table: TableHead, column: int, topic: Topic) -> list[str | float | None]:
    """The meaning of each hint in a column's own heading, for a remedy that depends on it."""
    return [hint.meaning for hint in hints_in(table.header[column][:_LONGEST_HEADING], topic)]


def _contradictions(
    wording: _Wording, subject: Subject, expectation: Expectation
) -> list[_Contradiction]:
    """A text that names what is assumed, as "Annual premium, paid monthly" does, raises none."""
    can_stop = wording.position in subject.stopped_by
    doubts = [
        _Contradiction(can_stop and subject.quantity in hint.sign.stops, wording, hint)
        for hint in hints_in(wording.text, expectation.topic, wording.position in Position.NOTES)
        if subject.quantity in hint.sign.stops | hint.sign.warns
    ]
    if expectation.assumed is None:
        return doubts
    # Brackets have the last word: "deferred_weeks (days)" is in days.
    decisive = [doubt for doubt in doubts if doubt.hint.is_bracketed] or doubts
    agreeing = [doubt for doubt in decisive if doubt.hint.meaning == expectation.assumed]
    return [
        doubt
        for doubt in sorted(doubts, key=lambda doubt: not doubt.hint.is_bracketed)
        if doubt.hint.meaning != expectation.assumed
        and not any(other.is_refusal >= doubt.is_refusal for other in agreeing)
    ]


def _wordings(table: TableHead, column: int, positions: Position) -> Iterator[_Wording]:
    """The texts in these positions, the nearest to the column first."""
    heading, group, place = table.header[column], table.group(column), table.place(column=column)
    headings = {Position.HEADING: heading, Position.CORNER: re.split(r"[\\/]", heading)[0]}
    is_long = len(group.split()) > 2
    if group and not (is_long and any(group in cells for _, cells in table.notes)):
        span = Position.LONG_SPAN if is_long else Position.SHORT_SPAN
        headings = {span: f"{group} {heading}"} | headings
    for position, text in headings.items():
        if position in positions:
            yield _Wording(position, text[:_LONGEST_HEADING], place)
    for number, cells in table.notes[:_MOST_NOTES]:
        texts = [(Position.NOTE_CELL, cell) for cell in cells if cell]
        for position, text in [*texts, (Position.NOTE_ROW, " ".join(filter(None, cells)))]:
            if position in positions:
                called = "this row" if table.is_private else _quoted(text)
                yield _Wording(position, text[:_LONGEST_NOTE], table.place(number), called)
    if Position.GROUP in positions:
        yield _Wording(Position.GROUP, group[:_LONGEST_NOTE], table.place(), _quoted(group))
    if Position.DESCRIPTION in positions and isinstance(table, Table):
        yield from _descriptions(table)
    yield from _formats(table, column, of_heading=Position.GROUP in positions)


def _formats(table: TableHead, column: int, of_heading: bool) -> Iterator[_Wording]:
    for display, rows in table.displays(column).items():
        in_heading = (row for row in rows if row == table.header_row)
        in_body = (row for row in rows if row > table.header_row)
        if display.words and (row := next(in_heading if of_heading else in_body, None)):
            text = "(£000)" if re.fullmatch(r"\W*[kK]", display.words) else f"({display.words})"
            called = f"its number format, which adds {_quoted(display.words)},"
            yield _Wording(Position.FORMAT, text, table.place(row, column), called)


def _descriptions(table: Table) -> Iterator[_Wording]:
    for column, heading in enumerate(table.header):
        if plain(heading) in _DESCRIBING:
            last_rows = {cells[column]: number for number, cells in table.rows}
            for cell, number in islice(last_rows.items(), _MOST_DESCRIPTIONS):
                text, place = f"{heading} {cell}"[:_LONGEST_HEADING], table.place(number, column)
                yield _Wording(Position.DESCRIPTION, text, place, _quoted(cell))


def _quoted(text: str) -> str:
    return f'"{text[:80]}"'


_DEFAULTS = (
    Expectation(
        Topic.SCALE,
        "Set scale = 0.01 for per cent, 0.001 for per 1,000, or 1 to take the cells as they are.",
        key="scale",
    ),
    Expectation(
        Topic.PERIOD,
        'If the rates are not yearly, set per = "month", "week" or "day"; or else "year".',
        assumed="year",
        key="per",
    ),
    Expectation(Topic.KIND, "Set values to say which kind they are.", key="values"),
)


def question_defaults(table: Table, column: int, entry: TableEntry) -> list[str]:
    """`question` each of `scale`, `per` and `values` that the entry could set, and does not.

    Setting a key, to anything, shows that the user has thought about it.
    """
    open_keys = type(entry).model_fields.keys() - entry.model_fields_set
    if _has_percentages(table, column, entry):
        open_keys -= {"scale"}
    if getattr(entry, "values", "") == "survivors":  # only their ratios are used
        return []
    expected = (expectation for expectation in _DEFAULTS if expectation.key in open_keys)
    return question(table, column, RATES, *expected)


def _has_percentages(table: Table, column: int, entry: TableEntry) -> bool:
    """Whether cells carry their own % or ‰. Refuses a column in which that might apply twice."""
    texts = {cells[column] for _, cells in table.rows}
    if not any(text.endswith(("%", "‰")) for text in texts):
        return False
    # Beside percentages, a bare 0.025 is a fraction; unless the heading says % too.
    says_per_cent = re.search("[%‰]", table.group(column) + table.header[column])
    bare = r"-?[0.,]*[1-9][\d.,]*" if says_per_cent else r"-?[1-9][\d.,]*"
    if entry.scale in (0.01, 0.001) or any(re.fullmatch(bare, text) for text in texts):
        raise Unsettled(
            f"{table.place(column=column)}: cells with % are already read as percentages. Give "
            "every cell a % and no scale, or give none of them one."
        )
    return True
