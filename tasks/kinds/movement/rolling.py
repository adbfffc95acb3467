"""Carries opening policies to the closing date: as if nothing had happened, and as they are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from sojourn.model.schedules import Schedule
from sojourn.model.units import Array, Mask
from sojourn.reading.records.policy_columns import EXPENSE_AMOUNTS, ONSETS
from sojourn.tasks.kinds.movement.matching import SAME_TIME, MatchedFiles, numbers_of
from sojourn.tasks.kinds.movement.revaluing import Footing, Holding
from sojourn.tasks.kinds.valuation.one_by_one import one_by_one
from sojourn.tasks.kinds.valuation.premium_levels import with_premium_levels

# The amounts that a file gives at their present level, by the index that they follow.
_INDEXED = (("benefit",), ("premium", "credited"), EXPENSE_AMOUNTS)
_STATE = ("state", "own_state", "status")


def states_in(frame: pl.DataFrame) -> list[str]:
    """All that its columns of states could hold."""
    return cast(pl.Enum, frame.schema["own_state"]).categories.to_list()


def comparable(files: MatchedFiles, footings: Sequence[Footing]) -> list[pl.DataFrame]:
    """The two frames, with one list of states, and with no duration that cannot matter.

    A file may give every active life a duration of 0, which must not pass for a new stay.
    """
    frames = files.opening.frame, files.closing.frame
    states = pl.Enum(list(dict.fromkeys(state for each in frames for state in states_in(each))))
    timed = {
        state
        for basis, product in footings
        for state in basis.states
        if state in product.benefit_states
        or basis.leaving(basis.on_clock_of(state)).depends_on_duration
        or len(basis.on_clock_of(state)) > 1
    }
    is_timed = pl.col("state").is_in(list(timed)) | (pl.col("state") != pl.col("own_state"))
    return [
        each.with_columns(pl.col("state", "own_state").cast(states)).with_columns(
            duration=pl.when(is_timed).then("duration").otherwise("elapsed")
        )
        for each in frames
    ]


def levels_of(holding: Holding) -> Array:
    """By index and policy: today's amount for 1 at entry. It is NaN once a policy has ended."""
    levels = np.full((len(_INDEXED), len(holding.frame)), np.nan)
    for each in holding.lots():
        lot = each.filled(holding.frame)
        premium = with_premium_levels(lot)[1]
        for alike in one_by_one(lot, np.flatnonzero(np.isnan(premium))):
            premium[alike.positions] = alike.premium_level
        inflation = lot.grown(Schedule(index="expense"), lot.book.elapsed)
        levels[:, each.rows] = lot.benefit_level, premium, inflation
    return levels


def indexed(later: Holding, opening_levels: Array) -> Holding:
    """`later` has the closing date's times, but still the opening date's amounts."""
    later = later.with_last_ages()
    rises = np.nan_to_num(levels_of(later) / opening_levels, nan=1.0)
    amounts = [
        pl.col(name) * pl.Series(rise)
        for names, rise in zip(_INDEXED, rises, strict=True)
        for name in names
        if (rise != 1).any() and numbers_of(later.frame, name).any()
    ]
    return replace(later, frame=later.frame.with_columns(amounts))


def aged(frame: pl.DataFrame, years: Array) -> pl.DataFrame:
    """Each life in the same state and spell, so many years on."""
    return frame.with_columns(pl.col("age", "duration", "elapsed") + pl.Series(years))


class LivesAtClose(NamedTuple):
    """For the policies that are in both files."""

    frame: pl.DataFrame  # with the opening terms, and the closing state and times
    has_moved: Mask  # to another state, or to a new stay in the same one
    corrected: dict[str, Mask]  # by the line of the reconciliation: a time that is not as it was


def lives_at_close(
    files: MatchedFiles, stayed: pl.DataFrame, closing: pl.DataFrame, is_known: Mask
) -> LivesAtClose:
    """`stayed` is as `aged` gives it. A life stays as it is unless its closing state `is_known`.

    A time that has been corrected is left as it was, since that is a change to the policy.
    """
    old, new = (
        {name: numbers_of(each, name) for name in ("age", "elapsed", "duration", "end_age")}
        for each in (stayed, closing)
    )
    is_reborn, has_reentered = files.has_new_birth_date(), files.has_new_entry_date()
    has_new_end = np.abs(new["end_age"] - old["end_age"]) > SAME_TIME
    is_timed = new["duration"] != new["elapsed"]
    for portfolio, positions in ((files.opening, files.before), (files.closing, files.after)):
        given = [portfolio.records[n].is_not_null() for n in ONSETS if n in portfolio.records]
        is_timed &= np.any([each.to_numpy()[positions] for each in given], axis=0)
    is_redated = is_timed & (np.abs(new["duration"] - old["duration"]) > SAME_TIME)
    if dates := files.cells("sickness_date"):
        is_redated |= (dates[0] != dates[1]).fill_null(False).to_numpy()
    is_new_stay = is_redated & (new["duration"] < files.period.years[files.before] + SAME_TIME)
    is_new_stay &= new["duration"] < old["duration"]
    is_elsewhere = stayed.select("own_state").to_series() != closing.select("own_state").to_series()
    has_moved = (is_elsewhere.to_numpy() | is_new_stay) & is_known
    is_redated &= ~has_moved & is_known

    elapsed = np.where(has_reentered, old["elapsed"], new["elapsed"])
    duration = np.where(is_redated | ~is_known, old["duration"], new["duration"])
    # A life with no duration of its own has been in its state since entry.
    duration = np.where((new["duration"] == new["elapsed"]) & has_reentered, elapsed, duration)
    frame = stayed.with_columns(
        *(
            pl.when(pl.Series(is_known)).then(closing.select(name).to_series()).otherwise(name)
            for name in _STATE
        ),
        age=np.where(is_reborn, old["age"], new["age"]),
        end_age=np.where(has_new_end | is_reborn, old["end_age"], new["end_age"]),
        elapsed=elapsed,
        duration=duration,
    )
    corrected = {"birth date": is_reborn, "entry date": has_reentered, "duration": is_redated}
    return LivesAtClose(frame, has_moved, corrected)
