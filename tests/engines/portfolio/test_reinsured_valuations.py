"""Reserves gross, ceded and net, against closed forms and the independent solvers."""

import csv
import io
from dataclasses import replace
from datetime import date, timedelta
from math import exp, log

import numpy as np
import polars as pl
import pytest

from oracles.payments import Insured, Payments
from oracles.second_moments import by_recursion
from sojourn import InputError, InputWarning
from support import valued
from support.in_force import TODAY, VALUATION_DATE, policy_file, policy_row, solved
from support.product_files import RATES, annuity, endowment
from support.products import (
    COMMISSION,
    EXPENSES,
    MARKOV,
    MONTH,
    SELECT,
    product_keys,
    write_basis,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

ORIGINAL = {"quota_share": 0.2, "retention": 600, "initial_commission": 0.8}
ORIGINAL |= {"renewal_commission": 0.1, "clawback_months": 30, "clawback_on": "healthy->lapsed"}
RISK = {"quota_share": 0.2, "retention": 600, "initial_commission": 0.5, "renewal_commission": 0.1}
RISK["risk_premiums"] = "0.1 * 1.08^(age - 40) + 0.01 * time"
COSTED = {"expenses": EXPENSES, "commission": COMMISSION, "policy_fee": 20, "escalation": 0.1}
COSTED["lump_sums"] = [{"from": "sick", "to": "dead", "amount": 2000}]
SICK_FORCE = 0.5 + log(1.05)
SIDES = ("gross", "ceded", "net")


def while_sick(years):
    """The value of 1 a year, for a life that is healthy now. It never recovers."""
    return 0.1 / (0.5 - 0.16) * (annuity(0, years) - (1 - exp(-years * SICK_FORCE)) / SICK_FORCE)


def policies(**columns):
    usual = {"age": 60.0, "entry_age": 50, "state": "healthy", "benefit": 1000, "premium": 100}
    return pl.DataFrame(usual | columns).with_row_index("policy_id")


def column(views, name, stress="none"):
    return views["reinsured_valuations"].filter(stress=stress)[name].to_numpy()


def stress(folder, name, assumption, scale, top=""):
    shock = f'[[shocks]]\nassumption = "{assumption}"\nscale = {scale}\n'
    folder.write(f"stresses/{name}.toml", top + shock)


def test_each_life_cedes_its_own_surplus_of_its_own_premium(folder, only_lattices):
    folder.basis(RATES).product(reinsurance={"quota_share": 0.1, "retention": 900})
    benefit, premium = np.array([500, 3000, 500, 0]), np.array([100, 700, 80, 10])
    count, share = np.array([1, 1, 40, 1]), np.array([0.1, 0.7, 0.1, 0.1])
    file = policies(benefit=benefit, premium=premium, n=count, valuation_premium=premium / 2)
    folder.write("policies.csv", file.write_csv())
    entry = {"table": "policies.csv", "columns": {"count": "n"}}
    views = folder.study(kind="valuation", entry_ages=None, policies=entry).calculate()
    claims, premiums = count * benefit * while_sick(5), count * premium * annuity(0, 5)
    gross, ceded = claims - premiums / 2, share * (claims - premiums)
    assert column(views, "ceded_share") == pytest.approx(share)
    totals = views["reinsured_totals"].row(0, named=True)
    assert totals["ceded_benefit"] == pytest.approx(50 + 2100 + 2000)
    for side, expected in zip(SIDES, (gross, ceded, gross - ceded), strict=True):
        assert column(views, f"{side}_reserve") == pytest.approx(expected, rel=1e-4)
        assert totals[f"{side}_reserve"] == pytest.approx(expected.sum(), rel=1e-4)
    assert views["valuations"]["reserve"].to_numpy() == pytest.approx(gross - ceded, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("treaty", [ORIGINAL, RISK], ids=["original terms", "risk premiums"])
@pytest.mark.parametrize(
    ("rates", "keys", "tolerance"),
    [
        (SELECT, COSTED | {"payments": "monthly", "link_weeks": 6 * MONTH}, 1e-4),
        (SELECT, COSTED | {"claim_escalation": 0.3, "claims_end_age": 46}, 1e-4),
        (MARKOV, COSTED | {"payments": 1, "premium_years": 2}, 9e-6),
    ],
    ids=["monthly", "claims run on", "one by one"],
)
def test_gross_and_net_are_the_independent_solvers(folder, request, treaty, rates, keys, tolerance):
    if tolerance == 1e-4:
        request.getfixturevalue("only_lattices")
    keys = product_keys(rates, **keys)
    lives = {700: Insured(41.37, 0.62), 2500: Insured(42.56, 2.44, "sick", 1.83, premium=300)}
    lives[900] = Insured(41.9, 1.3)
    own = [(keys | {"benefit": benefit}, life) for benefit, life in lives.items()]
    _, gross = zip(*(solved(k, rates, life, 0.05) for k, life in own), strict=True)
    rows, net = zip(
        *(solved(k | {"reinsurance": treaty}, rates, life, 0.05) for k, life in own), strict=True
    )
    write_basis(folder, rates).product(**{"end_age": None} | keys, reinsurance=treaty)
    views = valued(folder, policy_file(rows), valuation_date=VALUATION_DATE, tolerance=tolerance)
    assert column(views, "ceded_share") == pytest.approx([0.2, 1 - 600 / 2500, 1 - 600 / 900])
    assert column(views, "gross_reserve") == pytest.approx(gross, abs=0.1)
    assert column(views, "net_reserve") == pytest.approx(net, abs=0.1)


@pytest.mark.slow
def test_a_standard_deviation_is_net(folder, only_lattices):
    """The office pays 40% of each claim, and a risk premium that follows the calendar year."""
    keys, life = product_keys(SELECT, payments="annual"), Insured(41.37, 0.62)
    rate = "0.1 * 1.5^(year - 2030) * 1.08^(age - 40)"
    treaty = {"retention": 400, "risk_premiums": rate}
    write_basis(folder, SELECT).product(**{"end_age": None} | keys, reinsurance=treaty)
    file = policy_file([policy_row(keys, life)])
    views = valued(folder, file, valuation_date=VALUATION_DATE, standard_deviation=True)
    first = 600 * 0.1 * 1.5 ** (TODAY - life.elapsed - 2030) * 1.08 ** (life.entry_age - 40)
    kept = keys | {"benefit": 400, "premium_pattern": f"{first} * 1.62^time - 100"}
    expected = by_recursion(Payments(kept, SELECT, replace(life, premium=100 - first), 0.05, TODAY))
    assert views["valuations"]["standard_deviation"].item() == pytest.approx(expected, rel=0.01)


def test_a_projection_has_the_treatys_flows_apart(folder, only_lattices):
    levy = {"name": "levy", "account": "reinsurance", "while": ["healthy"], "amount": 7}
    treaty = {"retention": 400, "risk_premiums": 0.2, "renewal_commission": 0.1}
    folder.basis(RATES).product(reinsurance=treaty, cash_flows=[levy])
    views = valued(folder, policies(), projection="yearly", earned_interest=0.08)
    rows, start, end = views["reinsured_projections"], np.arange(5), np.arange(1, 6)

    def lived(force):
        return (np.exp(-force * start) - np.exp(-force * end)) / force

    def reserve(years, on_health, on_sickness):
        """For those who are healthy then, and those who are sick."""
        left, healthy = 5 - years, exp(-0.16 * years)
        sick = 0.1 / 0.34 * (healthy - exp(-0.5 * years))
        claims = healthy * while_sick(left) + sick * (1 - exp(-SICK_FORCE * left)) / SICK_FORCE
        return on_sickness * claims - on_health * healthy * annuity(0, left)

    healthy, sick = lived(0.16), 0.1 / 0.34 * (lived(0.16) - lived(0.5))
    expected = {
        "ceded_premiums": 120 * healthy,
        "reinsurance_recoveries": 600 * sick,
        "reinsurance_commission": 12 * healthy,
        "other_reinsurance": 7 * healthy,
    }
    earned = (lived(0.16 + log(1.08)), lived(0.5 + log(1.08)))
    for side, sizes in zip(SIDES, [(100, 1000), (115, 600), (-15, 400)], strict=True):
        reserves = np.array([reserve(years, *sizes) for years in range(6)])
        paid = sizes[1] * 0.1 / 0.34 * (earned[0] - earned[1]) - sizes[0] * earned[0]
        expected[f"{side}_outgo"] = sizes[1] * sick - sizes[0] * healthy
        expected[f"{side}_reserve"] = reserves[1:]
        expected[f"{side}_profit"] = 1.08 * reserves[:-1] - paid * 1.08**end - reserves[1:]
    for name, values in expected.items():
        assert rows[name].to_numpy() == pytest.approx(values, abs=0.02), name


def test_a_stress_that_must_raise_the_reserve_is_judged_net(folder, only_lattices):
    """Lapses lower both gross reserves, but raise the net one where the claims are ceded."""
    stress(folder, "lapses", "healthy->lapsed", 3, "only_if_reserve_rises = true\n")
    folder.basis(RATES).product(reinsurance={"retention": 100, "risk_premiums": 0})
    file = policies(benefit=[100, 1000], premium=[5, 50], size=["small", "large"])
    views = valued(folder, file, stresses=["lapses"], projection="yearly", totals_by=["size"])
    force = 0.26 + log(1.05)
    paying = (1 - exp(-5 * force)) / force
    claims = 0.1 / (0.5 - 0.26) * (paying - (1 - exp(-5 * SICK_FORCE)) / SICK_FORCE)
    fewer_claims, fewer_premiums = while_sick(5) - claims, annuity(0, 5) - paying
    for side, benefit in (("gross", 1000), ("net", 100)):
        change = 50 * fewer_premiums - benefit * fewer_claims
        assert column(views, f"{side}_change", "lapses") == pytest.approx([0, change], abs=0.02)
    assert column(views, "gross_change", "lapses")[1] < 0
    rows = views["reinsured_projections"].filter(stress="lapses", group_value="large")
    sick = 0.1 / 0.24 * ((1 - exp(-5 * 0.26)) / 0.26 - (1 - exp(-2.5)) / 0.5)
    assert rows["reinsurance_recoveries"].sum() == pytest.approx(900 * sick, rel=1e-4)


def test_an_expense_stress_leaves_the_ceded_reserve_alone(folder):
    stress(folder, "costs", "expenses", 2)
    folder.basis(RATES).product(expenses={"renewal": 30}, reinsurance=ORIGINAL)
    views = valued(folder, policies(), stresses=["costs"])
    assert column(views, "ceded_change", "costs") == pytest.approx([0], abs=1e-9)
    assert column(views, "gross_change", "costs") == pytest.approx([30 * annuity(0, 5)], rel=1e-4)


def by_sex(folder, table="sex,age,rate\nM,50-64,0.1\nF,50-64,0.3\n", **keys):
    rates = {"table": "tables/risk.csv", "by": ["sex"]}
    folder.basis(RATES, factors={"sex": ["M", "F"]}).write("tables/risk.csv", table)
    return folder.product(reinsurance={"quota_share": 0.5, "risk_premiums": rates}, **keys)


def test_each_policy_has_its_own_product_and_its_own_factors_rates(folder, only_lattices):
    choices = [{"product": name, "where": {"plan": name}} for name in ("p", "plain")]
    file = policies(sex=["M", "F", "F"], plan=["p", "p", "plain"])
    views = valued(by_sex(folder).product("plain"), file, product=None, products=choices)
    expected = [500 * (while_sick(5) - rate * annuity(0, 5)) for rate in (0.1, 0.3)]
    assert column(views, "ceded_reserve") == pytest.approx([*expected, 0], abs=0.02)
    assert column(views, "ceded_share").tolist() == [0.5, 0.5, 0]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("sex,age,rate\nM,50-64,0.1\n", r"row 3.*has no row for sex=F"),
        ("sex,age,rate\nM,50-64,0.1\nF,50-63,0.3\n", r'policy "1".*tables/risk.csv'),
    ],
)
def test_a_policy_that_the_table_lacks_is_named(folder, table, said):
    with pytest.raises(InputError, match=said):
        valued(by_sex(folder, table), policies(sex=["M", "F"]))


