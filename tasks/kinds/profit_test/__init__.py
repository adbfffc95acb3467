"""Profit tests: each year's profit after reserves and capital, at a premium or for a margin."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sojourn.actuarial.policies import Policies
from sojourn.actuarial.pricing import price
from sojourn.actuarial.profit.measures import measures, relative_noise
from sojourn.actuarial.profit.prospects import ProfitTerms, Prospects
from sojourn.actuarial.profit.setting import AtPremium, Rounding, at_premiums, for_margin
from sojourn.actuarial.profit.signatures import Capital
from sojourn.model.lineage import note
from sojourn.model.units import Array
from sojourn.tasks.kind import Kind, Rows, ratio
from sojourn.tasks.kinds.profit_test.checks import check, idle
from sojourn.tasks.kinds.profit_test.given_rates import rates_from
from sojourn.tasks.kinds.profit_test.references import ProfitCase, joined, references
from sojourn.tasks.kinds.profit_test.settings import ProfitSettings
from sojourn.tasks.kinds.shared.mixes import entry_ages, mix_keys
from sojourn.tasks.kinds.shared.policies import (
    before_last_payment,
    followed,
    priced_together,
    reach_of_payments,
)
from sojourn.tasks.kinds.shared.profit_views import PROFIT_SIGNATURES, PROFIT_TESTS, measure_columns
from sojourn.tasks.kinds.shared.sizes import anniversaries


def calculate(case: ProfitCase) -> Iterator[Rows]:
    settings, pool = case.settings, case.references.pool
    members = [each.completed(case.upstream) for each in pool] or [case]
    own = [each.variant for each in members].index(case.variant)
    rounding = Rounding(settings.round_to, settings.round_up, settings.minimum_premium)
    for groups in zip(*map(priced_together, members), strict=True):
        cells = [Prospects(*each) for each in zip(groups, map(_terms, members), strict=True)]
        test = at_premiums(cells, _premiums(case, groups[own], cells), rounding)[own]
        yield _tests(case, cells[own], test)
        yield _signatures(case, cells[own], test)


def _terms(case: ProfitCase) -> ProfitTerms:
    reserving, rule = case.references.reserving.fitted(case.upstream), case.settings.capital
    return ProfitTerms(
        discount=case.references.discount,
        reserving=reserving.basis.unfitted if reserving.basis else case.basis,
        reserve_interest=reserving.interest or case.interest,
        allows_negative=reserving.allows_negative,
        capital=Capital(rule.of_premiums, rule.of_reserves),
    )


def _premiums(
    case: ProfitCase, policies: Policies, cells: Sequence[Prospects]
) -> Callable[[], Array]:
    """What gives the premiums, before any rounding."""
    settings, given, ages = case.settings, case.references, policies.entry_ages
    if settings.target_margin is not None:
        weights = np.ones((1, len(ages)))
        if settings.one_rate_across and given.pool_weights is not None:
            weights = given.pool_weights[:, entry_ages(case).searchsorted(ages)]
        may_be_free = settings.minimum_premium > 0
        return partial(for_margin, cells, weights, settings.target_margin, may_be_free)
    if settings.premium is None:
        return price(policies, None).gross_premium.copy
    if given.rates:
        return rates_from(given.rates, case, ages).copy
    return partial(np.full, len(ages), settings.premium)


def _tests(case: ProfitCase, cell: Prospects, test: AtPremium) -> Rows:
    net, gross, premium_value = test.profits
    policies, share = cell.policies, case.references.share
    found = measures(
        net.profit,
        net.profit * cell.discount,
        relative_noise(test.relative_error, cell.tolerance) * test.size,
    )
    in_mix = {}
    if case.settings.mix and share:
        note(mix_keys(case.references.mix))
        weights = share.weights[entry_ages(case).searchsorted(cell.entry_ages)]
        in_mix = {"mix": share.mix, "weight": weights}
    return PROFIT_TESTS, {
        "basis": case.settings.basis,
        "product": case.settings.product,
        "entry_age": cell.entry_ages,
        "end_age": policies.cover_ends,
        "deferred_weeks": case.product.deferred_weeks,
        "premium": test.premium,
        **measure_columns(found, (gross.profit - net.profit) @ cell.discount, premium_value),
        "error_estimate": test.relative_error,
        "unrounded_premium": test.unrounded,
        "unrounded_margin": ratio(test.unrounded_npv, test.unrounded_value),
        **in_mix,
        **followed(cell.entry_ages, cell.entry_ages + cell.years, case.settings.entry_duration),
    }


def _signatures(case: ProfitCase, cell: Prospects, test: AtPremium) -> Rows:
    net, gross, _ = test.profits
    policy, year = np.nonzero(cell.times <= cell.years[:, None])
    by_year = {
        **net._asdict(),
        "opening_reserve": np.roll(net.closing_reserve, 1, axis=1),  # none is left at the end
        "opening_capital": np.roll(net.closing_capital, 1, axis=1),
        "discounted_profit": net.profit * cell.discount,
        "gross_reserve": gross.closing_reserve,
        "ceded_reserve": gross.closing_reserve - net.closing_reserve,
        "gross_profit": gross.profit,
        "ceded_profit": gross.profit - net.profit,
    }
    ages = cell.entry_ages[policy]
    return PROFIT_SIGNATURES, {
        "entry_age": ages,
        "year": year.copy(),
        **{name: amounts[policy, year] for name, amounts in by_year.items()},
        **followed(ages, ages + cell.years[policy], case.settings.entry_duration),
    }


KIND = Kind(
    "profit_test",
    ProfitSettings,
    (PROFIT_TESTS, PROFIT_SIGNATURES),
    check,
    calculate,
    basis_in_use=before_last_payment,
    references=references,
    joined=joined,
    reach=reach_of_payments,
    idle=idle,
    rows=lambda case: len(case.settings.entry_ages) + anniversaries(case),
    fewer_rows="Use fewer entry_ages or cases.",
)
