"""An independent reading of the Society of Actuaries' tables, which uses none of Sojourn's code.

Cells come from ElementTree. What they mean comes from the format's conventions, and from the lists
below for the tables that break them. The lists are model-labelled, from each file's name,
description, comments and values. A number is the table's identity in the Society's database.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree


def between(first, last):
    return set(range(first, last + 1))


CANCER_CLAIM_COSTS = (
    between(1460, 1464) | between(1475, 1477) | between(1483, 1488) | between(2587, 2596)
)
FACTORS = {2808, 2809, 2835, 2855, 3139, 3140}
SCALE = "Projection Scale"
CONTENT_THAT_IS_NO_RATE = (SCALE, "Claim Cost (in Disability)", "Selection Factors")
SCALES_OF_CHANGES = between(1440, 1443)  # a negative cell is a fall in mortality
SCALES_OF_EXPONENTS = {2963, 2964}
MISFILED_AS_SCALE = {2953}  # by age and a count of years, and holding no rates of improvement
BY_YEAR_OF_BIRTH = {1577, 1578}
SURVIVORS_FILED_AS_RATES = {1577, 1578, 2807, 2810}
SELECT_BY_ATTAINED_AGE = between(2360, 2363)
ULTIMATE_BY_AGE_AT_ENTRY = between(3601, 3604)
ONE_YEAR_SELECT = {811, 812, 842, 843, 851, 852} | between(2371, 2373)
MONTHLY = {1473, 1489, 2530, 2531}
PER_THOUSAND = {(1473, 3), (1489, 3), (2530, 1), (2531, 1)}  # with the number of the table
QUARTERLY = between(1552, 1554) | between(2034, 2037)  # each month is the start of a quarter
FIRST_MONTH_IS_INCIDENCE = {1481, 1482, 1491}
SHARE_A_LAST_TABLE = FIRST_MONTH_IS_INCIDENCE | {1478}
FROM_ONSET_FILED_AS_ANNUITANTS = between(856, 859) | {950}
CONTENT_FROM_ONSET = (
    *("Claim Termination", "Disability Recovery", "Disabled Lives Mortality", "Remarriage"),
)
NEXT_BIRTHDAY = {302, 306, 307, 1680}
SEPARATE_TABLES = (
    {1473, 1479, 1489, 1490, 1492, 1493, 1549} | between(3123, 3132) | between(3141, 3150)
)
TRUE_AXES = {
    **dict.fromkeys([1630, *between(2252, 2254)], (("Duration", "Age"),)),
    1577: (("Year", "Age"), ("Age", "Year")),
    2958: (("Week", "Month"), ("Month", "Year")),
}
A_YEAR = {"Day": 7 * 52.18, "Week": 52.18, "Month": 12}  # any other axis of time is in years


@dataclass
class Table:
    number: int
    a_year: float  # how many of the units of its durations make a year
    cells: dict  # by age and duration, either of which may be None

    @property
    def durations(self):
        return sorted({duration for _, duration in self.cells if duration is not None})


class Published:
    """One file. Of a table of rates by calendar year, its `tables` hold the last year."""

    def __init__(self, path: Path):
        self.path = path
        root = ElementTree.parse(path).getroot()
        self.identity = int(root.findtext("ContentClassification/TableIdentity"))
        self.name = root.findtext("ContentClassification/TableName")
        self.content = root.findtext("ContentClassification/ContentType").strip()
        self.holds_rates = not (
            self.content in CONTENT_THAT_IS_NO_RATE or self.identity in CANCER_CLAIM_COSTS | FACTORS
        )
        self.by_age_and_year = {}  # every cell, if it is by calendar year
        elements = root.findall("Table")
        self.tables = [self._table(*numbered) for numbered in enumerate(elements, start=1)]

    def _table(self, number, element):
        renamed = dict(TRUE_AXES.get(self.identity, ()))
        names = [axis.text.strip() for axis in element.iterfind("MetaData/AxisDef/AxisName")]
        names = [renamed.get(name, name) for name in names]
        printed = {}
        for outer in element.iterfind("Values/Axis"):
            for cell in outer.iter("Y"):
                labels = [int(t) for t in (outer.get("t"), cell.get("t")) if t is not None]
                if (cell.text or "").strip():
                    printed[tuple(labels)] = float(cell.text)
        is_by_calendar = self.content == "Generational Mortality"
        last_year = max(map(max, printed)) if is_by_calendar else None
        if is_by_calendar and self.identity not in BY_YEAR_OF_BIRTH:
            self.by_age_and_year = printed
        cells = {}
        for labels, value in printed.items():
            by_name = dict(zip(names, labels, strict=False))
            if is_by_calendar and by_name.pop("Year") != last_year:
                continue
            age, duration = by_name.pop("Age", None), next(iter(by_name.values()), None)
            is_first_year = number == 1 and self.identity in ONE_YEAR_SELECT
            cells[age, 1 if is_first_year else duration] = value
        return Table(number, next((A_YEAR[name] for name in names if name in A_YEAR), 1), cells)

    @property
    def bases(self):
        """The numbers of the tables that make each basis."""
        numbers = [table.number for table in self.tables]
        if self.identity in SHARE_A_LAST_TABLE:
            return [[number, numbers[-1]] for number in numbers[:-1]]
        is_persistency_study = self.content == "Termination Voluntary" and "LIMRA" not in self.name
        if is_persistency_study or self.identity in SEPARATE_TABLES:
            return [[number] for number in numbers]
        return [numbers]

    def clock(self, basis):
        if not any(self.tables[number - 1].durations for number in basis):
            return None
        is_from_onset = (
            self.content in CONTENT_FROM_ONSET or self.identity in FROM_ONSET_FILED_AS_ANNUITANTS
        )
        return "duration" if is_from_onset else "time"

    def cells(self, basis):
        """Each cell that belongs to the basis: its table, age, duration and value."""
        for table in (self.tables[number - 1] for number in basis):
            first = min(table.durations, default=None)
            is_incidence = self.identity in FIRST_MONTH_IS_INCIDENCE and table.a_year == 12
            repeats_quarters = self.identity in QUARTERLY and table.a_year == 1
            for (age, duration), value in table.cells.items():
                if not (duration == first and (is_incidence or repeats_quarters)):
                    yield table, age, duration, value

    def forces(self, basis):
        """For each cell, a point within it and its yearly force: (age at start, time, force)."""
        if self.content == "Life Table" or self.identity in SURVIVORS_FILED_AS_RATES:
            return list(self._forces_of_survivors(basis))
        tables = [self.tables[number - 1] for number in basis]
        ages = sorted({age for table in tables for age, _ in table.cells if age is not None})
        band_ends = dict(pairwise(ages))
        first = min(min(table.durations, default=1) for table in tables)
        select_period = max(max(table.durations, default=0) for table in tables) + (first == 0)
        points = []
        for table, age, duration, value in self.cells(basis):
            chance = value / 1000 if (self.identity, table.number) in PER_THOUSAND else value
            if chance == 1:
                continue
            start_age = 40.0 if age is None else self._within_band(table, age)
            if duration is None:
                years = 1 / 12 if self.identity in MONTHLY else 1
                years = band_ends[age] - age if "Abridged" in self.name else years
                time = select_period + 0.25 if select_period else 0
                start_age -= time - (select_period if self._is_by_entry_age else 0)
            else:
                is_quarter = self.identity in QUARTERLY and table.a_year == 12
                years = 0.25 if is_quarter else 1 / table.a_year
                elapsed = duration if is_quarter or first == 0 else duration - 1
                time = elapsed / table.a_year + years / 4
                start_age -= time if self.identity in SELECT_BY_ATTAINED_AGE else 0
            points.append((start_age, time, -math.log1p(-chance) / years))
        return points

    @property
    def _is_by_entry_age(self):
        return self.identity in ULTIMATE_BY_AGE_AT_ENTRY

    def _within_band(self, table, age):
        """Ages 22, 27 and so on are central, so their bands hold younger lives too."""
        has = {label for label, _ in table.cells} if age % 5 == 2 and age > 5 else {age + 1}
        is_central = not has & {age - 1, age + 1}
        return age + (-1.5 if is_central else -0.5 if self.identity in NEXT_BIRTHDAY else 0.5)

    def _forces_of_survivors(self, basis):
        lines = {}
        for table, age, duration, count in self.cells(basis):
            if duration is None:
                lines.setdefault(None, []).append((age, count))
            else:
                start_age = self._within_band(table, age)
                lines.setdefault(start_age, []).append((duration / table.a_year, count))
        for start_age, counts in lines.items():
            # A typing error shows as a rise, and spoils the counts on both sides of it.
            rises = [two for two in pairwise(sorted(counts)) if two[1][1] > two[0][1]]
            slips = {time for two in rises for time, _ in two}
            for (start, before), (end, after) in pairwise(sorted(counts)):
                if after > 0 and not slips & {start, end}:
                    middle, force = (start + end) / 2, math.log(before / after) / (end - start)
                    yield (middle, 0, force) if start_age is None else (start_age, middle, force)
