"""Claims and lives in force at each age, over all ages at entry (Falk, equations 13 and 14).

    claims(x)   = ∫ f(ξ) p(ξ, x) μ(ξ, x) dξ
    in_force(x) = ∫ f(ξ) p(ξ, x) dξ

The integrals are over ages at entry ξ below the attained age x. f is the density of entry, p the
chance of still being in force, and μ the select force of mortality. Their ratio is the aggregated
rate: the yearly premium for a sum insured of 1 at which the lives aged x just meet their claims.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.entry_patterns import EntryPattern, entry_rule
from sojourn.actuarial.selection import Selection, Survivors
from sojourn.model.units import Array, Mask, cut, position


class TotalsByAge(NamedTuple):
    """The integrals over ages at entry, by pattern of entry and attained age, on f's own scale."""

    claims: Array
    in_force: Array
    entrants: Array  # ∫ f(ξ) dξ


@dataclass(frozen=True)
class Tariff:
    """What is needed for the select, ultimate and aggregated rates at each attained age."""

    entry_ages: Array  # those of the `EntryRule`, its limits, and whole years before each age
    select: Survivors  # for each of those
    whole: TotalsByAge  # over all ages at entry
    limited: TotalsByAge  # over recent entrants alone


def aggregate(
    selection: Selection,
    patterns: Sequence[EntryPattern],
    youngest: float,
    ages: Array,
    years: float,
) -> Tariff:
    """The totals at the ascending `ages`, for lives that enter from the age `youngest` on.

    The limited totals are of the lives that entered within the last `years`.
    """
    limits = np.maximum(ages - years, youngest)
    rule = entry_rule(selection.followed, patterns, ages, np.append(youngest, limits))
    whole_years = ages[:, None] - np.arange(ages[-1] - youngest + 1)
    entry_ages = cut(youngest, ages[-1], rule.ages, limits, whole_years)
    select = selection.survivors(entry_ages, ages)
    in_force, deaths = (part[position(entry_ages, rule.ages)] for part in select)
    density = np.array([pattern(rule.ages) * rule.weights for pattern in patterns])
    before = rule.ages[:, None] < ages

    def totals(counted: Mask) -> TotalsByAge:
        return TotalsByAge(
            density @ (deaths * counted), density @ (in_force * counted), density @ counted
        )

    recent = before & (rule.ages[:, None] > limits)
    return Tariff(entry_ages, select, totals(before), totals(recent))
