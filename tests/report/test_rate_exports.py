"""`export --rates`: each rate stands by its own labels, as another program reads the file."""

import csv
import math
import re

import duckdb
import openpyxl
import polars as pl
import pytest

from sojourn.report.workbook import scope, sheets
from support import WEEK, Folder

CLASSES = {"01": 0.1, "2": 0.2, "=1+1": 0.3, "a'b\"; [c]=<r>": 0.4}
SEXES = {"M": 1, "F": 1.5}
AGES, WEEKS = [60, 62], [4, 13]
CELLS = len(CLASSES) * len(SEXES) * len(AGES) * len(WEEKS)
RATES = ["entry_age", "net_premium", "gross_premium"]


def premiums(rate, age, weeks, end_age=65):
    """Net and gross, with no recovery, death or interest."""
    term = end_age - age
    paid = term - weeks * WEEK
    income = paid + math.expm1(-rate * paid) / rate
    exact = [(1000 * income + expense) / (term - income) for expense in (0, 50)]
    return pytest.approx(exact, rel=1e-4)


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("rates")).product(expenses={"initial": 50})
    cells = [(c, s, CLASSES[c] * SEXES[s]) for c in CLASSES for s in SEXES]
    folder.write(
        "tables/t.csv", pl.DataFrame(cells, ["class", "sex", "r"], orient="row").write_csv()
    )
    factors = {"class": list(CLASSES), "sex": list(SEXES)}
    loading = {"table": "tables/t.csv", "column": "r", "by": list(factors)}
    folder.basis(
        {"healthy->sick": "loading"}, "rated", factors=factors, tables={"loading": loading}
    )
    grid = {"deferred_weeks": WEEKS, **factors}
    folder.study("book", basis="rated", interest=0, entry_ages=AGES, grid=grid)
    folder.basis({"healthy->sick": "version"}, parameters={"version": 0.1})
    folder.study("single", interest=0, entry_ages=[60]).probabilities("chances", entry_ages=[64])
    cases = [
        {"version": 0.2, "payments": "continuous"},
        {"benefit_years": math.inf, "payments": 12},
    ]
    folder.study("ragged", interest=0, entry_ages=[60.5], cases=cases).publish()
    return folder


def exported(folder, name, *options):
    run = folder.cli("export", str(folder.root / name), *options)
    assert run.exit_code == 0, run.output
    if name.endswith(".xlsx"):
        return openpyxl.load_workbook(folder.root / name)
    if name.endswith(".csv"):
        return list(csv.DictReader(folder.read(name).splitlines()))
    return pl.read_parquet(folder.root / name).to_dicts()


def records(sheet, top=1):
    headings, *rows = sheet.iter_rows(min_row=top, values_only=True)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_parquet_has_a_column_for_each_factor_with_its_labels_untouched(published_once):
    rows = exported(published_once, "out.parquet", "--rates", "--study", "book")
    assert list(rows[0]) == [
        "version",
        "study",
        "figure_id",
        "class",
        "sex",
        "deferred_weeks",
        *RATES,
    ]
    assert len({tuple(row.values())[3:7] for row in rows}) == len(rows) == CELLS
    stored = dict(published_once.sql("SELECT figure_id, gross_premium FROM premiums"))
    for row in rows:
        rate = CLASSES[row["class"]] * SEXES[row["sex"]]
        expected = premiums(rate, row["entry_age"], row["deferred_weeks"])
        assert [row["net_premium"], row["gross_premium"]] == expected
        assert (row["version"], row["gross_premium"]) == (1, stored[row["figure_id"]])


def test_csv_has_keys_as_they_were_written_and_no_formulas(published_once):
    rows = exported(published_once, "out.csv", "--rates", "--study", "book")
    assert {row["class"] for row in rows} == {"'=1+1", *CLASSES} - {"=1+1"}
    assert [(row["deferred_weeks"], row["entry_age"]) for row in rows[:2]] == [
        ("4", "60"),
        ("4", "62"),
    ]
    stored = dict(published_once.sql("SELECT figure_id, net_premium FROM premiums"))
    assert all(float(row["net_premium"]) == stored[row["figure_id"]] for row in rows)


def test_a_study_with_no_grid_has_only_ages_and_rates(published_once):
    (row,) = exported(published_once, "out.parquet", "--rates", "--study", "single")
    assert list(row)[3:] == RATES
    assert [row["net_premium"], row["gross_premium"]] == premiums(0.1, 60, 0)


def test_keys_may_be_missing_mixed_or_named_like_another_column(published_once):
    rows = exported(published_once, "out.parquet", "--rates")
    assert len(rows) == CELLS + 3
    keys = ("version", "sex", "grid.version", "payments", "benefit_years", "entry_age")
    assert [tuple(map(row.get, keys)) for row in rows if row["study"] == "ragged"] == [
        (1, None, 0.2, "continuous", None, 60.5),
        (1, None, None, "12", math.inf, 60.5),
    ]


