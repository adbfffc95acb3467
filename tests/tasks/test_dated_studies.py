"""Each kind of study on a basis that depends on the calendar year: with a date, and without."""

from datetime import date
from math import exp, log

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support import planned
from support.experience import grouped, study

START = date(2027, 4, 1)
TREND = "0.1 * 1.05^(year - 2020)"
RATES = {"healthy->sick": TREND, "sick->healthy": 2, "healthy->dead": 0.01, "sick->dead": 0.02}
NO_POLICY = dict.fromkeys(["product", "interest", "entry_ages"])
STAYS = {"state": "sick", "recovery_state": "healthy", "death_state": "dead", "onset_ages": 40}
FIT = {
    "entry_state": "healthy",
    "entry_age": 30,
    "fit": [{"parameter": "level"}],
    "targets": [{"states": ["dead"], "ages": [40], "table": {"table": "share.csv"}}],
}
WITH_ENTRY = {
    "premium": {},
    "annuities": {},
    "sensitivity": {},
    "premium_methods": {},
    "sickness_tables": {"interest": None},
    "simulation": {"policies": 10, "scenarios": 2, "seed": 1},
    "probabilities": NO_POLICY | {"entry_ages": [30], "entry_state": "healthy", "end_age": 65},
    "continuance": NO_POLICY | STAYS,
    "calibration": NO_POLICY | FIT,
}
NO_DATE = "depends on the calendar year, but studies/s.toml has no date"


@pytest.fixture
def trend(folder):
    return folder.basis(RATES).product()


@pytest.mark.parametrize("kind", WITH_ENTRY)
def test_each_kind_that_follows_lives_from_entry_needs_a_date(trend, kind):
    trend.write("share.csv", "age,share\n40,0.1\n").study(kind=kind, **WITH_ENTRY[kind])
    (problem,) = trend.problems()
    assert problem.startswith(
        f"bases/b.toml, line 5, transitions[1].formula: healthy->sick {NO_DATE}"
    )


@pytest.mark.parametrize("change", [TREND, {"scale": "1.01^(year - 2027)"}], ids=["rate", "shock"])
def test_the_year_may_come_from_a_grid_or_a_derived_basis(standard, change):
    (problem,) = standard.study(grid={"healthy->sick": [0.1, change]}).problems()
    assert problem.startswith("studies/s.toml, line 6, grid.healthy->sick[2]")
    assert NO_DATE in problem
    standard._keys("bases/d.toml", {"based_on": "b", "changes": {"healthy->sick": change}})
    (problem,) = standard.study(basis="d").problems()
    assert problem.startswith("bases/d.toml, line 2, changes.healthy->sick")
    assert NO_DATE in problem


def test_a_stress_cannot_bring_in_the_year(standard):
    standard.write(
        "stresses/up.toml", '[[shocks]]\nassumption = "healthy->sick"\nformula = "rate * year"\n'
    )
    assert 'unknown name "year"' in standard.problems()[0]


def test_a_fitted_basis_takes_the_date_of_the_study_that_uses_it(folder):
    folder.basis({"healthy->dead": "level * (year - 2000)"}, parameters={"level": 0.002})
    folder.write("share.csv", f"age,share\n40,{1 - exp(-0.001 * 250)}\n")  # from 2020 to 2030
    study(folder, "fit", "calibration", basis="b", start_date=2020, **FIT)
    (problem,) = folder.probabilities(basis="fit").problems()
    assert NO_DATE in problem
    folder.probabilities(basis="fit", start_date=2030, end_age=40)
    alive = folder.calculate("transition_probabilities").filter(age=40, to_state="healthy")
    assert alive["probability"].item() == pytest.approx(exp(-0.001 * 350), rel=1e-5)


def test_a_calibration_dates_its_targets(folder):
    folder.basis({"healthy->dead": "level"}, parameters={"level": 0.002})
    folder.write("m.csv", "year,rate\n2020-2029,0.01\n2030+,0.03\n")
    target = {"states": ["dead"], "ages": [40], "measure": "mortality", "table": {"table": "m.csv"}}
    keys = FIT | {"basis": "b", "targets": [target]}
    assert NO_DATE in study(folder, "s", "calibration", **keys).problems()[0]
    study(folder, "s", "calibration", start_date=2025, **keys)
    mean_force = (5 * 0.01 + 5 * 0.03) / 10
    assert folder.calculate("calibrations")["estimate"].item() == pytest.approx(
        mean_force, rel=1e-4
    )
    assert planned(folder) == []


def test_kinds_with_no_one_date_of_entry_refuse_the_year(trend):
    grouped(trend, [("30-64", 100, 10)], "a * 1.01^year", {"a": 0.1})
    keys = {"basis": "b", "experience": "tables/e.csv", "transitions": ["healthy->sick"]}
    study(trend, "ae", "actual_expected", **keys)
    keys = {"entry_state": "healthy", "in_force_states": ["healthy", "sick"], "ages": [40]}
    keys |= {"death_state": "dead", "youngest_entry_age": 20, "entry_density": "1"}
    study(trend, "select", "select_rates", basis="b", **keys)
    problems = "\n".join(trend.problems())
    assert "formula: this cannot use the year, since its experience is not divided" in problems
    for name in ("ae", "select"):
        assert f"sick depends on the calendar year, but studies/{name}.toml can have no" in problems


