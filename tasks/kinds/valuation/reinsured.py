"""Splits a valuation's reserves, which are net of reinsurance, into gross and ceded."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from sojourn.model.lineage import recording
from sojourn.model.units import Array
from sojourn.tasks.kind import Rows
from sojourn.tasks.kinds.valuation.groups import Grouping
from sojourn.tasks.kinds.valuation.reinsured_views import REINSURED_TOTALS, REINSURED_VALUATIONS
from sojourn.tasks.kinds.valuation.sorting import LotRows


class Cessions(NamedTuple):
    """For each row of the file. Amounts are for all its policies."""

    share: Array
    benefit: Array
    unstressed: Mapping[str, Array]  # its gross, ceded and net reserves

    @classmethod
    def of(
        cls, frame: pl.DataFrame, lots: Sequence[LotRows], unstressed: Mapping[str, Array]
    ) -> Self:
        """`unstressed` has the `reserve` and its parts. A policy that ends today cedes nothing."""
        share = np.zeros(len(frame))
        with recording():  # each lot has cited its treaty, for only its own policies
            for each in lots:
                if each.lot.product.reinsurance.can_cede:
                    share[each.rows] = each.filled(frame).ceded_share
        benefit = frame.select(pl.col("benefit") * pl.col("count")).to_series().to_numpy()
        return cls(share, benefit, _split(unstressed))

    def rows(
        self,
        stress: str,
        reserves: Mapping[str, Array],
        policy: Mapping[str, Any],
        by_group: Sequence[Grouping],
    ) -> Iterator[Rows]:
        """Under one stress. `policy` has the columns that name each row, and narrow its lineage."""
        amounts = {"benefit": self.benefit, "ceded_benefit": self.share * self.benefit}
        for name, reserve in _split(reserves).items():
            amounts[f"{name}_reserve"] = reserve
            amounts[f"{name}_change"] = reserve - self.unstressed[name]
        columns = {**policy, **amounts, "stress": stress, "ceded_share": self.share}
        yield REINSURED_VALUATIONS, columns
        for grouping in by_group:
            keys = {"stress": stress, "grouped_by": grouping.name, "group_value": grouping.labels}
            sums = {name: grouping.sums(each) for name, each in amounts.items()}
            yield REINSURED_TOTALS, {**keys, **sums}


def _split(reserves: Mapping[str, Array]) -> dict[str, Array]:
    net, ceded = reserves["reserve"], 0.0 - reserves["reinsurance"]
    return {"gross": net + ceded, "ceded": ceded, "net": net}
