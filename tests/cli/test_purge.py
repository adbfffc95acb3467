"""`sojourn purge`: what goes, what stays, and what every other command then says."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from datetime import date

import polars as pl
import pytest

from sojourn.tasks.audit.verify import verify
from sojourn.warehouse.connection import FILE_NAME
from support import Folder, clean_environment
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

GONE = "Kestrel0"  # a policy that only version 1 has
OWN = ["book.csv"]


@pytest.fixture(scope="module")
def published_once(tmp_path_factory):
    """Version 2 has other policies than version 1. The premiums "rates" never change."""
    folder = office(Folder(tmp_path_factory.mktemp("two"))).study("rates")
    valuation(folder.write("book.csv", book().write_csv()), ignore="others").publish()
    folder.write("book.csv", book(first=1).write_csv()).publish()
    assert folder.cli("report").exit_code == 0
    return folder


@pytest.fixture(autouse=True)
def temporary(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def purge(folder, *words):
    result = folder.cli("purge", *words, "--yes")
    assert result.exit_code == 0, result.output
    return result.stdout


def statuses(folder, number):
    verdict = verify(folder.root, number)
    assert verdict.is_sound, verdict.findings
    return {finding.subject: finding.status for finding in verdict.findings}


def every_byte(folder):
    return {path: path.read_bytes() for path in folder.root.rglob("*") if path.is_file()}


def test_nothing_goes_without_consent(published):
    before = every_byte(published)
    dry = published.cli("purge", "--column", "surname", "--dry-run", "--yes")
    assert dry.exit_code == 0
    assert 'versions 1 and 2: the unread column "Surname" of book.csv' in dry.stdout
    unasked = published.cli("purge", "--records")
    assert (unasked.exit_code, "Add --yes" in unasked.stderr) == (2, True)
    assert every_byte(published) == before


@pytest.mark.skipif(sys.platform == "win32", reason="It has no pseudo-terminals.")
@pytest.mark.parametrize(("answer", "purges"), [(b"\n", []), (b"yes\n", [1])])
def test_it_asks_at_a_terminal(published, answer, purges):
    ours, theirs = os.openpty()
    os.write(ours, answer)
    line = [sys.executable, "-m", "sojourn", "purge", "--results", "-w", published.root]
    done = subprocess.run(line, stdin=theirs, capture_output=True, env=clean_environment())
    os.close(ours)
    os.close(theirs)
    assert (done.returncode, b'Type "yes"' in done.stderr) == (0, True)
    assert published.column("SELECT purge FROM purges") == purges


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Say what to purge"),
        (["--column", "Surnme"], 'Did you mean "Surname"?'),
        (["--column", " "], "--column is empty"),
        (["--records", "--column", "Surname"], "Leave out either"),
        (["--records", "--file", "bases/b.toml"], "none of these versions read it as a file of"),
        (["--results", "--study", "rate"], 'Did you mean "rates"?'),
        (["--records", "--study", "s"], "Add --results"),
        (["--results", "--file", "book.csv"], "Add --records"),
        (["--results", "--version", "3"], "There is no version 3"),
        (["--results", "--before", "1"], "from 2 to 3"),
        (["--results", "--before", "2", "--version", "1"], "Give only one"),
    ],
)
def test_a_slip_in_the_options_is_refused(published_once, words, message):
    result = published_once.cli("purge", *words, "--yes")
    assert (result.exit_code, message in result.stderr) == (2, True), result.output


def test_an_unread_column_goes_and_the_versions_are_still_recalculated(published):
    seals, reserves = (published.sql(f"FROM {view}") for view in ("versions", "history.valuations"))
    assert holders(published.root, NAME, OWN) == [FILE_NAME]
    said = purge(published, "--column", "Surname", "--message", "Retention")
    assert 'the next version will store that again. To prevent it, add store = "used' in said
    assert holders(published.root, NAME, OWN) == []
    assert holders(published.root, STREET, OWN) == [FILE_NAME]
    assert published.sql("FROM versions") == seals
    assert published.sql("FROM history.valuations") == reserves
    assert published.sql("SELECT purge, message, request, after_version FROM purges") == [
        (1, "Retention", "--column Surname", 2)
    ]
    whole = {"seals": "intact", "purge 1": "purged", "rates": "identical", "s": "identical"}
    assert statuses(published, 1) == statuses(published, None) == whole
    assert published.publish() is None
    assert "nothing to purge" in purge(published, "--column", "Surname")

    purge(published, "--unread-columns")
    assert holders(published.root, STREET, OWN) == []
    assert published.sql("SELECT purge, parts FROM purged") == [(1, ["Surname"]), (2, ["Address"])]
    published.study("rates", interest=0.04).publish()  # which stores the file again, as was said
    assert holders(published.root, NAME, OWN) == [FILE_NAME]
    assert published.column("SELECT stored FROM history.files WHERE file = 'book.csv'") == [
        "purged in part",
        "purged in part",
        "whole file",
    ]
    assert statuses(published, None)["seals"] == "intact"


@pytest.mark.parametrize(
    "content",
    [
        workbook({"a": rows_of(book()), "b": [["Surname"], [NAME]]}),
        workbook({"a": rows_of(book().drop("Surname")), "b": [["Surname"], [NAME]]}),
        parquet(book()),
    ],
    ids=["workbook", "only on another sheet", "Parquet"],
)
def test_a_column_goes_from_any_format(folder, content):
    valuation(office(folder).write("book.csv", content), ignore="others").publish()
    purge(folder, "--column", "Surname")
    assert holders(folder.root, NAME, OWN) == []
    assert holders(folder.root, STREET, OWN) == [FILE_NAME]
    assert statuses(folder, 1)["s"] == "identical"


def test_old_records_go_with_each_row_that_names_them_and_the_totals_stay(published):
    totals = published.sql("FROM history.valuation_totals")
    (figure,) = published.column(
        f"SELECT figure_id FROM history.valuations WHERE policy_id = '{GONE}'"
    )
    assert published.cli("report", "--version", "1").exit_code == 0
    assert FILE_NAME in holders(published.root, GONE)
    said = purge(published, "--records", "--before", "2")
    assert "Version 2 is not among those chosen, and still holds book.csv." in said
    assert holders(published.root, GONE) == holders(published.root, f"{NAME}0") == []
    assert published.sql("FROM history.valuation_totals") == totals
    for view in ("valuations", "policies"):
        assert published.sql(f"SELECT version, count(*) FROM history.{view} GROUP BY 1") == [(2, 4)]
    assert statuses(published, 1) == {
        "seals": "intact",
        "purge 1": "purged",
        "rates": "identical",
        "s": "purged",
    }
    assert statuses(published, 2) == {"seals": "intact", "rates": "identical", "s": "identical"}

    out = published.root / "out"
    for words, code in [
        (["verify", "1"], 0),
        (["restore", "1", str(out)], 1),
        (["explain", figure], 2),
        (["explain", "--policy", GONE, "--version", "1"], 2),
        (["diff", "1", "2"], 0),
        (["diff", "1", "2", "--format", "csv"], 0),
        (["sql", "FROM valuations", "--version", "1"], 0),
        (["sql", "SELECT sum(reserve) FROM history.valuations"], 0),
        (["report", "--version", "1"], 2),
        (["export", f"{out}.xlsx", "--version", "1"], 2),
        (["export", f"{out}.zip", "--version", "1", "--audit"], 2),
        (["export", f"{out}.csv", "--version", "1", "--view", "valuations"], 2),
        (["export", f"{out}.csv", "--version", "1", "--view", "policies"], 2),
        (["export", f"{out}.csv", "--version", "1", "--view", "valuation_totals"], 0),
        (["export", f"{out}.csv", "--version", "1", "--view", "purges"], 0),
        (["export", f"{out}.xlsx", "--version", "1", "--study", "rates"], 0),
    ]:
        result = published.cli(*words)
        assert (result.exit_code, "removed by purge 1" in result.output) == (code, True), words
    moved = json.loads(published.cli("diff", "1", "2", "--format", "json").stdout)
    assert {each["view"] for each in moved} == {"valuation_totals"}
    assert "removed by purge 1" in published.read("report.html")
    assert "purge" not in published.cli("sql", "FROM valuations").output


def test_the_newest_version_loses_its_records_but_keeps_its_results(published):
    reserves = published.sql("FROM valuations")
    said = purge(published, "--records")
    assert 'The results of "s" in version 2 stay' in said
    assert "book.csv is still in the workspace, and the next version will store it again" in said
    assert holders(published.root, NAME, OWN) == []
    assert (published.sql("FROM valuations"), published.sql("FROM policies")) == (reserves, [])
    for words, code in [
        (["explain", "--policy", "Kestrel1"], 0),
        (["explain", "--policy", "Kestrel1", "--cash-flows"], 1),
        (["run"], 0),
        (["plan", "--impact"], 0),
        (["export", str(published.root / "a.zip"), "--audit"], 2),
    ]:
        result = published.cli(*words)
        assert (result.exit_code, "removed by purge 1" in result.output) == (code, True), words

    published.study("rates", interest=0.04).publish()
    assert published.sql("SELECT version, count(*) FROM history.policies GROUP BY 1") == [(3, 4)]
    assert statuses(published, None)["s"] == "identical"
    assert statuses(published, 2)["s"] == "purged"
    moved = json.loads(published.cli("diff", "2", "3", "--format", "json").stdout)
    assert {each["method"] for each in moved} == {"one cause"}


def test_a_column_that_is_read_takes_the_results_that_rest_on_it(folder):
    def publish(employer):
        frame = book().with_columns(Employer=pl.lit(employer))
        folder.write("book.csv", frame.write_csv())
        valuation(folder, study={"totals_by": ["Employer"]}, ignore="others").publish()

    office(folder)
    publish("Wombatworks")
    publish("Another")
    said = purge(folder, "--column", "Employer")
    assert 'still has "Employer", which a study reads' in said
    assert holders(folder.root, "Wombatworks") == []
    assert statuses(folder, 1)["s"] == "purged"
    purge(folder, "--column", "Surname")  # though no study can now read the file
    assert holders(folder.root, NAME, OWN) == []
    assert holders(folder.root, STREET, OWN) == [FILE_NAME]
    assert statuses(folder, 2)["s"] == "purged"


def test_diff_does_not_take_purged_cells_for_changed_ones(published):
    assert GONE in published.cli("diff", "1", "2", "--inputs").stdout
    purge(published, "--column", "benefit", "--version", "1")
    shown = published.cli("diff", "1", "2", "--inputs")
    assert ("not stored" in shown.stdout, "removed by purge 1" in shown.stderr) == (False, True)


def test_a_column_takes_no_results_of_a_version_that_did_not_read_it(folder):
    office(folder).write("book.csv", book().write_csv())
    for study in ({"totals_by": ["Surname"]}, {}, {"interest": 0.02}):
        valuation(folder, study=study, ignore="others").publish()
    assert "version 3 stay" not in purge(folder, "--column", "Surname")
    assert holders(folder.root, NAME, OWN) == []
    assert [statuses(folder, number)["s"] for number in (1, 2)] == ["purged", "identical"]


def test_a_warning_loses_the_title_that_it_quoted_and_keeps_its_doubt(folder):
    text = f"{NAME}, amounts in thousands\n\n{book().write_csv()}".replace(",", " -", 1)
    valuation(office(folder).write("book.csv", text), ignore="others").publish()
    assert NAME in folder.column("SELECT warnings[1] FROM versions")[0]
    purge(folder, "--unread-columns")
    assert holders(folder.root, NAME, OWN) == []
    (warning,) = folder.column("SELECT warnings[1] FROM versions")
    assert warning.startswith("book.csv, row 1: this row suggests a scale.")
    assert statuses(folder, 1)["s"] == "identical"


def test_it_says_if_the_same_file_stays_under_another_name(published):
    valuation(published.write("old.csv", book().write_csv()), table="old.csv").publish()
    said = purge(published, "--records", "--file", "book.csv")
    assert "old.csv, in version 3, is the same file as book.csv, and stays." in said


def test_a_total_that_stays_is_explained_after_its_result_is_calculated_again(published):
    purge(published, "--records", "--version", "1")
    published.write("book.csv", book().write_csv()).publish()
    (figure,) = published.column("SELECT figure_id FROM valuation_totals")
    assert "sources are those of version 1" in (
        published.cli("explain", figure, "--version", "1").stdout
    )


def test_a_warning_that_quotes_a_cell_goes_with_it(folder):
    text = book().write_csv() + f"Sum {NAME},Z,40,healthy,1000,100,\n"
    valuation(office(folder).write("book.csv", text), ignore="others").publish()
    folder.cli("report")
    assert holders(folder.root, f"Sum {NAME}", OWN) == ["report.html", FILE_NAME]
    seal = folder.column("SELECT seal FROM versions")
    purge(folder, "--unread-columns")
    assert holders(folder.root, NAME, OWN) == []
    assert folder.column("SELECT seal FROM versions") == seal
    assert statuses(folder, 1)["s"] == "identical"
    assert "sealed again" in folder.cli("verify").stdout


def test_a_purged_result_is_calculated_afresh_and_never_reused(folder, calculated):
    folder.standard().study(interest=None, grid={"interest": [0.03, 0.04]}).publish()
    first = folder.sql("FROM premiums")
    folder.study(interest=0.05).publish()
    purge(folder, "--results")
    assert folder.column("SELECT DISTINCT version FROM history.premiums") == [2]
    assert statuses(folder, 1)["s"] == "purged"
    assert "No figure has moved" not in folder.cli("diff", "1", "2").stdout
    calculated.clear()
    folder.study(interest=None, grid={"interest": [0.03, 0.04]}).publish()
    assert (len(calculated), folder.sql("FROM premiums")) == (2, first)
    assert folder.column("SELECT DISTINCT version FROM history.premiums ORDER BY 1") == [2, 3]
    figure = folder.column("SELECT figure_id FROM premiums")[0]
    assert "It is current" in folder.cli("explain", figure).stdout
    assert statuses(folder, None)["s"] == "identical"
    assert folder.publish() is None


def test_pieces_that_a_later_version_shares_stay_and_the_purged_one_shows_none(folder):
    valuation(office(folder).write("book.csv", book(4000).write_csv()), ignore="others").publish()
    folder.write("book.csv", book(3999, first=1).write_csv()).publish()
    purge(folder, "--records", "--version", "1")
    for view in ("valuations", "policies"):
        assert folder.sql(f"SELECT version, count(*) FROM history.{view} GROUP BY 1") == [(2, 3999)]
    assert holders(folder.root, GONE) == []
    assert statuses(folder, None)["s"] == "identical"


def test_an_approved_version_is_spared_until_it_is_included(published):
    published.cli("approve", "1")
    said = purge(published, "--records", "--results")
    assert "Version 1 is approved and spared, and still holds book.csv, and results." in said
    assert statuses(published, 1) == {"seals": "intact", "rates": "identical", "s": "identical"}
    said = purge(published, "--records", "--results", "--include-approved")
    assert '"rates"' in said
    assert holders(published.root, GONE) == []
    assert published.sql("FROM approved.valuations") == []
    assert published.sql("FROM approved.premiums") == published.sql("FROM premiums")
    assert "removed by purge 2" in published.cli("sql", "FROM approved.valuations").stderr
    assert statuses(published, None)["seals"] == "intact"


@pytest.mark.parametrize("flag", ["--records", "--results"])
def test_a_movement_from_a_purged_version_is_warned_of_and_then_refused(folder, flag):
    valuation(office(folder).write("book.csv", book().write_csv()), "close").publish()
    later = book(4, first=1).with_columns(pl.col("age") + 0.25).write_csv()
    valuation(folder.write("book.csv", later), "close", day=date(2027, 3, 31))
    movement(folder, opening={"study": "close", "version": 1}).publish()
    purge(folder, "--unread-columns")
    assert (folder.publish(), statuses(folder, 2)["s"]) == (None, "identical")
    said = purge(folder, flag, "--version", "1")
    assert 'The study "s" starts from version 1' in said
    assert ('The results of "s" in version 2 stay' in said) == (flag == "--records")
    assert "removed by purge 2" in folder.problems()[0]
    assert statuses(folder, 2) == {
        "seals": "intact",
        "purge 1": "purged",
        "close": "identical",
        "s": "purged",
    }


def test_leftover_copies_go_and_other_peoples_stay(published, temporary, tmp_path_factory):
    warehouse = published.root / FILE_NAME
    other = Folder(tmp_path_factory.mktemp("other")).standard()
    other.publish()
    for ending in ("next", "packed", "next-1a2b3c4d/draft.duckdb", "unpublished-20270101T000000-1"):
        published.write(f"{FILE_NAME}.{ending}", warehouse.read_bytes())
    for name in ("next.wal", "wal.20270101T000000"):
        published.write(f"{FILE_NAME}.{name}", NAME)
    published.write(".sojourn/batches/a/b.npz", NAME).write(".sojourn-1a.part", NAME)
    for name, source in (("sojourn-ours", warehouse), ("sojourn-other", other.root / FILE_NAME)):
        (temporary / name).mkdir()
        shutil.copyfile(source, temporary / name / FILE_NAME)
    purge(published, "--unread-columns")
    assert holders(published.root, NAME, OWN) == []
    assert [path.name for path in temporary.iterdir()] == ["sojourn-other"]


def test_no_free_block_keeps_what_was_purged(published):
    """Short ids are stored uncompressed, so the file's own bytes show them."""
    assert GONE.encode() in (published.root / FILE_NAME).read_bytes()
    purge(published, "--records", "--version", "1")
    assert GONE.encode() not in (published.root / FILE_NAME).read_bytes()


def test_prefects_records_lose_what_they_quoted_and_still_serve(served_before):
    folder, text = served_before, book().write_csv() + f"Sum {NAME},Z,40,healthy,1000,100,\n"
    valuation(folder.write("book.csv", text), "book")
    assert folder.command("run").returncode == 0
    assert any(name.startswith(".sojourn/prefect/") for name in holders(folder.root, NAME))
    purge(folder, "--unread-columns")
    assert holders(folder.root, NAME, OWN) == []
    valuation(folder, "book", store="used columns")
    assert "Published version 2" in folder.command("run").stdout
    assert holders(folder.root, NAME, OWN) == []
