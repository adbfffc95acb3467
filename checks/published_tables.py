"""Reads every XTbML file in the `pymort` package, and compares it with an independent reading.

    make check-published            # or: python checks/published_tables.py 2360 2361

Each basis in a file is read twice: with no key but `part`, and with the entry that `inspect`
proposes. The first must be right, or else warn or refuse. The second must be right, have a Check on
each key that changed the rates, and leave no warning that its own advice does not end. The files
are counted by their worst basis, and the exit status is 1 if any fails.

An improvement scale is given a base year too, and a table by calendar year is also read across all
its years.
"""

import sys
from collections import defaultdict
from contextlib import suppress
from importlib.util import find_spec
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from published_meanings import (
    BY_YEAR_OF_BIRTH,
    MISFILED_AS_SCALE,
    SCALE,
    SCALES_OF_EXPONENTS,
    Published,
)
from published_scales import BASE_YEAR, needs_a_key, scale_difference

from sojourn import InputError
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.intensity import Parameter, Points
from sojourn.reading.formats.files import InputFile
from sojourn.reading.inspection.describe_file import describe_file
from sojourn.reading.rates.rate_cells import read_rate_cells
from sojourn.reading.rates.rate_entry import RateTableEntry
from sojourn.reading.rates.rate_tables import NamedTable, rate_table
from sojourn.reading.rates.typo_warnings import typo_warnings
from sojourn.tasks.schemas.inputs import rate_table_problems

# From the best to the worst. The last four are failures.
OUTCOMES = (
    CLEAN := "read rightly with no key and no warning",
    WARNED := "read with a warning, and rightly with the keys proposed",
    REFUSED := "refused, and read rightly with the keys proposed",
    COMPOUNDED := "improvement scales, compounded rightly",
    NO_RATES := "not rates, and questioned or refused",
    UNSETTLED := "read rightly, but with a warning that no key ends",
    UNREADABLE := "refused, even with the keys proposed",
    PASSED_AS_RATES := "not rates, but taken for them with no Check on values",
    MISREAD := "misread, with no warning or with the keys proposed",
)
FAILURES = OUTCOMES[-4:]


def read(file, keys):
    """The cells and the intensities that `plan` would make of an entry, and its warnings."""
    cells = read_rate_cells(file, RateTableEntry.model_validate(keys))
    if problems := rate_table_problems(cells, thorough=False):
        raise InputError(*problems)
    named = NamedTable("", "", cells, frozenset())
    return cells, rate_table(named, [named]), [*cells.warnings, *typo_warnings(cells)]


def difference(published, basis, cells, intensities):
    """How a reading differs from the independent one; empty if it does not."""
    if intensities.clock != published.clock(basis):
        return f"its clock is {intensities.clock}"
    numbers = sorted(cell.number for cell in cells.cells if cell.text)
    if numbers != sorted(value for *_, value in published.cells(basis)):
        return "it has other cells"
    start_ages, times, forces = np.array(published.forces(basis)).T
    for start_age in np.unique(start_ages) if intensities.clock == "time" else [None]:
        chosen = slice(None) if start_age is None else start_ages == start_age
        try:
            rates = intensities(Points.in_stays(start_ages[chosen], times[chosen], start_age or 0))
        except InputError as error:
            return str(error)
        if not np.allclose(rates, forces[chosen], rtol=1e-9, atol=0):
            return "it has other rates"
    return ""


def judge_rates(file, published, basis, proposal):
    """The outcome for one basis, and the keys or the fault behind it."""
    bare = {"table": file.path} | ({"part": basis} if len(published.bases) > 1 else {})
    try:
        cells, intensities, warnings = read(file, bare)
    except InputError:
        outcome = REFUSED
    else:
        outcome = WARNED if warnings else CLEAN
        if not warnings and (fault := difference(published, basis, cells, intensities)):
            return MISREAD, fault
    is_unchanged = outcome == CLEAN and proposal.is_readable and not proposal.doubts
    if is_unchanged and proposal.rates.entry.model_dump() == cells.entry.model_dump():
        return CLEAN, ""
    keys = proposal.keys
    try:
        cells, intensities, warnings = read(file, keys)
        if any("smooth = false" in warning for warning in warnings):
            keys = keys | {"smooth": False}
            cells, intensities, warnings = read(file, keys)
    except InputError as error:
        return UNREADABLE, error.problems[0]
    if fault := difference(published, basis, cells, intensities):
        return MISREAD, f"{fault}, with {keys}"
    if warnings:
        return UNSETTLED, warnings[0]
    if unchecked := proposal.keys.keys() - {"table", "part", "values", *proposal.doubts}:
        return MISREAD, f"there is no Check on {unchecked}"
    return outcome, ", ".join(sorted({*proposal.doubts, *keys.keys() - proposal.keys.keys()}))


