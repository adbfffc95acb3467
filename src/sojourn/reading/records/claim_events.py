"""Which ends of claims or policies are events, and whether the records cover the period."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from sojourn.model.errors import InputError
from sojourn.model.settings import display
from sojourn.reading.cells.names import plain
from sojourn.reading.records.claim_records import Warn
from sojourn.reading.records.history_schemas import event_schema, reason_schema
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import how_to_supply


def counted_ends(
    records: Records, noun: str, counted: Sequence[str] | None, censored: Sequence[str], warn: Warn
) -> Records:
    """With `is_counted`: whether each one's end is an event, or only the end of its watch.

    `noun` is "claim" or "policy".
    """
    has_ended = pl.col("end_date").is_not_null()
    if counted is None and "end_reason" not in records:
        warn(
            f"{records.place(name='end_date')}: with no end_reason, each of these dates before any "
            "expiry_date counts as a termination. That overstates them if some are only expiries. "
            'If none is, set defaults = { end_reason = "ended" } for this file, and counted = '
            '"ended" in the study.'
        )
        is_counted = has_ended
    elif "end_reason" not in records:
        raise InputError(
            f'{records.place()}: there is no column "end_reason" for `counted` to choose by. '
            + how_to_supply("end_reason")
        )
    else:
        records.check(reason_schema(noun))
        reasons = records.frame.filter(has_ended)["end_reason"].unique().sort().to_list()
        events, others = (
            {plain(reason) for reason in group} for group in (counted or [], censored)
        )
        if unlisted := [reason for reason in reasons if plain(reason) not in events | others]:
            raise InputError(
                f"{records.place(name='end_reason')}: it is not clear whether to count these "
                f"reasons: {', '.join(unlisted[:30])}. List each in the study's counted = [...] or "
                "censored = [...]."
            )
        kept = [
            reason
            for reason in records.frame["end_reason"].unique()
            if plain(reason or "") in events
        ]
        is_counted = pl.col("end_reason").is_in(kept).fill_null(False)
        schema = event_schema(display(records.entry.defaults.get("end_reason", "")))
        records.check(schema, records.frame.with_columns(is_counted=is_counted))
    frame = records.frame.with_columns(is_counted=is_counted)
    return replace(records, frame=frame)


def ended_in_claims(policies: Records, claims: Records, warn: Warn) -> Records:
    """The claims, where any that lasts until its policy ends has no end.

    The life then never comes back to risk, so a death in a claim is no death of a healthy life.
    """
    wait = (pl.col("policy_end_date") - pl.col("end_date")).dt.total_days()
    if "end_reason" in claims and "end_reason" in policies:
        own, of_policy = (
            pl.col(each + "end_reason").str.to_lowercase() for each in ("", "policy_")
        )
        is_counted = pl.col("policy_id").is_in(
            policies.frame.filter("is_counted")["policy_id"].implode()
        )
        if len(soon := claims.frame.filter(is_counted, own == of_policy, wait > 0)):
            warning = (
                f"{claims.place(soon['row'].sort()[0])}: {len(soon):,} claim(s), such as this, "
                "ended before their policies, but for the same reason. Each policy's end counts as "
                "that of a life who was not claiming. If it was, give both the same end_date."
            )
            warn(*claims.doubts("exits after claims", warning))
    end = pl.when((wait > 0).fill_null(True)).then("end_date")
    return replace(claims, frame=claims.frame.with_columns(end))


def warn_of_quiet_ends(claims: Records, name: str, first: date, last: date, warn: Warn) -> None:
    """A period that the records do not cover adds exposure and no events, and so lowers rates."""
    days = claims.frame[name].filter(claims.frame[name].is_between(first, last)).sort()
    if len(days) < 20:
        return
    usual = max((days[-1] - days[0]) / len(days) * 15, timedelta(7))
    for start, end in ((first, days[0]), (days[-1], last)):
        if end - start > usual:
            warning = (
                f"{claims.place(name=name)}: there are none between {start} and {end}. If the "
                "records do not cover that time, narrow the study's period."
            )
            warn(*claims.doubts("quiet ends", warning))
