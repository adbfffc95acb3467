"""How a rate book moved as a whole: by each factor's level, by age, and over the mix of business.

A cell is one entry age of one case. A view may put each in a `mix`, with a `weight`.
With a weight w and a figure x for each cell, the mix has

    M(w, x) = Σ w x / Σ w.

A margin's weights are also times the value of the cell's premiums. With 0 for the earlier version
and 1 for the later, the movement of M is split as `diff` splits any other between two causes:

    due to rates = (M(w₀, x₁) − M(w₀, x₀) + M(w₁, x₁) − M(w₁, x₀)) / 2,    due to mix = the rest.

A cell that only one version has keeps its figure and has no weight in the other, so it is a change
in the mix. Only the cells that both have count in anything else.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from sojourn.model.views import View
from sojourn.report.book_changes import ALL, MIX, BookChange, BookRow
from sojourn.report.wording import counted
from sojourn.tasks.audit.sides import ROUNDING, ComparedStudy

_PREMIUMS = ("premium", "gross_premium", "net_premium")  # whose changes are relative
_MEASURES = (*_PREMIUMS, "npv", "margin")
_FURTHER_WEIGHT = {"margin": "premium_value"}
_FEW_CELLS = 6  # so few can be read one by one
_MOST_AGES, _BAND_YEARS = 12, 5


def has_rates(view: View) -> bool:
    """Whether it has a premium for each entry age of each case."""
    return view.keys == ["entry_age"] and any(column.name in _PREMIUMS for column in view.columns)


def book_changes(study: ComparedStudy, however_small: bool = False) -> Iterator[BookChange]:
    """For each measure that moved, in each view that `has_rates`."""
    for view in filter(has_rates, study.views):
        if view.name not in study.before or view.name not in study.after:
            continue
        book = _RateBook(study, view, study.before[view.name], study.after[view.name])
        if not (however_small or book.is_worth_summarising):
            continue
        changes: list[BookChange] = []
        for change in filter(None, map(book.change, _MEASURES)):
            if all(change.rows != other.rows for other in changes):  # as net is, with no costs
                changes.append(change)
        yield from changes


@dataclass(frozen=True)
class _RateBook:
    """One view in two versions."""

    study: ComparedStudy
    view: View
    before: pl.DataFrame
    after: pl.DataFrame

    @cached_property
    def _cells(self) -> pl.DataFrame:
        """Each cell of either version. A column's name ends in 0 or 1, for its version."""
        keys, sides = ["variant", "entry_age"], []
        types = dict.fromkeys([*_MEASURES, *_FURTHER_WEIGHT.values(), "weight"], pl.Float64())
        for side, table in enumerate((self.before, self.after)):
            own = {
                f"{name}{side}": (pl.col(name) if name in table else pl.lit(None)).cast(dtype)
                for name, dtype in {**types, "mix": pl.String()}.items()
            }
            sides.append(table.select(*keys, pl.lit(True).alias(f"is_in{side}"), **own))
        cells = sides[1].join(
            sides[0], keys, how="full", coalesce=True, maintain_order="left_right"
        )
        # A cell that one version has in no mix goes with the mix that the other gives it.
        return cells.with_columns(
            pl.when(f"is_in{side}")
            .then(pl.coalesce(f"mix{side}", f"mix{1 - side}", pl.lit("")))
            .alias(f"mix{side}")
            for side in (0, 1)
        )

    @cached_property
    def _levels(self) -> Mapping[str, Mapping[str, Sequence[str]]]:
        """For each factor or other key that varies among matched cases: the variants, by level."""
        matching = self.study.matching
        points = [
            point for point in self.study.grids[1].points if point.variant in matching.earlier
        ]
        levels: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for key in dict.fromkeys(key for point in points for key in point.grid):
            for point in points:
                text = point.grid.get(key, point.factors.get(key, "(not in the grid)"))
                if change := matching.changes.get(point.variant, {}).get(key):
                    text = f"{text} (was {change[0]})"
                levels[key][text].append(point.variant)
        return {key: by_level for key, by_level in levels.items() if len(by_level) > 1}

    @property
    def is_worth_summarising(self) -> bool:
        factors = {name for point in self.study.grids[1].points for name in point.factors}
        return (
            len(self._cells.drop_nulls(["mix0", "mix1"])) > _FEW_CELLS
            or not factors.isdisjoint(self._levels)
            or any(_has_weights(self._cells, side) for side in (0, 1))
        )

    def change(self, measure: str) -> BookChange | None:
        """None if neither it nor the mix has moved."""
        cells = self._cells.with_columns(x0=f"{measure}0", x1=f"{measure}1")
        is_relative = measure in _PREMIUMS
        change = pl.col("x1") - pl.col("x0")
        is_moved = change.abs() > ROUNDING * pl.max_horizontal(pl.col("x0", "x1").abs()).max()
        if is_relative:
            change = pl.when(pl.col("x0") > 0).then(change / pl.col("x0"))
        cells = cells.with_columns(change=pl.when(is_moved).then(change).otherwise(0.0))
        if not len(both := cells.drop_nulls(["x0", "x1"])):
            return None
        either = cells.filter(pl.any_horizontal(pl.col("x0", "x1").is_not_null()))
        notes = list(_left_out(both, len(either)))
        mixes = []
        for old, new in both.select("mix0", "mix1").unique(maintain_order=True).rows():
            row, note = _over_mix(cells, old, new, _FURTHER_WEIGHT.get(measure), is_relative)
            mixes += [row] if row else []
            notes.append(note)
        if not (both["change"].ne_missing(0.0).any() or any(row.due_to_mix for row in mixes)):
            return None
        rows = [
            _equally(key, level, part)
            for key, by_level in self._levels.items()
            for level, variants in by_level.items()
            if len(part := both.filter(pl.col("variant").is_in(variants)))
        ]
        rows += [*_by_age(both), _equally(ALL, "", both), *mixes]
        if is_relative:
            of_mix = ", but a mix's is the change in its mean" if mixes else ""
            notes.append(f"A mean change is the mean of the cells' percentages{of_mix}.")
        names = self.study.name, self.view.name, measure
        return BookChange(*names, is_relative, rows, list(dict.fromkeys(notes)))


