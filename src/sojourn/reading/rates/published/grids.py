"""Each table of a published file as cells by age and duration, whatever it calls its axes."""

import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.model.units import PERIODS_A_YEAR
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.units import unit_in
from sojourn.reading.cells.unsettled import Unsettled
from sojourn.reading.formats.soa_files import SoaCell, SoaFile, SoaTable
from sojourn.reading.rates.rate_entry import RateTableEntry

_WHOLE = re.compile(r"[0-9]{1,6}")
_EARLIEST_YEAR = 1000  # a label above this is a date, unless it counts days or weeks
_CALENDAR = "calendar year"
_DESCRIBED_AGES = re.compile(r"minimum (?:\w+ )?age:? (\d+)\W+maximum (?:\w+ )?age:? (\d+)")
_DESCRIBED_DURATIONS = re.compile(r"\b(day|week|month|year)s? (\d+) ?(?:-|–|to) ?(\d+)\b")
_QUARTERLY = re.compile(r"\bquarter(ly)?\b(?! (premium|pay))")
_DEFERRED_PERIOD = re.compile(
    r"(\d{1,4})[ -]?(day|week|month)s? (?:elimination|waiting|ep\b)"
    r"|(?:elimination|waiting) period:? (\d{1,4}) ?(day|week|month)"
)


class GridAxis(NamedTuple):
    """An axis as the file names it, and what it is taken to count."""

    name: str
    meaning: str  # "age", "calendar year", a unit of time, or "duration" if it names none
    labels: list[int]  # distinct, and in order
    declared_last: int | None


