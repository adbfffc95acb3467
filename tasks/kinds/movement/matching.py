"""Matches the policies of two in-force files, and finds why any of them left."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from sojourn.model.errors import InputError, Problems
from sojourn.model.units import Array, Indices, Mask
from sojourn.reading.records.exit_records import DEATH, EXPIRY, LAPSE, RECOVERY, read_exits
from sojourn.tasks.kinds.movement.model_points import ROUNDING, moves_within, with_points
from sojourn.tasks.kinds.movement.period import Period, period_between
from sojourn.tasks.kinds.shared.product_fit import paying_states
from sojourn.tasks.kinds.valuation.portfolio import Portfolio, checkable_bases, portfolio_of

if TYPE_CHECKING:
    from sojourn.tasks.kinds.movement.references import MovementReferences
    from sojourn.tasks.kinds.movement.valuations import PeriodEnd

NO_REASON = "no reason given"
# Years. Ages count days, times in force may count months, and a file may round either.
SAME_TIME = 0.011


@dataclass(frozen=True, eq=False)
class MatchedFiles:
    """Positions are those of each portfolio's `frame`. A row may be for a life that has left."""

    opening: Portfolio
    closing: Portfolio
    period: Period
    was_in_force: Mask  # by opening position
    is_in_force: Mask  # by closing position
    # Pairs: each policy that is in both, and then each move between the rows of a model point.
    before: Indices  # their opening positions
    after: Indices  # and their closing positions
    counts: Array  # the lives of each pair at the opening date, with any that have left since
    later_counts: Array
    is_between_rows: Mask
    entrants: Indices  # closing positions
    exits: pl.DataFrame  # the opening `position`, a `reason`, and the `count` that left for it
    passing: pl.DataFrame  # `policy_id`, `reason` and `count` of those in force at neither date
    unused_exits: pl.DataFrame  # the `policy_id` of each row of the exits that explains nothing

    def pair(self, name: str) -> tuple[pl.Series, pl.Series]:
        """A column of the frames, for the policies that are in both."""
        old, new = (each.frame.select(name).to_series() for each in (self.opening, self.closing))
        return old.gather(self.before), new.gather(self.after)

    def cells(self, name: str) -> tuple[pl.Series, pl.Series] | None:
        """The same for a column of the files, if both have it."""
        old, new = self.opening.records, self.closing.records
        if name not in old or name not in new:
            return None
        return old[name].gather(self.before), new[name].gather(self.after)

    def has_new_birth_date(self) -> Mask:
        return self._is_redated("birth_date", "age")

    def has_new_entry_date(self) -> Mask:
        files = self.opening.records, self.closing.records
        if not all("entry_date" in each or "entry_age" in each for each in files):
            return np.zeros(len(self.before), np.bool_)
        return self._is_redated("entry_date", "elapsed")

    def _is_redated(self, day: str, clock: str) -> Mask:
        old, new = self.pair(clock)
        differs = (new - old - pl.Series(self.period.years[self.before])).abs() > SAME_TIME
        if dates := self.cells(day):
            differs = (dates[0] != dates[1]).fill_null(False) | differs
        return differs.to_numpy()

    def entered_earlier(self) -> Mask:
        """For each entrant: whether it was issued before the opening date."""
        records = self.closing.records
        elapsed = numbers_of(self.closing.frame, "elapsed")
        is_earlier = pl.Series(elapsed > self.period.length + SAME_TIME)
        if "entry_date" in records:
            is_earlier = (records["entry_date"] < self.period.start).fill_null(False) | is_earlier
        return is_earlier.gather(self.entrants).to_numpy()


def numbers_of(frame: pl.DataFrame, name: str) -> Array:
    """A column that has one value takes no memory, and `frame[name]` would fill it out for good."""
    return frame.select(name).to_series().to_numpy()


