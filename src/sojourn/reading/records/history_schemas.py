"""The schemas of the policies and claims whose experience is studied."""

import polars as pl

from sojourn.reading.records.record_file import Records
from sojourn.reading.records.record_schemas import RecordRule, RecordSchema

_OLDEST = 120
_ENDS = ("end_date", "expiry_date")
_HAS_ENDED = pl.col("end_date").is_not_null()
_REASON = pl.col("end_reason")


def _dates(*names: str) -> dict[str, type[pl.DataType]]:
    return dict.fromkeys(names, pl.Date)


def _not_before(name: str, other: str, what: str) -> RecordRule:
    fault = f"{{{name}}} is before {what}, {{{other}}}. Mend one of the dates."
    return RecordRule((name,), pl.col(name) < pl.col(other), fault)


def _dates_in_order(records: Records, start: str, what: str) -> list[RecordRule]:
    """Birth comes first, then the date `start`, which is `what`, and then any end."""
    fault = f"a life born on {{birth_date}} would be over {_OLDEST} on {{{start}}}. Mend the date."
    years = pl.col(start).dt.year() - pl.col("birth_date").dt.year()
    return [
        _not_before(start, "birth_date", "the date of birth"),
        RecordRule((start,), years > _OLDEST, fault),
        *(_not_before(end, start, what) for end in _ENDS if end in records),
    ]


def policy_history_schema(policies: Records) -> RecordSchema:
    rules = _dates_in_order(policies, "start_date", "the policy's start")
    return RecordSchema(_dates("birth_date", "start_date", "end_date"), rules)


def claim_schema(claims: Records) -> RecordSchema:
    rules = _dates_in_order(claims, "onset_date", "its onset")
    return RecordSchema(_dates("birth_date", "onset_date", *_ENDS), rules)


def _earlier(name: str) -> pl.Expr:
    return pl.col(name).shift().over("policy_id")


# For claims in order of policy and then of onset.
ONE_CLAIM_AT_A_TIME = RecordSchema(
    {"policy_id": pl.String, **_dates("onset_date", "end_date")},
    [
        RecordRule(
            ("onset_date",),
            _earlier("row").is_not_null()
            & (_earlier("end_date") >= pl.col("onset_date")).fill_null(True),
            "this starts before the claim in row {earlier_row} is over. Make them one claim.",
        )
    ],
    {"earlier_row": _earlier("row")},
)


def claim_on_policy_schema(policies: Records) -> RecordSchema:
    """For claims that have their policy's columns too, each with "policy_" before its name."""
    is_left_out = pl.col("policy_id").is_in(policies.unselected("policy_id"))
    rules = [
        RecordRule(
            ("policy_id",),
            pl.col("policy_row").is_null() & ~is_left_out,
            '"{policy_id}" is not among the policies. Mend it, or list it in leave_out.',
        ),
        _not_before("onset_date", "policy_start_date", "the policy's start"),
        RecordRule(
            ("onset_date",),
            pl.col("onset_date") > pl.min_horizontal("policy_end_date", "policy_expiry_date"),
            "{onset_date} is after the end of the policy in row {policy_row}. Mend one of them.",
        ),
        *(
            RecordRule(
                ("policy_id",),
                pl.col(name) != pl.col(f"policy_{name}"),
                f"its {name} is {{{name}}}, but its policy's is {{policy_{name}}}. "
                "Make them agree.",
            )
            for name in ("birth_date", "deferred_days")
        ),
    ]
    dates = _dates("onset_date", "policy_start_date", "policy_end_date", "policy_expiry_date")
    return RecordSchema({"policy_id": pl.String, **dates}, rules)


def deferral_schema(
    in_days: dict[str, pl.Expr], wanted: pl.Expr, weeks: float | None
) -> RecordSchema:
    """That each column of the deferred period, `in_days`, is the one `wanted`.

    `weeks` is the study's, if it gives one.
    """
    giver = "its other column gives" if weeks is None else f"the study gives, {weeks:g} weeks"
    remedy = "Mend it, or keep one period with where = {{ ... }}."
    rules = [
        RecordRule(
            (name,),
            days != wanted,
            f"{{{name}:g}} is not the deferred period that {giver}. {remedy}",
        )
        for name, days in in_days.items()
    ]
    return RecordSchema(dict.fromkeys(in_days, pl.Float64), rules)


def reason_schema(noun: str) -> RecordSchema:
    """`noun` is "claim" or "policy"."""
    fault = f"this {noun} has ended, but for no reason. Give one, or set defaults."
    rule = RecordRule(("end_reason",), _HAS_ENDED & _REASON.is_null(), fault)
    return RecordSchema({"end_date": pl.Date, "end_reason": None}, [rule])


def event_schema(default_reason: str) -> RecordSchema:
    """For records that have `is_counted`. A default reason is only for those that have ended."""
    is_undated = pl.col("is_counted") & _REASON.ne(default_reason) & ~_HAS_ENDED
    fault = '"{end_reason}" has no end_date. Give one, or leave the reason empty.'
    types = {"end_date": pl.Date, "end_reason": None, "is_counted": pl.Boolean}
    return RecordSchema(types, [RecordRule(("end_reason",), is_undated, fault)])
