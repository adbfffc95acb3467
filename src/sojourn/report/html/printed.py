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
    source: str
    counts: Counter[str]  # by status
    table: HtmlTable
    reasons: list[str]  # the table cites them by number, from 1


def publications(version: Version) -> Iterator[Publication]:
    figures = version.printed_figures()
    for source in dict.fromkeys(each["source"] for each in figures):
        own = [each for each in figures if each["source"] == source]
        counts = Counter(each["status"] for each in own)
        if len(own) > _ROWS:
            own = sorted(own, key=lambda each: -STATUSES.index(each["status"]))[:_ROWS]
        reasons = list(dict.fromkeys(each["reason"] for each in own if each["reason"]))
        names = ("figure", "printed", "calculated", "status", "note")
        table = HtmlTable(
            "",
            [Heading(name, name in ("printed", "calculated")) for name in names],
            [_row(each, reasons) for each in own],
            f"The {_ROWS} that agree least. The view published_figures has them all."
            * (len(own) < counts.total()),
        )
        yield Publication(source, counts, table, reasons)


def _row(figure: dict[str, Any], reasons: list[str]) -> list[Cell]:
    """A stored number has lost its trailing zeros, which its tolerance gives back."""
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
    return [Cell(each) for each in texts]
