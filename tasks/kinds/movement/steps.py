"""Each step of the movement, for each policy.

For one life, S is what the closing reserve would be, on the opening basis, had the life stayed as
it was. Each step of experience is an actual change from S, less its expected value. With chances q
of death and w of lapse, and R as the reserve in the state that the life has reached:

    deaths                       −S (died − q)
    lapses                       −S (lapsed − w)
    new claims, or recoveries    (R − S) (in force) − Σ chance(d) (R(d) − S)

The sum is over the other destinations d that the basis allows: see `expected`. Every later step is
the difference between two valuations of the policy. What is left of the reported closing reserve
after all of them is unexplained.

Amounts are by part of the reserve, as a `Holding` has them, and then by policy.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from sojourn.model.errors import InputError
from sojourn.model.units import Array, Indices, Mask
from sojourn.reading.records.exit_records import DEATH, EXPIRY, LAPSE, RECOVERY
from sojourn.tasks.kinds.movement.changes import YIELD_CURVE, PeriodChanges
from sojourn.tasks.kinds.movement.expected import PeriodClose, expected_in_period
from sojourn.tasks.kinds.movement.indexing import indexed, levels_of
from sojourn.tasks.kinds.movement.matching import MatchedFiles, exit_states, numbers_of
from sojourn.tasks.kinds.movement.reconciliation import changed_lines, once_each
from sojourn.tasks.kinds.movement.references import ReserveMovement
from sojourn.tasks.kinds.movement.revaluing import (
    Holding,
    differ,
    footings_of,
    reporting_of,
    rows_of,
)
from sojourn.tasks.kinds.movement.rolling import (
    aged,
    comparable,
    lives_at_close,
    states_in,
    with_opening_chances,
)
from sojourn.tasks.kinds.movement.views import STEP_COLUMNS
from sojourn.tasks.kinds.valuation.portfolio import Portfolio

_NAMES = ("row", "policy_id", "product", "basis", "count")  # no reserve of one life turns on them
_CLAIM_STEPS = NEW_CLAIMS, NOTIFIED, RECOVERIES = "new claims", "notified claims", "recoveries"


@dataclass(eq=False)
class PolicySteps:
    """A place for each row of the opening file, and then for each new row of the closing one."""

    ids: pl.Series
    before: Indices  # each one's position in the opening portfolio, or -1
    after: Indices  # and in the closing
    places: Indices  # of each row of the closing portfolio that is in force
    amounts: dict[str, Array]  # by each of `STEP_COLUMNS`
    assumptions: dict[str, Array] = field(default_factory=dict)  # which split "assumptions"
    changed: list[pl.DataFrame] = field(default_factory=list)  # lines of the reconciliation
    idle: set[str] = field(default_factory=set)  # steps that this movement cannot have

    def add(self, step: str, places: Indices, amounts: Array) -> None:
        for own, part in zip(self.amounts[step], amounts, strict=True):
            np.add.at(own, places, part)

    def add_claims(self, claim_step: Indices, places: Indices, amounts: Array) -> None:
        """`claim_step` has the step for each of the places, as a position in `_CLAIM_STEPS`."""
        for number, step in enumerate(_CLAIM_STEPS):
            if (is_own := claim_step == number).any():
                self.add(step, places[is_own], amounts[:, is_own])


def policy_steps(case: ReserveMovement) -> PolicySteps:
    read, files = case.references, case.references.matched()
    opening, reported = read.opening.valued(case.upstream)
    closing, reported_later = read.closing.valued(case.upstream)
    parts = 1 + any(each.references.delays for each in (opening, closing))
    at_close = _in_order(reported_later, files.closing, parts)
    steps = _with_ends(files, _in_order(reported, files.opening, parts), at_close)
    footings = footings_of(opening, files.opening), footings_of(closing, files.closing)
    frames = comparable(files, [*footings[0], *footings[1]])
    start = Holding(frames[0], footings[0], opening.interest, opening, reporting_of(opening), parts)
    is_sick = start.frame.select(pl.col("status") != "active").to_series().to_numpy()
    claim_step = np.where(start.is_notified, 1, 2 * is_sick)
    steps.idle |= set() if start.is_notified.any() else {NOTIFIED}
    steps.idle |= set() if read.opening.earlier or read.closing.earlier else {"software"}
    later = replace(start, interest=files.period.rolled(opening.interest), case=closing)
    if_stayed = _add_expected(case, start, later, claim_step, steps)
    _add_exits(files, if_stayed, claim_step, steps)

    frame = rows_of(frames[1], files.after)
    levels = levels_of(start, files.period.years)[:, files.before]
    changes = PeriodChanges(files, opening, closing, frame)
    later = replace(later, frame=rows_of(aged(start.frame, files.period.years), files.before))
    moved = lives_at_close(files, later.frame, frame, _is_known(later, frame))
    lives = replace(later, frame=with_opening_chances(files, opening, moved.frame, frame))
    was_notified, if_stayed = start.is_notified[files.before], if_stayed[:, files.before]
    is_other = _differ(later.frame, lives.frame) | was_notified
    lives, has_moved, corrected = indexed(lives, levels), moved.has_moved, moved.corrected
    del frames, start, later, moved, levels
    as_they_are = lives.reserves("experience, as it was", if_stayed, is_other)
    counts, later_counts, places = files.counts, files.later_counts, steps.places[files.after]
    kept, claim_step = np.minimum(counts, later_counts), claim_step[files.before]
    strain, is_claim = (
        kept * (as_they_are - if_stayed),
        has_moved | was_notified | files.is_between_rows,
    )
    steps.add_claims(claim_step, places, strain * is_claim)
    steps.add("day count", places, strain * ~is_claim)
    if len(apart := np.flatnonzero(files.is_between_rows)):  # they take their reserve with them
        taken = kept[apart] * if_stayed[:, apart]
        steps.add_claims(claim_step[apart], files.before[apart], -taken)
        steps.add_claims(claim_step[apart], places[apart], taken)

    holding, changed = changes.of_policies(lives)
    changed |= corrected
    steps.changed = list(changed_lines(files, lives.frame, has_moved, changed))
    steps.changed = [*map(once_each, steps.changed)] if len(apart) else steps.changed
    is_changed = np.any(list(changed.values()), axis=0)
    is_other = is_changed | _differ(lives.frame.drop("rating"), holding.frame)
    del lives
    values = holding.reserves("changed policies", as_they_are, is_other)
    steps.add("changed policies", places, later_counts * (values - as_they_are) * is_changed)
    steps.add("changed policies", places, np.maximum(later_counts - counts, 0) * as_they_are)
    for name, changed_holding, touched in changes.of_assumptions(holding):
        if touched.any():
            before, values = values, changed_holding.reserves(name, values, touched)
            effect = later_counts * (values - before)
            amount = np.array([np.bincount(places, each, len(steps.ids)) for each in effect], float)
            steps.amounts[name if name == YIELD_CURVE else "assumptions"] += amount
            steps.assumptions |= {} if name == YIELD_CURVE else {name: amount}
    if read.closing.earlier:
        end = Holding(frame, footings[1], closing.interest, closing, reporting_of(closing), parts)
        whole = numbers_of(frame, "count")
        of_one = at_close[:, files.after] / np.where(whole > 0, whole, 1.0)
        steps.add("software", places, later_counts * (of_one - end.reserves("closing")))
    explained = sum(steps.amounts[name] for name in STEP_COLUMNS if name != "closing")
    steps.amounts["unexplained"] = steps.amounts["closing"] - explained
    return steps


def _in_order(reported: pl.DataFrame, portfolio: Portfolio, parts: int) -> Array:
    if not reported["policy_id"].equals(portfolio.frame["policy_id"], check_dtypes=False):
        raise InputError(
            f"{portfolio.records.place()}: this release reads other policies from the file than "
            "the valuation stored. Restore that version's files, and value them again."
        )
    reserves = np.zeros((parts, len(reported)))
    reserves[: reported.width - 1] = reported.drop("policy_id").to_numpy().T
    return reserves


def _with_ends(files: MatchedFiles, opening: Array, closing: Array) -> PolicySteps:
    size, is_same = opening.shape[1], ~files.is_between_rows
    places = np.full(closing.shape[1], -1)
    places[files.after[is_same]] = files.before[is_same]
    new = np.flatnonzero(files.is_in_force & (places < 0))
    ids = [files.opening.frame["policy_id"], files.closing.frame["policy_id"].gather(new)]
    if not files.was_in_force.all():  # one that has come back into force has a row already
        known = ids[0].to_frame().with_row_index().filter(~files.was_in_force)
        rows = ids[1].to_frame().join(known, "policy_id", "left", maintain_order="left")["index"]
        is_new = rows.is_null().to_numpy()
        places[new[~is_new]] = rows.drop_nulls().to_numpy()
        new, ids[1] = new[is_new], ids[1].filter(is_new)
    places[new] = size + np.arange(len(new))
    before, after = np.full((2, size + len(new)), -1)
    in_force, entrants = np.flatnonzero(files.is_in_force), files.entrants
    before[:size], after[places[in_force]] = np.arange(size), in_force
    amounts = {name: np.zeros((len(opening), len(before))) for name in STEP_COLUMNS}
    amounts["opening"][:, :size] = opening
    amounts["closing"][:, places[in_force]] = closing[:, in_force]
    amounts["new business"][:, places[entrants]] = closing[:, entrants]
    return PolicySteps(pl.concat(ids), before, after, places, amounts)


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


def _add_expected(
    case: ReserveMovement, start: Holding, later: Holding, claim_step: Indices, steps: PolicySteps
) -> Array:
    """Gives the closing reserve of one life of each row, if it has stayed as it was."""
    read, files = case.references, case.references.matched()
    years, everyone = files.period.years, np.arange(len(start.frame))
    counts = numbers_of(start.frame, "count") * files.was_in_force
    reserves = steps.amounts["opening"][:, : len(counts)]
    if read.opening.earlier:
        reported, reserves = reserves, counts * start.reserves("opening")
        steps.add("software", everyone, reserves - reported)
    today, tolerance = later.case.references.today, later.case.settings.tolerance
    close = PeriodClose(later.interest, today, tolerance, *_exit_states(case))
    of_one = np.divide(reserves[0], counts, out=np.full(len(counts), np.nan), where=counts > 0)
    expected = expected_in_period(start, years, of_one, close)
    outgo, value, if_stayed = counts * expected.outgo, counts * expected.value, expected.if_stayed
    deaths, lapses = (counts * each.sum(axis=0) for each in (expected.deaths, expected.lapses))
    # The interest on the reserve, less that which each cash flow forgoes from its own date.
    growth = 1 / replace(start.interest, extrapolates=True).discount(years)
    steps.add("interest", everyone, reserves * (growth - 1) - (value * growth - outgo))
    steps.add("expected cash flows", everyone, -outgo)
    steps.add("deaths", everyone, deaths * if_stayed)
    steps.add("lapses", everyone, lapses * if_stayed)
    at_risk = counts * expected.closing - (counts - deaths - lapses) * if_stayed
    steps.add_claims(claim_step, everyone, -at_risk)
    return if_stayed.copy()  # so that the other figures are not kept


def _exit_states(case: ReserveMovement) -> tuple[list[str], list[str]]:
    """Those of deaths and of lapses, but for any in which a life is still in force."""
    read = case.references
    by_rating = exit_states(read, read.opening, read.matched().opening)
    deaths, lapses = (
        sorted({state for each in by_rating for state in each if each[state] == reason})
        for reason in (DEATH, LAPSE)
    )
    return deaths, lapses


def _add_exits(
    files: MatchedFiles, if_stayed: Array, claim_step: Indices, steps: PolicySteps
) -> None:
    names = {DEATH: "deaths", LAPSE: "lapses", EXPIRY: "expiries"}
    for (reason,), exits in files.exits.group_by("reason", maintain_order=True):
        positions = exits["position"].to_numpy().astype(np.int64)
        released = -exits["count"].to_numpy() * if_stayed[:, positions]
        if reason == RECOVERY:
            steps.add_claims(claim_step[positions], positions, released)
        else:
            steps.add(names.get(reason, "other exits"), positions, released)
