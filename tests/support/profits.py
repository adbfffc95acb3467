"""Profit tests on small workspaces."""

import numpy as np
import pytest

from oracles.profit import SteppedTest
from support.products import MONTH, SELECT, write_basis

# Sickness is common enough for a slip to show, and rare enough for some reserves to be negative.
EXPERIENCE = SELECT | {"healthy->sick": "0.15 * 1.08^(age - 40) * where(time < 1, 0.6, 1)"}
PRUDENT = EXPERIENCE | {
    "healthy->sick": "0.18 * 1.08^(age - 40)",
    "sick->healthy": "(0.3 + 2.2 * exp(-1.5 * duration)) * 0.98^(onset_age - 40)",
}
del PRUDENT["healthy->lapsed"]
MONTHLY = {
    "end_age": None,
    "term": 4,
    "payments": "monthly",
    "deferred_weeks": 3 * MONTH,
    "escalation": 0.05,
    "expenses": {"initial": 20, "claim_inception": 45},
    "commission": {"initial": 0.5, "clawback_months": 24, "clawback_on": "healthy->lapsed"},
}
PROFIT = {"kind": "profit_test", "interest": 0.06, "discount_rate": 0.12, "entry_ages": [40]}
RESERVING = {"basis": "prudent", "interest": 0.03}
CAPITAL = {"of_premiums": 0.2, "of_reserves": 0.1}


def office(folder, **product):
    """A monthly product, with a basis "b" and a basis "prudent" that has no lapses."""
    write_basis(folder, EXPERIENCE).basis(PRUDENT, "prudent", inception="sickness")
    return folder.product(**MONTHLY | product)


def profits(folder, **keys):
    """Its `profit_tests` and its `profit_signatures`."""
    views = folder.study(**PROFIT | keys).calculate()
    return views["profit_tests"], views["profit_signatures"]


def assert_signature(tests, years, expected, tolerance=1e-4):
    """For one entry age. The tolerance is a share of the premiums' value."""
    allowed = tolerance * expected["premium_value"]
    for name, amounts in expected.items():
        found = years[name].to_numpy() if np.ndim(amounts) else tests[name].item()
        assert found == pytest.approx(amounts, abs=allowed), name


def stepped(premium, entry_age=40, rates=(EXPERIENCE, PRUDENT), **keys):
    """The chain's figures for `office`, with `RESERVING` and `CAPITAL`."""
    usual = {"earned": 0.06, "reserve_interest": 0.03, "discount_rate": 0.12, "capital": CAPITAL}
    usual |= {"escalation": 0.05, "initial_expense": 20, "claim_expense": 45}
    usual |= {"initial_commission": 0.5, "years": 4, "premium": premium}
    return SteppedTest(*rates, entry_age, **usual | keys).signature()


def by_sex(folder, **product):
    """`office`, with sickness that is half as much again for women, and twice for class 2."""
    office(folder, **product).write("sexes.csv", "sex,loading\nM,1\nF,1.5\n")
    own = {"inception": "sickness", "factors": {"sex": ["M", "F"], "class": [1, 2]}}
    own["tables"] = {"loading": {"table": "sexes.csv", "by": ["sex"]}}
    for name, rates in {"b": EXPERIENCE, "prudent": PRUDENT}.items():
        folder.basis(loaded(rates, "loading * class"), name, **own)
    return folder


def loaded(rates, loading):
    return rates | {"healthy->sick": f"{loading} * {rates['healthy->sick']}"}
