"""Formulas that combine tables, against closed forms and bases that are multiplied out by hand."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import fixed_quad, quad

from sojourn.model.intensity import Span
from sojourn.tasks.ingest import ingest
from support import WEEK, planned
from support.experience import grouped

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

FILES = {
    "by_age": "age,rate\n30-39,0.01\n40-49,0.03\n50-64,0.02\n",
    "by_year": "policy year,factor\n1,1\n2,0.9\n3,0.8\n",
    "by_duration": "claim duration (years),factor\n0,2\n0.5,1.5\n2,0.5\n",
    "sloped": "age,rate\n30,0.01\n50,0.05\n70,0.01\n",
    "closing": "age,q\n60,0.1\n61,0.2\n62,1\n",
    "later": "age,q\n60,0.2\n61,0.2\n62,0.2\n63,1\n",
}
KEYS = {
    "sloped": {"interpolation": "linear"},
    "closing": {"values": "probability"},
    "later": {"values": "probability"},
}


def basis(folder, rates, **keys):
    names = [name for name in FILES if name in str(rates)]
    for name in names:
        folder.write(f"{name}.csv", FILES[name])
    tables = {name: {"table": f"{name}.csv"} | KEYS.get(name, {}) for name in names}
    return folder.basis(rates, tables=tables, **keys)


def staying(folder, **keys):
    folder.probabilities(**{"tolerance": 1e-9} | keys)
    rows = folder.calculate("transition_probabilities").filter(to_state="healthy")
    return dict(rows["age", "probability"].iter_rows())


def by_age(x):
    return 0.01 if x < 40 else 0.03 if x < 50 else 0.02


def by_year(t):
    return [1, 0.9, 0.8][min(int(t), 2)]


def by_duration(z):
    return 2 if z < 0.5 else 1.5 if z < 2 else 0.5


def sloped(x):
    return 0.05 - 0.002 * abs(x - 50)


ENTRY = 38.7
RATES = {
    "by_age * by_year * 1.02^time": lambda x, t: by_age(x) * by_year(t) * 1.02**t,
    "by_age * by_duration": lambda x, t: by_age(x) * by_duration(t),
    "max(by_age, 0.015 * by_year)": lambda x, t: max(by_age(x), 0.015 * by_year(t)),
    "min(sloped, 0.0333)": lambda x, t: min(sloped(x), 0.0333),
    "where(sloped > by_age, 0.1, 0.01)": lambda x, t: 0.1 if sloped(x) > by_age(x) else 0.01,
    "where(age / 3999 > by_age, 5, 0.01)": lambda x, t: 5 if x / 3999 > by_age(x) else 0.01,
    "where(by_age > 0.002 * duration, 0.1, 0.01)": lambda x, t: (
        0.1 if by_age(x) > t / 500 else 0.01
    ),
    "0.01 * floor(100 * sloped)": lambda x, t: 0.01 * math.floor(100 * sloped(x)),
}


@pytest.mark.parametrize("formula", RATES)
def test_the_hazard_of_a_formula_in_tables(folder, formula):
    jumps = [39.2, 39.7, 39.99, 40, 40.7, 41.65, 45, 50, 55, 58.35, 60]
    rate = RATES[formula]
    hazard, _ = quad(lambda x: rate(x, x - ENTRY), ENTRY, 64, points=jumps, limit=500)
    found = staying(basis(folder, {"healthy->dead": formula}), entry_ages=[ENTRY], end_age=64)
    assert -math.log(found[64]) == pytest.approx(hazard, rel=1e-7)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("by_age * by_year", [31, 32, 40, 50]),
        ("by_age * 1.02^time", [40, 50]),
        ("max(by_age, 0.0005 * age)", [40, 50]),
        ("max(by_age, 0.00055 * age)", [40, 50]),
        ("min(sloped, 0.04)", [45, 50, 55]),
    ],
)
def test_a_formula_has_no_breaks_but_its_tables_and_its_own(folder, formula, expected):
    (move,) = (
        ingest(basis(folder, {"a->b": formula}).write("studies/x", "").root)
        .bases["b"]
        .basis.transitions
    )
    assert list(move.intensity.breaks("age", Span(30, 60))) == pytest.approx(expected, abs=1e-10)


def test_a_probability_is_an_intensity_before_the_formula_takes_it_and_still_closes(folder):
    found = staying(basis(folder, {"healthy->dead": "2 * closing"}), entry_ages=[60], end_age=70)
    assert [found[61], found[62], found[63], found[70]] == pytest.approx([0.81, 0.72**2, 0, 0])


def test_a_blend_closes_with_the_first_of_its_tables(folder):
    basis(folder, {"healthy->dead": "(later + closing) / 2"})
    found = staying(folder, entry_ages=[60], end_age=70)
    assert [found[61], found[63], found[70]] == pytest.approx([0.72**0.5, 0, 0], abs=1e-9)
    (problem,) = folder.probabilities(entry_ages=[63.5], end_age=70).problems()
    assert "the table has closed" in problem


def test_a_search_for_kinks_does_not_ask_a_table_for_ages_that_no_life_has(folder):
    folder.write("late.csv", "age at onset,claim duration (years),rate\n30-64,1,0.4\n30-64,3,0.1\n")
    folder.basis(
        {"healthy->dead": "max(late, 0.05 * duration)"},
        tables={"late": {"table": "late.csv", "count_from": 0}},
    )
    found = staying(folder, entry_ages=[40], entry_duration=2, end_age=43)
    assert -math.log(found[43]) == pytest.approx(0.4 + 0.025 * (25 - 9))


def test_a_bad_cell_stops_only_a_study_that_reaches_it(folder):
    basis(folder, {"healthy->dead": "by_age * by_year"}).edit("by_age.csv", "0.02", "n/a")
    assert staying(folder, entry_ages=[45], end_age=46)[46] == pytest.approx(math.exp(-0.03))
    (problem,) = folder.probabilities().problems()
    assert 'by_age.csv, row 4, column "rate"' in problem


def test_loadings_are_not_questioned_as_rates_but_rates_are(folder):
    folder.write("t.csv", "policy year,s\n1,1\n2,0.9\n3,0.8\n").write(
        "r.csv", "age,r\n30-49,1\n50-54,0.9\n55-64,0.8\n"
    )
    rates, tables = (
        {"healthy->dead": "0.01 * t * r"},
        {"t": {"table": "t.csv"}, "r": {"table": "r.csv"}},
    )
    (warning,) = planned(folder.basis(rates, tables=tables).probabilities())
    assert warning.startswith("r.csv")
    assert "as survivors do" in warning
    tables["r"]["values"] = "factor"
    assert planned(folder.basis(rates, tables=tables)) == []
    (warning,) = planned(folder.write("r.csv", "age,r\n30-49,150\n50-64,120\n"))
    assert "as if they were per cent" in warning


def test_signed_cells_may_be_negative(folder):
    folder.write("t.csv", "sex,effect\nM,-0.5\nF,0.5\n")
    table = {"table": "t.csv", "by": "sex", "signed": True}
    folder.basis(
        {"healthy->dead": "0.01 * exp(t)"}, factors={"sex": ["M", "F"]}, tables={"t": table}
    )
    found = staying(folder, factors={"sex": "M"})
    assert -math.log(found[65]) == pytest.approx(0.35 * math.exp(-0.5))


PRODUCTS = {"healthy->sick": "10 * by_age * by_year", "sick->healthy": "50 * by_age * by_duration"}
BY_AGE = "where(age < 40, 0.01, where(age < 50, 0.03, 0.02))"
BY_DURATION = "where(duration < 0.5, 2, where(duration < 2, 1.5, 0.5))"
BY_HAND = {
    "healthy->sick": f"10 * {BY_AGE} * where(time < 1, 1, where(time < 2, 0.9, 0.8))",
    "sick->healthy": f"50 * {BY_AGE} * {BY_DURATION}",
}


def one_claim():
    """The value at 4% of 1 a year from 13 weeks after onset, if a life falls sick only once."""

    def ended(onset, z):
        edges = sorted({0, z, *(d for d in (0.5, 2, 40 - onset, 50 - onset) if 0 < d < z)})
        middles = ((b - a, (a + b) / 2) for a, b in pairwise(edges))
        return sum(width * 50 * by_age(onset + m) * by_duration(m) for width, m in middles)

    def claim(onset):
        points = [0.5, 2, 40 - onset, 50 - onset]
        paid = gauss(lambda z: 1.04**-z * math.exp(-ended(onset, z)), 13 * WEEK, 55 - onset, points)
        return 0.1 * math.exp(-0.1 * (onset - 37.5)) * 1.04 ** (37.5 - onset) * paid

    corners = [age - z for age in (40, 50, 55) for z in (0, 13 * WEEK, 0.5, 2)]
    return gauss(claim, 37.5, 55 - 13 * WEEK, corners)


def gauss(function, start, end, points):
    edges = sorted({start, end, *(point for point in points if start < point < end)})
    return sum(fixed_quad(np.vectorize(function), a, b, n=14)[0] for a, b in pairwise(edges))


ONE_CLAIM = {
    "two tables": "50 * by_age * by_duration",
    "age in a table": f"50 * by_age * {BY_DURATION}",
    "duration in a table": f"50 * {BY_AGE} * by_duration",
}


@pytest.mark.slow
@pytest.mark.parametrize("ends", ONE_CLAIM.values(), ids=ONE_CLAIM)
def test_steps_in_age_that_cross_steps_in_duration_are_solved_finely(folder, ends):
    folder.product(deferred_weeks=13, end_age=55, benefit=1)
    folder.study(entry_ages=[37.5], interest=0.04, tolerance=1e-7)
    premium = basis(folder, {"healthy->sick": 0.1, "sick->recovered": ends}).premium()
    assert premium["benefit_value"] == pytest.approx(one_claim(), rel=1e-7)


@pytest.mark.slow
def test_a_simulation_follows_the_same_lives_as_on_the_basis_written_out(folder):
    keys = {"kind": "simulation", "policies": 200, "scenarios": 20, "seed": 1, "premium": 100}
    folder.product(deferred_weeks=13, end_age=55).study(entry_ages=[37.5], **keys)
    expected = folder.basis(BY_HAND).calculate("scenario_assets")["terminal_assets"]
    found = basis(folder, PRODUCTS).calculate("scenario_assets")["terminal_assets"]
    # Assets are for each policy, and one claim of a month is worth about 1.
    assert list(found) == pytest.approx(list(expected), abs=0.5)


CLAIMS = {"state": "sick", "table_durations_from": "claim", "table_ages_at": "claim"}
INCIDENCE = "age,rate\n20-44,{}\n45-70,{}\n"
ENDS = "age at onset,claim duration (years),rate\n20-70,0,{}\n20-70,1,{}\n"


def claims_by_hand(folder, weeks, incidence=1.0, ends=1.0):
    folder.write("i2.csv", INCIDENCE.format(0.01 * incidence, 0.02 * incidence))
    folder.write("e2.csv", ENDS.format(1.2 * ends, 0.3 * ends))
    rates = {"healthy->sick": {"table": "i2.csv"}, "sick->healthy": {"table": "e2.csv"}}
    folder.basis(rates, "hand", claims=CLAIMS | {"deferred_weeks": weeks})
    folder.product("hand", deferred_weeks=weeks).study("hand", basis="hand", product="hand")
    return folder.premium("hand")["net_premium"]


@pytest.fixture
def claims(folder):
    folder.write("i.csv", INCIDENCE.format(0.01, 0.02)).write("e.csv", ENDS.format(1.2, 0.3))
    folder.write("k.csv", "deferred_weeks,loading\n13,1.5\n26,0.5\n").product(deferred_weeks=13)
    tables = {name: {"table": f"{name}.csv"} for name in "iek"}
    tables["k"]["by"] = "deferred_weeks"
    rates = {"healthy->sick": "i * k", "sick->healthy": "max(2 * e, 0.01 * duration)"}
    return folder.basis(rates, tables=tables, claims=CLAIMS, factors={"deferred_weeks": [13, 26]})


@pytest.mark.slow
def test_claims_time_named_tables_by_the_deferred_period_of_each_case(claims):
    expected = [claims_by_hand(claims, 13, 1.5, 2), claims_by_hand(claims, 26, 0.5, 2)]
    claims.study(grid={"deferred_weeks": [13, 26]})
    assert list(claims.calculate("premiums")["net_premium"]) == pytest.approx(expected, rel=2e-6)


def test_a_changed_table_is_timed_once(claims):
    claims.study(cases=[{"e": "0.5 * e", "i": {"scale": 2}}])
    assert claims.premium()["net_premium"] == pytest.approx(claims_by_hand(claims, 13, 3), rel=2e-6)


def test_a_named_table_may_state_its_own_timing(claims):
    claims.write("e.csv", ENDS.format(1.2, 0.3).replace(",1,", f",{1 + 13 * WEEK},"))
    claims.edit("bases/b.toml", '"e.csv"', '"e.csv", "table_durations_from" = "onset"').study()
    expected = claims_by_hand(claims, 13, 1.5, 2)
    assert claims.premium()["net_premium"] == pytest.approx(expected, rel=2e-6)


@pytest.mark.slow
def test_a_named_table_may_be_a_graduation_for_each_label(folder):
    grouped(folder, [(30, 1000, 10), (65, 1000, 30)], "a", {"a": 0})
    folder.write("studies/g-M.toml", folder.read("studies/g.toml"))
    folder.write("studies/g-F.toml", folder.read("studies/g.toml").replace("e.csv", "f.csv"))
    folder.write("tables/f.csv", folder.read("tables/e.csv").replace("1000", "2000"))
    tables = {"fitted": {"graduation": "g-{sex}", "by": "sex"}}
    rates = {"healthy->dead": "0.03 - fitted"}
    folder.basis(rates, factors={"sex": ["M", "F"]}, tables=tables)
    for sex, rate in (("M", 0.01), ("F", 0.02)):
        assert staying(folder, factors={"sex": sex})[65] == pytest.approx(math.exp(-35 * rate))
    folder.publish()
    assert folder.sql("SELECT table_name, graduation FROM intensities WHERE formula IS NULL") == [
        ("fitted", "g-M"),
        ("fitted", "g-F"),
    ]
