"""Prints how a study's cases were matched, and how its rate book moved."""

from collections.abc import Iterable
from textwrap import fill

from sojourn.cli.output import say, say_indented, table_lines
from sojourn.report.book_changes import BookChange

_WIDTH = 100


def say_grid_notes(study: str, notes: Iterable[str]) -> None:
    for note in notes:
        say("\n" + fill(f"{study}: {note}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False))


def say_book(book: BookChange, is_brief: bool = False) -> None:
    """If `is_brief`, only the rows for the whole book."""
    say(f"\n{book.title}")
    say_indented(table_lines(book.headings, book.shown(is_brief), numeric=book.headings[2:]))
    say_indented(fill(" ".join(book.notes), _WIDTH - 2).splitlines())
