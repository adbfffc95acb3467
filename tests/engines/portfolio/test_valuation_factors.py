"""Valuations on one basis with rating factors, and on bases that follow the calendar."""

from datetime import date
from math import exp, log

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from support import planned

INCEPTION = {"M": 0.1, "F": 0.14}
LOADING = {(1, 13): 1.0, (1, 26): 0.9, (2, 13): 1.5}
POLICIES = """policy_id,age,state,duration,sex,class,deferred_weeks
a,55,healthy,,M,1,13
b,55,healthy,,f,2.0,13
c,58.5,sick,1,F,1,26
d,57,healthy,, m ,02,13
"""
LIVES = [("M", 1, 13), ("F", 2, 13), ("F", 1, 26), ("M", 2, 13)]
TODAY = date(2027, 7, 1)
FORCE = log(1.04)
ON_DEATH = [{"from": "healthy", "to": "dead", "amount": 1}]


def valuation(folder, policies=None, name="s", **keys):
    if policies is not None:
        folder.write(f"{name}.csv", policies)
    own = {"kind": "valuation", "entry_ages": None, "policies": f"{name}.csv", "premium": 0.02}
    return folder.study(name, **own | {"interest": 0.04} | keys)


@pytest.fixture
def office(folder):
    folder.write("standard.csv", "sex,age,rate\nM,20-69,0.1\nF,20-69,0.14\n")
    rows = "".join(f"{c},{weeks},{value}\n" for (c, weeks), value in LOADING.items())
    folder.write("loading.csv", "class,deferred_weeks,loading\n" + rows)
    folder.basis(
        {"healthy->sick": "standard * loading", "sick->healthy": 2, "healthy->dead": 0.01},
        factors={"sex": ["M", "F"], "class": [1, 2], "deferred_weeks": [13, 26]},
        tables={
            "standard": {"table": "standard.csv", "by": ["sex"]},
            "loading": {"table": "loading.csv", "by": ["class", "deferred_weeks"]},
        },
        inception="sickness",
    )
    return valuation(folder.product(end_age=60, benefit=1, deferred_weeks=13), POLICIES)


def stress(folder, name="up", **shock):
    keys = "".join(f"{key} = {value!r}\n" for key, value in shock.items())
    return folder.write(f"stresses/{name}.toml", "[[shocks]]\n" + keys)


@pytest.mark.slow
def test_every_view_is_as_with_a_basis_written_out_for_each_combination(office):
    bases = []
    for row, (sex, grade, weeks) in zip("abcd", LIVES, strict=True):
        rate = INCEPTION[sex] * LOADING[grade, weeks]
        office.basis({"healthy->sick": rate, "sick->healthy": 2, "healthy->dead": 0.01}, row * 2)
        bases.append({"basis": row * 2, "where": {"policy_id": row}})
    stress(office, assumption="healthy->sick", scale=1.3)
    keys = {"stresses": ["up"], "projection": "yearly", "standard_deviation": True}
    valuation(office, **keys)
    valuation(office, name="t", basis=None, bases=bases, **keys)
    office.edit("studies/t.toml", '"t.csv"', '{ table = "s.csv", ignore = "others" }')
    rated, written_out = office.calculate(), office.calculate(study="t")
    for view, table in rated.items():
        numbers = [
            each.select(pl.col(pl.Float64)).to_numpy() for each in (table, written_out[view])
        ]
        assert len(table) or view.startswith(("reinsured", "notified", "unreported"))
        np.testing.assert_allclose(*numbers, rtol=1e-7, atol=1e-9)


def test_a_reserve_is_that_of_a_premium_study_for_the_combination(office):
    office.study(
        "price", entry_ages=[55], interest=0.04, factors={"sex": "F", "class": 2}, tolerance=1e-7
    )
    priced = office.premium("price")["net_premium"]
    rows = valuation(office, premium=priced, tolerance=1e-6).calculate("valuations")
    assert rows["reserve"][1] == pytest.approx(0, abs=2e-6)
    assert rows["reserve"][0] < -0.01
    assert rows["combination"].to_list() == [
        f"sex={sex}, class={grade}, deferred_weeks={weeks}" for sex, grade, weeks in LIVES
    ]


def test_totals_are_by_label_however_it_is_spelt(office):
    totals = valuation(office, totals_by=["class", "sex"]).calculate("valuation_totals")
    assert totals["group_value", "policies"].rows() == [
        ("all", 4),
        *((label, 2) for label in "12FM"),
    ]
    assert planned(office) == []


