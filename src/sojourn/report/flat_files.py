"""One table as a CSV or a Parquet file."""

from itertools import chain
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from sojourn.report.csv_text import as_text
from sojourn.warehouse.extracts import Extract


def write_csv(extract: Extract, path: Path) -> int:
    """Write every digit, with text guarded as by `as_text`. Return the number of rows."""
    count = 0
    with path.open("wb") as file:
        for batch in extract.batches():
            texts = (_guarded(column) for column in batch if column.dtype == pl.String)
            guarded = batch.with_columns(texts)
            guarded.columns = [str(as_text(name)) for name in batch.columns]
            guarded.write_csv(file, include_header=not count)
            count += len(batch)
    return count


def _guarded(column: pl.Series) -> pl.Series:
    changed = {text: safe for text in column.unique() if (safe := as_text(text)) != text}
    return column.replace(changed) if changed else column


def write_parquet(extract: Extract, path: Path) -> int:
    """Write the values as they are. Return the number of rows."""
    count = 0
    tables = (batch.to_arrow() for batch in extract.batches())
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write_table(table)
            count += len(table)
    return count
