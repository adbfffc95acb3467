"""Compares a published improvement scale with an independent reading, compounded year by year."""

import numpy as np
from published_meanings import MISFILED_AS_SCALE, SCALES_OF_CHANGES, SCALES_OF_EXPONENTS, Published

from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.intensity import Parameter, Points

BASE_YEAR = 2014
PUBLISHED_FACTORS = {3135: 3139, 3136: 3140}  # for Scale MP-2014
YEARS = range(2005, 2061)  # before the base year, and past the last year of any scale


def needs_a_key(published):
    """Whether `base_year` alone would misread it, so that it must be questioned or refused."""
    return published.identity in SCALES_OF_CHANGES | SCALES_OF_EXPONENTS | MISFILED_AS_SCALE


def factors(published, age):
    """q(x, y) / q(x, `BASE_YEAR`) for each of `YEARS`, from q(x, y) = q(x, y - 1) (1 - i(x, y))."""
    (table,) = published.tables
    last = max(table.durations, default=None)
    sign = -1 if published.identity in SCALES_OF_CHANGES else 1
    q = [1.0]
    for year in YEARS[1:]:
        q.append(q[-1] * (1 - sign * table.cells[age, last and min(year, last)]))
    return np.array(q) / q[YEARS.index(BASE_YEAR)]


def read_factors(scale, age, years):
    """Sojourn's factors for a life that is half-way through `age` in the middle of each year."""
    times = np.array(years) - YEARS[0] + 0.5
    at = Points.at_ages(np.full(len(times), age + 0.5), age + 0.5 - times)
    return scale.with_parameter(ENTRY_YEAR, Parameter(YEARS[0], "date"))(at)


def _differs_from_published(path, scale):
    """The Society's factors take a rate for 2006 to one for 2014."""
    (table,) = Published(path).tables
    return any(
        not np.isclose(read_factors(scale, age, [2006])[0] * factor, 1, 1e-9, 0)
        for (age, _), factor in table.cells.items()
    )


def scale_difference(published, scale):
    """How a reading differs from the independent one; empty if it does not."""
    for age in sorted({age for age, _ in published.tables[0].cells}):
        if not np.allclose(read_factors(scale, age, YEARS), factors(published, age), 1e-12, 0):
            return f"it has other factors at age {age}"
    if identity := PUBLISHED_FACTORS.get(published.identity):
        path = published.path.with_name(f"t{identity}.xml")
        return f"its factors are not those of {identity}" * _differs_from_published(path, scale)
    return ""
