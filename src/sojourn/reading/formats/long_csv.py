"""Reads the body of a long, regular file of delimited text with Polars, many times as fast."""

import polars as pl

from sojourn.reading.cells.names import tidy

_UNTIDY = r"[^ -~]|  "


def regular_body(text: str, separator: str, width: int) -> pl.DataFrame | None:
    """A row of text for each line; or None unless every line is one row of `width` cells."""
    if f'{separator} "' in text or text.startswith(' "') or '\n "' in text:
        return None
    content = text.rstrip("\n").encode()
    schema = {str(index): pl.String for index in range(width)}
    try:
        frame = pl.read_csv(content, has_header=False, separator=separator, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    quoted = 0
    if b'"' in content:
        within = pl.sum_horizontal(pl.all().str.count_matches(separator, literal=True).sum())
        quoted = frame.select(within).item()
    lines = content.count(b"\n") + 1
    if len(frame) != lines or content.count(separator.encode()) - quoted != lines * (width - 1):
        return None
    if content.isascii() and b"  " not in content and (separator == "\t" or b"\t" not in content):
        return frame
    return pl.DataFrame([_tidied(column) for column in frame])


def _tidied(column: pl.Series) -> pl.Series:
    odd = column.filter(column.str.contains(_UNTIDY)).unique().to_list()
    return column.replace(odd, list(map(tidy, odd))) if odd else column
