"""The columns that an in-force file may have."""

from math import inf

from sojourn.model.settings import MAX_AGE
from sojourn.model.units import PERIODS_A_YEAR, WEEKS_A_YEAR
from sojourn.reading.records.record_entries import RecordColumn

EXPENSE_AMOUNTS = ("renewal", "claim_inception", "claim_renewal")
EXPENSES = (*EXPENSE_AMOUNTS, "inflation")
# Product keys that cannot differ between policies.
FIXED_KEYS = ("entry_state", "benefit_states", "premium_states", "lump_sums")
# Each column's units in a year, for a duration; and in a week, for a deferred period.
DURATIONS = {"duration": 1.0} | {
    f"duration_{unit}s": PERIODS_A_YEAR[unit] for unit in ("month", "week", "day")
}
ONSETS = ("sickness_date", *DURATIONS)
# The same, for the time from onset in a table of reporting delays.
DELAYS = {
    f"delay_{unit}s": float(PERIODS_A_YEAR[unit]) for unit in ("day", "week", "month", "year")
}
CHANCE_PAID = "chance_paid"
DEFERRALS = {"deferred_weeks": 1.0, "deferred_days": 7.0, "deferred_months": 12 / WEEKS_A_YEAR}


def _number(name: str, most: float, least: float = 0.0, may_be_empty: bool = True) -> RecordColumn:
    return RecordColumn(
        name, "number", optional=True, may_be_empty=may_be_empty, minimum=least, maximum=most
    )


def money_column(name: str, may_be_empty: bool = True) -> RecordColumn:
    return _number(name, 1e15, may_be_empty=may_be_empty)


def _growth(name: str) -> RecordColumn:
    """A yearly rate. One beyond a half is likely to be per cent."""
    return _number(name, 0.5, -0.5)


def _length(name: str, most: float) -> RecordColumn:
    """Its unit may be in brackets, as in "Duration (weeks)"."""
    stem, _, unit = name.partition("_")
    return _number(name, most)._replace(also=(f"{stem} ({unit})",) if unit else ())


def _date(name: str, *also: str, century_from: int = 1970) -> RecordColumn:
    return RecordColumn(
        name, "date", optional=True, may_be_empty=True, also=also, century_from=century_from
    )


def text_column(name: str, optional: bool = False) -> RecordColumn:
    """A column of labels, any of which may be empty."""
    return RecordColumn(name, "text", optional, may_be_empty=True, is_label=True)


_SUM_ASSURED = (
    r"sum(as|in)sured|lumpsum|deathbenefit",
    "Check {heading}. If it is a lump sum, pay it with a [[cash_flows]] entry in the product, in "
    'place of any in lump_sums: name = "sum assured", on = "<from>-><to>", amount = 1 and '
    "per = {heading}.",
)
_COLUMNS = (
    RecordColumn("policy_id", "text", also=("policy number", "policy no")),
    _number("count", 1e9, may_be_empty=False)._replace(is_tentative=True),
    _number("age", MAX_AGE),
    _date("birth_date", "date of birth", "dob", century_from=1930),
    _number("entry_age", MAX_AGE),
    _date("entry_date", "date of entry"),
    text_column("state", optional=True),
    *(_length(name, MAX_AGE * units) for name, units in DURATIONS.items()),
    _date("sickness_date", "date of sickness", "onset_date"),
    _number(CHANCE_PAID, 1.0),
    money_column("benefit", may_be_empty=False)._replace(mistaken_for=_SUM_ASSURED),
    money_column("premium", may_be_empty=False),
    money_column("valuation_premium"),
    _number("end_age", MAX_AGE),
    _date("end_date", century_from=2000),
    _number("term", MAX_AGE),
    *(_length(name, MAX_AGE * WEEKS_A_YEAR * units) for name, units in DEFERRALS.items()),
    text_column("benefit_years", optional=True)._replace(holds_lengths=True),
    text_column("payments", optional=True),
    _growth("escalation"),
    *((_growth if name == "inflation" else money_column)(f"expenses.{name}") for name in EXPENSES),
)
_NUMERIC_KEYS = (
    *("claim_escalation", "premium_escalation", "premium_years", "policy_fee", "link_weeks"),
    *("claims_end_age", "expenses.of_premium", "expenses.of_benefit"),
    *("commission.initial", "commission.renewal", "commission.clawback_months"),
)
_WORDED_KEYS = ("premium_payments", "benefit_payments", "benefit_timing", "back_pay")
# The product's other keys that a policy may have its own of. The product's rules set their bounds.
PRODUCT_COLUMNS = tuple(
    column._replace(is_tentative=True)
    for column in (
        *(_number(name, inf, -inf) for name in _NUMERIC_KEYS),
        *(text_column(name, optional=True) for name in _WORDED_KEYS),
    )
)
# How other systems' headings start. Every unread column is warned of; these only add advice.
_RESEMBLES = {
    "count": r"(?!dis|ac).*count$|(no|num|number)(of)?(pol|lives)|policies$|lives$|weight",
    **dict.fromkeys(DEFERRALS, r"defer|elimination|waiting"),
    **dict.fromkeys(
        ("end_age", "end_date", "term"),
        r"(expiry|ceas|retirement|termination|cessation|maturity)\w*(age|date|dt)$",
    ),
    **dict.fromkeys(("entry_date", "entry_age"), r"entry|(issue|commencement)(age|date|dt)$"),
    "benefit_years": r"benefit(period|term|limit|year|month)",
    "payments": r"(premium|payment)?freq|payment(mode)?$",
    "escalation": r"escal|cola|indexation",
    "benefit": r"benef\w*(amount|amt)|(annual|monthly|weekly)benef",
}
POLICY_COLUMNS = tuple(
    column._replace(resembles=_RESEMBLES.get(column.name, "")) for column in _COLUMNS
)
