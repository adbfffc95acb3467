"""Elasticities of the premiums to every band of every intensity, and to interest.

If k multiplies one assumption, the elasticity of a value V is e(V) = d ln V / d ln k: the
percentage change in V for each 1% on that assumption, to first order. With the symbols of
`pricing` and `equivalence`, and b for the value of the benefits for each 1 of gross premium:

    gross premium  G = F / (a − c)    e(G) = e(F) − e(a − c)
    net premium    P = B / a          e(P) = e(B) − e(a), where B has a part G b

An age-costed pattern of premiums is held as it is. Rickayzen (1997, 2001) measures the same
sensitivities by changing each intensity by 10%.
"""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.actuarial.equivalence import Linear, Values, Weights, gross_premium
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.products.compiler import Compiler
from sojourn.engines import solver
from sojourn.engines.bands import Slots
from sojourn.engines.contract import Estimate
from sojourn.model.cash_flows import PREMIUM, CashFlow
from sojourn.model.units import Array


@dataclass(frozen=True)
class Elasticities:
    """B and G for each policy; and by policy and slot, the elasticities of B, a and G."""

    slots: Slots
    benefit_value: Array
    gross_premium: Array  # 0 if its elasticities were not asked for
    of_benefits: Array  # 0 if there are none
    of_annuity: Array
    of_gross: Array  # 0 if G is


def elasticities(policies: Policies, band_years: float, with_gross: bool = True) -> Elasticities:
    """Those at entry, by bands of `band_years` where no table sets the bands.

    The estimated absolute error of each band's is within the policies' tolerance. Raises
    `InputError` if no positive premium meets the costs.
    """
    span, basis = policies.span, policies.statuses.basis
    slots = Slots.of(policies.basis, span, band_years)
    flows = policies.paid(_flows_needed(policies.compiler, with_gross))
    contract = replace(policies.contract(flows), bands=slots.walls(span))
    rebasing = policies.rebasing(contract) / contract.discount(policies.entry_ages)[:, None]
    weights = Weights.of(flows, policies.units)
    on_issue = [flow.on_issue for flow in flows]

    def by_part(by_flow: Array) -> Linear:
        """Each part by slot and policy."""
        rebased = (by_flow * rebasing[:, None]).T
        return Linear(*(Values(*np.tensordot(part, rebased, 1)) for part in weights))

    def solved(estimate: Estimate) -> tuple[Linear, Array]:
        value = weights.applied(estimate.value[:, slots.VALUE] * rebasing + on_issue)
        return value, gross_premium(policies.entry_ages, value)

    def error_of(estimate: Estimate) -> float:
        return float(_error_bound(*solved(estimate), by_part(estimate.error)).max())

    estimates = solver.gradients(basis, contract, policies.entrants(), slots)
    accepted = solver.first_within(policies.tolerance, estimates, error_of)
    (value, gross), change = solved(accepted), by_part(accepted.value)
    of_gross = _relative(change.costs, value.costs) - change.margin / value.margin
    of_gross *= gross > 0
    of_benefits, of_annuity = _of_net_premium(value, gross, change, of_gross)
    benefits = np.maximum(value.at(gross).benefits, 0.0)
    gross, of_gross = gross * with_gross, of_gross * with_gross
    return Elasticities(slots, benefits, gross, of_benefits.T, of_annuity.T, of_gross.T)


def _flows_needed(compiler: Compiler, with_gross: bool) -> list[CashFlow]:
    """Without any costs or fees, G is solved as if it were P."""
    net = [] if with_gross else compiler.net_flows()
    if with_gross or any(flow.is_benefit_per_premium for flow in net):
        return compiler.all_flows()
    return [flow for flow in net if flow.account == "benefit" or flow.per == PREMIUM]


def _relative(change: Array, whole: Array) -> Array:
    return np.asarray(change / np.where(whole > 0, whole, np.inf))


def _of_net_premium(
    value: Linear, gross: Array, change: Linear, of_gross: Array
) -> tuple[Array, Array]:
    """e(B) and e(a)."""
    whole, moved = value.at(gross), change.at(gross)
    through_premium = gross * of_gross * value.per_premium.benefits
    of_benefits = _relative(moved.benefits + through_premium, whole.benefits)
    return of_benefits, moved.premium_annuity / whole.premium_annuity


def _error_bound(value: Linear, gross: Array, error: Linear) -> Array:
    """For the worse of e(P) and e(G). The errors of a difference's terms add."""
    of_costs, of_margin = error.fixed, error.per_premium
    of_gross = _relative(of_costs.outgo + of_costs.fees, value.costs)
    of_gross += (of_margin.premium_annuity + of_margin.outgo) / value.margin
    of_benefits, of_annuity = _of_net_premium(value, gross, error, of_gross)
    return np.maximum(of_gross, of_benefits + of_annuity)
