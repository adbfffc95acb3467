"""The terms of a product that its other terms, its basis or a study's ages leave with no effect."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from sojourn.actuarial.products.compiler import benefit_timing, premium_timing
from sojourn.actuarial.products.statuses import Statuses
from sojourn.model.product import Product, deferred_years, end_age, last_age
from sojourn.model.study import Case
from sojourn.model.units import INSTANT
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.tasks.kinds.shared.policies import reachable
from sojourn.tasks.kinds.shared.product_fit import moves_named, states_named


class IdleTerm(NamedTuple):
    path: KeyPath
    fault: str  # why, as a clause

    def name(self, product: Product) -> str:
        """As a grid would call it, and so as `unused` does."""
        field, *inner = self.path
        if field == "cash_flows":
            return f"{field}.{product.cash_flows[int(inner[0])].name}.{inner[1]}"
        return ".".join(part for part in self.path if isinstance(part, str))


def idle_terms(case: Case[Any]) -> Iterator[IdleTerm]:
    """The case must have passed its checks."""
    if case.assumptions.product is None:
        return
    own_keys = getattr(case.references, "own_keys", None)
    by_policy = set(own_keys.columns if own_keys else ())
    if "premium_years" not in by_policy:
        yield from _of_later_premiums(case.product)
    if not by_policy & {"commission.initial", "commission.clawback_months"}:
        yield from _of_clawback(case.product)
    yield from _of_treaty(case.product, "premium_years" in by_policy)
    # A policy file can change the other terms, policy by policy.
    if ages := getattr(case.settings, "entry_ages", None):
        yield from _of_retention(case.product)
        yield from _of_deferral(case)
        yield from _of_timing(case.product)
        yield from _too_late(case.product, min(ages), case.settings.entry_duration)
        yield from _out_of_reach(case)


def _of_later_premiums(product: Product) -> Iterator[IdleTerm]:
    if product.premium_years is None or product.premium_years > 1:
        return
    fault = "no premium falls after the first year"
    for key in ("premium_pattern", "premium_escalation"):
        if getattr(product, key) is not None:
            yield IdleTerm((key,), fault)
    if product.commission.renewal:
        yield IdleTerm(("commission", "renewal"), fault)


def _of_clawback(product: Product) -> Iterator[IdleTerm]:
    terms = product.commission
    if terms.clawback_months and not terms.initial:
        yield IdleTerm(("commission", "clawback_months"), "there is no initial commission")
    elif terms.clawback_on and not terms.clawback_months:
        yield IdleTerm(("commission", "clawback_on"), "clawback_months is 0")


def _of_treaty(product: Product, has_own_premium_years: bool) -> Iterator[IdleTerm]:
    treaty = product.reinsurance
    if not treaty.can_cede:
        if treaty.model_dump(exclude_defaults=True):
            yield IdleTerm(("reinsurance",), "with no quota_share or retention, nothing is ceded")
        return
    faults = {}
    if treaty.clawback_months and not treaty.initial_commission:
        faults["clawback_months"] = "there is no initial commission"
    elif treaty.clawback_on and not treaty.clawback_months:
        faults["clawback_on"] = "no commission is clawed back"
    is_short = product.premium_years is not None and product.premium_years <= 1
    is_short = is_short and treaty.is_on_original_terms and not has_own_premium_years
    if treaty.renewal_commission and is_short:
        faults["renewal_commission"] = "no premium falls after the first year"
    if treaty.quota_share and not treaty.retention:
        faults["quota_share"] = "a retention of 0 cedes everything"
    yield from (IdleTerm(("reinsurance", key), fault) for key, fault in faults.items())


def _of_retention(product: Product) -> Iterator[IdleTerm]:
    treaty = product.reinsurance
    if treaty.retention == inf:
        return
    if (kept := (1 - treaty.quota_share) * product.benefit) <= treaty.retention:
        fault = f"only {kept:g} of the benefit is kept without it"
        yield IdleTerm(("reinsurance", "retention"), fault)


def _of_deferral(case: Case[Any]) -> Iterator[IdleTerm]:
    product = case.product
    if not product.deferred_weeks:
        for key in ("back_pay", "link_weeks"):
            if getattr(product, key):
                yield IdleTerm((key,), "there is no deferred period")
    elif product.link_weeks and not Statuses.of(product, reachable(case)).copies:
        yield IdleTerm(("link_weeks",), "no life recovers and can then fall sick again")


def _of_timing(product: Product) -> Iterator[IdleTerm]:
    benefits, premiums = benefit_timing(product).frequency, premium_timing(product).frequency
    rates = {n: flow for n, flow in enumerate(product.cash_flows) if not (flow.on or flow.at_years)}
    for position, flow in rates.items():
        usual = benefits if flow.account == "benefit" else premiums
        if flow.timing and (flow.payments or usual) == inf:
            yield IdleTerm(("cash_flows", position, "timing"), "it is paid continuously")
    like_benefit = [flow for flow in rates.values() if flow.account == "benefit"]
    frequencies = {benefits, *(f.payments or benefits for f in like_benefit if not f.timing)}
    if product.benefit_timing != "arrear" and frequencies == {inf}:
        yield IdleTerm(("benefit_timing",), "the benefit is paid continuously")
    if product.payments < inf and product.premium_payments and product.benefit_payments:
        yield IdleTerm(("payments",), "premium_payments and benefit_payments both replace it")
    like_premium = (f for f in rates.values() if f.account != "benefit" and not f.payments)
    has_dates = product.premium_years != 0 or product.expenses.renewal or any(like_premium)
    has_dates = has_dates or not product.reinsurance.is_on_original_terms
    if product.premium_payments and not has_dates:
        yield IdleTerm(("premium_payments",), "there is a single premium")


def _too_late(product: Product, entry_age: float, entry_duration: float) -> Iterator[IdleTerm]:
    """The youngest entrant has the longest cover."""
    term = end_age(product, entry_age) - entry_age
    if (product.premium_years or 0.0) > term + INSTANT:
        yield IdleTerm(("premium_years",), f"cover ends within {term:g} years")
    for position, flow in enumerate(product.cash_flows):
        if late := [time for time in flow.at_years if time > term + INSTANT]:
            fault = f"cover ends within {term:g} years, so nothing is paid at {min(late):g}"
            yield IdleTerm(("cash_flows", position, "at_years"), fault)
    spell = last_age(product, entry_age) - entry_age + entry_duration
    longest = min(product.benefit_years, spell - deferred_years(product))
    for position, step in enumerate(product.benefit_steps):
        if step.after_years > longest - INSTANT:
            fault = f"no claim is paid for more than {max(longest, 0.0):.4g} years"
            yield IdleTerm(("benefit_steps", position), fault)
    if product.claim_escalation and not product.escalation and longest <= 1:
        yield IdleTerm(("claim_escalation",), "no claim is paid for more than a year")


def _out_of_reach(case: Case[Any]) -> Iterator[IdleTerm]:
    product, basis = case.product, case.basis
    named = [
        *((("benefit_levels", state), state) for state in product.benefit_levels),
        *(each for each in states_named(product) if each[0][1:]),
        *((at, basis.transition(move).source) for at, move in moves_named(product) if at[1:]),
    ]
    for path, state in named:
        if state not in basis.reachable_from(product.entry_state):
            yield IdleTerm(path, f'no life can become "{state}"')
