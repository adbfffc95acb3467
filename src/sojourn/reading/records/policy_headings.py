"""Checks that the headings of an in-force file mean what they are read as."""

from collections.abc import Collection, Mapping
from math import log10

from sojourn.model.errors import Problems
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.names import squeezed
from sojourn.reading.cells.units import Topic
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.records.policy_columns import FIXED_KEYS, PRODUCT_COLUMNS
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import toml_key
from sojourn.reading.tables.headings import (
    AGES,
    GROWTH,
    LENGTH,
    MONEY,
    TIME_IN_STATE,
    Expectation,
    Subject,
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
    {unit: f"delay_{unit}s" for unit in ("year", "month", "week", "day")},
)
_IN_WHOLE_UNITS = "It is read in whole units. Set scale = {{ {name} = 1000 }} for thousands, or 1."
_IN_YEARS = "It is read in years. Set scale = {{ {name} = ... }} to the years in one unit, or to 1."
_AS_FRACTIONS = "A bare 0.25 is read as 25% a year. Set scale = {{ {name} = 0.01 }}, or 1."
_HIGH_GROWTH = 0.1
_YEARLY_EXPENSES = ("expenses.renewal", "expenses.claim_renewal", "policy_fee")
_SHARES = (
    *("escalation", "expenses.inflation", "claim_escalation", "premium_escalation"),
    *("expenses.of_premium", "expenses.of_benefit", "commission.renewal"),
)
_TENTATIVE = {column.name for column in PRODUCT_COLUMNS}
# A heading that only may mean one of these is never refused.
_TENTATIVE_UNITS = {
    "premium_years": "year",
    "claims_end_age": "year",
    "link_weeks": "week",
    "commission.clawback_months": "month",
}


def check_headings(
    records: Records,
    amounts_per: Mapping[str, str],
    sums: Collection[str] = (),
    yearly: Collection[str] = (),
) -> list[str]:
    """Refuse headings that contradict how their columns are read, and return any warnings.

    `amounts_per` has the period for which each column of money is read. A `scale` for a column,
    even of 1, shows that the user has thought about its unit. But money has both a unit and a
    period, and a scale may answer for only one of them. Any further columns of money are among
    `sums`, and also among `yearly` if they are amounts a year.
    """
    cells, problems, warnings = records.cells, Problems(), []
    for position in records.unread:
        if squeezed(cells.header[position]) in map(squeezed, FIXED_KEYS):
            problems.add(
                f"{cells.place(column=position)}: this cannot differ between policies. Use a "
                "study for each product, with where to choose its rows, or products in one study; "
                "or list this in ignore."
            )
    periods = {**dict.fromkeys([*_YEARLY_EXPENSES, *yearly], "year"), **amounts_per}
    for name, position in records.positions.items():
        if name in _TENTATIVE and not records.frame[name].dtype.is_numeric():
            continue  # a label
        if name in records.entry.scale:
            if name in periods:
                warnings += _question_stated_scale(records, name, periods[name])
            continue
        key = toml_key(name)
        in_years = Expectation(Topic.UNIT, _IN_YEARS.format(name=key), "year")
        whole = Expectation(Topic.SCALE, _IN_WHOLE_UNITS.format(name=key))
        with problems.collect():
            if name in periods:
                subject = MONEY if name in (*amounts_per, *sums) else MONEY.leniently()
                warnings += _question_money(records, name, periods[name], subject)
            elif name in sums:
                warnings += question(cells, position, MONEY, whole)
            elif name in ("age", "entry_age", "end_age"):
                warnings += question(cells, position, AGES.leniently(), in_years)
            elif name == "benefit_years":
                warnings += question(cells, position, LENGTH.leniently(), in_years)
            elif name in _TENTATIVE_UNITS:
                warnings += _question_unit(records, name, _TENTATIVE_UNITS[name])
            elif name in _SHARES:
                warnings += _question_growth(records, name)
            elif name == "count" or name.startswith("expenses."):
                warnings += question(cells, position, MONEY.leniently(), whole)
            else:
                warnings += _question_length(records, name)
    problems.raise_any()
    return warnings


def _signs_of_money(records: Records, name: str, period: str) -> tuple[bool, str | None]:
    """Whether the file suggests a scale for a column, and any other period that it suggests."""
    scaled, other_periods = (
        question(records.cells, records.positions[name], MONEY.leniently(), expectation)
        for expectation in (Expectation(Topic.SCALE, ""), Expectation(Topic.PERIOD, "", period))
    )
    meanings = (str(doubt.likely) for doubt in other_periods if isinstance(doubt, Doubt))
    return bool(scaled), next(meanings, None)


