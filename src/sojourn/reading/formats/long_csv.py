"""Reads the body of a long, regular file of delimited text with Polars, many times as fast.

The file's bytes are never copied, and a column is held as text only if nothing smaller will do.
"""

import io
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from sojourn.reading.cells.names import tidy

# How a column is best held: as numbers, or as text with few values. Any other is plain text.
Form = Literal["numbers", "labels"]

_UNTIDY = r"[^ -~]|  "
_BYTES_AT_ONCE = 1 << 18  # which stay in the processor's cache
_DTYPES = {"numbers": pl.Float64, "labels": pl.Categorical, None: pl.String}


@dataclass(frozen=True, eq=False)
class LongBody:
    """The lines of `content`, in UTF-8, from the one numbered `first_line` to the end."""

    content: bytes
    first_line: int
    separator: str
    width: int

    @cached_property
    def _span(self) -> tuple[int, int]:
        """The positions of its bytes, without the last line's end."""
        start, end = 0, len(self.content)
        for _ in range(self.first_line - 1):
            start = self.content.index(b"\n", start) + 1
        while end > start and self.content[end - 1] in b"\r\n":
            end -= 1
        return start, end

    @cached_property
    def lines(self) -> int:
        return self._count("\n") + 1

    def regular(self, forms: Mapping[int, Form]) -> pl.DataFrame | None:
        """A row for each line; or None unless every line is one row of `width` cells.

        Columns of labels are Enums. Those of numbers are Float64 if every cell of them all is empty
        or a finite number as a program would write it. All text is tidy, and may be null for "".
        """
        start, end = self._span
        is_quoted = self._has('"')
        if is_quoted and self._has(" "):
            spaced = (f'{self.separator} "', '\n "')
            if any(map(self._has, spaced)) or self.content.startswith(b' "', start, end):
                return None
        columns = self._columns(forms)
        if "numbers" in forms.values() and (columns is None or not all(map(_is_finite, columns))):
            columns = self._columns({at: form for at, form in forms.items() if form != "numbers"})
        if columns is None or len(columns[0]) != self.lines:
            return None
        texts = (each for each in columns if is_quoted and not each.dtype.is_numeric())
        quoted = sum(_count_within(each, self.separator) for each in texts)
        if self._count(self.separator) - quoted != self.lines * (self.width - 1):
            return None
        for position in range(self.width):  # one by one, so that only one is ever held twice
            columns[position] = self._tidied(columns[position]).rechunk()
        return pl.DataFrame(columns)

    def text(self, column: int) -> pl.Series:
        """One column of a `regular` body, read again as text."""
        return self._tidied(self._read({}, [column]).to_series())

    @property
    def lines_above(self) -> bytes:
        return self.content[: self._span[0]]

    def with_filled(self, columns: Collection[int], text: str) -> bytes:
        """The lines of a `regular` body, with `text` in each cell of some columns."""
        others = [column for column in range(self.width) if column not in columns]
        frame = self._read({}, others or [0]).with_columns(
            pl.lit(text).alias(str(column)) for column in columns
        )
        lines = io.BytesIO()
        frame.select(map(str, range(self.width))).write_csv(
            lines, include_header=False, separator=self.separator
        )
        return lines.getvalue()

    @property
    def last_row(self) -> list[str]:
        start, end = self._span
        line = self.content[max(start, self.content.rfind(b"\n", start, end) + 1) : end]
        last = LongBody(line, 1, self.separator, self.width)._read({})
        return [tidy(cell or "") for cell in last.row(0)]

    def _read(self, forms: Mapping[int, Form], columns: list[int] | None = None) -> pl.DataFrame:
        frame = pl.read_csv(
            self.content,
            has_header=False,
            separator=self.separator,
            skip_lines=self.first_line - 1,
            schema={str(at): _DTYPES[forms.get(at)] for at in range(self.width)},
            columns=columns,
        )
        blank_lines = self.content.count(b"\n", self._span[1] + 1 + self._has_return)
        return frame.head(len(frame) - blank_lines)

    @property
    def _has_return(self) -> bool:
        return self.content.startswith(b"\r", self._span[1])

    def _columns(self, forms: Mapping[int, Form]) -> list[pl.Series] | None:
        try:
            return self._read(forms).get_columns()
        except pl.exceptions.PolarsError:
            return None

    def _has(self, text: str) -> bool:
        return self.content.find(text.encode(), *self._span) >= 0

    def _count(self, character: str) -> int:
        start, end = self._span
        codes, code = np.frombuffer(self.content, np.uint8)[:end], ord(character)
        parts = (codes[at : at + _BYTES_AT_ONCE] for at in range(start, end, _BYTES_AT_ONCE))
        return int(sum(np.count_nonzero(part == code) for part in parts))

    @cached_property
    def _is_tidy(self) -> bool:
        """As a whole, but for single spaces at the ends of cells."""
        has_tabs = self.separator != "\t" and self._has("\t")
        return self.content.isascii() and not (has_tabs or (self._has(" ") and self._has("  ")))

    def _tidied(self, column: pl.Series) -> pl.Series:
        if column.dtype.is_numeric():
            return column
        if column.dtype == pl.Categorical:
            return self._as_enum(column)
        if not self._is_tidy:
            odd = column.filter(column.str.contains(_UNTIDY)).unique().to_list()
            column = column.replace(odd, list(map(tidy, odd))) if odd else column
        is_padded = (
            self._has(" ") and (column.str.starts_with(" ") | column.str.ends_with(" ")).any()
        )
        return column.str.strip_chars() if is_padded or not self._is_tidy else column

    def _as_enum(self, column: pl.Series) -> pl.Series:
        distinct = column.unique().drop_nulls()
        cells = self._tidied(distinct.cast(pl.String))
        codes = distinct.to_physical().to_numpy()
        labels = pl.Enum(cells.unique().sort())
        by_code = pl.repeat(None, int(codes.max(initial=0)) + 1, dtype=pl.UInt32, eager=True)
        by_code.scatter(codes, cells.cast(labels).to_physical().cast(pl.UInt32))
        meanings = pl.Series([*labels.categories, None], dtype=labels).gather(by_code)
        return meanings.gather(column.to_physical()).alias(column.name)


def _is_finite(column: pl.Series) -> bool:
    return not column.dtype.is_numeric() or bool(column.is_finite().all())


def _count_within(column: pl.Series, separator: str) -> int:
    counts = column.cast(pl.String).str.count_matches(separator, literal=True)
    return int(counts.sum())
