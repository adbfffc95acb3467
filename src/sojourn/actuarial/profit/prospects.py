"""Policies that are followed on their own basis and reserved on another, ready for any premium."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import NamedTuple, get_args

import numpy as np

from sojourn.actuarial.equivalence import share
from sojourn.actuarial.policies import Policies
from sojourn.actuarial.products.statuses import Statuses
from sojourn.actuarial.profit.matching import matched
from sojourn.actuarial.profit.signatures import (
    Capital,
    Signature,
    YearlyAccounts,
    capital_held,
    signature,
)
from sojourn.engines.outlook.ladder import outlooks
from sojourn.engines.outlook.results import Enquiry, Outlook
from sojourn.engines.solver import NO_INTEREST, unsolved, without_irrelevant_moves
from sojourn.engines.unit_flows import UnitFlows
from sojourn.model.basis import Basis
from sojourn.model.cash_flows import PREMIUM, Account, CashFlow
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices, Mask

_ACCOUNTS = get_args(Account)  # in the order of `YearlyAccounts`
_NET, _GROSS = 0, 2  # where each reserve's two parts start, among `Enquiry.parts`
_ROUNDING = 1e-12  # relative


@dataclass(frozen=True)
class ProfitTerms:
    """All that a profit test assumes besides its policies, whose interest is that earned."""

    discount: Interest
    reserving: Basis
    reserve_interest: Interest
    allows_negative: bool  # reserves
    capital: Capital


class Profits(NamedTuple):
    """By policy."""

    net: Signature
    gross: Signature  # as if there were no reinsurance
    premium_value: Array  # at the discount rate


class _Flows(NamedTuple):
    """One outlook's, as fixed parts and parts for each 1 of premium, by policy and year."""

    outlook: Outlook
    paid: YearlyAccounts
    at_earned: YearlyAccounts  # valued at entry
    premium_value: Array


def at_premium(linear: Array, premiums: Array) -> Array:
    fixed, per_premium = linear
    return np.asarray(fixed + (per_premium.T * premiums).T)