@pytest.mark.parametrize("days_early", [0, 1])
def test_entry_on_or_just_before_a_birthday_has_that_days_age(folder, days_early):
    """Ages count days, and a monthly policy's time in force counts months."""
    table = "sex,age,rate\n" + "".join(f"M,{age},{age / 1000}\n" for age in range(50, 65))
    born = [date(1970, month, 15) for month in range(1, 13)]
    entered = [each.replace(year=2025) - timedelta(days_early) for each in born]
    file = policies(sex="M", birth_date=born, entry_date=entered).drop("age", "entry_age")
    by_sex(folder, table, payments="monthly").basis(
        {"healthy->sick": 0, "sick->dead": 0}, factors={"sex": ["M", "F"]}
    )
    for today in (date(2027, 1, 1), date(2027, 3, 1)):
        study = {"valuation_date": today, "projection": "monthly", "totals_by": ["policy_id"]}
        rows = valued(folder, file, **study)["reinsured_projections"]
        paid = rows.filter(grouped_by="policy_id", time=1 / 12)
        first = dict(paid["group_value", "ceded_premiums"].rows())
        ages = [56 - days_early + (month <= today.month) for month in range(1, 13)]
        expected = {str(policy): 500 * age / 1000 / 12 for policy, age in enumerate(ages)}
        assert first == pytest.approx(expected)