def _question_money(records: Records, name: str, period: str, subject: Subject) -> list[str]:
    """Question a column that has no `scale`, and is read as an amount for each `period`."""
    key, (is_scaled, other_period) = toml_key(name), _signs_of_money(records, name, period)
    times = PERIODS_A_YEAR[other_period or period] / PERIODS_A_YEAR[period]
    if is_scaled and other_period:
        of_scale = of_period = (
            f"It is read in whole units a {period}, but may be thousands a {other_period}. If so, "
            f"set scale = {{ {key} = {1000 * times:.10g} }}, which converts both. If not, set "
            "the scale that does."
        )
    else:
        of_scale = _IN_WHOLE_UNITS.format(name=key)
        remedy = f"Set scale = {{ {key} = {times:.10g} }} if it is for a {other_period}, or else 1"
        if other_period != "day" and name in ("benefit", "premium", "valuation_premium"):
            remedy = (
                f'Set {"amounts_per" if name == "benefit" else "premiums_per"} = "{other_period}" '
                f"in the study; or, if it is so, scale = {{ {key} = 1 }}"
            )
        of_period = f"It is read as an amount a {period}. {remedy}."
    expected = Expectation(Topic.SCALE, of_scale), Expectation(Topic.PERIOD, of_period, period)
    return question(records.cells, records.positions[name], subject, *expected)


def _question_stated_scale(records: Records, name: str, period: str) -> list[str]:
    """Warn if a column's `scale` leaves its unit or its period unanswered, or converts twice."""
    scale = records.entry.scale[name]
    is_scaled, other_period = _signs_of_money(records, name, period)
    times = PERIODS_A_YEAR[other_period or period] / PERIODS_A_YEAR[period]
    if scale == 1 and not (is_scaled and other_period):
        return []
    if other_period and not _is_power_of_ten(scale / times):
        doubt = f"the file suggests figures for a {other_period}, and they are read for a {period}"
        mended = scale * times
    elif is_scaled and 0.1 < scale / times < 99:
        doubt, mended = "the file suggests thousands, or another such unit", scale * 1000
    elif period != "year" and not other_period and _is_power_of_ten(scale / PERIODS_A_YEAR[period]):
        doubt = f"the study already reads this for a {period}, and makes it yearly"
        mended = 10 ** round(log10(scale / PERIODS_A_YEAR[period]))
    else:
        return []
    return records.doubts(
        "scales are complete",
        f"{records.place(name=name)}: {doubt}. A scale of {scale:.10g} does not seem to allow for "
        f"that. If it should, set scale = {{ {toml_key(name)} = {mended:.10g} }}.",
    )


def _is_power_of_ten(number: float) -> bool:
    """To within 1%, since 52 weeks and 365 days pass for a year."""
    return abs(log10(number) - round(log10(number))) < log10(1.01)


def _question_growth(records: Records, name: str) -> list[str]:
    """Under a heading of per cent, 3% and 0.03 are both likely to mean what they are read as."""
    if not (records.frame[name].abs() >= _HIGH_GROWTH).any():
        return []
    as_fractions = Expectation(Topic.SCALE, _AS_FRACTIONS.format(name=toml_key(name)))
    return question(records.cells, records.positions[name], GROWTH, as_fractions)


def _question_unit(records: Records, name: str, unit: str) -> list[str]:
    remedy = f"Set scale = {{ {toml_key(name)} = ... }} to the {unit}s in one unit, or to 1"
    in_unit = Expectation(Topic.UNIT, f"It is read in {unit}s. {remedy}.", unit)
    return question(records.cells, records.positions[name], LENGTH.leniently(), in_unit)


def _question_length(records: Records, name: str) -> list[str]:
    """Question the unit of the column `name`, if it is a length of time; return any warnings."""
    column = records.positions[name]
    for names in _LENGTHS:
        if unit := next((unit for unit in names if names[unit] == name), None):
            others = [str(other) for other in suggested(records.cells, column, Topic.UNIT)]
            others = [names[other] for other in others if other != unit and other in names]
            remedy = f"Set scale = {{ {name} = ... }} to the {unit}s in one unit, or to 1"
            if others:
                remedy = (
                    f'Use columns = {{ {others[0]} = "{{heading}}" }}; or, if it is in {unit}s, '
                    f"scale = {{ {name} = 1 }}"
                )
            subject = TIME_IN_STATE if name.startswith("duration") else LENGTH
            in_unit = Expectation(Topic.UNIT, f"It is read in {unit}s. {remedy}.", unit)
            return question(records.cells, column, subject, in_unit)
    return []
