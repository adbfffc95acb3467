"""Lives that have moved between the rows of one model point, by falling sick or recovering.

The files give only counts. What a sick row has gained came from the point's active row, and what
it has lost with no other reason went back to that row.
"""

from collections.abc import Sequence

import polars as pl

from sojourn.model.errors import InputError
from sojourn.reading.records.exit_records import RECOVERY
from sojourn.tasks.kinds.valuation.portfolio import Portfolio

ROUNDING = 1e-9  # of a count
_MOVES = pl.Schema({"position": pl.UInt32, "position_later": pl.UInt32, "count": pl.Float64})


def with_points(
    lives: pl.DataFrame, portfolio: Portfolio, names: Sequence[str], place: str
) -> pl.DataFrame:
    """With each row's `point`, and whether it `is_sick`."""
    for name in (each for each in names if each not in portfolio.records):
        raise InputError(
            f'{place}: the valuation of {portfolio.records.place()} reads no column "{name}". '
            "Name policy_id, or a column that is in its id_with or totals_by."
        )
    cells = (pl.lit(portfolio.column(name)).cast(pl.String).fill_null("") for name in names)
    is_sick = portfolio.frame.select(pl.col("status") != "active").to_series()
    return lives.with_columns(point=pl.concat_str(cells, separator="/"), is_sick=is_sick)


def moves_within(old: pl.DataFrame, new: pl.DataFrame, stated: pl.DataFrame) -> pl.DataFrame:
    """The `position`, the `position_later` and the `count` of each move between two rows.

    `old` and `new` have each file's rows, and `stated` the period's exits.
    """
    if "point" not in old:
        return pl.DataFrame(schema=_MOVES)
    old, new = (each.filter(pl.col("left_by").is_null()) for each in (old, new))
    left = stated.filter(pl.col("reason").ne_missing(RECOVERY) & pl.col("reason").is_not_null())
    left = left.group_by("policy_id").agg(
        left=pl.col("count").sum(), is_all=pl.col("count").has_nulls()
    )
    old = old.join(left, "policy_id", "left", maintain_order="left").with_columns(
        pl.col("left").fill_null(0.0), pl.col("is_all").fill_null(False)
    )

    def change(rows: pl.DataFrame, others: pl.DataFrame, sign: float) -> pl.DataFrame:
        """Its sick rows, each with the lives that the other file's row of that id lacks."""
        other = others.select("policy_id", *({"left"} & {*others.columns}), other="count")
        sick = rows.filter("is_sick").join(other, "policy_id", "left", maintain_order="left")
        lives = (
            pl.col("count") - pl.col("other").fill_null(0.0) + sign * pl.col("left").fill_null(0.0)
        )
        return sick.with_columns(lives=lives).filter(pl.col("lives") > ROUNDING * pl.col("count"))

    recovered = _with_active_row(
        change(old, new, -1.0).filter(~pl.col("is_all")), new, pl.col("count")
    )
    fallen = _with_active_row(change(new, old, 1.0), old, pl.col("count") - pl.col("left"))
    return pl.concat(
        [
            recovered.select("position", position_later="active", count="lives"),
            fallen.select(position="active", position_later="position", count="lives"),
        ]
    )


def _with_active_row(sick: pl.DataFrame, rows: pl.DataFrame, room: pl.Expr) -> pl.DataFrame:
    """Those whose point has one `active` row. No more `lives` move than that has `room` for."""
    active = rows.filter(~pl.col("is_sick")).filter(pl.col("point").is_unique())
    active = active.select("point", active="position", room=room).filter(pl.col("room") > 0)
    share = (pl.col("room") / pl.col("lives").sum().over("point")).clip(0.0, 1.0)
    return sick.join(active, "point", maintain_order="left").with_columns(pl.col("lives") * share)
