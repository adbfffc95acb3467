"""Turns a scenario's tallies into money, on dates from which any return can be compounded.

Lives are simulated once for all economies, so a year's force of interest δ is not yet known. A
payment at the share u of its year will grow by exp(δ (1 − u)). It is divided among the five
quarter dates u = 0, ¼, ½, ¾ and 1, by the weights of Lagrange's interpolation. That is exact on
those dates. Between them its relative error is under 3e-5 |δ|⁵ exp|δ|, by Lagrange's remainder.
"""

from collections.abc import Sequence
from math import ceil, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engines.contract import Contract, is_accrued, is_paid_on_dates
from sojourn.engines.resolution import gauss_rule
from sojourn.engines.simulation.tallies import Income, Tally, TimeCells, moves_first
from sojourn.model.cash_flows import PREMIUM, AtTimes, CashFlow, Due, While
from sojourn.model.schedules import Index
from sojourn.model.units import INSTANT, Array, Indices, Mask, position

QUARTER_DATES = np.linspace(0.0, 1.0, 5)

# A tally has two readings in each cell. For stays, they are the count at the cell's end and the
# mean count in it. Events are shared between these two points of the cell, so as to keep their
# mean time. They are Gauss's, which stay clear of a jump at either edge.
READINGS = 2
AT_END, MEAN = range(READINGS)
EARLY, LATE = 0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5


class Line(NamedTuple):
    """Income that the premium and the economy scale alike. It has an amount in each policy year."""

    is_per_premium: bool
    indexed_to: Index | None
    years_on: int  # from the year of payment to that whose index applies
    date: float  # as a share of the year


class Postings(NamedTuple):
    """Each adds a multiple of a reading to a line's amount in a year. Both are numbered flat."""

    readings: NDArray[np.uint32]  # in [tally, cell, reading]
    targets: NDArray[np.uint32]  # in [line, year]
    multiples: Array
    certain: Array  # [line, year]: the income from each policy issued, before any tally


class FlowLedger(NamedTuple):
    """The tallies that some cash flows need, and how those are posted to the flows' lines."""

    tallies: Sequence[Tally]
    lines: list[Line]
    postings: Postings


class _Payments(NamedTuple):
    """What a flow of 1 pays for a reading of 1."""

    readings: Indices  # in [cell, reading]
    amounts: Array
    sized_at: Array  # the time at which `by_policy_time` is taken
    paid_at: Array
    in_arrear: Mask | bool  # so that one on an anniversary belongs to the year that ends there


def policy_years(term: float) -> int:
    """How many there are in a term, counting a short last one."""
    return ceil(term - INSTANT)


def year_lengths(term: float) -> Array:
    """Those of the policy years: 1, but for a short last one."""
    return np.asarray(np.minimum(term - np.arange(policy_years(term)), 1.0))


def ledger_of(
    contract: Contract,
    cells: TimeCells,
    tallies: Sequence[Tally],
    certain: Income,
    is_mid_year: bool,
) -> FlowLedger:
    """The lines that the contract needs, and how each tally's readings are posted to them."""
    lines: dict[Line, int] = {}
    incomes = [*(tally.income for tally in tallies), certain]
    flows = dict.fromkeys(flow for income in incomes for flow in income)
    posted = {flow: _post(contract, flow, cells.times, is_mid_year, lines) for flow in flows}
    years = policy_years(cells.times[-1])
    size, a_tally = max(len(lines), 1) * years, READINGS * (len(cells.edges) - 1)
    keys, multiples = [np.empty(0, np.int64)], [np.empty(0)]
    for number, income in enumerate(incomes):
        for flow, amount in income.items():
            readings, targets, shares = posted[flow]
            keys.append((number * a_tally + readings) * size + targets)
            multiples.append(amount * shares)
    distinct, which = np.unique(np.concatenate(keys), return_inverse=True)
    totals, (readings, targets) = (
        np.bincount(which, np.concatenate(multiples)),
        divmod(distinct, size),
    )
    is_counted = readings < len(tallies) * a_tally
    sure = np.bincount(targets[~is_counted], totals[~is_counted], len(lines) * years)
    postings = Postings(
        readings[is_counted].astype(np.uint32),
        targets[is_counted].astype(np.uint32),
        totals[is_counted].astype(np.float64),
        sure.astype(np.float64).reshape(-1, years),
    )
    return FlowLedger(tallies, list(lines), postings)


def yearly_totals(ledger: FlowLedger) -> FlowLedger:
    """The same with one line, the sum of them all. It is to be read, and not accumulated."""
    readings, targets, multiples, certain = ledger.postings
    years = np.uint32(certain.shape[1])
    postings = Postings(readings, targets % years, multiples, certain.sum(axis=0, keepdims=True))
    return FlowLedger(ledger.tallies, [Line(False, None, 0, 0.0)], postings)


