"""What the opening basis expected of each policy within the period: its cash flows, and its exits.

A policy is followed only to the closing date. Instalments are not to be cut short there, so those
in advance are followed to the policy's next date, and those in arrear to its last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from math import ceil
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.actuarial.products.compiler import Compiler
from sojourn.engines.portfolio.gathering import PAID, VALUED
from sojourn.engines.portfolio.parts import CREDITED
from sojourn.model.cash_flows import Due, Timing, While
from sojourn.model.units import INSTANT, Array
from sojourn.tasks.kinds.movement.revaluing import Holding
from sojourn.tasks.kinds.valuation.lots import Lot
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels
from sojourn.tasks.kinds.valuation.projecting import COLUMNS, Projection, ProjectionWanted
from sojourn.tasks.kinds.valuation.solving import solve

_YEARS = "years of the period"
_FIRST_RUNG = 2  # a term of under a year is never accepted on a coarser lattice


class ExpectedInPeriod(NamedTuple):
    """For one life of each row."""

    outgo: Array  # less the premiums that the reserve takes credit for
    value: Array  # of that, at the opening date
    deaths: Array
    lapses: Array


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


def expected_in_period(
    opening: Holding, years: Array, death_states: Sequence[str], lapse_states: Sequence[str]
) -> ExpectedInPeriod:
    frame = opening.frame.with_columns(pl.Series(_YEARS, years), count=pl.lit(1.0))
    work = partial(_expected, ProjectionWanted(1, None, death_states, lapse_states, (), True))
    figures = replace(opening, frame=frame).figures("expected cash flows", work, 4, years > 0)
    return ExpectedInPeriod(*figures)


def _expected(wanted: ProjectionWanted, lot: Lot) -> Array:
    with_premium_levels(lot)  # so that any age-costed premiums are those of the whole term
    by_timing: dict[Timing, list[int]] = {Timing(): []}
    for index, flow in enumerate(lot.shared.flows):
        timing = flow.timing if isinstance(flow.trigger, While) else Timing()
        by_timing.setdefault(timing, []).append(len(COLUMNS) + 2 * index)
    outgo, value = np.zeros((2, len(lot.frame)))
    for timing, columns in by_timing.items():
        totals = _totals(lot, _years_followed(lot, timing), wanted)
        outgo += totals[:, [each + PAID for each in columns]].sum(axis=1)
        value += totals[:, [each + VALUED for each in columns]].sum(axis=1)
        if timing.is_continuous:
            deaths, lapses = (totals[:, COLUMNS.index(name)] for name in ("deaths", "lapses"))
    return np.array([outgo, value, deaths, lapses])


def _years_followed(lot: Lot, timing: Timing) -> Array:
    years, book, often = lot.column(_YEARS), lot.book, timing.frequency
    if timing.is_continuous:
        return np.minimum(years, book.term)
    closing = book.elapsed + years
    if timing.due is Due.ADVANCE:
        cut = np.ceil((closing - INSTANT) * often) / often
    else:
        cut = np.floor((closing + INSTANT) * often) / often
    has_ended = book.term <= years + 2 * INSTANT
    return np.where(has_ended, book.term, np.minimum(cut - book.elapsed, book.term))


def _totals(lot: Lot, years: Array, wanted: ProjectionWanted) -> Array:
    """By policy and by column of a projection."""
    size, is_followed = len(years), years > 2 * INSTANT
    totals = np.zeros((size, len(COLUMNS) + 2 * len(lot.shared.flows), max(ceil(years.max()), 1)))
    if is_followed.any():
        last_age = lot.book.age + np.where(is_followed, years, lot.book.term)
        own = {each.name: getattr(lot, each.name) for each in fields(lot)}
        own["frame"] = lot.frame.with_columns(last_age=last_age)
        projection = Projection(wanted, np.arange(size)[None], totals)
        solve(_CutShort(**own, whole=lot), projection, np.flatnonzero(is_followed), _FIRST_RUNG)
    return np.asarray(totals.sum(axis=2))
