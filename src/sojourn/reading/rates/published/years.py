"""Published tables that are read across their calendar years, and improvement scales."""

import re

from sojourn.model.errors import InputError
from sojourn.reading.cells.names import plain
from sojourn.reading.formats.soa_files import SoaFile
from sojourn.reading.rates.published import ages, meanings
from sojourn.reading.rates.published.meanings import Interpretation
from sojourn.reading.rates.published.published_table import PublishedTable, published_table
from sojourn.reading.rates.rate_entry import RateTableEntry

_OF_BIRTH = re.compile(r"\b(generation table|cohort|year of birth)")
_OF_EXPONENTS = re.compile(r"\blamb?da\b")


def as_filed(soa: SoaFile, entry: RateTableEntry) -> RateTableEntry:
    """The entry, for an improvement scale if the file says that it is one and no key disagrees."""
    is_scale = re.search(r"(projection|improvement) scale", plain(soa.content_type))
    if is_scale and not entry.holds_amounts and "values" not in entry.model_fields_set:
        return entry.model_copy(update={"values": "improvement"})
    return entry


def table_by_year(reading: Interpretation, as_written: RateTableEntry) -> PublishedTable:
    """The one table that is chosen, with a column for each year if it has years."""
    (grid,), path = reading.grids, reading.soa.file.path
    if grid.counts and not grid.runs_by_year:
        raise InputError(
            f"{path}, table {grid.number}: this has durations, and no calendar years. If it holds "
            'rates of leaving, set values = "probability", with no base_year or clock = "year".'
        )
    if not reading.given.is_improvement:
        meanings.settle_values(reading)
        meanings.settle_period(reading)
        meanings.question_scale(reading)
        if said := _OF_BIRTH.search(reading.titles):
            _question_births(reading, said[0])
    else:
        meanings.check_scaling(reading)
        if "values" not in as_written.model_fields_set:
            _question_scale_kind(reading)
    ages.question_ages_apart(reading)
    ages.question_next_birthday(reading)
    labels = [{each: str(each) for each in axis} for axis in (grid.ages, grid.counts)]
    return published_table(reading.soa, grid, reading.given, *labels)


def _question_births(reading: Interpretation, said: str) -> None:
    if "calendar year" not in reading.given.axes.values():
        (name,) = (each.name for each in reading.grids[0].axes if each.meaning == "calendar year")
        reading.doubt(
            f'its title says "{said}", so its years may be those of birth. If so, choose one with '
            f'where, in place of clock. If not, confirm it with axes = {{ "{name}" = '
            '"calendar year" }.',
            "",
            None,
        )


def _question_scale_kind(reading: Interpretation) -> None:
    confirm = 'Set values = "improvement" if each is the share by which a rate falls in a year.'
    if reading.is_of_rates:
        fault = f"{reading.about_content}, so it may be no improvement scale. {confirm}"
        reading.doubt(fault, "values", "improvement")
    elif _OF_EXPONENTS.search(reading.titles):
        fault = f"its title suggests exponents, as in exp(-λt), which are not compounded. {confirm}"
        reading.doubt(fault, "values", "improvement")
