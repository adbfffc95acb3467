"""A Parquet file as rows of text. Its first record is row 1."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.reading.cells.names import tidy
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Sheet
from sojourn.reading.formats.typed_cells import cell_text


def read_parquet(file: InputFile) -> Sheet:
    """Its column names as row 0, and then its records. Sizes are checked before it is unpacked."""
    try:
        metadata = pq.read_metadata(pa.BufferReader(file.content))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        count = max(metadata.num_rows, sum(group.num_rows for group in groups))
        limits.ROWS.check(count, file.path)
        limits.COLUMNS.check(metadata.num_columns, file.path)
        limits.CELLS.check(count * metadata.num_columns, file.path)
        limits.UNPACKED_BYTES.check(sum(group.total_byte_size for group in groups), file.path)
        schema = metadata.schema.to_arrow_schema()
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            raise InputError(
                f'{file.path}: the column "{nested[0]}" holds lists or records. Leave it out.'
            )
        # As a dictionary, a long string that many rows share is held once.
        table = pq.ParquetFile(pa.BufferReader(file.content), read_dictionary=schema.names).read()
        columns = [_texts(column) for column in table.columns]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{file.path}: unreadable Parquet ({reason}). Save it again.") from None
    rows = enumerate(map(list, zip(*columns, strict=True)), start=1)
    header = list(map(tidy, table.column_names))
    return Sheet(None, [(number, cells) for number, cells in [(0, header), *rows] if any(cells)])


def _texts(column: Any) -> list[str]:
    cells: list[str] = []
    for chunk in column.chunks:
        coded = chunk if pa.types.is_dictionary(chunk.type) else pc.dictionary_encode(chunk)
        values = coded.dictionary
        if pa.types.is_float32(values.type):  # as it was typed: 0.1, and not 0.10000000149
            values = values.cast(pa.string()).cast(pa.float64())
        texts = [*(tidy(cell_text(value)) for value in values.to_pylist()), ""]
        cells += map(texts.__getitem__, coded.indices.cast(pa.int64()).fill_null(-1).to_pylist())
    return cells
