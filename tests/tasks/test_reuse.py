"""An edit recalculates only the cases that it touches, and the others are as if it had not."""

import json
import shutil
from dataclasses import replace

import duckdb
import pytest

from sojourn.model.lineage import note
from sojourn.tasks.fingerprint import case_identities
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.reuse import take_stored_cases
from sojourn.tasks.schemas.results import ResultError
from support import Folder
from support.reuse import check_is_as_if_fresh

pytestmark = pytest.mark.slow

CLASSES = "age,one,two,three\n30-49,0.10,0.2,0.3\n50-64,0.25,0.4,0.5\n"
T = "tables/classes.csv"


def book(folder, columns=("one", "two", "three"), interest=(0.03, 0.05)):
    tables = [{"table": T, "column": column} for column in columns]
    grid = {"healthy->sick": tables, "interest": list(interest)}
    return folder.study(interest=None, entry_ages=[61, 45], grid=grid)


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    folder = book(Folder(tmp_path_factory.mktemp("book")).standard().write(T, CLASSES))
    folder.publish()
    return folder


def test_an_edit_recalculates_the_cases_that_could_read_it(published, calculated, tmp_path_factory):
    published.edit(T, "0.5", "0.55").edit(T, "age,", "Rates by class\n\nage,")
    assert "s: calculate\n  2 of 6 cases; the others are reused" in published.cli("plan").stdout
    published.publish(thorough=True)
    assert len(calculated) == 2
    assert all("three" in variant for variant in calculated)
    check_is_as_if_fresh(published, tmp_path_factory)

    calculated.clear()
    assert published.cli("verify").exit_code == 0
    assert len(calculated) == 6

    for column, version in (("one", 1), ("three", 2)):
        figure = published.column(f"SELECT figure_id FROM premiums WHERE '{column}' IN variant")[0]
        explained = json.loads(published.cli("explain", figure, "--format", "json").stdout)
        assert (explained["calculated_in_version"], explained["version"]) == (version, 2)
        assert f'row 5, column "{column}"' in [each["location"] for each in explained["sources"]]
    changes = published.cli("diff", "1", "2", "--format", "csv").stdout
    assert "column three" in changes
    assert "column one" not in changes


def test_values_may_be_added_anywhere_in_a_grid_and_moved(published, calculated, tmp_path_factory):
    book(published, ("three", "one", "two"), (0.02, 0.05, 0.03)).publish()
    assert len(calculated) == 3
    assert all("interest=0.02" in variant for variant in calculated)
    check_is_as_if_fresh(published, tmp_path_factory)


def test_cases_come_from_any_earlier_version(published, calculated, tmp_path_factory):
    published.edit(T, "0.5", "0.55").edit(T, "0.4", "0.45").publish()
    calculated.clear()
    book(published.edit(T, "0.55", "0.5"), ("two", "three")).publish()
    assert calculated == []
    check_is_as_if_fresh(published, tmp_path_factory)


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [
        ("tables/rates.csv", "1.0,", "1.1,"),
        ("bases/b.toml", "0.02", "0.03"),
        ("products/p.toml", "1000", "1001"),
        ("studies/s.toml", "45]", "46]"),
        ("studies/s.toml", '"interest" =', '"extra" = [0.02], "interest" ='),
    ],
)
def test_what_every_case_reads_leaves_none_to_reuse(published, path, old, new):
    assert str(published.edit(path, old, new).plan().cases["s"]) == "6 of 6 cases"


def test_listed_cases_may_change_places(standard, calculated, tmp_path_factory):
    cases = [{"extra": 0.1}, {"healthy->sick": {"table": T, "column": "two"}, "end_age": 64}]
    standard.write(T, CLASSES).study(cases=cases).publish()
    standard.study(cases=[{"extra": 0.2}, *reversed(cases)]).publish()
    assert calculated[2:] == ["extra=0.2"]
    check_is_as_if_fresh(standard, tmp_path_factory)


def test_an_only_case_is_always_calculated(published):
    assert str(book(published, ["one"], [0.03]).plan().cases["s"]) == "1 of 1 cases"


