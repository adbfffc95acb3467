"""A policy among several products, or with keys of its own, is worth what it is alone."""

import json
import re
from datetime import date

import pytest

from support import planned
from support.advice import advised, warnings

RATES = {"healthy->sick": 0.05, "sick->healthy": 0.4, "healthy->lapsed": 0.06, "sick->dead": 0.03}
HEADER = "policy_id,age,entry_age,state,duration,premium"
LIVES = {"A": "58,56.5,healthy,,300", "B": "57,50,sick,0.1,200", "C": "59,58.25,healthy,,250"}
CHOICES = [
    {"product": "p", "where": {"plan": ["IP1", "IP2"]}},
    {"product": "q", "where": {"plan": 7}},
]
DEATH = {"name": "death", "on": "sick->dead", "amount": 1, "per": "cover"}
CLAWBACK = {"initial": 1, "clawback_months": 36, "clawback_on": "healthy->lapsed"}


@pytest.fixture
def office(folder):
    folder.basis(RATES).product(end_age=62, deferred_weeks=4)
    return folder.product("q", end_age=None, term=10, benefit=700, deferred_weeks=13)


def valuation(folder, heading, cells, policies="p.csv", **keys):
    """Of the lives that `cells` has, each with its cell under the `heading`."""
    rows = [f"{life},{LIVES[life]}{',' * bool(heading)}{cell}" for life, cell in cells.items()]
    folder.write("p.csv", "\n".join([HEADER + "," * bool(heading) + heading, *rows]))
    keys = {"product": None} | keys if "products" in keys else keys
    return folder.study(kind="valuation", entry_ages=None, policies=policies, **keys)


def mixed(folder, **keys):
    return valuation(folder, "plan", {"A": "ip1", "B": "7.0", "C": 7}, products=CHOICES, **keys)


def rows(folder):
    return folder.calculate("valuations").drop("figure_id", "file_row", "absolute_error").to_dicts()


def alone(folder, life, heading="", cell="", **keys):
    (row,) = rows(valuation(folder, heading, {life: cell}, **keys))
    return near(row)


def near(row):
    return {
        name: pytest.approx(value, rel=1e-4, abs=0.05) if isinstance(value, float) else value
        for name, value in row.items()
    }


def groups(folder):
    totals = folder.calculate("valuation_totals").filter(grouped_by="product")
    return dict(totals["group_value", "policies"].rows())


def test_each_policy_takes_its_own_products_terms(office):
    expected = [alone(office, "A"), *(alone(office, life, product="q") for life in "BC")]
    assert rows(mixed(office)) == expected
    assert [row["status"] for row in rows(office)] == ["active", "deferred", "active"]
    assert planned(office) == []


def test_a_single_premium_is_not_converted_beside_monthly_ones(office):
    office.product("q", premium_years=0, expenses={"of_premium": 0.1})
    keys = {"amounts_per": "month"}
    expected = [alone(office, "A", **keys), *(alone(office, n, product="q", **keys) for n in "BC")]
    assert rows(mixed(office, **keys)) == expected


def test_a_column_that_one_product_is_per_may_be_empty_for_the_others(office):
    office.product("q", cash_flows=[DEATH])
    expected = [alone(office, "A"), alone(office, "B", "cover", 5000, product="q")]
    cells = {"A": "IP1,", "B": "7,5000"}
    assert rows(valuation(office, "plan,cover", cells, products=CHOICES)) == expected
    (problem,) = valuation(office, "plan,cover", cells | {"B": "7,"}, products=CHOICES).problems()
    assert 'row 3, column "cover": this has no value' in problem


def test_ends_by_date_follow_each_products_own_keys(office):
    maturity = {"name": "maturity", "at_years": [10], "amount": 900}
    office.product("q", cash_flows=[maturity], payments="monthly")
    life = "1968-03-01,2019-06-15,2029-06-14,healthy,100"
    header = "policy_id,birth_date,entry_date,end_date,state,premium,plan\n"
    keys = {"kind": "valuation", "entry_ages": None, "valuation_date": date(2026, 12, 31)}
    keys["policies"] = {"table": "p.csv", "ignore": "others"}
    office.write("p.csv", f"{header}A,{life},IP1\nB,{life},7\n")
    first, second = (rows(office.study(**keys, product=name)) for name in "pq")
    together = rows(office.study(**keys, product=None, products=CHOICES))
    assert together == [near(first[0]), near(second[1])]


