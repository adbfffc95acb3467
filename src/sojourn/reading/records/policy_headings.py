"""Checks that the headings of an in-force file mean what they are read as."""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches

from sojourn.model.errors import Problems
from sojourn.reading.cells.names import squeezed
from sojourn.reading.cells.units import Topic
from sojourn.reading.records.policy_columns import FIXED_KEYS, POLICY_COLUMNS
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.headings import (
    AGES,
    GROWTH,
    LENGTH,
    MONEY,
    TIME_IN_STATE,
    Expectation,
    question,
    suggested,
)

# For each length of time, the column that gives it in each unit.
_LENGTHS = (
    {
        "year": "duration",
        "month": "duration_months",
        "week": "duration_weeks",
        "day": "duration_days",
    },
    {"month": "deferred_months", "week": "deferred_weeks", "day": "deferred_days"},
    {"year": "term"},
)
_WHOLE_UNITS = Expectation(
    Topic.SCALE, "Amounts are read in whole units. Multiply them out, and mend those words."
)
_AGES_IN_YEARS = Expectation(Topic.UNIT, "If these ages are not in years, convert them.", "year")
_LIMIT_IN_YEARS = Expectation(
    Topic.UNIT, 'A bare number is read as years. Give each its unit: "24 {meaning}s".', "year"
)
_FRACTIONS = Expectation(
    Topic.SCALE, "A bare 0.25 is read as 25% a year. Check the cells, and mend the heading."
)
_HIGH_GROWTH = 0.1
# How other systems' headings start, and the columns that any of them may mean.
_LIKELY = {
    r"defer|elimination|waiting": ("deferred_weeks", "deferred_days", "deferred_months"),
    r"(expiry|ceas|retirement|termination|cessation|maturity)\w*(age|date|dt)$": (
        "end_age",
        "end_date",
        "term",
    ),
    r"benefit(period|term|limit|year|month)": ("benefit_years",),
    r"(premium|payment)?freq|payment(mode)?$": ("payments",),
    r"escal|cola|indexation": ("escalation",),
    r"entry|(issue|commencement)(age|date|dt)$": ("entry_date", "entry_age"),
    r"valuationprem": ("valuation_premium",),
    r"(expenses?)?renewal(expenses?)?$": ("expenses.renewal",),
    r"(expenses?)?claiminception": ("expenses.claim_inception",),
    r"(expenses?)?claimrenewal": ("expenses.claim_renewal",),
    r"(expenses?)?inflation": ("expenses.inflation",),
    r"benef|(annual|monthly|weekly)benef|sum(as|in)sured": ("benefit",),
}
_NEVER_READ = {
    "interest": "Every policy is valued at the study's interest.",
    "basis": "To choose bases by it, rename it and use `bases`.",
    "count": "Each row is valued as one policy.",
}


def check_headings(records: Records, amounts_per: Mapping[str, str]) -> list[str]:
    """Refuse headings that contradict how their columns are read, and return any warnings.

    `amounts_per` has the period for which each column of money is read.
    """
    problems, warnings = Problems(), []
    for position, heading in enumerate(records.cells.header):
        if squeezed(heading) in map(squeezed, FIXED_KEYS):
            problems.add(
                f"{records.cells.place(column=position)}: this cannot differ between policies. "
                "Use a study for each product."
            )
    for name, position in records.positions.items():
        with problems.collect():
            if name in amounts_per:
                warnings += _question_money(records, name, amounts_per[name])
            elif name in ("age", "entry_age", "end_age"):
                warnings += question(records.cells, position, AGES.leniently(), _AGES_IN_YEARS)
            elif name == "benefit_years":
                warnings += question(records.cells, position, LENGTH.leniently(), _LIMIT_IN_YEARS)
            elif name in ("escalation", "expenses.inflation"):
                warnings += _question_growth(records, name)
            elif name.startswith("expenses."):
                warnings += question(records.cells, position, MONEY.leniently(), _WHOLE_UNITS)
            else:
                warnings += _question_length(records, name)
    problems.raise_any()
    return warnings


def _question_money(records: Records, name: str, period: str) -> list[str]:
    column = records.positions[name]
    key = "amounts_per" if name == "benefit" else "premiums_per"
    is_daily = "day" in suggested(records.cells, column, Topic.PERIOD)
    remedy = "Convert it" if is_daily else f'Set {key} = "{{meaning}}" in the study'
    remedy = f"It is read as an amount a {period}. {remedy}, or mend the heading."
    for_period = Expectation(Topic.PERIOD, remedy, period)
    return question(records.cells, column, MONEY, _WHOLE_UNITS, for_period)


def _question_growth(records: Records, name: str) -> list[str]:
    """Under a heading of per cent, 3% and 0.03 are both likely to mean what they are read as."""
    if not (records.frame[name].abs() >= _HIGH_GROWTH).any():
        return []
    return question(records.cells, records.positions[name], GROWTH, _FRACTIONS)


def _question_length(records: Records, name: str) -> list[str]:
    """Question the unit of the column `name`, if it is a length of time; return any warnings."""
    column = records.positions[name]
    for names in _LENGTHS:
        if unit := next((unit for unit in names if names[unit] == name), None):
            others = [str(other) for other in suggested(records.cells, column, Topic.UNIT)]
            others = [names[other] for other in others if other != unit and other in names]
            remedy = f'Use columns = {{ {others[0]} = "{{heading}}" }}' if others else "Convert it"
            remedy = f"It is read in {unit}s. {remedy}, or mend the heading."
            subject = TIME_IN_STATE if name.startswith("duration") else LENGTH
            return question(records.cells, column, subject, Expectation(Topic.UNIT, remedy, unit))
    return []


def _likely(heading: str) -> tuple[str, ...]:
    """The columns that it misspells, or that other systems call so."""
    known = {squeezed(column.name): column.name for column in POLICY_COLUMNS}
    named = (names for start, names in _LIKELY.items() if re.match(start, heading))
    return next(named, tuple(known[near] for near in get_close_matches(heading, known, 1, 0.85)))


def unread_headings(records: Records) -> Iterator[str]:
    """Warnings of columns that look as if they were meant to be read."""
    for position, heading in enumerate(records.cells.header):
        if position in records.positions.values():
            continue
        bare, place = squeezed(heading), records.cells.place(column=position)
        names = _likely(bare)
        if bare in _NEVER_READ:
            yield f"{place}: this is not read. {_NEVER_READ[bare]}"
        elif names and not any(name in records for name in names):
            yield (
                f"{place}: this is not read. If it means {' or '.join(names)}, say so, as in "
                f'columns = {{ "{names[0]}" = "{heading}" }}. If not, rename it.'
            )
