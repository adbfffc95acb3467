"""The products of the policies in one file, and what each policy takes from its own."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from sojourn.model.lineage import Recording, recording
from sojourn.model.product import Product
from sojourn.reading.records.distinct_rows import distinct_rows, relabelled


@dataclass(frozen=True, eq=False)
class PolicyProducts:
    """What is read from each product is kept apart in `reads`, for only its policies to cite."""

    by_name: Mapping[str, Product]  # some policy has each
    names: pl.Series | None = None  # each policy's, as an Enum; None if there is only one
    reads: dict[str, Recording] = field(default_factory=lambda: defaultdict(Recording))

    def __iter__(self) -> Iterator[Product]:
        return iter(self.by_name.values())

    def reading(self, name: str) -> AbstractContextManager[Recording]:
        return recording(self.reads[name])

    @property
    def column(self) -> pl.Expr:
        if self.names is None:
            return pl.lit(next(iter(self.by_name)), pl.Enum(list(self.by_name)))
        return pl.lit(self.names)

    def each(
        self,
        read: Callable[[Product], Any],
        dtype: Any = pl.Float64,
        where: pl.Series | None = None,
    ) -> pl.Expr:
        """For each policy, or at least `where` it is needed: what `read` gives for its product."""
        needed = list(self.by_name)
        if self.names is not None and where is not None:
            needed = self.names.filter(where).unique().to_list()
        values = {}
        for name in needed:
            with self.reading(name):
                values[name] = read(self.by_name[name])
        if self.names is None or len(set(values.values())) == 1:
            return pl.lit(values[needed[0]], dtype)
        return pl.lit(relabelled(self.names, values.get, dtype))

    def holds(self, test: Callable[[str, Any], bool], values: pl.Series) -> pl.Series:
        """For each policy, the `test` of its product's name and its own value."""
        names = [] if self.names is None else [self.names]
        distinct, answers = distinct_rows([values, *names], len(values)), []
        for first in distinct.firsts.tolist():
            name = names[0][first] if names else next(iter(self.by_name))
            with self.reading(name):
                answers.append(test(name, values[first]))
        return distinct.spread(pl.Series(answers, dtype=pl.Boolean))
