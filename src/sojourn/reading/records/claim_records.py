"""Checks that policy and claim records tell one story, and picks out what exposure needs.

This imports Polars, so import it only where records are read.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl

from sojourn.model.errors import InputError, Problems
from sojourn.model.lineage import note
from sojourn.model.settings import MAX_AGE
from sojourn.reading.cells.units import Topic
from sojourn.reading.records.history_schemas import (
    ONE_CLAIM_AT_A_TIME,
    claim_on_policy_schema,
    claim_schema,
    deferral_schema,
    policy_history_schema,
)
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.records.record_file import Records
from sojourn.reading.tables.column_keys import how_to_supply
from sojourn.reading.tables.headings import LENGTH, Expectation, question

Warn = Callable[..., None]  # takes any number of warnings

_BIRTH = RecordColumn("birth_date", "date", also=("date of birth", "dob"), century_from=1930)
_END = RecordColumn("end_date", "date", may_be_empty=True)
_EXPIRY = RecordColumn("expiry_date", "date", optional=True, may_be_empty=True, century_from=1990)
_DEFERRED = (
    RecordColumn("deferred_days", "number", optional=True, minimum=0, maximum=MAX_AGE * 365),
    RecordColumn("deferred_weeks", "number", optional=True, minimum=0, maximum=MAX_AGE * 52),
)
END_REASON = RecordColumn("end_reason", "text", optional=True, may_be_empty=True)
POLICY_COLUMNS = (
    RecordColumn("policy_id", "text"),
    _BIRTH,
    RecordColumn("start_date", "date"),
    _END,
    _EXPIRY,
    *_DEFERRED,
)
CLAIM_COLUMNS = (
    RecordColumn("policy_id", "text", optional=True),
    RecordColumn("claim_id", "text", optional=True),
    _BIRTH._replace(optional=True),
    RecordColumn("onset_date", "date"),
    _END,
    END_REASON,
    _EXPIRY,
    *_DEFERRED,
)
# Late entry: the claim is under observation only from this day. It has no bearing on inceptions.
ENTRY_DATE = RecordColumn(
    "entry_date",
    "date",
    optional=True,
    may_be_empty=True,
    resembles=r"entry|entered|observ|(benefit|payment|claim)?start",
    is_tentative=True,
)


@dataclass(frozen=True, eq=False)
class Histories:
    """One row a policy, and one a claim, with the columns that the exposure queries name."""

    policies: Records | None
    claims: Records | None

    def cite(self) -> None:
        """Note every column of both files in the lineage of what is being calculated."""
        for records in filter(None, (self.policies, self.claims)):
            note(records.sources)


def histories(
    policies: Records | None, claims: Records | None, deferred_weeks: float | None, warn: Warn
) -> Histories:
    """The records, checked against each other, less sicknesses too short to be claims.

    Claims gain `birth_date`, `expiry_date` and `deferred_days` from wherever they are given;
    `entry_date`, which is null where none is; and the `start_date` of any policy.
    """
    for records in filter(None, (policies, claims)):
        _question_deferred_period(records, warn)
    problems = Problems()
    if policies:
        with problems.collect():
            policies = _one_row_each(policies, "policy", warn, "policy_id")
            policies.check(policy_history_schema(policies))
    with problems.collect():
        claims = claims and _one_row_a_claim(claims, warn)
    problems.raise_any()
    policies = policies and _completed(policies, deferred_weeks)
    if claims is None:
        return Histories(policies, None)
    claims = _completed(claims, deferred_weeks)
    claims = _joined(claims, policies, warn) if policies else claims
    for name, remedy in (("birth_date", ""), ("deferred_days", " Or set deferred_weeks.")):
        if claims.frame[name].has_nulls():
            raise InputError(
                f'{claims.place()}: there is no column "{name}". {how_to_supply(name)}{remedy}'
            )
    _check_claims(claims)
    _warn_of_late_entry(claims, warn)
    _warn_of_same_lives(claims, warn)
    return Histories(policies, _less_unobserved(claims, warn))


def ages_on(records: Records, name: str) -> tuple[float, float]:
    """The youngest and the oldest on the dates of a column, roughly."""
    days = (records.frame[name] - records.frame["birth_date"]).drop_nulls().dt.total_days()
    ages = days.to_numpy() / 365.25
    return float(ages.min(initial=MAX_AGE)), float(ages.max(initial=0))


def _first_row(claims: Records, some: pl.DataFrame) -> str:
    return claims.place(some["row"].sort()[0])


def _warn_of_late_entry(claims: Records, warn: Warn) -> None:
    waited = (pl.col("entry_date") - pl.col("onset_date")).dt.total_days()
    if late := len(claims.frame.filter(waited > pl.col("deferred_days"))):
        meaning = (
            "this is taken as the day on which each claim came under observation, so "
            f"{late:,} claim(s) are exposed only from then."
        )
        warn(*claims.unconfirmed("entry_date", meaning))


def _less_unobserved(claims: Records, warn: Warn) -> Records:
    """Without the sicknesses that were over before they could be seen as claims."""
    is_short = (pl.col("end_date") - pl.col("onset_date")).dt.total_days() < pl.col("deferred_days")
    ways = {
        "within the deferred period": is_short,
        "before their entry_date": pl.col("end_date") < pl.col("entry_date"),
    }
    frame = claims.frame
    for when, is_unobserved in ways.items():
        if len(unobserved := frame.filter(is_unobserved)):
            warning = (
                f"{_first_row(claims, unobserved)}: {len(unobserved):,} sickness(es), such as "
                f"this, ended {when}, and are not counted as claims."
            )
            warn(*claims.doubts("short sicknesses", warning))
            frame = frame.filter(~is_unobserved.fill_null(False))
    return replace(claims, frame=frame)


def _question_deferred_period(records: Records, warn: Warn) -> None:
    for name, unit in (("deferred_days", "day"), ("deferred_weeks", "week")):
        if name in records.positions and name not in records.entry.scale:
            remedy = (
                f"It is read in {unit}s. Set scale = {{ {name} = ... }} to the {unit}s in one "
                "unit, or to 1."
            )
            expected, column = Expectation(Topic.UNIT, remedy, unit), records.positions[name]
            warn(*question(records.cells, column, LENGTH.leniently(), expected))


def _one_row_each(records: Records, noun: str, warn: Warn, *names: str, apart: str = "") -> Records:
    if "entry_date" in records:  # a claim is observed from the earliest that any of its rows gives
        entry = pl.col("entry_date").fill_null(pl.col("onset_date")).min().over(names)
        records = replace(records, frame=records.frame.with_columns(entry))
    if not records.frame.select(names).is_duplicated().any():
        return records
    compared = {name: at for name, at in records.positions.items() if name != apart}
    frame = replace(records, positions=compared).merged(*names).frame
    if len(frame) < len(records.frame):
        headings = " and ".join(map(records.heading, names))
        warning = (
            f"{records.place()}: rows with the same {headings} are one {noun}, so "
            f"{len(records.frame):,} rows count as {len(frame):,}."
        )
        warn(*records.doubts("repeated rows", warning))
    return replace(records, frame=frame)


def _one_row_a_claim(claims: Records, warn: Warn) -> Records:
    if "claim_id" not in claims and "policy_id" not in claims:
        raise InputError(
            f"{claims.place()}: nothing tells which rows belong to one claim. Give the heading of "
            'a "claim_id" or a "policy_id", as in columns = { claim_id = "..." }; or, if each row '
            'is a claim, set numbered = "claim_id".'
        )
    if "claim_id" in claims:  # which may count afresh within each policy
        names = [name for name in ("claim_id", "policy_id") if name in claims]
        claims = _one_row_each(claims, "claim", warn, *names)
    if "policy_id" in claims:
        claims = _one_row_each(claims, "claim", warn, "policy_id", "onset_date", apart="claim_id")
    return claims


def _completed(records: Records, weeks: float | None) -> Records:
    """With `deferred_days`, and nulls for absent columns and for an end in the year 9999."""
    in_days = {
        name: (pl.col(name) * days).round().cast(pl.Int32)
        for name, days in (("deferred_days", 1), ("deferred_weeks", 7))
        if name in records
    }
    stated = pl.lit(None if weeks is None else round(7 * weeks), pl.Int32)
    wanted = pl.coalesce(stated, *in_days.values())
    records.check(deferral_schema(in_days, wanted, weeks))
    dates = ("birth_date", "expiry_date", "entry_date")
    absent = {name: pl.lit(None, pl.Date) for name in dates if name not in records}
    end = pl.when(pl.col("end_date").dt.year() < 9999).then("end_date")
    return replace(records, frame=records.frame.with_columns(end, deferred_days=wanted, **absent))


def _joined(claims: Records, policies: Records, warn: Warn) -> Records:
    if "policy_id" not in claims:
        raise InputError(
            f'{claims.place()}: there is no column "policy_id" to join it to the policies. Give '
            'its heading with columns = { policy_id = "..." }.'
        )
    prefixed = policies.frame.select("policy_id", pl.exclude("policy_id").name.prefix("policy_"))
    frame = claims.frame.join(prefixed, "policy_id", "left", maintain_order="left")
    claims, is_unmatched = replace(claims, frame=frame), pl.col("policy_row").is_null()
    claims.check(claim_on_policy_schema(policies))
    _warn_of_other_ends(claims, warn)
    shared = ("birth_date", "expiry_date", "deferred_days")
    filled = (pl.coalesce(name, f"policy_{name}") for name in shared)
    frame = frame.filter(~is_unmatched).with_columns(filled, start_date="policy_start_date")
    return replace(claims, frame=frame)


def _check_claims(claims: Records) -> None:
    problems = Problems()
    problems.add(*claims.faults(claim_schema(claims)))
    if "policy_id" in claims:
        ordered = claims.frame.sort("policy_id", "onset_date")
        problems.add(*claims.faults(ONE_CLAIM_AT_A_TIME, ordered))
    problems.raise_any()


def _warn_of_same_lives(claims: Records, warn: Warn) -> None:
    ended = claims.frame.drop_nulls("end_date")
    dates = pl.struct("birth_date", "onset_date", "end_date")
    if len(again := ended.filter(~dates.is_first_distinct())):
        warning = (
            f"{_first_row(claims, again)}: {len(again):,} claim(s), such as this, have another's "
            "dates of birth, onset and end. If they are on one life, the standard errors are too "
            "small: keep one policy for each life."
        )
        warn(*claims.doubts("shared dates", warning))


def _warn_of_other_ends(claims: Records, warn: Warn) -> None:
    """Where a claim and its policy, to which it has been joined, differ on when it must stop."""
    if len(differing := claims.frame.filter(pl.col("expiry_date") != pl.col("policy_expiry_date"))):
        warning = (
            f"{_first_row(claims, differing)}: {len(differing):,} claim(s), such as this, have an "
            "expiry_date that is not their policy's, and overrides it. To use the policy's, list "
            "the column in ignore."
        )
        warn(*claims.doubts("own expiry dates", warning))
    last_day = pl.min_horizontal("end_date", pl.coalesce("expiry_date", "policy_expiry_date"))
    ended = pl.col("policy_end_date")
    if len(late := claims.frame.filter(ended.is_not_null(), (last_day > ended).fill_null(True))):
        warning = (
            f"{_first_row(claims, late)}: {len(late):,} claim(s), such as this, run on after "
            "their policy's end_date, and are taken to be still claiming. Mend the dates."
        )
        warn(*claims.doubts("claims outlast policies", warning))
