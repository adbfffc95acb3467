"""How each policy's premium today stands to its first, and to those that are still to come."""

from dataclasses import replace

import numpy as np

from sojourn.actuarial.products.compiler import units
from sojourn.engines.books import AGE_COSTS, Book
from sojourn.engines.portfolio import ladder
from sojourn.engines.portfolio.calendars import pattern_at, window_end
from sojourn.model.cash_flows import BENEFIT, CashFlow
from sojourn.model.lineage import Once
from sojourn.model.schedules import Schedule
from sojourn.model.units import INSTANT, Array, Indices
from sojourn.tasks.kinds.valuation.lots import Lot

_ANY_ERROR = 1e300


def with_premium_levels(lot: Lot) -> tuple[Book, Array]:
    """Its book, with any age-costed premiums; and today's premium, for 1 in the first year.

    Once premiums have stopped, that is the last that was due. It is NaN if it cannot be found here.
    """
    book, flow = lot.book, lot.premium_flow
    if flow is None:
        return book, np.ones(book.size)
    schedule = flow.by_policy_time
    paying = np.minimum(window_end(schedule, book), book.elapsed + book.term)
    last = np.maximum(np.ceil(paying - INSTANT) - 1, 0.0)
    year = np.minimum(np.floor(book.elapsed + INSTANT), last)
    if schedule.pattern is None:
        return book, lot.grown(schedule, year)
    if schedule.pattern is AGE_COSTS:
        unstressed, once = replace(lot, stress=None), lot.costings.setdefault("all", Once())
        costs = once(lambda: _age_costs(unstressed, year.astype(np.int64), last.astype(np.int64)))
        book = book._replace(costs_by_year=np.nan_to_num(costs))
        # The pattern is 0 in a last year whose sicknesses can never be paid.
        year -= (year == last) & (pattern_at(AGE_COSTS, book, np.arange(book.size), year) == 0)
        year[np.isnan(costs).any(axis=1)] = 0
    level = pattern_at(schedule.pattern, book, np.arange(book.size), np.maximum(year, 0.0))
    return book, np.where(level > 0, level * lot.grown(schedule, year), np.nan)


def _age_costs(lot: Lot, year: Indices, last: Indices) -> Array:
    """By policy and policy year: the pattern of `age_costed`, in the years that still matter.

    Each of those is valued as a policy of its own, which starts at the anniversary and has one
    year's cover. A policy for which that fails has NaN throughout.
    """
    book, compiler, years = lot.book, lot.compiler, np.arange(last.max() + 1)
    is_needed = (years >= np.minimum(year, last - 1)[:, None]) & (years <= last[:, None])
    policy, number = np.nonzero(is_needed | (years == 0))
    own, wait = book.take(policy), number - book.elapsed[policy]
    entry_state = lot.shared.basis.states.index(lot.product.entry_state)
    one_year = own._replace(
        state=np.full(len(policy), entry_state),
        age=own.age + wait,
        duration=number.astype(np.float64),
        elapsed=number.astype(np.float64),
        date=wait,
        term=own.term - wait,
        cover=np.minimum(own.cover - wait, 1.0),
    )

    def within(schedule: Schedule) -> Schedule:
        return replace(schedule, end_age=0.0)  # that is, the policy's own `cover`

    premiums = compiler.on_premium_dates(within(Schedule()))
    costs: list[CashFlow] = [
        *(replace(flow, by_onset=within(flow.by_onset)) for flow in compiler.income()),
        *(replace(f, by_policy_time=within(f.by_policy_time)) for f in compiler.lump_sums()),
    ]
    shared = replace(lot.shared, flows=(*costs, *premiums))
    benefit = lot.benefit_at_entry[policy] if lot.product.lump_sums else 1.0
    pers = units(lot.product) | {BENEFIT: benefit}
    sizes = np.array([flow.amount * pers[flow.per] * np.ones(len(policy)) for flow in costs])
    sizes = np.vstack([sizes, np.zeros((len(shared.flows) - len(costs), len(policy)))])

    values, _, errors = ladder.value(shared, one_year, sizes, np.full(len(policy), _ANY_ERROR))
    # A last year that costs next to nothing need not be known to many figures.
    largest = np.zeros(book.size)
    np.maximum.at(largest, policy, (sizes * values).sum(axis=0))
    allowed = lot.tolerance * np.maximum((sizes * values).sum(axis=0), largest[policy])
    if len(rough := np.flatnonzero(errors > allowed)):
        again = ladder.value(shared, one_year.take(rough), sizes[:, rough], allowed[rough], None, 2)
        values[:, rough], errors[rough] = again.whole, again.error
    annuities = values[len(costs) :].sum(axis=0) * (1 + own.growth["benefit"]) ** number
    levels = np.zeros(is_needed.shape)
    with np.errstate(all="ignore"):
        levels[policy, number] = np.where(errors <= allowed, (sizes * values).sum(axis=0), np.nan)
        levels[policy, number] /= annuities
        levels /= levels[:, :1]
    return np.where(np.isfinite(levels).all(axis=1, keepdims=True), levels, np.nan)
