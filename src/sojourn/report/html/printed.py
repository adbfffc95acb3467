"""Printed figures against calculated ones."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from sojourn.report.html.numbers import fixed
from sojourn.report.html.tables import Cell, Heading, HtmlTable
from sojourn.warehouse.past import Version

STATUSES = ("reproduced", "close", "not reproduced", "not calculated")
_ROWS = 150


class Publication(NamedTuple):
    """One paper's printed figures, against those that were calculated."""

    source: str
    counts: Counter[str]  # by status
    table: HtmlTable
    reasons: list[str]  # the table cites them by number, from 1


def publications(version: Version) -> Iterator[Publication]:
    """One for each paper. Of one with too many figures, those that agree least are listed."""
    figures = version.printed_figures()
    for source in dict.fromkeys(figure["source"] for figure in figures):
        listed = [figure for figure in figures if figure["source"] == source]
        counts = Counter(figure["status"] for figure in listed)
        note = ""
        if len(listed) > _ROWS:
            note = f"The {_ROWS} that agree least. The view published_figures has them all."
            listed = sorted(listed, key=lambda figure: -STATUSES.index(figure["status"]))[:_ROWS]
        reasons = list(dict.fromkeys(figure["reason"] for figure in listed if figure["reason"]))
        names = ("figure", "printed", "calculated", "status", "note")
        table = HtmlTable(
            "",
            [Heading(name, name in ("printed", "calculated")) for name in names],
            [_row(figure, reasons) for figure in listed],
            note,
        )
        yield Publication(source, counts, table, reasons)


def _row(figure: dict[str, Any], reasons: list[str]) -> list[Cell]:
    # A stored number has lost its trailing zeros. A tolerance of half a digit gives them back: one
    # of 0.005 means that 27.4 was printed as 27.40.
    printed, tolerance = (Decimal(f"{figure[key]:.12g}") for key in ("printed", "tolerance"))
    places = max(0, -int(printed.normalize().as_tuple().exponent))
    is_half_a_digit = tolerance.normalize().as_tuple().digits == (5,)
    places = max(places, -tolerance.adjusted() - 1) if is_half_a_digit else places
    texts = [
        figure["figure"],
        fixed(figure["printed"], places),
        "" if figure["calculated"] is None else fixed(figure["calculated"], places + 1),
        figure["status"],
        str(reasons.index(figure["reason"]) + 1) if figure["reason"] else "",
    ]
    return [Cell(text) for text in texts]
