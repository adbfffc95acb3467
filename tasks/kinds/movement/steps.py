"""Each step of the movement, for each policy.

For one life, V is the opening reserve, v the discount factor over the period, and F the value of
the outgo, less premiums, that is expected in the period. The expected closing reserve is

    E = (V − F) / v.

S is what the closing reserve would be, on the opening basis, had the life stayed as it was. Each
step of experience is an actual change from S, less its expected value. With chances q of death and
w of lapse, and R as the reserve in the state that the life has reached:

    deaths                       −S (died − q)
    lapses                       −S (lapsed − w)
    new claims, or recoveries    (R − S) (in force) − [E − S (1 − q − w)]

Every later step is the difference between two valuations of the policy. What is left of the
reported closing reserve after all of them is unexplained.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from sojourn.model.errors import InputError
from sojourn.model.units import INSTANT, Array, Indices, Mask
from sojourn.reading.records.exit_records import DEATH, EXPIRY, LAPSE, RECOVERY
from sojourn.tasks.kinds.movement.changes import YIELD_CURVE, PeriodChanges
from sojourn.tasks.kinds.movement.expected import expected_in_period
from sojourn.tasks.kinds.movement.matching import MatchedFiles, exit_states, numbers_of
from sojourn.tasks.kinds.movement.reconciliation import changed_lines
from sojourn.tasks.kinds.movement.references import ReserveMovement
from sojourn.tasks.kinds.movement.revaluing import Holding, differ, footings_of, rows_of
from sojourn.tasks.kinds.movement.rolling import (
    aged,
    comparable,
    indexed,
    levels_of,
    lives_at_close,
    states_in,
)
from sojourn.tasks.kinds.movement.views import STEP_COLUMNS
from sojourn.tasks.kinds.valuation.portfolio import Portfolio

_NAMES = ("row", "policy_id", "product", "basis", "count")  # no reserve of one life turns on them


@dataclass(eq=False)
class PolicySteps:
    """A place for each row of the opening file, and then for each entrant of the closing one."""

    ids: pl.Series
    before: Indices  # each one's position in the opening portfolio, or -1
    after: Indices  # and in the closing
    amounts: dict[str, Array]  # by each of `STEP_COLUMNS`
    assumptions: dict[str, Array] = field(default_factory=dict)  # which split "assumptions"
    changed: list[pl.DataFrame] = field(default_factory=list)  # lines of the reconciliation


def policy_steps(case: ReserveMovement) -> PolicySteps:
    read, files = case.references, case.references.matched()
    opening, reported = read.opening.valued(case.upstream)
    closing, reported_later = read.closing.valued(case.upstream)
    steps = _with_ends(
        files, _in_order(reported, files.opening), _in_order(reported_later, files.closing)
    )
    amounts, size = steps.amounts, len(files.opening.frame)
    footings = footings_of(opening, files.opening), footings_of(closing, files.closing)
    frames = comparable(files, [*footings[0], *footings[1]])
    start = Holding(frames[0], footings[0], opening.interest, opening)
    counts, reserves = numbers_of(start.frame, "count"), amounts["opening"][:size]
    if read.opening.earlier:
        reserves = counts * start.reserves("opening")
        amounts["software"][:size] = reserves - amounts["opening"][:size]
    levels = levels_of(start)
    later = replace(
        start,
        frame=aged(start.frame, files.period.years),
        interest=files.period.rolled(opening.interest),
        case=closing,
    )
    stayed = indexed(later, levels)
    if_stayed = stayed.reserves("experience")
    _add_expected(case, start, reserves, if_stayed, steps)
    _add_exits(files, if_stayed, steps)

    frame = rows_of(frames[1], files.after)
    changes = PeriodChanges(files, opening, closing, frame)
    later, stayed = (replace(e, frame=rows_of(e.frame, files.before)) for e in (later, stayed))
    moved = lives_at_close(files, later.frame, frame, _is_known(later, frame))
    lives = indexed(replace(later, frame=moved.frame), levels[:, files.before])
    has_moved, corrected, if_stayed = moved.has_moved, moved.corrected, if_stayed[files.before]
    is_other = _differ(stayed.frame, lives.frame)
    del frames, start, later, stayed, moved, levels
    as_they_are = lives.reserves("experience, as it was", if_stayed, is_other)
    counts, later_counts = (each.to_numpy() for each in files.pair("count"))
    strain = np.minimum(counts, later_counts) * (as_they_are - if_stayed)
    _add_claims(files, files.before, strain * has_moved, steps)
    amounts["day count"][files.before] = strain * ~has_moved

    holding, changed = changes.of_policies(lives)
    changed |= corrected
    steps.changed = list(changed_lines(files, lives.frame, has_moved, changed))
    is_changed = np.any(list(changed.values()), axis=0)
    is_other = is_changed | _differ(lives.frame.drop("rating"), holding.frame)
    del lives
    values = holding.reserves("changed policies", as_they_are, is_other)
    amounts["changed policies"][files.before] = (
        later_counts * (values - as_they_are) * is_changed
        + np.maximum(later_counts - counts, 0.0) * as_they_are
    )
    for name, changed_holding, touched in changes.of_assumptions(holding):
        if touched.any():
            before, values = values, changed_holding.reserves(name, values, touched)
            amount = np.zeros(len(steps.ids))
            amount[files.before] = later_counts * (values - before)
            amounts[name if name == YIELD_CURVE else "assumptions"] += amount
            steps.assumptions |= {} if name == YIELD_CURVE else {name: amount}
    if read.closing.earlier:
        again = Holding(frame, footings[1], closing.interest, closing).reserves("closing")
        amounts["software"][files.before] += amounts["closing"][files.before] - later_counts * again
    explained = sum(amounts[name] for name in STEP_COLUMNS if name != "closing")
    amounts["unexplained"] = amounts["closing"] - explained
    return steps


def _in_order(reported: pl.DataFrame, portfolio: Portfolio) -> Array:
    if not reported["policy_id"].equals(portfolio.frame["policy_id"], check_dtypes=False):
        raise InputError(
            f"{portfolio.records.place()}: this release reads other policies from the file than "
            "the valuation stored. Restore that version's files, and value them again."
        )
    return reported["reserve"].to_numpy()


def _with_ends(files: MatchedFiles, opening: Array, closing: Array) -> PolicySteps:
    size, entrants = len(opening), files.entrants
    ids = [files.opening.frame["policy_id"], files.closing.frame["policy_id"].gather(entrants)]
    before, after = np.full((2, size + len(entrants)), -1)
    before[:size], after[files.before] = np.arange(size), files.after
    places = np.arange(size, size + len(entrants))
    if not files.was_in_force.all():  # one that has come back into force has a row already
        known = ids[0].to_frame().with_row_index().filter(~files.was_in_force)
        rows = ids[1].to_frame().join(known, "policy_id", "left", maintain_order="left")["index"]
        is_new = rows.is_null().to_numpy()
        places = np.where(is_new, size + is_new.cumsum() - 1, rows.fill_null(0).to_numpy())
        ids[1] = ids[1].filter(is_new)
        before, after = (each[: size + len(ids[1])] for each in (before, after))
    after[places] = entrants
    amounts = {name: np.zeros(len(before)) for name in STEP_COLUMNS}
    amounts["opening"][:size] = opening
    amounts["closing"][files.before] = closing[files.after]
    amounts["closing"][places] = amounts["new business"][places] = closing[entrants]
    return PolicySteps(pl.concat(ids), before, after, amounts)


def _differ(old: pl.DataFrame, new: pl.DataFrame) -> Mask:
    """Whether each policy has to be valued again."""
    passed_over = (*_NAMES, "status")
    return differ(old, new, [n for n in old.columns if n in new.columns and n not in passed_over])


def _is_known(opening: Holding, closing: pl.DataFrame) -> Mask:
    """Whether each policy's opening basis has its closing state."""
    states = states_in(closing)
    has = np.array([[s in each.basis.states for s in states] for each in opening.footings])
    state = closing.select(pl.col("state").to_physical()).to_series().to_numpy()
    return np.asarray(has[numbers_of(opening.frame, "rating").astype(np.int64), state])


