"""The clocks of an intensity, its jumps along each, and the terms whose product it is."""

import numpy as np
import pytest

from oracles.cohorts import formula
from sojourn.model.clocks import clocks, has_mixed_steps, jumps, last_date
from sojourn.model.intensity import Points
from sojourn.model.separable import multiplicands
from support.cases import cases

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.InputWarning")

TODAY = 2030.25
TABLES = {
    "by_age": "age,rate\n30-39,0.01\n40-49,0.03\n50-64,0.02\n",
    "selection": "policy year,factor\n1,0.5\n2,0.8\n3+,1\n",
    "by_duration": "claim duration (years),factor\n0,2\n0.5,1.5\n2,0.5\n",
    "by_onset": "age,0,0.5\n30-44,3,1\n45-64,2,0.5\n",
    "by_entry": "age,0,1+\n30-44,3,1\n45-64,2,0.5\n",
}
SELECT = {"age_at": "start", "duration_unit": "year"}
KEYS = {"by_onset": SELECT | {"clock": "duration"}, "by_entry": SELECT | {"clock": "time"}}
AS_FORMULAS = {
    "by_age": "where(age < 40, 0.01, where(age < 50, 0.03, 0.02))",
    "selection": "where(time < 1, 0.5, where(time < 2, 0.8, 1))",
    "by_duration": "where(duration < 0.5, 2, where(duration < 2, 1.5, 0.5))",
}


def case_with(folder, rate, **study):
    names = [name for name in TABLES if name in rate]
    for name in names:
        folder.write(f"{name}.csv", TABLES[name])
    tables = {name: {"table": f"{name}.csv"} | KEYS.get(name, {}) for name in names}
    folder.basis({"healthy->sick": 0.1, "sick->healthy": rate}, tables=tables).product()
    (case,) = cases(folder.study(**{"start_date": TODAY} | study)).values()
    return case


def intensity(folder, rate):
    basis = case_with(folder, rate).basis.dated(TODAY, "date")
    return basis.transition("sick->healthy").intensity


def stressed(folder, rate, shock):
    folder.write("stresses/x.toml", f'[[shocks]]\nassumption = "sick->healthy"\n{shock}\n')
    folder.write("p.csv", "policy_id,age,entry_age,state,premium\na,40,35,healthy,0\n")
    keys = {"kind": "valuation", "policies": "p.csv", "entry_ages": None, "start_date": None}
    case = case_with(folder, rate, stresses=["x"], **keys)
    return case.references.stresses[0].on_basis(case.basis).transition("sick->healthy").intensity


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("0.3", []),
        ("age / 100 + exp(-duration)", ["age", "duration"]),
        ("onset_age / 100", ["onset_age"]),
        ("policy_year / 10", ["time"]),
        ("1.01^(year - 2030)", ["date"]),
        ("time * 1.01^(year - 2030)", ["time", "date"]),
        ("by_age * selection", ["age", "time"]),
        ("by_duration", ["duration"]),
        ("by_onset", ["onset_age", "duration"]),
        ("by_entry", ["entry age", "time"]),
    ],
)
def test_clocks(folder, rate, expected):
    assert clocks(intensity(folder, rate)) == set(expected)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("exp(-duration) * age / 50", {}),
        ("where(age < 47.3, 1, 2) * min(duration, 1.5)", {"age": [47.3], "duration": [1.5]}),
        ("max(onset_age, 41) / 50", {"onset_age": [41]}),
        ("where(time < 2.5, 1, 2)", {"time": [2.5]}),
        ("where(year < 2032, 1, 2)", {"date": [1.75]}),
        ("by_age * selection", {"age": [40, 50], "time": [1, 2]}),
        ("by_duration", {"duration": [0.5, 2]}),
        ("by_onset", {"onset_age": [45], "duration": [0.5]}),
        ("by_entry", {"time": [1]}),
    ],
)
def test_each_jump_is_on_its_own_clock(folder, rate, expected):
    found = jumps([intensity(folder, rate)])
    assert {clock: at.round(8).tolist() for clock, at in found.at.items() if len(at)} == expected
    assert found.curves == []


