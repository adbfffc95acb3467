"""What changed since the version before, and why."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.report.book_changes import BookChange
from sojourn.report.html.numbers import column_format, fixed, percentage, signed, significant
from sojourn.report.html.tables import Cell, Heading, HtmlTable
from sojourn.report.wording import arrows, shortened

_INPUTS_SHOWN = 20
_VALUE_LENGTH = 200
_CAUSES = {"settings": "the study's settings or files"}  # a policy file is among them


@dataclass(frozen=True)
class Moved:
    """The figures that moved most in one view of a study, as `diff` gives them."""

    study: str
    view: str
    count: int  # of all that moved, whether or not they are among `figures`
    figures: Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Changes:
    """How a version differs from the one before. For the first version it is empty."""

    inputs: Sequence[Mapping[str, Any]] = ()  # the fields of an InputChange
    has_new_software: bool = False
    added: Sequence[str] = ()  # whole files, such as "studies/rates"
    removed: Sequence[str] = ()
    recalculated: Sequence[str] = ()
    moved: Sequence[Moved] = ()
    books: Sequence[BookChange] = ()
    grid_notes: Sequence[str] = ()  # on the cases whose grid values changed

    @property
    def moved_studies(self) -> list[str]:
        """Those in which a main figure moved, or the mix of business did."""
        moved = {each.study for each in self.moved} | {each.study for each in self.books}
        return [name for name in self.recalculated if name in moved]

    @property
    def unmoved(self) -> list[str]:
        """The other studies that were recalculated."""
        return [name for name in self.recalculated if name not in self.moved_studies]

    def tables(self) -> Iterator[HtmlTable]:
        """Those of the changed inputs, of each rate book, and of each view that moved."""
        if self.inputs:
            yield _inputs(self.inputs)
        yield from map(_book, self.books)
        yield from map(_movements, self.moved)


def _inputs(changes: Sequence[Mapping[str, Any]]) -> HtmlTable:
    # A new or removed key says less than a new value does, and least of all if no one typed it.
    ordered = sorted(
        changes,
        key=lambda change: (
            None in (change["before"], change["after"]),
            change["location"].endswith(" (default)"),
        ),
    )
    rows = [
        [
            Cell(f"{change['file']}, {change['location']}"),
            Cell(", ".join(filter(None, [arrows(change["name"]), change["covers"]]))),
            *(Cell(shortened(change[side] or "—", _VALUE_LENGTH)) for side in ("before", "after")),
        ]
        for change in ordered[:_INPUTS_SHOWN]
    ]
    note = ""
    if len(rows) < len(changes):
        note = f"{len(rows)} of {len(changes):,}. sojourn diff --inputs lists them all."
    headings = [Heading(name) for name in ("where", "what", "before", "after")]
    return HtmlTable("Inputs that changed.", headings, rows, note)


def _book(book: BookChange) -> HtmlTable:
    headings = [Heading(name, is_number=place > 1) for place, name in enumerate(book.headings)]
    rows = [
        [
            *(Cell(shortened(arrows(name), _VALUE_LENGTH)) for name in row[:2]),
            *(Cell(number.replace("-", "−")) for number in row[2:]),
        ]
        for row in book.shown()
    ]
    return HtmlTable(book.title, headings, rows, " ".join(book.notes))


def _movements(moved: Moved) -> HtmlTable:
    rows = [_movement_row(figure) for figure in moved.figures]
    numbers = [Heading(name, is_number=True) for name in ("before", "after", "change")]
    headings = [Heading("figure"), *numbers, Heading("due to")]
    notes = []
    is_in_both = all(None not in (figure["before"], figure["after"]) for figure in moved.figures)
    if moved.count > len(rows) and not is_in_both:
        notes.append(f"{len(rows)} of {moved.count:,} figures that moved, came or went.")
    elif moved.count > len(rows):
        notes.append(f"The {len(rows)} largest of {moved.count:,} movements.")
    if any(figure["method"] == "not split" for figure in moved.figures):
        notes.append("sojourn diff splits each among its causes, where that can be done.")
    return HtmlTable(f"{moved.study}: {moved.view}.", headings, rows, " ".join(notes))


def _movement_row(figure: Mapping[str, Any]) -> list[Cell]:
    before, after = figure["before"], figure["after"]
    change, due_to = "", figure["method"]
    if before is not None and after is not None:
        if before * after > 0:  # a percentage means nothing across a change of sign
            change = percentage((after - before) / abs(before))
        causes = figure["causes"]
        largest_first = sorted(causes, key=lambda name: -abs(causes[name]))
        due_to = "; ".join(f"{_cause(name)}: {_amount(causes[name])}" for name in largest_first)
    show = column_format(figure["column"], [before, after])
    texts = [arrows(figure["figure"]), show(before) or "—", show(after) or "—", change, due_to]
    return [Cell(text) for text in texts]


def _cause(names: str) -> str:
    return ", ".join(_CAUSES.get(name, arrows(name)) for name in names.split(", "))


def _amount(size: float) -> str:
    return signed(fixed(size, 2) if 1 <= abs(size) < 1000 else significant(size, 3))
