"""Runs a simulation's scenarios for one entry age, in batches, and gathers their assets."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.engines.contract import Contract
from sojourn.engines.simulation.assets import Assets, accumulate
from sojourn.engines.simulation.cohort import Cohort, Issue, cohort_of, experience
from sojourn.engines.simulation.drawn_rates import (
    DrawnRates,
    drawn_experience,
    own_hazards,
    portfolios_of,
)
from sojourn.engines.simulation.economies import Economy
from sojourn.engines.simulation.ledger import Line
from sojourn.engines.simulation.reviews import ReviewedPremiums, ReviewRule, review
from sojourn.model.cash_flows import PREMIUM, CashFlow
from sojourn.model.errors import InputError
from sojourn.model.fitted_parameters import FittedParameters
from sojourn.model.interest import Interest
from sojourn.model.units import Array
from sojourn.tasks.batches import in_batches
from sojourn.tasks.kinds.simulation.review_terms import review_subtotals
from sojourn.tasks.kinds.simulation.settings import Simulation

LIVES_A_BATCH = 500_000
_CELLS_A_LIFE = 8  # of hazard, that a batch may tabulate in place of simulating one life
_AMOUNTS_AT_ONCE = 25_000_000  # by scenario, line and year: 200 MB
_ROUNDING = 1e-12  # of a premium of 1


class Simulated(NamedTuple):
    """What the scenarios came to."""

    assets: Assets
    guaranteed: Assets  # the same lives and economies, had the premium never been reviewed
    reviews: ReviewedPremiums | None


class _Wanted(NamedTuple):
    """One of each scenario's portfolios, in some economy."""

    portfolio: int  # among `portfolios_of`
    economies_on: int
    first_year: int  # of those that are kept


_OWN, _TWIN, _MOVED_ON = _Wanted(0, 0, 0), _Wanted(1, 0, -1), _Wanted(-1, 1, -1)


class _Accounts(NamedTuple):
    """How a cohort's experience becomes assets."""

    lines: list[list[Line]]  # the contract's, and then those of any `review_subtotals`
    rule: ReviewRule | None
    term: float

    def settled(self, lived: Array, economy: Economy) -> list[Array]:
        """The arrays of `Simulated`, by scenario and year, in the order that `gathered` takes."""
        ends = np.cumsum([len(lines) for lines in self.lines[:-1]], dtype=np.int64)
        whole, *subtotals = np.split(lived, ends, axis=1)
        assets = accumulate(whole, self.lines[0], economy, self.term)
        arrays = [assets.from_outgo, assets.per_premium, assets.per_capital]
        if self.rule is None:
            return arrays
        reviewable, benefits, in_force = subtotals
        reviews = review(self.rule, -benefits[:, 0], in_force[:, 0])
        changes = reviewable * (reviews.factors[:, None] - 1)
        gained = accumulate(changes, self.lines[1], economy, self.term).per_premium
        return [*arrays, assets.per_premium + gained, *reviews]

    def gathered(self, arrays: list[Array]) -> Simulated:
        guaranteed = Assets(*arrays[:3])
        if self.rule is None:
            return Simulated(guaranteed, guaranteed, None)
        per_premium, *reviews = arrays[3:]
        reviewed = replace(guaranteed, per_premium=per_premium)
        return Simulated(reviewed, guaranteed, ReviewedPremiums(*reviews))


class _Lives(NamedTuple):
    """What a batch needs."""

    cohort: Cohort
    rates: DrawnRates | None
    before: int = 0  # the scenarios that come before its item 0

    @property
    def portfolios(self) -> int:
        """How many each scenario has."""
        return len(portfolios_of(self.cohort)) if self.rates else 1

    def lived(self, name: str, count: int) -> tuple[Array, int]:
        """The `experience` of its next `count` scenarios, and how many had a rate floored."""
        cohort, rates, before = self
        cost, known_by = self.portfolios * (cohort.policies + 100), None
        if rates:
            cost += sum(len(group.lengths) for group in rates.groups) // _CELLS_A_LIFE
            sources = sorted(rates.basis.keys), sorted(rates.basis.levels.items())
            known_by = cohort, before, rates.may_floor, sources
        name += f" after {before}:" if before else ""
        lived = in_batches(name, _experience, self, count, ceil(LIVES_A_BATCH / cost), known_by)
        if not rates:
            return lived, 0
        is_floored = lived[:, 0, -1, 0]
        if np.isnan(is_floored).any():
            _refuse_draw(cohort, rates, before + int(np.isnan(is_floored).argmax()))
        return lived[:, :, :-1], int(is_floored.sum())


def _experience(lives: _Lives, first: int, last: int) -> Array:
    cohort, rates, before = lives
    if rates:
        return drawn_experience(cohort, rates, before + first, before + last)
    return experience(cohort, before + first, before + last)


