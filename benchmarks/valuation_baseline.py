"""The usual method, as a baseline: compiled monthly steps, with 61 cohorts of duration.

It values only new policies, on the basis and product of valuation_files.py. Each is projected on
its own, with the rates of its nearest month of age. The sick are held by months of duration, and
those past five years together, since their rates depend on age alone. The chances of each move in
a month are integrated beforehand, so that the quick recoveries of the first weeks are not lost.
It checks nothing in the file, and has no error estimate.

A cohort stays in one slot of a ring, that of its month of age at onset, so that no cohort is moved
and the inner loop is a whole number of vectors.
"""

from typing import NamedTuple

import numba
import numpy as np
import polars as pl
from rate_book_check import LAPSES, WEEKS, rates_of
from valuation_check import UNLOADED, discount, trend

COHORTS = 60  # and the long sick
SLOTS = 64
FIRST_AGE, LAST_AGE = 15, 66
MONTHS = 12 * (LAST_AGE - FIRST_AGE)
POLICY_YEARS = len(LAPSES)
# For integrating the tables, in months. Recovery changes fastest just after onset.
EDGES = np.union1d(np.arange(4 * (COHORTS + 1) + 1) / 4, 4 * np.linspace(0, 1, 129) ** 2)
TYPICAL_ONSET = 12 * (45 - FIRST_AGE)  # whose sick stand for all, in splitting a cohort
BLOCK = 256  # policies that share a thread's working arrays


class Tables(NamedTuple):
    """For a month, by the month of age at its start."""

    inception: np.ndarray  # by policy year, and age
    exits: np.ndarray  # likewise
    new_sick: np.ndarray  # the share of the month's onsets that is sick at its end
    new_recovered: np.ndarray
    staying: np.ndarray  # by age, and slot
    recovering: np.ndarray  # likewise
    long_staying: np.ndarray
    long_recovering: np.ndarray
    trend: np.ndarray  # by month from today
    discount: np.ndarray  # likewise


class Covers(NamedTuple):
    """For each pair of a deferred period and a limit."""

    waiting: np.ndarray  # the share within the deferred period, by cohort, as `descending`
    claiming: np.ndarray
    long_months: np.ndarray  # for which the long sick are still paid


def by_slot(by_onset):
    """From a table by age at onset and cohort, to one by attained age and slot."""
    ages, cohorts = np.arange(MONTHS)[:, None], np.arange(COHORTS)
    onsets, table = ages - cohorts - 1, np.zeros((MONTHS, SLOTS))
    table[ages, onsets % SLOTS] = by_onset[np.maximum(onsets, 0), cohorts]
    return table


def descending(shares):
    """Twice round the ring, so that the slots' shares at any age are one slice."""
    padded = np.pad(shares[:, :COHORTS], ((0, 0), (0, SLOTS - COHORTS)))
    return np.ascontiguousarray(padded[:, -np.arange(2 * SLOTS) % SLOTS])


