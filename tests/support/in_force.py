"""Lives part way through their cover: as rows of a policy file, and as the oracles value them."""

import re
from datetime import date
from math import floor

import numpy as np
import polars as pl

from oracles.cohorts import TINY, Life
from oracles.ledger import WEEKS
from oracles.products import Policy, outgo

VALUATION_DATE, TODAY = date(2030, 4, 1), 2030.25


def at_entry(keys, life):
    """A product's keys for the oracles. A valuation takes its expenses to be today's."""
    expenses = dict(keys.get("expenses", {}))
    grown = (1 + expenses.get("inflation", 0)) ** floor(life.elapsed + TINY)
    for name in {"renewal", "claim_inception", "claim_renewal"} & expenses.keys():
        expenses[name] /= grown
    return keys | {"expenses": expenses}


def policy_row(keys, life, premium_level=1.0):
    """For an `Insured` life, with its benefit and premium at their present levels."""
    growth, years = 1 + keys.get("escalation", 0), floor(life.elapsed + TINY)
    is_sick, level = life.state in keys["benefit_states"], growth**years
    in_claim = life.duration - (not life.marked) * keys.get("deferred_weeks", 0) / WEEKS
    if is_sick and in_claim > 0 and "claim_escalation" in keys:
        level = growth ** floor(life.elapsed - in_claim)
        level *= (1 + keys["claim_escalation"]) ** floor(in_claim)
    mark = " (linked)" if is_sick else " (after a claim)"
    return {
        "age": float(life.age),
        "entry_age": float(life.entry_age),
        "state": life.state + mark * life.marked,
        "duration": float(life.duration),
        "benefit": float(keys["benefit"] * level),
        "premium": float(life.premium * premium_level),
    }


def policy_file(rows):
    return pl.DataFrame(rows).with_row_index("policy_id")


def solved(keys, rates, life, interest, **options):
    """An `Insured` life's row, and its reserve by `oracles.cohorts`.

    Rates may step on birthdays and new years. A callable `interest` discounts to today.
    """
    entry_year = TODAY - life.elapsed
    dated = {
        move: re.sub(r"\byear\b", f"({entry_year!r} + time)", str(rate))
        for move, rate in rates.items()
    }
    text, steps = " ".join(map(str, rates.values())), []
    if re.search(r"floor\((onset_)?age", text):
        steps += list(np.arange(120) - life.entry_age)
    if "floor(year" in text:
        steps += list(np.arange(2000, 2100) - entry_year)
    curve = (lambda time: interest(time - life.elapsed)) if callable(interest) else interest
    times = (*steps, *(life.elapsed + each for each in options.pop("kinks", ())))
    policy = Policy(at_entry(keys, life), dated, life.entry_age, curve, rate_times=times, **options)
    parts = policy.values(Life(life.state, life.elapsed, life.duration, life.marked))
    level = policy.premium_levels.take(floor(life.elapsed + TINY), mode="clip")
    return policy_row(keys, life, level), outgo(parts, life.premium)
