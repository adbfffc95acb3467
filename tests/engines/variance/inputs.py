"""Builds what `engines.variance` takes, from a workspace's product and basis."""

import numpy as np

from oracles.payments import Payments
from sojourn.actuarial.products.compiler import Compiler, units
from sojourn.actuarial.products.linked_claims import after_a_claim, linked
from sojourn.actuarial.products.statuses import Statuses
from sojourn.engines.books import AGE_COSTS, Book, Shared
from sojourn.engines.variance import obstacles, variances
from sojourn.model.cash_flows import PREMIUM
from sojourn.model.product import end_age, last_age
from sojourn.tasks.ingest import ingest
from support.products import write_basis

YEAR = 2030.25  # the valuation date
COSTS_BY_YEAR = (1.0, 1.2, 1.5, 1.6)


def in_force(folder, lives, interest=0.05):
    """The arguments of `variances`, for some `Insured` lives with the folder's basis and product."""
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
    return write_basis(folder, rates).product(**{"end_age": None} | keys)


def deviations(folder, lives, interest=0.05):
    shared, book, amounts = in_force(folder, lives, interest)
    assert not obstacles(shared)
    return np.sqrt(variances(shared, book, amounts))


def payments_of(rates, keys, life, interest=0.05):
    return Payments(keys, rates, life, interest, YEAR, COSTS_BY_YEAR)
