"""Central exposure, from dated records. Nothing here opens the warehouse.

Each life's time at risk is cut into pieces, so short on every clock that one rate serves each. A
piece's exposure is the years that all the lives of one group spent in it, and its rate is taken at
their mean age, duration, policy time and date. Pieces are grouped into the cells in which events
are counted. "Exposure from records" in docs/methods.md says when a life is at risk.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from sojourn import sql
from sojourn.model.experience import Cells, Cuts, Events, Experience, PieceDetails
from sojourn.model.settings import MAX_AGE
from sojourn.model.units import PERIODS_A_YEAR, Array, Indices
from sojourn.warehouse.connection import in_memory

# Time is counted in whole ticks, so many a day that half a day and a quarter of a year are whole.
_DAY = 200
_YEAR = round(PERIODS_A_YEAR["day"] * _DAY)
_POLICY_YEAR = 366 * _DAY  # on the policy's own clock: see queries/exposure_by_piece.sql
_EPOCH = date(1800, 1, 1)
_UNCUT = np.array([0, 1 << 40])
# Rates change fastest early in a claim: pieces are daily for four weeks, and then grow by 4%.
_DURATIONS = np.array([*range(28), *(round(28 * 1.04**n) for n in range(193))]) * _DAY / _YEAR
_AGES, _WHOLE_YEARS = np.arange(0, MAX_AGE, 0.25), np.arange(MAX_AGE, dtype=np.float64)
_DATES = ("birth_date", "end_date", "expiry_date")
_NO_CLAIMS = {"policy_id": pl.String, "onset_date": pl.Date, "end_date": pl.Date}


class ObservationPeriod(NamedTuple):
    """The dates between which experience is observed. Both days are included."""

    first_day: date
    last_day: date


class ExposedLives(NamedTuple):
    """The records whose time is at risk: policies, or claims."""

    frame: pl.DataFrame
    group: Indices  # of each. No piece mixes groups
    amounts: Array | None


def between_claims(
    policies: ExposedLives,
    claims: pl.DataFrame | None,
    period: ObservationPeriod,
    extracted: date,
    cuts: Cuts,
) -> Experience:
    """The years that policies spent outside claims, by age last birthday.

    The events are the ends of the policies, if those have `is_counted`. Otherwise they are the
    onsets of the claims, and exposure stops a deferred period before the day on which the records
    were `extracted`, since a later onset could not yet be seen as a claim.
    """
    counts_onsets = "is_counted" not in policies.frame
    if counts_onsets:
        policies = policies._replace(frame=policies.frame.with_columns(is_counted=False))
    spells = pl.DataFrame(schema=_NO_CLAIMS) if claims is None else claims.select(*_NO_CLAIMS)
    ages = _ticks(_AGES, cuts.age)
    lives = _PooledLives.of(policies, cuts, np.zeros(len(policies.frame), np.int64))
    tables = {
        "policies": lives.table("policy_id", "start_date"),
        "claims": spells.with_row_index("record_no").to_arrow(),
    }
    parameters = {"extracted": extracted, "counts_onsets": counts_onsets}
    clocks = _clocks(period, cuts) | {"duration": _UNCUT, "age": ages}
    pieces, events = _pieces("between_claims", tables, period._asdict() | parameters, clocks)
    age, details = lives.details(pieces, pieces["since_onset"] / _YEAR, period)
    whole_age = ages[pieces["piece_no"] % (len(ages) - 1)] // _YEAR
    cells, cell = _cells(whole_age, np.zeros_like(whole_age), np.zeros(2), events)
    exposure = pieces["ticks"] / _YEAR
    events = events._replace(amount=events.amount * lives.unit)
    return Experience(cells, False, cell, age, np.zeros(len(age)), exposure, details, events)


def in_claims(
    claims: ExposedLives, period: ObservationPeriod, bands: Array, cuts: Cuts
) -> Experience:
    """Claims that ended, and the years spent claiming, by age last birthday at onset and duration.

    `bands` has the durations in years at which cells start; the last holds thereafter.
    """
    durations, band_edges = _ticks(_DURATIONS, bands, cuts.duration), _ticks(bands)
    onsets, ages = _ticks(_WHOLE_YEARS, cuts.onset_age), _ticks(cuts.age)
    days = (claims.frame["onset_date"] - claims.frame["birth_date"]).dt.total_days().to_numpy()
    onset_piece = onsets.searchsorted(days * _DAY, side="right") - 1
    lives = _PooledLives.of(claims, cuts, onset_piece)
    tables = {"claims": lives.table("onset_date", "entry_date")}
    clocks = _clocks(period, cuts) | {"duration": durations, "age": ages}
    pieces, events = _pieces("in_claims", tables, period._asdict(), clocks)
    duration = pieces["since_onset"] / _YEAR
    onset_age = pieces["onset_age"] / _YEAR
    _, details = lives.details(pieces, onset_age + duration, period)
    if len(cuts.entry_age):
        onset_age = details.entry_age + details.time - duration
    starts = durations[pieces["piece_no"] // (len(ages) - 1) % (len(durations) - 1)]
    band = band_edges.searchsorted(starts, side="right") - 1
    whole_age = onsets[onset_piece[lives.firsts[pieces["life_no"]]]] // _YEAR
    cells, cell = _cells(whole_age, band, band_edges / _YEAR, events)
    exposure = pieces["ticks"] / _YEAR
    events = events._replace(amount=events.amount * lives.unit)
    return Experience(cells, True, cell, onset_age, duration, exposure, details, events)


class _PooledLives(NamedTuple):
    """Records share a `life_no` if they share a group, and the pieces of their fixed ages."""

    records: ExposedLives
    cuts: Cuts
    life_no: Indices  # of each record
    firsts: Indices  # the first record with each
    entry_piece: Indices  # of each record
    largest: float  # of the amounts

    @classmethod
    def of(cls, records: ExposedLives, cuts: Cuts, onset_piece: Indices) -> "_PooledLives":
        entry_piece = np.zeros_like(onset_piece)
        if len(cuts.entry_age):
            entry_piece = cuts.entry_age.searchsorted(_entry_ages(records.frame) + 1e-9)
        key = records.group * (len(cuts.entry_age) + 1) + entry_piece
        key = key * (onset_piece.max(initial=0) + 1) + onset_piece
        key = np.arange(len(key)) if cuts.keeps_lives_apart else key
        _, firsts, life_no = np.unique(key, return_index=True, return_inverse=True)
        largest = 0.0 if records.amounts is None else float(records.amounts.max(initial=0))
        return cls(records, cuts, life_no, firsts, entry_piece, largest or 1.0)

    @property
    def unit(self) -> float:
        """Amounts are added as whole numbers of this, so the largest keeps 13 digits."""
        return float(10.0 ** (np.floor(np.log10(self.largest)) - 12))

    @property
    def square_unit(self) -> float:
        return self.largest**2 / 1e13

    def table(self, *names: str) -> pa.Table:
        """With only the columns that the queries name."""
        frame, amounts = self.records.frame, self.records.amounts
        amounts = np.zeros(len(frame)) if amounts is None else amounts
        return frame.select(
            *names,
            *_DATES,
            "deferred_days",
            "is_counted",
            issue_date=pl.lit(None, pl.Date) if self.cuts.time is None else "start_date",
            record_no=np.arange(len(frame)),
            life_no=self.life_no,
            amount=np.round(amounts / self.unit).astype(np.int64),
            square=np.round(amounts**2 / self.square_unit).astype(np.int64),
        ).to_arrow()

    def details(
        self, pieces: Mapping[str, Any], age: Array, period: ObservationPeriod
    ) -> tuple[Array, PieceDetails]:
        """With the attained ages, which move by a day or two if that keeps a life in its row."""
        first, time = self.firsts[pieces["life_no"]], age
        if self.cuts.time is not None:
            years, rest = np.divmod(pieces["since_issue"], _POLICY_YEAR)
            time = years + np.minimum(rest / _YEAR, 1 - 1e-6)
        entry_age = age - time
        if len(self.cuts.entry_age):
            edges, piece = np.array([0, *self.cuts.entry_age, np.inf]), self.entry_piece[first]
            entry_age = np.clip(entry_age, edges[piece] + 1e-6, edges[piece + 1] - 1e-6)
            age = entry_age + time
        month_ticks, month_years = _months(period)
        year = np.interp(pieces["since_epoch"], month_ticks, month_years)
        entry_year = year - time
        if self.cuts.keeps_lives_apart and self.cuts.time is not None:
            # A policy that starts on 1 January is then in that year's cohort, and no other.
            entry_year = _calendar_years(self.records.frame["start_date"])[first] + 1e-9
        return age, PieceDetails(
            self.records.group[first],
            entry_age,
            time,
            year,
            period.first_day.year - entry_year,
            pieces["amount"] * self.unit / _YEAR,
            pieces["square"] * self.square_unit / _YEAR,
        )


def _entry_ages(frame: pl.DataFrame) -> Array:
    """Whole on each birthday, so that a life who enters on one has the row of that age."""
    born, start = (frame[name].to_numpy() for name in ("birth_date", "start_date"))
    month = born.astype("datetime64[M]")

    def birthday(age: Any) -> Any:
        return month + 12 * age + (born - month)

    age = (start.astype("datetime64[M]") - month).astype(np.int64) // 12
    age -= birthday(age) > start
    return np.asarray(age + (start - birthday(age)) / (birthday(age + 1) - birthday(age)))


def _calendar_years(days: pl.Series) -> Array:
    """As `calendar_time.calendar_year`, for a column."""
    of_month = (days.dt.day() - 1) / days.dt.month_end().dt.day()
    return (days.dt.year() + (days.dt.month() - 1 + of_month) / 12).to_numpy()


def _ticks(*years: Array) -> Any:
    """Edges from 0 to the greatest age, in ticks: in order, and once each."""
    ticks = np.round(np.concatenate([[0, MAX_AGE], *years]) * _YEAR).astype(np.int64)
    return np.unique(ticks[ticks <= MAX_AGE * _YEAR])


def _months(period: ObservationPeriod) -> tuple[Indices, Array]:
    """The tick and the calendar time at which each month starts, in the period's years."""
    first = period.first_day.year
    months = np.arange(12 * (period.last_day.year + 1 - first) + 1)
    days = (np.datetime64(f"{first}-01") + months).astype("datetime64[D]") - np.datetime64(_EPOCH)
    return days.astype(np.int64) * _DAY, first + months / 12


