"""The workbook, as another program reads it."""

import math
from itertools import product

import openpyxl
import pytest
from xlsxwriter import Workbook

from sojourn.report.workbook import sheets
from sojourn.report.workbook.numbers import Digits
from support import Folder

AWKWARD_GRIDS = {
    "overlapping": {"grid": {"entry_ages": [[55, 60], [60, 62]]}},
    "respelt": {"cases": [{}, {"deferred_weeks": 0}, {"product.deferred_weeks": 4}]},
    "ragged": {"cases": [{"extra": 0.1}, {"interest": 0.01}, {"deferred_weeks": 4, "benefit": 5}]},
    "formulas": {"grid": {"healthy->sick": [0.1, "where(age >= 60, 0.2, 0.1)", {"scale": 2}]}},
    "close": {"grid": {"deferred_weeks": [4, 4.0000001], "term": [1, 2]}},
}
NAMES = [f"a [long] name that's like another: {end}" for end in ("one", "two")] + ["S", "s"]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("workbook")).standard().probabilities("t")
    for name, keys in (AWKWARD_GRIDS | {name: {} for name in NAMES}).items():
        folder.study(name, entry_ages=[55, 60], **keys)
    cases = [{"deferred_weeks": 1, "extra": 0.01}, {"deferred_weeks": 4, "extra": 0.03}]
    folder.study("paired", entry_ages=[50, 60], cases=cases)
    folder.study("large", entry_ages=list(range(45, 65)), grid={"deferred_weeks": [4, 13, 26]})
    folder.publish()
    return folder


def exported(folder, *options):
    run = folder.cli("export", str(folder.root / "out.xlsx"), *options)
    assert run.exit_code == 0, run.output
    return openpyxl.load_workbook(folder.root / "out.xlsx")


def records(sheet, top=1):
    headings, *rows = sheet.iter_rows(min_row=top, values_only=True)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def rate_rows(sheet):
    return records(sheet, top=next(c.row for r in sheet for c in r if c.value == "entry_age"))


def texts(sheet):
    return {cell.value for row in sheet for cell in row}


@pytest.mark.slow
def test_each_view_is_a_sheet_with_every_digit(standard):
    standard.study(entry_ages=[30, 40], grid={"extra": [0.01, 0.03]}).publish()
    book = exported(standard)
    assert len(records(book["intensities"])) == 8
    for view in ("premiums", "reserves"):
        expected = standard.sql(f"SELECT * EXCLUDE (grid, factors), grid['extra'] FROM {view}")
        assert list(book[view].iter_rows(min_row=2, values_only=True)) == expected
    reserves = standard.column("SELECT reserve FROM reserves")
    assert any(float(f"{each:.16g}") != each for each in reserves)