def joined(ledgers: Sequence[FlowLedger], cells: TimeCells) -> FlowLedger:
    """One with the lines of each in turn. What several count alike is counted once.

    No line's arithmetic changes, so it has the same bits whatever it is joined with.
    """

    def counted(tally: Tally) -> object:
        return tally.rule, frozenset(tally.where)

    distinct = {counted(tally): tally for ledger in ledgers for tally in ledger.tallies}
    tallies = moves_first(distinct.values())
    number = {counted(tally): index for index, tally in enumerate(tallies)}
    a_tally, first_target, parts = READINGS * (len(cells.edges) - 1), 0, []
    for own, _, (readings, targets, multiples, certain) in ledgers:
        which, within = np.divmod(readings, a_tally)
        numbers = np.array([number[counted(tally)] for tally in own], np.uint32)
        parts.append(
            (numbers[which] * a_tally + within, targets + first_target, multiples, certain)
        )
        first_target += certain.size
    lines = [line for ledger in ledgers for line in ledger.lines]
    return FlowLedger(tallies, lines, Postings(*map(np.concatenate, zip(*parts, strict=True))))


def _post(
    contract: Contract, flow: CashFlow, times: Array, is_mid_year: bool, lines: dict[Line, int]
) -> tuple[Indices, Indices, Array]:
    """The readings, targets and multiples of a flow of 1. It adds to `lines` any that it needs."""
    paid, lengths, schedule = (
        _payments(contract, flow, times),
        year_lengths(times[-1]),
        flow.by_policy_time,
    )
    if is_mid_year and not isinstance(flow.trigger, AtTimes):
        year = np.minimum(_year_of(paid.sized_at), len(lengths) - 1)
        share, amounts = _mid_year_dates(flow, lengths)[year], paid.amounts
    else:
        nudged = paid.paid_at - 2 * INSTANT * np.asarray(paid.in_arrear)
        year = np.clip(_year_of(nudged), 0, len(lengths) - 1)
        share = (paid.paid_at - year) / lengths[year]
        # What a yield curve adds to the growth at its own mean force for the year.
        discount = contract.interest.discount
        level = discount(1.0 * year) ** (1 - share) * discount(year + lengths[year]) ** share
        amounts = paid.amounts * discount(paid.paid_at) / level
    shared = amounts[:, None] * _lagrange(np.round(share, 11))
    payment, date = np.nonzero(shared)
    years_on = (_year_of(paid.sized_at + schedule.lag) - year) * (schedule.index is not None)
    codes, which = np.unique(years_on[payment] * len(QUARTER_DATES) + date, return_inverse=True)
    needed = (
        Line(flow.per == PREMIUM, schedule.index, ahead, float(QUARTER_DATES[quarter]))
        for ahead, quarter in (divmod(int(code), len(QUARTER_DATES)) for code in codes)
    )
    numbers = np.array([lines.setdefault(line, len(lines)) for line in needed], dtype=np.int64)
    targets = numbers[which] * len(lengths) + year[payment]
    return paid.readings[payment], targets, shared[payment, date]


def _year_of(time: Array) -> Indices:
    return np.floor(time + INSTANT).astype(np.int64)


def _payments(contract: Contract, flow: CashFlow, times: Array) -> _Payments:
    entry_age = contract.span.entry_age
    if is_paid_on_dates(flow):
        ages, amounts, in_advance = contract.instalments(flow)
        sized_at = contract.dates_of(flow)[: len(ages)] - entry_age
        readings = READINGS * position(times, ages - entry_age) + AT_END
        return _Payments(readings, amounts, sized_at, ages - entry_age, ~in_advance)
    widths, first = np.diff(times)[:, None], READINGS * np.arange(1, len(times))[:, None]
    if isinstance(flow.trigger, While):
        nodes, weights = gauss_rule(3).nodes, gauss_rule(3).weights * widths
        readings = first + np.full(len(nodes), MEAN)
    else:
        nodes, weights = np.array([EARLY, LATE]), np.ones((len(widths), READINGS))
        readings = first + np.arange(READINGS)
    earned_at = (times[:-1, None] + nodes * widths).ravel()
    amounts = weights.ravel() * contract.size(flow, entry_age + earned_at)
    paid_at = contract.paid_at(flow, entry_age + earned_at) - entry_age
    return _Payments(readings.ravel(), amounts, earned_at, paid_at, is_accrued(flow))


def _mid_year_dates(flow: CashFlow, lengths: Array) -> Array:
    """As a share of each year: its middle (Haberman, Butt and Rickayzen, equations 8 and 9).

    Instalments in advance fall half their mean period sooner, and the others as much later.
    """
    frequency = flow.timing.frequency
    if frequency == inf:
        return np.full(len(lengths), 0.5)
    whole = np.floor(lengths * frequency + INSTANT) / frequency
    periods = (whole / frequency + (lengths - whole) ** 2) / lengths**2
    return np.asarray(0.5 + (-periods if flow.timing.due is Due.ADVANCE else periods) / 2)


def _lagrange(share: Array) -> Array:
    """By payment and quarter date."""
    weights = np.ones((len(share), len(QUARTER_DATES)))
    for column, date in enumerate(QUARTER_DATES):
        for other in QUARTER_DATES[date != QUARTER_DATES]:
            weights[:, column] *= (share - other) / (date - other)
    return weights
