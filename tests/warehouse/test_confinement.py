"""`sojourn sql` reads a user's files, and changes none."""

import os
import subprocess
import sys

import pytest

OVER_AN_INPUT = "COPY (SELECT 1) TO 'tables/rates.csv' (USE_TMP_FILE false)"
NESTED = f"WITH x AS ({OVER_AN_INPUT}) SELECT 1"


@pytest.fixture
def office(published, monkeypatch):
    monkeypatch.chdir(published.root)
    monkeypatch.setenv("HOME", str(published.root))  # where DuckDB would keep a secret
    return published.write("mine/é 1.csv", "age,weight\n30,2\n").write("mine/2.csv", "age\n40\n")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.root.rglob("*")}


@pytest.mark.parametrize(
    "query",
    [
        "COPY (SELECT 1) TO 'out.csv'",
        "WITH x AS (COPY (SELECT 1) TO 'out.csv') SELECT 1",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'out.csv'",
        "PREPARE p AS COPY (SELECT 1) TO 'out.csv'; EXECUTE p",
        NESTED,
        f"\ufeff{OVER_AN_INPUT}",
        f"EXPLAIN ANALYZE\u00a0{OVER_AN_INPUT}",
        f"SELECT 'ééé' FROM 'tables/rates.csv'; {NESTED}",
        f"FROM query($${NESTED}$$)",
        f"FROM json_execute_serialized_sql(json_serialize_sql($${NESTED}$$))",
        "COPY (SELECT 1) TO 'sojourn.duckdb' (USE_TMP_FILE false)",
        "COPY (SELECT 1) TO 'sojourn.duckdb.wal'",
        "EXPORT DATABASE 'out'",
        "ATTACH 'out.duckdb'",
        "SET enable_profiling = 'json'; SET profiling_output = 'out.json'; SELECT 1",
        "FROM 'tables/rates.csv'; SET log_query_path = 'tables/rates.csv'; SELECT 1",
        "CALL enable_logging(storage_path = 'out'); SELECT 1",
        "CREATE PERSISTENT SECRET s (TYPE http)",
        "SET enable_external_access = true",
        "RESET lock_configuration",
    ],
)
def test_no_query_writes_a_file(office, query):
    before = contents(office)
    assert office.cli("sql", query).exit_code == 2
    assert contents(office) == before


def test_duckdb_itself_creates_no_file_whatever_the_words(office, monkeypatch):
    monkeypatch.setattr("sojourn.warehouse.confinement._writing_word", lambda query: None)
    before = contents(office)
    result = office.cli("sql", "WITH x AS (COPY (FROM 'mine/2.csv') TO 'out.csv') SELECT 1")
    assert "only reads" in result.stderr
    assert contents(office) == before


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("SELECT weight FROM premiums JOIN 'mine/é 1.csv' ON age = entry_age", [(2,)]),
        ("SELECT sum(age) FROM read_csv('mine/*.csv', union_by_name = true)", [(70,)]),
        ("SELECT age FROM read_csv('{root}/mine/' || '2.csv')", [(40,)]),
        ("FROM '**/2.csv'", [(40,)]),
        ("FROM '~/mine/2.csv'", [(40,)]),
        ("CREATE TEMP TABLE t AS FROM 'mine/2.csv'; SELECT 'copy' AS \"copy\" FROM t", [("copy",)]),
        ("PIVOT 'mine/é 1.csv' ON age USING max(weight)", [(2,)]),
        ("SELECT 1 AS copy", [(1,)]),
        ("SET TimeZone = 'Asia/Tokyo'; SELECT hour(TIMESTAMPTZ '2027-01-01 00:00:00Z')", [(9,)]),
    ],
)
def test_a_query_reads_the_users_own_files_and_may_change_harmless_settings(office, query, rows):
    assert office.sql(query.format(root=office.root)) == rows


def test_a_file_is_read_with_an_earlier_version_too(office):
    query = "SELECT weight FROM premiums, 'mine/é 1.csv'"
    assert office.cli("sql", query, "--version", "1", "--format", "csv").stdout == "weight\n2\n"


def test_a_column_that_is_named_like_a_statement_is_to_be_quoted(office):
    assert 'quotes: "export"' in office.cli("sql", "SELECT age AS export FROM 'mine/2.csv'").stderr


def test_a_missing_file_is_named(office):
    assert 'no file "mine/3.csv"' in office.cli("sql", "FROM 'mine/3.csv'").stderr


@pytest.mark.slow
def test_a_query_too_large_for_memory_leaves_nothing_behind(office):
    before = contents(office)
    query = """
        SET memory_limit = '40MB'; SET threads = 1;
        SELECT count(*) FROM (SELECT md5(i::VARCHAR) FROM range(1500000) r(i) ORDER BY 1 OFFSET 1)
    """
    assert office.sql(query) == [(1_499_999,)]
    assert contents(office) == before


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_csv_has_control_characters_escaped_on_a_terminal_and_kept_in_a_file(office):
    words = ["sql", "SELECT chr(27) || '[2J' AS \"a\x07\", NULL AS b, 0.5 AS c", "--format", "csv"]
    screen, terminal = os.openpty()
    subprocess.run([sys.executable, "-m", "sojourn", *words], stdout=terminal, check=True)
    os.close(terminal)
    assert os.read(screen, 1000) == b"a\\x07,b,c\r\n\\x1b[2J,,0.5\r\n"
    os.close(screen)
    assert office.cli(*words).stdout == "a\x07,b,c\n\x1b[2J,,0.5\n"
