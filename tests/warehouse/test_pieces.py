"""Versions share the pieces that have not changed, and each still shows its own rows."""

import json
import math
import re
from itertools import pairwise

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from sojourn.warehouse.past import opened
from sojourn.warehouse.piece_hashes import piece_bounds, piece_hashes
from sojourn.warehouse.seals import alterations
from sojourn.warehouse.stored_bytes import cut_at_lines
from support.books import banded_book

HEADER = "policy_id,age,benefit,premium"


def policies(count):
    return [f"P{n:06},{30 + n % 3001 / 100},{1000 + n},{30 + n % 7}" for n in range(count)]


@pytest.fixture
def banded(folder):
    return banded_book(folder)


def publish(folder, lines, header=HEADER, keys=""):
    folder.write("tables/book.csv", "\n".join([header, *lines]) + "\n")
    settings = 'kind = "valuation"\nbasis = "b"\nproduct = "p"\ninterest = 0.04\n'
    entry = f'table = "tables/book.csv", defaults = {{ state = "healthy" }}{keys}'
    folder.write("studies/s.toml", f"{settings}policies = {{ {entry} }}\n").publish()


def edited(lines):
    """One row is inserted near the top, one is changed and one is removed."""
    lines = [*lines[:3], "NEW,40,500,20", *lines[3:-2], lines[-1]]
    lines[21] = lines[21].replace(",1020,", ",1777,")
    return lines


def input_changes(folder):
    listed = json.loads(folder.cli("diff", "1", "2", "--inputs", "--format", "json").stdout)
    return [(each["covers"], each["location"], each["before"], each["after"]) for each in listed]


@pytest.mark.parametrize("content", [b"", b"\n", b"no end", bytes(range(256)) * 9000], ids=len)
def test_a_files_pieces_make_it_up(content):
    pieces = list(cut_at_lines(content))
    assert pieces
    assert b"".join(pieces) == content


def test_an_inserted_line_leaves_the_other_pieces_of_a_file():
    lines = policies(50_000)
    before, after = (
        set(cut_at_lines("\n".join(each).encode())) for each in (lines, ["first", *lines])
    )
    assert len(before) > 15
    assert len(after - before) == 1


def test_a_pieces_hash_is_of_its_own_rows_alone():
    table = pa.table(
        {
            "id": [f"P{n}" for n in range(5000)],
            "amount": [None if n % 3 or n < 2000 else n / 7 for n in range(5000)],
            "labels": [None if n % 5 == 0 else ["a", str(n)][: n % 3] for n in range(5000)],
        }
    )
    bounds = piece_bounds(table.select(["id"]))
    alone = [
        piece_hashes("t", table[start:end], np.array([0, end - start]))[0]
        for start, end in pairwise(bounds)
    ]
    assert len(set(alone)) > 1
    assert piece_hashes("t", table, bounds) == alone


def test_unlike_cells_give_unlike_hashes():
    columns = [["ab", "c"], ["a", "bc"], ["", "abc"], [None, "abc"], ["abc", None]]
    columns += [[["a"], ["b"]], [["a", "b"], []], [1.0, 0.0], [1.0, None]]
    columns += [[math.nextafter(1.0, 2), 0.0]]
    hashes = {piece_hashes("t", pa.table({"c": each}), np.array([0, 2]))[0] for each in columns}
    assert len(hashes) == len(columns)


@pytest.mark.slow
def test_edited_rows_add_few_pieces_and_every_row_keeps_its_place(banded):
    lines = policies(20_000)
    publish(banded, lines)
    publish(banded, edited(lines))
    for table in ("results.valuations", "inputs.policies"):
        assert banded.column(f"SELECT count(*) FROM {table}") < [26_000]
    query = "SELECT * EXCLUDE (grid, factors) FROM valuations"
    assert banded.sql(query) == banded.calculate()["valuations"].rows()
    rows = "SELECT file_row FROM history.valuations WHERE policy_id = 'P010000'"
    assert banded.column(rows) == [10_002, 10_003]
    (figure,) = banded.column("SELECT figure_id FROM valuations WHERE policy_id = 'P010000'")
    explained = banded.cli("explain", figure).stdout
    assert "in row 10003:" in " ".join(explained.split())
    assert 'column "benefit", row 10003' in explained
    assert input_changes(banded) == [
        ("policy P000020", 'row 23, column "benefit"', "1020", "1777"),
        ("policy NEW", "row 5", None, "added"),
        ("policy P019998", "row 20000", None, "removed"),
    ]
    with opened(banded.root) as version:
        assert alterations(version.connection, 1, 2) == []
        book = (banded.root / "tables/book.csv").read_bytes()
        assert version.contents()["tables/book.csv"] == book


