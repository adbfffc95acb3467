"""The commands that show a valuation's results, on an office's book and on an older warehouse."""

import json
import lzma

import openpyxl
import polars as pl
import pytest

from support import PROJECT, Folder
from support.books import office_book

pytestmark = pytest.mark.slow

RELEASED = PROJECT / "tests/released/0.1.0/example.duckdb.xz"
GROUPS = "FROM group_projections ORDER BY stress, grouped_by, group_value, time"


def released_warehouse(folder):
    return folder.write("sojourn.duckdb", lzma.decompress(RELEASED.read_bytes()))


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """Version 1 is the released example's. Versions 2 and 3 have a book, with more lapses in 3."""
    folder = released_warehouse(Folder(tmp_path_factory.mktemp("office")))
    office_book(folder, standard_deviation=None).publish()
    assert folder.edit("lapses.csv", "3,0.08", "3,0.09").publish() == 3
    return folder


def as_json(folder, *words):
    run = folder.cli(*words, "--format", "json")
    assert run.exit_code == 0, run.stderr
    return json.loads(run.stdout)


def test_a_policy_cites_only_its_own_factors_and_policy_years(office):
    figure = as_json(office, "explain", "--policy", "P5", "--stress", "up")
    cells = {}
    for source in figure["sources"]:
        cells.setdefault(source["file"], []).append(source["value"])
    # A woman of 54 in class 2, in her second policy year.
    assert cells["standard.csv"] == ["0.14"]
    assert cells["loading.csv"] == ["1.5"]
    assert cells["selection.csv"] == ["0.7", "0.9", "1"]
    assert cells["lapses.csv"] == ["0.12", "0.09", "0.05"]
    assert {"P5", "F", "2"} < set(cells["policies.csv"])
    assert "2026-12-31" in cells["studies/s.toml"]
    total = sum(each["present_value"] for each in figure["cash_flows"])
    assert total == pytest.approx(figure["values"]["reserve"], abs=1e-8)


def test_a_policy_is_explained_as_an_earlier_version_had_it(office):
    figure = as_json(office, "explain", "--policy", "P5", "--version", "2")
    query = "SELECT reserve FROM history.valuations WHERE policy_id = 'P5' ORDER BY version"
    then, now = office.column(query)
    total = sum(each["present_value"] for each in figure["cash_flows"])
    assert total == pytest.approx(then, abs=1e-8) != now


def test_the_months_of_linked_claims_that_run_on_add_up_to_the_reserve(folder):
    office_book(folder, stresses=None, projection=None, standard_deviation=None)
    terms = {"link_weeks": 26, "benefit_years": 2, "claims_end_age": 62, "back_pay": True}
    folder.product(end_age=60, deferred_weeks=13, payments=12, **terms).publish()
    for name, reserve in folder.sql("SELECT policy_id, reserve FROM valuations LIMIT 2"):
        months = as_json(folder, "explain", "--policy", name, "--cash-flows")
        assert sum(each["present_value"] for each in months) == pytest.approx(reserve, abs=1e-3)


def test_diff_gives_the_cause_of_a_movement_in_a_groups_projection(office):
    moved = as_json(office, "diff", "2", "3", "--study", "s")
    of_groups = [each for each in moved if each["view"] == "group_projections"]
    assert any("stress=up, grouped_by=sex, group_value=F" in each["figure"] for each in of_groups)
    assert {cause for each in of_groups for cause in each["causes"]} == {"healthy->lapsed"}


def test_exports_have_each_groups_lapses(office, tmp_path):
    for name in ("groups.csv", "groups.xlsx"):
        run = office.cli("export", str(tmp_path / name), "--view", "group_projections")
        assert run.exit_code == 0, run.stderr
    lapses = office.column(f"SELECT lapses {GROUPS}")
    exported = pl.read_csv(tmp_path / "groups.csv").sort(
        "stress", "grouped_by", "group_value", "time"
    )
    assert exported["lapses"].to_list() == lapses
    headings, *rows = openpyxl.load_workbook(tmp_path / "groups.xlsx")["group_projections"].values
    in_sheet = sorted(row[headings.index("lapses")] for row in rows)
    assert in_sheet == pytest.approx(sorted(lapses), rel=1e-15)
    assert max(lapses) > 0


def test_the_report_of_a_book_with_groups_is_written(office, tmp_path):
    assert office.cli("report", "--output", str(tmp_path / "r.html")).exit_code == 0
    assert "Projected cash flows" in (tmp_path / "r.html").read_text()


def check_empty(folder, *words):
    groups = "(SELECT count(*) FROM group_projections) AS groups"
    query = f"SELECT count(*) > 0 AS periods, count(lapses) AS lapses, {groups} FROM projections"
    assert as_json(folder, "sql", query, *words) == [{"periods": True, "lapses": 0, "groups": 0}]


def test_a_released_version_has_no_groups_or_lapses_beside_a_later_one(office):
    check_empty(office, "--version", "1")


def test_a_released_warehouse_shows_them_as_empty_and_is_left_as_it_was(folder):
    before = (released_warehouse(folder).root / "sojourn.duckdb").read_bytes()
    check_empty(folder)
    assert "does not exist" in folder.cli("sql", "FROM group_projection").stderr
    assert (folder.root / "sojourn.duckdb").read_bytes() == before


def test_a_released_reserve_is_explained_without_its_cash_flows(office):
    figure = as_json(office, "explain", "--policy", "S001", "--version", "1")
    assert figure["cash_flows"] == []
    assert "which release 0.1.0 calculated" in figure["cash_flows_remark"]
    assert "8200" in [source["value"] for source in figure["sources"]]
