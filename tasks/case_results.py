"""What some of a study's cases gave, whether they have just been calculated or were stored."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from sojourn.model.lineage import Read, Recording

READ_TYPES: dict[str, Any] = {
    "case_no": pl.Int64,
    "key": pl.String,
    "age_from": pl.Float64,
    "age_to": pl.Float64,
    "lag": pl.Float64,
    "at_entry": pl.Boolean,
    "scopes": pl.List(pl.String),
}


@dataclass(frozen=True, eq=False)
class CaseReads:
    """What some cases read: as it was recorded for each case number, or as `table` gives it."""

    recorded: Mapping[int, Recording] | pl.DataFrame

    @cached_property
    def table(self) -> pl.DataFrame:
        """A row for each `Read` of each case."""
        if isinstance(self.recorded, pl.DataFrame):
            return self.recorded
        places: dict[Read, int] = {}  # most cases read the same things
        rows = [
            [places.setdefault(read, len(places)) for read in record.reads()]
            for record in self.recorded.values()
        ]
        columns = ([read[index] for read in places] for index in range(len(Read._fields)))
        distinct = pl.DataFrame(
            [
                pl.Series(name, values, READ_TYPES[name])
                for name, values in zip(Read._fields, columns, strict=True)
            ]
        )
        case_no = np.repeat(list(self.recorded), [len(each) for each in rows])
        which = pl.Series([place for each in rows for place in each], dtype=pl.UInt32)
        return distinct[which].insert_column(0, pl.Series("case_no", case_no, pl.Int64))

    def keys_by_case(self) -> Mapping[int, Collection[str]]:
        """The sources that each case read."""
        if isinstance(self.recorded, pl.DataFrame):
            return dict(self.recorded.group_by("case_no").agg("key").iter_rows())
        return {number: record.all_keys() for number, record in self.recorded.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        """A recording holds whole tables' sources, which another process does not need."""
        return CaseReads, (self.table,)


@dataclass(frozen=True, eq=False)
class CaseResults:
    tables: dict[str, pl.DataFrame]  # by view, with the columns of `result_types`
    lineage: CaseReads
    problems: dict[int, list[str]] = field(default_factory=dict)  # by case, with its input
    # For each case that was taken from the warehouse, the version that calculated it.
    calculated_in: Mapping[int, int] = field(default_factory=dict)
