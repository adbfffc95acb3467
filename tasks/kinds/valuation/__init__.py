"""Reserves for an in-force file, with totals, stresses, a projection and standard deviations."""

from collections.abc import Iterator

from sojourn.model.errors import Problems
from sojourn.tasks.kind import Kind, Rows
from sojourn.tasks.kinds.valuation.claim_views import CLAIM_VIEWS
from sojourn.tasks.kinds.valuation.reinsured_views import REINSURED_VIEWS
from sojourn.tasks.kinds.valuation.settings import (
    Valuation,
    ValuationSettings,
    is_reinsured,
    references,
)
from sojourn.tasks.kinds.valuation.unused import idle, reach
from sojourn.tasks.kinds.valuation.views import VIEWS


def check(case: Valuation) -> None:
    from sojourn.tasks.kinds.valuation.at_once import check_departures
    from sojourn.tasks.kinds.valuation.portfolio import checkable_bases, portfolio_of
    from sojourn.tasks.kinds.valuation.refusals import check_flows
    from sojourn.tasks.kinds.valuation.unreported_checks import check_unreported

    settings, problems = case.settings, Problems()
    with problems.collect():
        portfolio = portfolio_of(case)
        for name in (name for names in settings.totals_by for name in names):
            portfolio.compact_column(name)
        if delays := case.references.delays:
            check_unreported(case, portfolio, delays)
        check_flows(case, portfolio)
        check_departures(case, portfolio)
    for basis in checkable_bases(case).values():
        for stress in case.references.stresses:
            with problems.collect(stress.place):
                stress.on_basis(basis)
                stress.on_interest(case.interest)
        if settings.projection:
            for state in settings.death_states or ["dead"]:
                with problems.collect(case.places["death_states"]):
                    basis.check_state(state)
            for state in settings.lapse_states or []:
                with problems.collect(case.places["lapse_states"]):
                    basis.check_state(state)
    if any(stress.name == "none" for stress in case.references.stresses):
        problems.add(f'{case.places["stresses"]}: "none" means no stress. Rename that file.')
    problems.raise_any()


def calculate(case: Valuation) -> Iterator[Rows]:
    # Not above, since it imports Numba.
    from sojourn.tasks.kinds.valuation.rows import valuation_rows

    return valuation_rows(case)


def cautions(case: Valuation) -> Iterator[str]:
    from sojourn.tasks.kinds.valuation.cautions import entry_assumed, groups_left_out, slow_policies
    from sojourn.tasks.kinds.valuation.chances import unused_chances
    from sojourn.tasks.kinds.valuation.portfolio import portfolio_of

    yield from slow_policies(case)
    yield from groups_left_out(case)
    yield from entry_assumed(case)
    yield from unused_chances(case, portfolio_of(case).frame)


def _rows(case: Valuation) -> float:
    """Totals and projections are few beside these."""
    reserves = len(case.references.policies.frame) * (1 + len(case.references.stresses))
    return reserves * (1 + is_reinsured(case) + bool(case.references.delays))


KIND = Kind(
    "valuation",
    ValuationSettings,
    (*VIEWS, *REINSURED_VIEWS, *CLAIM_VIEWS),
    check,
    calculate,
    references=references,
    reach=reach,
    idle=idle,
    cautions=cautions,
    rows=_rows,
    fewer_rows="Use fewer stresses or cases, or group the policies into model points.",
    is_parallel=True,
)
