"""Reads a table whose rows, column, sheet or file are chosen by factors.

A file is searched once, and its rows are then shared out. Each combination is read as `where` would
read it alone, with the same checks.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import starmap
from math import prod
from typing import Any

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.model.factors import Labels, combination
from sojourn.model.settings import display
from sojourn.reading.cells.numbers import is_number_like
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.cells.years import YEAR_HEADINGS
from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.rows import Row
from sojourn.reading.formats.soa_files import read_soa_file
from sojourn.reading.formats.toml_lines import KeyPath
from sojourn.reading.rates.improvement_scales import refuse_scale
from sojourn.reading.rates.printed_rates import RateCells
from sojourn.reading.rates.published.chosen_tables import refuse_published_keys
from sojourn.reading.rates.rate_axes import Axes, find_axes, sought_for
from sojourn.reading.rates.rate_cells import read_rate_cells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_tables import NamedTable, RateTables
from sojourn.reading.rates.single_values import read_single_values
from sojourn.reading.rates.table_sets import ChosenRows, TableSet
from sojourn.reading.rates.typo_warnings import uneven_rows
from sojourn.reading.tables.factor_rows import Declared, rows_by_labels, with_factors_marked
from sojourn.reading.tables.header_rows import Sought
from sojourn.reading.tables.search import NoHeader, read_tables
from sojourn.reading.tables.table import Table
from sojourn.reading.workspace.factor_entries import check_by, filled, fillings

_FILLABLE = ("table", "sheet", "column")  # the keys in which a factor may stand, in braces


def _subject(warning: str) -> str:
    return (isinstance(warning, Doubt) and warning.key) or warning


def _where_besides(
    table: Table, entry: RateTableEntry, columns: Mapping[str, str]
) -> dict[str, Any]:
    """The entry's `where`, less what it says of factors' columns: their rows are chosen already."""
    of_factors = set(map(table.column, columns.values()))
    return {
        name: kept for name, kept in entry.where.items() if table.column(name) not in of_factors
    }


def _yearless(tables: Mapping[Labels, Table], entry: RateTableEntry) -> set[Labels]:
    """The combinations that have too few years to show that they run by year, as others do."""
    if entry.is_by_year or not next(iter(tables.values())).matching(*YEAR_HEADINGS):
        return set()
    axes = {labels: find_axes(table, entry) for labels, table in tables.items()}
    yearless = {labels for labels, own in axes.items() if own.year is None}
    return yearless if len(yearless) < len(tables) else set()


@dataclass(frozen=True)
class FactorTables:
    """Reads one entry of a file. Most fields are as in `RateTables.read`."""

    rate_tables: RateTables
    document: Document
    at: KeyPath
    name: str
    factors: Declared
    by: Mapping[str, str] = field(default_factory=dict)  # each factor, and its column
    may_be_entered: bool = True
    are_rates: bool = True
    is_used_whole: bool = False  # if so, a row with an unknown label is refused

    def read(self, entry: RateTableEntry) -> TableSet:
        document, at, inputs = self.document, self.at, self.rate_tables.inputs
        check_by(document, at, self.by, self.factors)
        texts = {key: text for key in _FILLABLE if (text := getattr(entry, key))}
        in_braces = [name for name in self.by if any(f"{{{name}}}" in t for t in texts.values())]
        count = prod(len(self.factors[name]) for name in in_braces)
        limits.CASES.check(count, document.place(*at, "by"))
        columns = {name: column for name, column in self.by.items() if name not in in_braces}
        tables: dict[Labels, NamedTable] = {}
        faults: dict[Labels, tuple[str, ...]] = {}
        said, asked = len(inputs.tables), dict[str, str]()
        for levels in fillings(in_braces, self.factors):
            given = entry.model_copy(update={k: filled(text, levels) for k, text in texts.items()})
            try:
                parts = list(self._cells(given, columns, levels))
            except InputError as error:  # a label may have no file or column, if no life has it
                lacking = (levels | rest for rest in fillings(list(columns), self.factors))
                faults |= {self._labels(each): error.problems for each in lacking}
                continue
            for labels, printed in parts:
                # A doubt that one key settles for every combination is put only once.
                doubts = tuple(asked.setdefault(_subject(each), each) for each in printed.warnings)
                tables[labels] = self._named(given, replace(printed, warnings=doubts), levels)
        if not tables:
            raise InputError(*dict.fromkeys(each for own in faults.values() for each in own))
        if self.are_rates:
            refuse_scale(next(iter(tables.values())).printed, document.place(*at))
        if self.by:
            self._say_back_once(said, entry, tables)
        return TableSet(tables, tuple(self.by), document.place(*at), entry.table, faults)

    def _labels(self, levels: Mapping[str, str]) -> Labels:
        return tuple(levels[name] for name in self.by)

    def _cells(
        self, entry: RateTableEntry, columns: Mapping[str, str], filling: Mapping[str, str]
    ) -> Iterator[tuple[Labels, RateCells]]:
        """Those of each combination of the factors that have `columns`, with the `filling`."""
        inputs, checked = self.rate_tables.inputs, self.rate_tables.printed

        def chosen(rest: Labels, printed: RateCells) -> tuple[Labels, RateCells]:
            labels = self._labels({**filling, **dict(zip(columns, rest, strict=True))})
            return labels, replace(printed, chosen_for=combination(self.by, labels))

        file = inputs.file(entry.table, self.document.place(*self.at, "table"))
        if read_soa_file(file, entry.sheet):
            if columns:
                raise InputError(
                    f"{self.document.place(*self.at, 'by')}: a published table has no column "
                    f'"{next(iter(columns))}". Give each label its own file, and put the factor in '
                    f'the path: table = "tables/rates-{{{next(iter(columns))}}}.xml".'
                )
            labels, printed = chosen((), read_rate_cells(file, entry, self.are_rates))
            checked.append(printed)
            yield labels, printed
            return
        refuse_published_keys(entry, file.path)
        found, warnings = self._found(file, entry, columns), list[str]()
        strays = None if self.is_used_whole else warnings
        shares = [rows_by_labels(table, columns, self.factors, strays) for table in found]
        inputs.warn(*warnings)
        # Where several tables are joined, a combination needs rows in each.
        shared = [labels for labels in shares[0] if all(labels in share for share in shares)]
        if not shared:
            raise InputError(
                f"{found[0].place()}: no row has the labels that [factors] lists for "
                f"{' and '.join(columns)}. Write them as the file does."
            )
        marked, headings = zip(*(with_factors_marked(t, columns) for t in found), strict=True)
        is_across = entry.across or entry.clock == "year"
        conditions = _where_besides(found[0], entry, columns)
        labelled = entry.model_copy(update={"where": conditions | dict.fromkeys(headings[0], "")})
        if len(found) == 1 and not is_across and find_axes(marked[0], labelled) == Axes():
            rows = {labels: self._only(found[0], labels, shares[0], columns) for labels in shared}
            taken = [*map(found[0].column, [*columns.values(), *entry.where])]
            whole, alone = read_single_values(found[0], rows, entry, taken)
            checked.append(whole)
            inputs.warn(*whole.warnings)
            yield from starmap(chosen, alone.items())
            return
        parts = {
            labels: [replace(t, rows=own[labels]) for t, own in zip(marked, shares, strict=True)]
            for labels in shared
        }
        yearless = _yearless({labels: own[0] for labels, own in parts.items()}, labelled)
        alike = []
        for labels in shared:
            where = {**conditions, **dict(zip(headings[0], labels, strict=True))}
            clock = {"clock": "year"} if labels in yearless else {}
            given = entry.model_copy(update={"where": where, **clock})
            whole_labels, printed = chosen(
                labels, read_rate_cells(file, given, self.are_rates, parts[labels])
            )
            checked.append(printed)
            alike.append(printed)
            yield whole_labels, printed
        inputs.warn(*uneven_rows(alike))

    def _found(
        self, file: InputFile, entry: RateTableEntry, columns: Mapping[str, str]
    ) -> list[Table]:
        """A table with no ages or durations is known by its other headings.

        One of its labels, such as "X", may pass for the heading of an axis.
        """
        names = [*filter(None, [entry.column]), *columns.values(), *entry.where]
        if not names or entry.age_column or entry.duration_column or entry.year_column:
            return read_tables(file, entry, sought_for(entry))
        labels = (display(label) for name in columns for label in self.factors[name])
        words = [label for label in labels if not is_number_like(label)]
        by_other_headings = partial(read_tables, file, entry, Sought(names, 1, labels=words))
        try:
            found = read_tables(file, entry, sought_for(entry))
        except InputError as error:
            if columns or isinstance(error, NoHeader):
                with suppress(NoHeader):
                    return by_other_headings()
            raise
        if not all(table.has(name) for table in found for name in columns.values()):
            with suppress(InputError):
                return by_other_headings()
        return found

    def _only(
        self, table: Table, labels: Labels, rows: Mapping[Labels, list[Row]], by: Mapping[str, str]
    ) -> Row:
        first, *others = rows[labels]
        if others:
            what = f"for {combination(by, labels)}" if by else "in a table with no ages"
            raise InputError(
                f"{table.place(others[0][0])}: this is a second row {what}, after row {first[0]}. "
                "Remove one, or tell them apart with by or where. If a column holds their ages, "
                "durations or years, name it with age_column, duration_column or year_column."
            )
        return first

    def _named(
        self, given: RateTableEntry, printed: RateCells, filling: Mapping[str, str]
    ) -> NamedTable:
        """Add its sources. Combinations from one file share those of their keys."""
        document, at, inputs = self.document, self.at, self.rate_tables.inputs
        if not self.by:
            return self.rate_tables.add(
                document, at, given, printed, self.name, self.may_be_entered
            )
        entry, prefix = given, self.name
        if filling:  # and each file may settle some of them in its own way
            entry = printed.entry.model_copy(update={"where": given.where})
            prefix += f" for {combination(filling, filling.values())},"
        keys = inputs.add_table_options(document, at, entry, prefix)
        by = inputs.add(document.source((*at, "by"), list(self.by), f"{self.name} by"))
        table = ChosenRows(document.owner, self.name, printed, keys | {by})
        return self.rate_tables.add_cells(document, given, table, self.may_be_entered)

    def _say_back_once(
        self, start: int, entry: RateTableEntry, tables: Mapping[Labels, NamedTable]
    ) -> None:
        """One combination shows how they are all read."""
        said = self.rate_tables.inputs.tables
        first, shown = said[start], combination(self.by, next(iter(tables)))
        words = (
            f"By {' and '.join(self.by)}, in {display(len(tables))} combination(s). For {shown}:"
        )
        options = sorted(frozenset().union(*(table.option_keys for table in tables.values())))
        said[start:] = [
            first._replace(
                table_file=entry.table,
                words=f"{words} {first.words}",
                entry_keys=(*first.entry_keys, *options),
            )
        ]
