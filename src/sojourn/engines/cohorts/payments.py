"""What each policy's flows pay to a life that qualifies, valued at that policy's own entry."""

from typing import NamedTuple

import numpy as np

from sojourn.engines.cohorts.entrants import Entrants, Unsuited
from sojourn.engines.cohorts.year import Year, YearlyDates, phases
from sojourn.engines.contract import is_accrued, is_paid_on_dates
from sojourn.model.cash_flows import AtTimes, CashFlow, Due
from sojourn.model.schedules import Schedule
from sojourn.model.units import INSTANT, Array, Mask, position

_MOST_PHASES = 400  # daily payments have fewer


class Payments(NamedTuple):
    """One flow's, before `by_onset` and `by_duration`."""

    dates: YearlyDates | None
    amounts: Array  # by policy, policy year, and date; or node, if there are no dates


def sizes(schedule: Schedule, entrants: Entrants, times: Array, is_needed: Mask) -> Array:
    """By policy and time: the schedule's values where they are needed, and 0 elsewhere."""
    if schedule.is_level:
        return is_needed.astype(np.float64)
    is_open = (times + INSTANT > schedule.start) & (times + INSTANT < _stops(schedule, entrants))
    return _levels(schedule, entrants, times, is_needed & is_open)


def _levels(schedule: Schedule, entrants: Entrants, times: Array, is_needed: Mask) -> Array:
    """The same, whether or not its window is open."""
    levels = is_needed * schedule.grown(times)
    if schedule.pattern:
        for policy in np.flatnonzero(is_needed.any(axis=1)):
            own = is_needed[policy]
            levels[policy, own] *= schedule.pattern(times[own], float(entrants.entry_ages[policy]))
    return np.asarray(levels)


def _stops(schedule: Schedule, entrants: Entrants) -> Array:
    """In a column: the policy time at which its window closes for each policy."""
    return np.minimum(schedule.stop, schedule.end_age - entrants.entry_ages)[:, None]


def _last_times(flow: CashFlow, entrants: Entrants) -> Array:
    """In a column: the policy time of each policy's last possible payment."""
    return np.minimum(entrants.terms[:, None], _stops(flow.by_policy_time, entrants))


def discount(entrants: Entrants, times: Array) -> Array:
    """A yield curve need not run beyond the longest policy."""
    return entrants.contract.interest.discount(np.clip(times, 0.0, entrants.terms.max()))


def _in_every_year(entrants: Entrants, within_year: Array) -> Array:
    if len(within_year) > _MOST_PHASES * 8:
        raise Unsuited
    return (np.arange(entrants.years)[:, None] + within_year).ravel()


def _period_ends(flow: CashFlow) -> Array:
    """The phases that bound its instalments, which must be the same in every year."""
    frequency = flow.timing.frequency
    if frequency % 1 or frequency > _MOST_PHASES:
        raise Unsuited
    return np.arange(frequency + 1) / frequency


def instalments(flow: CashFlow, entrants: Entrants) -> Payments | None:
    """Those of a flow that is paid on dates, which are the same however the year is cut."""
    if not is_paid_on_dates(flow):
        return None
    schedule, last = flow.by_policy_time, _last_times(flow, entrants)
    if isinstance(flow.trigger, AtTimes):
        given = np.array(flow.trigger.times)
        within_year = phases(given)
        dates = YearlyDates(within_year, within_year == 0)
        times = _in_every_year(entrants, within_year)
        is_due = (np.abs(times[:, None] - given) <= INSTANT).any(axis=1)
        is_due &= np.resize(within_year > 0, len(times)) | (times == 0)
        amounts = _levels(schedule, entrants, times, is_due & (times < last + INSTANT))
    elif flow.timing.due is Due.ADVANCE:
        starts = _period_ends(flow)[:-1]
        dates, times = YearlyDates(starts, starts >= 0), _in_every_year(entrants, starts)
        lengths = np.minimum(1 / flow.timing.frequency, last - times)
        amounts = lengths * sizes(schedule, entrants, times, lengths > INSTANT)
    else:
        regular, frequency = _period_ends(flow), flow.timing.frequency
        ends = phases(regular, last)[1:]
        dates, times = YearlyDates(ends, ends < 0), _in_every_year(entrants, ends)
        starts = _in_every_year(entrants, regular[position(regular, ends - 4 * INSTANT)])
        is_due = np.abs(times - np.minimum(starts + 1 / frequency, last)) <= INSTANT
        amounts = (times - starts) * sizes(schedule, entrants, starts, is_due)
    amounts *= discount(entrants, times)
    return Payments(dates, amounts.reshape(len(amounts), entrants.years, -1))


def at_times(flow: CashFlow, entrants: Entrants, times: Array) -> Array:
    """By policy and time: the value of a sum that falls due just then."""
    is_running = (times > 0) & (times < entrants.terms[:, None] + INSTANT)
    return sizes(flow.by_policy_time, entrants, times, is_running) * discount(entrants, times)


def at_nodes(flow: CashFlow, entrants: Entrants, year: Year) -> Payments:
    """Those of any other flow. Kinks in the discount, and its steps if accrued, are averaged."""
    terms = entrants.contract.interest.terms
    kinks = [terms[terms < entrants.terms.max()]]
    if is_accrued(flow):
        kinks.append(_period_ends(flow))
    edges = phases(year.edges, *kinks)
    finer = year if len(edges) == len(year.edges) else Year(edges, year.order)
    times = paid_at = _in_every_year(entrants, finer.nodes)
    amounts = sizes(flow.by_policy_time, entrants, times, times < entrants.terms[:, None])
    if is_accrued(flow):
        frequency, last = flow.timing.frequency, _last_times(flow, entrants)
        paid_at = np.ceil(times * frequency) / frequency
        amounts *= np.where(paid_at < last, discount(entrants, paid_at), discount(entrants, last))
    else:
        amounts *= discount(entrants, paid_at)
    amounts = amounts.reshape(len(amounts), entrants.years, -1)
    return Payments(None, amounts if finer is year else amounts @ year.averaging(finer))
