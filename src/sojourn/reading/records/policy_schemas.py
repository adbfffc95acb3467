"""The schemas of an in-force file: what can be wrong with a policy, whatever its basis."""

from collections.abc import Sequence

import polars as pl

from sojourn.model.settings import MAX_AGE
from sojourn.model.units import INSTANT
from sojourn.reading.cells.row_rules import unformatted
from sojourn.reading.records.policy_columns import ONSETS
from sojourn.reading.records.record_file import Records
from sojourn.reading.records.record_schemas import RecordRule, RecordSchema

_AGE, _DURATION, _ELAPSED = pl.col("age"), pl.col("duration"), pl.col("elapsed")
_IN_YEARS = ("age", "duration", "elapsed", "end_age", "last_age", "claims_end_age")


def policy_schema(records: Records) -> RecordSchema:
    """For a frame of policies that has each one's `is_sick`, and its product's `claims_end_age`."""
    is_sick = pl.col("is_sick")
    ages, entries = ("birth_date", "age"), ("entry_date", "entry_age")
    slack = 0.01  # durations are in days, but the time since entry is by the calendar
    began_earlier = _ELAPSED + slack < _DURATION
    if "sickness_date" in records and "entry_date" in records:
        by_dates = records["sickness_date"] < records["entry_date"]
        began_earlier = pl.lit(by_dates).fill_null(began_earlier)
    # Which rows are bad, the columns that may be at fault, and the fault with its remedy.
    rules: list[tuple[pl.Expr, tuple[str, ...], str]] = [
        (_AGE.is_null(), ages, "this has no value. Give it one, or list the row in leave_out."),
        (_AGE < 0, ages, "this is after the valuation date. Check both."),
        (
            pl.col("last_age") + INSTANT < _AGE,
            ages,
            "age {age:.6g} is past the end of cover, at {last_age:.6g}. Mend its end, or "
            "list the policy in leave_out.",
        ),
        (
            pl.col("end_age") > MAX_AGE,
            ("end_date", "term"),
            f"cover ends at age {{end_age:.4g}}. Give an end by {MAX_AGE}. If the cell is a "
            'placeholder for the product\'s end, make it "" with codes.',
        ),
        (_ELAPSED < -INSTANT, entries, "entry is after the valuation date. Check both."),
        (_ELAPSED > _AGE, entries, "entry is before birth. Check both dates."),
        (_DURATION < 0, ONSETS, "this is after the valuation date. Check both."),
        (
            _DURATION > _AGE,
            ONSETS,
            "{duration:.4g} years is longer than the life, aged {age:.4g}. Give years.",
        ),
        (
            is_sick & began_earlier,
            ONSETS,
            "the sickness began {duration:.4g} years ago, before entry {elapsed:.4g} years "
            "ago. Check both.",
        ),
        (
            pl.col("end_age") > pl.col("claims_end_age") + INSTANT,
            ("end_age", "end_date", "term"),
            "cover ends at age {end_age:.6g}, after the product's claims_end_age of "
            "{claims_end_age:g}. Mend the row, or raise claims_end_age.",
        ),
    ]
    if "state" in records:
        rules.append(
            (
                pl.lit(records["state"].is_null()),
                ("state",),
                "this has no value. Give it one, or set defaults = {{ state = ... }}.",
            )
        )
    if "sickness_date" in records:
        is_dated = pl.lit(records["sickness_date"].is_not_null())
        rules.append(
            (
                is_dated & ~is_sick,
                ONSETS,
                "the life is {state}, yet has a date of falling sick. Empty it, or mend the state.",
            )
        )
    if any(name in records for name in entries):
        rules.append(
            (
                _ELAPSED.is_null() & _AGE.is_not_null(),
                entries,
                "this has no value. Give it one.",
            )
        )
    types = {**dict.fromkeys(_IN_YEARS, pl.Float64), "state": None, "is_sick": pl.Boolean}
    return RecordSchema(types, [RecordRule(at, is_bad, fault) for is_bad, at, fault in rules])


def agreement_schema(names: Sequence[str]) -> RecordSchema:
    """For columns that each give the same number, once they are in one unit."""
    is_apart = pl.max_horizontal(names) - pl.min_horizontal(names) > 0.01
    fault = f"{' and '.join(names)} disagree. Leave one empty, or list its column in ignore."
    return RecordSchema(
        dict.fromkeys(names, pl.Float64), [RecordRule(tuple(names), is_apart, fault)]
    )


def amount_schema(name: str, needed: str) -> RecordSchema:
    """For each policy's `amount` from the column `name`. `needed` says what is paid per that."""
    fault = f"this has no value, and {needed}. Give it one, or give the cash flow a default."
    rule = RecordRule((name,), pl.col("amount").is_null(), unformatted(fault))
    return RecordSchema({"amount": pl.Float64}, [rule])