def _refuse_draw(cohort: Cohort, rates: DrawnRates, scenario: int) -> None:
    try:
        rates.tabulate(own_hazards(cohort), cohort.seed, scenario)
    except InputError as error:
        remedy = ' Or set negative_draws = "zero", to take a negative rate as 0.'
        raise InputError(
            f"parameter_risk drew parameters for scenario {scenario + 1} that give an impossible "
            f"rate. {error.problems[0]}{'' if rates.may_floor else remedy}"
        ) from None


def simulate(
    case: Simulation,
    policy: Policies,
    economy: Economy,
    rule: ReviewRule | None,
    fitted: FittedParameters | None,
) -> tuple[list[Simulated], int]:
    """The scenarios' portfolios, and the number of scenarios in which a drawn rate was floored.

    If parameters are drawn, the twins follow; and then, unless the economy is fixed, the twins in
    the next scenario's economy. Only the last year of those is kept.
    """
    settings, statuses, span = case.settings, policy.statuses, policy.span
    flows, is_fixed = policy.compiler.all_flows(), settings.economy == "fixed"
    curve = case.interest if is_fixed else Interest.flat(0.0)
    cohort, lines, groups = cohort_of(
        statuses.basis,
        Contract(span, tuple(flows), curve, statuses.sick_states),
        Issue(case.product.entry_state, settings.policies, policy.units),
        economy,
        settings.seed,
        is_mid_year=settings.cash_flow_timing == "mid-year",
        subtotals=review_subtotals(policy) if rule else (),
    )
    may_floor = bool(fitted) and settings.negative_draws == "zero"
    rates = DrawnRates.of(fitted, statuses.basis, may_floor, groups) if fitted else None
    accounts = _Accounts(lines, rule, span.end_age - span.entry_age)
    name = f"{cohort.policies} lives from {span.entry_age:g}, scenarios"
    wanted = [_OWN, _TWIN, _MOVED_ON][: 1 if not fitted else 2 if is_fixed else 3]
    portfolios, floored = _in_pieces(name, _Lives(cohort, rates), accounts, economy, wanted)
    for each in portfolios:
        _check_can_break_even(each.guaranteed, flows, settings.premium, span.entry_age)
        _check_reviews_leave_income(each.assets, span.entry_age)
    return portfolios, floored


def _in_pieces(
    name: str, lives: _Lives, accounts: _Accounts, economy: Economy, wanted: list[_Wanted]
) -> tuple[list[Simulated], int]:
    """The assets take far less memory than the income behind them, so that is never all held."""
    count, a_scenario = len(economy.returns), lives.portfolios * lives.cohort.postings.certain.size
    at_once = max(1, _AMOUNTS_AT_ONCE // (a_scenario or 1))
    kept: dict[_Wanted, list[Array]] = {}
    floored = 0
    for first in range(0, count, at_once):
        some = np.arange(first, min(first + at_once, count))
        lived, more_floored = lives._replace(before=first).lived(name, len(some))
        floored += more_floored
        for each in wanted:
            met = economy.only((some + each.economies_on) % count)
            parts = [
                part[:, each.first_year :]
                for part in accounts.settled(lived[:, each.portfolio], met)
            ]
            if not first:
                kept[each] = [np.empty((count, part.shape[1])) for part in parts]
            for whole, part in zip(kept[each], parts, strict=True):
                whole[some] = part
    return [accounts.gathered(arrays) for arrays in kept.values()], floored


def _futile(assets: Assets) -> int:
    """The number of scenarios in which a higher premium would leave no more."""
    return int((assets.per_premium[:, -1] / assets.per_capital[:, -1] <= _ROUNDING).sum())


def _check_reviews_leave_income(assets: Assets, entry_age: float) -> None:
    if futile := _futile(assets):
        raise InputError(
            f"for entry at {entry_age:g}, no premium can break even in {futile} of "
            f"{len(assets.per_premium)} scenarios: once reviewed, the premiums are worth no more "
            "than what is paid out as a multiple of them. Lower review_cap or review_credibility, "
            "or simulate more policies."
        )


def _check_can_break_even(
    assets: Assets, flows: list[CashFlow], premium: float | None, entry_age: float
) -> None:
    scenarios = len(assets.per_premium)
    if futile := _futile(assets):
        costs = {f.name: 0 for f in flows if f.per == PREMIUM and f.outgo * f.amount > 0}
        if not costs:
            raise InputError(
                "in some scenarios no premium is ever paid, so none can break even. Check the "
                "product's entry_state and premium_states, or simulate more policies."
            )
        raise InputError(
            f"for entry at {entry_age:g}, no premium can break even in {futile} of {scenarios} "
            f"scenarios: what is paid out as a multiple of the premium ({', '.join(costs)}) is "
            "worth at least as much as the premiums. Lower that"
            f"{', or simulate more policies' if futile < scenarios else ''}."
        )
    critical = assets.critical_premiums
    if premium is None and np.median(critical) < -_ROUNDING * max(np.abs(critical).max(), 1e3):
        raise InputError(
            f"for entry at {entry_age:g}, no positive premium breaks even: with no premium at all, "
            "the policy fee and any other income exceed the outgo in most scenarios. Lower them, "
            "or set premium."
        )