def match_files(read: "MovementReferences") -> MatchedFiles:
    opening, closing = portfolio_of(read.opening.case), portfolio_of(read.closing.case)
    period = period_between(opening, read.opening.day, read.closing.day)
    old, new = _lives(read, read.opening, opening), _lives(read, read.closing, closing)
    stated = _stated(read)
    is_outside = ~pl.col("exit_date").is_between(period.start, period.end).fill_null(True)
    within = stated.filter(~is_outside)
    moves = moves_within(old, new, within)
    old, new = _less_moved(old, moves, "position"), _less_moved(new, moves, "position_later")
    if len(moves):  # a recovery that is such a move is no exit
        movers = old.filter("has_moves").select("policy_id", reason=pl.lit(RECOVERY))
        within = within.join(movers, ["policy_id", "reason"], "anti", maintain_order="left")

    is_live = pl.col("left_by").is_null()
    both = old.filter(is_live).join(
        new, on="policy_id", how="left", suffix="_later", maintain_order="left"
    )
    stays = pl.col("position_later").is_not_null() & pl.col("left_by_later").is_null()
    kept = both.filter(stays)
    fall = pl.col("count") - pl.when(stays).then("count_later").otherwise(0.0)
    leavers = both.with_columns(fall=fall).filter(
        (~stays & ~pl.col("has_moves")) | (pl.col("fall") > ROUNDING * pl.col("whole"))
    )
    is_unpaired = new["left_by"].is_null().to_numpy(writable=True)
    is_unpaired[kept["position_later"].to_numpy()] = False
    # A new row that lives have moved into is no entrant. Any others in it are a greater count.
    others = pl.Series(new["count"].to_numpy() * is_unpaired).gather(moves["position_later"])
    share = pl.col("count") / pl.col("count").sum().over("position_later")
    moves = moves.with_columns(count_later=pl.col("count") + share * others)
    pairs = pl.concat([kept.select(moves.columns), moves])
    gone = new.filter(~is_live).select("policy_id", "count", reason="left_by")
    passing = pl.concat(
        [
            within.filter(pl.col("exit_date").ne_missing(period.start))  # those had left already
            .join(gone, on="policy_id", how="anti")
            .join(new, on="policy_id", how="anti")
            .select("policy_id", pl.col("count").fill_null(1.0), "reason"),
            gone,
        ]
    ).join(old, on="policy_id", how="anti", maintain_order="left")
    explained = pl.concat([leavers.select("policy_id"), passing.select("policy_id")])
    unused = within.join(explained, on="policy_id", how="anti", maintain_order="left")
    return MatchedFiles(
        opening,
        closing,
        period,
        old["left_by"].is_null().to_numpy(),
        new["left_by"].is_null().to_numpy(),
        pairs["position"].to_numpy().astype(np.int64),
        pairs["position_later"].to_numpy().astype(np.int64),
        pairs["count"].to_numpy(),
        pairs["count_later"].to_numpy(),
        np.arange(len(pairs)) >= len(kept),
        np.flatnonzero(is_unpaired & ~new["has_moves"].to_numpy()),
        _exits(read, leavers, within, opening, period),
        passing.with_columns(pl.col("reason").fill_null(NO_REASON)).sort("policy_id", "reason"),
        pl.concat([unused, stated.filter(is_outside)]).sort("row"),
    )


def _less_moved(lives: pl.DataFrame, moves: pl.DataFrame, position: str) -> pl.DataFrame:
    """With each row's `count` less the lives that moved to or from another, and its `whole`."""
    moved = np.bincount(moves[position].to_numpy(), moves["count"].to_numpy(), len(lives))
    count = (pl.col("count") - pl.Series(moved)).clip(0.0)
    return lives.with_columns(whole="count", count=count, has_moves=pl.Series(moved > 0))


def _stated(read: "MovementReferences") -> pl.DataFrame:
    if read.exits is not None:
        return read_exits(read.exits, read.opening.case.settings.id_with)
    text = dict.fromkeys(("policy_id", "reason"), pl.String)
    return pl.DataFrame(schema={"row": pl.Int64, **text, "count": pl.Float64, "exit_date": pl.Date})


def _lives(read: "MovementReferences", end: "PeriodEnd", portfolio: Portfolio) -> pl.DataFrame:
    """With `left_by`: the reason, for a life whose state can never again lead to a payment."""
    reasons = exit_states(read, end, portfolio)
    left_by = pl.lit(None, pl.String)
    for state in {state for each in reasons for state in each}:
        by_rating = pl.Series([each.get(state) for each in reasons], dtype=pl.String)
        if portfolio.frame.select((pl.col("state") == state).any()).item():
            own = pl.lit(by_rating).gather(pl.col("rating"))
            left_by = pl.when(pl.col("state") == state).then(own).otherwise(left_by)
    lives = portfolio.frame.select("policy_id", "count", left_by=left_by).with_row_index("position")
    return (
        with_points(lives, portfolio, read.model_point, read.place) if read.model_point else lives
    )