def _left_out(both: pl.DataFrame, total: int) -> Iterator[str]:
    if total > len(both):
        yield (
            f"The changes leave out {counted(total - len(both), 'cell')} that only one version has."
        )
    if from_nothing := both["change"].null_count():
        yield f"The percentages leave out {counted(from_nothing, 'cell')} that rose from 0."


def _equally(by: str, level: str, cells: pl.DataFrame) -> BookRow:
    change = pl.col("change")
    figures = cells.select(
        pl.col("x0", "x1").mean(), mean=change.mean(), least=change.min(), greatest=change.max()
    )
    return BookRow(by, level, len(cells), *figures.row(0))


def _by_age(cells: pl.DataFrame) -> Iterator[BookRow]:
    """Many ages are banded."""
    age, count = pl.col("entry_age"), cells["entry_age"].n_unique()
    banded = cells.sort(age).with_columns(band=age // _BAND_YEARS if count > _MOST_AGES else age)
    for part in banded.partition_by("band", maintain_order=True) if count > 1 else ():
        ends = dict.fromkeys(f"{part['entry_age'][end]:g}" for end in (0, -1))
        yield _equally("entry_age", " to ".join(ends), part)


def _has_weights(cells: pl.DataFrame, side: int) -> bool:
    return bool((cells[f"weight{side}"] > 0).any())


def _over_mix(
    cells: pl.DataFrame, old: str, new: str, further: str | None, is_relative: bool
) -> tuple[BookRow | None, str]:
    """The movement from the mix `old` to the mix `new`, and a sentence on its weights."""
    is_in = pl.col("mix0") == old, pl.col("mix1") == new
    cells = cells.filter(is_in[0] | is_in[1]).with_columns(
        pl.when(is_in[side]).then(f"weight{side}").alias(f"weight{side}") for side in (0, 1)
    )
    sides = [side for side in (0, 1) if _has_weights(cells, side)]
    if not sides:
        return None, "There is no mix of business, so every cell has the same weight."
    weights = "The mix has each version's own weights."
    if len(sides) == 1:
        which = ("earlier", "later")[sides[0]]
        weights = f"Only the {which} version has a mix, so its weights serve for both."
        cells = cells.drop_nulls(["x0", "x1"])

    def mean(weighted_as: int, side: int) -> float:
        def figure(name: str) -> pl.Expr:
            return pl.coalesce(f"{name}{side}", f"{name}{1 - side}")

        weight = pl.col(f"weight{weighted_as}") * (figure(further) if further else 1.0)
        x, w = cells.select(x=figure("x"), w=weight).drop_nulls().to_numpy().T
        return float(w @ x / w.sum()) if w.sum() > 0 else np.nan

    before, after = mean(sides[0], 0), mean(sides[-1], 1)
    of_rates = (mean(sides[0], 1) - before + after - mean(sides[-1], 0)) / 2
    if np.isnan(of_rates):
        return None, "No cell of the mix is in both versions, so every cell has the same weight."
    noise = ROUNDING * max(abs(before), abs(after))

    def shown(amount: float) -> float | None:
        if abs(amount) <= noise:
            return 0.0
        return amount if not is_relative else amount / before if before else None

    weighted = cells.filter(pl.max_horizontal("weight0", "weight1") > 0)
    change = pl.col("change")
    extremes = weighted.drop_nulls(["x0", "x1"]).select(least=change.min(), most=change.max())
    least, greatest = extremes.row(0)
    name = new if new == old else f"{new} (was {old})"
    row = BookRow(MIX, name, len(weighted), before, after, shown(after - before), least, greatest)
    of_mix = shown(after - before - of_rates) if len(sides) == 2 else None
    row = row._replace(due_to_rates=shown(of_rates), due_to_mix=of_mix)
    return row, f"{weights} In every other row, each cell has the same weight."
