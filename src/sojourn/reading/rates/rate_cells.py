"""Reads the cells of a rate table, and gives each its ages and its duration."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

from sojourn.model import limits
from sojourn.model.errors import InputError, Problems
from sojourn.model.units import INSTANT
from sojourn.reading.cells.durations import ULTIMATE, DurationLabel, Interval, intervals
from sojourn.reading.cells.unsettled import Doubt
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.soa_files import read_soa_file
from sojourn.reading.rates import conventions
from sojourn.reading.rates.improvement_scales import check_scale, scale_warnings, with_scale_keys
from sojourn.reading.rates.open_meanings import open_meanings
from sojourn.reading.rates.printed_rates import RateCell, RateCells
from sojourn.reading.rates.published.chosen_tables import chosen_tables, refuse_published_keys
from sojourn.reading.rates.published.years import as_filed
from sojourn.reading.rates.rate_axes import sought_for
from sojourn.reading.rates.rate_entry import PERIODS_OF_RATES, RateTableEntry
from sojourn.reading.rates.rate_headings import question_rates
from sojourn.reading.rates.rate_labels import LabelledRate, labelled_rates
from sojourn.reading.rates.rate_layouts import RateLayout, layout
from sojourn.reading.rates.sense_checks import sense_warnings
from sojourn.reading.rates.year_axes import missing_years, year_intervals
from sojourn.reading.tables.cell_formats import format_warnings
from sojourn.reading.tables.search import read_tables
from sojourn.reading.tables.table import Table


def read_rate_cells(
    file: InputFile, given: RateTableEntry, are_rates: bool = True, found: Sequence[Table] = ()
) -> RateCells:
    """Every rate that the entry chooses, with the conventions that the file settles.

    Unless they `are_rates` of transition, but counts of entrants, say, any size makes sense.
    The file is not searched again if its tables have been `found`, and their rows chosen.
    """
    from sojourn.reading.rates.cell_rules import cell_faults, scale_doubts  # it imports Polars

    tables: Sequence[Table]
    as_written, published = given, None if found else read_soa_file(file, given.sheet)
    given = with_scale_keys(as_filed(published, given) if published else given, file.path)
    if published:
        tables, entry = chosen_tables(published, given, as_written)
        if given.holds_amounts:  # whatever it was published as
            entry = entry.model_copy(update={"values": given.values, "per": given.per})
    else:
        refuse_published_keys(given, file.path)
        tables, entry = found or read_tables(file, given, sought_for(given)), given
    layouts = [layout(table, entry) for table in tables]
    limits.RATES.check(sum(len(part.rates) * len(part.table.rows) for part in layouts), file.path)
    printed, labels = _printed(layouts, entry)
    warnings = [*printed.warnings, *scale_doubts(printed)]
    if entry.is_improvement:
        check_scale(printed)
        warnings += scale_warnings(as_written, printed)
    elif are_rates:
        warnings += sense_warnings(given, printed)
    if not published:  # which says what it means
        warnings += open_meanings(given, printed, layouts, labels)
    return replace(printed, warnings=_once_each(warnings), faults=cell_faults(printed))


def _once_each(warnings: list[str]) -> tuple[str, ...]:
    """Of several doubts about one key, the first is the most particular."""
    by_subject: dict[str, str] = {}
    for warning in warnings:
        by_subject.setdefault((isinstance(warning, Doubt) and warning.key) or warning, warning)
    return tuple(by_subject.values())


def _printed(
    layouts: list[RateLayout], entry: RateTableEntry
) -> tuple[RateCells, set[DurationLabel]]:
    """The cells, and the labels of their durations."""
    tables = [laid_out.table for laid_out in layouts]
    whole = _joined(tables)
    warnings = [warning for table in tables for warning in table.warnings]
    for laid_out in layouts:
        for column in laid_out.rates:
            warnings += question_rates(laid_out.table, column, entry)
    problems = Problems()
    rates = [
        rate
        for part in range(len(tables))
        for rate in labelled_rates(layouts, part, entry, problems)
    ]
    if not any(rate.printed.text for rate in rates):
        problems.raise_any()
        first = layouts[0]
        place = first.table.place(column=next(iter(first.rates)))
        raise InputError(f"{place}: this is empty. Fill it in.")
    if problems and any(laid_out.has_durations or laid_out.has_years for laid_out in layouts):
        problems.raise_any()

    labels = {rate.duration for rate in rates if rate.duration}
    warnings += format_warnings(layouts[0].table, next(iter(layouts[0].rates)), entry)
    entry = conventions.settled(entry, layouts, labels, whole.place(), warnings)
    if entry.clock == "year":
        timeline = year_intervals(labels, whole.place())
        warnings += missing_years(labels, whole.place()) if entry.smooth else ()
    else:
        timeline = intervals(labels, entry.count_from, whole.place())
    _check_parts_differ(rates, timeline, whole)
    endless = [label for label, interval in timeline.items() if not interval.has_end]
    if endless and entry.per == "interval":
        raise InputError(
            f"{whole.place()}: the last duration ({endless[0]}) has no clear end, so it is not "
            'clear what period its rate is for. Write it as a band, "13-26 weeks", or leave it '
            "out with range."
        )
    skipped = conventions.skipped(entry, layouts, whole.place())
    rates = [
        rate
        for rate in rates
        if not rate.duration or timeline[rate.duration].start > skipped - INSTANT
    ]
    if not rates:
        raise InputError(f"{whole.place()}: skip_before leaves no rates. Lower it.")
    cells = _cells(rates, layouts, timeline, entry)
    if entry.sum_over:
        _check_causes(cells, whole)
    has_bands = entry.central_ages or any((rate.age_to or inf) < inf for rate in rates)
    cells = cells if entry.clock else _trimmed(cells)
    if entry.per == "band":
        cells = _for_whole_bands(cells, entry, whole)
    if entry.pivot_ages and has_bands:
        raise InputError(
            f"{whole.place()}: pivots are single ages, and not bands. Remove pivot_ages; "
            "interpolation runs between the middles of bands."
        )
    printed = RateCells(
        whole, entry, entry.clock, has_bands, cells, problems.messages, tuple(warnings)
    )
    is_numbered = any(label.first == 1 and not at.start for label, at in timeline.items())
    return replace(printed, clock_end=_clock_end(timeline), is_numbered=is_numbered), labels


def _clock_end(timeline: dict[DurationLabel, Interval]) -> float:
    if not timeline or any(label == ULTIMATE or label.last == inf for label in timeline):
        return inf
    last = max(timeline.values())
    return round(last.start + 1 / last.a_year, 8) if last.has_end else inf


def _joined(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    header = [name for table in tables for name in table.header]
    return replace(tables[0], header=header, rows=[], part=None)


def _starts(
    rates: list[LabelledRate], timeline: dict[DurationLabel, Interval]
) -> dict[int, frozenset[float]]:
    """The durations of each part."""
    starts = defaultdict(set)
    for rate in rates:
        starts[rate.part].add(timeline[rate.duration].start if rate.duration else 0.0)
    return {part: frozenset(times) for part, times in starts.items()}


def _check_parts_differ(
    rates: list[LabelledRate], timeline: dict[DurationLabel, Interval], table: Table
) -> None:
    spans = sorted((min(starts), max(starts)) for starts in set(_starts(rates, timeline).values()))
    if any(first <= last for (_, last), (first, _) in pairwise(spans)):
        raise InputError(
            f"{table.place()}: the durations of these tables overlap. Choose tables that follow "
            "one another with part = [...]."
        )


def _cells(
    rates: list[LabelledRate],
    layouts: list[RateLayout],
    timeline: dict[DurationLabel, Interval],
    entry: RateTableEntry,
) -> list[RateCell]:
    """The cells in series: one for each cause, run of durations, and ultimate table."""
    starts = _starts(rates, timeline)
    offsets = [sum(len(before.table.header) for before in layouts[:i]) for i in range(len(layouts))]
    series: dict[tuple[float, bool, str], list[tuple[float | None, RateCell]]] = defaultdict(list)
    for part, printed, number, start, end, duration in rates:
        laid_out = layouts[part]
        interval = timeline[duration] if duration else Interval(0.0, 1.0)
        is_open = duration is not None and duration.last == inf
        is_ultimate = duration == ULTIMATE or (is_open and entry.age_at == "start, then attained")
        if printed.age:
            age_at = entry.age_at if printed.duration else entry.ultimate_age_at
            has_select_age = age_at == "start" and printed.age.column != laid_out.axes.attained_age
            shift = entry.age_shift + (interval.start if is_ultimate and has_select_age else 0)
            start, end = start + shift, end and end + shift
        cell = RateCell(
            start,
            inf,
            interval.start,
            number,
            printed.text,
            printed.age.text if printed.age else "",
            laid_out.table.file_row(printed.row, printed.column),
            offsets[part] + printed.column,
            laid_out.table.location(printed.row, printed.column),
            laid_out.table.location(printed.row),
            interval.a_year if entry.per == "interval" else PERIODS_OF_RATES.get(entry.per, 1),
            bool(duration and printed.age) and (is_ultimate or entry.age_at == "attained"),
            printed.cause,
            series=0,
            part=part,
            is_ultimate=is_ultimate,
            duration_text=printed.duration.text if printed.duration else "",
            letter=laid_out.table.letter(printed.column),
        )
        series[min(starts[part]), is_ultimate, printed.cause].append((end, cell))
    place = layouts[0].table.place()
    return [
        cell._replace(series=index)
        for index, key in enumerate(sorted(series))
        for cell in _with_ends(series[key], entry, place)
    ]


def _with_ends(
    series: list[tuple[float | None, RateCell]], entry: RateTableEntry, place: str
) -> list[RateCell]:
    """Each cell with its last age. `series` pairs it with its band's end, if it has one.

    A row with one age runs to the next row. The last spans as much as the row before, or else, if
    it is a pivot, its own year.
    """
    starts = sorted({cell.age_from for _, cell in series})
    step = starts[-1] - starts[-2] if len(starts) > 1 else 1
    following = dict(pairwise([*starts, starts[-1] + (1 if entry.pivot_ages else step)]))
    shift = 0.0
    if entry.central_ages:
        uneven = any(abs(end - start - step) > INSTANT for start, end in following.items())
        if uneven or any(end for end, _ in series):
            raise InputError(
                f"{place}: central ages must be single ages, evenly spaced. Remove "
                "central_ages, and set pivot_ages = true to fill in the ages between."
            )
        shift = (step - 1) / 2  # 22 is the middle of 20-24, which ends at 25
    cells = (
        cell._replace(
            age_from=cell.age_from - shift, age_to=(end or following[cell.age_from]) - shift
        )
        for end, cell in series
    )
    return sorted(cells, key=lambda cell: (cell.age_from, cell.age_to, cell.clock_from, cell.row))


def _for_whole_bands(cells: list[RateCell], entry: RateTableEntry, table: Table) -> list[RateCell]:
    """The cells of an abridged life table. An open band has no length, so it can only close it."""
    if entry.clock or entry.pivot_ages:
        raise InputError(
            f'{table.place()}: per = "band" is for a table by bands of age alone. Remove per.'
        )
    for cell in cells:
        if cell.age_to == inf and 0 < cell.number * entry.scale < 1:
            raise InputError(
                f"{table.file.path}, {cell.location}: this band has no end, so it is not clear "
                "what period its rate is for. Leave it out with range."
            )
    return [
        cell._replace(a_year=1 / (cell.age_to - cell.age_from)) if cell.age_to < inf else cell
        for cell in cells
    ]


def _check_causes(cells: list[RateCell], table: Table) -> None:
    """A sum that silently lacked one cause would be too low."""
    causes = {cell.cause for cell in cells}
    present = defaultdict(set)
    for cell in cells:
        present[cell.age_from, cell.clock_from, bool(cell.text)].add(cell.cause)
    for cell in cells:
        if cell.text and (missing := causes - present[cell.age_from, cell.clock_from, True]):
            raise InputError(
                f'{table.file.path}, {cell.row_location}: there is no rate for "{min(missing)}" to '
                "add to this one. Give every cause a rate at each age and duration, or choose "
                "causes with where."
            )


def _trimmed(cells: list[RateCell]) -> list[RateCell]:
    """A column may cover fewer ages than its table does."""
    filled = [cell.age_from for cell in cells if cell.text]
    first, last = min(filled), max(filled)
    return [cell for cell in cells if first <= cell.age_from <= last]