@pytest.mark.slow
def test_an_altered_piece_is_not_passed_on(banded):
    lines = policies(10_000)
    publish(banded, lines)
    path = banded.root / "sojourn.duckdb"
    path.chmod(0o644)
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE results.valuations SET reserve = 1 WHERE policy_id = 'P005000'")
        connection.execute(
            "UPDATE store.file_pieces SET content = content || '#'::BLOB "
            "WHERE contains(decode(content), 'P005000')"
        )
    publish(banded, edited(lines))
    with opened(banded.root) as version:
        assert alterations(version.connection, 2, 2) == []
        faults = " ".join(alterations(version.connection, 1, 1))
    assert "results of s" in faults
    assert "stored file tables/book.csv" in faults


@pytest.mark.slow
def test_diff_abridges_many_rows_and_needs_no_ids(banded):
    header = HEADER.partition(",")[2]
    numbered = ', numbered = "policy_id"'
    publish(banded, [f"{30 + n},1000,30" for n in range(9)], header, numbered)
    publish(banded, [f"{30 + n},{2000 if n else 1000},30" for n in range(9)], header, numbered)
    expected = [("", f'row {row}, column "benefit"', "1000", "2000") for row in range(3, 11)]
    assert input_changes(banded) == expected
    shown = " ".join(banded.cli("diff", "1", "2").stdout.split())
    assert "8 changed, 0 added, 0 removed" in shown
    assert 'row 8, column "benefit"' not in shown


@pytest.mark.slow
@pytest.mark.parametrize("is_in_grid", [False, True])
def test_diff_names_the_rows_that_are_read_and_no_others(banded, is_in_grid):
    def publish_with(statuses, premiums):
        cells = enumerate(zip(statuses.split(), premiums, strict=True))
        lines = [f"P{n},40,1000,{premium},{status}" for n, (status, premium) in cells]
        banded.write("book.csv", "\n".join([f"{HEADER},status", *lines])).publish()

    entry = {"table": "book.csv", "defaults": {"state": "healthy"}}
    entry |= {"where": {"status": "on"}, "leave_out": {"policy_id": "P4"}}
    keys = {"grid": {"policies": [entry]}} if is_in_grid else {"policies": entry}
    banded.study(kind="valuation", entry_ages=None, **keys)
    publish_with("on on off on on", [30, 30, 30, 30, 30])
    publish_with("on off on on on", [30, 30, 30, 31, 32])
    assert input_changes(banded) == [
        ("policy P3", 'row 5, column "premium"', "30", "31"),
        ("policy P2", "row 4", None, "added"),
        ("policy P1", "row 3", None, "removed"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit",
    ["UPDATE inputs.policies SET benefit = 1", "UPDATE store.input_pieces SET file_row_offset = 9"],
)
def test_an_altered_input_is_stored_afresh_and_only_once(banded, edit):
    publish(banded, policies(2))
    path = banded.root / "sojourn.duckdb"
    path.chmod(0o644)
    with duckdb.connect(path) as connection:
        connection.execute(edit)
    for interest in ("0.05", "0.04"):
        banded.write("studies/s.toml", re.sub(r"0\.0\d", interest, banded.read("studies/s.toml")))
        banded.publish()
    assert banded.sql("SELECT benefit, file_row FROM policies") == [(1000, 2), (1001, 3)]
    assert banded.column("SELECT input_id FROM store.version_inputs ORDER BY version") == [1, 2, 2]
    with opened(banded.root) as version:
        assert alterations(version.connection, 2, 3) == []
        assert "rows read from tables/book.csv" in alterations(version.connection, 1, 1)[0]
