"""The oldest DuckDB client that the manual promises reads every public view."""

import json
import os
import subprocess
import sys

import pytest

from support import PROJECT

OLDEST = "1.4.0"
LIBRARY = PROJECT / ".tools" / "oldest-duckdb"

# Each view's columns with their comments, and each column's count, least and greatest value.
READER = """
import json, sys, duckdb

connection = duckdb.connect(sys.argv[1], read_only=True)
connection.execute('SET enable_progress_bar = false')
views = connection.execute('''
    SELECT schema_name, view_name FROM duckdb_views()
    WHERE NOT internal AND schema_name IN ('main', 'history', 'approved')
''').fetchall()
summaries = {}
for schema, view in views:
    query = f'SELECT count(COLUMNS(*)), min(COLUMNS(*)), max(COLUMNS(*)) FROM {schema}."{view}"'
    summaries[f"{schema}.{view}"] = connection.execute(query).fetchall()[0]
comments = connection.execute('''
    SELECT table_name, column_name, comment FROM duckdb_columns()
    WHERE NOT internal AND schema_name = 'main' ORDER BY ALL
''').fetchall()
print(json.dumps([duckdb.__version__, summaries, comments], default=str))
"""

pytestmark = pytest.mark.skipif(
    not LIBRARY.is_dir(), reason=f"needs DuckDB {OLDEST}, which `make test` installs"
)


def read_by_client(folder, **environment):
    command = [sys.executable, "-c", READER, str(folder.root / "sojourn.duckdb")]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=str)


def assert_read_alike(folder):
    version, summaries, comments = read_by_client(folder, PYTHONPATH=str(LIBRARY))
    _, expected, expected_comments = read_by_client(folder)
    assert version == OLDEST
    assert all(expected[f"main.{view}"][0] for view in ("lineage", "intensities", "premiums"))
    assert summaries == expected
    assert comments == expected_comments


@pytest.mark.slow
def test_a_new_warehouse(published):
    assert published.cli("approve", "1").exit_code == 0
    assert_read_alike(published)


def test_the_example(example):
    assert_read_alike(example)


def test_a_released_warehouse_at_its_next_version(upgraded):
    assert_read_alike(upgraded)
