"""What a published table's cells are: rates, survivors or neither, and in what units.

The content type is the first word on that. It is often wrong, so the table's name and its values
are asked too, and any disagreement is put to the user.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from sojourn.model.errors import InputError
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.units import Topic, hints_in
from sojourn.reading.cells.unsettled import Doubt, Unsettled
from sojourn.reading.formats.soa_files import SoaFile
from sojourn.reading.rates.published.grids import PublishedGrid
from sojourn.reading.rates.published.runs import has_longer_durations
from sojourn.reading.rates.rate_entry import PERIODS_OF_RATES, RateTableEntry

_OF_DEATHS = r"mortality|cso|cet|life table|group life|\badb\b"
_DECREMENTS = rf"{_OF_DEATHS}|termination|recovery|incidence|lapse|remarriage"
_NO_RATES = re.compile(r"\b(factors?|claim costs?|(improvement|projection) scales?)\b")
_PERIOD = re.compile(
    r"\b(daily|weekly|monthly|quarterly) ((?!premium|benefit|pay)\w+ ){0,2}(rates?|probabilit)"
    r"|\b(?:rates?|probabilit\w+) per (day|week|month|quarter)\b"
)
_ADVERBS = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}
_ADULT = 30
_WORKING_AGES = range(20, 61)
# A year. The highest claim incidence in the Society's tables, at those ages, is 0.31.
_HIGHEST_RATE = 0.4
_LEAST_RADIX = 100  # of a table that does not start at 1


@dataclass
class Interpretation:
    """The tables that an entry chooses, and what has been made of them so far."""

    soa: SoaFile
    grids: list[PublishedGrid]
    given: RateTableEntry  # as the user wrote it
    settled: dict[str, Any] = field(default_factory=dict)  # keys that the file supplies
    warnings: list[str] = field(default_factory=list)

    @property
    def entry(self) -> RateTableEntry:
        return self.given.model_copy(update=self.settled)

    @property
    def content(self) -> str:
        return plain(self.soa.content_type)

    @property
    def titles(self) -> str:
        """The file's name and the tables' descriptions."""
        return plain(". ".join([self.soa.name, *(grid.description for grid in self.grids)]))

    @property
    def about_content(self) -> str:
        stated = self.soa.content_type
        return f'its content type is "{stated}"' if stated else "it has no content type"

    @property
    def is_of_deaths(self) -> bool:
        return bool(re.search(_OF_DEATHS, self.content))

    @property
    def is_of_rates(self) -> bool:
        """Whether its content type is one that holds decrements."""
        is_lapse = "persistency" in self.content and "lapse" in self.titles
        return is_lapse or bool(re.search(_DECREMENTS, self.content))

    @property
    def timed(self) -> list[PublishedGrid]:
        """The tables that have durations."""
        return [grid for grid in self.grids if grid.counts]

    def is_stated(self, *keys: str) -> bool:
        """Whether the user gave any of these keys."""
        return not self.given.model_fields_set.isdisjoint(keys)

    def doubt(self, fault: str, key: str, likely: object) -> None:
        self.warnings.append(Doubt(f"{self.soa.file.path}: {fault}", key, likely))

    def refusal(self, fault: str, key: str, likely: object) -> Unsettled:
        return Unsettled(f"{self.soa.file.path}: {fault}", key, likely)


def check_scaling(reading: Interpretation) -> None:
    for grid in reading.grids:
        if not re.fullmatch(r"0?([.,]0*)?", grid.scaling) and not reading.is_stated("scale"):
            raise InputError(
                f"{reading.soa.file.path}, table {grid.number}: its scaling factor is "
                f"{grid.scaling}, not 0. Set scale to what each cell must be multiplied by: 0.001 "
                "if they are per 1,000."
            )


def settle_values(reading: Interpretation) -> None:
    """Set `values` to probability or survivors, unless the table may hold neither."""
    check_scaling(reading)
    is_life_table = _is_life_table(reading)
    if is_life_table and reading.is_stated("values", "scale"):
        if reading.given.values != "survivors":
            reading.doubt(
                "its values fall at every age, as numbers living do and rates of death do not. "
                'Set values = "survivors", with no scale.',
                "values",
                "survivors",
            )
    elif is_life_table:
        reading.settled["values"] = "survivors"
        if "life table" not in reading.content:
            reading.doubt(
                f"{reading.about_content}, but its values fall at every age, so they are read as "
                'numbers living. Set values = "survivors" to confirm.',
                "values",
                "survivors",
            )
    if not reading.is_stated("values") and "values" not in reading.settled:
        _settle_as_rates(reading)


def _settle_as_rates(reading: Interpretation) -> None:
    confirm = 'Set values = "probability" or "intensity" if they are.'
    if not reading.is_of_rates:
        fault = f"{reading.about_content}, so its values may not be rates. {confirm}"
        if not reading.timed and _falls_with_age(reading):
            fault += ' They fall at every age: set values = "survivors" if they count lives.'
            raise reading.refusal(fault, "values", "survivors")
        raise reading.refusal(fault, "values", "probability")
    reading.settled["values"] = "probability"
    if noun := _named_as_no_rates(reading):
        fault = f'its title speaks of "{noun}", so its values may not be rates. {confirm}'
        reading.doubt(fault, "values", "probability")


def _named_as_no_rates(reading: Interpretation) -> str | None:
    """Words in brackets do not count: "Incidence Rates (before adjustment factors)"."""
    named = _NO_RATES.search(re.sub(r"\([^()]*\)", "", reading.titles))
    return named[0] if named else None


def _is_life_table(reading: Interpretation) -> bool:
    if reading.timed or not reading.is_of_deaths or _named_as_no_rates(reading):
        return False
    # Rates of death do fall through childhood, and may be per 1,000.
    reaches_adults = reading.grids[-1].ages[-1] >= _ADULT
    is_filed_so = "life table" in reading.content and not reading.is_stated("values", "scale")
    return _falls_with_age(reading) and (reaches_adults or is_filed_so)


def _falls_with_age(reading: Interpretation) -> bool:
    numbers = [number for grid in reading.grids for number in grid.numbers.values()]
    return _fall(numbers) and numbers[0] > 0.5


def _fall(numbers: Sequence[float]) -> bool:
    """Whether they fall throughout, but for as many rises as typing errors would explain."""
    rises = sum(after > before for before, after in pairwise(numbers))
    return len(numbers) > 2 and numbers[-1] < numbers[0] and rises <= len(numbers) // 40


def _along_durations(grids: Sequence[PublishedGrid]) -> list[list[float]]:
    """For each age, its values in order of duration."""
    rows = defaultdict(list)
    for grid in grids:
        for (age, _), number in grid.numbers.items():
            rows[age].append(number)
    return list(rows.values())


def continuance_doubt(reading: Interpretation, in_file: Sequence[PublishedGrid]) -> Doubt | None:
    """A doubt if the values by duration seem to be numbers remaining, and no rates.

    Those start from a radix; or else go on falling where the unit lengthens, whereas the chance of
    leaving within a year is well above that for the month before.
    """
    timed = [grid for grid in in_file if grid.counts]
    changes_unit = len(timed) > 1 and all(has_longer_durations(*two) for two in pairwise(timed))
    rows = _along_durations(timed if changes_unit else reading.timed)
    if not (reading.timed and rows and all(map(_fall, rows))):
        return None
    has_radix = all(row[0] == 1 or row[0] >= _LEAST_RADIX for row in rows)
    if not (has_radix or (changes_unit and _fall_across_tables(timed))):
        return None
    return Doubt(
        f"{reading.soa.file.path}: its values fall at every duration, as numbers remaining do in "
        'a continuance table. Set values = "survivors" if they are, or values = "probability" if '
        "they are chances of leaving.",
        "values",
        "survivors",
    )


def _fall_across_tables(grids: Sequence[PublishedGrid]) -> bool:
    return all(
        number <= earlier.numbers.get((age, earlier.counts[-1]), number)
        for earlier, later in pairwise(grids)
        for (age, count), number in later.numbers.items()
        if count == later.counts[0]
    )


def settle_period(reading: Interpretation) -> None:
    """Question `per` for a table by age alone whose title says that its rates are not yearly."""
    if reading.is_stated("per") or reading.entry.values == "survivors":
        return
    ages = sorted(age for grid in reading.grids for age in grid.ages)
    if period := titled_period(reading):
        said = f"its title says that each rate is for a {period}"
    elif "abridged" in reading.titles and ages[-1] - ages[0] >= len(ages):
        period, said = "band", "an abridged table's rates are each for a whole band of ages"
    else:
        return
    if reading.is_stated("scale"):  # which may be there to make up for it
        remedy = f'but they are read as yearly. Set per = "{period}", or per = "year" to confirm.'
    else:
        reading.settled["per"] = period
        remedy = f'and they are read so. Set per = "{period}" to confirm, or per = "year".'
    reading.doubt(f"{said}, {remedy}", "per", period)


def titled_period(reading: Interpretation) -> str | None:
    """The period of each rate, if a title gives one that is shorter than a year."""
    named = _PERIOD.search(reading.titles)
    return None if named is None else _ADVERBS.get(named[1], named[4])


def question_scale(reading: Interpretation) -> None:
    """Question a table whose title gives a scale, or whose rates are too high to be believed."""
    entry = reading.entry
    if reading.is_stated("scale") or entry.values == "survivors" or _named_as_no_rates(reading):
        return
    is_of_the_active = (reading.is_of_deaths or "incidence" in reading.content) and not re.search(
        "disabled|claimant|impaired", f"{reading.content} {reading.titles}"
    )
    at_working_ages = [
        (number, grid.cells[age, count])
        for grid in reading.grids
        for (age, count), number in grid.numbers.items()
        if age in _WORKING_AGES and number != 1
    ]
    period = reading.grids[0].unit if entry.per == "interval" else entry.per
    in_year = PERIODS_OF_RATES.get(period, 1)
    too_high = [cell for number, cell in at_working_ages if number * in_year > _HIGHEST_RATE]
    is_absurd = (
        is_of_the_active
        and entry.per != "band"
        and len(too_high) > max(1, len(at_working_ages) / 4)
    )
    hints = hints_in(reading.titles, Topic.SCALE, is_note=True)
    if is_absurd:
        reading.doubt(
            f"at {too_high[0].location}, {too_high[0].text} a {period} is too high for a rate "
            "of death or of claim at a working age. If these are rates, set scale = 0.001 if they "
            "are per 1,000, 0.01 if per cent, or 1 to confirm.",
            "scale",
            hints[0].meaning if hints else 0.001,
        )
    elif hints:
        is_above_1 = any(number > 1 for grid in reading.grids for number in grid.numbers.values())
        reading.doubt(
            f"its title suggests a scale, but its scaling factor does not. Set scale = "
            f"{hints[0].meaning} if the cells need it, or 1 if they have been scaled already.",
            "scale",
            hints[0].meaning if is_above_1 else 1,
        )
