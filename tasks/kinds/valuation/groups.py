"""The groups of policies that a valuation's totals and projections are for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.model.settings import display
from sojourn.model.units import Indices
from sojourn.tasks.kinds.valuation.portfolio import Portfolio
from sojourn.tasks.kinds.valuation.settings import Valuation

# A grouping with more rows than this, over all its stresses, is left out of `group_projections`.
MOST_PROJECTED_ROWS = 2_000_000


class Grouping(NamedTuple):
    name: str
    labels: list[str]
    group: Indices  # of each policy

    def projected_rows(self, case: Valuation, periods: int) -> int:
        return len(self.labels) * periods * (1 + len(case.references.stresses))

    def is_projected(self, case: Valuation, periods: int) -> bool:
        return len(self.labels) == 1 or self.projected_rows(case, periods) <= MOST_PROJECTED_ROWS


def groupings(case: Valuation, portfolio: Portfolio) -> list[Grouping]:
    """That of all the policies is the first."""
    everyone = Grouping("all", ["all"], np.zeros(len(portfolio.frame), np.int64))
    crossings = dict.fromkeys(tuple(names) for names in case.settings.totals_by if names)
    return [
        everyone,
        *(_grouping(names, [portfolio.column(name) for name in names]) for names in crossings),
    ]


def _grouping(names: Sequence[str], columns: Sequence[pl.Series]) -> Grouping:
    """Text that differs only in case is one value, and is labelled as it is first spelt."""
    frame = pl.DataFrame([each.alias(str(index)) for index, each in enumerate(columns)])
    spellings = frame.unique(maintain_order=True)
    text = pl.col(pl.String, pl.Enum, pl.Categorical)
    folded = spellings.with_columns(text.cast(pl.String).str.to_lowercase().fill_null(""))
    rank = folded.select(pl.struct(pl.all()).rank("dense") - 1).to_series().alias("group")
    firsts = spellings[np.unique(rank.to_numpy(), return_index=True)[1]].rows()
    labels = [", ".join("" if each is None else display(each) for each in row) for row in firsts]
    joined = frame.join(
        spellings.with_columns(rank), frame.columns, "left", nulls_equal=True, maintain_order="left"
    )
    return Grouping(", ".join(names), labels, joined["group"].to_numpy())
