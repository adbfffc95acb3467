"""An intensity that is switched on or off as a stay lengthens."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from sojourn.model.intensity import Axis, Intensity, Margin, Parameter, Points, Span
from sojourn.model.units import Array


@dataclass(frozen=True)
class BetweenDurations:
    """An intensity that acts only from one duration until another."""

    base: Intensity
    after: float = -inf
    until: float = inf

    @property
    def variables(self) -> frozenset[str]:
        return self.base.variables | {"duration"}

    @property
    def keys(self) -> frozenset[str]:
        return self.base.keys

    def __call__(self, at: Points) -> Array:
        acts = (at.duration >= self.after) & (at.duration < self.until)
        return np.where(acts, self.base(at), 0.0)

    def breaks(self, axis: Axis, span: Span) -> Array:
        edges = [self.after, self.until] if axis == "duration" else []
        return span.within(axis, edges, self.base.breaks(axis, span))

    def curves(self) -> list[Margin]:
        return self.base.curves()

    def with_parameter(self, name: str, parameter: Parameter) -> "BetweenDurations":
        return replace(self, base=self.base.with_parameter(name, parameter))