def test_sheets_are_laid_out_described_and_listed(shared):
    book = exported(shared, "--study", "s")
    names = [
        "Provenance",
        "Products",
        "Rates s",
        "premiums",
        "premium_parts",
        "reserves",
        "Columns",
    ]
    assert book.sheetnames == ["Contents", *names]
    links = [cell.hyperlink.location for cell in book["Contents"]["A"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in names]
    sheet = book["premiums"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", sheet.dimensions)
    columns = {heading.value: (heading, cell) for heading, cell, _ in sheet.columns}
    assert "pays for the benefits" in columns["net_premium"][0].comment.text
    assert columns["net_premium"][1].number_format == "#,##0.00"
    assert columns["entry_age"][1].number_format == "General"
    assert all(row["meaning"] for row in records(book["Columns"]))


@pytest.mark.parametrize(
    ("value", "shown"),
    [(1234.5, "#,##0.00"), (0, "#,##0.00"), (-0.05, "#,##0.0000"), (3e-9, "0.000E+00")],
)
def test_a_small_number_never_shows_as_zero(value, shown):
    assert Digits(2).number_format(value) == shown


@pytest.mark.slow
def test_provenance_is_that_of_the_version_asked_for(standard):
    standard.publish("first")
    ((premium, seal),) = standard.sql("SELECT net_premium, seal FROM premiums, versions")
    hashes = standard.sql("SELECT file, sha256 FROM files")
    standard.edit("tables/rates.csv", "0.10", "0.12").publish("second")
    standard.cli("approve", "1", "--by", "Chief Actuary", "-m", "Minute 12")
    standard.cli("approve", "1", "--withdraw")
    book = exported(standard, "--version", "1")
    assert records(book["premiums"])[0]["net_premium"] == premium
    pairs = {row[:2] for row in book["Provenance"].values}
    assert {("Version", 1), ("Message", "first"), ("Seal", seal), *hashes} <= pairs
    assert {("Approved", "Minute 12"), ("Withdrawn", None), ("sojourn", "0.1.0")} <= pairs
    assert "Chief Actuary" not in texts(exported(standard)["Provenance"])


@pytest.mark.slow
def test_a_rate_table_puts_each_premium_under_its_own_age_period_and_grid_values(standard):
    grid = {"interest": [0.03, 0.05], "deferred_weeks": [13, 4], "benefit_years": [2, math.inf]}
    standard.product(expenses={"initial": 100}).study(entry_ages=[50, 40], grid=grid).publish()
    rows = rate_rows(exported(standard, "--view", "premiums")["Rates s"])
    places = [(row["interest"], row["benefit_years"], row["entry_age"]) for row in rows]
    assert places == list(product([0.03, 0.05], [2, "inf"], [40, 50]))
    query = """SELECT grid['interest'], benefit_years, entry_age, deferred_weeks, net_premium,
        gross_premium FROM premiums"""
    for interest, years, age, weeks, net, gross in standard.sql(query):
        row = rows[places.index((interest, years or "inf", age))]
        assert (row[f"Net, {weeks:g} weeks"], row[f"Gross, {weeks:g} weeks"]) == (net, gross)


def test_a_value_that_goes_with_the_deferred_period_heads_its_column(shared):
    sheet = exported(shared, "--study", "paired")["Rates paired"]
    assert [row["entry_age"] for row in rate_rows(sheet)] == [50, 60]
    assert [sheet[at].value for at in ("B5", "B6", "C5", "C6")] == [
        "extra=0.01",
        "Net, 1 week",
        "extra=0.03",
        "Net, 4 weeks",
    ]


@pytest.mark.parametrize("study", AWKWARD_GRIDS)
def test_no_grid_makes_two_premiums_share_a_cell(shared, study):
    rows = rate_rows(exported(shared, "--study", study, "--view", "premiums")[f"Rates {study}"])
    cells = [(row["entry_age"], row[k]) for row in rows for k in row if k[:4] == "Net," and row[k]]
    stored = shared.sql(f"SELECT entry_age, net_premium FROM premiums WHERE study = '{study}'")
    assert sorted(cells) == sorted(stored)


@pytest.mark.slow
def test_users_text_stays_text(standard):
    ids = ["=1+1", "007", "1e3", "https://example.org/a", "{=A1}", "@x", "<r><t>a</t></r>", "TRUE"]
    rows = "".join(f"{each},40,healthy,0,1000,50\n" for each in ids)
    standard.write("tables/book.csv", "policy_id,age,state,duration,benefit,premium\n" + rows)
    standard.study("=cmd", kind="valuation", entry_ages=None, policies="tables/book.csv")
    standard.publish("=2+2")
    book = exported(standard)
    assert [row["policy_id"] for row in records(book["valuations"])] == ids
    assert {"=2+2", "=cmd"} <= texts(book["Provenance"])
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    assert {cell.parent.title for cell in cells if cell.hyperlink} == {"Contents"}


def test_sheet_names_are_cut_to_fit_and_stay_distinct(shared):
    book = exported(shared, "--view", "premiums", *(f"--study={name}" for name in NAMES))
    assert max(map(len, book.sheetnames)) == 31
    titles = {sheet["A1"].value for sheet in book if sheet.title.startswith("Rates")}
    assert titles == {f"Rate table: {name}" for name in NAMES}


def test_rows_and_columns_beyond_a_sheet_go_on_to_the_next(shared, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 20)
    monkeypatch.setattr(sheets, "MAX_COLUMNS", 5)
    book = exported(shared, "--study", "large", "--view", "premiums")
    parts = [sheet for sheet in book if sheet.title.startswith("premiums")]
    assert [sheet.max_row for sheet in parts] == [20, 20, 20, 4]
    premiums = shared.column("SELECT net_premium FROM premiums WHERE study = 'large'")
    assert [row["net_premium"] for sheet in parts for row in records(sheet)] == premiums
    rows = [row for sheet in book if sheet.title.startswith("Rates") for row in rate_rows(sheet)]
    assert sorted(row[k] for row in rows for k in row if k[:3] == "Net") == sorted(premiums)
    assert any(str(text).endswith("Part 4 of 4.") for text in texts(book["Contents"]))


@pytest.mark.slow
def test_text_too_long_for_a_cell_is_kept_in_pieces(standard):
    message = "📈" * 17_000  # Excel counts each as two
    standard.publish(message)
    book = exported(standard, "--view", "premiums")
    assert "".join(row["piece"] for row in records(book["Long text"])) == message
    assert book["Provenance"]["B3"].value.endswith("[in full as text 1 on Long text]")


def test_what_is_not_a_finite_number_is_written_as_text(tmp_path):
    with Workbook(tmp_path / "a.xlsx") as workbook:
        book = sheets.WorkbookWriter(workbook)
        sheet = book.add_sheet("History")
        for column, value in enumerate([math.inf, -math.inf, math.nan, 1e22, 5e-300]):
            book.write(sheet, (0, column), value)
    read = openpyxl.load_workbook(tmp_path / "a.xlsx")["History (2)"]
    assert list(read.values) == [("inf", "-inf", "nan", 1e22, 5e-300)]


def test_a_study_is_exported_alone(shared):
    book = exported(shared, "--study", "t")
    assert book.sheetnames == ["Contents", "Provenance", "transition_probabilities", "Columns"]


def test_the_examples_rate_table(example, tmp_path):
    file = tmp_path / "rates.xlsx"
    options = ["--study", "cmir12-rates", "--view", "premiums"]
    assert example.cli("export", str(file), *options).exit_code == 0
    rows = rate_rows(openpyxl.load_workbook(file)["Rates cmir12-rates"])
    (row,) = (each for each in rows if (each["benefit_years"], each["entry_age"]) == (5, 40))
    assert [row["Net, 13 weeks"]] == example.column(
        """SELECT net_premium FROM premiums WHERE study = 'cmir12-rates' AND entry_age = 40
        AND deferred_weeks = 13 AND benefit_years = 5"""
    )
