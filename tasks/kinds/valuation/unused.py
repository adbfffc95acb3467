"""What a valuation can reach, and its settings and shocks that change nothing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

from sojourn.model.basis import Basis
from sojourn.model.product import Product
from sojourn.model.stresses import BENEFITS_IN_PAYMENT, RateChange, Stress
from sojourn.model.unused import Idle, Reach
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS
from sojourn.tasks.kinds.shared.product_fit import paying_states
from sojourn.tasks.kinds.valuation.policy_flows import product_flows
from sojourn.tasks.kinds.valuation.settings import Valuation

if TYPE_CHECKING:
    import polars as pl


def _policies(case: Valuation) -> "pl.DataFrame":
    from sojourn.tasks.kinds.valuation.portfolio import portfolio_of  # it imports Numba

    return portfolio_of(case).frame


def _products(case: Valuation) -> list[tuple[Product, Basis]]:
    """Each that some policy has, with a basis that it fits."""
    from sojourn.tasks.kinds.valuation.portfolio import checkable_bases, portfolio_of

    portfolio, bases = portfolio_of(case), checkable_bases(case)
    fitting = {rating.product: bases[rating.basis] for rating in portfolio.ratings}
    return [(product, fitting[name]) for name, product in portfolio.products.items()]


def reach(case: Valuation) -> Reach:
    policies = _policies(case)
    return Reach(
        case.basis, cast(float, policies["age"].min()), cast(float, policies["last_age"].max())
    )


def idle(case: Valuation) -> Iterator[Idle]:
    from sojourn.tasks.kinds.valuation.chances import idle_chance  # it imports Polars

    yield from idle_chance(case, _policies(case))
    if case.references.delays and not (_policies(case)["status"] == "active").any():
        yield Idle("reporting_delays", "no life is active")
    if not case.settings.projection:
        for key in ("earned_interest", "death_states", "lapse_states"):
            yield Idle(key, "it is for a projection, and this study asks for none")
    for stress in case.references.stresses:
        if fault := _stress_fault(case, stress):
            yield Idle("stresses", fault, stress.name)


def _stress_fault(case: Valuation, stress: Stress) -> str | None:
    """A stress may serve many studies, so a shock is idle only if the whole stress is."""
    faults = [_rate_fault(case, name, change) for name, change in stress.rates]
    faults += [_other_fault(case, name) for name, _ in stress.others]
    faults += [_move_fault(case, move.transition) for move in stress.moves]
    if not all(faults):
        return None
    return f"{stress.place} touches no policy: {'; '.join(dict.fromkeys(map(str, faults)))}"


def _bases(case: Valuation) -> list[Basis]:
    named = case.assumptions
    return [each.unfitted for each in filter(None, [named.basis, *named.bases.values()])]


def _expenses(case: Valuation) -> Iterator["pl.Series"]:
    """One at a time, since a column of one value takes memory only while it is a Series."""
    return (_policies(case).select(name).to_series() for name in EXPENSE_AMOUNTS)


def _move_fault(case: Valuation, transition: str) -> str | None:
    source = transition.split("->")[0].strip()
    states = _policies(case).select("state").to_series().unique()
    return None if source in states.to_list() else f'no life is "{source}"'


def _other_fault(case: Valuation, name: str) -> str | None:
    if name == BENEFITS_IN_PAYMENT:
        statuses = _policies(case).select("status").to_series()
        return None if (statuses == "claiming").any() else "no claim is in payment"
    if name == "interest" or any((each != 0).any() for each in _expenses(case)):
        return None
    flows = (flow for each in _products(case) for flow in product_flows(*each))
    if not any(flow.account == "expense" for flow in flows):
        return "the product has no future expenses"
    return None if name == "expenses" else "none of the product's expenses inflates"


def _rate_fault(case: Valuation, name: str, change: RateChange) -> str | None:
    paying = {state for product, _ in _products(case) for state in paying_states(product)}
    bases = (basis.leaving(basis.leading_to(paying)) for basis in _bases(case))
    if all(Reach(basis).fault(name) for basis in bases):
        return f"no payment depends on {'the move ' * ('->' in name)}{name}"
    if (start := change.window[0]) > 0:
        policies = _policies(case)
        if start >= cast(float, (policies["last_age"] - policies["age"]).max()):
            return "all cover has ended by its from_month"
    return None