def tabulate(deferred_weeks, benefit_years):
    rates = rates_of(UNLOADED)
    ages = FIRST_AGE + (np.arange(MONTHS) + 0.5) / 12
    step = np.diff(EDGES) / 12
    durations = EDGES[:-1] / 12 + step / 2
    recovery = rates.recovery(ages[:, None], durations)
    leaving = recovery + rates.death_in_sickness(ages[:, None], durations)
    leavers = -np.diff(np.exp(-np.cumsum(step * leaving, axis=1)), prepend=1)
    recoveries = leavers * recovery / leaving
    sick = leavers / (step * leaving)  # the mean over each step of duration
    recovered = recoveries.cumsum(axis=1) - recoveries / 2

    def by_cohort(chances):
        return np.add.reduceat(12 * step * chances, np.searchsorted(EDGES, range(COHORTS + 1)), 1)

    def share_below(duration):
        is_below = np.clip((duration[:, None] - durations) / step + 0.5, 0, 1)
        typical = sick[[TYPICAL_ONSET]]
        return descending(by_cohort(typical * is_below) / by_cohort(typical))

    in_cohort, recovered = by_cohort(sick), by_cohort(recovered)
    long_recovery = rates.recovery(ages - 5, 5.0)
    long_leaving = long_recovery + rates.death_in_sickness(ages - 5, 5.0)
    policy_years = range(1, POLICY_YEARS + 1)
    tables = Tables(
        inception=np.array([rates.inception(ages, year) / 12 for year in policy_years]),
        exits=np.array([rates.exits(ages, year) / 12 for year in policy_years]),
        new_sick=in_cohort[:, 0].copy(),
        new_recovered=recovered[:, 0].copy(),
        staying=by_slot(in_cohort[:, 1:] / in_cohort[:, :-1]),
        recovering=by_slot(np.diff(recovered) / in_cohort[:, :-1]),
        long_staying=np.exp(-long_leaving / 12),
        long_recovering=-np.expm1(-long_leaving / 12) * long_recovery / long_leaving,
        trend=trend((np.arange(MONTHS) + 0.5) / 12),
        discount=discount(np.arange(MONTHS) / 12),
    )
    deferred = deferred_weeks / WEEKS
    waiting, limit = share_below(deferred), deferred + benefit_years
    return tables, Covers(
        waiting, share_below(limit) - waiting, np.clip(12 * limit - COHORTS, 0, MONTHS)
    )


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def annuities(tables, covers, cover, first_age, term, escalation, sick, long_history):
    """Of 1 a year at first: in arrear while in claim, and in advance while premiums are due."""
    long_months = covers.long_months[cover]
    lag, lag_part = int(long_months), long_months % 1
    sick[:] = 0.0
    healthy, paying, claimed, long_sick, long_survival = 1.0, 1.0, 0.0, 0.0, 1.0
    benefits, premiums, size = 0.0, 0.0, 1 / 12
    for month in range(int(np.ceil(12 * term))):
        age, year = first_age + month, min(month // 12, POLICY_YEARS - 1)
        if month and month % 12 == 0:
            size *= 1 + escalation
        recoveries, waiting, claiming = long_sick * tables.long_recovering[age], 0.0, 0.0
        turn = -age % SLOTS
        for slot in range(SLOTS):
            recoveries += sick[slot] * tables.recovering[age, slot]
            stayers = sick[slot] * tables.staying[age, slot]
            sick[slot] = stayers
            waiting += stayers * covers.waiting[cover, turn + slot]
            claiming += stayers * covers.claiming[cover, turn + slot]

        inception = tables.inception[year, age] * tables.trend[month]
        leaving = tables.exits[year, age] + inception * (1 - tables.new_recovered[age])
        exposed = (healthy + recoveries / 2) / (1 + leaving / 2)
        healthy += recoveries - exposed * leaving
        newly_sick = exposed * inception * tables.new_sick[age]
        sick[age % SLOTS] = newly_sick
        waiting += newly_sick * covers.waiting[cover, 0]
        claiming += newly_sick * covers.claiming[cover, 0]
        long_sick = long_sick * tables.long_staying[age] + sick[(age - COHORTS) % SLOTS]

        # A limit may end after five years. Those past it were already long sick `lag` months ago.
        long_survival *= tables.long_staying[age]
        long_history[month] = long_sick / long_survival
        claiming += long_sick
        if month > lag:
            past = (1 - lag_part) * long_history[month - lag]
            claiming -= (past + lag_part * long_history[month - lag - 1]) * long_survival

        part = min(12 * term - month, 1.0)  # the last month may be short
        premiums += size * part * paying * tables.discount[month]
        paying, claiming = healthy + waiting, claiming * tables.discount[month + 1]
        benefits += size * part * (claimed + part * (claiming - claimed))
        claimed = claiming
    return benefits, premiums


@numba.njit(fastmath=True, error_model="numpy", parallel=True)
def reserves(tables, covers, cover, age, end_age, escalation, benefit, premium):
    values = np.empty(len(age))
    for block in numba.prange((len(age) + BLOCK - 1) // BLOCK):
        sick, long_history = np.empty(SLOTS), np.empty(MONTHS)
        for n in range(block * BLOCK, min((block + 1) * BLOCK, len(age))):
            # Known not to be negative, so that no index is checked for wrapping.
            first_age = max(round(12 * (age[n] - FIRST_AGE)), 0)
            term = end_age[n] - age[n]
            benefits, premiums = annuities(
                tables, covers, cover[n], first_age, term, escalation[n], sick, long_history
            )
            values[n] = benefit[n] * benefits - premium[n] * premiums
    return values


def prepared(policies):
    """The arguments of `reserves`."""
    terms = ["deferred_weeks", "benefit_years"]
    pairs = policies.select(terms).unique().with_row_index("cover")
    cover = policies.select(terms).join(pairs, terms, how="left", maintain_order="left")["cover"]
    columns = ("age", "end_age", "escalation", "benefit", "premium")
    return (
        *tabulate(*(pairs[term].to_numpy() for term in terms)),
        cover.to_numpy(writable=True),
        *(policies[name].cast(pl.Float64).to_numpy(writable=True) for name in columns),
    )


def value(path):
    """The reserve of each new policy in a CSV file."""
    policies = pl.read_csv(path)
    return policies.select("policy_id", reserve=reserves(*prepared(policies)))