def test_a_floor_of_the_year_jumps_at_each_new_year(folder):
    dates = jumps([intensity(folder, "1.01^(floor(year) - 2030)")]).at["date"]
    assert dates[(dates > 0) & (dates < 60)] == pytest.approx(0.75 + np.arange(60))


def test_a_jump_along_no_one_clock_is_a_curve(folder):
    (margin,) = jumps([intensity(folder, "where(age + 2 * duration < 50, 1, 2)")]).curves
    before, on, after = margin(Points.in_stays(np.full(3, 44.0), np.array([1.0, 2, 3]), 30))
    assert on == pytest.approx(0)
    assert before * after < 0


@pytest.mark.parametrize(
    ("rate", "is_mixed"),
    [
        ("floor(age + time)", True),
        ("floor(age) + floor(duration)", False),
        ("floor(age - time)", False),
        ("min(age + duration, 60)", False),
    ],
)
def test_only_a_floor_of_two_running_clocks_has_mixed_steps(folder, rate, is_mixed):
    assert has_mixed_steps(intensity(folder, rate)) == is_mixed


def assert_split(whole, written_out, most_clocks):
    """Into terms on at most so many clocks each. The lives entered at 31, two years ago."""
    onset, duration = np.random.default_rng(0).uniform([31, 0], [36, 3], (200, 2)).T
    onset[100:] += 20 * duration[:100] / 3
    at, age = Points(onset + duration, duration, onset, 31.0, 2.0), onset + duration
    for name, text in AS_FORMULAS.items():
        written_out = written_out.replace(name, text)
    times = {"time": age - 31, "year": TODAY + age - 33}
    expected = formula(written_out)(age=age, duration=duration, onset_age=onset, **times)
    terms = list(multiplicands(whole))
    product = np.prod([np.broadcast_to(term(at), age.shape) for term in terms], axis=0)
    assert product == pytest.approx(expected, rel=1e-12)
    assert max(len(clocks(term)) for term in terms) == most_clocks


@pytest.mark.parametrize(
    ("rate", "most_clocks"),
    [
        ("by_age * selection * 1.01^(year - 2030)", 1),
        ("age / (1 + duration) / (2 + time)", 1),
        ("exp(0.02 * age - duration + 0.1 * time)", 1),
        ("exp(-duration - (time - onset_age / 50))", 2),
        ("(age - 70) * (duration - 4) / 100", 1),
        ("by_duration * (age / 100 + time)", 2),
        ("by_age + selection + by_duration", 3),
    ],
)
def test_the_multiplicands_product_is_the_rate(folder, rate, most_clocks):
    assert_split(intensity(folder, rate), rate, most_clocks)


@pytest.mark.parametrize(
    ("shock", "written_out", "most_clocks"),
    [
        ("scale = 1.5", "1.5 * RATE", 1),
        (
            "scale = 3\nfrom_month = 3\nto_month = 18",
            "where(year < 2030.5, 1, where(year < 2031.75, 3, 1)) * RATE",
            1,
        ),
        ('formula = "rate / 4"', "RATE / 4", 1),
        ('formula = "rate * rate"', "(RATE)^2", 2),
        ("add = 0.1", "RATE + 0.1", 2),
    ],
)
def test_only_a_stress_that_scales_is_split(folder, shock, written_out, most_clocks):
    rate = "by_age * exp(-duration)"
    assert_split(stressed(folder, rate, shock), written_out.replace("RATE", rate), most_clocks)


@pytest.mark.parametrize(
    ("rate", "window", "expected"),
    [
        ("0.3", "from_month = 3\nto_month = 18", 1.5),
        ("0.3", "from_month = 6", 0.5),
        ("0.3", "", -np.inf),
        ("0.3 * 1.01^(year - 2030)", "to_month = 18", np.inf),
    ],
)
def test_only_a_window_has_a_last_date(folder, rate, window, expected):
    assert last_date(stressed(folder, rate, f"scale = 3\n{window}")) == expected


def test_a_stress_jumps_at_each_end_of_its_window(folder):
    wave = stressed(folder, "0.3", "scale = 3\nfrom_month = 3\nto_month = 18")
    assert clocks(wave) == {"date"}
    assert jumps([wave]).at["date"].tolist() == [0.25, 1.5]
