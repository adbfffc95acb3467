"""What can be known to be wrong with a profit test, or to do nothing, without calculating it."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

from sojourn.actuarial.profit.matching import check_match, matched
from sojourn.model.errors import Problems, located
from sojourn.model.product import last_age
from sojourn.model.units import INSTANT
from sojourn.model.unused import Idle
from sojourn.model.upstream import PlannedBasis
from sojourn.tasks.kinds.profit_test.given_rates import rates_from
from sojourn.tasks.kinds.profit_test.references import ProfitCase
from sojourn.tasks.kinds.shared.mixes import entry_ages
from sojourn.tasks.kinds.shared.policies import before_last_payment, check_policies, reachable
from sojourn.tasks.kinds.shared.product_fit import paying_states


def check(case: ProfitCase) -> None:
    check_policies(case)
    problems, references = Problems(), case.references
    if references.reserving.basis is not None:
        with problems.collect():
            _check_reserving(case, references.reserving.basis)
    if references.rates:
        with problems.collect():
            rates_from(references.rates, case, entry_ages(case))
    youngest = min(case.settings.entry_ages)
    term = last_age(case.product, youngest) - youngest
    # The last profit is at the end of a whole year.
    for interest in (case.interest, references.discount):
        with problems.collect():
            interest.check_term(ceil(term - INSTANT))
    if references.reserving.interest:
        with problems.collect():
            references.reserving.interest.check_term(term)
    problems.raise_any()


def _check_reserving(case: ProfitCase, planned: PlannedBasis) -> None:
    """It must fit the product as the study's basis does, once it has that basis's moves."""
    lived = reachable(case)
    reached = set(lived.reachable_from(case.product.entry_state))
    held_in = [state for state in lived.leading_to(paying_states(case.product)) if state in reached]
    with located(case.places["reserving"]):
        check_match(before_last_payment(case), planned.unfitted, held_in)
    for basis in matched(case.basis, planned.unfitted):
        check_policies(
            replace(case, assumptions=replace(case.assumptions, basis=PlannedBasis(basis)))
        )


def idle(case: ProfitCase) -> Iterator[Idle]:
    yield Idle("reserve_durations", "a profit test holds a reserve at every duration")
    if not case.settings.reserves:
        yield Idle("reserves", "a profit test always holds reserves, as its key reserving says")
    if case.settings.round_to is None:
        yield Idle("round_up", "there is no round_to")
    if len(case.references.pool) == 1:
        yield Idle("one_rate_across", "the grid gives this case no other to share a rate with")
