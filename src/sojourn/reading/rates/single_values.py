"""A table with no ages and no durations: one number for each combination of factors."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf, nan

from sojourn.model.errors import InputError, Problems
from sojourn.model.factors import Labels
from sojourn.reading.formats.rows import Row
from sojourn.reading.rates.improvement_scales import check_scale, scale_warnings, with_scale_keys
from sojourn.reading.rates.printed_rates import RateCell, RateCells
from sojourn.reading.rates.rate_entry import PERIODS_OF_RATES, RateTableEntry
from sojourn.reading.rates.rate_headings import question_rates
from sojourn.reading.tables.cell_formats import format_warnings
from sojourn.reading.tables.table import Table, TableEntry

_KEYS = {*TableEntry.model_fields, "values", "per", "smooth", "base_year", "by"}


def read_single_values(
    table: Table, rows: Mapping[Labels, Row], entry: RateTableEntry, taken: Collection[int]
) -> tuple[RateCells, dict[Labels, RateCells]]:
    """All the cells, to be checked at once; and each alone. The `taken` columns hold labels."""
    from sojourn.reading.rates.cell_rules import cell_faults, scale_doubts  # it imports Polars

    as_written, entry = entry, with_scale_keys(entry, table.file.path)
    needless = sorted(entry.model_dump(exclude_defaults=True).keys() - _KEYS)
    needless += ["per"] * (entry.per not in PERIODS_OF_RATES)
    needless += ["values"] * (entry.values == "survivors")
    if needless:
        raise InputError(
            f"{table.place()}: this table has no ages or durations. Remove {needless[0]}, or name "
            "their column with age_column or duration_column."
        )
    column, problems = table.value_column(entry.column, taken), Problems()
    table = replace(table, rows=list(rows.values()))
    cells = []
    for series, (row, texts) in enumerate(table.rows):
        with problems.collect(table.place(row, column)):
            number = table.style(column).number(texts[column])
            cell = RateCell(
                age_from=0.0,
                age_to=inf,
                clock_from=0.0,
                number=nan if number is None else number,
                text=texts[column],
                age_text="",
                row=row,
                column=column,
                location=table.location(row, column),
                row_location=table.location(row),
                a_year=PERIODS_OF_RATES[entry.per],
                is_attained=False,
                cause="",
                series=series,
                part=0,
                is_ultimate=False,
                duration_text="",
                letter=table.letter(column),
            )
            cells.append(cell)
    problems.raise_any()
    whole = RateCells(table, entry, None, False, cells, ())
    if entry.is_improvement:
        check_scale(whole)
    warnings = (
        *table.warnings,
        *question_rates(table, column, entry),
        *format_warnings(table, column, entry),
        *(scale_warnings(as_written, whole) if entry.is_improvement else scale_doubts(whole)),
    )
    whole = replace(whole, warnings=warnings, faults=cell_faults(whole))

    def alone(cell: RateCell) -> RateCells:
        first = cell._replace(series=0)
        faults = {first: whole.faults[cell]} if cell in whole.faults else {}
        return replace(whole, cells=[first], faults=faults, warnings=())

    return whole, dict(zip(rows, map(alone, cells), strict=True))
