"""The bands of each intensity to which elasticities are reported."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from sojourn.engines.contract import Contract
from sojourn.model.basis import Basis, Transition
from sojourn.model.intensity import Intensity, Points, Span
from sojourn.model.parts import tables_within
from sojourn.model.rate_table import RateTable, table_behind
from sojourn.model.table_formula import TableFormula
from sojourn.model.units import INSTANT, Array, Indices, Mask, cut


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands of one intensity: ranges of attained age.

    For a table by duration they are its own cells: ranges of age, each cut by duration. Those ages
    are at onset, but in any column that is by attained age.
    """

    age_edges: Array
    by_duration: RateTable | None = None

    @property
    def duration_starts(self) -> Array:
        """The duration in years at which each band of one range of ages starts."""
        return np.zeros(1) if self.by_duration is None else self.by_duration.clock_starts

    def __len__(self) -> int:
        return (len(self.age_edges) - 1) * len(self.duration_starts)

    def at(self, points: Points) -> Indices:
        """The index of the band in which each point lies."""
        if self.by_duration is None:
            return self.age_edges[1:-1].searchsorted(points.age)
        return self.by_duration.cell_at(points)

    @property
    def limits(self) -> Array:
        """Three rows, by band: its first age, the age at which it stops, and its first duration."""
        row, column = np.divmod(np.arange(len(self)), len(self.duration_starts))
        edges = np.maximum(self.age_edges, 0.0)  # ages at claim, moved to onset, may start below 0
        return np.stack([edges[row], edges[row + 1], self.duration_starts[column]])

    def are_met(self, entry_ages: Array, span: Span) -> Mask:
        """By entry age and band: whether there is time to be in it before the end age."""
        age_from, age_to, duration = self.limits
        table, entry_age = self.by_duration, entry_ages[:, None]
        are_attained = np.resize((table.attained or False) if table else True, len(self))
        first_onset = entry_age - span.entry_duration
        # The ages between which a life can be there.
        earliest = np.where(
            are_attained,
            np.maximum(age_from, first_onset + duration),
            np.maximum(age_from, first_onset) + duration,
        )
        latest = np.where(are_attained, np.minimum(age_to, span.end_age), span.end_age)
        is_ahead = age_to > np.where(are_attained, entry_age, first_onset) + INSTANT
        return np.asarray(is_ahead & (earliest < latest - INSTANT))

    @property
    def needs_walls(self) -> bool:
        """Whether a solver might otherwise take a step across the edge of a band.

        It stops at each age at onset at which a rate jumps, but an interpolated rate has no jumps.
        """
        table = self.by_duration
        return table is None or bool(table.attained) or table.interpolation != "constant"


def bands_of(transition: Transition, span: Span, years: float) -> Bands:
    """A table's own rows, and otherwise bands of `years` that start at multiples of it."""
    table = table_behind(transition.intensity) or _main_table(transition.intensity)
    if table and table.clock != "time":
        return Bands(table.age_edges, table if table.clock else None)
    first, last = np.floor(span.entry_age / years), np.ceil(span.end_age / years - 1e-9)
    return Bands(years * np.arange(first, last + 1))


def _main_table(intensity: Intensity | None) -> RateTable | None:
    """Of a formula's tables by age or by duration, the first of those with the most cells."""
    while intensity is not None and not isinstance(intensity, TableFormula):
        intensity = getattr(intensity, "base", None)
    tables = tables_within(intensity) if intensity else []
    banded = (table for table in tables if table.clock != "time" and table.rates.size > 1)
    return max(banded, key=lambda table: table.rates.size, default=None)


def interest_slope(contract: Contract, ages: Array) -> Array:
    """−d ln v / d ln k at each age, where v discounts to entry and k multiplies every rate."""
    entry_age, end_age, _ = contract.span
    terms = cut(0.0, end_age - entry_age, contract.interest.terms)
    slopes = contract.interest.force_slope((terms[:-1] + terms[1:]) / 2)
    integrals = np.append(0.0, np.cumsum(slopes * np.diff(terms)))
    return np.asarray(np.interp(ages - entry_age, terms, integrals))


@dataclass(frozen=True, eq=False)
class Slots:
    """The layout of a gradient. Each slot is one position along its axis.

    `VALUE` holds a value V. `INTEREST` holds dV / d ln k, where k multiplies every rate of
    interest. Each later slot holds the same, where k multiplies one band of one transition's
    intensity.
    """

    bands: dict[str, Bands]  # by transition

    VALUE = 0
    INTEREST = 1

    @classmethod
    def of(cls, basis: Basis, span: Span, years: float) -> "Slots":
        """The slots for all transitions, with bands of `years` where no table sets them."""
        return cls({move.name: bands_of(move, span, years) for move in basis.transitions})

    @cached_property
    def ranges(self) -> dict[str, range]:
        """The slots of each transition's bands, by the transition's name."""
        starts = accumulate(map(len, self.bands.values()), initial=self.INTEREST + 1)
        pairs = zip(self.bands.items(), starts, strict=False)
        return {name: range(start, start + len(bands)) for (name, bands), start in pairs}

    def __len__(self) -> int:
        return max((slots.stop for slots in self.ranges.values()), default=self.INTEREST + 1)

    def at(self, transition: Transition, points: Points) -> Indices:
        """The slot of this transition's band at each point."""
        name = transition.given_name
        return self.ranges[name].start + self.bands[name].at(points)

    def walls(self, span: Span) -> tuple[float, ...]:
        """The span's ends, and the ages between them that no step may cross, for a band's sake."""
        edges = (bands.age_edges for bands in self.bands.values() if bands.needs_walls)
        return tuple(cut(span.entry_age, span.end_age, *edges))
