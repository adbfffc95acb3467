"""Where a table is cut into pieces, and the hash of each piece.

Any change to the bytes that are hashed would break the seals of every existing warehouse. Where
the cuts fall matters only to how much is shared.
"""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Bounds = NDArray[np.int64]  # the first row of each piece, and then the number of rows

_LEAST_ROWS = 256
_MEAN_ROWS = 768  # beyond the least
_MOST_ROWS = 8192


def piece_bounds(keys: pa.Table) -> Bounds:
    """A piece starts at a row whose keys' hash says so, wherever in the table that row stands."""
    import polars as pl

    count, bounds = len(keys), [0]
    if count > _LEAST_ROWS:
        hashes = pl.DataFrame(keys).hash_rows().to_numpy()
        for row in [*np.flatnonzero(hashes % _MEAN_ROWS == 0).tolist(), count]:
            while row - bounds[-1] > _MOST_ROWS:
                bounds.append(bounds[-1] + _MOST_ROWS)
            if row - bounds[-1] >= _LEAST_ROWS and row < count:
                bounds.append(row)
    return np.array([*bounds, count] if count else [0], np.int64)


def piece_hashes(name: str, table: pa.Table, bounds: Bounds) -> list[bytes]:
    """The SHA-256 of each piece of a table. A column that is null throughout counts for nothing."""
    hashes = [hashlib.sha256() for _ in bounds[1:]]
    for column in sorted(table.column_names):
        if table[column].null_count == len(table):
            continue
        values = table[column].combine_chunks()
        is_null = values.is_null().to_numpy(zero_copy_only=False)
        counts = np.add.reduceat(~is_null, bounds[:-1], dtype=np.int64).tolist()
        streams = [(data.data, ends.tolist()) for data, ends in _streams(values, bounds)]
        for piece, (start, end) in enumerate(pairwise(bounds.tolist())):
            if counts[piece]:
                hashes[piece].update(f"{name}.{column} {end - start};".encode())
                for data, ends in streams:
                    hashes[piece].update(data[ends[piece] : ends[piece + 1]])
    return [each.digest() for each in hashes]


def joined_hashes(of_tables: Sequence[Sequence[bytes]]) -> list[str]:
    """One hash for each piece, from those of its rows in each table."""
    return [hashlib.sha256(b"".join(each)).hexdigest() for each in zip(*of_tables, strict=True)]


def _streams(values: pa.Array, bounds: Bounds) -> Iterator[tuple[NDArray[np.generic], Bounds]]:
    """A column as arrays that are the same on any machine, each with the pieces' bounds in it."""
    is_null = values.is_null().to_numpy(zero_copy_only=False)
    yield is_null.view(np.uint8), bounds
    if values.null_count:
        values, bounds = values.drop_null(), _starts(~is_null)[bounds]
    if not len(values):
        return
    if isinstance(values, pa.ListArray | pa.LargeListArray):
        lengths = pc.list_value_length(values).to_numpy()
        yield lengths.astype("<i4"), bounds
        yield from _streams(values.flatten(), _starts(lengths)[bounds])
    elif pa.types.is_floating(values.type):
        yield (values.to_numpy() + 0.0).astype("<f8", copy=False), bounds  # -0 may be stored as 0
    elif pa.types.is_primitive(values.type):
        days = values.cast(pa.int32()) if pa.types.is_date32(values.type) else values
        yield days.cast(pa.int64()).to_numpy().astype("<i8", copy=False), bounds
    else:
        values = values.cast(pa.large_binary())
        _, offsets, text = (buffer or b"" for buffer in values.buffers())
        ends = np.frombuffer(offsets, np.int64)[values.offset :][: len(values) + 1]
        yield np.diff(ends).astype("<i4"), bounds
        yield np.frombuffer(text, np.uint8), ends[bounds]


def _starts(lengths: NDArray[np.generic]) -> Bounds:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
