"""The groups of policies that a valuation's totals and projections are for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from sojourn.model.settings import display
from sojourn.model.units import Array
from sojourn.reading.records.distinct_rows import distinct_rows
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.settings import Valuation

# A grouping with more rows than this, over all its stresses, is left out of `group_projections`.
MOST_PROJECTED_ROWS = 2_000_000


class Grouping(NamedTuple):
    name: str
    labels: list[str]
    group: NDArray[Any]  # of each policy

    def sums(self, values: ArrayLike) -> Array:
        if len(self.labels) == 1:
            return np.array([np.asarray(values).sum()])
        return np.asarray(np.bincount(self.group, np.asarray(values)), np.float64)

    def projected_rows(self, case: Valuation, periods: int) -> int:
        return len(self.labels) * periods * (1 + len(case.references.stresses))

    def is_projected(self, case: Valuation, periods: int) -> bool:
        return len(self.labels) == 1 or self.projected_rows(case, periods) <= MOST_PROJECTED_ROWS


def groupings(case: Valuation, portfolio: Portfolio) -> list[Grouping]:
    """That of all the policies is the first."""
    everyone = Grouping("all", ["all"], np.zeros(len(portfolio.frame), np.uint8))
    crossings = dict.fromkeys(tuple(names) for names in case.settings.totals_by if names)
    return [
        everyone,
        *(
            _grouping(names, [portfolio.compact_column(name) for name in names])
            for names in crossings
        ),
    ]


def _grouping(names: Sequence[str], columns: Sequence[pl.Series]) -> Grouping:
    """Text that differs only in case is one value, and is labelled as it is first spelt."""
    firsts, spelling = distinct_rows(columns, len(columns[0]))
    spellings = pl.DataFrame([each[firsts].alias(str(i)) for i, each in enumerate(columns)])
    text = pl.col(pl.String, pl.Enum, pl.Categorical)
    folded = spellings.with_columns(text.cast(pl.String).str.to_lowercase().fill_null(""))
    rank = folded.select(pl.struct(pl.all()).rank("dense") - 1).to_series().to_numpy()
    rows = spellings[np.unique(rank, return_index=True)[1]].rows()
    labels = [", ".join("" if each is None else display(each) for each in row) for row in rows]
    group = rank.astype(np.min_scalar_type(len(labels)))[spelling.to_numpy()]
    return Grouping(", ".join(names), labels, group)
