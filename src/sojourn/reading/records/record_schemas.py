"""The form in which the checks on a file of records are stated, each as a Pandera schema."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from sojourn.reading.cells.row_rules import Failures, RowSchema, Rule


class RecordRule(NamedTuple):
    at: tuple[str, ...]  # the fault is placed at the first of these columns that the file has
    is_bad: pl.Expr  # a row for which this is null passes, since an empty cell has its own rule
    fault: str  # with its remedy. It may quote any {column}
    # Otherwise a row with a bad cell is passed over, as the fault may only follow from that cell.
    is_sure: bool = False


@dataclass(frozen=True)
class RecordSchema:
    """A row may break several rules. The table may have other columns than those of `types`."""

    types: Mapping[str, Any]  # None allows any type, as for labels, whose Enums vary
    rules: Sequence[RecordRule]
    quoted: Mapping[str, pl.Expr] = field(default_factory=dict)  # columns that only faults need

    @cached_property
    def rows(self) -> RowSchema:
        return RowSchema(self.types, list(map(self._as_rule, self.rules)), is_strict=False)

    def _as_rule(self, rule: RecordRule) -> Rule:
        names = [*rule.at, *rule.is_bad.meta.root_names(), *self.types]
        column = next(name for name in names if name in self.types)
        return Rule(column, ~rule.is_bad.fill_null(False), rule.fault)

    def broken(self, frame: pl.DataFrame) -> Iterator[tuple[RecordRule, pl.DataFrame]]:
        """Each rule that some rows break, in order, with those rows."""
        failures = self._failures(frame)
        if failures.by_rule:
            frame = frame.with_columns(**self.quoted)
        for index, positions in failures.by_rule.items():
            yield self.rules[index], frame[positions]

    def first_broken(self, frame: pl.DataFrame) -> dict[int, int]:
        """For each row that breaks a rule, the first that it breaks. Both are by position."""
        return self._failures(frame).first_rules()

    def _failures(self, frame: pl.DataFrame) -> Failures:
        failures = self.rows.failures(frame)
        if failures.of_columns:  # Sojourn typed them, so the fault is not the user's
            raise TypeError("; ".join(failures.of_columns))
        return failures


def once_each(name: str, remedy: str, among: pl.Expr | None = None) -> RecordSchema:
    """That no row has the `name` of an earlier one; or none of those that `among` picks out."""
    value, first = pl.col(name), pl.col("row").min().over(name)
    is_again = value.is_not_null() & (pl.col("row") != first)
    fault = f'"{{{name}}}" is also in row {{first}}. {remedy}'
    rule = RecordRule((name,), is_again if among is None else is_again & among, fault, is_sure=True)
    return RecordSchema({"row": pl.Int64, name: None}, [rule], {"first": first})


def understood(name: str, fault: str) -> RecordSchema:
    """That each `cell` of the column `name` has a `value`, unless it is empty."""
    is_unknown = pl.col("value").is_null() & pl.col("cell").is_not_null()
    rule = RecordRule((name,), is_unknown, '"{cell}" ' + fault, is_sure=True)
    return RecordSchema({"cell": None, "value": None}, [rule])


def in_agreement(keys: Sequence[str], name: str) -> RecordSchema:
    """That rows with the same `keys` have one value of `name`. They must be in the file's order."""
    first, before = (pl.col(column).first().over(keys) for column in ("row", name))
    fault = (
        f'"{{{keys[0]}}}" has {{{name}}} here, but {{before}} in row {{first}}. Make its rows '
        "agree, or keep one of them with where = {{ ... }}."
    )
    rule = RecordRule((name,), pl.col(name).ne_missing(before), fault)
    return RecordSchema({"row": pl.Int64, name: None}, [rule], {"first": first, "before": before})
