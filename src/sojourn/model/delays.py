"""How long after its onset a sickness is reported. Delays are in years."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.model.lineage import note
from sojourn.model.units import Array

_HALF_A_DAY = 1 / 14  # weeks


@dataclass(frozen=True, eq=False)
class DelayCurve:
    """U(z), the share of sicknesses that is still unreported z years after onset.

    It is linear between `delays`, which start at 0, and it is 0 from the last of them.
    """

    delays: Array
    unreported: Array
    keys: frozenset[str]

    @property
    def longest(self) -> float:
        note(self.keys)
        return float(self.delays[-1])

    def integral(self, delay: Array) -> Array:
        """∫ U(z) dz from 0 to each `delay`. In the end it is the mean delay."""
        delay = np.minimum(delay, self.longest)
        areas = np.diff(self.delays) * (self.unreported[:-1] + self.unreported[1:]) / 2
        row = self.delays.searchsorted(delay, "right") - 1
        mean = (self.unreported[row] + np.interp(delay, self.delays, self.unreported)) / 2
        return np.asarray(np.append(0.0, areas.cumsum())[row] + mean * (delay - self.delays[row]))


@dataclass(frozen=True)
class ReportingDelays:
    curves: Mapping[float | None, DelayCurve]  # by deferred period in weeks; None serves any other
    place: str

    def for_deferred(self, weeks: float) -> DelayCurve | None:
        """A deferred period in days or months need only match to half a day."""
        for own, curve in self.curves.items():
            if own is not None and abs(own - weeks) < _HALF_A_DAY:
                return curve
        return self.curves.get(None)
