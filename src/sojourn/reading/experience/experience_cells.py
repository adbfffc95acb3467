"""Adds up the rows of experience that are for one age and duration, and judges the totals.

A row alone proves little: a late report has an event and no exposure, and a correction is negative.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.model.errors import InputError, Problems
from sojourn.reading.cells.names import plain
from sojourn.reading.experience.experience_labels import Band, ByRow
from sojourn.reading.experience.experience_schemas import CELL_TOTALS, CELLS_APART, broken_cells
from sojourn.reading.formats.rows import TOTAL
from sojourn.reading.tables.column_keys import how_to_confirm
from sojourn.reading.tables.table import Table
from sojourn.reading.tables.unread_columns import quoted_name

_EVERYONE = re.compile(r"(all|both|combined|overall)\b.{0,20}|persons")
_ROUNDING = 0.02  # the share by which a printed total may differ from the sum of its rows


class ExperienceCell(NamedTuple):
    duration: Band
    age: Band
    exposure: float  # years
    events: float
    members: list[int]  # the positions in the table of the rows that were added


@dataclass(frozen=True)
class ExperienceRows:
    """A table's rows, as read."""

    table: Table
    ages: ByRow[Band]
    durations: ByRow[Band]
    exposure: ByRow[float]
    events: ByRow[float]
    causes: int | None  # a column, each of whose labels lists the same exposure again

    def cells(self, studied_ages: Band) -> list[ExperienceCell]:
        """The sound cells, by duration and then age. Only a fault at `studied_ages` is refused."""
        youngest, oldest = studied_ages

        def is_studied(index: int) -> bool:
            start, end = self.ages.values.get(index, (-math.inf, math.inf))
            if index in self.ages.faults:  # with no middle, it is studied if any of it is
                return start < oldest and end > youngest
            return youngest <= (start + end) / 2 < oldest

        filled = [index for index in range(len(self.table.rows)) if not self._is_nil(index)]
        faulty, problems = set[int](), Problems()
        for by_row in (self.ages, self.durations, self.exposure, self.events):
            faulty.update(by_row.faults)
            bad = [index for index in filled if index in by_row.faults and is_studied(index)]
            faults = (by_row.faults[index] for index in bad)
            problems.add(*self.table.row_faults(self._numbers(bad), by_row.column, faults))

        by_labels = defaultdict(list)
        for index in filled:
            if index in self.durations.values and index in self.ages.values:
                by_labels[self.durations.values[index], self.ages.values[index]].append(index)
        cells = [
            ExperienceCell(duration, age, *self._totals(members), members)
            for (duration, age), members in sorted(by_labels.items())
            if faulty.isdisjoint(members)
        ]
        of_cells = self._faults(cells)
        problems.add(*(of_cells[at] for at in of_cells if is_studied(cells[at].members[0])))
        cells = [cell for at, cell in enumerate(cells) if cell.exposure and at not in of_cells]
        problems.add(*self._overlaps([cell for cell in cells if is_studied(cell.members[0])]))
        problems.raise_any()
        if not cells:
            place = self.table.place()
            raise InputError(f"{place}: there is no exposure. Give the years at risk in each row.")
        return cells

    def _is_nil(self, index: int) -> bool:
        return self.exposure.values.get(index) == self.events.values.get(index) == 0

    def _numbers(self, indices: Sequence[int]) -> list[int]:
        return [self.table.rows[index][0] for index in indices]

    def _place(self, members: Sequence[int], column: int | None = None) -> str:
        first, *others = self._numbers(members)
        listed = ", ".join(map(str, others[:10])) + (", ..." if others[10:] else "")
        return self.table.place(first, column) + (f", added to row(s) {listed}" if others else "")

    def _label(self, index: int, column: int | None) -> str:
        return "" if column is None else self.table.rows[index][1][column]

    def _exposures_by(self, column: int | None, members: Sequence[int]) -> list[float]:
        """The total for each label that these rows have in a column."""
        by_label = defaultdict(list)
        for index in members:
            by_label[plain(self._label(index, column))].append(self.exposure.values[index])
        return list(map(_sum, by_label.values()))

    def _totals(self, members: Sequence[int]) -> tuple[float, float]:
        """The exposure and the events of one cell."""
        events = _sum([self.events.values[index] for index in members])
        return max(self._exposures_by(self.causes, members)), events

    def _faults(self, cells: Sequence[ExperienceCell]) -> dict[int, str]:
        """By position, the first problem of each cell that has one."""
        of_causes = (filter(None, self._exposures_by(self.causes, cell.members)) for cell in cells)
        totals = {
            "exposure": np.array([cell.exposure for cell in cells]),
            "least": np.array([min(each, default=0.0) for each in of_causes]),
            "events": np.array([cell.events for cell in cells]),
        }
        columns = {("exposure",): self.exposure.column, ("events",): self.events.column, (): None}
        return {
            at: f"{self._place(cells[at].members, columns[rule.at])}: {rule.fault}"
            for at, rule in broken_cells(CELL_TOTALS, totals).items()
        }

    def _overlaps(self, cells: Sequence[ExperienceCell]) -> Iterator[str]:
        names = ("duration_from", "duration_to", "age_from", "age_to")
        for order in (cells, sorted(cells, key=lambda cell: (cell.age, cell.duration))):
            edges = np.array([(*cell.duration, *cell.age) for cell in order], float).reshape(-1, 4)
            bands = {name: edges[1:, index] for index, name in enumerate(names)}
            bands |= {f"other_{name}": edges[:-1, index] for index, name in enumerate(names)}
            for at, rule in broken_cells(CELLS_APART, bands).items():
                other, row = self._numbers([cell.members[0] for cell in order[at : at + 2]])
                yield f"{self.table.place(row)}: {rule.fault.format(other=other)}"

    def added_together(self, cells: Sequence[ExperienceCell]) -> str:
        """Words for the first rows that share a cell; or nothing, if none do."""
        members = next((cell.members for cell in cells if len(cell.members) > 1), None)
        if members is None:
            return ""
        first, second = self._numbers(members[:2])
        return f"Rows for the same cell, such as {first} and {second}, are added together."

    def doubts_of_adding(self, cells: Sequence[ExperienceCell], read: Collection[int]) -> list[str]:
        """Warnings of rows that perhaps should not be added. A plain total of others is refused.

        `read` are the columns of ages, durations and amounts.
        """
        if not (repeated := [cell.members for cell in cells if len(cell.members) > 1]):
            return []
        exposure, events = self.exposure.values, self.events.values
        others = [column for column in range(len(self.table.header)) if column not in read]
        for column in others:
            for members in repeated:
                self._refuse_total(column, members)
        doubts = [doubt for column in others for doubt in self._likely_totals(column, repeated)]
        doubts += self._shared_exposure(others, repeated)
        labelled = [
            (cell, *(self._label(index, column) for column in others))
            for cell, members in enumerate(repeated)
            for index in members
        ]
        if len(set(labelled)) < len(labelled):
            doubts.append("No column tells some of them apart, so they may be listed twice.")
        added = (index for members in repeated for index in members)
        if negative := [index for index in added if min(exposure[index], events[index]) < 0]:
            doubts.append(f"Row {self._numbers(negative)[0]} is negative, and is taken off.")
        if not doubts:
            return []
        opening = self.added_together(cells).replace("Rows", "rows", 1)
        return [
            f"{self.table.place()}: {opening} {' '.join(doubts)} {how_to_confirm('repeated rows')}"
        ]

    def _shared_exposure(self, columns: Sequence[int], repeated: Sequence[list[int]]) -> list[str]:
        """The doubt that one of `columns` lists the same lives again under each of its labels."""
        sharing = [c for c in columns if c != self.causes and self._shares_exposure(c, repeated)]
        doubt = "if they are the same lives, listed once for each cause, the rates will be too low."
        if sharing:
            # An unread column of amounts tells the causes apart too, but has more labels.
            column = min(sharing, key=lambda c: len({cells[c] for _, cells in self.table.rows}))
            heading = quoted_name(self.table, column)
            remedy = f"Then set sum_over = {heading}."
            if self.causes is not None:
                remedy = "Then join it, in the file, to the column that sum_over names."
            return [f"Each label of {heading} has the same exposure: {doubt} {remedy}"]
        exposures = ({self.exposure.values[index] for index in members} for members in repeated)
        if self.causes is None and all(len(distinct) == 1 for distinct in exposures):
            return [f'Their exposures are equal: {doubt} Then name that column: sum_over = "...".']
        return []

    def _shares_exposure(self, column: int, repeated: Sequence[list[int]]) -> bool:
        """Whether its labels have one exposure, in most of the cells that have several labels."""
        totals = (list(filter(None, self._exposures_by(column, members))) for members in repeated)
        are_equal = [math.isclose(min(each), max(each)) for each in totals if len(each) > 1]
        return 2 * sum(are_equal) > len(are_equal)

    def _is_total(self, members: Sequence[int], is_marked: Callable[[int], bool]) -> bool:
        """Whether the marked rows have the exposure of all the rest."""
        marked, rest = (
            math.fsum(self.exposure.values[index] for index in members if is_marked(index) == side)
            for side in (True, False)
        )
        return abs(marked - rest) <= _ROUNDING * rest

    def _refuse_total(self, column: int, members: Sequence[int]) -> None:
        labels = {index: self._label(index, column) for index in members}
        marked = {
            index: label
            for index, label in labels.items()
            if TOTAL.fullmatch(label) or _EVERYONE.fullmatch(plain(label))
        }
        # "Total disability" may be a kind of cover. A true total is the sum of the others.
        if column == self.causes:  # which all have one exposure
            is_total = self._repeats_events(marked, members)
        else:
            is_total = self._is_total(members, marked.__contains__)
        if marked and is_total:
            index, label = next(iter(marked.items()))
            raise InputError(
                f'{self.table.place(self.table.rows[index][0], column)}: "{label}" is a total of '
                f"other rows, so lives would be counted twice. {self._how_to_drop(column, label)}"
            )

    def _repeats_events(self, marked: Collection[int], members: Collection[int]) -> bool:
        events = self.events.values
        return 0 < 2 * sum(events[i] for i in marked) == sum(events[i] for i in members)

    def _likely_totals(self, column: int, repeated: Sequence[list[int]]) -> Iterator[str]:
        """A total in any language has, in every cell, the exposure and the events of the rest."""
        cells = [members for members in repeated if len(members) > 2]
        if not (added := [index for members in cells for index in members]):
            return
        amounts = self.events.values if column == self.causes else self.exposure.values
        label = self._label(max(added, key=amounts.__getitem__), column)
        marked = {index for index in added if self._label(index, column) == label}
        if column == self.causes:  # all have one exposure, and two may well have equal events
            with_events = [members for members in cells if any(map(amounts.get, members))]
            is_total = len({self._label(index, column) for index in added}) > 2 and all(
                self._repeats_events(marked.intersection(members), members)
                for members in with_events
            )
        else:
            is_total = all(self._is_total(members, marked.__contains__) for members in cells)
        if is_total and self._repeats_events(marked, added):
            yield f'"{label}" looks like their total. {self._how_to_drop(column, label)}'

    def _how_to_drop(self, column: int, label: str) -> str:
        heading = quoted_name(self.table, column)
        return f'To do without it, set leave_out = {{ {heading} = "{label}" }}.'


def _sum(amounts: Sequence[float]) -> float:
    """Amounts that cancel leave nothing, and not a rounding error."""
    total = math.fsum(amounts)
    return total if abs(total) > 1e-12 * max(map(abs, amounts)) else 0.0