@dataclass(frozen=True, eq=False)
class PublishedGrid:
    """One of a file's tables. A cell's key is its age and its duration's label, or None."""

    number: int
    description: str
    scaling: str
    axes: list[GridAxis]  # in the order of each cell's labels
    cells: dict[tuple[int | None, int | None], SoaCell]
    unit: str  # of its durations
    follows_select: bool = False  # it is an ultimate table that gives itself one duration
    runs_by_year: bool = False  # its calendar years stand in place of durations

    @cached_property
    def ages(self) -> list[int]:
        return sorted({age for age, _ in self.cells if age is not None})

    @cached_property
    def counts(self) -> list[int]:
        """The labels of its durations."""
        return sorted({count for _, count in self.cells if count is not None})

    @property
    def names_its_unit(self) -> bool:
        return any(axis.meaning in PERIODS_A_YEAR for axis in self.axes)

    @cached_property
    def numbers(self) -> dict[tuple[int | None, int | None], float]:
        """The cells that hold plain numbers, in order: enough to judge what kind they are."""
        numbers = {}
        for key in sorted(self.cells):
            text = self.cells[key].text
            if re.fullmatch(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?", text):
                numbers[key] = float(text.replace(",", "."))
        return numbers

    @property
    def is_by_quarter(self) -> bool:
        return (self.unit, self.step) == ("month", 3)

    @property
    def is_described_as_quarterly(self) -> bool:
        return self.is_by_quarter and bool(_QUARTERLY.search(plain(self.description)))

    @property
    def step(self) -> int:
        """How many units there are from one duration to the next, if that is always the same."""
        if len(self.counts) == 1:
            return 3 if self.unit == "month" and _QUARTERLY.search(plain(self.description)) else 1
        steps = {after - before for before, after in pairwise(self.counts)}
        return steps.pop() if len(steps) == 1 else 1

    @property
    def skips_durations(self) -> bool:
        return self.step > 1 or any(after - before > 1 for before, after in pairwise(self.counts))

    @property
    def deferred_years(self) -> float | None:
        """The elimination or waiting period that its description states."""
        if not (stated := _DEFERRED_PERIOD.search(plain(self.description))):
            return None
        count, unit = filter(None, stated.groups())
        return int(count) / PERIODS_A_YEAR[unit]

    @property
    def starts_at_deferred_period(self) -> bool:
        """Whether its first duration is labelled with the length of that period."""
        if not self.counts or self.deferred_years is None:
            return False
        return abs(self.counts[0] / PERIODS_A_YEAR[self.unit] - self.deferred_years) < 0.005

    def described_axes(self) -> dict[str, str]:
        """Each axis whose labels the description gives under another name, with that name."""
        words, described = plain(self.description), {}
        for axis in self.axes:
            if axis.meaning in ("age", _CALENDAR):
                continue
            ends = str(axis.labels[0]), str(axis.labels[-1])
            units = [unit for unit, *span in _DESCRIBED_DURATIONS.findall(words) if span == [*ends]]
            if units and self.unit not in units:
                described[axis.name] = units[0]
            elif not (self.ages or units) and ends in _DESCRIBED_AGES.findall(words):
                described[axis.name] = "age"
        return described


def read_grids(soa: SoaFile, entry: RateTableEntry, needed: list[int]) -> list[PublishedGrid]:
    """The tables that can be read. A fault in one is an error only if it is `needed`."""
    grids: list[PublishedGrid] = []
    for table in soa.tables:
        try:
            grids.append(_grid(table, entry, f"{soa.file.path}, table {table.number}"))
        except InputError:
            if table.number in needed:
                raise
    if entry.column is not None:  # it may name any duration
        return grids
    neighbours = zip([None, *grids], grids, [*grids[1:], None], strict=False)
    return [
        _as_ultimate(grid) if _continues(before, grid) and not _continues(grid, after) else grid
        for before, grid, after in neighbours
    ]


def _continues(select: PublishedGrid | None, grid: PublishedGrid | None) -> bool:
    """Whether `grid` has only the next year: the CMI's tables give "durations 2+" as 3 to 3."""
    if not (select and grid and select.ages and select.counts and grid.ages):
        return False
    return grid.counts == [select.counts[-1] + 1] and not grid.names_its_unit


def _as_ultimate(grid: PublishedGrid) -> PublishedGrid:
    cells: dict[tuple[int | None, int | None], SoaCell]
    cells = {(age, None): cell for (age, _), cell in grid.cells.items()}
    return replace(grid, cells=cells, follows_select=True)


def _grid(table: SoaTable, entry: RateTableEntry, place: str) -> PublishedGrid:
    cells = _labelled_cells(table, place)
    axes = _axes(table, cells, entry, place)
    runs_by_year = entry.is_by_year and not entry.where and _has_only_ages_and_years(axes)
    year = None if runs_by_year else _chosen_year(axes, entry, place)
    by_age_and_count: dict[tuple[int | None, int | None], SoaCell] = {}
    for cell in cells:
        labels = {axis.meaning: int(label) for axis, label in zip(axes, cell.labels, strict=True)}
        if runs_by_year or labels.pop(_CALENDAR, None) == year:
            age = labels.pop("age", None)
            by_age_and_count[age, next(iter(labels.values()), None)] = cell
    units = (axis.meaning for axis in axes if axis.meaning in PERIODS_A_YEAR)
    unit = next(units, entry.duration_unit or "year")
    grid = PublishedGrid(
        table.number,
        table.description,
        table.scaling,
        axes,
        by_age_and_count,
        unit,
        runs_by_year=runs_by_year,
    )
    limits.RATES.check(len(grid.ages) * len(grid.counts), place)
    return grid


def _labelled_cells(table: SoaTable, place: str) -> list[SoaCell]:
    """The cells, each with a label for every axis. An axis of one value may have been left out."""
    constant = {
        index: first for index, (first, last) in enumerate(table.extents) if first == last != ""
    }
    cells: dict[tuple[str, ...], SoaCell] = {}
    for cell in table.cells:
        labels = list(cell.labels)
        if len(labels) == len(table.axes) - 1 and constant:
            labels.insert(max(constant), constant[max(constant)])
        is_whole = len(labels) == len(table.axes) and all(map(_WHOLE.fullmatch, labels))
        key = tuple(label.lstrip("0") for label in labels)
        if table.axes and (not is_whole or key in cells):
            raise InputError(
                f"{place}, {cell.location}: this cell needs its own whole number for each axis "
                f"({', '.join(table.axes)}). Mend it, or download the file again."
            )
        cells[key] = cell._replace(labels=tuple(labels))
    if not table.axes:
        raise InputError(f"{place}: its axes are not named. Download it again.")
    if not any(cell.text for cell in cells.values()):
        raise InputError(f"{place}: this holds no rates. Download it again.")
    return list(cells.values())


def _axes(
    table: SoaTable, cells: list[SoaCell], entry: RateTableEntry, place: str
) -> list[GridAxis]:
    stated = {plain(name): meaning for name, meaning in entry.axes.items()}
    declared = [last for _, last in table.extents] + [""] * len(table.axes)
    axes = []
    for index, name in enumerate(table.axes):
        labels = sorted({int(cell.labels[index]) for cell in cells})
        meaning = stated.get(plain(name)) or _meaning(name, labels)
        last = int(declared[index]) if _WHOLE.fullmatch(declared[index]) else None
        axes.append(GridAxis(name, meaning, labels, last))
    if not stated and [axis.meaning for axis in axes if _is_age(axis.name)] == [_CALENDAR]:
        # The two names have changed places.
        axes = [axis._replace(meaning="age") if axis.meaning == "year" else axis for axis in axes]
    roles = [axis.meaning if axis.meaning in ("", "age", _CALENDAR) else "clock" for axis in axes]
    if (
        "" in roles
        or len(set(roles)) < len(roles)
        or (roles == [_CALENDAR] and not entry.is_by_year)
    ):
        unclear = next((axis for axis in axes if not axis.meaning), axes[-1])
        raise InputError(
            f"{place}: its axes are {', '.join(table.axes)}. Only age and duration can be read. "
            f'Say what each counts, as in axes = {{ "{unclear.name}" = "age" }} or "year"; or '
            "choose another table with part."
        )
    return axes


def _has_only_ages_and_years(axes: list[GridAxis]) -> bool:
    return {axis.meaning for axis in axes} - {"age"} == {_CALENDAR}


def _is_age(name: str) -> bool:
    return bool(re.search(r"\bage\b", plain(name)))


def _meaning(name: str, labels: list[int]) -> str:
    """What an axis of this name counts; empty if that is not known."""
    unit = unit_in(name)
    if labels[0] > _EARLIEST_YEAR and unit in (None, "year"):
        return _CALENDAR
    if _is_age(name):
        return "age"
    is_duration = get_close_matches(plain(name), ["duration"], cutoff=0.85)  # or "Duation"
    return unit or ("duration" if is_duration else "")


def _chosen_year(axes: list[GridAxis], entry: RateTableEntry, place: str) -> int | None:
    """The calendar year that `where` keeps; None if the table does not run by one."""
    years = next((axis.labels for axis in axes if axis.meaning == _CALENDAR), None)
    wanted = {plain(name): value for name, value in entry.where.items()}
    if years is None:
        if wanted:
            raise InputError(
                f"{place}: where does not apply, as this does not run by calendar year. Remove "
                "it, and choose among the file's tables with part."
            )
        return None
    for year in years:
        if wanted in ({"year": year}, {"year": str(year)}):
            return year
    raise Unsettled(
        f"{place}: it runs by calendar year or year of birth, from {years[0]} to {years[-1]}. "
        f"Choose one, whose rates are then used at every age: where = {{ year = {years[-1]} }}. "
        'Or, if they are calendar years, take each in turn with clock = "year".',
        "where",
        {"year": years[-1]},
    )
