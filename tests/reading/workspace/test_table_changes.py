"""Named tables and factors in derived bases, grids and stresses."""

import math

import polars as pl
import pytest

from support import planned, valued

FACTORS = {"class": [1, 2]}
TABLES = {
    "standard": {"table": "standard.csv"},
    "loading": {"table": "loadings.csv", "by": ["class"]},
}
SPARE = {"table": "spare.csv", "by": ["class"]}
STANDARD = 20 * 0.01 + 15 * 0.02  # its integral from 30 to 65


@pytest.fixture
def office(folder):
    folder.write("standard.csv", "age,rate\n30-49,0.01\n50-64,0.02\n")
    folder.write("loadings.csv", "class,loading\n1,1\n2,1.5\n")
    folder.write("spare.csv", "class,loading\n1,2\n2,4\n")
    return folder.basis({"healthy->dead": "standard * loading"}, factors=FACTORS, tables=TABLES)


def hazard(folder, **keys):
    folder.probabilities(**{"tolerance": 1e-9, "factors": {"class": 2}} | keys)
    rows = folder.calculate("transition_probabilities").filter(to_state="healthy", age=65)
    return -math.log(rows["probability"].item())


def derive(folder, name="d", **keys):
    return folder._keys(f"bases/{name}.toml", {"based_on": "b"} | keys)


CHANGES = {
    "number": ({"loading": 3}, 3 * STANDARD),
    "spelt out": ({"tables": {"loading": 3}}, 3 * STANDARD),
    "itself": ({"tables.loading": "loading + class"}, 3.5 * STANDARD),
    "shock": ({"standard": {"scale": 2, "from_age": 60}}, 1.5 * (STANDARD + 5 * 0.02)),
    "table": ({"loading": SPARE}, 4 * STANDARD),
    "formula": ({"healthy->dead": "standard * loading^2"}, 2.25 * STANDARD),
    "scale": ({"healthy->dead": {"scale": "loading * class"}}, 4.5 * STANDARD),
    "own table": ({"healthy->dead": SPARE | {"scale": 0.01}}, 35 * 0.04),
    "both": ({"healthy->dead": "0.01 * loading", "loading": {"add": 1}}, 35 * 0.025),
    "nested": ({"standard": "0.01 * loading", "loading": {"scale": 2}}, 35 * 0.03 * 3),
}


@pytest.mark.parametrize(("changes", "expected"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_the_same_in_a_grid_and_in_a_derived_basis(office, changes, expected):
    assert hazard(office, cases=[changes]) == pytest.approx(expected)
    assert hazard(derive(office, changes=changes), basis="d") == pytest.approx(expected)


def test_a_derived_basis_adds_and_replaces_tables_and_adds_factors(office):
    office.write("smoking.csv", "smoker,loading\nY,2\nN,1\n")
    derive(
        office,
        factors={"smoker": ["Y", "N"]},
        tables={"loading": SPARE, "smoking": {"table": "smoking.csv", "by": "smoker"}},
        changes={"healthy->dead": {"scale": "smoking"}},
    )
    factors = {"class": 2, "smoker": "y"}
    assert hazard(office, basis="d", factors=factors) == pytest.approx(8 * STANDARD)
    assert planned(office) == []


def test_a_derived_basis_may_fix_a_factor_which_a_study_then_cannot_contradict(office):
    derive(office, changes={"class": 2})
    assert hazard(office, basis="d", factors=None) == pytest.approx(1.5 * STANDARD)
    changes = {"healthy->dead": SPARE | {"scale": 0.01}}
    assert hazard(office, basis="d", factors=None, cases=[changes]) == pytest.approx(1.4)
    (problem,) = office.probabilities(basis="d", factors={"class": 1}).problems()
    assert "already for class=2" in problem


def test_a_new_table_is_asked_about_a_key_that_the_old_one_had(office):
    office.write("t.csv", "class,age,rate\n1,30-64,10\n2,30-64,20\n")
    new = {"table": "t.csv", "by": "class"}
    tables = TABLES | {"standard": new | {"scale": 0.001}}
    office.basis({"healthy->dead": "standard * loading"}, factors=FACTORS, tables=tables)
    (warning,) = planned(office.probabilities(factors={"class": 1}, cases=[{"standard": new}]))
    assert "is read with scale = 0.001, but this one is not" in warning


def test_a_table_that_only_a_grid_uses_is_in_use(office):
    rates = {"healthy->dead": "standard * loading"}
    office.basis(rates, factors=FACTORS, tables=TABLES | {"spare": SPARE})
    assert hazard(office, grid={"loading": "spare"}) == pytest.approx(4 * STANDARD)
    assert planned(office) == []


def test_probabilities_compete_within_each_combination(folder):
    folder.write("q.csv", "class,age,q\n1,30-64,0.01\n2,30-64,0.02\n")
    folder.write("w.csv", "sex,age,q\nM,30-64,0.1\nF,30-64,0.2\n").write(
        "v.csv", "age,q\n30+,0.3\n"
    )
    deaths = {"table": "q.csv", "values": "probability", "by": "class"}
    lapses = {"table": "w.csv", "values": "probability", "by": "sex"}
    factors = FACTORS | {"sex": ["M", "F"]}
    folder.basis({"healthy->dead": deaths, "healthy->lapsed": lapses}, factors=factors)
    life = {"class": 2, "sex": "M"}
    assert hazard(folder, factors=life) == pytest.approx(-35 * math.log(0.88))
    halved = {"healthy->lapsed": lapses | {"scale": 0.5}}
    assert hazard(folder, factors=life, cases=[halved]) == pytest.approx(-35 * math.log(0.93))


def test_named_probabilities_that_would_compete_are_questioned(folder):
    folder.write("q.csv", "age,q\n30-64,0.1\n")
    table = {"table": "q.csv", "values": "probability"}
    rates = {"healthy->dead": "2 * q", "healthy->lapsed": table}
    (warning,) = planned(folder.basis(rates, tables={"q": table}).probabilities())
    assert 'Set values = "independent probability"' in warning
    folder.basis(rates, tables={"q": table | {"values": "independent probability"}})
    assert hazard(folder, factors=None) == pytest.approx(-3 * 35 * math.log(0.9))
    assert planned(folder) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shock", "multiple"),
    [
        ({"assumption": "healthy->sick", "formula": "rate * spare"}, 4),
        (
            {
                "assumption": "healthy->sick",
                "formula": "min(rate * class^2, 3 * loading * standard)",
            },
            3,
        ),
        ({"assumption": "tables.loading", "add": 1.5}, 2),
    ],
    ids=["table", "factor", "of a table"],
)
def test_a_stress_uses_and_changes_tables(office, shock, multiple):
    rates = {"healthy->sick": "standard * loading", "sick->healthy": 1}
    office.basis(rates, factors=FACTORS, tables=TABLES | {"spare": SPARE}, unused=["spare"])
    office.product()._keys("stresses/up.toml", {"shocks": [shock]})
    policies = pl.DataFrame({"policy_id": ["a"], "age": [40], "state": "healthy", "premium": 10})
    keys = {"factors": {"class": 2}}
    stressed = valued(office, policies, stresses=["up"], **keys)["valuation_totals"]
    office.publish()  # which withholds a result that read outside its fingerprint
    scaled = valued(office, policies, cases=[{"healthy->sick": {"scale": multiple}}], **keys)
    expected = scaled["valuation_totals"]["reserve"][0]
    assert stressed.filter(stress="up")["reserve"][0] == pytest.approx(expected, rel=1e-4)
