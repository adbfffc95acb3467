"""Reads the reasons for which policies left: a row for each policy, or for each reason of one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sojourn.model.errors import Problems
from sojourn.reading.cells.names import plain
from sojourn.reading.records.policy_columns import POLICY_COLUMNS, text_column
from sojourn.reading.records.record_entries import RecordColumn

if TYPE_CHECKING:
    import polars as pl

    from sojourn.reading.records.record_file import Records

DEATH, LAPSE, EXPIRY, RECOVERY, OTHER = REASONS = ("death", "lapse", "expiry", "recovery", "other")
_WORDS = {reason: reason for reason in REASONS} | {
    **dict.fromkeys(("dead", "died", "deceased"), DEATH),
    "lapsed": LAPSE,
    "expired": EXPIRY,
    "recovered": RECOVERY,
}


def exit_columns(id_with: Sequence[str]) -> list[RecordColumn]:
    return [
        POLICY_COLUMNS[0],
        *(text_column(name)._replace(is_label=False) for name in id_with),
        text_column("reason")._replace(also=("exit reason", "reason for exit")),
        RecordColumn("count", "number", optional=True, may_be_empty=True, minimum=0, maximum=1e9),
        RecordColumn("exit_date", "date", optional=True, may_be_empty=True, also=("date of exit",)),
    ]


def read_exits(records: "Records", id_with: Sequence[str]) -> "pl.DataFrame":
    """`row`, `policy_id` as a valuation has it, `reason`, `count` and `exit_date`.

    The last three are null where the file does not say.
    """
    import polars as pl

    from sojourn.reading.records.record_schemas import once_each, understood

    written = records["reason"].cast(pl.String)
    meanings = {text: _WORDS.get(plain(text)) for text in written.drop_nulls().unique()}
    parts = (records[name].cast(pl.String).fill_null("") for name in ("policy_id", *id_with))
    exits = records.frame.select(
        "row",
        policy_id=pl.concat_str(map(pl.lit, parts), separator="/"),
        cell=written,
        value=written.replace(meanings) if meanings else written,
        count=records["count"] if "count" in records else pl.lit(None, pl.Float64),
        exit_date=records["exit_date"] if "exit_date" in records else pl.lit(None, pl.Date),
    ).sort("row")
    fault = (
        f"is not a reason. Choose from: {', '.join(REASONS)}. Or say what it means: "
        'codes = {{ reason = {{ "{cell}" = "..." }} }}.'
    )
    is_uncounted = pl.col("count").has_nulls().over("policy_id")
    problems = Problems()
    for schema in (
        understood("reason", fault),
        once_each("policy_id", "Keep one row, or give each row a count.", is_uncounted),
    ):
        problems.add(*records.faults(schema, exits))
    problems.raise_any()
    return exits.drop("cell").rename({"value": "reason"})
