"""Central exposure by age and duration, from dated records. Nothing here opens the warehouse."""

from collections.abc import Mapping
from contextlib import closing
from datetime import date
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from sojourn import sql
from sojourn.model.experience import Cells, Experience
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import PERIODS_A_YEAR, Array

# Time is counted in whole ticks, so many a day that half a day and a quarter of a year are whole.
_DAY = 200
_YEAR = round(PERIODS_A_YEAR["day"] * _DAY)
# Rates change fastest early in a claim: pieces are daily for four weeks, and then grow by 4%.
_DURATIONS = np.array([*range(28), *(round(28 * 1.04**n) for n in range(193))]) * _DAY / _YEAR
_AGES = np.arange(0, MAX_AGE, 0.25)


class StudyPeriod(NamedTuple):
    """Both days are included."""

    first_day: date
    last_day: date


def inceptions(
    policies: pa.Table,
    claims: pa.Table,
    period: StudyPeriod,
    extracted: date,
    deferred_days: int,
    breaks: Array,
) -> Experience:
    """Onsets that became claims, by age last birthday. No piece crosses the ages in `breaks`."""
    given = period._asdict() | {"extracted": extracted, "deferred_days": deferred_days}
    edges = _ticks(_AGES, breaks)
    found = _pieces("between_claims", {"policies": policies, "claims": claims}, given, edges)
    whole_age, none = edges[found["piece"]] // _YEAR, np.zeros(len(found["piece"]))
    return _in_cells(found, whole_age, none, none, found["clock"], none, by_onset=False)


def terminations(claims: pa.Table, period: StudyPeriod, bands: Array, breaks: Array) -> Experience:
    """By age last birthday at onset, in `bands` of duration. The last band holds thereafter."""
    edges, starts = _ticks(_DURATIONS, bands, breaks), _ticks(bands)
    found = _pieces("in_claims", {"claims": claims}, period._asdict(), edges)
    band = starts.searchsorted(edges[found["piece"]], side="right") - 1
    low, high = starts[band] / _YEAR, starts[band + 1] / _YEAR
    return _in_cells(found, found["whole_age"], low, high, found["onset_age"], found["clock"], True)


def _ticks(*years: Array) -> Any:
    ticks = np.round(np.concatenate([[0, MAX_AGE], *years]) * _YEAR).astype(np.int64)
    return np.unique(ticks[ticks <= MAX_AGE * _YEAR])


def _pieces(
    stays: str, tables: Mapping[str, pa.Table], given: Mapping[str, object], edges: Any
) -> dict[str, Any]:
    pieces = pa.table({"piece": np.arange(len(edges) - 1), "low": edges[:-1], "high": edges[1:]})
    with closing(duckdb.connect(config={"autoinstall_known_extensions": False})) as connection:
        for name, table in {**tables, "pieces": pieces}.items():
            connection.register(name, table)
        connection.execute(sql.text(f"queries/exposure_{stays}"), {**given, "day": _DAY})
        found = connection.execute(sql.text("queries/exposure_by_piece"), {"year": _YEAR})
        return dict(found.fetchnumpy())


def _in_cells(
    found: Mapping[str, Any],
    whole_age: Array,
    duration_from: Array,
    duration_to: Array,
    age: Array,
    duration: Array,
    by_onset: bool,
) -> Experience:
    labels = np.stack([duration_from, duration_to, whole_age], axis=1)
    distinct, cell = np.unique(labels, axis=0, return_inverse=True)
    low, high, ages = distinct.T
    events = np.bincount(cell, found["events"], len(ages)).astype(np.float64)
    cells = Cells(ages, ages + 1, low, high, events)
    return Experience(cells, by_onset, cell, age, duration, found["exposure"])