def _add_claims(files: MatchedFiles, positions: Indices, amount: Array, steps: PolicySteps) -> None:
    """To the new claims of the lives that were active, and to the recoveries of the others."""
    was_active = files.opening.frame.select(pl.col("status") == "active").to_series().to_numpy()
    for name, is_own in (("new claims", was_active), ("recoveries", ~was_active)):
        np.add.at(steps.amounts[name], positions, amount * is_own[positions])


def _add_expected(
    case: ReserveMovement, start: Holding, reserves: Array, if_stayed: Array, steps: PolicySteps
) -> None:
    """`reserves` are for all of each row's lives, and `if_stayed` for one."""
    read, files = case.references, case.references.matched()
    years, size = files.period.years, len(reserves)
    counts = numbers_of(start.frame, "count") * files.was_in_force
    each = expected_in_period(start, years, *_exit_states(case))
    outgo, value, deaths, lapses = (counts * figure for figure in each)
    at_close = (reserves - value) / replace(start.interest, extrapolates=True).discount(years)
    steps.amounts["interest"][:size] = at_close + outgo - reserves
    steps.amounts["expected cash flows"][:size] = 0.0 - outgo
    steps.amounts["deaths"][:size] = deaths * if_stayed
    steps.amounts["lapses"][:size] = lapses * if_stayed
    # Nothing is expected after a policy's last day, so any reserve left then is unexplained.
    term = numbers_of(start.frame, "last_age") - numbers_of(start.frame, "age")
    expected = at_close - (counts - deaths - lapses) * if_stayed
    expected *= (term > years + 2 * INSTANT) & (read.closing.day > read.opening.day)
    _add_claims(files, np.arange(size), 0.0 - expected, steps)


def _exit_states(case: ReserveMovement) -> tuple[list[str], list[str]]:
    """Those of deaths and of lapses, but for any in which a life is still in force."""
    read = case.references
    by_rating = exit_states(read, read.opening, read.matched().opening)
    deaths, lapses = (
        sorted({state for each in by_rating for state in each if each[state] == reason})
        for reason in (DEATH, LAPSE)
    )
    return deaths, lapses


def _add_exits(files: MatchedFiles, if_stayed: Array, steps: PolicySteps) -> None:
    names = {DEATH: "deaths", LAPSE: "lapses", EXPIRY: "expiries"}
    for (reason,), exits in files.exits.group_by("reason", maintain_order=True):
        positions = exits["position"].to_numpy().astype(np.int64)
        released = 0.0 - exits["count"].to_numpy() * if_stayed[positions]
        if reason == RECOVERY:
            _add_claims(files, positions, released, steps)
        else:
            steps.amounts[names.get(reason, "other exits")][positions] += released
