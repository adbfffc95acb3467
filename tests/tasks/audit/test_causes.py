"""The causes of a movement, through graduated, derived, calibrated and claims bases."""

import json

import pytest

from sojourn.tasks.audit.causes import Revision
from sojourn.tasks.audit.readings import CaseAsRead
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from support.experience import grouped, study

POLICIES = "policy_id,age,state,duration,benefit,premium,sex\nA,40,healthy,0,1000,100,M\n"
CHOSEN = [{"basis": "fit", "where": {"sex": "M"}}, {"basis": "b", "where": {"sex": "F"}}]
EVENTS = ("tables/e.csv", "100,10", "100,15")


@pytest.fixture
def office(folder):
    """Inception is graduated, and then doubled. Recovery is calibrated to a share sick."""
    grouped(folder, [("30-64", 100, 10)], "a", {"a": 0}).product()
    folder.basis({"healthy->sick": {"graduation": "g"}, "sick->healthy": 2, "sick->dead": 0.03})
    folder.write("bases/heavy.toml", 'based_on = "b"\nchanges."healthy->sick".scale = 2\n')
    folder.write("tables/t.csv", "age,share\n50,0.05\n").write("tables/p.csv", POLICIES)
    fit = [{"intensity": "sick->healthy", "by": "scale", "bands": [30, 65]}]
    targets = [{"states": ["sick"], "ages": [50], "table": {"table": "tables/t.csv"}}]
    keys = {"entry_state": "healthy", "entry_age": 30, "fit": fit, "targets": targets}
    study(folder, "fit", "calibration", basis="heavy", **keys)
    keys = {"basis": None, "entry_ages": None, "bases": CHOSEN, "policies": "tables/p.csv"}
    folder.study("book", kind="valuation", **keys)
    return folder.study("derived", basis="heavy").study("calibrated", basis="fit")


def readings(folder):
    found = ingest(folder.root)
    found.problems.raise_any()
    run = LocalRun(found)
    return {s.name: CaseAsRead(s.cases[0], found.inputs, run.upstream(s)) for s in found.studies}


def impact(folder, column="net_premium"):
    rows = json.loads(folder.cli("plan", "--impact", "--format", "json").stdout)
    return [row for row in rows if row["column"] == column]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (
            ("products/p.toml", "1000", "2000"),
            {"derived": ["product"], "calibrated": ["product"], "book": ["product"]},
        ),
        (
            ("tables/t.csv", "0.05", "0.06"),
            {"fit": ["settings"], "calibrated": ["sick->healthy"], "book": ["sick->healthy"]},
        ),
        (
            EVENTS,
            {"g": ["settings"], "fit": ["healthy->sick"], "derived": ["healthy->sick"]}
            | {name: ["healthy->sick", "sick->healthy"] for name in ("calibrated", "book")},
        ),
        (("studies/calibrated.toml", '"fit"', '"heavy"'), {"calibrated": ["sick->healthy"]}),
        (("studies/book.toml", '"b"', '"heavy"'), {"book": ["settings"]}),
    ],
)
def test_only_what_has_changed_is_a_cause(office, edit, expected):
    before, after = readings(office), readings(office.edit(*edit))
    found = {name: Revision(before[name], after[name]).causes for name in before}
    assert {name: causes for name, causes in found.items() if causes} == expected


@pytest.mark.slow
def test_a_cell_of_experience_is_shown_once_old_beside_new(office):
    keys = {"basis": "b", "transitions": "healthy->sick", "experience": "tables/e.csv"}
    study(office, "compared", "actual_expected", **keys).publish()
    shown = office.edit(*EVENTS).cli("plan", "--impact", "--study", "g").stdout
    lines = [" ".join(line.split()) for line in shown.splitlines() if "tables/" in line]
    assert lines == ['tables/e.csv, row 2, column "events" events, age 30-64 10 15']


@pytest.mark.slow
def test_rates_for_different_deferred_periods_are_never_mixed(folder):
    folder.basis({"healthy->sick": 0.3, "sick->healthy": 4}).product(deferred_weeks=13)
    folder.study().publish()
    claims = {"state": "sick", "deferred_weeks": 13}
    (row,) = impact(folder.basis({"healthy->sick": 0.1, "sick->healthy": 3}, claims=claims))
    assert row["causes"] == {"healthy->sick and sick->healthy": row["after"] - row["before"]}


@pytest.mark.slow
def test_a_shock_acts_on_the_parameter_of_the_rate_that_is_taken(folder):
    """At a constant force the premium is the force times the lump sum, whatever the interest."""

    def write(force, interest):
        folder.basis({"healthy->sick": 0, "healthy->dead": "m"}, parameters={"m": force})
        folder.product(lump_sums=[{"from": "healthy", "to": "dead", "amount": 1000}])
        shocks = [{"assumption": "m", "scale": 2}]
        return folder.study(kind="sensitivity", interest=interest, shocks=shocks)

    write(0.01, 0.05).publish()
    (row,) = (r for r in impact(write(0.03, 0.02)) if r["before"] == pytest.approx(20))
    assert row["causes"]["healthy->dead"] == pytest.approx(40)


@pytest.mark.slow
def test_a_simulation_s_chance_of_ruin_is_followed(standard):
    keys = {"kind": "simulation", "policies": 50, "scenarios": 4, "seed": 1, "entry_ages": 60}
    standard.study(**keys, premium=0).publish()
    rows = impact(standard.study(**keys, premium=1e5), "ruin_probability")
    assert [row["causes"] for row in rows if row["view"] == "risk_measures"] == [{"settings": -1}]
