"""With store = "used columns" the warehouse lacks the others, and all its commands still work."""

import json
import zipfile
from datetime import date

import polars as pl
import pytest

from sojourn.tasks.audit.verify import verify
from sojourn.tasks.untouched import untouched
from support import Folder
from support.movements import movement
from support.personal import (
    NAME,
    STREET,
    book,
    holders,
    office,
    parquet,
    rows_of,
    valuation,
    workbook,
)

pytestmark = pytest.mark.slow

USED = {"store": "used columns", "ignore": "others"}
# How each is written, and the row in which the policy Kestrel2 then stands.
FORMATS = {
    "book.csv": (lambda frame: f"For {NAME}\n\n{frame.write_csv()}", 6),
    "book.xlsx": (lambda frame: workbook({"a": [[NAME], *rows_of(frame)], "b": [[STREET]]}), 5),
    "book.parquet": (parquet, 3),
}


def test_the_search_finds_a_name_in_each_format_without_the_key(folder):
    for path, (write, _) in FORMATS.items():
        own = Folder(folder.root / path.replace(".", "-"))
        valuation(office(own).write(path, write(book())), table=path).publish()
        assert holders(own.root, NAME, but=[path]) == ["sojourn.duckdb"]


@pytest.mark.parametrize("path", FORMATS)
def test_a_version_without_its_unread_columns_serves_every_command(folder, tmp_path_factory, path):
    write, row = FORMATS[path]
    valuation(office(folder).write(path, write(book())), table=path, **USED).publish()
    assert (untouched(folder.root).version, folder.publish()) == (1, None)
    raised = book().with_columns(benefit=pl.Series([1000, 1007, 5000, 1021]))
    folder.write(path, write(raised)).publish()
    assert folder.cli("report").exit_code == 0
    archive = folder.root / "audit.zip"
    assert folder.cli("export", str(archive), "--audit").exit_code == 0
    assert "copy of its tables" in zipfile.ZipFile(archive).read("README.txt").decode()
    archive.unlink()
    assert holders(folder.root, NAME, but=[path]) == holders(folder.root, STREET, but=[path]) == []

    for number in (1, 2):
        statuses = [finding.status for finding in verify(folder.root, number).findings]
        assert statuses == ["intact", "identical"]
    explained = json.loads(folder.cli("explain", "--policy", "Kestrel2", "--format", "json").stdout)
    (benefit,) = (s for s in explained["sources"] if 'column "benefit"' in s["location"])
    assert (benefit["location"].endswith(f"row {row}"), benefit["value"]) == (True, "5000")
    assert explained["cash_flows"]
    moved = json.loads(folder.cli("diff", "1", "2", "--format", "json").stdout)
    assert {each["method"] for each in moved} == {"one cause"}
    assert folder.sql(f"SELECT stored, left_out FROM files WHERE file = '{path}'") == [
        ("used columns", ["Surname", "Address"])
    ]

    restored = Folder(tmp_path_factory.mktemp("restored"))
    assert '"Surname" and "Address"' in folder.cli("restore", "2", str(restored.root)).stdout
    assert holders(restored.root, NAME) == []
    restored.publish()
    for query in ("FROM valuations", "SELECT fingerprint FROM studies"):
        assert restored.sql(query) == folder.sql(query)


def test_a_movement_opens_from_a_version_that_stored_only_its_used_columns(folder):
    def steps(own, **keys):
        valuation(office(own).write("book.csv", book().write_csv()), "close", **keys).publish()
        later = book(4, first=1).with_columns(pl.col("age") + 0.25).write_csv()
        valuation(own.write("book.csv", later), "close", day=date(2027, 3, 31), **keys)
        movement(own, opening={"study": "close", "version": 1}).publish()
        return own.sql("SELECT step, amount FROM reserve_movements")

    whole, trimmed = (Folder(folder.root / name) for name in ("whole", "trimmed"))
    assert steps(trimmed, **USED) == steps(whole, ignore="others")
    assert holders(trimmed.root, NAME, but=["book.csv"]) == []


def test_a_restored_column_that_was_not_stored_is_refused_and_not_taken_for_empty(folder):
    text = book().with_columns(Wait=pl.lit(13)).write_csv()
    valuation(office(folder).write("book.csv", text), **USED).publish()
    restored = Folder(folder.root / "restored")
    folder.cli("restore", "1", str(restored.root))
    valuation(restored, columns={"deferred_weeks": "Wait"}, **USED)
    assert '"not stored"' in restored.problems()[0]


def test_a_file_of_a_grid_with_no_headings_gives_explain_its_first_row(folder):
    office(folder).write("book.csv", book().write_csv(include_header=False))
    letters = dict(zip(book().columns[1:6], ["[B]", "[C]", "[D]", "[E]", "[F]"], strict=True))
    entry = {"table": "book.csv", "header_rows": [], "columns": letters, **USED}
    folder.study(kind="valuation", entry_ages=None, grid={"policies": [entry]}).publish()
    assert holders(folder.root, NAME, but=["book.csv"]) == []
    (figure,) = folder.column("SELECT figure_id FROM valuations WHERE policy_id = 'Kestrel0'")
    sources = json.loads(folder.cli("explain", figure, "--format", "json").stdout)["sources"]
    assert [each["value"] for each in sources if each["location"] == "column E, row 1"] == [
        "1000.0"
    ]
