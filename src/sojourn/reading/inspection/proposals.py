"""Proposes the entry that reads a table, and proves it by reading the table that way."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from math import isfinite
from typing import Any, TypeVar

from sojourn.model.errors import InputError
from sojourn.reading.cells.names import plain, stem
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.formats.files import InputFile
from sojourn.reading.inspection.axis_guesses import Guess, axis_guesses, holds_ends
from sojourn.reading.inspection.year_guesses import scale_guess, year_guess
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.rate_axes import find_axes
from sojourn.reading.rates.rate_cells import read_rate_cells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_layouts import layout
from sojourn.reading.rates.typo_warnings import typo_warnings
from sojourn.reading.rates.yield_curves import CurvePoint
from sojourn.reading.tables.table import Table

T = TypeVar("T")
Keys = dict[str, Any]

_MOST_KEYS = 20
_MOST_LABELS = 50  # distinct values in a column that rows are chosen by
_MOST_REPEATS = 20  # rows for each age, with no column to tell them apart
_CAUSES = r"(cause|type|decrement|peril)( of \w+)?"
_PER_THOUSAND = r"inciden|incept|mortalit|death"
_NO_RATES = r"[adet] ?x|expos\w*|events|lives|count|weight"
_YEAR = re.compile(r"(1[6-9]|2[01])\d\d([-+]|-\d{4})?")  # "1959+" follows a change of borders
_KINDS_OF_VALUE = (
    'Write "probability" for the chance of leaving, "intensity" for a force, or "survivors" for '
    "the number still there. Add per if they are not yearly, and scale if they are per 1,000."
)


@dataclass(frozen=True)
class Proposal:
    """The keys of an entry, and what reading the file with them gave."""

    name: str
    keys: Keys
    doubts: dict[str, str] = field(default_factory=dict)  # for each key that is a guess, why
    rates: RateCells | None = None
    points: list[CurvePoint] = field(default_factory=list)  # if it is a yield curve
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    subject: str = ""  # what the file says that its rates are
    reading: str = ""  # of a yield curve: how it was understood, with a worked cell

    @property
    def is_readable(self) -> bool:
        return not self.problems


def propose(file: InputFile, keys: Keys, doubts: dict[str, str], name: str) -> Proposal:
    """Add the likeliest value of each key that the table leaves open, until it reads."""
    keys, doubts = {"table": file.path, **keys}, dict(doubts)
    try:
        rates = read_until_settled(
            lambda: read_rate_cells(file, RateTableEntry.model_validate(keys)),
            lambda rates: (
                settle_a_doubt(rates.warnings, keys, doubts)
                or _add_evident(rates, name, keys, doubts)
            ),
            keys,
            doubts,
            _MOST_KEYS,
        )
    except InputError as error:
        return Proposal(name, keys, doubts, problems=error.problems)
    if "values" in doubts and not rates.entry.is_improvement:
        doubts["values"] += f" {_KINDS_OF_VALUE}"
    warnings = (*rates.warnings, *typo_warnings(rates))
    return Proposal(name, keys, doubts, rates, [], rates.problems, warnings)


def read_until_settled(
    read: Callable[[], T],
    add_a_key: Callable[[T], bool],
    keys: Keys,
    doubts: dict[str, str],
    most_reads: int,
) -> T:
    """Read again after each key that a refusal asks for, or that `add_a_key` adds to `keys`."""
    for _ in range(most_reads):
        try:
            table = read()
        except Unsettled as open_key:
            settle(open_key, keys, doubts)
            continue
        if not add_a_key(table):
            break
    return table


def settle_a_doubt(warnings: Iterable[str], keys: Keys, doubts: dict[str, str]) -> bool:
    """Add the key of the first warning that one would end; false if there is none."""
    for warning in warnings:
        if isinstance(warning, Doubt) and warning.key and warning.key not in keys:
            settle(warning, keys, doubts)
            return True
    return False


def settle(open_key: Unsettled | Doubt, keys: Keys, doubts: dict[str, str]) -> None:
    if isinstance(open_key, Unsettled) and (not open_key.key or open_key.key in keys):
        raise open_key
    keys[open_key.key] = open_key.likely
    doubts[open_key.key] = str(open_key).partition(": ")[2]


def _add_evident(rates: RateCells, name: str, keys: Keys, doubts: dict[str, str]) -> bool:
    """Add one key that the values call for, though the file does not state it; if there is one."""
    numbers = [cell.number for cell in rates.cells if isfinite(cell.number)] or [0.0]
    values, largest = rates.entry.values, max(numbers) * rates.entry.scale
    if "values" not in keys:
        closes = largest == 1 == rates.cells[-1].number
        is_chance = (closes or re.fullmatch("q|qx", plain(name))) and not rates.entry.is_improvement
        keys["values"] = "probability" if is_chance else values
        if "values" not in rates.entry.model_fields_set:
            doubts["values"] = "the file does not say."
        return True
    if "scale" in keys or values.startswith("surviv") or rates.cells[0].text.endswith("%"):
        return False
    if "probability" in values:
        # A few above 1 are typing errors, which no scale mends.
        is_scaled = largest > 1 and sum(number > 1 for number in numbers) >= len(numbers) / 10
    else:
        is_scaled = largest > 2 and bool(re.search(_PER_THOUSAND, plain(name)))
    if is_scaled:
        keys["scale"] = 0.001
        doubts["scale"] = f"values reach {largest:g}, so they may be per 1,000; 0.01 if per cent."
    return is_scaled


def rate_proposals(table: Table, keys: Keys, doubts: dict[str, str]) -> Iterator[Proposal]:
    """One for each column of rates; or one for all, if their headings are ages or durations."""
    try:
        guesses = list(axis_guesses(table))
    except InputError as error:
        yield Proposal(table.caption, keys, problems=error.problems)
        return
    for guess in guesses:
        yield from _on_axes(table, Guess(keys | guess.keys, doubts | guess.doubts))


def _on_axes(table: Table, guess: Guess) -> Iterator[Proposal]:
    for further in (scale_guess, year_guess):
        keys, doubts = further(table, guess.keys)
        guess = Guess(guess.keys | keys, guess.doubts | doubts)
    keys = guess.keys
    entry = RateTableEntry.model_validate({"table": table.file.path, **keys})
    found = find_axes(table, entry)
    is_for_one_year = found.year is not None and found.age is not None and not entry.is_by_year
    found = found._replace(year=None) if is_for_one_year else found
    axes = [column for column in found if column is not None]
    chosen, doubts, labels = choice_of_rows(table, axes)
    if "where" in doubts:
        doubts["where"] += (
            " If one holds ages or durations, name it as age_column or duration_column."
        )
        if is_for_one_year:
            doubts["where"] += ' To take each year in turn, set clock = "year" in place of one.'
    doubts = guess.doubts | doubts
    if not labels and len(table.rows) > _MOST_REPEATS * _count_distinct(table, axes):
        return  # records, such as policies
    keys = keys | chosen
    names = _names_of_rates(table, keys, [*axes, *labels])
    if names == [None] and "across" not in keys and _may_name_rates(table, entry):
        keys = keys | {"across": "duration"}
        doubts["across"] = (
            "the headings are taken to be durations. If they name separate rates, as classes or "
            "deferred periods do, give one as the column, with no keys about durations."
        )
    if _is_life_table(table, axes) and not entry.is_improvement:
        keys = keys | {"values": "probability"}
        doubts = doubts | {"values": "the table closes with 1, as probabilities of death do."}
    for name in names:
        column_keys = keys if name is None else keys | {"column": name}
        part = f" in table {table.part}" if "part" in keys else ""
        yield propose(table.file, column_keys, doubts, (name or "rates") + part)


def _may_name_rates(table: Table, entry: RateTableEntry) -> bool:
    """Whether durations run across, with no word to say that they are durations."""
    try:
        laid_out = layout(table, entry)
    except InputError:
        return False
    words = plain(" ".join([laid_out.clock_heading, *laid_out.rates.values()]))
    is_two_way = laid_out.across == "duration" and laid_out.axes.age is not None
    return is_two_way and not re.search(r"dur|time|policy|ult|[a-z] \d+$", words)


def _names_of_rates(table: Table, keys: Keys, labels: list[int]) -> list[str | None]:
    """Each value that `column` could take; or None alone, if the table needs none."""
    entry = RateTableEntry.model_validate({"table": table.file.path, **keys})
    try:
        laid_out = layout(table, entry)
    except Unsettled as open_key:
        if open_key.key != "column":
            return [None]
        groups = list(dict.fromkeys(filter(None, table.groups)))
        return [*groups] if open_key.likely in groups else [row[labels[0]] for _, row in table.rows]
    except InputError:  # there are several columns; any other fault shows again when each is read
        others = [i for i in table.others(labels) if holds_numbers(table, i)]
        numbered = [table.header[i] for i in others if is_number_like(table.header[i])]
        if not all(map(_YEAR.fullmatch, numbered)):
            return [None]  # one column of a damaged two-way table would pass for the whole
        others = [i for i in others if not any(holds_ends(table, axis, i) for axis in labels)]
        others = [i for i in others if table.header[i] != "Lx"]  # years lived, unlike lx
        # The first is the one that is printed, and a probability is the likeliest to be wanted.
        others.sort(key=lambda i: not re.fullmatch(r"q ?x?", stem(table.header[i])))
        return [table.name(i) for i in others if not re.fullmatch(_NO_RATES, stem(table.header[i]))]
    if laid_out.across == "year" and not entry.is_by_year:
        return [table.name(column) for column in laid_out.rates]
    return [None if laid_out.across else table.name(next(iter(laid_out.rates)))]


def _are_years(labels: set[str]) -> bool:
    return all(map(_YEAR.fullmatch, labels))


def _count_distinct(table: Table, columns: list[int]) -> int:
    return len({tuple(cells[i] for i in columns) for _, cells in table.rows})


def _is_life_table(table: Table, axes: list[int]) -> bool:
    """Every rate in its last row is 1. A column that stops earlier is of the same kind."""
    last = {cell for i, cell in enumerate(table.rows[-1][1]) if i not in axes and cell}
    return (
        len(table.rows) > 20
        and bool(last)
        and all(re.fullmatch(r"1([.,]0*)?", cell) for cell in last)
    )


def holds_numbers(table: Table, column: int) -> bool:
    filled = [cells[column] for _, cells in table.rows if cells[column]]
    return bool(filled) and sum(map(is_number_like, filled)) >= len(filled) / 2


def choice_of_rows(table: Table, axes: list[int]) -> tuple[Keys, dict[str, str], list[int]]:
    """In a long table, the columns that tell apart the rows of one age, and a value for each."""
    distinct = partial(_count_distinct, table)
    labels: list[int] = []
    axes = [*axes, *(i for i in table.others(axes) if stem(table.header[i]) in ("unit", "units"))]
    for column in table.others(axes):
        values = {cells[column] for _, cells in table.rows}
        has_decimals = any(re.search(r"\d[.,]\d", value) for value in values)
        is_code = (len(values) <= _MOST_LABELS and not has_decimals) or _are_years(values)
        is_needed = is_code and distinct([*axes, *labels, column]) > distinct([*axes, *labels])
        if is_needed and len(values) <= len(table.rows) / 2 + 1 and table.others(axes)[1:]:
            labels.append(column)
    if not labels or distinct([*axes, *labels]) < len(table.rows):
        return {}, {}, []
    cause = next((i for i in labels if re.fullmatch(_CAUSES, stem(table.header[i]))), None)
    filters = [i for i in labels if i != cause]
    counts = Counter(tuple(cells[i] for i in filters) for _, cells in table.rows)
    has_years = any(_are_years({labels[i] for labels in counts}) for i in range(len(filters)))
    # Of those with the most rows, the first; or of calendar years, the last.
    commonest = max(reversed(counts) if has_years else counts, key=counts.__getitem__)

    def listed(column: int) -> str:
        values = list(dict.fromkeys(cells[column] for _, cells in table.rows))
        shown = values if len(values) <= 12 else [*values[:10], "...", values[-1]]
        return f"{table.name(column)}: {', '.join(shown)}"

    keys: Keys = {}
    doubts = {}
    if filters:
        keys["where"] = dict(zip(map(table.name, filters), commonest, strict=True))
        doubts["where"] = f"choose the rows. {'; '.join(map(listed, filters))}."
    if cause is not None:
        keys["sum_over"] = table.name(cause)
        doubts["sum_over"] = f"this adds the causes ({listed(cause)}). Or choose one with where."
    return keys, doubts, labels
