"""Reads a table of reporting delays: the share of sicknesses reported by each time after onset."""

import numpy as np
import polars as pl

from sojourn.model.delays import DelayCurve, ReportingDelays
from sojourn.model.errors import InputError, Problems
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import WEEKS_A_YEAR
from sojourn.reading.records.policy_columns import DELAYS
from sojourn.reading.records.record_entries import RecordColumn
from sojourn.reading.records.record_file import Records
from sojourn.reading.records.record_schemas import RecordRule, RecordSchema

_LONGEST = 5.0  # years. More is likely to be a mistaken unit
_ROUNDING = 1e-9

DELAY_COLUMNS = (
    *(
        RecordColumn(name, "number", True, also=(f"delay ({name.partition('_')[2]})",), minimum=0)
        for name in DELAYS
    ),
    RecordColumn("reported", "number", minimum=0, is_used_whole=True),
    RecordColumn(
        "deferred_weeks",
        "number",
        optional=True,
        may_be_empty=True,
        also=("deferred (weeks)",),
        minimum=0,
        maximum=MAX_AGE * WEEKS_A_YEAR,
        resembles="defer|elimination|waiting",
    ),
)


def reporting_delays(records: Records) -> ReportingDelays:
    """From records that have `DELAY_COLUMNS`. Raises `InputError` with every fault."""
    given = [name for name in DELAYS if name in records]
    if len(given) != 1:
        raise InputError(
            f"{records.place(records.cells.header_row)}: exactly one column must give the time "
            f"since onset, and its unit: {', '.join(DELAYS)}. Give its heading, as in columns = "
            '{ delay_weeks = "..." }, and list any other in ignore.'
        )
    (name,), frame = given, records.frame
    if "deferred_weeks" not in records:
        frame = frame.with_columns(deferred_weeks=pl.lit(None, pl.Float64))
    frame = frame.with_columns(delay=name).sort("delay", "row")
    problems, curves = Problems(), dict[float | None, DelayCurve]()
    for (weeks,), rows in frame.group_by("deferred_weeks", maintain_order=True):
        with problems.collect():
            for rule, bad in _delay_schema(name).broken(rows):  # each brings on those after it
                raise InputError(*records.placed(bad, rule.at, rule.fault))
            curves[weeks] = _curve(rows, DELAYS[name], frozenset(records.sources))
    problems.raise_any()
    return ReportingDelays(curves, records.place())


def _delay_schema(name: str) -> RecordSchema:
    """For the rows of one deferred period, by `delay`, which the file gives as `name`."""
    delay, share = pl.col("delay"), pl.col("reported")
    rules = (
        (
            share > 1 + _ROUNDING,
            "reported",
            "{reported:g} is more than 1. Write 0.8 or 80%; or, if all are per cent, set scale = "
            "{{ reported = 0.01 }}.",
        ),
        (
            delay == delay.shift(),
            name,
            "row {before} has this delay too. Give each one row; or tell them apart with a column "
            "deferred_weeks, or choose some with where = {{ ... }}.",
        ),
        (
            share < share.shift(),
            "reported",
            "{reported:g} is less than the share at a shorter delay, in row {before}. Give the "
            "share that has been reported by each delay: a running total.",
        ),
        (
            (delay == delay.max()) & (share < 1 - _ROUNDING),
            "reported",
            "the shares end at {reported:.10g}, so some sickness is never reported. Add a row with "
            "the delay by which the share is 1.",
        ),
        (
            (delay > _LONGEST * DELAYS[name]) & (share.shift(fill_value=0.0) < 1 - _ROUNDING),
            name,
            f"{{delay:g}} is over {_LONGEST:g} years. Check the unit, or end the table sooner.",
        ),
    )
    return RecordSchema(
        {"delay": pl.Float64, "reported": pl.Float64},
        [RecordRule((column,), is_bad, fault) for is_bad, column, fault in rules],
        {"before": pl.col("row").shift()},
    )


def _curve(rows: pl.DataFrame, units_a_year: float, keys: frozenset[str]) -> DelayCurve:
    delays, unreported = rows["delay"].to_numpy() / units_a_year, 1 - rows["reported"].to_numpy()
    if delays[0] > 0:
        delays, unreported = np.append(0.0, delays), np.append(1.0, unreported)
    last = int(np.argmax(unreported <= _ROUNDING))
    return DelayCurve(delays[: last + 1], np.append(unreported[:last], 0.0), keys)
