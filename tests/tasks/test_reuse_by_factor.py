"""An edit to an office's basis recalculates the cases that chose what changed, and no others."""

import json
import re
from datetime import date

import pytest

from sojourn.tasks.fingerprint import case_identities
from sojourn.tasks.ingest import ingest
from support import Folder
from support.reuse import check_is_as_if_fresh

pytestmark = pytest.mark.slow

LOADINGS = "tables/loadings.csv"
TABLES = {
    LOADINGS: "class,loading\n1,1.0\n2,1.3\n3,1.7\n4,2.2\n",
    "tables/standard.csv": "sex,age,rate\nM,55-59,0.11\nM,60-64,0.16\nF,55-59,0.14\nF,60-64,0.21\n",
    "tables/trend-M.csv": "age,2026,2027+\n55-64,0.011,0.012\n",
    "tables/trend-F.csv": "age,2026,2027+\n55-64,0.013,0.014\n",
    "tables/curve.csv": "term,spot\n1,0.031\n10,0.042\n",
    "tables/deaths-M.csv": "age,events,exposure\n55,10,1000\n64,20,1000\n",
    "tables/deaths-F.csv": "age,events,exposure\n55,7,1000\n64,15,1000\n",
}
GRID = {"sex": ["M", "F"], "class": [1, 2, 3]}
EVERY_CASE = "sex"


def office(folder):
    for path, text in TABLES.items():
        folder.write(path, text)
    for sex in GRID["sex"]:
        keys = {"basis": None, "product": None, "interest": None, "entry_ages": None}
        keys |= {"kind": "graduation", "formula": "exp(a)", "start": {"a": -4}}
        folder.study(f"fit-{sex}", **keys, experience=f"tables/deaths-{sex}.csv")
    tables = {
        "standard": {"table": "tables/standard.csv", "by": ["sex"]},
        "loading": {"table": LOADINGS, "column": "loading", "by": ["class"]},
        "trend": {"table": "tables/trend-{sex}.csv", "by": ["sex"], "clock": "year"},
        "mortality": {"graduation": "fit-{sex}", "by": ["sex"]},
    }
    tables["trend"]["base_year"] = 2025
    rates = {
        "healthy->sick": "standard * loading * trend",
        "sick->healthy": "recovery",
        "healthy->dead": "mortality",
    }
    factors = GRID | {"class": [1, 2, 3, 4]}
    folder.basis(rates, factors=factors, tables=tables, parameters={"recovery": 2.5})
    keys = {"interest": {"table": "tables/curve.csv"}, "start_date": date(2026, 7, 1)}
    return folder.product().study(**keys, entry_ages=[59], tolerance=1e-5, grid=GRID)


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    folder = office(Folder(tmp_path_factory.mktemp("office")))
    folder.publish()
    return folder


def fingerprints(folder):
    workspace = ingest(folder.root)
    study = workspace.by_name["s"]
    identities = case_identities(study, workspace.inputs)
    pairs = zip(study.cases, identities, strict=True)
    return {case.variant: identity.fingerprint for case, identity in pairs}


def test_an_edit_to_the_class_3_loading_recalculates_only_class_3(
    published, calculated, tmp_path_factory
):
    published.write(LOADINGS, "class,loading\n4,2.2\n3,1.8\n1,1.0\n2,1.3\n")
    plan = published.cli("plan").stdout
    assert "2 of 6 cases; the others are reused" in plan
    assert 'row 3, column "loading": 1.7 -> 1.8' in plan
    impact = json.loads(published.cli("plan", "--impact", "--format", "json").stdout)
    assert {re.search("class=.", each["figure"])[0] for each in impact} == {"class=3"}
    assert set(calculated) == {"sex=M, class=3", "sex=F, class=3"}
    calculated.clear()
    published.publish(thorough=True)
    assert calculated == ["sex=M, class=3", "sex=F, class=3"]
    check_is_as_if_fresh(published, tmp_path_factory)

    query = """
        SELECT DISTINCT cases.factors['class'], calculated_in_version, location, value
        FROM premiums JOIN cases USING (study, variant) JOIN lineage USING (figure_id)
        WHERE file = 'tables/loadings.csv' ORDER BY ALL
    """
    assert published.sql(query) == [
        ("1", 1, 'row 4, column "loading"', "1"),
        ("2", 1, 'row 5, column "loading"', "1.3"),
        ("3", 2, 'row 3, column "loading"', "1.8"),
    ]
    figure = published.column("SELECT figure_id FROM premiums")[0]
    explained = json.loads(published.cli("explain", figure, "--format", "json").stdout)
    assert (explained["calculated_in_version"], explained["version"]) == (1, 2)
    assert re.search("^s +identical", published.cli("verify").stdout, re.MULTILINE)