def _clocks(period: ObservationPeriod, cuts: Cuts) -> dict[str, Any]:
    """The edges, in ticks, of policy time and of the calendar."""
    clocks = {"time": _UNCUT, "year": _UNCUT}
    if cuts.time is not None:
        years, rest = np.divmod(np.concatenate([_WHOLE_YEARS, cuts.time, [MAX_AGE]]), 1)
        clocks["time"] = np.unique(np.round(years * _POLICY_YEAR + rest * _YEAR).astype(np.int64))
    if cuts.year is not None:
        ticks, years = _months(period)
        edges = np.interp(np.append(years[::12], cuts.year), years, ticks)
        clocks["year"] = np.unique(np.round(edges).astype(np.int64))
    return clocks


def _by_block(edges: Indices, size: int) -> pa.Table:
    """The pieces between `edges`, each split where a new block of `size` ticks starts."""
    ends = np.union1d(edges, np.arange(edges[0] // size + 1, edges[-1] // size + 1) * size)
    low, piece = ends[:-1], edges.searchsorted(ends[:-1], side="right") - 1
    base = np.full(len(low), len(edges) - 1)
    return pa.table(
        {"block": low // size, "piece": piece, "base": base, "low": low, "high": ends[1:]}
    )


def _pieces(
    stays: str,
    tables: Mapping[str, pa.Table],
    parameters: Mapping[str, object],
    clocks: Mapping[str, Indices],
) -> tuple[dict[str, Any], Events]:
    """The columns of queries/exposure_by_piece.sql, for the stays that another query gives."""
    units, sizes = {"day": _DAY, "epoch": _EPOCH}, {}
    with in_memory() as connection:
        for name, table in tables.items():
            connection.register(name, table)
        for name, edges in clocks.items():
            size = _POLICY_YEAR if name == "time" else _YEAR
            sizes[f"{name}_block"] = size = size if len(edges) > 2 else int(_UNCUT[-1])
            connection.from_arrow(_by_block(edges, size)).create(f"{name}_pieces")
        connection.execute(sql.text(f"queries/exposure_{stays}"), {**parameters, **units})
        connection.execute(sql.text("queries/exposure_cut"))
        result = connection.execute(sql.text("queries/exposure_by_piece"), {**units, **sizes})
        rows: dict[str, Any] = dict(result.fetchnumpy())
    is_event = rows["event_no"] >= 0
    piece = (~is_event).cumsum()[is_event] - 1
    events = Events(piece, rows["event_no"][is_event], rows["amount"][is_event])
    return {name: column[~is_event] for name, column in rows.items()}, events


def _cells(
    whole_age: Indices, band: Indices, band_edges: Array, events: Events
) -> tuple[Cells, Indices]:
    """Group the pieces that share a whole age and a band of duration."""
    keys, cell = np.unique(band * MAX_AGE + whole_age, return_inverse=True)
    bands, ages = keys // MAX_AGE, (keys % MAX_AGE).astype(np.float64)
    counts = np.bincount(cell[events.piece], minlength=len(keys)).astype(np.float64)
    return Cells(ages, ages + 1, band_edges[bands], band_edges[bands + 1], counts), cell