def test_a_policy_cites_only_the_cells_of_its_own_combination(office):
    stress(office, assumption="sick->healthy", scale=0.8)
    valuation(office, stresses=["up"]).publish()
    for view in ("valuations", "stressed_valuations"):
        cells = office.sql(
            f"SELECT file, value FROM lineage JOIN {view} USING (figure_id) "
            "WHERE policy_id = 'b' AND file IN ('standard.csv', 'loading.csv') ORDER BY file"
        )
        assert cells == [("loading.csv", "1.5"), ("standard.csv", "0.14")]
    (figure,) = office.column("SELECT figure_id FROM valuations WHERE policy_id = 'b'")
    assert 'column "class"' in office.cli("explain", figure).output


def test_the_study_may_fix_a_factor_or_vary_it(office):
    expected = office.calculate("valuations")["reserve"].to_list()
    policies = "policy_id,age,state,class\na,55,healthy,1\nb,55,healthy,2\n"
    rows = valuation(office, policies, grid={"sex": ["M", "F"]}).calculate("valuations")
    assert rows["reserve"].gather([0, 3]).to_list() == pytest.approx(expected[:2])
    rows = valuation(office, factors={"sex": "F"}).calculate("valuations")
    assert rows["reserve"][1] == pytest.approx(expected[1])


def test_a_column_that_the_study_overrules_is_warned_of(office):
    (warning,) = planned(valuation(office, factors={"sex": "F"}))
    assert '"sex"' in warning
    (warning,) = planned(valuation(office, factors={"sex": "F"}, totals_by=["sex"]))
    assert 'this has "M", but every policy is valued as sex=F' in warning


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("X,1,13", 'row 6, column "sex": "X" is not a label of the factor "sex"'),
        ("M,,13", 'row 6, column "class": this is empty, but the factor "class"'),
        ('M,"1,000",13', '"1,000" is not a label'),
        ("M,1,4", 'row 6, column "deferred_weeks": its deferred_weeks is 4, which is not a label'),
        ("M,2,26", "row 6: for sex=M, class=2, deferred_weeks=26: "),
    ],
)
def test_a_policy_with_no_rates_is_refused_by_the_plan(office, row, fault):
    (problem,) = office.write("s.csv", f"{POLICIES}e,50,healthy,,{row}\n").problems()
    assert fault in problem


def test_a_factor_needs_a_column(office):
    problem = office.edit("s.csv", ",sex,", ",gender,").problems()[0]
    assert 'no column "sex", which is a factor of the basis "b"' in problem
    office.edit("studies/s.toml", '"s.csv"', '{ table = "s.csv", columns = { sex = "gender" } }')
    assert planned(office) == []


def test_a_policy_must_have_the_terms_that_a_derived_basis_is_for(office):
    office.write("bases/d.toml", 'based_on = "b"\n[changes]\ndeferred_weeks = 13\n')
    (problem,) = valuation(office, basis="d").problems()
    assert "row 4" in problem
    assert "already for deferred_weeks=13" in problem


def test_only_the_policies_of_a_basis_need_its_factors(office):
    office.basis({"healthy->sick": 0.1, "sick->healthy": 2, "healthy->dead": 0.01}, "plain")
    policies = "policy_id,age,state,sex,class\na,55,healthy,M,1\nb,55,healthy,,\n"
    bases = [{"basis": "plain", "where": {"policy_id": "b"}}, {"basis": "b"}]
    rows = valuation(office, policies, basis=None, bases=bases).calculate("valuations")
    assert rows["reserve"][0] == pytest.approx(rows["reserve"][1])
    assert rows["combination"][1] is None


def lump_sum(folder, rate, **basis):
    """1 on death before 60, so that a reserve is an integral of the one rate."""
    folder.basis({"healthy->dead": rate, "healthy->sick": 0, "sick->healthy": 1}, **basis)
    return folder.product(end_age=60, benefit=1, deferred_weeks=0, lump_sums=ON_DEATH)


def assurance(rate, years=5):
    return rate / (rate + FORCE) * (1 - exp(-(rate + FORCE) * years))


@pytest.mark.filterwarnings("ignore:.*anniversary")
@pytest.mark.parametrize(
    ("factor", "labels", "column", "cells"),
    [
        ("payments", ["annual", "monthly"], "payments", ["1", "12"]),
        ("benefit_years", [2, "inf"], "benefit_years", ["24 months", "unlimited"]),
        ("deferred_weeks", [4, 13], "deferred_days", ["28", "91"]),
        ("term", [5, 10], "entry_age", ["55", "50"]),
        ("status", ["non-smoker", "smoker"], "status", ["Non-Smoker", "SMOKER"]),
    ],
)
def test_a_term_is_a_factor_in_whatever_unit_the_file_has_it(folder, factor, labels, column, cells):
    folder.write("load.csv", f"{factor},loading\n{labels[0]},1\n{labels[1]},3\n")
    tables = {"load": {"table": "load.csv", "by": [factor]}}
    lump_sum(folder, "0.01 * load", factors={factor: labels}, tables=tables)
    policies = f"policy_id,age,state,{column}\na,55,healthy,{cells[0]}\nb,55,healthy,{cells[1]}\n"
    rows = valuation(folder, policies, premium=0).calculate("valuations")
    assert rows["reserve"].to_list() == pytest.approx([assurance(0.01), assurance(0.03)], abs=1e-4)


