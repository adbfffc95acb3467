"""CSV and Parquet, and which files an export may write."""

import csv

import polars as pl
import pytest

from sojourn.cli.commands import export as exporting
from sojourn.warehouse import extracts
from support import Folder


def export(folder, name, *options):
    return folder.cli("export", str(folder.root / name), *options)


def read(file):
    return pl.read_csv(file) if file.suffix == ".csv" else pl.read_parquet(file)


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("exported")).standard()
    folder.probabilities("a", entry_ages=[60]).publish()
    return folder


@pytest.mark.slow
def test_a_view_of_any_version_keeps_every_digit_and_its_order(standard, monkeypatch):
    monkeypatch.setattr(extracts, "_BATCH_ROWS", 50)
    standard.study(grid={"extra": [0.01, 0.03], "healthy->sick": [0.1]}).publish()
    query = "SELECT * EXCLUDE (grid, factors), grid['extra'], grid['healthy->sick'] FROM reserves"
    expected = standard.sql(query)
    standard.study(interest=0.01).publish()
    for name in ("out.csv", "out.parquet"):
        run = export(standard, name, "--view", "reserves", "--version", "1")
        assert f"{len(expected)} rows" in run.stdout
        frame = read(standard.root / name)
        assert frame.rows() == expected
        assert frame.columns[-2:] == ["grid.extra", "grid.healthy->sick"]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_with_no_view_it_writes_the_main_one_and_names_the_rest(published, name):
    run = export(published, name)
    assert "Wrote premiums of version 1" in run.stdout
    assert "--view: premium_parts, reserves, transition_probabilities." in run.stdout
    assert read(published.root / name)["net_premium"].to_list() == [
        published.premium()["net_premium"]
    ]
    assert "Wrote transition_probabilities" in export(published, name, "--study", "a").stdout
    assert set(read(published.root / name)["study"]) == {"a"}


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_the_views_that_are_not_results_can_be_exported_even_if_empty(published, ending):
    views = "approvals figures files intensities lineage published_figures studies versions"
    for view in views.split():
        file = published.root / f"{view}.{ending}"
        assert export(published, file.name, "--view", view).exit_code == 0
        if ending != "xlsx":
            assert [len(read(file))] == published.column(f"SELECT count(*) FROM {view}")


@pytest.mark.slow
def test_text_cannot_run_as_a_formula_in_csv_and_is_untouched_in_parquet(standard):
    ids = ["=1+1", "007", "-5", "@x", "a,b"]
    rows = "".join(f'"{each}",40,healthy,0,1000,500\n' for each in ids)
    standard.write("tables/book.csv", "policy_id,age,state,duration,benefit,premium\n" + rows)
    standard.study(kind="valuation", entry_ages=None, policies="tables/book.csv").publish()
    for name in ("out.csv", "out.parquet"):
        export(standard, name, "--view", "valuations")
    found = list(csv.DictReader(standard.read("out.csv").splitlines()))
    assert [row["policy_id"] for row in found] == ["'=1+1", "007", "-5", "'@x", "a,b"]
    assert float(found[0]["reserve"]) < 0
    assert read(standard.root / "out.parquet")["policy_id"].to_list() == ids


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("out.txt", "Use .xlsx, .csv or .parquet"),
        ("sojourn.duckdb", "Use .xlsx, .csv or .parquet"),
        ("out.zip", "with --audit"),
        ("out.xlsx --audit", "End its name with .zip"),
        ("out.zip --audit --study s", "holds a whole version"),
        ("nowhere/out.csv", "there is no such folder"),
        ("out.csv --version 2", "There is no version 2"),
        ("out.csv --view premium", 'Did you mean "premiums"'),
        ("out.csv --study ss", 'Did you mean "s"'),
        ("out.csv --view valuations", 'no rows of "valuations" from any study'),
        ("out.csv --view reserves --study a", "Choose from: transition_probabilities."),
        ("out.csv --view intensities --study a", "Leave out --study"),
        ("out.csv --view reserves --view premiums", "this can hold one view"),
        ("tables/rates.csv", "this is an input"),
        ("bases/../tables/rates.csv", "this is an input"),
    ],
)
def test_bad_requests_are_refused_and_change_nothing(published, words, message):
    before = {path: path.read_bytes() for path in published.root.rglob("*.*") if path.is_file()}
    run = export(published, *words.split())
    assert (run.exit_code, message in run.stderr) == (2, True), run.output
    assert {p: p.read_bytes() for p in published.root.rglob("*.*") if p.is_file()} == before


@pytest.mark.slow
def test_no_input_is_overwritten_wherever_it_lies(standard):
    for name in ("old.csv", "new.csv", "tables/unused.csv"):
        standard.write(name, standard.read("tables/rates.csv"))
    standard.edit("bases/b.toml", "tables/rates.csv", "old.csv").publish()
    standard.edit("bases/b.toml", "old.csv", "tables/rates.csv").publish()
    standard.write("bases/draft.toml", "not yet TOML\ntable = '.\\new.csv'")
    (standard.root / "link.csv").symlink_to("sojourn.duckdb")
    for name in ("old.csv", "new.csv", "tables/unused.csv"):
        assert "this is an input" in export(standard, name).stderr
    assert "this is the warehouse" in export(standard, "link.csv").stderr
    assert [export(standard, "rates.csv").exit_code for _ in range(2)] == [0, 0]


def test_a_failed_export_leaves_the_earlier_file_whole(published, monkeypatch):
    def fill_the_disk(extract, path):
        path.write_text("half")
        raise OSError("No space left on device")

    published.write("out.csv", "earlier")
    before = set(published.root.iterdir())
    monkeypatch.setattr(exporting, "write_csv", fill_the_disk)
    assert export(published, "out.csv").exit_code == 1
    assert (published.read("out.csv"), set(published.root.iterdir())) == ("earlier", before)


@pytest.mark.slow
def test_a_versions_warnings_are_exported_as_text(standard):
    standard.edit("tables/rates.csv", "0.15", "15").publish()
    assert export(standard, "versions.csv", "--view", "versions").exit_code == 0
    (warnings,) = read(standard.root / "versions.csv")["warnings"]
    assert warnings.startswith('tables/rates.csv, row 3, column "inception": 15 is')
