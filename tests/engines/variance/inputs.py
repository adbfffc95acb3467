"""Builds what `engines.variance` takes, from a workspace's product and basis."""

import numpy as np

from oracles.payments import Payments
from sojourn.actuarial.products.compiler import Compiler, units
from sojourn.actuarial.products.linked_claims import after_a_claim, linked
from sojourn.actuarial.products.statuses import Statuses
from sojourn.engines.books import AGE_COSTS, Book, Shared
from sojourn.engines.variance import variances
from sojourn.model.cash_flows import PREMIUM
from sojourn.model.product import end_age, last_age
from sojourn.tasks.ingest import ingest
from support.products import write_basis

YEAR = 2030.25  # the valuation date
COSTS_BY_YEAR = (1.0, 1.2, 1.5, 1.6)

STEADY = {"healthy->sick": 0.05, "healthy->dead": 0.003, "sick->healthy": 4, "sick->dead": 0.05}
OFFICE = {
    "healthy->sick": "0.02 * 1.05^(floor(age) - 40) * where(time < 1, 0.5, 1) * 1.01^(year - 2030)",
    "healthy->lapsed": "where(time < 1, 0.2, where(time < 3, 0.12, 0.06))",
    "healthy->dead": "0.0002 + 0.00001 * 1.1^age",
    "sick->healthy": "(0.3 + 8 * exp(-3 * duration)) * 0.97^(floor(onset_age) - 40)"
    " * 0.95^(floor(year) - 2030)",
    "sick->dead": "0.015 + 0.00001 * 1.1^age + 0.04 * exp(-duration)",
}
# CMIR 12, with four weeks deferred.
_Y = "(onset_age + max(duration - 5, 0))"
_Z = "where(duration <= 1, duration, 1 + 0.362456 * (min(duration, 5) - 1))"
_K = "(min(duration, 5) + 0.357384)"
CMIR = {
    "healthy->sick": "exp(-4.256 + 0.2392 * age - 0.006498 * age^2 + 5.476e-05 * age^3)",
    "healthy->dead": "-4.652e-3 - 4.525e-3 * (age - 70) / 50"
    " + exp(-3.986 + 3.185 * (age - 70) / 50)",
    "sick->healthy": f"max(0, 51.057202 - 2.687089 * (1 + 1.419428 * max(4 - 52.18 * {_Z}, 0))"
    f" * sqrt({_Z}) * ({_Y} - 50)) * exp(-4.914441 * sqrt({_Z}))",
    "sick->dead": f"(0.237884 - 0.00481923 * {_Y} + 0.0000958683 * {_Y}^2)"
    f" * exp(-0.874735 / {_K}^1.613917) / {_K}^2.613917"
    f" + 0.007221 * exp(0.024353 * ({_Y} + min(duration, 5)))",
}


def in_force(folder, lives, interest=0.05):
    """The arguments of `variances`, for `Insured` lives with the folder's basis and product."""
    workspace = ingest(folder.study(interest=interest, start_date=YEAR).root)
    workspace.problems.raise_any()
    case = workspace.studies[0].cases[0]
    product, statuses = case.product, Statuses.of(case.product, case.basis.dated(YEAR, "date"))
    costs = AGE_COSTS if product.premium_pattern == "age-costed" else None
    compiler = Compiler(statuses, end_age(product, lives[0].entry_age), costs, waiver_apart=True)
    flows = tuple(flow for flow in compiler.all_flows() if flow.states)

    def column(value):
        return np.array([value(life) for life in lives], float)

    def state(life):
        copy = linked if life.state in product.benefit_states else after_a_claim
        return statuses.basis.states.index(copy(life.state) if life.marked else life.state)

    schedules = (each for flow in flows for each in (flow.by_policy_time, flow.by_onset))
    book = Book(
        state=np.array([state(life) for life in lives]),
        age=column(lambda life: life.age),
        duration=column(lambda life: life.duration),
        elapsed=column(lambda life: life.elapsed),
        date=np.zeros(len(lives)),
        term=column(lambda life: last_age(product, life.entry_age) - life.age),
        cover=column(lambda life: end_age(product, life.entry_age) - life.age),
        growth={each.index: np.full(len(lives), each.growth) for each in schedules if each.index},
        costs_by_year=np.tile(COSTS_BY_YEAR, (len(lives), 1)),
    )
    per = units(product) | {PREMIUM: column(lambda life: life.premium)}
    amounts = np.array([f.outgo * f.amount * per[f.per] * np.ones(len(lives)) for f in flows])
    return Shared(statuses.basis, case.interest, statuses.sick_states, flows), book, amounts


def written(folder, rates, keys):
    return write_basis(folder, {move: str(rate) for move, rate in rates.items()}).product(**keys)


def deviations(folder, lives, interest=0.05):
    shared, book, amounts = in_force(folder, lives, interest)
    return np.sqrt(variances(shared, book, amounts))


def payments_of(rates, keys, life, interest=0.05):
    return Payments(keys, rates, life, interest, YEAR, COSTS_BY_YEAR)
