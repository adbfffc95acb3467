"""The cash flows that the opening basis expected of each policy within the period.

A policy is followed only to the closing date. Instalments are not to be cut short there, so those
in advance are followed to the policy's next date, and those in arrear to its last.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.products.compiler import Compiler
from sojourn.engines.portfolio.gathering import PAID, VALUED, Gathering
from sojourn.engines.portfolio.parts import CREDITED
from sojourn.model.cash_flows import Due, Timing, While
from sojourn.model.units import INSTANT, Array
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels
from sojourn.tasks.kinds.valuation.projecting import COLUMNS, Projection, ProjectionWanted
from sojourn.tasks.kinds.valuation.solving import solve

_FIRST_RUNG = 2  # a term of under a year is never accepted on a coarser lattice
_EACH_FLOW = ProjectionWanted(1, None, (), (), (), True)


class PeriodFlows(NamedTuple):
    """For one life of each row."""

    outgo: Array  # less the premiums that the reserve takes credit for
    value: Array  # of that, at the opening date
    accrued: dict[float, Array]  # by frequency: what is earned after the last date, and is not due


@dataclass(frozen=True, eq=False)
class _CutShort(Lot):
    """With an earlier `last_age`, but the cash flows of the whole term."""

    whole: Lot | None = None

    @cached_property
    def compiler(self) -> Compiler:
        assert self.whole is not None
        return self.whole.compiler

    def units_at_entry(self, premium_level: Array, premiums: str = CREDITED) -> Array:
        return super().units_at_entry(premium_level, CREDITED)


class _OfFlows(Projection):
    """It has only each flow's own two columns, and counts no lives."""

    def gathering(self, lot: Lot, compiler: Compiler, premium_level: Array) -> Gathering:
        gathering, first = super().gathering(lot, compiler, premium_level), len(COLUMNS)
        items = [e._replace(column=e.column - first) for e in gathering.items if e.column >= first]
        return replace(gathering, tallies=(), items=items)


def flows_in_period(lot: Lot, years: Array) -> PeriodFlows:
    with_premium_levels(lot)  # so that any age-costed premiums are those of the whole term
    by_timing: dict[Timing, list[int]] = {}
    for index, flow in enumerate(lot.shared.flows):
        timing = flow.timing if isinstance(flow.trigger, While) else Timing()
        by_timing.setdefault(timing, []).append(2 * index)
    flows = PeriodFlows(np.zeros(len(years)), np.zeros(len(years)), {})
    for timing, firsts in by_timing.items():
        columns, totals = np.array(firsts), _totals(lot, _years_followed(lot, years, timing))
        paid = totals[:, columns + PAID].sum(axis=1)
        flows.outgo[:] += paid
        flows.value[:] += totals[:, columns + VALUED].sum(axis=1)
        if timing.due is Due.ACCRUED:
            # A policy whose cover is cut short pays at once for its short last period.
            earned = _totals(lot, np.minimum(years, lot.book.term))[:, columns + PAID].sum(axis=1)
            flows.accrued[timing.frequency] = earned - paid
    return flows


def next_date(lot: Lot, years: Array, often: float) -> Array:
    """The years to each policy's first date of payment that is not within so many."""
    book = lot.book
    return np.minimum(
        np.ceil((book.elapsed + years - INSTANT) * often) / often - book.elapsed, book.term
    )


def _years_followed(lot: Lot, years: Array, timing: Timing) -> Array:
    book, often = lot.book, timing.frequency
    if timing.is_continuous:
        return np.minimum(years, book.term)
    if timing.due is Due.ADVANCE:
        return next_date(lot, years, often)
    last = np.floor((book.elapsed + years + INSTANT) * often) / often - book.elapsed
    return np.where(book.term <= years + 2 * INSTANT, book.term, last)


def _totals(lot: Lot, years: Array) -> Array:
    """By policy and column: each flow as it is paid, and as it is valued."""
    size, is_followed = len(years), years > 2 * INSTANT
    totals = np.zeros((size, 2 * len(lot.shared.flows), max(ceil(years.max()), 1)))
    if is_followed.any():
        last_age = lot.book.age + np.where(is_followed, years, lot.book.term)
        own = {each.name: getattr(lot, each.name) for each in fields(lot)}
        own["frame"] = lot.frame.with_columns(last_age=last_age, count=1.0)
        projection = _OfFlows(_EACH_FLOW, np.arange(size)[None], totals)
        solve(_CutShort(**own, whole=lot), projection, np.flatnonzero(is_followed), _FIRST_RUNG)
    return np.asarray(totals.sum(axis=2))
