"""The copy that `store = "used columns"` makes of a file, before it reaches the warehouse."""

import io

import openpyxl
import polars as pl
import pytest

from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.sheets import layouts
from sojourn.tasks.ingest import ingest
from sojourn.tasks.trimming import copies_to_store
from support import planned
from support.experience import study
from support.personal import (
    NAME,
    STREET,
    book,
    office,
    parquet,
    rows_of,
    unpacked,
    valuation,
    workbook,
)

USED = {"store": "used columns", "ignore": "others"}
HEAD = "Surname,policy_id,age,state,benefit,premium\n"


def copy_of(folder, path="book.csv"):
    """Making it shows that it gives the values, rows and columns that the file gives."""
    workspace = ingest(folder.root)
    workspace.problems.raise_any()
    copy = copies_to_store(workspace)[path]
    assert NAME.encode() not in unpacked(copy.content)
    assert STREET.encode() not in unpacked(copy.content)
    return copy


def cells_of(copy, sheet=None):
    return dict(next(layouts(InputFile("copy", copy.content), sheet)).rows)


def test_each_record_keeps_its_line(folder):
    text = (
        f"Extract for {NAME}\n\n{HEAD}"
        f'"{NAME}\nof {STREET}",A,40,healthy,1000,100\n\n'
        f"{HEAD}{NAME},B,50,healthy,2000,100\nNote: ask {NAME}\n"
    )
    copy = copy_of(valuation(office(folder).write("book.csv", text), **USED))
    assert copy.content.decode() == (
        f"\n\n{HEAD}not stored,A,40,healthy,1000,100\n\n\n\nnot stored,B,50,healthy,2000,100\n"
    )
    assert copy.left_out == ["Surname"]


@pytest.mark.parametrize(
    "content",
    [
        book().write_csv(separator=";", decimal_comma=True).encode("cp1252"),
        book().write_csv(separator="\t", line_terminator="\r\n").encode("utf-16"),
        ("sep=~\n" + book().write_csv(separator="~")).encode(),
        book().write_csv(quote_style="always").encode("utf-8-sig"),
        book().drop("Address").write_csv(separator=" ").encode(),
        book().write_csv().replace("Address", "").encode(),
        book(4000).write_csv().encode(),
        ("For " + NAME + "\n" + book(4000).write_csv(line_terminator="\r\n")).encode(),
        book(4000).write_csv().replace("Address", "").encode(),
        parquet(book().with_columns(pl.concat_list("Surname", "Address").alias("both"))),
        workbook({"a": rows_of(book())}),
    ],
    ids=lambda content: "file",  # a workbook holds the time, so its bytes cannot name the test
)
def test_any_format_loses_its_unread_columns_and_nothing_else(folder, content):
    copy = copy_of(valuation(office(folder).write("book.csv", content), **USED))
    assert copy.left_out[0] == "Surname"
    assert b"Kestrel3" in unpacked(copy.content)
    # A restored file is stored as it is, and not as a further copy.
    assert copies_to_store(ingest(folder.write("book.csv", copy.content).root)) == {}


def test_a_file_with_nothing_to_leave_out_is_stored_as_it_is(folder):
    for count in (4, 8000):
        text = book(count).drop("Surname", "Address").write_csv(line_terminator="\r\n")
        valuation(office(folder).write("book.csv", text), **USED)
        assert copies_to_store(ingest(folder.root)) == {}


def test_a_workbook_keeps_only_the_table_and_the_sheets_that_give_rates(folder):
    def decorate(made, sheets):
        made.set_properties({"author": NAME})
        made.define_name(f"{NAME}_list", "=people!$A$1")
        sheets["people"].hide()
        sheets["book"].write_comment("C4", f"Ask {NAME}")
        sheets["book"].set_header(NAME)
        sheets["book"].write_formula("G4", f'=IF(A1="{NAME}",1,100)', None, 100)
        sheets["rates"].write("B2", 0.1, made.add_format({"num_format": "0%"}))
        sheets["rates"].write("B3", 20, made.add_format({"num_format": '0"%"'}))

    rows = [[NAME], [], *([STREET, *cells, "", NAME] for cells in rows_of(book())), [], [NAME] * 9]
    sheets = {
        "people": [[NAME, 1]],
        "book": rows,
        "rates": [["age", "rate"], ["20-39"], ["40-64"]],
    }
    office(folder).write("book.xlsx", workbook(sheets, decorate))
    inception = {"table": "book.xlsx", "sheet": "rates"}
    folder.basis({"healthy->sick": inception, "sick->healthy": 1})
    valuation(folder, table="book.xlsx", sheet="book", range="B3:H7", **USED)
    copy = openpyxl.load_workbook(io.BytesIO(copy_of(folder, "book.xlsx").content))
    assert copy.sheetnames == ["book", "rates"]
    assert [cell.value for cell in copy["book"][5]][:3] == [None, "not stored", "Kestrel1"]
    assert (copy["book"]["F5"].value, copy["book"].max_row) == (1007, 7)


