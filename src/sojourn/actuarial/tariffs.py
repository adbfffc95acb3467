"""Claims and lives in force at each age, over all ages at entry (Falk, equations 13 and 14)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.actuarial.entry_patterns import EntryPattern, entry_rule
from sojourn.actuarial.selection import Selection, Survivors
from sojourn.model.units import Array, Mask, cut, position


class TotalsByAge(NamedTuple):
    """For each pattern of entry and attained age."""

    claims: Array
    in_force: Array
    entrants: Array


@dataclass(frozen=True)
class Tariff:
    entry_ages: Array  # those of the quadrature, its limits, and whole years before each age
    select: Survivors
    whole: TotalsByAge
    limited: TotalsByAge


def aggregate(
    selection: Selection,
    patterns: Sequence[EntryPattern],
    youngest: float,
    ages: Array,
    years: float,
) -> Tariff:
    """The limited flows are those of lives that entered within the last `years`."""
    limits = np.maximum(ages - years, youngest)
    rule = entry_rule(selection.followed, patterns, ages, np.append(youngest, limits))
    whole_years = ages[:, None] - np.arange(ages[-1] - youngest + 1)
    entry_ages = cut(youngest, ages[-1], rule.ages, limits, whole_years)
    select = selection.survivors(entry_ages, ages)
    in_force, deaths = (each[position(entry_ages, rule.ages)] for each in select)
    density = np.array([pattern(rule.ages) * rule.weights for pattern in patterns])
    before = rule.ages[:, None] < ages

    def flows(counted: Mask) -> TotalsByAge:
        return TotalsByAge(
            density @ (deaths * counted), density @ (in_force * counted), density @ counted
        )

    recent = before & (rule.ages[:, None] > limits)
    return Tariff(entry_ages, select, flows(before), flows(recent))
