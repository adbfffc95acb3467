"""The settings, checks and columns shared by the kinds of study that price a product."""

from typing import TypeVar

from pydantic import Field

from sojourn.maths.coverage import check_coverage
from sojourn.model.basis import transition_name
from sojourn.model.errors import InputError, Problems
from sojourn.model.intensity import Span
from sojourn.model.product import end_age
from sojourn.model.settings import Ages, Name, Settings
from sojourn.model.study import Case
from sojourn.model.views import Column
from sojourn.reading.yield_curves import InterestSetting

ENTRY_AGE = Column("entry_age", "Exact age at entry.", key=True, minimum=0)


class PolicySettings(Settings):
    basis: Name
    product: Name
    interest: InterestSetting = Field(description="A yearly effective rate, or a yield curve.")
    entry_ages: Ages


P = TypeVar("P", bound=PolicySettings)


def check_entry_ages(entry_ages: list[float], end: float, place: str) -> None:
    if max(entry_ages) >= end - 1e-6:
        raise InputError(
            f"{place}: entry at {max(entry_ages):g} is not before the end age, {end:g}. Use "
            "earlier entry ages, or a later end."
        )


def check_policies(case: Case[P]) -> None:
    """Check that the product, the basis, the interest and the ages fit together."""
    basis, product, ages = case.basis, case.product, case.settings.entry_ages
    problems = Problems()
    for key in ("benefit_states", "premium_states"):
        for state in getattr(product, key):
            with problems.collect(case.places[f"product.{key}"]):
                basis.check_state(state)
    for lump_sum in product.lump_sums:
        with problems.collect(case.places["product.lump_sums"]):
            basis.transition(transition_name(lump_sum.source, lump_sum.target))
    with problems.collect(case.places["product.entry_state"]):
        basis.check_state(product.entry_state)
    with problems.collect():
        check_entry_ages(ages, end_age(product, max(ages)), case.places["entry_ages"])
    ends = {age: end_age(product, age) for age in (min(ages), max(ages))}
    for span in (Span(age, end) for age, end in ends.items() if age < end):
        with problems.collect():
            check_coverage(basis, product.entry_state, span)
            case.interest.check_term(span.end_age - span.entry_age)
        if problems or not (product.term or basis.depends_on_time):
            break
    problems.raise_any()
