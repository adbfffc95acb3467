"""Studies that use other studies' results: their order, and what is calculated how often."""

import math
from typing import NamedTuple

import duckdb
import pytest

import sojourn
from sojourn.model.settings import Name, Settings
from sojourn.model.views import Column, View
from sojourn.tasks.graph import in_order
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kind import Kind
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.kinds.premium import PREMIUMS
from support.experience import grouped, study
from support.fitting import chain, counted_fits

BOTH_ONCE = {"graduation": 1, "calibration": 1}
NET_PREMIUM = "SELECT net_premium FROM premiums WHERE study = 's'"


def premium(inception, recovery, interest=0.05):
    """For two states and level rates, from 30 to 65."""
    total, force = inception + recovery, math.log1p(interest)
    alive, fading = (-math.expm1(-rate * 35) / rate for rate in (force, force + total))
    sick = inception / total * (alive - fading)
    return pytest.approx(1000 * sick / (alive - sick), rel=1e-6)


@pytest.fixture
def office(folder):
    return chain(folder)


@pytest.fixture
def fits(monkeypatch):
    return counted_fits(monkeypatch)


def test_each_study_comes_after_those_that_it_needs(office):
    studies = ingest(office.basis({"healthy->sick": 0}, "plain").study("a", basis="plain").root)
    by_name = studies.by_name
    needs = {name: each.needs for name, each in by_name.items()}
    assert needs == {"a": [], "fit": ["g"], "g": [], "s": ["fit"], "t": ["g"]}
    assert [each.name for each in in_order(by_name, by_name)] == ["g", "a", "fit", "t", "s"]
    assert [each.name for each in in_order(by_name, ["s"])] == ["g", "fit", "s"]


def test_with_no_warehouse_each_fit_is_made_once_for_a_whole_grid(office, fits):
    premiums = office.study(basis="fit", grid={"interest": [0.05, 0.02]}).calculate("premiums")
    assert premiums["net_premium"].to_list() == [premium(0.1, 2.4), premium(0.1, 2.4, 0.02)]
    assert fits == BOTH_ONCE


@pytest.mark.slow
def test_a_change_of_interest_refits_nothing_and_loses_no_lineage(office, fits, tmp_path_factory):
    office.publish()
    assert fits == BOTH_ONCE
    office.study(basis="fit", interest=0.03)
    assert office.premium()["net_premium"] == premium(0.1, 2.4, 0.03)
    assert "interest" in office.cli("plan", "--impact").stdout
    office.publish()
    assert "interest" in office.cli("diff", "1", "2").stdout
    assert fits == BOTH_ONCE

    afresh = chain(type(office)(tmp_path_factory.mktemp("afresh")))
    afresh.study(basis="fit", interest=0.03).publish()
    for query in (NET_PREMIUM, "FROM lineage WHERE study = 's' ORDER BY ALL"):
        assert office.sql(query) == afresh.sql(query)
    assert {"tables/e.csv", "tables/t.csv"} <= set(
        office.column("SELECT file FROM lineage WHERE study = 's'")
    )


@pytest.mark.slow
def test_a_stored_fit_is_taken_only_while_it_is_current_from_whichever_version(office, fits):
    office.publish()
    assert office.edit("tables/t.csv", "0.04", "0.05").premium()["net_premium"] == premium(0.1, 1.9)
    assert fits == {"graduation": 1, "calibration": 2}
    office.edit("tables/e.csv", "100,10", "100,20").publish()
    assert office.column(NET_PREMIUM) == [premium(0.2, 3.8)]
    fits.clear()
    chain(office).study(basis="fit", interest=0.03).publish()
    assert office.column(NET_PREMIUM) == [premium(0.1, 2.4, 0.03)]
    assert fits == {}


