"""Checks that the headings of an in-force file mean what they are read as."""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches

from sojourn.model.errors import InputError, Problems
from sojourn.reading.records.policy_columns import FIXED_KEYS, POLICY_COLUMNS
from sojourn.reading.records.record_cells import squeezed
from sojourn.reading.records.record_file import Records

_UNITS = {
    "day": "days?|daily",
    "week": "weeks?|weekly|wks?|pw",
    "month": "months?|monthly|mths?|mthly|pm|pcm",
    "year": "years?|yearly|annual|annualised|annualized|annum|yrs?|pa",
}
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
_IN_THOUSANDS = re.compile(r"[(\[][^\d]*(000s?|thousands?|[£$€]k)\W*[)\]]", re.IGNORECASE)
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


def check_headings(records: Records, amounts_per: Mapping[str, str]) -> None:
    """`amounts_per` has the period for which each column of money is read."""
    problems = Problems()
    for position, heading in enumerate(records.cells.header):
        if squeezed(heading) in map(squeezed, FIXED_KEYS):
            problems.add(
                f"{records.cells.place(column=position)}: this cannot differ between policies. "
                "Use a study for each product."
            )
    for name in records.positions:
        with problems.collect(records.place(name=name)):
            _check_unit(name, records.heading(name), amounts_per)
    problems.raise_any()


def _units_in(text: str) -> list[str]:
    words = re.findall("[a-z]+", text)
    return [unit for unit, form in _UNITS.items() if any(re.fullmatch(form, w) for w in words)]


def _check_unit(name: str, heading: str, amounts_per: Mapping[str, str]) -> None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold().replace(".", "")
    said = _units_in("".join(re.split(r"[(\[]", spaced)[1:])) or _units_in(spaced)
    if name in amounts_per and _IN_THOUSANDS.search(heading):
        raise InputError("amounts are read in whole units. Multiply them out, and the heading too.")
    if name in amounts_per and said and amounts_per[name] not in said:
        key = "amounts_per" if name == "benefit" else "premiums_per"
        remedy = "Convert it" if said[0] == "day" else f'Set {key} = "{said[0]}" in the study'
        raise InputError(
            f"the heading says a {said[0]}, but this is read as an amount a {amounts_per[name]}. "
            f"{remedy}, or mend the heading."
        )
    for names in _LENGTHS:
        unit = next((unit for unit, each in names.items() if each == name), None)
        if unit and said and unit not in said:
            other = names.get(said[0])
            remedy = f'Use columns = {{ {other} = "{heading}" }}' if other else "Convert it"
            raise InputError(
                f"the heading says {said[0]}s, but this is read in {unit}s. {remedy}, or mend the "
                "heading."
            )


def _likely(heading: str) -> tuple[str, ...]:
    """The columns that it misspells, or that other systems call so."""
    known = {squeezed(each.name): each.name for each in POLICY_COLUMNS}
    named = (names for start, names in _LIKELY.items() if re.match(start, heading))
    return next(named, tuple(known[each] for each in get_close_matches(heading, known, 1, 0.85)))


def unread_headings(records: Records) -> Iterator[str]:
    """Warnings of columns that look as if they were meant to be read."""
    for position, heading in enumerate(records.cells.header):
        if position in records.positions.values():
            continue
        own, place = squeezed(heading), records.cells.place(column=position)
        names = _likely(own)
        if own in _NEVER_READ:
            yield f"{place}: this is not read. {_NEVER_READ[own]}"
        elif names and not any(name in records for name in names):
            yield (
                f"{place}: this is not read. If it means {' or '.join(names)}, say so, as in "
                f'columns = {{ "{names[0]}" = "{heading}" }}. If not, rename it.'
            )