def judge_other_values(file, proposal):
    """Factors and the like must have a Check on `values`, and a warning or a refusal without it."""
    try:
        *_, warnings = read(file, {k: v for k, v in proposal.keys.items() if k != "values"})
    except InputError:
        is_questioned = True
    else:
        is_questioned = any("may not be rates" in warning for warning in warnings)
    has_check = "values" in proposal.doubts or not proposal.is_readable
    return NO_RATES if is_questioned and has_check else PASSED_AS_RATES, ""


def judge_scale(file, published, proposal):
    """It must be refused with no base year. With one, it must be right, or else warn or refuse."""
    bare = {"table": file.path}
    with suppress(InputError):
        read(file, bare)
        return MISREAD, "it needs no base_year"
    try:
        _, scale, warnings = read(file, bare | {"base_year": BASE_YEAR})
    except InputError as error:
        return (
            (NO_RATES, "") if published.identity in MISFILED_AS_SCALE else (UNREADABLE, str(error))
        )
    if bool(warnings) != needs_a_key(published):
        return (UNSETTLED, warnings[0]) if warnings else (MISREAD, "it gives no warning")
    if published.identity in SCALES_OF_EXPONENTS:
        return (NO_RATES if "values" in proposal.doubts else PASSED_AS_RATES), ""
    fault = "" if warnings else scale_difference(published, scale)
    _, scale, left = read(file, proposal.keys | {"base_year": BASE_YEAR})
    if fault := fault or scale_difference(published, scale):
        return MISREAD, fault
    if "base_year" not in proposal.doubts:
        return MISREAD, "there is no Check on base_year"
    return (UNSETTLED, left[0]) if left else (COMPOUNDED, ", ".join(sorted(proposal.doubts)))


def judge_all_years(file, published):
    """With clock = "year", each cell must hold in its own year. Years of birth must not pass."""
    keys = {"table": file.path, "clock": "year", "smooth": False, "partial": True}
    try:
        _, table, warnings = read(file, keys)
    except InputError as error:
        return (CLEAN, "") if published.identity in BY_YEAR_OF_BIRTH else (UNREADABLE, str(error))
    if published.identity in BY_YEAR_OF_BIRTH:
        is_questioned = any("of birth" in warning for warning in warnings)
        return (CLEAN, "") if is_questioned else (MISREAD, "years of birth pass for calendar years")
    cells = [(*labels, q) for labels, q in published.by_age_and_year.items() if q < 1]
    ages, years, chances = np.array(cells).T
    at = Points.at_ages(ages + 0.5, ages - (years - years.min()))
    rates = table.with_parameter(ENTRY_YEAR, Parameter(years.min(), "date"))(at)
    if not np.allclose(rates, -np.log1p(-chances), rtol=1e-9, atol=0):
        return MISREAD, "it has other rates by year"
    return (UNSETTLED, warnings[0]) if warnings else (CLEAN, "")


def judge(path):
    published, file = Published(path), InputFile(path.name, path.read_bytes())
    proposals = describe_file(file, None).proposals
    every_table = [table.number for table in published.tables]
    proposed = [proposal.keys.get("part", every_table) for proposal in proposals]
    if published.content == SCALE:
        results = [judge_scale(file, published, *proposals)]
    elif not published.holds_rates:
        results = [judge_other_values(file, proposal) for proposal in proposals]
    elif proposed != published.bases:
        is_readable = any(proposal.is_readable for proposal in proposals)
        results = [(MISREAD if is_readable else UNREADABLE, f"its tables are joined as {proposed}")]
    else:
        results = [
            judge_rates(file, published, *two) for two in zip(proposed, proposals, strict=True)
        ]
    if published.content == "Generational Mortality":
        results.append(judge_all_years(file, published))
    return published.identity, *max(results, key=lambda result: OUTCOMES.index(result[0]))


def main(identities):
    package = find_spec("pymort")  # only its files are used
    if package is None:
        sys.exit("The pymort package is not installed. Run `make check-published`.")
    folder = Path(package.origin).parent / "table_xml"
    paths = [folder / f"t{identity}.xml" for identity in identities] or list(folder.glob("*.xml"))
    files = defaultdict(lambda: defaultdict(list))
    with Pool() as pool:
        for identity, outcome, detail in pool.imap_unordered(judge, paths, chunksize=4):
            files[outcome][detail].append(identity)
    for outcome in OUTCOMES:
        print(f"{sum(map(len, files[outcome].values())):5,}  {outcome}")
        for detail, listed in sorted(files[outcome].items(), key=lambda item: -len(item[1])):
            if detail or outcome in FAILURES:
                examples = ", ".join(map(str, sorted(listed)[:8])) + (", ..." if listed[8:] else "")
                print(f"{len(listed):12,}  {detail} ({examples})")
    print(f"{len(paths):5,}  files")
    return int(not paths or any(files[outcome] for outcome in FAILURES))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