@pytest.mark.slow
def test_verify_trusts_no_stored_fit_and_makes_each_once(office, fits):
    office.publish()
    fits.clear()
    assert office.cli("verify").exit_code == 0
    assert fits == BOTH_ONCE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("UPDATE results.graduations SET estimate = 0.5", "has been altered"),
        ("DROP TABLE store.seals", "cannot be read"),
    ],
)
def test_nothing_is_built_on_a_stored_fit_that_is_altered_or_damaged(office, damage, fault):
    office.publish()
    (office.root / "sojourn.duckdb").chmod(0o644)
    with duckdb.connect(office.root / "sojourn.duckdb") as connection:
        connection.execute(damage)
    with pytest.warns(sojourn.InputWarning, match=f'study "g": its stored result {fault}'):
        assert office.premium("t")["net_premium"] == premium(0.1, 2)


def test_a_warehouse_that_cannot_be_read_does_not_stop_a_trial(office):
    office.write("sojourn.duckdb", "not a database" * 1000)
    assert office.premium()["net_premium"] == premium(0.1, 2.4)


def test_a_fit_that_fails_stops_only_what_uses_it(office):
    grouped(office, [("30-64", 100, 10)], "a + b", {"a": 0, "b": 0})
    with pytest.raises(sojourn.InputError, match=r"^studies/s.toml: studies/fit.toml: studies/g"):
        office.calculate()
    office.basis({"healthy->sick": 0.1, "sick->healthy": 2}, "plain")
    office.write("p.csv", "policy_id,age,state,benefit,premium,sex\nA,40,healthy,1000,50,F\n")
    bases = [{"basis": "b", "where": {"sex": "M"}}, {"basis": "plain"}]
    office.study(kind="valuation", basis=None, entry_ages=None, bases=bases, policies="p.csv")
    assert office.calculate("valuations")["basis"].to_list() == ["plain"]


class IncomeSettings(Settings):
    rates: Name
    policies: int


class Priced(NamedTuple):
    study: str


INCOME = View("incomes", "Premium income.", (Column("income", "A year."),), "{income}")


@pytest.fixture
def income(office, monkeypatch):
    """A kind of study that builds on a premium study."""

    def references(settings, reader):
        return Priced(reader.study(settings.rates, "rates", kinds=["premium", "income"]).name)

    def calculate(case):
        premiums = case.upstream[case.references.study].table(PREMIUMS)
        yield INCOME, {"income": case.settings.policies * premiums["net_premium"].sum()}

    kind = Kind(
        "income", IncomeSettings, (INCOME,), lambda _: None, calculate, references=references
    )
    monkeypatch.setitem(all_kinds(), "income", kind)
    return study(office, "income", "income", rates="s", policies=1)


@pytest.mark.slow
def test_any_kind_of_study_can_build_on_any_other(income, fits):
    income.publish()
    assert income.column("SELECT income FROM incomes") == [premium(0.1, 2.4)]
    files = set(income.column("SELECT file FROM lineage WHERE study = 'income'"))
    assert {"studies/s.toml", "products/p.toml", "tables/e.csv"} <= files
    assert income.edit("studies/income.toml", "= 1", "= 2").plan().to_calculate == ["income"]
    income.publish()
    assert income.column("SELECT income / 2 FROM incomes") == [premium(0.1, 2.4)]
    assert fits == BOTH_ONCE
    assert income.study(basis="fit", interest=0.03).plan().to_calculate == ["income", "s"]


def test_the_order_of_the_cases_that_a_study_builds_on_is_in_its_fingerprint(income):
    def fingerprint_with(**grid):
        return income.study(basis="b", grid=grid).plan().fingerprints["income"]

    first = fingerprint_with(interest=[0.05, 0.02], benefit=[1, 2])
    assert fingerprint_with(benefit=[1, 2], interest=[0.05, 0.02]) != first
    assert fingerprint_with(interest=[0.05, 0.02], benefit=[1, 2]) == first


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("g", 'rates: the study "g" is of the kind "graduation". Name one of the kind "premium"'),
        ("fitt", 'rates: there is no study "fitt" in studies/. Did you mean "fit"?'),
        ("income", "rates: these studies depend on each other in a circle: income -> income"),
    ],
)
def test_a_study_that_cannot_be_built_on_is_refused(income, name, message):
    (problem,) = study(income, "income", "income", rates=name, policies=1).problems()
    assert message in problem
