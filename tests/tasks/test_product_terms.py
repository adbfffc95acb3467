"""Each kind of study honours each key of a product, or refuses it, or it has no bearing."""

import re
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars.selectors as cs
import pytest
from pydantic.fields import FieldInfo

from sojourn import InputError
from sojourn.model.product import ProductEntry
from sojourn.reading.workspace.product_variations import PRODUCT_KEYS
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kinds import all_kinds
from support import PRODUCT, planned
from support.experience import grouped

RATES = {
    "healthy->sick": "0.3 + 0.1 * (age - 60)",
    "healthy->lapsed": 0.1,
    "sick->healthy": 1,
    "sick->dead": 0.1,
    "lapsed->dead": 0.1,
    "dead->buried": 1,
}
EXPENSES = {"initial": 40, "renewal": 40, "claim_inception": 300, "claim_renewal": 300}
COMMISSION = {"initial": 0.5, "renewal": 0.2, "clawback_months": 24}
COMMISSION["clawback_on"] = "healthy->lapsed"
TREATY = {"quota_share": 0.5, "initial_commission": 0.3, "renewal_commission": 0.1}
TREATY |= {"clawback_months": 24, "clawback_on": "healthy->lapsed"}
REINSURED = {"reinsurance": TREATY, "expenses": EXPENSES}
PLAIN = PRODUCT | {"end_age": 63, "deferred_weeks": 13}
ON_LAPSE = {"name": "extra", "on": "healthy->lapsed", "amount": 500}

# For each key: the other keys that it needs, if any, and then a new value for it.
CHANGES = {
    "based_on": ({"deferred_weeks": None}, "other"),
    "entry_state": "sick",
    "end_age": 64,
    "term": ({"end_age": None, "term": 3}, 2),
    "cover_ends": ({"term": 2, "cover_ends": "term"}, "end_age"),
    "benefit": 2000,
    "benefit_states": ["sick", "dead"],
    "premium_states": ["healthy", "lapsed"],
    "deferred_weeks": 26,
    "benefit_years": 0.5,
    "payments": 1,
    "escalation": 0.2,
    "lump_sums": [{"from": "sick", "to": "dead", "amount": 5000}],
    **{f"expenses.{key}": amount for key, amount in EXPENSES.items()},
    "expenses.inflation": ({"expenses": EXPENSES}, 0.3),
    "expenses.of_premium": ({"expenses": EXPENSES}, 0.2),
    "expenses.of_benefit": ({"expenses": EXPENSES}, 0.2),
    "premium_escalation": 0.2,
    "premium_pattern": "1 + time",
    "premium_years": 1,
    "premium_payments": 1,
    "policy_fee": 30,
    "benefit_payments": 1,
    "benefit_timing": ({"payments": 1}, "advance"),
    "benefit_levels": {"sick": 0.5},
    "benefit_steps": [{"after_years": 0.25, "level": 0.5}],
    "claim_escalation": 0.3,
    "claims_end_age": 65,
    "back_pay": True,
    "link_weeks": 52,
    "commission.initial": ({"commission": COMMISSION}, 1),
    "commission.renewal": ({"commission": COMMISSION}, 0.4),
    "commission.clawback_months": ({"commission": COMMISSION}, 6),
    "commission.clawback_on": ({"commission": COMMISSION}, "healthy->sick"),
    "reinsurance.quota_share": ({"expenses": EXPENSES}, 0.5),
    "reinsurance.retention": ({"expenses": EXPENSES}, 400),
    "reinsurance.risk_premiums": ({"reinsurance": {"quota_share": 0.5}}, 0.3),
    "reinsurance.initial_commission": (REINSURED, 0.6),
    "reinsurance.renewal_commission": (REINSURED, 0.3),
    "reinsurance.clawback_months": (REINSURED, 6),
    "reinsurance.clawback_on": (REINSURED, "healthy->sick"),
    "cash_flows": [ON_LAPSE],
}
STUDIES = {
    "premium": {},
    "profit_test": {"discount_rate": 0.1, "target_margin": 0.1},
    "parameter_risk": {"basis": "graduated"},
    "sensitivity": {"shocks": [{"assumption": "interest", "add": 0.01}], "elasticities": False},
    "annuities": {},
    "premium_methods": {},
    "sickness_tables": {"interest": None, "sickness_periods": [0]},
    "simulation": {"policies": 200, "scenarios": 20, "seed": 1},
    "valuation": {"entry_ages": None, "policies": "policies.csv", "premium": 200},
}
POLICIES = "policy_id,age,entry_age,state,duration\n1,60.5,60,healthy,0\n2,61.5,60,sick,0.5\n"

