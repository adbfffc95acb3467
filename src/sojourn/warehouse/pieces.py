"""Rows of results and of inputs, stored in pieces of about a thousand that versions share.

A piece is known by the hash of its rows. It holds nothing that says where it stands: its rows count
from 0, and its rows of a file from the first of them. So an inserted row alters only one piece.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sojourn.model.views import FILE_ROW
from sojourn.warehouse.connection import Connection, identifier, insert, rows, template
from sojourn.warehouse.piece_hashes import Bounds, joined_hashes, piece_bounds, piece_hashes
from sojourn.warehouse.stored_bytes import piece_queries

FIGURE_ROWS = "store.figure_rows"
_FILE_ROWS = ("file_row", FILE_ROW)
_PIECES_AT_ONCE = 256
_WIDEST_GAP = 120  # pieces, which is about one of DuckDB's row groups


class StoredPiece(NamedTuple):
    """A piece, and where it stands in the table that was cut."""

    piece_id: int
    sha256: str
    row_offset: int
    row_count: int
    file_row_offset: int


def tables_of(schema: str, name: str) -> list[str]:
    """The tables that hold a piece: for a result, its view's and then that of all figures."""
    return [f"{schema}.{identifier(name)}", *([FIGURE_ROWS] if schema == "results" else [])]


def store_pieces(
    connection: Connection, tables: Mapping[str, pa.Table], keys: pa.Table
) -> list[StoredPiece]:
    """Cut tables that have the same rows where `keys` says, and add the pieces that are new.

    The caller must list them in the store before it calls this again.
    """
    if not len(keys):
        return []
    bounds = piece_bounds(keys)
    counts, offsets = np.diff(bounds), _file_row_offsets(tables.values(), bounds)
    laid_out = {
        name: _laid_out(connection, name, table, bounds, offsets) for name, table in tables.items()
    }
    hashes = joined_hashes([piece_hashes(name, table, bounds) for name, table in laid_out.items()])
    known = dict(rows(connection, "known_pieces", hashes=hashes))
    # A piece that has been altered is not passed on to a new result.
    held = stored_hashes(connection, list(tables), known.values())
    ids = {sha256: number for sha256, number in known.items() if held.get(number) == sha256}
    ((last,),) = rows(connection, "last_piece_id")
    is_new = np.zeros(len(hashes), bool)
    for piece, sha256 in enumerate(hashes):
        if sha256 not in ids:
            last += 1
            ids[sha256], is_new[piece] = last, True
    numbers = [ids[sha256] for sha256 in hashes]
    for name, table in laid_out.items():
        numbered = table.append_column("piece_id", pa.array(np.repeat(numbers, counts)))
        new_rows = numbered if is_new.all() else numbered.filter(np.repeat(is_new, counts))
        insert(connection, name, new_rows)
    places = bounds[:-1].tolist(), counts.tolist(), offsets.tolist()
    return list(map(StoredPiece, numbers, hashes, *places))


def stored_hashes(
    connection: Connection, tables: Sequence[str], ids: Collection[int]
) -> dict[int, str]:
    """The hash that each piece's rows give now. One that lacks rows in any table is left out."""
    of_tables: list[dict[int, bytes]] = []
    for name in tables:
        of_tables.append({})
        for query in piece_queries(name, ids, _WIDEST_GAP, _PIECES_AT_ONCE):
            table = connection.sql(query).to_arrow_table()
            steps, row_steps = (np.diff(table[key].to_numpy()) for key in ("piece_id", "row_no"))
            if not ((steps > 0) | ((steps == 0) & (row_steps > 0))).all():
                table = table.sort_by([("piece_id", "ascending"), ("row_no", "ascending")])
            numbers, starts = np.unique(table["piece_id"].to_numpy(), return_index=True)
            bounds = np.append(starts, len(table))
            hashes = piece_hashes(name, table.drop_columns("piece_id"), bounds)
            of_tables[-1].update(zip(numbers.tolist(), hashes, strict=True))
    whole = [number for number in ids if all(number in each for each in of_tables)]
    joined = joined_hashes([[each[number] for number in whole] for each in of_tables])
    return dict(zip(whole, joined, strict=True))


def with_altered_pieces(
    connection: Connection, parts: Collection[tuple[str, int]]
) -> set[tuple[str, int]]:
    """Those of these results and inputs that list a piece whose rows do not give its hash."""
    results, inputs = ([n for kind, n in parts if kind == each] for each in ("result", "input"))
    listed = defaultdict(list)
    for kind, number, schema, name, piece_id, sha256 in rows(
        connection, "listed_pieces", results=results, inputs=inputs
    ):
        listed[schema, name].append(((kind, number), piece_id, sha256))
    altered = set()
    for table, pieces in listed.items():
        try:
            held = stored_hashes(connection, tables_of(*table), {each[1] for each in pieces})
        except duckdb.CatalogException:  # the table has been dropped
            held = {}
        altered |= {part for part, piece_id, sha256 in pieces if held.get(piece_id) != sha256}
    return altered


def _file_row_offsets(tables: Collection[pa.Table], bounds: Bounds) -> Bounds:
    """For each piece, its first row's place in its file of records, or 0."""
    for table in tables:
        for column in (name for name in _FILE_ROWS if name in table.column_names):
            firsts = table[column].take(bounds[:-1]).cast(pa.int64()).fill_null(0)
            return np.asarray(firsts.to_numpy(), np.int64)
    return np.zeros(len(bounds) - 1, np.int64)


def _laid_out(
    connection: Connection, name: str, table: pa.Table, bounds: Bounds, offsets: Bounds
) -> pa.Table:
    """The rows as they are stored, in the stored types, so that they read back to the same hash."""
    stored = connection.sql(template("no_rows", table=name)).to_arrow_table().schema
    counts = np.diff(bounds)
    columns = {"row_no": pa.array(np.arange(len(table)) - np.repeat(bounds[:-1], counts))}
    for column, values in zip(table.column_names, table.columns, strict=True):
        stored_type = stored.field(column).type
        is_text = pa.types.is_string(stored_type)
        columns[column] = values.cast(pa.large_string() if is_text else stored_type)
        if column in _FILE_ROWS:
            columns[column] = pc.subtract(columns[column], pa.array(np.repeat(offsets, counts)))
    return pa.table(columns)