def test_entry_on_a_birthday_takes_that_ages_row_of_a_select_table(folder):
    """Only those who entered at 54 can fall sick, and these lives all entered on reaching 55."""
    folder.write("t.csv", "entry age,policy year,rate\n54,1+,0.1\n55,1+,0\n")
    table = {"table": "t.csv", "clock": "time", "age_at": "start", "count_from": 1}
    folder.basis({"healthy->sick": table, "sick->dead": 0}).product(payments="monthly")
    born = [date(1970, month, 15) for month in range(1, 13)]
    file = policies(birth_date=born, entry_date=[each.replace(year=2025) for each in born])
    for today in (date(2027, 1, 1), date(2027, 3, 1)):
        rows = valued(folder, file.drop("age", "entry_age"), valuation_date=today)["valuations"]
        assert rows["later_claims"].to_list() == [0] * 12


def test_a_surplus_of_an_escalating_benefit_needs_the_date_of_entry(folder):
    folder.basis(RATES).product(escalation=0.03, reinsurance={"retention": 500})
    with pytest.raises(InputError, match=r"reinsurance.*Add a column entry_date or entry_age"):
        valued(folder, policies().drop("entry_age"))


def test_with_no_date_of_entry_risk_premiums_are_renewed_today(folder):
    treaty = {"retention": 500, "risk_premiums": "where(age < 62, 0.1, 0.2)"}
    folder.basis(RATES).product(reinsurance=treaty)
    with pytest.warns(InputWarning, match="sets the dates of its risk premiums"):
        views = valued(folder, policies(age=60.5).drop("entry_age"))
    expected = 500 * (while_sick(4.5) - 0.1 * annuity(0, 2) - 0.2 * annuity(2, 4.5))
    assert column(views, "ceded_reserve") == pytest.approx([expected], abs=0.02)


