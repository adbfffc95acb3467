"""Each format, from small files that are written here."""

import csv
import datetime
import math
import re
from decimal import Decimal

import pyarrow as pa
import pytest
import xlwt

from sojourn import InputError
from sojourn.reading.formats.files import InputFile
from sojourn.reading.tables.search import read_table
from sojourn.reading.tables.table import TableEntry
from support.tables import (
    SELECT,
    SOA_EXPORT,
    TERMINATION,
    force,
    parquet,
    read,
    repacked,
    xls,
    xlsx,
    xtbml,
)

ROWS = [("age", "rate"), (30, 1.375), (35, 1 / 3)]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize(
    "content",
    [xlsx(ROWS), xls(ROWS), parquet({"age": [30, 35], "rate": [1.375, 1 / 3]})],
    ids=["xlsx", "xls", "parquet"],
)
def test_typed_numbers_keep_every_digit_whatever_the_name_or_decimal_mark(folder, content, decimal):
    found = read(folder, content, decimal=decimal)
    assert (found.rate(30), found.rate(39)) == (1.375, 1 / 3)


@pytest.mark.parametrize(
    "rates",
    [pa.array([0.1, 0.2], pa.float32()), [Decimal("0.100"), Decimal("0.200")], ["0,1", "20%"]],
)
def test_parquet_types(folder, rates):
    found = read(
        folder, parquet({"Age": pa.array(["30-34", "35+"]).dictionary_encode(), "r": rates})
    )
    assert (found.rate(30), found.rate(50)) == (0.1, 0.2)
    assert found.inputs.intensities[1].file_row == 2


def test_parquet_faults(folder):
    with pytest.raises(InputError, match='row 2, column "r": this cell is empty'):
        read(folder, parquet({"age": [30, 31, 32], "r": [0.1, None, 0.1]}))
    with pytest.raises(InputError, match="holds lists"):
        read(folder, parquet({"age": [30], "r": [[0.1]]}))
    with pytest.raises(InputError, match="unreadable Parquet"):
        read(folder, parquet({"age": [30], "r": [0.1]})[:-20])


@pytest.mark.parametrize(
    "text",
    [
        "Age   Sick rate   Death rate\n30       0.0235\n35                     0.001\n"
        "40       0.0312        0.002\n",
        "Rates by age, 2026\n\nAge band  Sick rate  Death rate\n--------  ---------  ----------\n"
        "30 to 34  0.0235\n35 to 39             0.001\n40 to 44  0.0312     0.002\n\n"
        "Graduated in 2026 by the usual method\n",
        "Age Sick rate Death rate\n 30    0.0235\n"
        " 35                0.001\n 40    0.0312      0.002\n",
        '"age" "sick rate" "death rate"\n30 0.0235 ""\n35 "" 0.001\n40 0.0312 0.002\n',
        "Age, sex and occupation\nAge  Sick rate  Death rate\n35  0.1  0.001\n40  0.0312  0.002\n",
        "Age   Sick     Death\n      rate     rate\n35             0.001\n40    0.0312   0.002\n",
        "| age | sick rate | death rate |\n|---|---|---|\n| 35 | | 0.001 |\n| 40 | 0.1 | 0.002 |\n",
    ],
)
def test_spaced_text_keeps_each_value_under_its_heading(folder, text):
    found = read(folder, text, column="death rate")
    assert (found.table.age_edges[0], found.rate(35), found.rate(40)) == (35, 0.001, 0.002)


@pytest.mark.parametrize(
    "text", ["age r s\n30 0.1 2\n35 1.5\n", "age    r      s\n30   1 200   2\n35   1      3\n"]
)
def test_spaced_text_that_does_not_line_up_is_refused(folder, text):
    with pytest.raises(InputError, match="do not line up"):
        read(folder, text, column="r")


@pytest.mark.parametrize(
    "content",
    [
        SELECT,
        SELECT.replace("\n", "").encode("utf-16"),
        '\n<?xml version="1.0" encoding="utf-8"?>' + SELECT.replace("<XTbML", '<XTbML xmlns="x"'),
        SOA_EXPORT,
        pytest.param(xlsx(csv.reader(SOA_EXPORT.split("\n"))), id="workbook"),
        SOA_EXPORT.replace(",", ";").replace("0.", "0,").replace("\n", "\r\n"),
    ],
)
def test_select_and_ultimate_survival_is_the_product_of_the_printed_chances(folder, content):
    read(folder, content, transition="healthy->dead")
    frame = folder.probabilities(entry_ages=[30, 31], end_age=35).calculate(
        "transition_probabilities"
    )
    alive = frame.filter(age=35, to_state="healthy")["probability"].to_list()
    assert alive == pytest.approx([0.99 * 0.98 * 0.97 * 0.96 * 0.95, 0.985 * 0.975 * 0.96 * 0.95])


