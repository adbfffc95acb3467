"""Exposure and events, by walking through each life's days. It shares no code with Sojourn."""

from collections import Counter, defaultdict
from datetime import date, timedelta

from support.experience import DAYS_A_YEAR
from support.offices import FIRST_DAY, LAST_DAY, clocks


def _days(first, last):
    return (first + timedelta(n) for n in range((last - first).days + 1))


def days_at_risk(office, event, counted=None):
    """For each day at risk: the life, its claim if any, the day, the share of it, and any event."""
    policies, claims = office
    for life in policies:
        own = [claim for claim in claims if claim["policy_id"] == life["policy_id"]]
        deferred = timedelta(7 * life["deferred_weeks"])
        if event == "termination":
            for claim in own:
                end = claim["end_date"]
                for day in _days(max(claim["onset_date"] + deferred, FIRST_DAY), end or LAST_DAY):
                    is_event = day == end and claim["end_reason"] == counted
                    yield life, claim, day, 0.5 if day == end else 1.0, is_event
            continue
        last = min(life["end_date"] or LAST_DAY, LAST_DAY - deferred * (event == "inception"))
        for day in _days(max(life["start_date"], FIRST_DAY), last):
            claim = next(
                (c for c in own if c["onset_date"] <= day <= (c["end_date"] or date.max)), None
            )
            if claim is None:
                is_exit = day == life["end_date"] and life["end_reason"] == counted
                yield life, None, day, 1.0, is_exit
            elif day == claim["onset_date"]:
                yield life, claim, day, 0.5, event == "inception"
            elif day == claim["end_date"] and (event == "inception" or day != life["end_date"]):
                yield life, None, day, 0.5, False


def tallies(office, event, rate, labels, counted=None):
    """By `labels(life, claim, age, time, year)`: sums under the names of the view's columns."""
    sums = defaultdict(Counter)
    for life, claim, day, share, is_event in days_at_risk(office, event, counted):
        age, time, year = clocks(life, day)
        duration = ((day - claim["onset_date"]).days + share / 2) / DAYS_A_YEAR if claim else 0
        years, amount = share / DAYS_A_YEAR, life["benefit"]
        expected = years * rate(life, age, time, year, duration)
        own = {"exposure": years, "events": is_event, "expected": expected}
        own |= {"actual_amount": is_event * amount, "expected_amount": expected * amount}
        own |= {"exposed_amount": years * amount, "squares": expected * amount**2}
        for label in labels(life, claim, age, time, year):
            sums[label].update(own)
    return sums
