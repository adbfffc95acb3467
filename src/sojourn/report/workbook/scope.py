"""Which rate tables and which views a workbook holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.report.wording import counted
from sojourn.warehouse.extracts import ChosenStudies, Extract

MOST_ROWS_OF_A_RATE_BOOK = 50_000  # in all its views


@dataclass(frozen=True)
class Scope:
    """The studies that may have a rate table, the views, and a sentence on anything left out."""

    priced: Sequence[str]
    views: Sequence[Extract] = ()
    notes: Sequence[str] = ()
    always_tabled: Sequence[str] = ()  # those that have one even for a single age and period


def rates_only(chosen: ChosenStudies) -> Scope:
    """A rate table for each study that has premiums, and no views."""
    priced = list(chosen.priced)
    return Scope(priced, always_tabled=priced)


def named_views(chosen: ChosenStudies, views: Sequence[str]) -> Scope:
    """These views in full, and with a view of premiums its rate tables."""
    priced = [study for study, view in chosen.priced.items() if view in views]
    return Scope(priced, [chosen.extract(view) for view in views])


def every_view(chosen: ChosenStudies) -> Scope:
    """Every view of results. A large rate book is given only as its rate table."""
    large = _large_rate_books(chosen)
    others = [name for name in chosen.studies or chosen.version.studies if name not in large]
    listed = ChosenStudies(chosen.version, others) if large else chosen
    views = [listed.extract(view) for view in listed.result_views] if others else []
    if (printed := chosen.extract("published_figures")).records():
        views.append(printed)
    if not chosen.studies:
        views.append(chosen.extract("intensities"))
    notes = [
        f"{study} has {counted(rows, 'row')} of results, so the workbook gives only its rate "
        f"table. For its rows, name a view: --view {chosen.priced[study]}."
        for study, rows in large.items()
    ]
    return Scope(list(chosen.priced), views, notes, list(large))


def _large_rate_books(chosen: ChosenStudies) -> dict[str, int]:
    """The number of rows of each study of premiums by rating factor that has too many to list."""
    rows = Counter[str]()
    for view in chosen.version.stored_views():
        rows[view["study"]] += view["figures"]
    large = [name for name in chosen.priced if rows[name] > MOST_ROWS_OF_A_RATE_BOOK]
    by_factor = {case["study"] for case in chosen.version.cases() if case["factors"]}
    return {name: rows[name] for name in large if name in by_factor}
