"""A treaty in the studies that price a product, against closed forms and the independent solver."""

from math import exp, inf, log

import polars as pl
import pytest

from oracles.products import Policy
from support.product_files import RATES, annuity, part, sources_of, warnings_of
from support.products import (
    COMMISSION,
    EXPENSES,
    INTEREST,
    MARKOV,
    MONTH,
    SELECT,
    SEMI_MARKOV,
    assert_premiums_match,
    assert_priced_right,
    priced,
    product_keys,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

ORIGINAL = {"quota_share": 0.4, "initial_commission": 0.8, "renewal_commission": 0.1}
ORIGINAL |= {"clawback_months": 18, "clawback_on": "healthy->lapsed"}
RISK = {"retention": 300, "risk_premiums": "0.1 * 1.08^(age - 40) + 0.01 * time"}
RISK |= {"initial_commission": 0.5, "renewal_commission": 0.1}
EVERYTHING = {
    "escalation": 0.05,
    "premium_escalation": 0.08,
    "policy_fee": 20,
    "back_pay": True,
    "expenses": EXPENSES,
    "commission": COMMISSION,
    "lump_sums": [{"from": "sick", "to": "dead", "amount": 2000}],
    "cash_flows": [
        {"name": "refund", "on": "healthy->dead", "amount": 2, "per": "premium"},
        {"name": "rider", "account": "premium", "while": ["healthy"], "amount": 15},
        {"name": "levy", "account": "reinsurance", "while": ["healthy"], "amount": 5},
    ],
}
BY_SEX = "sex,age,rate\nM,30-31,0.10\nM,32-34,0.20\nF,30-31,0.15\nF,32-34,0.35\n"
TABLE = {"table": "tables/risk.csv", "by": ["sex"]}
# The value of 1 a year while sick, over five years from health: the chance is a difference of two.
SICK = 0.1 / (0.5 - 0.16) * (annuity(0, 5) - (1 - exp(-5 * (0.5 + log(1.05)))) / (0.5 + log(1.05)))


def reinsured(folder, study=None, **treaty):
    folder.basis(RATES).product(end_age=35, reinsurance=treaty)
    return folder.study(**study or {})


def by_sex(folder, table=BY_SEX, keys=TABLE, **study):
    reinsured(folder, study, quota_share=0.5, risk_premiums=keys).write("tables/risk.csv", table)
    return folder.basis(RATES, factors={"sex": ["M", "F"]})


@pytest.mark.parametrize(
    ("treaty", "ceded"),
    [
        ({"quota_share": 0.3}, 300),
        ({"retention": 400}, 600),
        ({"quota_share": 0.3, "retention": 400}, 600),
        ({"retention": 0}, 1000),
    ],
)
def test_the_office_keeps_what_the_quota_leaves_up_to_the_retention(folder, treaty, ceded):
    reinsured(folder, **treaty, risk_premiums=0.2)
    assert part(folder, "reinsurance recovery") == pytest.approx([-ceded * SICK], rel=1e-5)
    assert part(folder, "ceded premium") == pytest.approx([0.2 * ceded * annuity(0, 5)], rel=1e-5)
    premium = folder.premium()
    assert premium["net_premium"] == pytest.approx(1000 * SICK / annuity(0, 5), rel=1e-5)
    kept = (1000 - ceded) * SICK / annuity(0, 5)
    assert premium["gross_premium"] == pytest.approx(kept + 0.2 * ceded, rel=1e-5)


def test_on_original_terms_commission_pays_for_the_reinsurers_share_of_the_loading(folder):
    folder.basis(RATES).study()
    treaty = {"quota_share": 0.4, "initial_commission": 0.5}
    folder.product(end_age=35, expenses={"initial": 90}, reinsurance=treaty)
    expected = (600 * SICK + 90) / (0.6 * annuity(0, 5) + 0.4 * 0.5)
    assert folder.premium()["gross_premium"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("treaty", [ORIGINAL, RISK], ids=["original terms", "risk premiums"])
@pytest.mark.parametrize(
    ("rates", "keys"),
    [
        (MARKOV, EVERYTHING),
        (SEMI_MARKOV, EVERYTHING | {"payments": "monthly", "benefit_timing": "accrued"}),
        (SELECT, {"payments": 4, "link_weeks": 6 * MONTH, "premium_years": 2}),
        (MARKOV, {"claims_end_age": 45, "escalation": 0.1, "claim_escalation": 0.02}),
    ],
    ids=["continuous", "monthly", "linked", "claims run on"],
)
def test_premiums_parts_and_reserves_are_the_independent_solvers(folder, treaty, rates, keys):
    lives = ("healthy", 1, 0), ("sick", 2, 0.25)
    assert_priced_right(folder, rates, *lives, **keys, reinsurance=treaty)


def test_each_entry_age_has_the_rates_of_its_own_anniversaries(folder):
    keys = product_keys(MARKOV, term=None, end_age=44, payments=12, reinsurance=RISK)
    views = priced(folder, MARKOV, keys, entry_ages=[40, 40.5, 41, 42])
    for age in (40, 40.5, 41, 42):
        assert_premiums_match(views, Policy(keys, MARKOV, age, INTEREST))


def test_risk_premiums_go_on_after_a_single_premium(folder):
    folder.basis(RATES).study()
    treaty = {"quota_share": 0.5, "risk_premiums": 0.2}
    folder.product(end_age=35, premium_years=0, reinsurance=treaty)
    assert part(folder, "ceded premium") == pytest.approx([100 * annuity(0, 5)], rel=1e-5)


def test_a_factor_chooses_the_table_and_a_birthday_waits_for_the_anniversary(folder):
    by_sex(folder, entry_ages=[30.5], grid={"sex": ["M", "F"]})
    first, later = 500 * annuity(0, 2), 500 * annuity(2, 4.5)
    expected = [0.1 * first + 0.2 * later, 0.15 * first + 0.35 * later]
    assert part(folder, "ceded premium") == pytest.approx(expected, rel=1e-5)


def test_a_table_by_factors_needs_no_ages(folder):
    by_sex(folder, "sex,rate\nM,0.1\nF,0.3\n", factors={"sex": "F"})
    assert part(folder, "ceded premium") == pytest.approx([150 * annuity(0, 5)], rel=1e-5)


def test_each_label_may_have_a_file_of_its_own(folder):
    by_sex(folder, keys=TABLE | {"table": "tables/{sex}.csv"}, factors={"sex": "F"})
    folder.write("tables/F.csv", "policy year,rate\n1,0.1\n2+,0.3\n")
    expected = 50 * annuity(0, 1) + 150 * annuity(1, 5)
    assert part(folder, "ceded premium") == pytest.approx([expected], rel=1e-5)


def test_lineage_cites_only_the_lifes_own_rates(folder):
    by_sex(folder, factors={"sex": "F"}).publish()
    cells = {place for file, place in sources_of(folder) if file == "tables/risk.csv"}
    assert cells == {'row 4, column "rate"', 'row 5, column "rate"'}


def test_any_amount_of_a_product_can_be_by_a_factor(folder):
    flow = {"name": "care", "while": ["healthy"], "amount": TABLE | {"scale": 100}}
    by_sex(folder, factors={"sex": "F"}).product(end_age=35, cash_flows=[flow])
    expected = 15 * annuity(0, 2) + 35 * annuity(2, 5)
    assert part(folder, "care") == pytest.approx([expected], rel=1e-5)


def test_a_product_and_a_grid_change_a_treaty_key_by_key(folder):
    cases = [{"reinsurance.quota_share": 0.2}, {"reinsurance.risk_premiums": "original terms"}]
    cases.append({"reinsurance": {"quota_share": 0, "retention": inf}})
    reinsured(folder, {"product": "q", "cases": cases}, quota_share=0.5, risk_premiums=0.2)
    folder.write("products/q.toml", 'based_on = "p"\n[reinsurance]\nrisk_premiums = 0.3\n')
    expected = [0.3 * 200 * annuity(0, 5), 500 * SICK]
    assert part(folder, "ceded premium") == pytest.approx(expected, rel=1e-5)


def test_a_quota_share_on_original_terms_scales_every_simulated_scenario(folder):
    study = {"kind": "simulation", "policies": 50, "scenarios": 20, "seed": 1, "premium": 200}
    study["grid"] = {"reinsurance.quota_share": [0, 0.75]}
    folder.basis(RATES).product(end_age=35, escalation=0.03).study(**study)
    gross, net = folder.calculate("risk_measures").partition_by("variant")
    for name in ("mean_assets", "sd_assets"):
        assert net[name].item() == pytest.approx(gross[name].item() / 4)


@pytest.mark.parametrize("economy", ["fixed", "wilkie"])
def test_with_all_ceded_at_a_fixed_rate_every_scenario_breaks_even_at_that_rate(folder, economy):
    treaty = {"quota_share": 1, "risk_premiums": "0.2 + 0 * age"}
    folder.basis(RATES).product(end_age=35, escalation=0.03, payments=12, reinsurance=treaty)
    folder.study(kind="simulation", policies=50, scenarios=20, seed=1, economy=economy)
    (row,) = folder.calculate("risk_measures").rows(named=True)
    assert (row["break_even_premium"], row["sd_assets"]) == pytest.approx((200, 0), abs=1e-6)


def test_a_life_that_enters_in_claim_cedes_the_surplus_of_the_policys_own_level(folder):
    keys = {"entry_state": "sick", "claim_escalation": 0.1, "reinsurance": {"retention": 500}}
    priced(folder, MARKOV, product_keys(MARKOV, **keys), entry_duration=2.5)
    (income,), (recovery,) = part(folder, "income benefit"), part(folder, "reinsurance recovery")
    assert -recovery / income == pytest.approx(1 - 500 / (1000 / 1.1**2))


def test_the_elasticities_of_a_premium_allow_for_the_treaty(folder):
    """All is ceded at a fixed rate, so that the gross premium is that rate whatever happens."""
    study = {"kind": "sensitivity", "shocks": [{"assumption": "healthy->sick", "scale": 2}]}
    views = reinsured(folder, study, quota_share=1, risk_premiums=0.2).calculate()
    assert views["shocked_premiums"]["gross_premium"].to_numpy() == pytest.approx(200, rel=1e-4)
    row = views["sensitivities"].row(
        by_predicate=pl.col("assumption") == "healthy->sick", named=True
    )
    assert row["elasticity"] > 0.9
    assert row["gross_elasticity"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("treaty", "said"),
    [
        ({"quota_share": 40}, "Write a fraction: 0.4 for 40%"),
        ({"retention": -1}, "retention"),
        ({"risk_premiums": 0.1}, "Add quota_share or retention"),
        ({"quota_share": 0.5, "risk_premiums": 2.5}, "0.025 for 2.5 per 100"),
        ({"quota_share": 0.5, "risk_premiums": -0.1}, "this is no rate"),
        ({"quota_share": 0.5, "risk_premiums": "original"}, 'Did you mean "original terms"'),
        ({"quota_share": 0.5, "risk_premiums": "0.1 - 0.05 * time"}, "-0.05 at age 33"),
        ({"quota_share": 0.5, "clawback_months": 12}, "nothing says when"),
        (ORIGINAL | {"clawback_on": "healthy->gone"}, "clawback_on"),
        (ORIGINAL | {"risk_premiums": 0.1}, "none is clawed back"),
        ({"quota_share": 0.5, "risk_premiums": TABLE}, "under the basis's [factors]"),
    ],
)
def test_a_bad_treaty_is_refused_with_its_place(folder, treaty, said):
    (problem,) = reinsured(folder, **treaty).write("tables/risk.csv", BY_SEX).problems()
    assert "products/p.toml, line" in problem
    assert said in problem


@pytest.mark.parametrize(
    ("table", "study", "said"),
    [
        (BY_SEX, {}, 'depend on "sex", which the study does not set'),
        (BY_SEX.split("F")[0], {"factors": {"sex": "F"}}, "no row for sex=F"),
        (BY_SEX.replace("32-34", "32-33"), {"factors": {"sex": "F"}}, "34"),
        ("sex,policy year,rate\nM,1-2,0.1\nM,3-4,0.2\n", {"factors": {"sex": "M"}}, "ends 4 years"),
    ],
)
def test_a_table_that_lacks_a_rate_is_refused(folder, table, study, said):
    (problem,) = by_sex(folder, table, **study).problems()
    assert said in problem


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (BY_SEX.replace("0.", "1."), "more than the benefit itself"),
        (BY_SEX.replace("rate", "monthly rate"), "A risk premium is for a year"),
    ],
)
def test_rates_that_seem_to_be_in_other_units_are_questioned_until_scaled(folder, table, said):
    (warning,) = warnings_of(by_sex(folder, table, factors={"sex": "M"}))
    assert said in warning
    assert warnings_of(by_sex(folder, table, TABLE | {"scale": 1}, factors={"sex": "M"})) == []


@pytest.mark.parametrize(
    ("treaty", "key"),
    [
        ({"quota_share": 0, "risk_premiums": 0.1}, ""),
        ({"retention": 1000}, ".retention"),
        ({"quota_share": 0.7, "retention": 400}, ".retention"),
        ({"quota_share": 0.7, "retention": 0, "risk_premiums": 0.1}, ".quota_share"),
        (ORIGINAL | {"initial_commission": 0}, ".clawback_months"),
    ],
)
def test_a_term_that_changes_nothing_is_warned_of(folder, treaty, key):
    (warning,) = warnings_of(reinsured(folder, **treaty))
    assert f'list "reinsurance{key}"' in warning
