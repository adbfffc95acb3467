"""Conditions that each row of a table must meet, run as a Pandera schema.

Pandera takes over half a second to import, and a millisecond a check. So unless a caller is
`thorough`, it runs only if the same expressions, evaluated together, show something to report.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl

if TYPE_CHECKING:
    import pandera.polars as pa


class Rule(NamedTuple):
    column: str
    holds: pl.Expr  # a row for which this is null is at fault
    fault: str  # with a {column} for any value of the row


class Failures(NamedTuple):
    of_columns: list[str]  # such as a missing one, or one of the wrong type
    by_rule: dict[int, pl.Series]  # for each broken rule, in order: the positions of its rows

    def first_rules(self) -> dict[int, int]:
        """For each row that has a fault, in order, the first rule that it breaks."""
        last_first = reversed(self.by_rule.items())
        return dict(sorted({row: rule for rule, rows in last_first for row in rows}.items()))


@dataclass(frozen=True)
class RowSchema:
    types: Mapping[str, Any]  # of the columns that the table must have. None allows any type
    rules: Sequence[Rule]
    is_strict: bool = True  # whether it may have no other columns

    def for_pandera(self) -> "pa.DataFrameSchema":
        """Each check is named by the position of its rule. Nothing is coerced."""
        import pandera.polars as pa

        def check(index: int) -> pa.Check:
            holds = self.rules[index].holds.fill_null(False)
            return pa.Check(lambda data: data.lazyframe.select(holds), name=str(index))

        checks: dict[str, list[pa.Check]] = {name: [] for name in self.types}
        for index, rule in enumerate(self.rules):
            checks[rule.column].append(check(index))
        columns = {
            name: pa.Column(dtype, checks[name], nullable=True, regex=False)
            for name, dtype in self.types.items()
        }
        return pa.DataFrameSchema(columns, strict=self.is_strict)

    def passes(self, frame: pl.DataFrame) -> bool:
        """Whether Pandera would have nothing to report."""
        has = frame.schema
        if self.is_strict and len(has) != len(self.types):
            return False
        for name, dtype in self.types.items():
            if name not in has or (dtype is not None and has[name] != dtype):
                return False
        held = (
            rule.holds.fill_null(False).all().alias(str(i)) for i, rule in enumerate(self.rules)
        )
        return not self.rules or all(frame.select(held).row(0))

    def failures(self, frame: pl.DataFrame, thorough: bool = False) -> Failures:
        """Every one at once."""
        if not thorough and self.passes(frame):
            return Failures([], {})
        from pandera.config import ValidationDepth, config_context
        from pandera.errors import SchemaErrors

        try:
            # Or the user's environment variables, set for other work, could turn the checks off.
            with config_context(True, ValidationDepth.SCHEMA_AND_DATA):
                self.for_pandera().validate(frame, lazy=True)
        except SchemaErrors as errors:
            cases = errors.failure_cases
        else:
            return Failures([], {})
        of_columns = cases.filter(pl.col("index").is_null())["column", "check", "failure_case"]
        of_rows = cases.drop_nulls("index").group_by(pl.col("check").cast(pl.Int64))
        return Failures(
            [f"column {name}: {check} fails on {case}" for name, check, case in of_columns.rows()],
            dict(sorted((rule, rows["index"].sort()) for (rule,), rows in of_rows)),
        )

    def problems(self, frame: pl.DataFrame, thorough: bool = False) -> list[str]:
        """Any fault in the columns or their types, and the first fault of each row that has one."""
        failures = self.failures(frame, thorough)
        return failures.of_columns + [
            self.rules[rule].fault.format_map(frame.row(row, named=True))
            for row, rule in failures.first_rules().items()
        ]


def first_faults(frame: pl.DataFrame, rules: Sequence[Rule]) -> dict[int, str]:
    """By position, the first fault of each row that has one, without waiting for Pandera.

    This is for cells that are set aside, since they are errors only to a study that reaches them.
    """
    broken = (pl.when(~rule.holds.fill_null(False)).then(i) for i, rule in enumerate(rules))
    first_broken = frame.select(pl.coalesce(broken)).to_series()
    return {
        row: rules[first_broken[row]].fault.format_map(frame.row(row, named=True))
        for row in first_broken.is_not_null().arg_true()
    }


def unformatted(text: str) -> str:
    """Text that is to stand as it is in a rule's fault."""
    return text.replace("{", "{{").replace("}", "}}")