def test_a_factor_that_only_a_stress_uses_is_read_and_checked(folder):
    folder.write("extra.csv", "class,loading\n1,2\n2,3\n")
    tables = {"extra": {"table": "extra.csv", "by": ["class"]}}
    lump_sum(folder, 0.01, factors={"class": [1, 2, 3]}, tables=tables)
    stress(folder, assumption="healthy->dead", formula="rate * extra")
    policies = "policy_id,age,state,class\na,55,healthy,1\nb,55,healthy,2\n"
    rows = valuation(folder, policies, premium=0, stresses=["up"]).calculate("stressed_valuations")
    assert rows["reserve"].to_list() == pytest.approx([assurance(0.02), assurance(0.03)], abs=1e-4)
    (problem,) = folder.edit("s.csv", "healthy,2", "healthy,3").problems()
    assert "row 3: for class=3" in problem


def test_claim_incidence_takes_each_policy_s_deferred_period(folder):
    rates = {"healthy->sick": "0.13 / deferred_weeks", "sick->dead": 0.5}
    folder.basis(rates, factors={"deferred_weeks": [13, 26]}, claims={"state": "sick"})
    policies = "policy_id,age,state,deferred_weeks\na,55,healthy,13\nb,55,healthy,26\n"
    valuation(folder.product(end_age=60, benefit=1), policies, premium=0, tolerance=1e-6)

    def reserve(weeks):
        rate, wait, force = 0.13 / weeks, weeks / 52.18, FORCE + 0.5

        def claims(t):
            annuity = (1 - exp(-force * (5 - t - wait))) / force
            return rate * exp(-rate * t - FORCE * (t + wait)) * annuity

        return quad(claims, 0, 5 - wait)[0]

    reserves = folder.calculate("valuations")["reserve"].to_list()
    assert reserves == pytest.approx([reserve(13), reserve(26)], abs=2e-6)


def integral(rate, paid, jumps, years=5.0):
    """Of what is `paid` at a rate while a life stays, for a `rate` of exit by time from today."""

    def value(t):
        hazard = quad(rate, 0, t, points=[0, *(each for each in jumps if each < t)])[0]
        return paid(t) * exp(-FORCE * t - hazard)

    return quad(value, 0, years, points=jumps)[0]


IN_FORCE = """policy_id,age,state,duration,entry_date
new,55,healthy,,2027-07-01
recent,55,healthy,,2026-10-01
old,55,healthy,,2010-01-01
claim,55,sick,0.5,2026-04-01
old claim,55,sick,3,2015-07-01
"""
ELAPSED = [0, 273 / 365, 17.5, 1 + 91 / 366, 12]


@pytest.mark.slow
def test_the_year_and_the_policy_year_are_each_policy_s_own(folder):
    """Lives leave each state for good. The stress doubles the rates for a year."""
    trend = "1.1^(year - 2027) * where(policy_year <= 2, 0.5, 1)"
    onset = "(floor(year - duration) - 2020) / 50"
    folder.basis({"healthy->dead": f"0.02 * {trend}", "sick->dead": f"{onset} * {trend}"})
    folder.product(end_age=60, benefit=1, deferred_weeks=0, lump_sums=ON_DEATH)
    stress(folder, assumption=["healthy->dead", "sick->dead"], scale=2, to_month=12)
    keys = {"valuation_date": TODAY, "premium": 0, "tolerance": 1e-6, "projection": "yearly"}
    views = valuation(folder, IN_FORCE, stresses=["up"], **keys).calculate()
    expected = []
    for level, elapsed in zip([0.02, 0.02, 0.02, 7 / 50, 4 / 50], ELAPSED, strict=True):

        def rate(t, level=level, elapsed=elapsed):
            select = 0.5 if elapsed + t < 2 else 1
            return level * 1.1 ** (0.5 + t) * select * (2 if t < 1 else 1)

        expected.append(
            integral(rate, rate if level == 0.02 else lambda _: 1, [1, max(2 - elapsed, 1)])
        )
    assert views["stressed_valuations"]["reserve"].to_list() == pytest.approx(expected, abs=3e-6)
    opening = views["projections"]["opening_reserve"][0]
    assert opening == pytest.approx(views["valuations"]["reserve"].sum(), abs=1e-5)


def by_year(folder, first=2027):
    folder.write("years.csv", f"year,rate\n{first},0.01\n{first + 1}+,0.03\n")
    return lump_sum(folder, {"table": "years.csv"})