def exit_states(
    read: "MovementReferences", end: "PeriodEnd", portfolio: Portfolio
) -> list[dict[str, str]]:
    """By rating: the reason that each state out of force stands for."""
    bases, by_rating = checkable_bases(end.case), []
    for rating in portfolio.ratings:
        basis, product = bases[rating.basis], portfolio.products[rating.product]
        in_force, reasons = basis.leading_to(paying_states(product)), {}
        for state in (each for each in basis.states if each not in in_force):
            sources = {m.source for m in basis.transitions if m.target == state} & set(in_force)
            if state in (*read.death_states, *read.lapse_states):
                reasons[state] = DEATH if state in read.death_states else LAPSE
            elif sources <= set(product.benefit_states):
                reasons[state] = RECOVERY
            else:
                raise InputError(
                    f'{read.place}: lives leave the basis "{basis.name}" by the state "{state}", '
                    "which is neither a death nor a lapse. List it in death_states or lapse_states."
                )
        by_rating.append(reasons)
    return by_rating


def _exits(
    read: "MovementReferences",
    leavers: pl.DataFrame,
    stated: pl.DataFrame,
    opening: Portfolio,
    period: Period,
) -> pl.DataFrame:
    """A reason comes from the exits, or else the closing file's state, or else the end of cover."""
    given = stated.join(
        leavers.select("policy_id", "position", "fall", "left_by_later"), on="policy_id"
    ).with_columns(pl.col("count").fill_null(pl.col("fall")))
    given = given.with_columns(total=pl.col("count").sum().over("position"))
    if read.exits is not None:
        problems, cells, columns = Problems(), read.exits.cells, read.exits.positions
        fault = (
            '{total:g} of "{policy_id}" are said to have left, but its count fell by only '
            "{fall:g}. Mend the counts."
        )
        too_many = given.filter(pl.col("total") > pl.col("fall") * (1 + 1e-6))
        problems.add(*cells.faults(too_many, columns.get("count"), fault))
        fault = (
            '"{policy_id}" left by {reason} here, but by {left_by_later} according to its state in '
            "the closing file. Mend one of them."
        )
        at_odds = given.filter(pl.col("reason") != pl.col("left_by_later"))
        problems.add(*cells.faults(at_odds, columns.get("reason"), fault))
        problems.raise_any()
    # Counts that were rounded are brought to the fall, so that the lines add up.
    is_all = pl.col("total") > pl.col("fall") * (1 - 1e-6)
    share = pl.when(is_all & (pl.col("total") > 0)).then(pl.col("fall") / pl.col("total"))
    given = given.with_columns(pl.col("count") * share.otherwise(1.0), is_all=is_all)
    rest = (
        leavers.join(
            given.unique("position").select("position", "total", "is_all"), "position", "left"
        )
        .filter(~pl.col("is_all").fill_null(False))
        .with_columns(count=pl.col("fall") - pl.col("total").fill_null(0.0), reason=None)
    )
    columns_kept = "position", "count", pl.coalesce("reason", "left_by_later").cast(pl.String)
    exits = pl.concat([given.select(*columns_kept), rest.select(*columns_kept)])
    positions = exits["position"].to_numpy()
    lives = opening.frame.select("age", "end_age", "last_age", "status")[positions]
    age = pl.col("age") + pl.Series(period.years[positions]) + SAME_TIME
    is_paid_on = (pl.col("status") != "active") & (age < pl.col("last_age"))
    has_ended = (age >= pl.col("end_age")) & ~is_paid_on
    reason = (
        pl.when(is_paid_on & (age >= pl.col("end_age")) & (pl.col("reason") == EXPIRY))
        .then(pl.lit(RECOVERY))  # only that can end a claim which runs on after the cover
        .when(pl.col("reason").is_not_null())
        .then("reason")
        .when(has_ended)
        .then(pl.lit(EXPIRY))
        .otherwise(pl.lit(NO_REASON))
    )
    exits = exits.hstack(lives).select("position", "count", reason=reason).sort(pl.all())
    return exits.group_by("position", "reason", maintain_order=True).agg(pl.col("count").sum())
