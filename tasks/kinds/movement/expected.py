"""What the opening basis expected of each policy: its cash flows, its exits and its other moves.

With S as the closing reserve of a life that stays as it is, and chances q of death and w of lapse,
the expected closing reserve is

    E = S (1 − q − w) + Σ over the other destinations d of chance(d) × (R(d) − S)

Each R(d) is a valuation at the closing date, so the sum is of intensities times sums at risk. It
owes nothing to the opening reserve V. That, the value F of the period's outgo, and the discount v
give E again as (V − F) / v. The two are compared only to see whether the sum needs more terms.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn.engines.contract import is_accrued
from sojourn.engines.portfolio.calendars import earned_and_unpaid
from sojourn.engines.portfolio.parts import SIGNS, part_of
from sojourn.engines.portfolio.suitability import LEAST_TOLERANCE
from sojourn.model.intensity import Parameter
from sojourn.model.interest import Interest
from sojourn.model.units import INSTANT, Array, Indices, Mask
from sojourn.tasks.kinds.movement.destinations import (
    Destination,
    Fineness,
    destinations,
    finenesses,
)
from sojourn.tasks.kinds.movement.indexing import indexed_lot, opening_levels
from sojourn.tasks.kinds.movement.period_flows import PeriodFlows, flows_in_period, next_date
from sojourn.tasks.kinds.movement.revaluing import Holding, last_ages, sickness_of
from sojourn.tasks.kinds.movement.rolling import aged
from sojourn.tasks.kinds.valuation.lots import OWN_TOLERANCE, Lot
from sojourn.tasks.kinds.valuation.solving import Solved, solve
from sojourn.tasks.kinds.valuation.unreported import Reporting, UnreportedSickness

_YEARS, _RESERVE = "years of the period", "opening reserve"
_LIVES_AT_ONCE = 200_000  # destinations; it bounds the memory
_MOST_SLACK = 30.0  # times the tolerance


class ExpectedInPeriod(NamedTuple):
    """For one life of each row. Each is by part of the reserve, as `Holding.reserves` is."""

    outgo: Array  # less the premiums that the reserve takes credit for
    value: Array  # of that, at the opening date
    deaths: Array  # the chance; its parts add up, as the others' do
    lapses: Array
    closing: Array  # E
    if_stayed: Array  # S


@dataclass(frozen=True)
class PeriodClose:
    """What the opening basis needs, to value lives at the closing date."""

    interest: Interest  # the opening curve's forward rates
    today: Parameter | None
    tolerance: float
    death_states: Collection[str]
    lapse_states: Collection[str]


def expected_in_period(
    opening: Holding, years: Array, reserves: Array, close: PeriodClose
) -> ExpectedInPeriod:
    """`reserves` are without unreported sickness, and NaN where they are not known."""
    reserves = np.where(opening.is_notified, np.nan, reserves)  # each outcome has its own
    frame = opening.frame.with_columns(pl.Series(_YEARS, years), pl.Series(_RESERVE, reserves))
    work, count = partial(_expected, close), len(ExpectedInPeriod._fields)
    return ExpectedInPeriod(*replace(opening, frame=frame).figures("experience", work, count))


def _expected(close: PeriodClose, lot: Lot, reporting: Reporting | None) -> Array:
    """By figure of `ExpectedInPeriod`, by part and by policy."""
    lives = _Carried(lot, close)
    reserves = lot.column(_RESERVE)
    if len(unknown := np.flatnonzero(np.isnan(reserves))):
        reserves[unknown] = solve(lot, only=unknown).reserves.total[unknown]
    parts = [own := lives.expected(reserves)]
    if reporting:
        parts.append(_of_unreported(lives, own, reporting))
    return np.array(parts).swapaxes(0, 1)


def _of_unreported(
    lives: "_Carried", own: ExpectedInPeriod, reporting: Reporting
) -> ExpectedInPeriod:
    """What it adds to `own` that some active lives are sick already, and have arrears.

    Benefit is paid only once a sickness is reported, so a rise in the arrears is no cash flow.
    """
    lot, size = lives.lot, len(lives.years)
    extra, if_stayed, later_arrears = np.zeros((5, size)), np.zeros(size), np.zeros(size)
    arrears = np.zeros(size)
    if sickness := sickness_of(lot, reporting):
        solved = solve(joined := sickness.joined_to(lot))
        arrears = _arrears(joined, solved, sickness)
        if sick := sickness.sick_lot(lot):
            policy, chance = sickness.policy, sick.column("count")
            figures = _Carried(sick, lives.close).expected(solved.reserves.total[size:])
            for total, as_sick, as_active in zip(extra, figures, own, strict=False):
                total += np.bincount(policy, chance * (as_sick - as_active[policy]), size)
    for rows, later in lives.closing_lots(lives.stayed, np.arange(size)):
        if sickness := sickness_of(later, reporting):
            solved = solve(joined := sickness.joined_to(later))
            _, owed, as_sick, as_active, _ = sickness.measures(joined, solved)
            if_stayed[rows] = owed + as_sick - as_active
            later_arrears[rows] = _arrears(joined, solved, sickness)
    outgo, value, deaths, lapses, closing = extra
    later_arrears *= 1 - own.deaths - own.lapses
    outgo = outgo + arrears - later_arrears
    value = value + arrears - later_arrears * lives.discount(lives.years)
    return ExpectedInPeriod(outgo, value, deaths, lapses, closing + later_arrears, if_stayed)


def _arrears(lot: Lot, solved: Solved, sickness: UnreportedSickness) -> Array:
    signs = SIGNS[[part_of(flow, lot.shared.spell) for flow in lot.shared.flows]]
    return np.asarray(signs @ (solved.amounts[:, : len(sickness.lives)] * sickness.pooled_arrears))


@dataclass(frozen=True)
class _Carried:
    """A lot's lives, from the opening date to the closing one."""

    lot: Lot
    close: PeriodClose

    @cached_property
    def years(self) -> Array:
        return self.lot.column(_YEARS)

    @cached_property
    def stayed(self) -> pl.DataFrame:
        """With the opening date's amounts."""
        return aged(self.lot.frame, self.years)

    @cached_property
    def _flows(self) -> PeriodFlows:
        return flows_in_period(self.lot, self.years)

    @cached_property
    def _levels(self) -> Array:
        return opening_levels(self.lot, self.years)

    def discount(self, years: Array) -> Array:
        return replace(self.lot.interest, extrapolates=True).discount(years)

    def expected(self, reserves: Array) -> ExpectedInPeriod:
        lot, flows, size = self.lot, self._flows, len(self.years)
        if_stayed = self._valued(self.stayed, np.arange(size))
        deaths, lapses, outgo, value = np.zeros((4, size))
        closing = if_stayed.copy()
        allowed = lot.allowed * np.maximum(LEAST_TOLERANCE / lot.tolerances, 1.0)
        lives = np.flatnonzero((self.years > 2 * INSTANT) & (lot.book.term > self.years + INSTANT))
        for fineness in finenesses(size):
            rougher = closing[0].copy()
            for some in self._in_pieces(lives, fineness):
                deaths[some], lapses[some], at_risk = self._moves(some, if_stayed, fineness)
                closing[:, some] = if_stayed[:, some] * (1 - deaths - lapses)[some] + at_risk
            # What has accrued to a life that has since moved is in no closing reserve.
            outgo, value = flows.outgo, flows.value
            for (often, earned), held in zip(flows.accrued.items(), closing[1:], strict=True):
                owed, date = earned - held, next_date(lot, self.years, often)
                outgo, value = outgo + owed, value + owed * self.discount(date)
            gap = np.abs((reserves - value) / self.discount(self.years) - closing[0])
            is_settled = np.abs(closing[0] - rougher) < allowed / 2
            is_open = (gap > fineness.share * allowed) & ~(is_settled & fineness.has_edges)
            lives = lives[is_open[lives]]
        return ExpectedInPeriod(outgo, value, deaths, lapses, closing[0], if_stayed[0])

    def _in_pieces(self, lives: Indices, fineness: Fineness) -> list[Indices]:
        each = 4 * fineness.cells * np.ceil(4 * self.years[lives]).sum()
        return np.array_split(lives, -(-int(each) // _LIVES_AT_ONCE)) if len(lives) else []

    def _moves(
        self, some: Indices, if_stayed: Array, fineness: Fineness
    ) -> tuple[Array, Array, Array]:
        """The chances of death and of lapse; and Σ chance × (R − S), as `_valued` gives those."""
        lot, size = self.lot, len(some)
        new_year = -lot.today.value % 1 if lot.today else 0.0
        in_force = lot.shared.basis.leading_to(lot.shared.paying_states)
        deaths, lapses, moved = np.zeros((3, size))
        valued = []
        own = lot.shared, lot.book.take(some), self.years[some], new_year, fineness
        for each in destinations(*own):
            state, total = lot.compiler.statuses.given_state(each.state), moved
            if each.state in in_force:
                valued.append(each)
            elif state in self.close.death_states:
                total = deaths
            elif state in self.close.lapse_states:
                total = lapses
            total += np.bincount(each.life, each.chance, size)
        at_risk = -moved * if_stayed[:, some]
        if valued:
            life, chance = (np.concatenate([each[n] for each in valued]) for n in (1, 3))
            frame = self._moved(some, valued)
            for total, each in zip(at_risk, self._valued(frame, some[life], True), strict=True):
                total += np.bincount(life, chance * each, size)
        return deaths, lapses, at_risk

    def _moved(self, some: Indices, places: Sequence[Destination]) -> pl.DataFrame:
        """With a life for each of the destinations of some policies, in turn."""
        life = np.concatenate([each.life for each in places])
        # The smaller the chance of a state, the less exact its reserves need be.
        chances = np.concatenate([np.bincount(e.life, e.chance)[e.life] for e in places])
        slack = np.clip(0.5 / np.maximum(chances, INSTANT), 1.0, _MOST_SLACK)
        tolerance = slack * self.lot.tolerances[some[life]]
        shared, statuses = self.lot.shared, self.lot.compiler.statuses
        which = np.arange(len(places)).repeat([len(each.life) for each in places])
        states = pl.Enum(shared.basis.states)
        durations = (np.nan * e.chance if e.duration is None else e.duration for e in places)
        is_sick = pl.Series([each.state in shared.spell for each in places])[which]
        lives: pl.DataFrame = self.stayed[some[life]]
        return lives.with_columns(
            pl.Series(OWN_TOLERANCE, np.maximum(tolerance, LEAST_TOLERANCE)),
            own_state=pl.Series([each.state for each in places], dtype=states)[which],
            state=pl.Series([statuses.given_state(e.state) for e in places], dtype=states)[which],
            status=pl.when(is_sick).then(pl.lit("deferred")).otherwise(pl.lit("active")),
            duration=pl.lit(pl.Series(np.concatenate(list(durations)))).fill_nan(pl.col("elapsed")),
        )

    def closing_lots(
        self, frame: pl.DataFrame, policy: Indices, is_rough: bool = False
    ) -> Iterator[tuple[Indices, Lot]]:
        """The positions and the lots of the lives still covered, each from the `policy` given."""
        close, end = self.close, self.lot.product.claims_end_age
        frame = frame.with_columns(last_age=last_ages(pl.lit(end, pl.Float64)))
        is_covered: Mask = (frame["last_age"] - frame["age"] > 2 * INSTANT).to_numpy()
        runs_on: Mask = (frame["last_age"] > frame["end_age"]).to_numpy()
        tolerance = max(close.tolerance, LEAST_TOLERANCE * is_rough)
        later = replace(self.lot, interest=close.interest, today=close.today, tolerance=tolerance)
        for rows in (np.flatnonzero(is_covered & each) for each in (runs_on, ~runs_on)):
            if len(rows):
                lot = replace(later, frame=frame[rows], costings={})
                yield rows, indexed_lot(lot, self._levels[:, policy[rows]])

    def _valued(self, frame: pl.DataFrame, policy: Indices, is_rough: bool = False) -> Array:
        """Each life's closing reserve; and then what it has accrued, for each frequency."""
        frequencies = list(self._flows.accrued)
        values = np.zeros((1 + len(frequencies), len(frame)))
        for rows, lot in self.closing_lots(frame, policy, is_rough):
            solved, shared = solve(lot), lot.shared
            values[0, rows], book = solved.reserves.total, solved.book
            for flow, amounts in zip(shared.flows, solved.amounts, strict=True):
                if is_accrued(flow):
                    is_in = np.isin(shared.basis.states, list(flow.states))[book.state]
                    size = amounts * lot.grown(flow.by_onset, book.elapsed - book.duration)
                    owed = size[is_in] * earned_and_unpaid(flow, book.take(is_in))
                    own = values[1 + frequencies.index(flow.timing.frequency)]
                    own[rows[is_in]] += SIGNS[part_of(flow, shared.spell)] * owed
        return values