COSTS = {key for key in CHANGES if key.startswith(("expenses.", "commission."))} | {"policy_fee"}
OF_LIVES = {"based_on", "entry_state", "end_age", "term", "cover_ends", "benefit_states"}
OF_LIVES |= {"premium_states", "deferred_weeks", "link_weeks"}
OF_TREATY = {key for key in CHANGES if key.startswith("reinsurance.")}
NO_BEARING = {
    "annuities": COSTS,
    "premium_methods": COSTS,
    "sickness_tables": CHANGES.keys() - OF_LIVES - OF_TREATY,
    "valuation": {"entry_state", "expenses.initial"},
}
PLAIN_TERMS = OF_LIVES - {"entry_state", "link_weeks"} | {"benefit", "benefit_years", "escalation"}
REFUSED = {"premium_methods": CHANGES.keys() - COSTS - PLAIN_TERMS}
REFUSED |= {"annuities": OF_TREATY, "sickness_tables": OF_TREATY}


def test_the_lists_here_are_complete():
    assert CHANGES.keys() == set(PRODUCT_KEYS) - {"expenses", "commission", "reinsurance"}
    kinds = all_kinds().values()
    assert STUDIES.keys() == {k.name for k in kinds if "product" in k.settings.model_fields}


def figures(folder, product):
    """All but the errors, and the columns that only repeat a key."""
    folder.product(**PLAIN | product)
    with warnings.catch_warnings(action="ignore"):
        views = folder.calculate().values()
    chosen = cs.float() - cs.contains("error", "deferred_weeks", "benefit_years", "end_age")
    return np.concatenate([view.select(chosen).to_numpy().ravel() for view in views])


@pytest.mark.slow
@pytest.mark.parametrize("kind", STUDIES)
def test_no_key_is_ignored(folder, kind):
    study = {"kind": kind, "entry_ages": [60]} | STUDIES[kind]
    folder.basis(RATES).write("policies.csv", POLICIES).product("other", deferred_weeks=4)
    if kind == "parameter_risk":
        grouped(folder, [("55-69", 1000, 400)], "a", {"a": 1})
        folder.basis(RATES | {"healthy->sick": {"graduation": "g"}}, "graduated")
    folder.study(**study)
    unchanged, refusals, unmoved = {}, {}, set()
    for key, change in CHANGES.items():
        needs, value = change if isinstance(change, tuple) else ({}, change)
        table, _, inner = key.partition(".")
        changed = needs | {table: needs.get(table, {}) | {inner: value} if inner else value}
        try:
            after = figures(folder, changed)
        except InputError as error:
            refusals[key] = str(error)
            continue
        if repr(needs) not in unchanged:
            unchanged[repr(needs)] = figures(folder, needs)
        before = unchanged[repr(needs)]
        if before.shape == after.shape and np.allclose(before, after, 1e-3, 1e-3, equal_nan=True):
            unmoved.add(key)
    assert unmoved == NO_BEARING.get(kind, set())
    assert refusals.keys() == REFUSED.get(kind, set())
    refusals.pop("benefit_timing", None)  # for the payments without which it has no effect
    assert [key for key, message in refusals.items() if key.split(".")[0] not in message] == []


@pytest.mark.parametrize("kind", ["annuities", "premium_methods", "sickness_tables"])
def test_a_grid_of_keys_with_no_bearing_is_warned_of(folder, kind):
    values = {key: CHANGES[key] for key in NO_BEARING[kind]}
    case = {key: each[1] if isinstance(each, tuple) else each for key, each in values.items()}
    folder.basis(RATES).product(**PLAIN)
    folder.study(**{"kind": kind, "entry_ages": [60]} | STUDIES[kind], cases=[case])
    said = "\n".join(planned(folder))
    assert [key for key in case if not re.search(rf'list "{key}[."]', said)] == []


@pytest.mark.parametrize(("per", "is_idle"), [(1, True), ("premium", False)])
def test_a_benefit_per_premium_gives_costs_a_bearing(folder, per, is_idle):
    folder.basis(RATES).product(**PLAIN, cash_flows=[ON_LAPSE | {"amount": 1, "per": per}])
    folder.study(kind="annuities", entry_ages=[60], grid={"policy_fee": [0, 20]})
    assert bool(planned(folder)) == is_idle


@pytest.mark.parametrize("kind", ["premium_methods", "sickness_tables"])
def test_a_key_that_a_kind_has_not_been_told_of_is_refused(folder, kind, monkeypatch):
    folder.basis(RATES).product(**PLAIN).study(kind=kind, entry_ages=[60], **STUDIES[kind])
    (case,) = ingest(folder.root).studies[0].cases
    monkeypatch.setitem(ProductEntry.model_fields, "loyalty_bonus", FieldInfo(default=0))
    product = SimpleNamespace(**dict(case.product._model), loyalty_bonus=5)
    places = {**case.places, "product.loyalty_bonus": "products/p.toml, line 9"}
    case = replace(case, assumptions=replace(case.assumptions, product=product), places=places)
    with pytest.raises(InputError, match=r"line 9: .* cannot allow for loyalty_bonus"):
        all_kinds()[kind].check(case)