def test_a_policy_that_matches_no_product_is_listed_with_the_other_faults(office):
    valuation(office, "plan", {"A": "IP9", "B": 7}, products=CHOICES).edit("p.csv", "sick", "ill")
    unmatched, unknown = office.problems()
    assert unmatched.startswith('p.csv, row 2: no product is for plan "IP9".')
    assert unknown.startswith('p.csv, row 3, column "state"')


@pytest.mark.parametrize("keys", [{"product": None}, {"product": "p", "products": CHOICES}])
def test_a_study_gives_either_product_or_products(office, keys):
    (problem,) = valuation(office, "plan", {"A": "IP1"}, **keys).problems()
    assert "Give either product or products" in problem


def test_a_product_that_is_missing_is_named_where_it_is_chosen(office):
    (problem,) = valuation(office, "plan", {"A": 1}, products=[{"product": "z"}]).problems()
    assert 'products[1].product: there is no product "z"' in problem


def test_totals_go_by_the_products_name_unless_a_single_products_file_has_its_own(office):
    by = {"totals_by": ["product"]}
    assert groups(mixed(office, **by)) == {"p": 1, "q": 2}
    assert groups(valuation(office, "", {"A": ""}, **by)) == {"p": 1}
    cells = {"A": "IP1", "B": "IP2", "C": "IP1"}
    assert groups(valuation(office, "product", cells, **by)) == {"IP1": 2, "IP2": 1}
    choices = [{"product": "p", "where": {"product": "IP1"}}, {"product": "q"}]
    assert groups(valuation(office, "product", cells, products=choices, **by)) == {"p": 2, "q": 1}


@pytest.mark.parametrize("wanted", ["q", "IP2"])
def test_a_product_need_fit_only_the_bases_of_its_own_policies(office, wanted):
    office.basis({"healthy->ill": 0.1}, "other").product("q", benefit_states=["ill"])
    expected = [alone(office, "A"), alone(office, "C", product="q", basis="other")]
    keys = {"products": [{"product": "p", "where": {"product": "IP1"}}, {"product": "q"}]}
    bases = [{"basis": "other", "where": {"product": wanted}}, {"basis": "b"}]
    cells = {"A": "IP1", "C": "IP2"}
    assert rows(valuation(office, "product", cells, basis=None, bases=bases, **keys)) == expected
    (problem,) = valuation(office, "product", cells, basis=None, bases=bases[1:], **keys).problems()
    assert problem.startswith("products/q.toml")


def test_a_linked_state_is_only_for_a_product_that_links_claims(office):
    mixed(office.product(link_weeks=26, deferred_weeks=4)).edit("p.csv", "sick", "sick (linked)")
    (problem,) = office.problems()
    assert 'row 3, column "state": its product has no linked claims' in problem


def test_a_grid_sets_a_key_of_every_product(office):
    twice = mixed(office, grid={"benefit": [1000, 2000]}).calculate("valuations")
    assert twice["benefit"].to_list() == [1000] * 3 + [2000] * 3


def test_each_product_is_warned_of(office):
    mixed(office.product("q", premium_years=1, premium_escalation=0.03))
    (warning,) = planned(office)
    assert warning.startswith("products/q.toml")


@pytest.mark.slow
def test_a_figure_cites_only_its_own_product_and_diff_finds_the_cause(office):
    office.write("stresses/up.toml", '[[shocks]]\nassumption = "healthy->sick"\nscale = 1.3')
    mixed(office, stresses=["up"]).publish()
    for view in ("valuations", "stressed_valuations"):
        figures = office.column(f"SELECT figure_id FROM {view} ORDER BY policy_id")
        for figure, (own, other) in zip(figures, ["pq", "qp", "qp"], strict=True):
            shown = office.cli("explain", figure).stdout
            assert re.search(rf"products/{own}.toml.*line \d+, benefit\b", shown, re.DOTALL)
            assert f"products/{other}.toml" not in shown
    assert office.plan().is_current
    office.edit("products/q.toml", "700", "800").publish()
    moved = json.loads(office.cli("diff", "1", "2", "--format", "json").stdout)
    assert {cause for row in moved for cause in row["causes"]} == {"product"}


