"""Carries opening policies to the closing date: as if nothing had happened, and as they are."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from sojourn.model.intensity import Points
from sojourn.model.units import WEEKS_A_YEAR, Array, Mask
from sojourn.reading.records.policy_columns import CHANCE_PAID, ONSETS
from sojourn.tasks.kinds.movement.matching import SAME_TIME, MatchedFiles, numbers_of
from sojourn.tasks.kinds.movement.revaluing import Footing
from sojourn.tasks.kinds.valuation.settings import Valuation

_STATE = ("state", "own_state", "status")


def states_in(frame: pl.DataFrame) -> list[str]:
    """All that its columns of states could hold."""
    return cast(pl.Enum, frame.schema["own_state"]).categories.to_list()


def comparable(files: MatchedFiles, footings: Sequence[Footing]) -> list[pl.DataFrame]:
    """The two frames, with one list of states, and with no duration that cannot matter.

    A file may give every active life a duration of 0, which must not pass for a new stay.
    """
    frames = [files.opening.frame, files.closing.frame]
    if any(CHANCE_PAID in each for each in frames):
        unknown = pl.lit(None, pl.Float64).alias(CHANCE_PAID)
        frames = [each if CHANCE_PAID in each else each.with_columns(unknown) for each in frames]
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


def aged(frame: pl.DataFrame, years: Array) -> pl.DataFrame:
    """Each life in the same state and spell, so many years on."""
    return frame.with_columns(pl.col("age", "duration", "elapsed") + pl.Series(years))


def with_opening_chances(
    files: MatchedFiles, opening: Valuation, lives: pl.DataFrame, closing: pl.DataFrame
) -> pl.DataFrame:
    """`lives` at the closing date, with each claim's chance of being paid as it was assumed.

    That is the closing file's own, or else the opening study's, or else the closing study's.
    """
    if CHANCE_PAID not in closing:
        return lives
    chances, records = closing.select(CHANCE_PAID).to_series(), files.closing.records
    is_early = pl.col("duration") < pl.col("deferred_weeks") / WEEKS_A_YEAR
    is_assumed = lives.select(is_early & (pl.col("status") != "active")).to_series()
    is_assumed |= chances.is_not_null()
    if CHANCE_PAID in records:
        is_assumed &= records[CHANCE_PAID].gather(files.after).is_null() | chances.is_null()
    if (formula := opening.references.chance_paid) and len(rows := is_assumed.arg_true()):
        age, duration = (numbers_of(closing, name)[rows] for name in ("age", "duration"))
        assumed = np.broadcast_to(formula(Points(age, duration, age - duration, 0.0)), age.shape)
        chances = chances.clone().scatter(rows, np.clip(assumed, 0.0, 1.0))
    return lives.with_columns(chances)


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