@pytest.mark.slow
def test_a_heading_cannot_run_as_a_formula(folder):
    folder.basis({"@a->sick": 0.1}).product(entry_state="@a", premium_states=["@a"])
    folder.study(grid={"@a->sick": [0.1, 0.2]}).publish()
    assert [row["'@a->sick"] for row in exported(folder, "out.csv", "--rates")] == ["0.1", "0.2"]


@pytest.mark.parametrize("most_rows", [sheets.MAX_ROWS, 12])
def test_the_index_leads_to_each_block_even_across_sheets(published_once, monkeypatch, most_rows):
    monkeypatch.setattr(sheets, "MAX_ROWS", most_rows)
    book = exported(published_once, "out.xlsx", "--rates", "--study", "book")
    index, found = book["Index book"], []
    for line, cell in zip(records(index), index["C"][1:], strict=True):
        first, last = line["first_row"], line["last_row"]
        assert cell.hyperlink.location == f"'{line['sheet']}'!A{first}:A{last}"
        block = records(book[line["sheet"]], top=5)[first - 6 : last - 5]
        assert (block[0]["entry_age"], block[-1]["entry_age"]) == (line["youngest"], line["oldest"])
        for row in block:
            assert (row["class"], row["sex"]) == (line["class"], line["sex"])
            for weeks in WEEKS:
                found.append((row["class"], row["sex"], row["entry_age"], weeks))
                rate = CLASSES[row["class"]] * SEXES[row["sex"]]
                shown = [row[f"{measure}, {weeks} weeks"] for measure in ("Net", "Gross")]
                assert shown == premiums(rate, row["entry_age"], weeks)
    assert len(set(found)) == len(found) == CELLS
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}


def test_an_index_with_more_lines_than_links_still_names_every_sheet(published_once, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_LINKS", 4)
    cells = exported(published_once, "out.xlsx", "--rates", "--study", "book")["Index book"]["C"][
        1:
    ]
    assert [cell.value for cell in cells] == ["Rates book"] * 8
    assert sum(cell.hyperlink is not None for cell in cells) == 3


def test_a_workbook_of_rates_has_a_table_for_each_priced_study_and_no_views(published_once):
    assert exported(published_once, "out.xlsx", "--rates").sheetnames[3:] == [
        *("Index book", "Rates book", "Index ragged", "Rates ragged", "Rates single")
    ]


@pytest.mark.slow
def test_a_workbook_lists_a_large_rate_books_rows_only_if_asked(published_once, monkeypatch):
    def listed(*options):
        book = exported(published_once, "out.xlsx", *options)
        assert "Rates book" in book.sheetnames
        return {row["study"] for row in records(book["premiums"])} if "premiums" in book else set()

    assert listed() == {"book", "single", "ragged"}
    monkeypatch.setattr(scope, "MOST_ROWS_OF_A_RATE_BOOK", 1)
    assert listed() == {"single", "ragged"}  # which have no factors
    assert listed("--view", "premiums") == {"book", "single", "ragged"}
    assert listed("--study", "book") == set()
    run = published_once.cli("export", str(published_once.root / "out.xlsx"))
    (note,) = re.findall(r"book has \d+ rows of results.*--view premiums\.", run.stdout)
    assert (note, None, None) in openpyxl.load_workbook(published_once.root / "out.xlsx")[
        "Contents"
    ].values


@pytest.mark.slow
def test_an_approved_or_an_earlier_version_is_exported_as_it_stood(published):
    def first(*options):
        row = exported(published, "out.parquet", "--rates", "--study", "book", *options)[0]
        return row["version"], [row["net_premium"], row["gross_premium"]]

    published.cli("approve", "1")
    published.edit("tables/t.csv", "01,M,0.1", "01,M,0.12").publish()
    assert first() == (2, premiums(0.12, 60, 4))
    assert first("--approved") == first("--version", "1") == (1, premiums(0.1, 60, 4))
    published.cli("approve", "2")
    assert first("--approved")[0] == 2
    with duckdb.connect(published.root / "sojourn.duckdb") as connection:
        connection.execute("UPDATE results.premiums SET gross_premium = 1")
    run = published.cli("export", str(published.root / "out.csv"), "--rates", "--approved")
    assert (run.exit_code, "Nothing was exported" in run.stderr) == (1, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("no.csv --rates --study chances", "choose from: book, ragged, single."),
        ("no.csv --rates --view reserves", "Leave out either --rates or --view"),
        ("no.zip --rates --audit", "holds a whole version"),
        ("no.csv --approved", "Run `sojourn approve 1`"),
        ("no.csv --approved --version 1", "Give only one"),
    ],
)
def test_bad_requests_are_refused(published_once, words, message):
    name, *options = words.split()
    run = published_once.cli("export", str(published_once.root / name), *options)
    assert (run.exit_code, message in run.stderr) == (2, True), run.output
    assert not (published_once.root / name).exists()


@pytest.mark.slow
def test_a_version_with_no_premiums_has_no_rates(standard):
    standard.probabilities(entry_ages=[64]).publish()
    run = standard.cli("export", str(standard.root / "no.csv"), "--rates")
    assert (run.exit_code, "Version 1 has no premiums" in run.stderr) == (2, True)