OWN_KEYS = [
    ("claim_escalation", "3%", {"claim_escalation": 0.03}),
    ("premium_escalation", 0.04, {"premium_escalation": 0.04}),
    ("premium_years", 3, {"premium_years": 3}),
    ("policy_fee", 36, {"policy_fee": 36}),
    ("claims_end_age", 65, {"claims_end_age": 65}),
    ("benefit_payments", "Annual", {"benefit_payments": "annual"}),
    ("premium_payments", 2, {"premium_payments": 2}),
    ("benefit_timing", "Advance", {"benefit_timing": "advance"}),
    ("back_pay", "Y", {"back_pay": True}),
    ("commission.initial", 2, {"commission": CLAWBACK | {"initial": 2}}),
    ("commission.renewal", 0.05, {"commission": CLAWBACK | {"renewal": 0.05}}),
    ("commission.clawback_months", 48, {"commission": CLAWBACK | {"clawback_months": 48}}),
    ("expenses.of_premium", 0.1, {"expenses": {"of_premium": 0.1}}),
    ("expenses.of_benefit", 0.1, {"expenses": {"of_benefit": 0.1}}),
    pytest.param("link_weeks", 26, {"link_weeks": 26}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("key", "cell", "keys"), OWN_KEYS)
def test_a_column_gives_a_policy_its_own_value_of_a_products_key(office, key, cell, keys):
    terms = {"end_age": 61, "deferred_weeks": 13, "payments": 4, "commission": CLAWBACK}
    office.product(**terms).product("q", **terms | keys)
    expected = [alone(office, "A", product="q"), alone(office, "C")]
    assert rows(valuation(office, "", {"A": ""})) != expected[:1]
    policies = {"table": "p.csv", "columns": {key: key}}
    valuation(office, key, {"A": cell, "C": ""}, policies, totals_by=["product"])
    assert rows(office) == expected
    assert (groups(office), warnings(office)) == ({"p": 2}, [])


def test_a_key_known_only_by_its_heading_is_used_and_warned_of(office):
    office.product("q", based_on="p", end_age=62, policy_fee=36)
    meant = {"columns": alone(office, "A", product="q"), "ignore": alone(office, "A")}
    (warning,) = warnings(valuation(office, "Policy fee", {"A": 36}))
    assert rows(office) == [meant["columns"]]
    for key, expected in meant.items():
        valuation(office, "Policy fee", {"A": 36}, {"table": "p.csv"} | advised(warning, key))
        assert (warnings(office), rows(office)) == ([], [expected])


@pytest.mark.parametrize(
    ("key", "cell", "fault"),
    [
        ("policy_fee", "waived", "is not a finite number"),
        ("policy_fee", -1, "greater than or equal to 0"),
        ("expenses.of_premium", 5, "Write a fraction"),
        ("back_pay", "maybe", "true or false"),
        ("premium_payments", "often", "is not a frequency"),
        ("commission.clawback_months", 24, "nothing says when commission comes back"),
    ],
)
def test_a_bad_key_stops_a_file_only_if_its_column_is_asked_for(office, key, cell, fault):
    expected = [alone(office, "A"), alone(office, "C")]
    (warning,) = warnings(valuation(office, key, {"A": "", "C": cell}))
    assert rows(office) == expected
    valuation(office, key, {"A": "", "C": cell}, {"table": "p.csv"} | advised(warning, "columns"))
    (problem,) = office.problems()
    assert problem.startswith(f'p.csv, row 3, column "{key}"')
    assert fault in problem


def test_one_bad_column_does_not_stop_another_from_being_read(office):
    (row,) = rows(valuation(office, "count,policy_fee", {"A": "3,waived"}))
    assert row["count"] == 3


def test_a_study_that_totals_by_a_key_keeps_it_as_a_label(office):
    expected = [alone(office, "A")]
    (warning,) = warnings(valuation(office, "policy_fee", {"A": 36}, totals_by=["policy_fee"]))
    assert "uses this as a label" in warning
    assert rows(office) == expected


@pytest.mark.parametrize("cells", ["{n},0", "{tens},0.{units}"])
def test_too_many_sets_of_keys_are_refused_only_if_they_are_asked_for(office, cells):
    names = ["policy_fee", "expenses.of_benefit"]
    lines = (cells.format(n=n, tens=n // 10, units=n % 10) for n in range(501))
    text = "".join(f"{n},{LIVES['A']},{line}\n" for n, line in enumerate(lines))
    valuation(office, "", {}).write("p.csv", f"{HEADER},{','.join(names)}\n{text}")
    assert any("over 500 sets of product keys" in warning for warning in planned(office))
    policies = {"table": "p.csv", "columns": {name: name for name in names}}
    (problem,) = office.study(kind="valuation", entry_ages=None, policies=policies).problems()
    assert "over the limit of 500 sets of product keys" in problem
