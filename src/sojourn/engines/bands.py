"""The bands of each intensity to which elasticities are reported."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import Remainder, Termination
from sojourn.model.intensity import Points, Span
from sojourn.model.rate_table import RateTable
from sojourn.model.shocks import ShockedIntensity
from sojourn.model.units import Array, Indices, cut


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands of one intensity: ranges of attained age.

    For a table by duration they are its own cells: ranges of age at onset, each cut by duration.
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
        # A table of claim terminations has no cells within the deferred period, where it is 0.
        duration = np.maximum(points.duration, self.duration_starts[0])
        return self.by_duration.cell_at(points._replace(duration=duration))


def bands_of(transition: Transition, span: Span, years: float) -> Bands:
    """A table's own rows, and otherwise bands of `years` that start at multiples of it."""
    intensity = transition.intensity
    while isinstance(intensity, ShockedIntensity | Termination | Remainder):
        intensity = intensity.base
    if isinstance(intensity, RateTable) and intensity.clock != "time":
        return Bands(intensity.age_edges, intensity if intensity.clock else None)
    first, last = np.floor(span.entry_age / years), np.ceil(span.end_age / years - 1e-9)
    return Bands(years * np.arange(first, last + 1))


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
        return self.ranges[transition.name].start + self.bands[transition.name].at(points)

    def attained_edges(self, span: Span) -> tuple[float, ...]:
        """The span's ends, and the attained ages between them at which any band starts."""
        edges = (bands.age_edges for bands in self.bands.values() if bands.by_duration is None)
        return tuple(cut(span.entry_age, span.end_age, *edges))