def test_a_workbook_keeps_its_count_of_days_from_1904(folder):
    rows = rows_of(book().drop("age").with_columns(birth_date=pl.lit(30000)))
    office(folder).write("book.xlsx", workbook({"a": rows}, date_1904=True))
    copy = copy_of(valuation(folder, table="book.xlsx", **USED), "book.xlsx")
    assert openpyxl.load_workbook(io.BytesIO(copy.content)).epoch.year == 1904


def test_columns_that_choose_rows_stay_with_the_rows_that_they_leave_out(folder):
    frame = book().with_columns(Status=pl.Series(["live", "gone", "live", "live"]))
    valuation(office(folder).write("book.csv", frame.write_csv()), where={"Status": "live"}, **USED)
    row = cells_of(copy_of(folder))[3]
    assert (row[0], row[1], row[-1]) == ("not stored", "Kestrel1", "gone")


def test_one_study_that_asks_is_enough_and_the_other_keeps_its_columns(folder):
    office(folder).write("book.csv", book().with_columns(Office=pl.lit("north")).write_csv())
    valuation(folder, **USED)
    valuation(folder, "t", study={"totals_by": ["Office"]}, ignore="others")
    copy = copy_of(folder)
    assert copy.left_out == ["Surname", "Address"]
    assert cells_of(copy)[2][-1] == "north"


def test_a_table_of_experience_takes_the_key(folder):
    rows = "".join(f"{age},100,{age // 10},{NAME}\n" for age in range(30, 60))
    office(folder).write("x.csv", "age,exposure,events,Checked by\n" + rows)
    entry = {"table": "x.csv", **USED}
    study(folder, "s", "actual_expected", basis="b", transitions="healthy->sick", experience=entry)
    assert cells_of(copy_of(folder, "x.csv"))[2] == ["30", "100", "3", "not stored"]


def test_no_message_quotes_the_title_of_a_table_of_experience(folder):
    def problem(**keys):
        own = {"transitions": "healthy->sick", "experience": {"table": "x.csv", **keys}}
        study(folder, "s", "actual_expected", basis="b", **own)
        return folder.problems()[0]

    rows = "".join(f"{age},100,{age // 10}\n" for age in range(30, 60))
    office(folder).write(
        "x.csv", f"Initial exposed to risk by {NAME}\n\nage,exposure,events\n{rows}"
    )
    assert NAME in problem()
    assert problem(**USED).startswith("x.csv, row 1: this row suggests initial exposure.")


def test_rates_beside_the_records_are_refused_and_not_lost(folder):
    rows = [[*cells, "", "", ""] for cells in rows_of(book())]
    rows[0][-2:], rows[1][-2:] = ["age", "rate"], ["20-64", 0.1]
    office(folder).write("book.xlsx", workbook({"a": rows}))
    folder.basis({"healthy->sick": {"table": "book.xlsx", "range": "I1:J2"}, "sick->healthy": 1})
    valuation(folder, table="book.xlsx", range="A1:G5", **USED)
    (problem,) = folder.problems()
    assert problem.startswith("studies/s.toml")
    assert "a sheet or a CSV file of their own" in problem


def test_the_warning_of_unread_columns_offers_the_key_until_it_is_given(folder):
    office(folder).write("book.csv", book().write_csv())
    (warning,) = planned(valuation(folder))
    assert warning.endswith('out of the warehouse, add store = "used columns".')
    (warning,) = planned(valuation(folder, store="used columns"))
    assert warning.endswith('ignore = "others".')


@pytest.mark.parametrize(
    ("last_row", "keys"),
    [
        (f"Sum {NAME},Z,40,healthy,1000,100,\n", {}),
        (f"{NAME} pays in thousands\n", {"range": "A1:G5"}),
    ],
)
def test_no_warning_quotes_what_is_not_stored(folder, last_row, keys):
    office(folder).write("book.csv", book().write_csv() + last_row)
    quoting = planned(valuation(folder, ignore="others", **keys))
    assert NAME in "".join(quoting)
    discreet = planned(valuation(folder, **USED, **keys))
    assert len(discreet) == len(quoting)
    assert NAME not in "".join(discreet)