def test_the_ultimate_rate_changes_on_the_birthday(folder):
    read(folder, SELECT, transition="healthy->dead")
    frame = folder.probabilities(entry_ages=[30.25], end_age=34.25).calculate(
        "transition_probabilities"
    )
    alive = frame.filter(age=34.25, to_state="healthy")["probability"].item()
    assert alive == pytest.approx(0.99 * 0.98 * 0.97**0.75 * 0.96 * 0.95**0.25, rel=1e-8)


@pytest.mark.parametrize("clock", ["time", "duration"])
def test_a_select_table_prices_as_the_formula_that_it_stands_for(folder, clock):
    folder.write("t.csv", "age,0,1\n30-44,2,1\n45-64,1.5,0.8\n\nage,r\n30-51,0.3\n52-66,0.1\n")
    young = "onset_age < 45" if clock == "duration" else "age - time < 45"
    formula = (
        f"where({clock} < 1, where({young}, 2, 1.5), "
        f"where({clock} < 2, where({young}, 1, 0.8), where(age < 52, 0.3, 0.1)))"
    )
    folder.product(deferred_weeks=13).study(entry_ages=[40.5])
    folder.study("e", kind="sensitivity", entry_ages=[40.5])
    folder.study("m", kind="simulation", entry_ages=[40.5], policies=200, scenarios=10, seed=1)
    found = []
    for recovery in ({"table": "t.csv", "part": [1, 2], "clock": clock}, formula):
        folder.basis({"healthy->sick": 0.1, "sick->healthy": recovery})
        elasticity = folder.calculate("sensitivities", "e").filter(assumption="sick->healthy")
        simulated = folder.calculate("risk_measures", "m")["break_even_premium"].item()
        found.append([folder.premium()["net_premium"], elasticity["elasticity"].item(), simulated])
    assert found[0] == pytest.approx(found[1], rel=1e-5)


@pytest.mark.slow
def test_lineage_of_a_select_table_holds_only_the_cells_on_the_lifes_path(folder):
    read(folder, SELECT, "t.xml", "healthy->dead")
    folder.probabilities(entry_ages=[30, 31], end_age=35).publish()
    values = folder.column(
        "SELECT value FROM lineage JOIN transition_probabilities USING (figure_id) "
        "WHERE entry_age = 30 AND age = 34 AND to_state = 'healthy' AND file = 't.xml'"
    )
    assert sorted(values) == ["0.01", "0.02", "0.03", "0.04"]


def test_weeks_months_and_years_in_one_file(folder):
    found = read(folder, TERMINATION)
    expected = {
        (30, 11 / 52.18): force(0.1, 52.18),
        (31, 0.2499): force(0.07, 52.18),
        (30, 0.25): force(0.05, 12),
        (31, 1): force(0.25),
        (30, 10): force(0.2),
    }
    assert found.rates(expected) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(InputError, match="age 31, duration 2 has no value"):
        found.rate(31, 2)
    assert "table 3 continues it" in read(folder, TERMINATION, part=[1, 2]).warnings[0]