@pytest.mark.parametrize("entry", [{}, {"entry_age": 31.3}], ids=["no entry", "early entry"])
def test_a_table_by_year_needs_neither_the_entry_nor_the_years_since(folder, entry):
    policies = pl.DataFrame([{"policy_id": "a", "age": 55, "state": "healthy", **entry}])
    valuation(by_year(folder), policies.write_csv(), valuation_date=TODAY, premium=0)
    expected = assurance(0.01, 0.5) + exp(-(0.01 + FORCE) / 2) * assurance(0.03, 4.5)
    assert folder.calculate("valuations")["reserve"][0] == pytest.approx(expected, abs=1e-5)
    (problem,) = by_year(folder, 2028).problems()
    assert "row 2" in problem
    assert "the table starts in 2028" in problem


@pytest.mark.parametrize("rate", ["policy_year / 100", "time", "(year - time - 2000) / 1000"])
def test_policy_time_needs_the_date_of_entry(folder, rate):
    valuation(lump_sum(folder, rate), "policy_id,age,state\na,55,healthy\n", valuation_date=TODAY)
    assert "Add a column entry_date or entry_age" in folder.problems()[0]


def test_the_year_needs_a_valuation_date(folder):
    valuation(by_year(folder), "policy_id,age,state\na,55,healthy\n")
    (problem,) = folder.problems()
    assert "healthy->dead depends on the calendar year, but studies/s.toml has no date" in problem


def test_a_product_s_amount_follows_the_calendar(folder):
    flow = {"name": "grant", "on": "healthy->dead", "amount": "1.04^(year - 2027.5)"}
    lump_sum(folder, 0.01).product(end_age=60, benefit=1, cash_flows=[flow])
    policies = "policy_id,age,state,entry_age\na,55,healthy,55\nb,55,healthy,41.7\n"
    valuation(folder, policies, valuation_date=TODAY, premium=0)
    reserves = folder.calculate("valuations")["reserve"].to_list()
    assert reserves == pytest.approx([1 - exp(-0.05)] * 2, abs=1e-6)
    assert "this amount depends on the calendar year" in valuation(folder).problems()[0]


@pytest.mark.slow
def test_reserves_are_those_of_a_premium_study_that_started_at_entry(office):
    office.edit("bases/b.toml", "standard * loading", "standard * loading * min(policy_year, 3)")
    office.edit("bases/b.toml", '"2"', '"2 * 0.9^(year - 2020) / (1 + duration)"')
    keys = {"interest": 0.04, "start_date": date(2025, 7, 1), "tolerance": 1e-6}
    office.study(
        "price", entry_ages=[53], reserve_durations=[0, 1], factors={"sex": "F", "class": 2}, **keys
    )
    priced = office.calculate(study="price")
    expected = priced["reserves"].filter(pl.col("state") != "dead", age=55)
    assert set(expected["state"]) == {"healthy", "sick"}
    policies = expected["age", "state", "duration", "entry_age", "sex", "class"]
    keys = {"premium": priced["premiums"]["net_premium"][0], "tolerance": 1e-6}
    valuation(
        office, policies.with_row_index("policy_id").write_csv(), valuation_date=TODAY, **keys
    )
    reserves = office.calculate("valuations")["reserve"].to_list()
    assert reserves == pytest.approx(expected["reserve"].to_list(), abs=3e-6)


def test_an_experience_study_must_set_the_factors_that_its_records_cannot(office):
    office.write("claims.csv", "age,events,exposure\n40,10,100\n41,12,100\n")
    keys = {"kind": "actual_expected", "product": None, "interest": None, "entry_ages": None}
    keys |= {"transitions": ["healthy->sick"], "experience": "claims.csv"}
    (problem,) = office.study(**keys).problems()
    assert 'the rates depend on "sex" and "class" and "deferred_weeks"' in problem


def test_an_end_age_may_come_from_the_last_day_of_cover(folder):
    lump_sum(folder, "end_age / 6000", factors={"end_age": [60, 65]})
    policies = "policy_id,birth_date,state,end_date\na,1972-07-01,healthy,2032-06-30\n"
    rows = valuation(folder, policies, valuation_date=TODAY, premium=0).calculate("valuations")
    assert rows["combination"].to_list() == ["end_age=60"]


def test_a_key_that_only_the_product_has_gives_its_label(folder):
    lump_sum(folder, "policy_fee / 1000", factors={"policy_fee": [0, 20]})
    folder.product(end_age=60, policy_fee=20)
    rows = valuation(folder, "policy_id,age,state\na,55,healthy\n").calculate("valuations")
    assert rows["combination"].to_list() == ["policy_fee=20"]


def test_the_column_of_states_cannot_give_a_factor(folder):
    lump_sum(folder, "state / 100", factors={"state": [1, 2]})
    (problem,) = valuation(folder, "policy_id,age,state\na,55,healthy\n").problems()
    assert problem.endswith("Rename that factor.")