def test_only_a_study_with_reinsurance_has_rows_in_these_views(folder):
    folder.basis(RATES).product()
    assert valued(folder, policies())["reinsured_valuations"].is_empty()
    assert (
        column(valued(folder.product(reinsurance={"quota_share": 0}), policies()), "ceded_reserve")
        == 0
    )
    flow = {"name": "bonus", "account": "reinsurance", "at_years": [12], "amount": -50}
    views = valued(folder.product(cash_flows=[flow | {"while": ["healthy"]}]), policies())
    assert column(views, "ceded_reserve") == pytest.approx([50 * endowment(2)], rel=1e-4)


@pytest.mark.slow
def test_explain_diff_and_verify(folder):
    by_sex(folder).write("policies.csv", policies(sex=["M", "F"]).write_csv())
    folder.study(kind="valuation", entry_ages=None, policies="policies.csv").publish()
    gross = 1000 * while_sick(5) - 100 * annuity(0, 5)
    ceded = 500 * while_sick(5) - 150 * annuity(0, 5)

    lines = [line.split() for line in folder.cli("explain", "--policy", "1").stdout.splitlines()]
    shown = {" ".join(words[:-1]): words[-1] for words in lines if words}
    totals = [float(shown[f"{name} reserve"]) for name in ("gross", "less ceded", "net")]
    assert totals == pytest.approx([gross, ceded, gross - ceded], abs=0.02)
    assert shown[
        "The treaty cedes a share of 0.5, which one life's yearly benefit at entry, 1000, has"
    ]

    months = folder.cli("explain", "--policy", "1", "--cash-flows", "--format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(months)))
    sums = [sum(float(row[f"{side}_present_value"]) for row in rows) for side in SIDES[:2]]
    assert sums == pytest.approx([gross, ceded], abs=0.02)

    cited = """SELECT policy_id, location FROM lineage JOIN reinsured_valuations USING (figure_id)
        WHERE file = 'tables/risk.csv' ORDER BY ALL"""
    assert folder.sql(cited) == [("0", 'row 2, column "rate"'), ("1", 'row 3, column "rate"')]

    folder.edit("tables/risk.csv", "0.3", "0.4").publish()
    said = folder.cli("diff", "1", "2").stdout.splitlines()
    (moved,) = (line for line in said if "ceded_reserve, stress=none, policy_id" in line)
    assert float(moved.split()[-1]) == pytest.approx(-50 * annuity(0, 5), rel=1e-4)
    assert folder.cli("verify").exit_code == 0


@pytest.mark.slow
def test_the_report_draws_the_first_case_that_cedes(folder):
    stress(folder, "sickness", "healthy->sick", 2)
    folder.basis(RATES).product().write("policies.csv", policies().write_csv())
    study = {"stresses": ["sickness"], "projection": "yearly"}
    study["grid"] = {"reinsurance.quota_share": [0, 0.5]}
    folder.study(kind="valuation", entry_ages=None, policies="policies.csv", **study).publish()
    assert folder.cli("report").exit_code == 0
    page = folder.read("report.html")
    for title in (
        "outgo: gross, ceded and net",
        "reserve: gross, ceded and net",
        "gross and net of",
    ):
        assert title in page
    assert page.count("For reinsurance.quota_share = 0.5.") == 3
