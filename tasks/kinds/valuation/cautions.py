"""Warns of policies that will be slow to value, and of what a valuation leaves out or assumes."""

import os
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from sojourn.engines.portfolio.gathering import period_ends
from sojourn.engines.portfolio.suitability import LEAST_TOLERANCE, is_ordinary, obstacles
from sojourn.model.lineage import recording
from sojourn.model.units import Mask
from sojourn.reading.records.policy_file import has_entry
from sojourn.tasks.kinds.valuation.groups import MOST_PROJECTED_ROWS, groupings
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.one_by_one import likeness
from sojourn.tasks.kinds.valuation.portfolio import checkable_bases, portfolio_of
from sojourn.tasks.kinds.valuation.settings import Valuation
from sojourn.tasks.kinds.valuation.sorting import sorted_lots

# The exact solver's seconds for one policy, on one core: to start, and for each year of its term
# with continuous payments and with instalments. A projection takes several solutions.
_TO_START, _A_YEAR, _A_YEAR_OF_INSTALMENTS, _TO_PROJECT = 0.02, 0.004, 0.06, 5
_SOON_OVER = 10.0  # seconds, which are not worth a warning


def slow_policies(case: Valuation) -> Iterator[str]:
    portfolio, bases, settings = portfolio_of(case), checkable_bases(case), case.settings
    policies, seconds = Counter[str](), dict[str, float]()
    with recording():
        amounts = [each for own in portfolio.products.values() for each in own.amounts.values()]
        rated = {(each.basis, *each.levels.items()): each for each in portfolio.ratings}.values()
        is_usual = all(is_ordinary(each.chosen_from(bases), amounts) for each in rated)
        if is_usual and settings.tolerance >= LEAST_TOLERANCE:
            return
        for lot in (each.filled(portfolio.frame) for each in sorted_lots(case, portfolio, bases)):
            is_left = np.ones(len(lot.frame), np.bool_)
            for reason, is_slow in _reasons(lot):
                policies[reason] += int((is_slow & is_left).sum())
                seconds[reason] = seconds.get(reason, 0.0) + _seconds(lot, is_slow & is_left)
                is_left &= ~is_slow
    runs = (1 + len(case.references.stresses)) * (_TO_PROJECT if settings.projection else 1)
    for reason, count in policies.items():
        if (expected := runs * seconds[reason]) > _SOON_OVER:
            yield (
                f"{case.place}: {count:,} policy(ies) will be valued one by one, because {reason}. "
                f"That takes roughly {_length(expected)} of one core, which is shared among up to "
                f"{os.cpu_count()}. To be quicker, change that, or group them into model points."
            )


def _reasons(lot: Lot) -> Iterator[tuple[str, Mask]]:
    if lot.tolerance < LEAST_TOLERANCE:
        yield f"the tolerance is below {LEAST_TOLERANCE:g}", np.ones(len(lot.frame), np.bool_)
    yield from obstacles(lot.shared, lot.book)


def _seconds(lot: Lot, is_slow: Mask) -> float:
    solved = lot.frame.filter(is_slow).unique(likeness(lot))
    has_instalments = any(1 < flow.timing.frequency < np.inf for flow in lot.shared.flows)
    years = float((solved["last_age"] - solved["age"]).sum())
    return _TO_START * len(solved) + years * (
        _A_YEAR_OF_INSTALMENTS if has_instalments else _A_YEAR
    )


def _length(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.1g}'):,.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"


def entry_assumed(case: Valuation) -> Iterator[str]:
    if case.references.delays and not has_entry(records := case.references.policies):
        yield (
            f"{records.place()}: no column says when cover began, so every policy is taken to have "
            "been in force for the longest reporting delay. That overstates the unreported "
            "sickness of new policies. Add a column entry_date or entry_age."
        )


def groups_left_out(case: Valuation) -> Iterator[str]:
    if not (case.settings.projection and case.settings.totals_by):
        return
    portfolio = portfolio_of(case)
    longest = portfolio.frame.select((pl.col("last_age") - pl.col("age")).max()).item()
    periods = len(period_ends(longest, 12 if case.settings.projection == "monthly" else 1))
    for grouping in groupings(case, portfolio):
        if not grouping.is_projected(case, periods):
            yield (
                f'{case.places["totals_by"]}: "{grouping.name}" has {len(grouping.labels):,} '
                f"groups, whose projections would be over {MOST_PROJECTED_ROWS:,} rows. So it has "
                "totals, but is left out of group_projections. Use fewer groups or stresses, or a "
                "yearly projection."
            )