def test_a_date_that_nothing_uses_is_warned_of(standard):
    (warning,) = planned(standard.study(start_date=START))
    assert warning.startswith(
        "studies/s.toml, line 6, start_date: this changes nothing, since no rate or amount depends"
    )
    assert planned(standard.study(start_date=START, unused=["start_date"])) == []
    assert planned(standard.study(start_date=START, grid={"healthy->sick": [0.1, TREND]})) == []


@pytest.mark.parametrize("start", ['"2027-01-01"', "2027-01-01T09:00:00", "27", "true", "nan"])
def test_a_start_that_is_no_date(standard, start):
    standard.write("studies/s.toml", standard.read("studies/s.toml") + f"start_date = {start}\n")
    (problem,) = standard.problems()
    assert "line 6, start_date" in problem
    assert "Write one such as 2027-01-01" in problem


def by_kolmogorov(entry_age, onset, recovery):
    """The net premium of `support.PRODUCT`, from rates by age and calendar time."""

    def slopes(time, values):
        healthy, sick, *_ = values
        year, age = 2027.25 + time, entry_age + time
        falling = onset(age, year) * healthy - recovery(age, year) * sick
        return [-falling - 0.01 * healthy, falling - 0.02 * sick, *values[:2] / 1.05**time]

    values = np.array([1.0, 0, 0, 0])
    for start in np.arange(0, 65 - entry_age, 0.25):  # the rates step only at quarters
        within = start + 1e-12, start + 0.25 - 1e-12
        values = solve_ivp(slopes, within, values, rtol=1e-10, atol=1e-13).y[:, -1]
    return 1000 * values[3] / values[2]


def recovery_by_year(age, year):
    return (2 if age < 60 else 1) * (1 + 0.1 * min(int(year) - 2027, 2))


@pytest.fixture
def by_year(folder):
    folder.write("r.csv", "age,2027,2028,2029\n20-59,2,2.2,2.4\n60-64,1,1.1,1.2\n")
    return folder.basis(RATES | {"sick->healthy": {"table": "r.csv", "clock": "year"}}).product()


def test_premiums_agree_with_kolmogorovs_equations(by_year):
    by_year.study(start_date=START, entry_ages=[55, 58.5])
    expected = [
        by_kolmogorov(age, lambda _, year: 0.1 * 1.05 ** (year - 2020), recovery_by_year)
        for age in (55, 58.5)
    ]
    assert by_year.calculate("premiums")["net_premium"].to_list() == pytest.approx(expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "recovery", [None, "0.2 * (floor(year - duration) - 2020) / (1 + duration)"]
)
def test_a_simulation_agrees_with_the_solver(by_year, recovery):
    keys = {"entry_ages": [55], "cases": recovery and [{"sick->healthy": recovery}]}
    by_year.product(deferred_weeks=13)
    exact, earlier = (
        by_year.study(start_date=start, **keys).premium()["net_premium"]
        for start in (date(2029, 4, 1), START)
    )
    size = {"policies": 2000, "scenarios": 200, "seed": 1}
    by_year.study(kind="simulation", start_date=date(2029, 4, 1), **keys, **size)
    row = by_year.calculate("risk_measures").row(0, named=True)
    error = row["break_even_premium_se"]
    assert abs(row["break_even_premium"] - exact) < 4 * error < abs(earlier - exact) / 2


def test_a_continuance_table_is_for_falling_sick_on_the_date(folder):
    folder.basis(RATES | {"sick->healthy": TREND})
    folder.study(kind="continuance", start_date=START, years=2, **NO_POLICY | STAYS)
    recoveries = 0.1 * 1.05**7.25 * (1.05**2 - 1) / log(1.05)
    assert folder.calculate("continuance")["survivors"][-1] == pytest.approx(
        1e5 * exp(-recoveries - 0.04)
    )


def test_a_products_amounts_may_use_the_year_and_the_policy_year(folder):
    flow = {
        "name": "allowance",
        "account": "benefit",
        "while": ["healthy"],
        "amount": "floor(year) - 2000 + policy_year",
    }
    folder.basis({"healthy->sick": 0}).product(end_age=32, cash_flows=[flow])
    (problem,) = folder.study(interest=0).problems()
    assert problem.startswith("products/p.toml")
    assert f"this amount {NO_DATE}" in problem
    folder.study(interest=0, start_date=START)
    by_year, by_policy_year = 0.75 * 27 + 28 + 0.25 * 29, 1 + 2
    assert folder.premium()["net_premium"] == pytest.approx((by_year + by_policy_year) / 2)
    assert planned(folder) == []


@pytest.mark.slow
def test_the_date_is_in_the_lineage_and_the_fingerprint(by_year):
    by_year.study(start_date=START, entry_ages=[60]).publish()
    query = "SELECT value FROM premiums JOIN lineage USING (figure_id) WHERE name = 'start_date'"
    assert by_year.column(query) == ["2027-04-01"]
    assert by_year.plan().is_current
    assert list(by_year.edit("studies/s.toml", "04-01", "04-02").plan().to_calculate) == ["s"]


@pytest.mark.slow
def test_the_report_draws_a_basis_for_a_studys_date(by_year):
    by_year.study(start_date=START, entry_ages=[60]).publish()
    page = by_year.root / "report.html"
    assert by_year.cli("report", "--output", str(page)).exit_code == 0
    assert "Its rates are drawn for entry in 2028." in page.read_text()