def test_other_kinds_of_study_reuse_their_cases_too(standard, tmp_path_factory):
    standard.write("policies.csv", "policy_id,age,state,premium\na,60,healthy,90\nb,62,sick,80\n")
    standard.write("stresses/up.toml", '[[shocks]]\nassumption = "healthy->sick"\nscale = 1.1\n')
    valuation = {"kind": "valuation", "entry_ages": None, "policies": "policies.csv"}
    simulation = {"kind": "simulation", "entry_ages": [60], "policies": 9, "scenarios": 20}
    for extra in ([0.01, 0.02], [0.03, 0.02]):
        standard.study(**valuation, stresses=["up"], grid={"extra": extra})
        standard.study("t", **simulation, seed=1, grid={"extra": extra}).publish()
    assert standard.column("SELECT calculated_in_version FROM cases") == [2, 1, 2, 1]
    check_is_as_if_fresh(standard, tmp_path_factory)


def test_other_code_leaves_none_to_reuse(published, monkeypatch):
    monkeypatch.setattr("sojourn.tasks.fingerprint.code_digest", lambda: "other")
    assert str(published.plan().cases["s"]) == "6 of 6 cases"


def test_values_that_only_look_alike_are_different_cases(published):
    book(published, interest=(0.03, 0.05000000000000001))
    assert str(published.plan().cases["s"]) == "3 of 6 cases"


def test_a_case_on_a_fitted_basis_follows_the_fit(standard, calculated, tmp_path_factory):
    standard.write("e.csv", "age,events,exposure\n40,10,100\n50,20,100\n")
    keys = {"basis": None, "product": None, "interest": None, "entry_ages": None}
    keys |= {"kind": "graduation", "experience": "e.csv", "formula": "exp(a)", "start": {"a": -2}}
    standard.study("fit", **keys)
    rates = {"healthy->sick": {"graduation": "fit"}, "sick->healthy": 2}
    standard.basis(rates, "fitted").study(basis=None, grid={"basis": ["b", "fitted"]}).publish()
    standard.study(basis=None, grid={"basis": ["fitted", "b"]}).publish()
    assert calculated == ["basis=b", "basis=fitted"]
    check_is_as_if_fresh(standard, tmp_path_factory)
    calculated.clear()
    standard.edit("e.csv", "20", "21").publish()
    assert calculated == ["basis=fitted"]


def damage(folder, statement):
    path = folder.root / "sojourn.duckdb"
    copy = shutil.copyfile(path, path.with_name("copy.duckdb"))
    with duckdb.connect(copy) as connection:
        connection.execute(statement)
    copy.replace(path)


def test_cases_that_cannot_be_read_are_not_taken(published):
    damage(published, "DROP TABLE store.seals")
    workspace = ingest(published.edit(T, "0.5", "0.55").root)
    identities = case_identities(workspace.by_name["s"], workspace.inputs)
    assert take_stored_cases(workspace, workspace.by_name["s"], identities) == []
    assert ["cases cannot be read" in each for each in workspace.inputs.warnings] == [True]


def test_an_altered_case_is_not_copied(published, calculated, tmp_path_factory):
    damage(published, "UPDATE results.premiums SET net_premium = 1 WHERE case_no = 0")
    published.edit(T, "0.5", "0.55").publish()
    assert len(calculated) == 6
    (warnings,) = published.column("SELECT warnings FROM versions WHERE version = 2")
    assert ["stored cases have been altered" in each for each in warnings] == [True]
    check_is_as_if_fresh(published, tmp_path_factory)


def test_a_case_that_reads_what_only_another_could_is_withheld(published, monkeypatch):
    kind = all_kinds()["premium"]
    prying = replace(
        kind, calculate=lambda case: note(["studies/s:grid.interest[2]"]) or kind.calculate(case)
    )
    monkeypatch.setitem(all_kinds(), "premium", prying)
    workspace = ingest(published.root)
    with pytest.raises(ResultError, match=r"grid.interest\[2\], which its fingerprint"):
        LocalRun(workspace).result(workspace.by_name["s"]).check_reads()
