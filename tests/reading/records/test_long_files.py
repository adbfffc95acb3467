"""A long file takes shortcuts to save time and memory, none of which may change what it gives."""

import warnings
from datetime import date

import polars as pl
import pytest

from sojourn import InputError
from sojourn.model import limits
from sojourn.reading.records import record_cells
from sojourn.reading.records.distinct_rows import distinct_rows
from sojourn.tasks import result_tables
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kinds.valuation import checks

HEADER = "policy_id,age,entry_date,state,duration,benefit,premium,class\n"
LINES = [
    f"P{n},{62 + n / 200},{2020 + n % 4}-03-{13 + n % 9},"
    f"{'healthy,' if n % 7 else 'sick,0.5'},{1000 + n},20.5,{n % 3 or ''}\n"
    for n in range(300)
]
TEXT = HEADER + "".join(LINES)


def valuation(folder, content, **keys):
    folder.basis({"healthy->sick": 0.04}).product().write("p.csv", content)
    keys = {"policies": {"table": "p.csv", **keys}, "valuation_date": date(2026, 12, 31)}
    return folder.study(kind="valuation", entry_ages=None, totals_by=["class"], **keys)


def outcome(folder):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        try:
            views = folder.calculate()
        except InputError as error:
            return error.problems
    tables = [(view.schema, view.rows()) for view in views.values()]
    return tables, [str(each.message) for each in given]


def take_shortcuts(monkeypatch):
    monkeypatch.setattr(record_cells, "_LONG_FILE_BYTES", 0)
    monkeypatch.setattr(result_tables, "_LONG_TABLE_ROWS", 1)
    monkeypatch.setattr(checks, "_ROWS_AT_ONCE", 70)


SAVED = {
    "plain": (TEXT, {}),
    "windows": ("\ufeffTitle\n\n" + TEXT.replace("\n", "\r\n") + "\r\n\r\n", {}),
    "no last line end": (TEXT.rstrip(), {}),
    "old mac": (TEXT.replace("\n", "\r"), {}),
    "utf-16": (TEXT.encode("utf-16"), {}),
    "windows text": (TEXT.replace("P9,", "Pé,").encode("cp1252"), {}),
    "semicolons": (TEXT.replace(",", ";").replace(".", ","), {}),
    "spaces": (TEXT.replace(",", " , ").replace("P290", "P\u00a0 290"), {}),
    "quotes": (TEXT.replace("20.5", '"20.5"').replace(",2\n", ',"2,b"\n'), {}),
    "thousands": (TEXT.replace(",1290,", ',"£1,290.00",'), {}),
    "defaults": (TEXT.replace(",1290,", ",,"), {"defaults": {"benefit": 7, "class": "x"}}),
    "codes": (TEXT, {"codes": {"benefit": {"1290": 5}, "class": {"1": "one"}}}),
    "scale": (TEXT, {"scale": {"benefit": 1000, "premium": 0.5}}),
    "where": (TEXT, {"where": {"class": [1, ""]}, "leave_out": {"benefit": 1291}}),
    "empty number": (TEXT.replace(",1290,", ",,"), {}),
    "negative": (TEXT.replace(",1290,", ",-1290.0,"), {"leave_out": {"class": 1}}),
    "not finite": (TEXT.replace(",1290,", ",nan,").replace(",1291,", ",inf,"), {}),
    "bad dates": (TEXT.replace("2021-03-14", "2021-02-30"), {}),
    "bad states": (TEXT.replace("sick", "ill"), {}),
    "repeated id": (TEXT.replace("P290,", "P3,"), {}),
    "total": (TEXT + "Total,63,2020-01-01,healthy,,1,1,\n", {}),
    "line in a cell": (TEXT.replace("P290,", '"P\n290",') + "\n", {}),
}


@pytest.mark.parametrize(("content", "keys"), SAVED.values(), ids=SAVED)
def test_the_shortcuts_change_no_figure_and_no_message(folder, monkeypatch, content, keys):
    expected = outcome(valuation(folder, content, **keys))
    take_shortcuts(monkeypatch)
    assert outcome(folder) == expected


@pytest.mark.parametrize("name", ["plain", "windows", "no last line end", "quotes", "where"])
def test_an_ordinary_file_is_never_decoded_whole(folder, monkeypatch, name):
    content, keys = SAVED[name]
    take_shortcuts(monkeypatch)
    file = ingest(valuation(folder, content, **keys).root).inputs.files.opened["p.csv"]
    assert "text" not in vars(file)


def test_one_policy_beyond_a_table_is_found_among_the_outliers(folder, monkeypatch):
    take_shortcuts(monkeypatch)
    valuation(folder, TEXT.replace("P200,63.0,", "P200,59,")).write("r.csv", "age,r\n60-64,0.1\n")
    (problem,) = folder.basis({"healthy->sick": {"table": "r.csv", "column": "r"}}).problems()
    assert problem.startswith("p.csv, row 202: ")


def test_the_header_does_not_count_towards_the_limit_on_rows(folder, monkeypatch):
    take_shortcuts(monkeypatch)
    monkeypatch.setattr(limits, "ROWS", limits.ROWS._replace(most=300))
    valuation(folder, "Title\n" + TEXT).plan()
    assert "limit of 300 rows" in valuation(folder, TEXT + LINES[0]).problems()[0]


@pytest.mark.slow
def test_a_compact_result_is_published(folder, monkeypatch):
    expected = valuation(folder, TEXT).calculate("valuations")["status", "count", "reserve"].rows()
    take_shortcuts(monkeypatch)
    folder.publish(thorough=True)
    assert folder.sql("SELECT status, count, reserve FROM valuations ORDER BY file_row") == expected


@pytest.mark.parametrize("values", [3, 300])
def test_distinct_rows_are_numbered_as_they_first_appear(values):
    rows = [(n * 7 % values, n % values or None, n * 11 % values) for n in range(900)]
    distinct = distinct_rows(pl.DataFrame(rows, orient="row"), len(rows))
    firsts = list(dict.fromkeys(rows))
    assert distinct.which.to_list() == [firsts.index(row) for row in rows]
    assert distinct.firsts.tolist() == [rows.index(row) for row in firsts]
