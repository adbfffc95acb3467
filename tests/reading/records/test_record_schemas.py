"""The checks on records are Pandera schemas, which a sound file does not wait for."""

from datetime import date

import polars as pl
import pytest
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from sojourn.reading.records.cell_schema import cell_schema
from sojourn.reading.records.history_schemas import ONE_CLAIM_AT_A_TIME
from sojourn.reading.records.record_entries import RecordColumn

BOOK = "policy_id,age,state,premium\nA,40,healthy,300\nB,50,healthy,240\n"
AGE = cell_schema(RecordColumn("age", "number", minimum=0, maximum=120))


def valuation(folder, book):
    return folder.write("p.csv", book).study(kind="valuation", entry_ages=None, policies="p.csv")


def test_pandera_finds_the_rows_that_break_each_rule():
    cells = pl.DataFrame(
        {"cell": ["40.7", "x", "-1", "", "121"], "value": [40.7, None, -1, None, 121]}
    )
    with pytest.raises(SchemaErrors) as raised:
        AGE.rows.for_pandera().validate(cells, lazy=True)
    assert sorted(raised.value.failure_cases["index"]) == [1, 2, 3, 4]
    assert [bad["cell"].to_list() for _, bad in AGE.broken(cells)] == [["x"], [""], ["-1"], ["121"]]
    assert AGE.rows.for_pandera().validate(cells.head(1))["value"].to_list() == [40.7]


def test_a_column_of_the_wrong_type_is_not_passed():
    claims = {"row": [2], "policy_id": [7], "onset_date": date(2020, 1, 1), "end_date": date.max}
    with pytest.raises(TypeError, match="policy_id"):
        list(ONE_CLAIM_AT_A_TIME.broken(pl.DataFrame(claims)))


@pytest.mark.parametrize(
    "off", [{"validation_enabled": False}, {"validation_depth": ValidationDepth.SCHEMA_ONLY}]
)
def test_settings_of_pandera_for_other_work_turn_no_check_off(standard, off):
    valuation(standard, BOOK.replace("240", "-240").replace("A,40", "A,70"))
    with config_context(**off):
        premium, age = standard.problems()
    assert premium.startswith('p.csv, row 3, column "premium": -240 is less than 0.')
    assert age.startswith('p.csv, row 2, column "age": age 70 is past the end of cover')


@pytest.mark.slow
@pytest.mark.parametrize(("book", "status"), [(BOOK, 0), (BOOK.replace("B,", "A,"), 2)])
def test_plan_imports_pandera_only_to_report_a_fault(standard, book, status):
    done = valuation(standard, book).command("plan", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "pandera" in imported) == (status, bool(status))