def test_a_new_label_adds_only_its_own_cases(published, calculated, tmp_path_factory):
    published.edit("bases/b.toml", "[1, 2, 3, 4]", "[5, 1, 2, 3, 4]")
    published.edit(LOADINGS, "1,1.0", "5,0.9\n1,1.0").edit("studies/s.toml", "[1, 2", "[5, 1, 2")
    published.publish()
    assert calculated == ["sex=M, class=5", "sex=F, class=5"]
    check_is_as_if_fresh(published, tmp_path_factory)


@pytest.mark.parametrize(
    ("path", "old", "new", "changed"),
    [
        (LOADINGS, "1.3", "1.3000000000000003", "class=2"),
        (LOADINGS, "1,1.0\n2,1.3", "2,1.0\n1,1.3", "class=[12]"),
        (LOADINGS, "2.2", "2.3", "class=4"),
        ("tables/standard.csv", "0.21", "0.22", "sex=F"),
        ("tables/standard.csv", "59,0.11\nM,60", "60,0.11\nM,61", "sex=M"),
        ("tables/trend-F.csv", "0.014", "0.015", "sex=F"),
        ("tables/trend-M.csv", "2026,2027+", "2026-2027,2028+", "sex=M"),
        ("tables/deaths-M.csv", "20,", "21,", "sex=M"),
        ("studies/fit-F.toml", "exp(a)", "exp(a + age / 100)", "sex=F"),
        ("tables/curve.csv", "0.042", "0.043", EVERY_CASE),
        ("studies/s.toml", 'curve.csv"', 'curve.csv", compounding = "continuous"', EVERY_CASE),
        ("studies/s.toml", "2026-07-01", "2026-07-02", EVERY_CASE),
        ("studies/s.toml", "1e-05", "1e-06", EVERY_CASE),
        ("bases/b.toml", "2025", "2026", EVERY_CASE),
        ("bases/b.toml", "2025", '2025, values = "deterioration"', EVERY_CASE),
        ("bases/b.toml", '["class"]', '["class"], scale = 1.1', EVERY_CASE),
        ("bases/b.toml", 'standard.csv"', 'standard.csv", values = "probability"', EVERY_CASE),
        ("bases/b.toml", "loading * trend", "loading / trend", EVERY_CASE),
        ("bases/b.toml", "2.5", "2.6", EVERY_CASE),
        ("products/p.toml", "1000", "1000\ndeferred_weeks = 4", EVERY_CASE),
    ],
)
def test_a_case_has_a_new_fingerprint_if_and_only_if_it_chose_what_changed(
    published, path, old, new, changed
):
    before = fingerprints(published)
    after = fingerprints(published.edit(path, old, new))
    moved = [variant for variant in before if after[variant] != before[variant]]
    assert moved == [variant for variant in before if re.search(changed, variant)]


def test_labels_that_change_places_between_files_are_not_confused(published):
    before = fingerprints(published)
    published.write("tables/trend-M.csv", TABLES["tables/trend-F.csv"])
    published.write("tables/trend-F.csv", TABLES["tables/trend-M.csv"])
    assert not set(fingerprints(published).values()) & set(before.values())
