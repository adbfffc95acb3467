"""What each cell of a rate table must hold, and which faults can wait until a study meets them."""

import re

import polars as pl

from sojourn.reading.cells.row_rules import Rule, first_faults
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.formats.typed_cells import UNCALCULATED
from sojourn.reading.rates.printed_rates import RateCell, RateCells

CELL_TYPES = {
    "age_from": pl.Float64,
    "age_to": pl.Float64,
    "clock_from": pl.Float64,
    "value": pl.Float64,
    "text": pl.String,
    "place": pl.String,
    "row_place": pl.String,
    "ages": pl.String,
    "previous_ages": pl.String,
    "previous_row": pl.Int64,
    "series": pl.Int64,
}
VALUE = pl.col("value")
_BLANK = pl.col("text") == ""
_PLACEHOLDER = re.compile(r"9[9.,]*")
_BLIP = 1.01  # times the count before: rounding and graduation can give such a rise
_TOO_MANY_ABOVE_1 = 0.1  # a share of the cells, at which the whole table's scale is in doubt


FILLED = Rule("value", ~_BLANK, "{place}: this cell is empty. Give it a rate, which may be 0.")
CALCULATED = Rule(
    "value",
    pl.col("text") != UNCALCULATED,
    "{place}: this formula was never calculated. Open the workbook in a spreadsheet, and save it.",
)
FINITE = Rule(
    "value",
    VALUE.is_finite() | _BLANK,
    '{place}: "{text}" is not a finite number. Give a rate, which may be 0.',
)


def cell_frame(table: RateCells) -> pl.DataFrame:
    """A row for each cell, with the columns of `CELL_TYPES`."""
    rows = [
        (
            *cell[:3],
            cell.number * table.entry.scale,
            cell.text,
            table.place_of(cell),
            table.of_own(f"{table.table.file.path}, {cell.row_location}"),
            cell.age_text,
            previous.age_text,
            previous.row,
            cell.series,
        )
        for previous, cell in zip([table.cells[0], *table.cells], table.cells, strict=False)
    ]
    return pl.DataFrame(rows, CELL_TYPES, orient="row")


def value_rules(table: RateCells) -> list[Rule]:
    values = table.entry.values
    plural = {"intensity": "Intensities", "survivors": "Survivors"}.get(values, "Probabilities")
    plural = "These amounts" if table.entry.holds_amounts else plural
    negative = f"{{place}}: {{text}} is negative. {plural} must be 0 or more."
    # A two-way table is often a triangle, so its blanks are no faults of its own.
    rules = [] if table.clock and not table.entry.is_improvement else [FILLED]
    rules += [CALCULATED, FINITE]
    if table.entry.is_improvement:
        fall = VALUE if values == "improvement" else -VALUE
        fault = (
            "{place}: {text} would take a rate to 0 or less in one year. If the scale is per cent, "
            "set scale = 0.01."
        )
        rules.append(Rule("value", (fall < 1) | _BLANK, fault))
    elif not table.entry.may_be_negative:
        rules.append(Rule("value", (VALUE >= 0) | _BLANK, negative))
    if "probability" in values:
        fault = (
            "{place}: {text} is more than 1, so it is no probability. If the table is per cent or "
            'per 1,000, set scale = 0.01 or 0.001. If it counts lives, set values = "survivors".'
        )
        rules.append(Rule("value", (VALUE <= 1) | _BLANK, fault))
    if values == "survivors":
        counts = pl.when(VALUE.is_finite() & (VALUE >= 0)).then(VALUE)
        line = "age_from" if table.clock else "clock_from"
        credible = pl.when(counts <= counts.drop_nulls().first()).then(counts)
        after = credible.cum_max(reverse=True).backward_fill().shift(-1)
        # After a steep rise, the slip is as likely to be in the counts before it.
        is_dip = (after > _BLIP * VALUE).fill_null(False)
        lowest = pl.when(~is_dip).then(counts).cum_min().forward_fill().shift()
        before = pl.min_horizontal(counts.forward_fill().shift(), lowest).over(line)
        is_dip = is_dip.over(line)
        fault = "{place}: {text} is more than a count before it. Survivors cannot increase."
        rules.append(Rule("value", (before >= VALUE) | before.is_null() | _BLANK, fault))
        fault = "{place}: {text} is below a count after it. Survivors cannot increase."
        rules.append(Rule("value", ~is_dip | _BLANK, fault))
    return rules


def cell_faults(table: RateCells) -> dict[RateCell, str]:
    """The first fault of each cell that has one."""
    faults = first_faults(cell_frame(table), value_rules(table))
    return {table.cells[row]: fault for row, fault in faults.items()}


def _above_1(table: RateCells) -> list[RateCell]:
    """Probabilities that are too high and are no placeholders, unless the scale is stated."""
    if "probability" not in table.entry.values or "scale" in table.entry.model_fields_set:
        return []
    return [
        cell for cell in table.cells if cell.number > 1 and not _PLACEHOLDER.fullmatch(cell.text)
    ]


def is_wrongly_scaled(table: RateCells) -> bool:
    """Then even its cells below 1 are wrong, so its faults matter wherever a study goes."""
    return len(_above_1(table)) >= _TOO_MANY_ABOVE_1 * sum(bool(cell.text) for cell in table.cells)


def scale_doubts(table: RateCells) -> list[Doubt]:
    if is_wrongly_scaled(table):
        return []
    return [
        Doubt(
            f"{table.place_of(cell)}: {cell.text} is more than 1, so it is no probability. Set "
            "scale = 0.01 or 0.001 if the table is per cent or per 1,000, or 1 if its other cells "
            "are right.",
            "scale",
            1,
        )
        for cell in _above_1(table)[:1]
    ]