BY_AGE = ("", ["Age"], {30: 0.1, 31: 0.2})
HIDDEN_INCIDENCE = ("6 Month Elimination Period", ["Month", "Age"], {6: {30: 0.8}, 7: {30: 0.05}})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (xtbml("Claim Termination", HIDDEN_INCIDENCE), {}, "month 6 holds claim incidence"),
        (xtbml("Projection Scale", BY_AGE), {}, "may not be rates"),
        (xtbml("Mortality", BY_AGE, scaling=3), {}, "scaling factor is 3"),
        (xtbml("Mortality", BY_AGE, BY_AGE), {}, r"part = \[1\] or part = \[2\]"),
        (xtbml("Mortality", BY_AGE, BY_AGE), {"part": [1, 2]}, "repeats row"),
        (xtbml("Mortality", ("", ["Age", "Year"], {30: {2020: 0.1}})), {}, "calendar year"),
        (xtbml("Mortality", ("", ["Age", "Sex"], {30: {1: 0.1}})), {}, "Only age and duration"),
        (TERMINATION, {"per": "month"}, "one week or month or year.*Remove per"),
        (TERMINATION, {"part": [1, 3]}, "week 13 is followed by year 2"),
        (TERMINATION, {"part": 4}, "holds 3 table"),
        (
            SELECT.replace("0.025", "2.5"),
            {},
            r"table 1, line 6 \(age 31, duration 2\): 2.5 is more",
        ),
        (SELECT[:-9], {}, "not valid XML"),
        ("<html><table></table></html>", {}, "not XTbML"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_faults_in_published_tables(folder, content, options, message):
    with pytest.raises(InputError, match=message):
        read(folder, content, **options)


def test_a_cell_formatted_as_a_percentage_is_not_scaled_twice(folder):
    def prepare(book, sheet):
        sheet.write(1, 1, 0.07, book.add_format({"num_format": "0.0%"}))
        sheet.write(2, 1, 0.011, book.add_format({"num_format": 10}))

    content = xlsx([("age", "rate (%)"), [30], [35]], prepare)
    found = read(folder, content)
    assert (found.rate(30), found.rate(35)) == (0.07, 0.011)
    with pytest.raises(InputError, match="already read as percentages"):
        read(folder, content, scale=0.01)


def test_a_literal_per_cent_sign_in_a_format_scales_nothing(folder):
    content = xlsx(
        [("age", "rate"), ["30+"]],
        lambda book, sheet: sheet.write(1, 1, 7, book.add_format({"num_format": '0"%"'})),
    )
    assert read(folder, content, scale=0.01).rate(30) == 0.07


def test_percentages_in_an_old_workbook_are_warned_of(folder):
    style = xlwt.easyxf(num_format_str="0%")
    content = xls([("age", "rate (%)"), ["30+"]], lambda _, sheet: sheet.write(1, 1, 0.07, style))
    assert "If Excel shows it with a % sign" in read(folder, content, scale=0.01).warnings[0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [(("=1/0", None, "#DIV/0!"), '"#DIV/0!" is not'), (("=B2*2",), "never calculated")],
)
def test_a_formula_with_no_value_is_neither_blank_nor_zero(folder, formula, message):
    content = xlsx(ROWS, lambda _, sheet: sheet.write_formula(2, 1, *formula))
    with pytest.raises(InputError, match=f'sheet "Rates", row 3, column "rate": .*{message}'):
        read(folder, content)


def test_a_formula_gives_its_saved_value(folder):
    content = xlsx(ROWS, lambda _, sheet: sheet.write_formula(2, 1, "=B2*2", None, 2.75))
    assert read(folder, content).rate(35) == 2.75


@pytest.mark.parametrize("at", [(2, 0), (0, 3)])
def test_a_band_that_became_a_date_is_named_as_one(folder, at):
    def prepare(book, sheet):
        sheet.write_datetime(
            *at, datetime.date(2026, 4, 1), book.add_format({"num_format": "d-mmm"})
        )

    with pytest.raises(InputError, match=r'"2026-04-01" is a date.*band such as 1-4'):
        read(folder, xlsx([("age", 0, 0.5, 1), (0, 1, 1, 1), (1, 1, 1, 1)], prepare))


def test_dates_arrive_as_iso_text():
    day, style = datetime.datetime(2026, 4, 1), xlwt.easyxf(num_format_str="D/M/YY")
    for content in (
        xls([("age", "on"), [30]], lambda _, sheet: sheet.write(1, 1, day, style)),
        parquet({"age": [30], "on": [day]}),
    ):
        table = read_table(InputFile("t", content), TableEntry(table="t"), ["age"])
        assert table.rows[0][1] == ["30", "2026-04-01"]


MERGED = [
    ("sex", "age", "Sick", "", "Dead", ""),
    ("", "", "low", "high", "low", "high"),
    ("M", 30, 1, 2, 3, 4),
    ("", 35, 5, 6, 7, 8),
    ("F", "30+", 9, 9, 9, 9),
]
RANGES = [(0, 0, 1, 0), (0, 1, 1, 1), (0, 2, 0, 3), (0, 4, 0, 5), (2, 0, 3, 0)]


@pytest.mark.parametrize(
    "content",
    [
        xlsx(MERGED, lambda _, s: [s.merge_range(*r, MERGED[r[0]][r[1]]) for r in RANGES]),
        xls(MERGED, lambda _, s: [s.merge(r[0], r[2], r[1], r[3]) for r in RANGES]),
    ],
    ids=["xlsx", "xls"],
)
def test_merged_cells_and_two_rows_of_headings(folder, content):
    found = read(folder, content, column="dead high", where={"sex": "M"})
    assert (found.rate(30), found.rate(35)) == (4, 8)
    with pytest.raises(InputError, match='"Sick high" or "Dead high"'):
        read(folder, content, column="high", where={"sex": "M"})


def test_hidden_sheets_and_sheets_of_notes_need_no_choice(folder):
    def prepare(book, sheet):
        old = book.add_worksheet("Old")
        old.write_row(0, 0, ["age", "rate"])
        old.write_row(1, 0, ["30+", 9])
        old.hide()
        book.add_worksheet("Notes").write(0, 0, "Reviewed in 2026")
        sheet.set_row(2, None, None, {"hidden": True})

    found = read(folder, xlsx(ROWS, prepare))
    assert found.rate(30) == 1.375
    assert 'sheet "Rates", row 3: 1 hidden row(s) are read' in found.warnings[0]
    assert read(folder, xlsx(ROWS, prepare), sheet="old").rate(30) == 9


def test_a_workbook_whose_cells_have_no_addresses(folder):
    content = repacked(xlsx(ROWS), SHEET, lambda xml: re.sub(rb' r="\w+"', b"", xml))
    assert math.isclose(read(folder, content).rate(35), 1 / 3)
