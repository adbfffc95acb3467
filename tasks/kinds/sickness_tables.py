"""A cohort's life table, its sickness by period, and its claim inception rates."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from pydantic import Field

from sojourn.actuarial.sickness import CohortTables, follow_cohort
from sojourn.model.intensity import Span
from sojourn.model.product import end_age
from sojourn.model.settings import Amounts
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.model.unused import Idle
from sojourn.model.views import Column, View
from sojourn.tasks.kind import Kind, Picks, Rows, crossed, ratio
from sojourn.tasks.kinds.shared.policies import (
    AGE,
    ENTRY_AGE,
    CohortSettings,
    check_policies,
    followed,
    reach_of_lives,
    reachable,
)
from sojourn.tasks.kinds.shared.product_terms import (
    COST_KEYS,
    COVER_KEYS,
    idle_keys,
    refuse_other_keys,
)
from sojourn.tasks.kinds.shared.sizes import anniversaries

_OF_MONEY = (
    *(*COST_KEYS, "payments", "escalation", "lump_sums", "cash_flows"),
    *("premium_escalation", "premium_pattern", "premium_years", "premium_payments"),
    *("benefit", "benefit_years", "benefit_payments", "benefit_timing", "benefit_levels"),
    *("benefit_steps", "claim_escalation", "back_pay"),
)


class SicknessSettings(CohortSettings):
    radix: float = Field(1e6, gt=0, description="The number of lives at entry.")
    sickness_periods: Amounts = Field(
        [0.0, 1.0, 4.0, 13.0, 26.0, 52.0, 104.0], description="The week at which each starts."
    )


_YEAR = Column("age", "The exact age at which the year starts.", key=True, minimum=0)
_RADIX = Column("radix", "The number of lives at entry.", minimum=0)
_LIVED = Column("years_lived", "In the year, in the premium and benefit states.", minimum=0)
_PERIOD = (
    Column("period", "a/b: the b weeks after the first a of a spell.", "VARCHAR", key=True),
    Column("from_week", "The a of a/b.", minimum=0),
)

LIFE_TABLE = View(
    "life_table",
    "The expected number in each state at each age (CMIR 12, Table E14).",
    (
        ENTRY_AGE,
        AGE,
        Column("state", "The state at that age.", "VARCHAR", key=True),
        Column("lives", "The expected number in it.", minimum=0),
        _RADIX,
    ),
    working="lives = {radix} * P({state} at {age} | entry at {entry_age}) = {lives}",
)
TRANSITION_COUNTS = View(
    "transition_counts",
    "The expected number of each transition in each year of age (CMIR 12, Table E14).",
    (
        ENTRY_AGE,
        _YEAR,
        Column("from_state", "The state left.", "VARCHAR", key=True),
        Column("to_state", "The state entered.", "VARCHAR", key=True),
        Column("transitions", "The expected number in the year.", minimum=0),
        Column("earlier_transitions", "The expected number before the year.", minimum=0),
        _RADIX,
    ),
    working=(
        "transitions = {radix} * the integral, over the year from {age}, of P({from_state}) * "
        "intensity\n            = {transitions}"
    ),
)
SICK_BY_PERIOD = View(
    "sick_by_period",
    "The sick at each age, by how long their spell has lasted (CMIR 12, Table E15).",
    (
        ENTRY_AGE,
        AGE,
        *_PERIOD,
        Column("lives", "The expected number in the period.", minimum=0),
        Column("lives_or_longer", "In it or any later one: a/all.", minimum=0),
        _RADIX,
    ),
    working="lives = {radix} * P(sick at {age}, in period {period}) = {lives}",
)
SICKNESS_RATES = View(
    "sickness_rates",
    "Manchester Unity central sickness rates z(x, a/b) (CMIR 12, Table E19).",
    (
        ENTRY_AGE,
        _YEAR,
        *_PERIOD,
        Column("weeks_sick", "Spent in the period in the year, by the whole cohort.", minimum=0),
        _LIVED,
        Column("rate", "z(x, a/b): weeks sick for each year lived.", minimum=0, nullable=True),
        Column("rate_or_longer", "z(x, a/all).", minimum=0, nullable=True),
    ),
    working="z({age}, {period}) = weeks sick / years lived = {weeks_sick} / {years_lived} = {rate}",
)
CLAIM_INCEPTION_RATES = View(
    "claim_inception_rates",
    "Spells that outlast the deferred period or are linked claims, for each year lived.",
    (
        ENTRY_AGE,
        _YEAR,
        Column("deferred_weeks", "The deferred period.", minimum=0),
        _LIVED,
        Column(
            "type_a",
            "By age at falling sick. Null if cover ends before all of them could be seen.",
            minimum=0,
            nullable=True,
        ),
        Column("type_b", "By age at the end of the deferred period.", minimum=0, nullable=True),
    ),
    working=(
        "type a = claims from sickness that starts in the year from {age} / {years_lived} years "
        "lived = {type_a}\n"
        "type b = claims whose payment starts in that year / {years_lived} years lived = {type_b}"
    ),
)


def calculate(case: Case[SicknessSettings]) -> Iterator[Rows]:
    settings, product = case.settings, case.product
    basis = reachable(case)
    # Claim incidence says nothing of sickness within the deferred period, so that is left out.
    first = basis.claims.deferred_weeks if basis.claims else 0.0
    weeks = sorted({first, *(week for week in settings.sickness_periods if week > first)})
    for entry_age in sorted(settings.entry_ages):
        span = Span(entry_age, end_age(product, entry_age), settings.entry_duration)
        cohort = follow_cohort(basis, product, span, weeks, settings.tolerance)
        ends = [(each.source, each.target) for each in basis.transitions]
        shared = {"entry_age": entry_age, **followed(entry_age, span.end_age, span.entry_duration)}
        for view, columns in (*_counts(case, cohort, ends), *_sickness(case, cohort, weeks)):
            yield view, {**shared, **columns}


def _counts(
    case: Case[SicknessSettings], cohort: CohortTables, ends: list[tuple[str, str]]
) -> Iterator[Rows]:
    radix, ages = case.settings.radix, cohort.ages.round(12)
    age, state = crossed(ages, len(case.basis.states))
    lives = radix * cohort.lives.ravel()
    yield (
        LIFE_TABLE,
        {"age": age, "state": Picks(case.basis.states, state), "lives": lives, "radix": radix},
    )
    age, move = crossed(ages[:-1], len(ends))
    moves = radix * cohort.transitions
    columns = {
        "age": age,
        "from_state": Picks([source for source, _ in ends], move),
        "to_state": Picks([target for _, target in ends], move),
        "transitions": moves.ravel(),
        "earlier_transitions": (moves.cumsum(axis=0) - moves).ravel(),
        "radix": radix,
    }
    yield TRANSITION_COUNTS, columns


def _sickness(
    case: Case[SicknessSettings], cohort: CohortTables, weeks: list[float]
) -> Iterator[Rows]:
    radix, ages, lived = case.settings.radix, cohort.ages.round(12), cohort.years_lived
    names = [*(f"{a:g}/{b - a:g}" for a, b in pairwise(weeks)), f"{weeks[-1]:g}/all"]

    def by_period(ages: Array) -> dict[str, object]:
        age, period = crossed(ages, len(names))
        return {"age": age, "period": Picks(names, period), "from_week": np.array(weeks)[period]}

    sick = radix * cohort.sick
    counts = {"lives": sick.ravel(), "lives_or_longer": _or_longer(sick).ravel(), "radix": radix}
    yield SICK_BY_PERIOD, by_period(ages) | counts
    rates = {
        "weeks_sick": radix * cohort.weeks_sick.ravel(),
        "years_lived": radix * lived.repeat(len(names)),
        "rate": ratio(cohort.weeks_sick, lived[:, None]).ravel(),
        "rate_or_longer": ratio(_or_longer(cohort.weeks_sick), lived[:, None]).ravel(),
    }
    yield SICKNESS_RATES, by_period(ages[:-1]) | rates
    inceptions = {
        "age": ages[:-1],
        "deferred_weeks": case.product.deferred_weeks,
        "years_lived": radix * lived,
        "type_a": ratio(cohort.claims_by_onset, lived * cohort.onsets_are_complete),
        "type_b": ratio(cohort.claims_by_start, lived),
    }
    yield CLAIM_INCEPTION_RATES, inceptions


def _or_longer(by_period: Array) -> Array:
    return by_period[:, ::-1].cumsum(axis=1)[:, ::-1]


def check(case: Case[SicknessSettings]) -> None:
    known = (*COVER_KEYS, "link_weeks", "claims_end_age", *_OF_MONEY)
    refuse_other_keys(case, known, "Remove it, or name a product without it.")
    check_policies(case)


def _idle(case: Case[SicknessSettings]) -> Iterator[Idle]:
    yield from idle_keys(
        case, _OF_MONEY, "this kind of study counts lives and weeks, and pays nothing"
    )
    yield from idle_keys(case, ["claims_end_age"], "these tables stop when the cover ends")


def _rows(case: Case[SicknessSettings]) -> float:
    periods = len({0.0, *case.settings.sickness_periods})
    a_year = len(case.basis.states) + len(case.basis.transitions) + 2 * periods + 1
    return anniversaries(case) * a_year


KIND = Kind(
    "sickness_tables",
    SicknessSettings,
    (LIFE_TABLE, TRANSITION_COUNTS, SICK_BY_PERIOD, SICKNESS_RATES, CLAIM_INCEPTION_RATES),
    check,
    calculate,
    basis_in_use=reachable,
    reach=reach_of_lives,
    idle=_idle,
    rows=_rows,
    fewer_rows="Use fewer entry_ages, sickness_periods or cases.",
)