class Prospects:
    """It starts rough, and `refine` improves it."""

    def __init__(self, policies: Policies, terms: ProfitTerms) -> None:
        self.entry_ages, self.terms, self.tolerance = policies.entry_ages, terms, policies.tolerance
        experience, reserving = matched(policies.basis, terms.reserving)
        if experience is not policies.basis:
            pattern = policies.compiler.costs_by_year
            policies = replace(policies, basis=experience, costs_by_year=pattern)
        self.policies, entrants = policies, policies.together()
        self.years: Indices = np.ceil(entrants.terms - INSTANT).astype(np.int64)
        self.times = np.arange(entrants.years + 1.0)
        units = UnitFlows.of(entrants.valued_at(terms.reserve_interest).contract)
        self._weigh(entrants.contract.flows, units)
        entry_state = policies.product.entry_state
        reserving = reserving.leaving(reserving.reachable_from(entry_state))
        bases = policies.statuses.basis, Statuses.of(policies.product, reserving).basis
        outgo = np.array([-1.0, 1, 1, 1, 1])
        parts = [outgo @ self._weights, *[outgo[:-1] @ self._weights[:, :-1]] * self.is_reinsured]
        enquiry = Enquiry(
            experience=without_irrelevant_moves(bases[0], units.contract),
            reserving=without_irrelevant_moves(bases[1], units.contract),
            entrants=replace(entrants, contract=units.contract),
            entry_state=bases[0].states.index(entry_state),
            discounts=(NO_INTEREST, policies.interest, terms.discount),
            parts=np.concatenate(parts).T.copy(),
        )
        self._is_rough = np.ones(len(self.years), np.bool_)
        self._ladder = outlooks(enquiry, policies.tolerance, self._is_rough)
        self.refine(self._is_rough.copy(), inf)

    def _weigh(self, flows: tuple[CashFlow, ...], units: UnitFlows) -> None:
        """By part and account: what 1 of each unit flow adds, and what is paid at entry."""
        self._weights = np.zeros((2, len(_ACCOUNTS), len(units.contract.flows)))
        self._on_issue = np.zeros((2, len(_ACCOUNTS)))
        for flow, column, amount in zip(flows, units.columns, units.amounts, strict=True):
            part, account = int(flow.per == PREMIUM), _ACCOUNTS.index(flow.account)
            size = 1.0 if part else self.policies.units[flow.per]
            self._weights[part, account, column] += size * amount
            self._on_issue[part, account] += size * flow.on_issue
        self.is_reinsured = any(flow.account == "reinsurance" for flow in flows)

    def refine(self, is_rough: Mask, error: float) -> None:
        """Raises `InputError` if it can do no better than the `error` that it has."""
        self._is_rough[:] = is_rough
        if (pair := next(self._ladder, None)) is None:
            raise unsolved(self.tolerance, error)
        self._coarse, self._fine = map(self._flows, pair)

    def _flows(self, outlook: Outlook) -> _Flows:
        by_year = np.einsum("dpyu,lau->dalpy", outlook.paid, self._weights, optimize=True)
        amounts = np.empty((*by_year.shape[:-1], len(self.times)))
        amounts[..., 0], amounts[..., 1:] = self._on_issue.T[..., None], by_year
        paid, at_earned, at_discount = (YearlyAccounts(*each) for each in amounts)
        return _Flows(outlook, paid, at_earned, at_discount.premiums.sum(axis=-1))

    @cached_property
    def discount(self) -> Array:
        """The value of 1 of profit at each year's end."""
        return self.terms.discount.discount(self.times)

    @cached_property
    def _earned_discount(self) -> Array:
        return self.policies.interest.discount(self.times)

    @cached_property
    def _reserve_discount(self) -> Array:
        """None is held at the last year's end, which their curve need not reach."""
        return np.append(self.terms.reserve_interest.discount(self.times[:-1]), 1.0)

    def _linear(self, flows: _Flows, premiums: Array, reserve: int) -> Signature:
        """With the lives whose reserves are floored at these premiums."""
        terms, outlook, discount = self.terms, flows.outlook, self._reserve_discount
        held = positive = outlook.reserves(reserve, premiums) / discount
        if terms.allows_negative:
            held = outlook.reserves(reserve, None) / discount
        paid, at_earned = flows.paid, flows.at_earned
        if reserve == _GROSS:
            paid, at_earned = paid.before_reinsurance(), at_earned.before_reinsurance()
        capital = capital_held(terms.capital, paid.premiums, positive)
        return signature(paid, at_earned, self._earned_discount, held, capital)

    def near(self, premiums: Array) -> tuple[Array, Array]:
        """The NPV and the premiums' value, each as a fixed part and one for each 1 of premium.

        They hold at these premiums, and until a change in them takes some reserve across 0.
        """
        return self._linear(
            self._fine, premiums, _NET
        ).profit @ self.discount, self._fine.premium_value

    def _profits(self, flows: _Flows, premiums: Array) -> Profits:
        def at(reserve: int) -> Signature:
            linear = self._linear(flows, premiums, reserve)
            return Signature(*(at_premium(part, premiums) for part in linear))

        net = at(_NET)
        gross = at(_GROSS) if self.is_reinsured else net
        return Profits(net, gross, at_premium(flows.premium_value, premiums))

    def profits(self, premiums: Array) -> tuple[Profits, Array, Array]:
        """Also gives each policy's relative error, and the size that it is relative to.

        The error is the worst of the NPV's and of any yearly figure's, valued at entry. The size is
        the value of the premiums, or of the outgo if that is more.
        """
        coarse, fine = (self._profits(flows, premiums) for flows in (self._coarse, self._fine))
        values = [np.abs(at_premium(each, premiums)).sum(axis=-1) for each in self._fine.at_earned]
        size = np.maximum(values[0], sum(values[1:]))
        change = np.subtract([fine.net, fine.gross], [coarse.net, coarse.gross])
        of_npv = np.abs(change[:, Signature._fields.index("profit")] @ self.discount).max(axis=0)
        of_years = (np.abs(change) * self._earned_discount).max(axis=(0, 1, 3))
        return fine, share(3 * np.maximum(of_npv, of_years), size) + _ROUNDING, size
