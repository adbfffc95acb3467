"""Central exposure by age and duration, from dated records. Nothing here opens the warehouse.

Each life's time at risk is cut into pieces, so short that one rate serves each. A piece's exposure
is the years that all lives spent in it, and its rate is taken at their mean age and duration.
Pieces are grouped into the cells in which events are counted. "Exposure from records" in
docs/methods.md says when a life is at risk.
"""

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


class ObservationPeriod(NamedTuple):
    """The dates between which experience is observed. Both days are included."""

    first_day: date
    last_day: date


def inceptions(
    policies: pa.Table,
    claims: pa.Table,
    period: ObservationPeriod,
    extracted: date,
    deferred_days: int,
    breaks: Array,
) -> Experience:
    """Onsets that became claims, and the years at risk of one, by age last birthday.

    No piece crosses the ages in `breaks`. Exposure stops a deferred period before the day on which
    the records were `extracted`, since a later onset could not yet be seen as a claim.
    """
    parameters = period._asdict() | {"extracted": extracted, "deferred_days": deferred_days}
    edges = _ticks(_AGES, breaks)
    pieces = _pieces("between_claims", {"policies": policies, "claims": claims}, parameters, edges)
    no_duration = np.zeros(len(pieces["piece"]))
    return _in_cells(
        pieces,
        whole_age=edges[pieces["piece"]] // _YEAR,
        duration_from=no_duration,
        duration_to=no_duration,
        age=pieces["clock"],
        duration=no_duration,
        by_onset=False,
    )


def terminations(
    claims: pa.Table, period: ObservationPeriod, bands: Array, breaks: Array
) -> Experience:
    """Claims that ended, and the years spent claiming, by age last birthday at onset and duration.

    `bands` has the durations in years at which cells start; the last holds thereafter. No piece
    crosses the durations in `breaks`.
    """
    edges, band_edges = _ticks(_DURATIONS, bands, breaks), _ticks(bands)
    pieces = _pieces("in_claims", {"claims": claims}, period._asdict(), edges)
    band = band_edges.searchsorted(edges[pieces["piece"]], side="right") - 1
    return _in_cells(
        pieces,
        whole_age=pieces["whole_age"],
        duration_from=band_edges[band] / _YEAR,
        duration_to=band_edges[band + 1] / _YEAR,
        age=pieces["onset_age"],
        duration=pieces["clock"],
        by_onset=True,
    )


def _ticks(*years: Array) -> Any:
    """Edges from 0 to the greatest age, in ticks: in order, and once each."""
    ticks = np.round(np.concatenate([[0, MAX_AGE], *years]) * _YEAR).astype(np.int64)
    return np.unique(ticks[ticks <= MAX_AGE * _YEAR])


def _pieces(
    stays: str, tables: Mapping[str, pa.Table], parameters: Mapping[str, object], edges: Any
) -> dict[str, Any]:
    """The columns of queries/exposure_by_piece.sql, for the stays that another query gives.

    `edges` cut the stays' clock, which is age between claims and duration within them.
    """
    pieces = pa.table({"piece": np.arange(len(edges) - 1), "low": edges[:-1], "high": edges[1:]})
    with closing(duckdb.connect(config={"autoinstall_known_extensions": False})) as connection:
        for name, table in {**tables, "pieces": pieces}.items():
            connection.register(name, table)
        connection.execute(sql.text(f"queries/exposure_{stays}"), {**parameters, "day": _DAY})
        result = connection.execute(sql.text("queries/exposure_by_piece"), {"year": _YEAR})
        return dict(result.fetchnumpy())


def _in_cells(
    pieces: Mapping[str, Any],
    whole_age: Array,
    duration_from: Array,
    duration_to: Array,
    age: Array,
    duration: Array,
    by_onset: bool,
) -> Experience:
    """Group the pieces that share a whole age and a band of duration."""
    labels = np.stack([duration_from, duration_to, whole_age], axis=1)
    cell_labels, cell = np.unique(labels, axis=0, return_inverse=True)
    low, high, ages = cell_labels.T
    events = np.bincount(cell, pieces["events"], len(ages)).astype(np.float64)
    cells = Cells(ages, ages + 1, low, high, events)
    return Experience(cells, by_onset, cell, age, duration, pieces["exposure"])
